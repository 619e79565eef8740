"""Plants on which a model alone fools itself, or stalls."""

import math

import numpy as np
import pytest

from peaktrack_service.gain import Gain
from peaktrack_service.gain.estimator import estimate
from peaktrack_service.gain.record import Stretch
from peaktrack_service.optimizers.plant_model.dynamics import identification
from peaktrack_service.optimizers.plant_model.evidence import tosses
from peaktrack_service.optimizers.plant_model.planning import constrained
from peaktrack_service.sessions.spec import Constraint, FloatParameter, IntParameter
from tests.support.live_runs import SEEDS, Meter, Plant, bowl, hill, typical, wander

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("error::RuntimeWarning")]


def loss_in_four_axes(points):
    """1 at a start of 0.3."""
    return ((np.asarray(points) - 0.5) ** 2).sum(-1) / 0.16


@pytest.mark.parametrize("seed", SEEDS)
def test_a_late_and_noisy_bowl_is_climbed_on_every_seed(seed):
    meter = Meter(3, 4.0)
    plant = Plant(lambda x, time: -meter(loss_in_four_axes(x)), [0.3] * 4, noise=0.15, seed=seed)
    assert loss_in_four_axes(plant.run(700)[500:]).mean() < 0.2


def test_a_long_lag_under_a_wandering_level_costs_little_more_than_holding():
    def loss(seed):
        meter, level = Meter(3, 12.0), wander(np.random.default_rng(seed), 800, 2.0, 300)
        plant = Plant(lambda x, time: level[time] - meter(loss_in_four_axes(x)), [0.3] * 4, noise=0.15, seed=seed)
        return loss_in_four_axes(plant.run(800)).mean()

    # The tosses hardly show here, so they cost what they cost and win nothing. Holding loses 1.
    assert typical(loss) < 1.2


def inverse_plant(start, seed, **settings):
    """A move first shows with the wrong sign, and at full size."""
    slow = Meter(lag=5.0)

    def height(x, time):
        loss = (np.subtract(x, 0.5) ** 2).sum() / 0.08
        return 10 + loss - 2 * slow(loss)

    return Plant(height, start, noise=0.03, seed=seed, **settings)


def test_a_plant_that_first_answers_the_wrong_way_is_not_led_downhill(monkeypatch):
    def loss(seed):
        return ((inverse_plant([0.3, 0.7], seed).run(300)[250:] - 0.5) ** 2).sum(1).mean() / 0.08

    # Holding loses 1.
    modelled = typical(loss)
    monkeypatch.setattr(identification, "reversed_rival", lambda fitted, *_: (fitted, 0.0))
    assert modelled < 0.5 and typical(loss) > 2 * modelled


@pytest.mark.parametrize("seed", SEEDS)
def test_no_gain_is_claimed_for_probes_at_the_top_of_a_plant_with_an_inverse_response(seed):
    plant = inverse_plant([0.5, 0.5], seed, keep_journal=True)
    plant.run(400)
    spec = plant.driver.session.spec
    found = estimate(spec, spec, [Stretch(plant.driver.journal)], range(1, 401))
    assert not isinstance(found, Gain) or found.low < 0


def test_a_sign_that_has_long_been_proved_is_not_reversed_by_a_slightly_better_fit(monkeypatch):
    def is_reversed(seed, remembers):
        plant = Plant(lambda x, time: -loss_in_four_axes([*x, 0.5, 0.5]), [0.2, 0.3], noise=0.02, seed=seed)
        plant.run(600)
        model = plant.tracker.models.value
        model.proved_for *= remembers
        rival = model.fitted._replace(dynamics=model.dynamics._replace(inverse=0.9, inverse_lag=10.0))
        with monkeypatch.context() as patch:
            patch.setattr(identification, "reversed_rival", lambda *_: (rival, 0.9 * identification.RARITY))
            model._fits = 1
            return model._rival(model.fitted, model.posterior, plant.rng) is rival

    assert [typical(lambda seed, each=each: is_reversed(seed, each)) for each in (True, False)] == [False, True]


def test_an_axis_at_its_bound_is_still_probed_by_enough_to_show():
    def probes(seed):
        plant = Plant(lambda x, time: 10 - 3 * x[0] - (x[1] - 0.5) ** 2, [0.1, 0.5], noise=0.05, seed=seed)
        return np.count_nonzero(plant.run(400)[200:, 0] > 0.008)

    assert 4 <= typical(probes) <= 60


def test_some_tosses_are_long_though_no_lag_has_been_seen():
    plant = Plant(lambda x, time: bowl(x), [0.5, 0.5], keep_journal=True)
    plant.run(600)
    lengths = [each.toss.length for entry in plant.driver.journal[400:] for each in entry.asked if each.toss]
    assert np.median(lengths) <= 2 and max(lengths) >= 5


def test_a_steep_rise_that_is_not_measured_does_not_lead_it_away():
    def height(x, time):
        return np.interp(time, [100, 140], [1.0, 5.0]) * (10 + hill(x))

    distances = np.array([np.abs(Plant(height, [0.55], seed=seed).run(350)[:, 0] - 0.6) for seed in SEEDS])
    assert np.median(distances[:, 60:].max(1)) < 0.3
    assert distances[:, 250:].mean(1).max() < 0.2


@pytest.mark.parametrize("seed", SEEDS)
def test_a_model_that_wins_no_bet_is_not_followed(seed, monkeypatch):
    monkeypatch.setattr(tosses, "payoff", lambda bet, model: 1.0)
    plant = Plant(lambda x, time: bowl(x), [0.3, 0.7], seed=seed)
    assert np.abs(plant.run(100) - [0.3, 0.7]).max() <= 0.1 + 1e-9
    assert plant.best == pytest.approx([0.3, 0.7])


def test_knobs_that_do_nothing_stay_near_the_start_whatever_the_plant_does():
    def distance(seed):
        level = np.repeat(np.random.default_rng(seed).normal(size=10), 60).cumsum() / 20
        applied = Plant(lambda x, time: 50 + level[time], [0.5, 0.5], seed=seed).run(600)
        # The tosses go to both sides, and the mean shows where the setpoint is.
        return np.abs(applied[300:].mean(0) - 0.5).max()

    assert typical(distance) < 0.06


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("burst", [range(100, 102), range(100, 112)], ids=["short", "long"])
def test_a_burst_from_the_sensor_is_forgotten_once_the_old_level_returns(seed, burst):
    plant = Plant(lambda x, time: 9999.0 if time in burst else 90 - 40 * (x[0] - 0.7) ** 2, [0.5], 0.05, seed=seed)
    assert np.abs(plant.run(300)[120:] - 0.7).mean() < 0.05
    assert plant.driver.session.best().value == pytest.approx(90, abs=0.2)
    assert plant.driver.session.noise < 0.2
    plant.driver.update(trial_share=0.0)
    assert plant.driver.session.best().value == pytest.approx(90, abs=0.2)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("constraints", "top"), [([], 16), ([Constraint("memory", high=100.0)], 16)])
def test_it_climbs_a_logarithmic_grid_from_its_coarse_end(seed, constraints, top):
    workers = [IntParameter("n", 1, 16, log=True)]
    plant = Plant(lambda x, time: 10.0 + x[0], [1], 0.05, workers, seed=seed, constraints=constraints)
    plant.quantities = lambda x: {"memory": 20 + x[0] + 0.1 * plant.rng.normal()} if constraints else None
    plant.run(400 if constraints else 200)
    assert plant.best == [top]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("edge", [1.0, 0.5])
def test_it_tracks_under_a_limit_of_no_faults(seed, edge):
    plant = Plant(lambda x, time: 10 + hill(x), [0.3], seed=seed, constraints=[Constraint("faults", high=0.0)])
    plant.quantities = lambda x: {"faults": float(x[0] > edge)}
    applied = plant.run(350)[200:]
    assert applied.mean() == pytest.approx(min(0.6, edge - 0.04), abs=0.06)
    assert (applied > edge).mean() < 0.05


@pytest.mark.parametrize("seed", SEEDS)
def test_a_stepped_axis_that_does_nothing_is_switched_less_and_less(seed):
    banks = [IntParameter("used", 0, 3), IntParameter("idle", 0, 3)]
    applied = Plant(lambda x, time: 10.0 - (x[0] - 2) ** 2, [0, 1], 0.1, banks, seed=seed).run(1000)[500:]
    assert np.median(applied[:, 0]) == 2
    assert np.count_nonzero(np.diff(applied[:, 1])) < 25


@pytest.mark.parametrize("seed", SEEDS)
def test_a_condition_that_follows_the_setpoint_is_found_and_no_gain_is_claimed(seed):
    tank = Meter(lag=5.0)
    tank(0.3)

    def height(x, time):
        level = tank.shown
        tank(x[0])
        return 10 - (x[0] - 0.3) ** 2 + 0.8 * (x[0] - level)

    def conditions(time):
        return {"level": tank.shown, "air": math.sin(time / 30)}

    plant = Plant(height, [0.3], 0.005, conditions=conditions, seed=seed, keep_journal=True)
    applied = plant.run(700)
    assert "'level'" in plant.alarms["context-follows"] and "air" not in plant.alarms["context-follows"]
    assert np.abs(applied[300:] - 0.3).mean() < 0.1
    spec = plant.driver.session.spec
    found = estimate(spec, spec, [Stretch(plant.driver.journal)], range(1, 701))
    assert not isinstance(found, Gain) or found.low < 0


@pytest.mark.parametrize("seed", SEEDS)
def test_no_long_step_leaves_the_ground_where_a_rare_constraint_was_measured(seed):
    plant = Plant(
        lambda x, time: 9 + bowl(x) + 3 * (time >= 330),
        [0.6, 0.4],
        seed=seed,
        constraints=[Constraint("lab", high=9.0)],
    )
    plant.quantities = lambda x: {"lab": x[0] + 0.01 * plant.rng.normal()} if plant.time % 48 == 0 else None
    applied = plant.run(320)
    plant.driver.notify_change()
    applied = np.vstack([applied, plant.run(180)])
    for time in range(1, 500):
        assert np.abs(applied[:time:48] - applied[time]).max(1).min() < 0.12


def test_a_tank_that_is_far_from_its_limits_does_not_make_it_chase_the_demand(monkeypatch):
    def swing(seed):
        tank = Meter(lag=40.0)
        tank(0.0)

        def conditions(time):
            return {"demand": 0.3 * math.sin(time / 4)}

        # The hint is for the control, which chases the demand only once it knows of the tank's lag.
        settings = {"constraints": [Constraint("level", high=0.12)], "options": {"lag": 40}}
        plant = Plant(lambda x, time: 10 + hill(x, 0.4), [0.4], conditions=conditions, seed=seed, **settings)
        plant.quantities = lambda x: {
            "level": tank(x[0] - 0.4 - conditions(plant.time - 1)["demand"]) + 0.0005 * plant.rng.normal()
        }
        return plant.run(400)[200:].std()

    eased = np.median([swing(seed) for seed in range(7)])
    monkeypatch.setattr(constrained, "_eased", lambda limit, *_: limit)
    assert eased < np.median([swing(seed) for seed in range(7)]) / 2


def test_a_limit_that_no_point_keeps_clear_of_is_named():
    limits = [Constraint("wide", high=90.0), Constraint("tight", high=53.0)]
    plant = Plant(lambda x, time: 10 + hill(x), [0.3], constraints=limits)
    plant.quantities = lambda x: {name: 50 + plant.rng.uniform(-2.9, 2.9) for name in ("wide", "tight")}
    plant.run(400)
    assert "'tight'" in plant.alarms["blocked"] and "wide'" not in plant.alarms["blocked"]


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"options": {"max_probe": 0.002}}, "`max_probe`"),
        ({"parameters": [FloatParameter("x", 0.0, 1.0, max_move=1e-5)]}, "`max_move` of 'x'"),
    ],
)
def test_a_setting_that_hides_every_answer_is_named(settings, named):
    def is_named(seed):
        plant = Plant(lambda x, time: 50 + hill(x), [0.5], noise=1.0, seed=seed, **settings)
        plant.run(330)
        return named in plant.alarms.get("blocked", "")

    assert typical(is_named)
