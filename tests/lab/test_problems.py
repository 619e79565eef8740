import math
from types import SimpleNamespace

import numpy as np
import pytest

import peaktrack
from peaktrack.errors import InvalidArgument
from peaktrack_service.lab import Custom
from peaktrack_service.lab.peers import RandomSearch
from peaktrack_service.lab.problems.composition import PARTS, in_halves, stepped_rastrigin
from peaktrack_service.lab.problems.registry import make, presets
from peaktrack_service.lab.problems.solar import string_volts
from peaktrack_service.optimizers.base import SwarmView
from peaktrack_service.sessions.spec import ChoiceParameter, FloatParameter, IntParameter


@pytest.mark.parametrize("name", presets())
def test_a_seed_decides_a_problem(name):
    def readings():
        problem = make(name, 5)
        return [problem.measure(candidate.values) for candidate in RandomSearch(problem, 0).ask(20)]

    assert readings() == readings()


@pytest.mark.parametrize(
    ("name", "point", "value"),
    [
        ("origin", [3, -4], 7),
        ("rastrigin", [0, 0], 0),
        ("rastrigin", [1, 0.5], 21.25),
        ("schwefel", [420.9687, 420.9687], 2 * 418.9829),
    ],
)
def test_known_values(name, point, value):
    assert make(name, 0, {"dims": 2}).value(point) == pytest.approx(value, abs=1e-4)


def test_an_error_under_100_on_schwefel_means_the_global_basin():
    problem = make("schwefel", 0, {"dims": 1})
    assert min(problem.optimum - problem.value([x]) for x in np.linspace(-512.03, 355, 2000)) > 100


def test_himmelblau_counts_each_minimum_once():
    problem = make("himmelblau", 0)
    assert all(problem.value(minimum) < 1e-9 for minimum in problem.MINIMA)
    problem.watch(SimpleNamespace(peaks=lambda: [(3, 2), (3.01, 2), (-2.8, 3.13), (0, 0)]))
    assert problem.measures()["minima_found"] == 2


def test_the_timetable_counts_clashes_and_ends_when_solved():
    problem = make("timetable", 0)
    assert len(problem.parameters) == 38
    # A (period, room) for each class: four of each group, then the three shared ones.
    slots = [
        *[(1, 1), (2, 1), (3, 1), (4, 4)],
        *[(1, 2), (2, 2), (4, 1), (3, 4)],
        *[(1, 3), (3, 2), (4, 2), (2, 4)],
        *[(2, 3), (3, 3), (4, 3), (1, 4)],
        *[(5, 1), (5, 2), (6, 1)],
    ]
    assert problem.measure([part for slot in [(1, 2), *slots[1:]] for part in slot]) == 1
    assert problem.measure([part for slot in [*slots[:-1], (5, 1)] for part in slot]) == 5
    assert not problem.finished
    assert problem.measure([part for slot in slots for part in slot]) == 0
    assert problem.finished
    assert problem.measures() == {"final_error": 0, "solved": 1, "evaluations": 3, "waves_offered": 0}


def test_the_sphere_measures_swarms_by_iteration_without_the_rechecks():
    problem = make("sphere", 0)
    for iteration in range(1, 121):
        problem.count = 5 * iteration
        neutral = SwarmView("neutral", np.array([[0.0] * 3, [0.9**iteration] * 3]))
        charged = SwarmView("charged", np.array([[0.0] * 3, [0.0, 0.9**130, 0.0]]))
        problem.watch(SimpleNamespace(rechecks=iteration, swarms=[neutral, charged].copy))
    assert problem.measures()["shrink_factor"] == pytest.approx(0.9)
    assert problem.measures()["charged_extent"] == pytest.approx(10 * 0.9**130)


def test_the_jumping_sphere_turns_back_at_the_walls():
    problem = make("jumping-sphere", 0, {"period": 1, "dims": 1, "jump": 4})
    assert [problem.measure([-5.0]) for _ in range(4)] == [9, 49, 9, 49]
    assert problem.measures()["distance_before_change"] == 5


@pytest.mark.parametrize("function", [1, 2, 4, 7, 8, 11, 12, 14, 17, 20, 23, 25])
def test_a_cec_function_has_its_optimum_in_bounds_and_depends_on_its_last_axis(function):
    problem = make("cec2005", 0, {"function": function})
    best = problem.function.x_global.copy()
    assert problem.parameters[0].low <= best.min() <= best.max() <= problem.parameters[0].high
    assert problem.value(best) == pytest.approx(problem.optimum)
    best[-1] += 0.5
    assert problem.value(best) > problem.optimum + 0.001


@pytest.mark.parametrize("dims", [10, 30])
@pytest.mark.parametrize("function", [11, 12, 15, 16, 18, 19, 20, 21, 22])
def test_our_quick_form_of_a_cec_function_gives_the_values_of_opfunus(function, dims):
    problem = make("cec2005", 0, {"function": function, "dims": dims})
    for spread in (0.01, 0.3, 3.0):
        point = problem.function.x_global + spread * np.random.default_rng(0).standard_normal(dims)
        assert problem.value(point) == pytest.approx(problem.function.evaluate(point), rel=1e-6)


def test_so_do_the_parts_of_f24_but_for_two_slips_of_opfunus():
    """It rounds negative numbers towards zero, and counts each axis of the stepped Rastrigin function twice."""
    published = make("cec2005", 0, {"function": 24}).function
    point = np.random.default_rng(0).uniform(0, 3, 10)
    for index, part in enumerate(PARTS[24]):
        times = 2 if part is stepped_rastrigin else 1
        assert times * part(point[None])[0] == pytest.approx(published.fi__(point.copy(), index), rel=1e-6)
    assert in_halves(np.array([-1.3, -0.75, -0.4, 0.74, 1.25]), 0.0).tolist() == [-1.5, -1.0, -0.4, 0.5, 1.5]


@pytest.mark.parametrize("function", [4, 17, 24])
def test_a_noisy_cec_function_follows_the_seed(function):
    first, again, other = (make("cec2005", seed, {"function": function}).measure([1.0] * 10) for seed in (0, 0, 1))
    assert first == again != other


def test_a_cec_function_notes_the_error_after_a_thousand_evaluations():
    problem = make("cec2005", 0, {"function": 1})
    for distance in [3.0] * 999 + [2.0, 1.0]:
        problem.measure(problem.function.x_global + distance)
    assert problem.measures() == pytest.approx({"final_error": 10, "error_at_1e3": 40})


def test_the_load_on_the_drifting_bowl_costs_nothing_but_standing_still_does():
    followed, held = (make("drift", 0, {"noise": 0, "pace": pace}) for pace in (0, 1))
    centre = held.centre
    readings = [followed.measure(centre) for _ in range(1000)]
    assert np.ptp(readings) == pytest.approx(1, abs=0.01)
    assert followed.measures() == {"mean_loss": 0}
    for _ in range(1000):
        held.measure(centre)
    assert held.measures()["mean_loss"] > 0.1


@pytest.mark.parametrize(("suns", "peaks"), [([1, 1, 1], 1), ([1, 1, 0.4], 2), ([1, 0.6, 0.25], 3)])
def test_each_depth_of_shadow_adds_a_peak_of_power(suns, peaks):
    amps = np.linspace(9.4, 0, 400)
    watts = amps * string_volts(amps, np.array(suns), 0.0)
    assert ((watts[1:-1] > watts[:-2]) & (watts[1:-1] > watts[2:])).sum() == peaks


def test_solar_scores_the_share_of_the_available_energy_lost():
    problem = make("solar", 0, {"noise": 0})
    harvest = available = 0
    for _ in range(50):
        harvest += problem.measure([120.0])
        available += problem.optimum
    assert problem.measures()["energy_lost_percent"] == pytest.approx(100 * (1 - harvest / available))


def custom(**changes):
    settings = {"space": {"x": (0, 1)}, "goal": "maximize", "value": lambda params, epoch: 0, "evaluations": 5}
    return Custom(0, **settings | changes)


def test_a_custom_problem_takes_the_space_of_a_session():
    space = {"a": (np.float64(1), 2), "b": peaktrack.Int(1, 9, step=2), "c": peaktrack.Choice(["gas", None])}
    assert custom(space=space).parameters == [
        FloatParameter("a", 1.0, 2.0),
        IntParameter("b", 1, 9, step=2),
        ChoiceParameter("c", ["gas", None]),
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"goal": "max"}, "goal is 'max'"),
        ({"evaluations": 0}, "evaluations is 0"),
        ({"noise": math.nan}, "noise is nan"),
        ({"space": {"x": [0, 1]}}, r"space\['x'\] is \[0, 1\]"),
        ({"space": {"x": peaktrack.Int(0.5, 2)}}, "Expected `int`"),
        ({"start": {"x": 3}}, r"start\['x'\] is 3"),
        ({"value": lambda params, epoch: None}, "returned None"),
        ({"value": lambda params, epoch: math.nan}, "returned nan at {'x': 0.5}"),
    ],
)
def test_a_mistake_in_a_custom_problem_is_named(changes, message):
    with pytest.raises(InvalidArgument, match=message):
        custom(**changes).measure([0.5])
