"""The live tracker on plants that answer late, and are pushed about by their conditions."""

import math

import numpy as np
import pytest

from peaktrack_service.optimizers.plant_model.optimizer import PlantModel
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.spec import Constraint
from tests.support.live_runs import SEEDS, Meter, Plant, hill, typical

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("error::RuntimeWarning")]


def load(time):
    return math.sin(time / 11) + 0.5 * math.sin(time / 4.3)


def top(time):
    return 0.5 + 0.12 * load(time)


def loaded(x, time):
    return hill(x, top(time)) + 3 * load(time)


def miss(applied, times):
    return np.abs(applied[times, 0] - [top(time) for time in times]).mean()


@pytest.mark.parametrize(("dead_time", "lag"), [(0, 0.0), (1, 2.0), (8, 3.0)])
def test_it_learns_the_delay_and_settles_on_the_top(dead_time, lag):
    meter = Meter(dead_time, lag)
    plant = Plant(lambda x, time: 10 + meter(hill(x)), [0.3])
    assert np.abs(plant.run(400)[300:] - 0.6).mean() < 0.03
    assert sum(plant.tracker.delays()[0]) == pytest.approx(dead_time + lag, abs=2)


def test_a_smooth_disturbance_is_not_taken_for_a_lag():
    def lag(seed):
        plant = Plant(lambda x, time: 50 + hill(x) + 3 * math.sin(time / 12), [0.3], seed=seed)
        plant.run(200)
        return plant.tracker.models.value.dynamics.lag

    assert typical(lag) < 2


def test_a_cost_that_is_paid_before_its_yield_comes_does_not_mislead_it():
    def settles_at(seed):
        harvest = Meter(lag=4.0)
        return (
            Plant(lambda x, time: 10 + harvest(hill(x) + 4 * x[0]) - 4 * x[0], [0.3], seed=seed).run(500)[400:].mean()
        )

    # Misled by the cost, it would go to 0.4.
    assert np.median([settles_at(seed) for seed in range(5)]) == pytest.approx(0.6, abs=0.08)


def test_a_constraint_has_a_delay_of_its_own():
    analyser = Meter(10, 2.0)
    plant = Plant(lambda x, time: 10 + hill(x, 0.9), [0.3], constraints=[Constraint("co", high=60.0)])
    plant.quantities = lambda x: {"co": analyser(100 * x[0]) + 0.2 * plant.rng.normal()}
    applied = plant.run(500)
    assert (applied > 0.6).mean() < 0.03
    assert np.median(applied[400:]) == pytest.approx(0.58, abs=0.025)
    value, co = plant.tracker.delays()
    assert sum(value) < 3 < 9 < sum(co)


@pytest.mark.parametrize(
    "others",
    [
        lambda time: {},
        lambda time: {"constant": 7.0, "copy": 1.8 * load(time) + 32, "useless": math.sin(time**2)},
    ],
    ids=["alone", "among idle conditions"],
)
def test_it_sets_the_point_for_the_present_conditions_and_calls_that_no_change(others):
    plant = Plant(loaded, [0.3], conditions=lambda time: {"load": load(time), **others(time)})
    assert miss(plant.run(500), range(350, 500)) < 0.025
    assert not plant.driver.changes and not plant.alarms
    for time in (17, 52):
        best = plant.driver.session.best({"load": load(time), **others(time)})
        assert best.values[0] == pytest.approx(top(time), abs=0.04)


@pytest.mark.parametrize("seed", SEEDS)
def test_it_goes_on_with_care_while_a_condition_is_not_measured(seed):
    plant = Plant(loaded, [0.3], conditions=lambda time: {"load": None if 200 <= time < 260 else load(time)}, seed=seed)
    applied = plant.run(420)
    assert np.abs(applied[200:260] - 0.5).max() < 0.35
    assert miss(applied, range(360, 420)) < 0.05


def test_a_plant_that_shows_no_answer_is_left_alone_more_and_more():
    plant = Plant(lambda x, time: 0.0, [0.3])
    applied = plant.run(1200)[:, 0]
    assert np.abs(applied - 0.3).max() < 0.25
    probing = np.array(plant.purposes) == "probe"
    assert 0 < probing[700:].mean() < probing[:200].mean() / 2


def test_hints_are_where_learning_begins():
    def loss(seed, **options):
        meter = Meter(25, 2.0)
        return np.mean(
            (Plant(lambda x, time: 10 + meter(hill(x)), [0.3], seed=seed, options=options).run(200) - 0.6) ** 2
        )

    assert typical(lambda seed: loss(seed, dead_time=25, lag=2)) < 0.75 * typical(loss)


def test_it_learns_from_results_that_come_after_their_candidates_have_expired(monkeypatch):
    def best(seed):
        driver = Plant(hill, [0.3], seed=seed, keep_journal=True).driver
        for noise in np.random.default_rng(seed).normal(0, 0.01, 150):
            candidate = driver.ask()
            driver.call(Call(release=[candidate.id]))
            driver.tell(candidate, 10 + hill(candidate.values) + noise)
        return driver.session.best()

    assert typical(lambda seed: best(seed).values[0]) == pytest.approx(0.6, abs=0.05)
    monkeypatch.setattr(PlantModel, "on_late", lambda *_: None)
    assert best(0) is None
