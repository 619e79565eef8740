import math

import numpy as np
import pytest

from peaktrack.errors import InvalidArgument
from peaktrack_service.lab.problems.registry import make
from peaktrack_service.lab.runner import Case, play, prepare

STILL = {"noise": 0, "pace": 0, "load": 0}


def step_response(problem, point, readings, shown=lambda problem, value: value):
    return np.array([shown(problem, problem.measure(point)) for _ in range(readings)])


def contexts(problem, readings):
    told = []
    for _ in range(readings):
        told.append(problem.context())
        problem.measure(problem.start)
    return {name: np.array([one[name] for one in told], float) for name in problem.context_names}


def test_a_reading_waits_out_the_dead_time_and_then_lags_but_the_loss_does_not():
    problem = make("drift", 0, {**STILL, "dead_time": 3, "lag": 2})
    before = problem.value(problem.start)
    expected = [before] * 3 + [before * math.exp(-step / 2) for step in (1, 2, 3)]
    assert step_response(problem, problem.centre, 6) == pytest.approx(expected)
    assert problem.measures() == {"mean_loss": 0}


@pytest.mark.parametrize(("setting", "passes_the_top"), [("lag", False), ("actuator_lag", True)])
def test_only_a_lag_before_the_curve_shows_the_top_on_the_way_across_it(setting, passes_the_top):
    problem = make("drift", 0, {**STILL, setting: 20})
    either_side = problem.value(problem.start)
    highest = step_response(problem, 2 * problem.centre, 40).max()
    assert highest == pytest.approx(0 if passes_the_top else either_side, abs=0.01 * -either_side)


@pytest.mark.parametrize(
    ("settings", "seen_at"),
    [({"dead_time": 2}, 2), ({"dead_time": 2, "constraint_dead_time": 7}, 7), ({"constraint_every": 5}, 4)],
)
def test_a_violation_counts_at_once_and_is_seen_late(settings, seen_at):
    problem = make("plant-edge", 0, {**STILL, "edge_noise": 0, **settings})
    co = step_response(problem, problem.centre, 10, lambda problem, _: problem.measured_constraints["co"])
    assert list(co > 50) == [reading >= seen_at for reading in range(10)]
    assert problem.measures() == {"mean_loss": 0, "violating_share": 1}


def test_a_choice_passes_a_lagging_actuator():
    problem = make("plant-mixed", 0, {**STILL, "actuator_lag": 5})
    point = [*problem.start[:-1], "wood"]
    assert problem.measure(point) == pytest.approx(problem.value(point))


@pytest.mark.parametrize("name", ["reactor", "solar"])
def test_the_context_is_that_of_the_coming_reading(name):
    problem = make(name, 0, {"context": True, "context_noise": 0, "evaluations": 20})
    for _ in range(20):
        told = problem.context()
        problem.measure(problem.start)
        assert told
        assert told.items() <= problem.conditions.items()


def test_no_setting_of_the_context_alters_the_plant_or_its_readings():
    def readings(**settings):
        problem = make("drift", 3, {"conditions": 2, **settings})
        return [(problem.context(), problem.measure(problem.start))[1] for _ in range(50)]

    assert readings() == readings(context=False) == readings(useless_contexts=2, noisy_contexts=1, context_outage=0.5)


def test_conditions_move_the_best_setting():
    problem = make("drift", 0, {**STILL, "conditions": 1})
    path = [(problem.context()["c0"], problem.measure(problem.start), problem.centre[0]) for _ in range(500)]
    assert abs(np.corrcoef(path, rowvar=False)[0, 2]) > 0.95


def test_a_withheld_context_leaves_only_the_extra_ones():
    assert make("basin", 0, {"context": False}).context() == {}
    assert list(make("basin", 0, {"context": False, "useless_contexts": 1}).context()) == ["useless0"]


def test_each_kind_of_extra_context_is_what_it_says():
    extras = {f"{kind}_contexts": 1 for kind in ("useless", "constant", "noisy", "copied")}
    told = contexts(make("drift", 0, {"conditions": 1, **extras}), 4000)
    assert np.ptp(told["constant0"]) == 0
    assert told["useless0"].std() > 0.3
    assert (told["noisy0"] - told["c0"]).std() == pytest.approx(1, abs=0.1)
    assert np.corrcoef(told["copy0"], told["c0"])[0, 1] == pytest.approx(1)


@pytest.mark.parametrize("share", [0, 0.2, 1])
def test_sensors_are_down_for_their_share_of_the_time_and_in_stretches(share):
    down = np.isnan(list(contexts(make("drift", 0, {"conditions": 30, "context_outage": share}), 2000).values()))
    assert down.mean() == pytest.approx(share, abs=0.07 * (0 < share < 1))
    assert (down[:, 1:] != down[:, :-1]).mean() < 0.02


@pytest.mark.parametrize("outage", [0, 1])
def test_an_algorithm_is_told_the_context_of_each_reading(outage):
    settings = {"evaluations": 5, "context_noise": 0, "context_outage": outage}
    problem, contender = prepare(Case("reactor", "pso", settings), 0)
    for _ in play(problem, contender):
        expected = math.nan if outage else problem.conditions["feed_a"]
        told = contender.driver.session.tracker.optimizer.conditions.context
        assert told == pytest.approx((expected,), nan_ok=True)


def test_a_copy_needs_a_condition_to_copy():
    with pytest.raises(InvalidArgument, match="none is told"):
        make("drift", 0, {"copied_contexts": 1})
