from itertools import groupby

import numpy as np
import pytest

from peaktrack_service.lab import Custom
from peaktrack_service.lab.controllers import CONSTRAINT_GRID, CONTROLLERS
from peaktrack_service.lab.runner import Case, Run, play, prepare, run
from peaktrack_service.lab.tuning import tune

STILL = {"pace": 0, "load": 0, "noise": 0.001, "evaluations": 1500}
CLIMBERS = ["extremum-seeking", "perturb-and-observe"]


def late_loss(problem, algorithm, settings, **options):
    return np.mean(run(Case(problem, algorithm, settings, options), 0).curve[-300:])


@pytest.mark.parametrize("goal", ["minimize", "maximize"])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("name", CLIMBERS)
def test_a_controller_finds_the_best_setting_in_any_unit(name, unit, goal):
    def value(params, epoch):
        return (unit if goal == "minimize" else -unit) * (5 + (params["x"] - 3) ** 2 + (params["y"] + 6) ** 2)

    space = {"x": (-10, 10), "y": (-10, 10)}
    problem = Custom(0, space=space, goal=goal, value=value, evaluations=1500, mode="live", start={"x": 0, "y": 0})
    controller = CONTROLLERS[name](problem, 0, CONTROLLERS[name].options_model())
    list(play(problem, controller))
    assert controller.best() == pytest.approx([3, -6], abs=0.5)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("extremum-seeking", {"delay": 2}), ("extremum-seeking", {"dwell": 4}), ("perturb-and-observe", {"dwell": 4})],
)
def test_dead_time_defeats_a_controller_until_it_allows_for_it(name, remedy):
    late = {**STILL, "dead_time": 2}
    assert late_loss("drift", name, late, **remedy) < 0.3 < late_loss("drift", name, late)


def test_each_point_is_held_for_the_dwell():
    case = Case("drift", "extremum-seeking", {"evaluations": 30}, {"dwell": 3})
    assert [len(list(held)) for _, held in groupby(play(*prepare(case, 0)))] == [3] * 10


@pytest.mark.parametrize("name", CLIMBERS)
def test_the_penalty_keeps_a_controller_inside_a_limit(name):
    def violating(penalty):
        case = Case("plant-edge", name, STILL, {"penalty": penalty, "backoff": 0.4})
        return run(case, 0).measures["violating_share"]

    assert violating(10) < 0.02
    assert violating(0) > 0.5


@pytest.mark.parametrize("name", CLIMBERS)
def test_a_controller_turns_back_from_points_that_are_only_called_infeasible(name):
    found = run(Case("plant-edge", name, {**STILL, "measured": False}), 0).measures
    held = run(Case("plant-edge", "hold", STILL), 0).measures
    assert found["violating_share"] < 0.5
    assert found["mean_loss"] < held["mean_loss"] / 2


def test_scanning_finds_the_peaks_that_climbing_misses():
    def lost(name):
        cases = [run(Case("solar", name, {"evaluations": 1500, "dwell": 150}), seed) for seed in range(3)]
        return sum(one.measures["energy_lost_percent"] for one in cases)

    assert lost("perturb-and-scan") < lost("perturb-and-observe") / 2


@pytest.mark.parametrize("kind", CONTROLLERS.values())
def test_every_option_is_tuned_over_values_that_it_allows(kind):
    grid = {**kind.grid, **CONSTRAINT_GRID}
    assert set(grid) == {info.name for info in kind.options_model.describe()}
    for end in (0, -1):
        kind.options_model.parse({name: values[end] for name, values in grid.items()})


def runs_scored_by(measures, seeds_seen=None):
    def run_all(cases, seeds):
        if seeds_seen is not None:
            seeds_seen.update(seeds)
        return [[Run(seed, measures(**case.options), "loss", 1, []) for seed in seeds] for case in cases]

    return run_all


def test_tuning_finds_the_best_cell_that_keeps_the_limits_and_leaves_given_options_alone():
    def measures(stride, dwell, penalty, backoff):
        loss = abs(np.log(stride / 0.02)) + abs(dwell - 6) + backoff
        return {"mean_loss": loss, "violating_share": max(0.2 - backoff, 0)}

    tuned = tune(Case("plant-edge", "perturb-and-observe", options={"penalty": 7}), [0], runs_scored_by(measures))
    assert tuned.options == {"stride": 0.02, "dwell": 6, "penalty": 7, "backoff": 0.2}


def test_tuning_raises_a_value_that_is_to_be_maximized():
    run_all = runs_scored_by(lambda stride, dwell: {"mean_value": stride * dwell})
    assert tune(Case("drift", "perturb-and-observe"), [0], run_all).options == {"stride": 0.15, "dwell": 24}


@pytest.mark.parametrize("scored", [range(10), range(990, 1002)])
def test_tuning_never_sees_a_scored_seed(scored):
    seen = set()
    tune(Case("drift", "perturb-and-observe"), scored, runs_scored_by(lambda **_: {"mean_loss": 1}, seen))
    assert len(seen) == 4
    assert seen.isdisjoint(scored)
