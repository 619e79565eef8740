"""A bridge on a site that has its own control, products, a laboratory and a noisy limit."""

import json
import sys

import pytest

import peaktrack
from peaktrack.bridges.config.terms import Terms
from peaktrack.bridges.links.base import Fault
from peaktrack.bridges.links.payloads import NamedState, name_of
from tests.client.bridges.rigs import BridgeThread

FILE = """
[session]
name = "line"
goal = "maximize"
start = {{ speed = 170 }}
space.speed = {{ low = 80, high = 450, min_move = 2 }}
context = {{ product = "text", load = "number" }}
constraints.impurity = {{ high = 1 }}
constraints.p99 = {{ high = 15, share = 0.1 }}

[loop]
settle = 0
amended = {amended}

[command]
write = [{python}, "-S", "-c", ""]
read = [{python}, "-S", "-c", "print(open('plant.json').read())"]

[expressions]
baseline.speed = "recipe"
"""


def run(client, folder, amended=("impurity",), **plant):
    (folder / "plant.json").write_text(json.dumps({"value": 41.0, "p99": 9, "load": 80, "product": "A4"} | plant))
    text = FILE.format(python=json.dumps(sys.executable), amended=json.dumps(amended))
    (file := folder / "line.toml").write_text(text)
    bridge = BridgeThread(file, client, cycles=2)
    assert bridge.result()
    return list(client.session("line").history())[-2:]


def test_the_baseline_and_the_product_are_read_and_the_laboratorys_limit_is_not(embedded, tmp_path):
    first, _ = run(embedded, tmp_path, recipe=200)
    assert (first.params, first.baseline) == ({"speed": 200}, {"speed": 200})
    assert (first.context, first.constraints) == ({"load": 80, "product": "A4"}, {"p99": 9})


def test_a_baseline_outside_the_space_is_left_out(embedded, tmp_path):
    assert [(each.baseline, each.params["speed"]) for each in run(embedded, tmp_path, recipe=900)] == [(None, 170)] * 2


def test_a_value_that_comes_as_an_amendment_is_no_trouble(embedded, tmp_path):
    results = run(embedded, tmp_path, ("impurity", "value"), recipe=200)
    assert [(each.value, each.constraints) for each in results] == [(None, {"p99": 9})] * 2


def test_one_break_of_a_limit_with_a_share_is_no_violation():
    terms = Terms(constraints={"p99": peaktrack.Limit(high=15, share=0.1), "co": peaktrack.Limit(high=50)})
    assert not terms.broken({"p99": 20, "co": 10}) and terms.broken({"p99": 10, "co": 60})


@pytest.mark.parametrize(
    ("found", "name"), [("A4\0\0", "A4"), (7, "7"), (7.0, "7"), (NamedState(1, {1: "oil"}), "oil")]
)
def test_a_product_may_come_as_text_as_a_number_or_as_a_state(found, name):
    assert name_of(found, "the tag") == name


@pytest.mark.parametrize("found", ["", None, 1.5, float("nan")])
def test_what_names_no_product_is_a_fault(found):
    with pytest.raises(Fault, match="the tag"):
        name_of(found, "the tag")
