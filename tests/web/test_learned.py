import csv
import io
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import peaktrack
from peaktrack_service.web.conditions import span_of
from tests.support.driving import create
from tests.web.plants import Boiler
from tests.web.sites import fetch, open_site


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    """A site whose boiler has run through two swings of its load. Its value is a cost."""
    with open_site(tmp_path_factory.mktemp("learned") / "a.db") as site:
        Boiler(site.client, context=["load"], goal="minimize").run(260)
        yield site


def table(site, query="", delimiter=","):
    reply = fetch(site.url, f"/api/table.csv?session=plant&{query}")
    assert reply.status == 200, reply.text
    return list(csv.DictReader(io.StringIO(reply.text.removeprefix("\ufeff")), delimiter=delimiter))


def test_the_curve_is_in_the_users_units_and_sign(learned):
    answer, best = learned.ask("learned"), learned.client.session("plant").best()
    curve = answer["curves"]["0"]
    assert [delay["name"] for delay in answer["delays"]] == ["value", "co"]
    assert (curve["settings"][0], curve["settings"][-1], answer["best"]["0"]) == (0.9, 1.6, best.params["air"])
    assert all(low < mean < high for low, mean, high in zip(curve["low"], curve["mean"], curve["high"], strict=True))
    assert np.interp(best.params["air"], curve["settings"], curve["mean"]) == pytest.approx(best.value, abs=0.02)
    assert best.value == pytest.approx(-92, abs=0.5)


def test_the_table_is_what_the_session_answers_over_the_loads_that_were_seen(learned):
    session, rows = learned.client.session("plant"), table(learned)
    assert list(rows[0]) == ["load", "air", "expected_value", "readings"]
    assert [float(row["load"]) for row in rows] == [45, 50, 55, 60, 65, 70, 75]
    assert sum(int(row["readings"]) for row in rows) == 260
    for row, shown in zip(rows, learned.ask("learned")["table"], strict=True):
        best = session.best(context={"load": float(row["load"])})
        assert float(row["air"]) == best.params["air"] == shown["point"]["0"]
        assert float(row["air"]) == pytest.approx(Boiler.edge(float(row["load"])), abs=0.05)
    with_commas = table(learned, "decimal=,", ";")
    assert [row["air"] for row in with_commas] == [row["air"].replace(".", ",") for row in rows]


def test_a_table_over_two_conditions_says_where_it_has_no_readings(site):
    space = {"=air": (0, 1), "fuel": peaktrack.Choice(["=gas", "öl"])}
    session = site.client.create_session("plant", space, goal="maximize", mode="live", context=["a", "b", "down"])
    for a, b in [(1, 10), (1, 10), (2, 20), (2, 20), (2, 20)]:
        session.tell(session.ask(context={"a": a, "b": b, "down": None}), 1.0)
    rows = table(site, "conditions=0,1")
    assert [(row["a"], row["b"], row["down"], row["readings"]) for row in rows] == [
        ("1.0", "10.0", "", "2"),
        ("1.0", "20.0", "", "0"),
        ("2.0", "10.0", "", "0"),
        ("2.0", "20.0", "", "3"),
    ]
    assert "'=air" in rows[0] and rows[0]["fuel"] in ("'=gas", "öl")
    assert [row["b"] for row in table(site, "conditions=0")] == ["20.0", "20.0"]
    assert [row["down"] for row in table(site, "conditions=2")] == [""]


def test_an_algorithm_without_a_model_has_nothing_to_show(site):
    Boiler(site.client, algorithm="pso", context=["load"]).run(5)
    answer = site.ask("learned")
    assert (answer["delays"], answer["curves"], answer["table"]) == (None, {}, [])


def test_a_table_that_cannot_be_is_refused_with_the_cause(site):
    create(site.client, "search")
    Boiler(site.client, context=["load"])
    for query, cause in (("search", "needs mode live"), ("plant&conditions=1", "0 to 0"), ("plant&decimal=x", "give")):
        reply = fetch(site.url, f"/api/table.csv?session={query}")
        assert (reply.status, cause in reply.text) == (400, True)


def test_a_glitch_does_not_stretch_the_table():
    loads = np.array([*np.linspace(0.08, 0.72, 500), 9999.0, math.nan])
    assert span_of(loads, 8)[:2] == ([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7], pytest.approx(0.4, abs=0.002))


@given(st.lists(st.floats(-1e150, 1e150), min_size=1, max_size=60), st.sampled_from([7, 11, 16]))
def test_breakpoints_rise_and_stay_inside_what_was_measured(measured, most):
    points = span_of(np.array(measured), most).breakpoints
    assert 1 <= len(points) <= most and points == sorted(set(points))
    slack = 1e-12 * max(map(abs, measured))
    assert min(measured) - slack <= points[0] and points[-1] <= max(measured) + slack
