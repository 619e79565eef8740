"""Whatever a file holds, the result is a bridge or one of our errors. Nothing here connects to anything."""

import contextlib
import random
import re

import pytest

from peaktrack import Error, InvalidArgument
from peaktrack.bridges import Fault, Table
from peaktrack.bridges.config.expression import Expression
from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.stop import Stop
from tests.client.bridges.rigs import EXAMPLES, Recorder

SEED, EXPRESSIONS, FILES = 1, 2000, 100
ATOMS = ["a", "b", "s", "0", "1", "-2.5", "1e308", "1e999", "True", '"on"', "0x" + "f" * 5000, "9" * 400, "None", "1j"]
FORMS = ["({} + {})", "{} / {}", "{} ** {}", "{} % {}", "{} // {}", "{} < {}", "{} == {}", "{} and not {}"]
FORMS += ["log({}, {})", "max({}, {})", "exp({}) * -{}", "({} if {} else 0)", "{} # {}\n", "{}\n- {}"]
DEBRIS = [*"()[]{},.:=#\\'\"\n\0\u2028\ud800é", "lambda", "*", "(" * 300, "-" * 3000, "abs"]
VALUES = [
    "0",
    "-1",
    "1.5",
    "1e308",
    "-1e308",
    "5e-324",
    "inf",
    "nan",
    "true",
    "0x" + "f" * 5000,
    "9" * 400,
    '""',
    '" "',
]
VALUES += ['"a"', '"\\u0000"', '"{air}"', '"../"', '"ns=x;i=y"', '"ns=1;g=z"', f'"{"a" * 5000}"', "1979-05-27", "[]"]
VALUES += ["[0x" + "f" * 5000 + "]", "9" * 300]
VALUES += ["[[]]", "[1, 2]", '["a"]', "[[1, 1.2], [2]]", '[["a", "b"]]', "[nan, inf]", "{}", "{ a = 1 }", "[{}]"]
OPTIONAL = {
    "[session]": "safe safe.air valid valid.value rules options space.air.step seed expire_after mode",
    "[loop]": "timeout state rewrite_interval skip_unchanged heartbeat_interval",
    "[command]": "readback running heartbeat extras run",
    "[mqtt]": "template retain time_zone tls tls_ca version client_id heartbeat",
    "[opcua]": "security certificate application_uri extras.a",
    "[modbus]": "unit word_order connect_pause request_pause max_registers",
    "[epics]": "extras.a readback",
}
INLINE = ["step", "ranges", "log", "wrap", "no_data", "scale", "offset", "bit", "index", "max_age", "template"]
A_VALUE = re.compile(r'(?<== )("[^"\n]*"|[-\w.]+|\[[^\n]*\]|\{[^\n{}]*\})')


def expression(rng, depth=3):
    if not depth or rng.random() < 0.3:
        return rng.choice(ATOMS[: rng.choice([7, 7, 7, None])])
    return rng.choice(FORMS).format(expression(rng, depth - 1), expression(rng, depth - 1))


def test_any_expression_gives_a_number_or_one_of_our_errors():
    rng, outcomes = random.Random(SEED), set()
    for _ in range(EXPRESSIONS):
        text = expression(rng)
        if rng.random() < 0.3:
            place = rng.randrange(len(text) + 1)
            text = text[:place] + rng.choice(DEBRIS) + text[place:]
        try:
            parsed = Expression(Table({"value": text}, "plant.toml"), "value")
            outcomes.add(type(parsed.evaluate(lambda name, texts=parsed.texts: "on" if name in texts else 3.0)))
        except (InvalidArgument, Fault) as error:
            outcomes.add(type(error))
    assert outcomes == {float, InvalidArgument, Fault}


def spoiled(rng, text):
    value, how = rng.choice(VALUES), rng.random()
    if how < 0.2:
        head = rng.choice([head for head in OPTIONAL if head in text])
        return text.replace(head, f"{head}\n{rng.choice(OPTIONAL[head].split())} = {value}\n", 1)
    if how < 0.4:
        place = rng.choice(list(re.finditer(r"\{ ", text))).end()
        return f"{text[:place]}{rng.choice(INLINE)} = {value}, {text[place:]}"
    found = rng.choice(list(A_VALUE.finditer(text)))
    return text[: found.start()] + value + text[found.end() :]


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.toml")), ids=lambda file: file.stem)
def test_any_file_gives_a_bridge_or_one_of_our_errors(example, tmp_path):
    rng, file, accepted = random.Random(SEED), tmp_path / "plant.toml", 0
    original = re.sub(r"(?m)(^| +)# .*", "", example.read_text())
    for _ in range(FILES):
        file.write_text(spoiled(rng, original))
        with contextlib.suppress(Error):
            settings = Settings.read(file)
            with contextlib.closing(settings.make_link(Stop(), Recorder())) as link:
                settings.make_signals(link)
                accepted += 1
    assert 0 < accepted < FILES
