import pytest

from peaktrack import InvalidArgument
from peaktrack.bridges import Fault, Table
from peaktrack.bridges.config.expression import Expression

NAMES = {"heat": 9.0, "gas": 2.0, "temp": 70.0, "zero": 0.0, "mode": "auto", "note": "#2  on"}


def evaluate(text):
    return Expression(Table({"value": text}, "plant.toml", "expressions."), "value").evaluate(NAMES.__getitem__)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("heat / gas", 4.5),
        (" abs(temp - 72)\n  ** 2", 4),
        ("heat  # kW\n/ gas  # it's in m3/h", 4.5),
        ("heat # kW\r/ gas", 4.5),
        ('note == "#2  on" # or not', 1),
        ("max(0, sqrt(heat) - gas, -1e3)", 1),
        ("-heat // gas + heat % gas * +3", -2),
        ("(zero and absent) + (gas or absent) + (3 < gas < absent) + (gas >= 2 > 1)", 3),
        ("absent if zero else 3", 3),
        ('mode == "auto" and 60 < temp <= 70 and not zero', 1),
        ("mode != 'auto' or False", 0),
    ],
)
def test_arithmetic(text, expected):
    assert evaluate(text) == expected


@pytest.mark.parametrize("text", ["heat / zero", "log(zero)", "(-gas) ** 0.5", "9 ** 9 ** 9", "1e308 * 10", "abs()"])
def test_what_has_no_finite_result_is_a_fault(text):
    with pytest.raises(Fault):
        evaluate(text)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "heat /",
        "heat ^ 2",
        "1,5 * heat",
        "a = 1",
        "heat.real",
        "print(1)",
        "heat[0]",
        "'a' * 3",
        "1j",
        "0x" + "f" * 5000,
        "(" * 30_000,
        "1+" * 999 + "1",
    ],
    ids=lambda text: text[:12],
)
def test_anything_but_arithmetic_is_refused_when_the_file_is_read(text):
    with pytest.raises(InvalidArgument, match=r"expressions\.value is"):
        Expression(Table({"value": text}, "plant.toml", "expressions."), "value")
