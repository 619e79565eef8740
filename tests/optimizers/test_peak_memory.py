"""What users get from peak-memory, beyond what the conformance suite asks of every algorithm."""

import itertools
import math

import numpy as np
import pytest

from peaktrack_service.optimizers.peak_memory.options import PeakMemoryOptions
from peaktrack_service.sessions import snapshot
from peaktrack_service.sessions.spec import ChoiceParameter, Constraint, IntParameter
from peaktrack_service.testing.driver import Driver, box


class Hills:
    """Three cones, the last of them narrow."""

    def __init__(self):
        self.slopes = [10, 15, 60]
        self.tops = np.array([[0.2, 0.2, 0.3], [0.8, 0.3, 0.7], [0.4, 0.8, 0.6]])
        self.heights = np.array([3.0, 2.0, 1.0])

    def __call__(self, values):
        return float((self.heights - self.slopes * np.linalg.norm(self.tops - values, axis=1)).max())


def bowl(values):
    return -sum((value - 0.3) ** 2 for value in values)


def run(driver, objective, evaluations, batch=1):
    asked = []
    while len(asked) < evaluations:
        for candidate in driver.ask_many(batch):
            driver.tell(candidate, objective(candidate.values))
            asked.append(candidate)
    return asked


def without_opening(seed, **options):
    """The opening's Gaussian process takes longer than thousands of later evaluations, and has its own tests."""
    return Driver(box(3), seed=seed, options={"opening": False, **options})


def test_auto_means_peak_memory():
    assert Driver(box(2)).session.spec.resolved_algorithm == "peak-memory"


def test_peaks_are_the_distinct_optima_best_first():
    def count_and_error(seed, objective, tops, evaluations):
        driver = without_opening(seed)
        run(driver, objective, evaluations)
        listed = [peak.values for peak in driver.session.peaks()]
        return len(listed), max(math.dist(values, top) for values, top in zip(listed, tops, strict=False))

    hills = Hills()
    # The narrow hill takes a lucky reading, hence more seeds.
    count, error = np.median([count_and_error(seed, hills, hills.tops, 1800) for seed in range(5)], axis=0)
    on_a_bowl, _ = np.median([count_and_error(seed, bowl, [[0.3] * 3], 300) for seed in range(3)], axis=0)
    assert (count, on_a_bowl) == (3, 1)
    assert error < 0.005


@pytest.mark.parametrize(("batch", "evaluations"), [(1, 30), (16, 64)])
def test_a_remembered_peak_that_becomes_best_is_found_at_once(batch, evaluations):
    def error(seed, memory):
        driver, hills = without_opening(seed, memory=memory), Hills()
        # Broad while it is to be found, and then too narrow to be found again by luck.
        hills.slopes[2] = 20
        run(driver, hills, 400, batch)
        hills.slopes[2] = 100
        hills.tops += 0.01
        hills.heights[2] = 6.0
        driver.notify_change()
        run(driver, hills, evaluations, batch)
        return abs(driver.session.best().value - 6.0)

    remembered, forgotten = (np.median([error(seed, memory) for seed in range(3)]) for memory in (True, False))
    assert remembered < 0.01
    assert forgotten > 0.1


@pytest.mark.parametrize("seed", range(4))
def test_an_old_random_reading_is_read_again_before_it_is_believed(seed):
    driver = Driver(box(1), seed=seed, start={"x0": 0.9})
    run(driver, lambda values: -((round(values[0], 3) - 0.3) ** 2), 100)
    run(driver, lambda values: -1 - (round(values[0], 3) - 0.7) ** 2, 300)
    best = driver.session.best()
    assert (best.values[0], best.value) == pytest.approx((0.7, -1.0), abs=1e-3)


def test_straight_motion_is_predicted():
    driver, top = Driver(box(2)), np.array([0.1, 0.2])
    for _ in range(10):
        run(driver, lambda values, top=top: -math.dist(values, top), 80)
        top += 0.05
        driver.notify_change()
    assert math.dist(driver.ask().values, top) < 0.01


def test_it_waits_on_the_peaks_when_a_change_is_due():
    driver, hills = Driver(box(3)), Hills()
    for _ in range(6):
        asked = run(driver, hills, 600)
        hills.heights += 0.5
    assert min(hills(candidate.values) for candidate in asked[-3:]) >= hills.heights.min() - 0.01
    assert any(candidate.purpose == "survey" for candidate in asked[-100:])


@pytest.mark.parametrize("seed", range(3))
def test_an_ill_conditioned_bowl_is_solved_in_100_evaluations(seed):
    driver = Driver(box(4), seed=seed)
    stretch = np.geomspace(1, 100, 4)[:, None] * np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0]
    run(driver, lambda values: -((stretch @ (np.array(values) - 0.3)) ** 2).sum(), 100)
    assert driver.session.best().values == pytest.approx([0.3] * 4, abs=1e-5)


def test_under_noise_best_is_an_estimate_and_steps_do_not_collapse():
    def loss_error_and_step(seed, averaging=True, outlier_at=None):
        driver, rng, count = without_opening(seed, averaging=averaging), np.random.default_rng(seed), itertools.count()
        asked = run(driver, lambda x: 1e6 if next(count) == outlier_at else 100 * bowl(x) + 0.1 * rng.normal(), 800)
        best = driver.session.best()
        steps = [math.dist(each.values, best.values) for each in asked if each.purpose == "climb"]
        return -100 * bowl(best.values), abs(best.value), np.median(steps[-100:])

    def medians(**settings):
        return np.median([loss_error_and_step(seed, **settings) for seed in range(3)], axis=0)

    _, error_without, step_without = medians(averaging=False)
    for loss, error, step in (medians(), medians(outlier_at=300)):
        assert loss < 0.02
        assert error < 0.08 < error_without
        assert step > max(0.01, step_without)


def test_a_wholly_discrete_space_is_solved():
    parameters = [ChoiceParameter(f"c{axis}", list("abcde")) for axis in range(6)]
    parameters += [IntParameter(f"n{axis}", 0, 20) for axis in range(2)]
    driver = Driver(parameters)
    run(driver, lambda values: values.count("d") - abs(values[6] - 7) - abs(values[7] - 20), 400)
    assert driver.session.best().values == [*"dddddd", 7, 20]


@pytest.mark.parametrize("seed", range(6))
def test_the_other_settings_of_a_choice_are_tried_at_the_top(seed):
    def objective(values):
        fall = 100 * math.dist(values[:3], [0.3] * 3)
        return {"broad": 95 - fall, "narrow": 100 - 4 * fall, "poor": 50 - fall}[values[3]]

    parameters = [*box(3), ChoiceParameter("nozzle", ["broad", "narrow", "poor"])]
    start = {"x0": 0.9, "x1": 0.9, "x2": 0.9, "nozzle": "broad"}
    driver = Driver(parameters, seed=seed, start=start, options={"opening": False})
    run(driver, objective, 200)
    assert driver.session.best().values[3] == "narrow"


def test_broken_constraints_lead_to_a_tiny_feasible_region():
    driver = Driver(box(6), constraints=[Constraint("distance", high=0.05)])
    for _ in range(600):
        candidate = driver.ask()
        driver.tell(candidate, bowl(candidate.values), {"distance": math.dist(candidate.values, [0.7] * 6)})
    assert math.dist(driver.session.best().values, [0.7] * 6) <= 0.05


def test_hundreds_of_axes_make_progress_in_a_small_state():
    driver = Driver(box(300))
    asked = run(driver, bowl, 1500, batch=30)
    assert driver.session.best().value > 0.7 * max(bowl(candidate.values) for candidate in asked[:30])
    assert len(snapshot.save(driver.session)) < 1_000_000


@pytest.mark.parametrize("name", [info.name for info in PeakMemoryOptions.describe() if info.name != "shape"])
def test_each_switch_alters_the_search_and_leaves_it_working(name):
    def candidates(options):
        driver, hills, rng = Driver(box(3), options=options), Hills(), np.random.default_rng(0)
        noise = 0.05 if name == "averaging" else 0.0

        def objective(values):
            return hills([values[0], values[1], 2 * values[2]]) + noise * rng.normal()

        asked = []
        for _ in range(4):
            hills.tops += 0.01
            asked += run(driver, objective, 500)
        assert objective(driver.session.best().values) > 1.7
        return asked

    assert candidates({name: False}) != candidates({})


def test_the_option_shape_is_accepted_and_alters_nothing():
    assert run(Driver(box(2), options={"shape": False}), bowl, 30) == run(Driver(box(2)), bowl, 30)


@pytest.mark.parametrize("batch", [15, 16])
def test_every_batch_is_a_step_uphill(batch):
    def error(seed):
        driver = Driver(box(5), seed=seed)
        run(driver, lambda values: -sum(abs(value - 0.3) for value in values), 30 * batch, batch)
        return -driver.session.best().value

    assert np.median([error(seed) for seed in range(7)]) < 0.01
