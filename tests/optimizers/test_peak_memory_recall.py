"""Measured conditions in a search."""

import math

import numpy as np
import pytest

from peaktrack_service.testing.driver import Driver, box

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
TOPS = {10.0: [0.2, 0.8], 20.0: [0.7, 0.6], 30.0: [0.4, 0.1]}


def started(seed=0, context=("load",)):
    return Driver(box(2), seed=seed, context=list(context), options={"opening": False})


def run(driver, load, evaluations, noise=0.0, shown=None, batch=1):
    """The distance of each candidate from the top. The surface is creased, so that no model leaps there."""
    rng, distances = np.random.default_rng(driver.session.ledger.evaluations), []
    while len(distances) < evaluations:
        for candidate in driver.ask_many(batch, shown(rng) if shown else {"load": load}):
            offset = np.subtract(candidate.values, TOPS[load])
            driver.tell(candidate, load - 30 * np.abs(offset).sum() + noise * rng.normal())
            distances.append(math.hypot(*offset))
    return distances


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("noise", "within"), [(0.0, 5), (0.05, 12)])
def test_conditions_that_come_back_find_their_optimum_waiting(seed, noise, within):
    driver = started(seed)
    for load, evaluations in zip(TOPS, (300, 410, 350), strict=True):
        run(driver, load, evaluations, noise)
    for load in TOPS:
        assert min(run(driver, load, within, noise)) < 0.02
        run(driver, load, 100, noise)
    assert len(driver.changes) <= 7


def test_best_answers_for_other_conditions_and_for_new_ones_at_once():
    def worst_misses_and_error(seed):
        driver = started(seed)
        for load in TOPS:
            run(driver, load, 250)
        held = driver.session.best()
        answers = [(load, driver.session.best({"load": load + 0.1})) for load in TOPS]
        driver.ask({"load": 10.0})
        answers.append((10.0, driver.session.best()))
        return (
            max(math.dist(best.values, TOPS[load]) for load, best in answers),
            max(math.dist(held.values, top) for top in TOPS.values()),
            max(abs(best.value - load) for load, best in answers),
        )

    miss, miss_when_holding, error = np.median([worst_misses_and_error(seed) for seed in range(3)], axis=0)
    assert miss < 0.01 < miss_when_holding
    assert error < 0.5


def test_noisy_useless_and_failed_sensors_do_not_hide_the_conditions():
    def sensors(load):
        return lambda rng: {"load": load + 0.05 * rng.normal(), "idle": 1e6 * rng.normal(), "dead": None}

    driver = started(context=("load", "idle", "dead"))
    for load in TOPS:
        run(driver, load, 300, shown=sensors(load))
        assert driver.session.best().values == pytest.approx(TOPS[load], abs=0.01)
    assert min(run(driver, 10.0, 6, shown=sensors(10.0))) < 0.01


def test_a_step_in_conditions_that_do_not_matter_is_no_change():
    def changes_and_miss(seed, loads):
        driver = started(seed)
        for load, shown in zip(loads, (1.0, 2.0, 1.0, 2.0), strict=True):
            run(driver, load, 50, shown=lambda _, shown=shown: {"load": shown})
        return len(driver.changes), math.dist(driver.session.best().values, TOPS[loads[-1]])

    changes, misses = zip(*(changes_and_miss(seed, [10.0] * 4) for seed in range(3)), strict=True)
    assert max(changes) == 0
    assert np.median(misses) < 0.01
    assert np.median([changes_and_miss(seed, [10.0, 20.0] * 2)[0] for seed in range(3)]) == 3


def test_under_the_same_conditions_an_old_optimum_does_not_come_back():
    driver = started()
    for load in (30.0, 20.0, 10.0):
        run(driver, load, 300, shown=lambda _: {"load": 1.0})
        assert driver.session.best().value == pytest.approx(load, abs=0.5)


def test_batches_recall_too_and_a_restored_session_remembers():
    driver = started()
    for load in TOPS:
        run(driver, load, 480, batch=8)
    driver.save_and_restore()
    assert min(run(driver, 10.0, 24, batch=8)) < 0.01
