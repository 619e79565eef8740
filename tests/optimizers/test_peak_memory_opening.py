"""The first ascent of a search, and its Gaussian process."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from peaktrack_service.lab.farm import Entrant, Farm, final_error
from peaktrack_service.optimizers.peak_memory.surrogate import Posterior, Sample, Surrogate
from peaktrack_service.sessions.spec import ChoiceParameter, IntParameter, Rule
from peaktrack_service.testing.driver import Driver, box

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TILT = np.array([[8.0, 6.0, 0.0], [-1.0, 1.0, 0.5], [0.0, 0.3, 1.0]])


def creased(values):
    return -float(np.abs(TILT @ (np.array(values[:3]) - 0.3)).sum())


def bell(values):
    return 1 / (1 + float(((TILT @ (np.array(values) - 0.3)) ** 2).sum()))


def lopsided(values):
    offsets = TILT @ (np.array(values) - 0.3)
    return -float((offsets**2 * (1 + (offsets > 0))).sum())


def run(driver, objective, evaluations, batch=1):
    for _ in range(evaluations // batch):
        for candidate in driver.ask_many(batch):
            driver.tell(candidate, objective(candidate.values))
    return driver.session.best()


def test_the_gradient_is_that_of_the_cost():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(25, 4))
    sample, surrogate = Sample.of(features, np.array([creased(row) for row in features])), Surrogate(4, 3, 1.0)
    packed = np.concatenate((0.3 * rng.normal(size=10), [-3.0, -4.0, 0.6]))
    numeric = approx_fprime(packed, lambda at: surrogate.cost(at, sample)[0], 1e-6)
    assert surrogate.cost(packed, sample)[1] == pytest.approx(numeric, abs=1e-3)


def test_a_pending_point_loses_its_uncertainty_and_keeps_its_mean():
    features = np.random.default_rng(0).normal(size=(12, 3))
    sample, surrogate = Sample.of(features, -(features**2).sum(1)), Surrogate(3, 3, 1.0)
    point = np.full((1, 3), 2.0)
    mean, deviation = Posterior(surrogate, sample, point[:0]).predict(point)
    mean_after, deviation_after = Posterior(surrogate, sample, point).predict(point)
    assert mean_after == pytest.approx(mean)
    assert deviation_after < deviation / 3


@pytest.mark.parametrize("batch", [1, 4])
def test_a_tilted_bell_is_climbed_in_a_few_dozen_readings(batch):
    assert np.median([run(Driver(box(3), seed=seed), bell, 60, batch).value for seed in range(3)]) > 0.99


def test_the_point_that_was_applied_is_the_one_that_is_modelled():
    driver = Driver(box(3))
    for _ in range(80):
        candidate = driver.ask()
        applied = [round(value, 3) for value in candidate.values]
        driver.tell(candidate, creased(applied), applied={f"x{axis}": value for axis, value in enumerate(applied)})
    best = driver.session.best()
    assert best.value == pytest.approx(creased(best.values))
    assert best.value > -0.1


@pytest.mark.parametrize("outlier_at", [None, 30])
def test_under_noise_the_best_is_the_models_and_not_the_luckiest_reading(outlier_at):
    rng, count = np.random.default_rng(0), itertools.count()

    readings = []

    def objective(values):
        readings.append(creased(values) + 0.1 * rng.normal())
        return 1e6 if next(count) == outlier_at else readings[-1]

    best = run(Driver(box(3)), objective, 150)
    assert creased(best.values) > -0.7
    assert creased(best.values) - 0.3 < best.value < max(readings)


def test_whole_numbers_and_choices_are_searched_with_the_rest():
    driver = Driver([*box(3), IntParameter("fans", 0, 9), ChoiceParameter("fuel", ["gas", "oil", "wood"])])
    best = run(driver, lambda values: creased(values) - abs(values[3] - 7) - (values[4] != "oil"), 150)
    assert best.values[3:] == [7, "oil"]


def test_noisy_observations_of_one_point_do_no_harm():
    driver, rng = Driver(box(3), noise=0.1), np.random.default_rng(0)
    for _ in range(10):
        driver.observe({"x0": 0.5, "x1": 0.5, "x2": 0.5}, creased([0.5] * 3) + 0.1 * rng.normal())
    assert run(driver, lambda values: creased(values) + 0.1 * rng.normal(), 150).value > creased([0.5] * 3) / 2


@pytest.mark.parametrize("seed", range(3))
def test_a_reading_far_down_a_steep_wall_is_never_the_best(seed):
    driver, rng = Driver(box(3), seed=seed, noise=0.5), np.random.default_rng(seed)
    highest = -np.inf
    for _ in range(50):
        candidate = driver.ask()
        value = -np.exp(creased(candidate.values) * -3) + 0.5 * rng.normal()
        driver.tell(candidate, value)
        highest = max(highest, value)
        assert -np.exp(creased(driver.session.best().values) * -3) > 2 * highest - 10


@pytest.mark.parametrize("seed", range(3))
def test_the_first_readings_go_to_the_ascent_and_the_noise_is_measured_after_them(seed):
    rng, driver, purposes = np.random.default_rng(seed), Driver(box(3), seed=seed), []
    for _ in range(45):
        candidate = driver.ask()
        purposes.append(candidate.purpose)
        driver.tell(candidate, -100 * math.dist(candidate.values, [0.3] * 3) + rng.normal())
    assert purposes[:24].count("recheck") == 1
    assert purposes[24:].count("recheck") >= 3


@pytest.mark.parametrize("change_at", [6, 12, 20])
def test_without_noise_a_change_among_the_first_readings_is_still_caught(change_at):
    driver = Driver(box(3))
    for count in range(60):
        candidate = driver.ask()
        driver.tell(candidate, 10.0 * (count >= change_at) - sum(abs(x - 0.3) ** 1.5 for x in candidate.values))
    assert driver.session.tracker.detector.schedule.changed_at > 0


@pytest.mark.long
@pytest.mark.parametrize(("kind", "workers"), [("floats", 32), ("integers", 1), ("integers", 32), ("limits", 32)])
def test_the_model_helps_with_many_workers_whole_numbers_and_limits(kind, workers):
    def error(**options):
        runs = (final_error(Farm(kind, workers, 6, 160), "ellipsoid", Entrant("auto", options), s) for s in range(5))
        return np.median(list(runs))

    assert error() < error(opening=False) / 2


@pytest.mark.parametrize(
    ("parameters", "settings", "objective", "readings"),
    [
        (box(3, max_move=0.1), {"start": {"x0": 0.6, "x1": 0.6, "x2": 0.6}}, lambda values: bell(values) - 1, 100),
        (box(3), {"rules": [Rule({"x0": 1, "x1": 1}, high=0.6)]}, lopsided, 30),
    ],
    ids=["max_move", "rule"],
)
def test_the_model_helps_under_max_move_and_rules(parameters, settings, objective, readings):
    def error(**options):
        drivers = (Driver(parameters, seed=seed, options=options, **settings) for seed in range(5))
        return np.median([-run(driver, objective, readings).value for driver in drivers])

    assert error() < error(opening=False) / 2


@pytest.mark.long
def test_under_noise_more_readings_do_not_make_the_best_worse():
    errors = []
    for seed in range(5):
        driver, rng = Driver(box(3), seed=seed), np.random.default_rng(seed)

        def noisy(values, rng=rng):
            return creased(values) + rng.normal(0, 0.1)

        errors.append([-creased(run(driver, noisy, more).values) for more in (150, 80, 770, 60)])
    early, *later = np.median(errors, axis=0)
    assert max(later) < 1.5 * early
