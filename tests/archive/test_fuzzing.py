"""Any table, time or session file gives a result or one of our errors. `--seeds N` tries N times as many."""

import math
import random
import re
from pathlib import Path

import pytest

import peaktrack
from peaktrack.files.session_file import SESSION_KEYS, session_arguments
from peaktrack.files.toml import Table
from peaktrack.wire import measurements, requests
from peaktrack_service.api import from_wire
from peaktrack_service.archive.historian.measurements import Dialect, Measurements
from peaktrack_service.sessions.resolve import resolve
from tests.archive.test_historian import HEADER, ROWS, lines
from tests.archive.test_long_table import table

OUR_ERRORS = (peaktrack.InvalidArgument, peaktrack.ResourceExhausted)
ANYWHERE = [*"\"',;\t|\n\r .-+:/#()[]{}=\\0e\0\ufeff\uffff\u00b2\u0663\u00df", "", "9" * 400, "1e308", "-1e308", "nan"]
TABLES = [
    lines(f"{HEADER};load;Quality;failed;extras.x", *(f"{row};ON;Good;false;1" for row in ROWS)),
    lines("Date,Time (EST),air,value,co,load,Validity", *(f"1/2/26,1:0{n} AM,1.2,8{n},3,nan,1" for n in range(6))),
    table(),
    table(header="entity_id,state,last_changed,status", row="{0},{2},2026-12-23T{1}Z,{{ok}}"),
]
IN_TABLES = [
    *ANYWHERE,
    "air",
    "value",
    "co",
    "tag",
    "time",
    "Bad",
    "{down}",
    "true",
    "Max",
    "1.234",
    "0x80",
    "1800000000",
]
TIMES = [
    *("05-Nov-23 1:30:00 AM CDT", "2026-12-23T14:05:00.125+01:00", "1.1.1970 00:00 JST", "31.12.2240 24:00 PST"),
    *("20261223T140500Z", "Wed, 23. Dezember 2026 14.05", "2026-10-25 02:30 [Europe/Berlin]", "1800000000", "46379,5"),
]
IN_TIMES = [
    *ANYWHERE,
    "24",
    "60",
    "99",
    "1969",
    " CST",
    " IST",
    "UTC",
    "-23:59",
    " pm",
    "Etc/GMT+1",
    " a/b",
    "May",
    "T",
]
SESSION = (
    (Path(__file__).parents[2] / "examples/boiler.toml")
    .read_text()
    .replace("seed = 1", 'seed = 1\ncontext = ["t"]\nnoise = 1\nmode = "live"')
)
SESSION += "[constraints]\nco = { high = 50 }\n[valid]\nco = { low = 0 }\n"
SESSION += "[[rules]]\nweights = { air = 1, fans = 1 }\nhigh = 6\n"
SESSION += "[space.z]\nlow = 1\nhigh = 1\nstep = 1\nmax_move = 1\nwrap = false\nranges = [[1, 1]]\n"
# Each value, be it a list or an item of one.
VALUE = re.compile(r'(?<=[=,\[])(?= ?([\d.e-]+\b|"\w*"|true|false|\[[^=\n]*\]|\{.*\}))')
TOML_VALUES = [
    *(
        "0",
        "-1",
        "1e308",
        "-1e308",
        "5e-324",
        "nan",
        "inf",
        "true",
        '""',
        '"x"',
        "[]",
        "{}",
        "[[]]",
        "[{}]",
        "[1, [2]]",
    ),
    *(
        "[[2, 1]]",
        "2030-01-01",
        "07:00:00",
        f"0x{'f' * 5000}",
        "9" * 19,
        "9" * 5000,
        "[" * 400 + "]" * 400,
        '"\\u0000"',
    ),
]


@pytest.fixture
def rng(shifted_seeds):
    return random.Random(shifted_seeds)


def mutated(rng, text, pieces, separators):
    """With a few pieces put in, at any place or for a whole field, and lines dropped or doubled."""
    for _ in range(rng.randint(1, 3)):
        start, kind = rng.randrange(len(text) + 1), rng.random()
        end = start + rng.choice([0, 1, 3])
        if kind < 0.6:
            ends = "\n" if kind < 0.15 else separators
            start = max(text.rfind(each, 0, start) for each in ends) + 1
            end = min((at for each in ends if (at := text.find(each, start)) >= 0), default=len(text))
        piece = rng.choice(["", *text.splitlines()]) if kind < 0.15 else rng.choice(pieces)
        text = text[:start] + piece + text[end:]
    return text


def spec_of(**arguments):
    arguments["seed"] = arguments.get("seed", 1)
    return resolve(from_wire.spec(requests.create_session(**arguments).spec))


@pytest.fixture(scope="module")
def spec():
    limits = {"co": peaktrack.Limit(high=50)}
    return spec_of(name="a", space={"air": (0.9, 1.6)}, goal="maximize", constraints=limits, context=["load"], seed=1)


def outcome(function, *arguments):
    """Whether there is a result. Any other error fails with the input that gave it."""
    try:
        function(*arguments)
    except OUR_ERRORS:
        return False
    except Exception as error:
        error.add_note(repr(arguments[-2:]))
        raise
    return True


def read_table(spec, text, dialect):
    file = Measurements(spec, text, dialect)
    file.report.skipped()
    outcomes = [each for _, each in file.observations()]
    assert len(outcomes) == len(list(file.report.kept()))
    numbers = (each for o in outcomes for each in (o.value, *(o.constraints or {}).values(), *o.context.values()))
    assert all(each is None or math.isfinite(each) for each in numbers)
    taken = [each.taken for each in outcomes if each.taken is not None]
    assert taken == sorted(taken) and all(0 <= time < 2**33 for time in taken)


def dialect(rng):
    columns = {
        rng.choice(["value", "air", "time", "quality", "tag", "reading"]): rng.choice(["1", "#3", "0", "time", ""])
    }
    return Dialect(
        rng.choice([{}, {}, {}, columns, {"tag": "1", "reading": "3"}]),
        rng.choice(["", "", "", ".", ","]),
        rng.choice(["", "", "dmy", "ymd"]),
        rng.choice(["", "America/Chicago", "Pacific/Kiritimati"]),
        rng.choice([0, 0, 0.001, 120]),
    )


def test_tables(rng, spec, tmp_path):
    def read_file(data, how):
        (file := tmp_path / "any.csv").write_bytes(data)
        read_table(spec, measurements.upload("a", file, *[None] * 7, False, False).request.text, how)

    def damaged():
        data = mutated(rng, rng.choice(TABLES), IN_TABLES, ",;\n").encode(
            rng.choice(["utf-8", "utf-16", "cp1252"]), "replace"
        )
        at = rng.randrange(len(data) + 1)
        return data[:at] + rng.randbytes(rng.choice([0, 0, 1, 8])) + data[at : rng.choice([None, None, None, at])]

    results = [outcome(read_file, damaged(), dialect(rng)) for _ in range(300)]
    assert 0.1 < sum(results) / len(results) < 0.9


def test_times(rng, spec):
    def column():
        usual = rng.choice(TIMES)
        cells = [usual, *(mutated(rng, usual, IN_TIMES, " :-./") for _ in range(5))]
        return lines(
            "time|air|value|co|load",
            *(f'"{cell.replace(chr(34), "")}"|1.2|{n + 1}|1|1' for n, cell in enumerate(cells)),
        )

    results = [outcome(read_table, spec, column(), dialect(rng)._replace(columns={}, decimal=".")) for _ in range(300)]
    assert sum(results) > len(results) / 3


def test_session_files(rng):
    def read(text):
        file = Table.parse(text, "any.toml")
        file.allow_only(SESSION_KEYS)
        spec_of(**session_arguments(file))

    def with_another_value():
        found = rng.choice(list(VALUE.finditer(SESSION)))
        return SESSION[: found.start(1)] + rng.choice(TOML_VALUES) + SESSION[found.end(1) :]

    read(SESSION)
    texts = [
        *(with_another_value() for _ in range(300)),
        *(mutated(rng, SESSION, ANYWHERE, "=,\n") for _ in range(200)),
    ]
    assert 0 < sum(outcome(read, text) for text in texts) < len(texts) / 2
