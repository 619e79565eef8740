import copy
import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from gest_api import Generator
from gest_api.vocs import VOCS, ContinuousVariable

import peaktrack
from peaktrack.gest import PeaktrackGenerator

LINE = {"variables": {"x": [0, 10]}, "objectives": {"f": "MAXIMIZE"}}


def make(**fields):
    return PeaktrackGenerator(VOCS(**LINE | fields), seed=1)


def run(generator, evaluate, rounds, batch=4):
    for _ in range(rounds):
        generator.ingest([point | evaluate(point) for point in generator.suggest(batch)])


def test_it_follows_a_jump():
    generator = make()
    assert isinstance(generator, Generator)
    for centre, height in ((2, 0), (7, -5)):
        run(generator, lambda point, c=centre, h=height: {"f": h - (point["x"] - c) ** 2}, 60)
        assert generator.best()["x"] == pytest.approx(centre, abs=0.3)


def test_every_kind_of_variable_and_the_constants_are_suggested():
    variables = {"gap": {0.5, 2, 40}, "foil": {"Al", "Cu"}, "turns": ContinuousVariable(domain=[1, 9], dtype=int)}
    generator = make(variables=variables, constants={"mask": [1, 2]}, objectives={"f": "MINIMIZE"})
    run(generator, lambda p: {"f": abs(p["gap"] - 2) + (p["foil"] == "Al") + abs(p["turns"] - 6)}, 50)
    assert generator.best() == {"gap": 2, "foil": "Cu", "turns": 6, "mask": [1, 2]}
    assert [point["_id"] for point in generator.suggest(2) + generator.suggest()] == [200, 201, 202]


def test_default_values_are_the_first_point():
    assert make(variables={"x": ContinuousVariable(domain=[0, 9], default_value=3)}).suggest(1) == [{"x": 3, "_id": 0}]


@pytest.mark.parametrize("constraint", [["LESS_THAN", 4], ["GREATER_THAN", 4], ["BOUNDS", 2, 4]])
def test_constraints_hold_exactly_where_the_standard_says(constraint):
    generator = make(constraints={"c": constraint})
    values = [-math.inf, 1, 2, 3, 4, 5, math.inf]
    generator.ingest([{"x": x, "f": 0.0, "c": c} for x, c in enumerate(values)])
    met = [not (result.violated or result.infeasible) for result in generator.session.history()]
    assert met == [generator.vocs.constraints["c"].check(c) for c in values]


def test_observables_context_and_what_really_ran_are_kept():
    generator = make(variables={"x": [0, 10], "air": "CONTEXTUAL"}, observables=["flow", "image"])
    (point,) = generator.suggest(1)
    assert point.keys() == {"x", "_id"}
    generator.ingest([point | {"x": 1.25, "f": np.float32(2), "air": 31.0, "flow": np.int64(3), "image": np.eye(2)}])
    (result,) = generator.session.history()
    assert (result.value, result.applied, result.context, result.extras) == (2, {"x": 1.25}, {"air": 31}, {"flow": 3})
    generator.ingest([generator.suggest(1)[0] | {"xopt_error": True}])
    assert generator.session.status().context == {"air": 31}


def test_a_point_is_asked_for_under_the_present_conditions():
    now = {"air": 12.0}
    vocs = VOCS(**LINE | {"variables": {"x": [0, 10], "air": "CONTEXTUAL"}})
    generator = copy.deepcopy(PeaktrackGenerator(vocs, context=now))
    now["air"] = 20.0
    generator.suggest(1)
    assert generator.session.status().context == {"air": 20}


def test_results_without_a_number_are_failures_and_others_points_are_observed():
    generator = make()
    one, two = generator.suggest(2)
    generator.ingest([one | {"f": math.nan}, two | {"xopt_error": True}, {"x": 1, "f": 5, "_id": math.nan}])
    with pytest.warns(UserWarning, match="outside the domain of"):
        generator.ingest([{"x": 11, "f": 9}])
    assert [(bool(r.failure), r.value) for r in generator.session.history()] == [(True, None), (True, None), (False, 5)]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [({"x": 1, "f": 1, "_id": 7}, "_id is 7"), ({"x": 1}, "lacks 'f'"), ({"x": 1, "f": "high"}, "give a number")],
)
def test_a_bad_result_is_refused_and_loses_nothing(bad, cause):
    generator = make()
    good = generator.suggest(1)[0] | {"f": 1.0}
    with pytest.raises(ValueError, match=cause):
        generator.ingest([good, bad])
    generator.ingest([good])
    assert generator.session.status().evaluations == 1


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}}, "2 objectives"),
        ({"objectives": {"f": "EXPLORE"}}, "MINIMIZE or MAXIMIZE"),
        ({"variables": {"air": "CONTEXTUAL"}}, "no variable to choose"),
        ({"variables": {"x": [0, math.inf]}}, "no finite domain"),
        ({"variables": {"x": {(1, 2), (3, 4)}}}, "numbers, text or None"),
        ({"variables": {"x": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}}, "an array"),
    ],
)
def test_a_vocs_that_cannot_be_held_is_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        make(**fields)


def test_a_live_session_suggests_one_point_at_a_time():
    generator = PeaktrackGenerator(VOCS(**LINE), mode="live", start={"x": 5})
    with pytest.raises(ValueError, match="live"):
        generator.suggest(2)
    assert generator.suggest(1)[0]["x"] == 5


def test_a_session_on_a_server_outlives_the_generator(server):
    generator = PeaktrackGenerator(VOCS(**LINE), server.address, name="linac")
    first, _ = generator.suggest(2)
    loaded = pickle.loads(pickle.dumps(generator))
    loaded.ingest([first | {"f": 1.0}])
    loaded.finalize()
    with peaktrack.connect(server.address) as client:
        status = client.session("linac").status()
    assert (status.evaluations, status.pending) == (1, 0)
    assert PeaktrackGenerator(VOCS(**LINE), server.address, name="linac").best() == {"x": first["x"]}


def test_the_manuals_loop_runs():
    page = (Path(__file__).parents[2] / "docs").rglob("generator.md")
    names = {}
    exec(re.search(r"```python\n(.*?)```", next(page).read_text(), re.DOTALL)[1], names)
    assert 3.7 < names["generator"].best()["x"] < 4


def test_a_readback_just_beyond_a_bound_is_the_bound_and_a_dropped_result_closes_its_candidate():
    variables = {"x": ContinuousVariable(domain=[0, 5], default_value=5)}
    generator = PeaktrackGenerator(VOCS(**LINE | {"variables": variables}), seed=1, mode="live")
    generator.ingest([point | {"x": 5.002, "f": 1} for point in generator.suggest(1)])
    with pytest.warns(UserWarning, match="outside the domain of"):
        generator.ingest([point | {"x": 9, "f": 1} for point in generator.suggest(1)])
    assert [(each.value, each.params["x"]) for each in generator.session.history()] == [(1, 5), (None, 5)]
    assert generator.session.status().pending == 0


@pytest.mark.parametrize("shots", [(99, 99, 1), (1, 99, 99)])
def test_every_shot_of_one_point_counts(shots):
    generator = make(constraints={"g": ["LESS_THAN", 16]})
    poor, shot = generator.suggest(2)
    generator.ingest([poor | {"f": 0, "g": 1}, *(shot | {"f": 9, "g": each} for each in shots)])
    assert [each.constraints["g"] for each in generator.session.history()] == [1, *shots]
    assert generator.best()["x"] == poor["x"]
