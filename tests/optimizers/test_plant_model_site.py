"""The live tracker on plants with a site's features: recipes, a laboratory, products, switchgear and noisy limits."""

from collections import deque

import numpy as np
import pytest

from peaktrack_service.gain import Gain
from peaktrack_service.gain.estimator import estimate
from peaktrack_service.gain.record import Stretch
from peaktrack_service.optimizers.plant_model.evidence import tosses
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.spec import ChoiceParameter, Constraint, FloatParameter, IntParameter
from peaktrack_service.testing.driver import Driver, box
from tests.support.live_runs import SEEDS, Plant, bowl, hill, typical

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("error::RuntimeWarning")]
TOPS = {"A": 0.7, "B": 0.25, "C": 0.6}
PRODUCT = {"context": ["product"], "text_context": ["product"]}


def live(seed, dims=1, start=0.4, **settings):
    start = {parameter.name: start for parameter in box(dims)}
    return Driver(box(dims), True, mode="live", start=start, seed=seed, **settings), np.random.default_rng(seed)


def campaign(driver, rng, product, count, baseline=None):
    points = []
    for _ in range(count):
        candidate = driver.ask({"product": product}, baseline)
        driver.tell(candidate, 10 * ord(product) + hill(candidate.values, TOPS[product]) + 0.01 * rng.normal())
        points.append(candidate.values[0])
    return np.array(points)


def gain_of(driver):
    session = driver.session
    return estimate(session.first_spec, session.spec, [Stretch(driver.journal)], range(1, 10**6))


@pytest.mark.parametrize("seed", SEEDS)
def test_without_evidence_it_only_probes_around_the_baseline(seed, monkeypatch):
    monkeypatch.setattr(tosses, "payoff", lambda bet, model: 1.0)
    driver, rng = live(seed)
    for step in range(150):
        baseline = 0.8 if 60 <= step < 100 else 0.2 + step / 1000
        candidate = driver.ask(baseline={"x0": baseline})
        driver.tell(candidate, hill(candidate.values, 0.5) + 0.01 * rng.normal())
        assert abs(candidate.values[0] - baseline) <= 0.1 + 1e-9


def test_it_beats_a_schedule_that_moves_and_counts_its_gain_against_that():
    def run(seed, gives_baseline):
        (driver, rng), gains = live(seed), []
        for step in range(500):
            top = 0.75 if step // 25 % 2 else 0.35
            candidate = driver.ask(baseline={"x0": top - 0.15} if gives_baseline else None)
            driver.tell(candidate, 10 + hill(candidate.values, top) + 0.01 * rng.normal())
            gains.append(hill(candidate.values, top) - hill([top - 0.15], top))
        return np.mean(gains), driver

    # The schedule loses 0.225.
    runs = [run(seed, True) for seed in SEEDS]
    assert np.median([true for true, _ in runs]) > max(0.15, typical(lambda seed: run(seed, False)[0]) + 0.05)
    found = [(true, gain_of(driver)) for true, driver in runs]
    assert np.median([isinstance(gain, Gain) and 0 < gain.low <= true <= gain.high for true, gain in found])


def test_a_product_that_returns_is_run_at_its_own_best_from_the_first_reading():
    def distance(seed, relearns):
        driver, rng = live(seed, **PRODUCT)
        for product in "ABC":
            campaign(driver, rng, product, 80)
        if relearns:
            driver.update(options={"max_probe": 0.08})
        driver.save_and_restore()
        asked = [abs(driver.session.best({"product": product}).values[0] - top) for product, top in TOPS.items()]
        return max(*asked, *(abs(campaign(driver, rng, product, 4).mean() - TOPS[product]) for product in "ABC"))

    assert typical(lambda seed: distance(seed, False)) < 0.06
    assert typical(lambda seed: distance(seed, True)) < 0.08


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("baseline", [None, 0.3])
def test_a_new_product_begins_at_the_baseline_and_is_no_jump(seed, baseline):
    driver, rng = live(seed, **PRODUCT)
    campaign(driver, rng, "A", 100, baseline and {"x0": 0.5})
    changes = driver.session.ledger.changes
    first = driver.ask({"product": "B"}, baseline and {"x0": baseline})
    assert "product is now 'B'" in first.reason
    points = campaign(driver, rng, "B", 30, baseline and {"x0": baseline})
    assert points[:3].tolist() == [baseline or 0.4] * 3
    assert driver.session.ledger.changes == changes


def test_a_laboratorys_limit_is_approached_before_it_has_six_samples_and_then_kept():
    def run(seed, is_amended):
        driver, rng = live(seed, start=0.2, constraints=[Constraint("lab", high=0.6)])
        told, points = deque(maxlen=25), []
        for step in range(900):
            told.append(candidate := driver.ask())
            driver.tell(candidate, 10 + hill(candidate.values, 0.9) + 0.01 * rng.normal())
            if step % 48 == 24 and is_amended:
                driver.amend(told[0], constraints={"lab": told[0].values[0] + 0.01 * rng.normal()})
            points.append(candidate.values[0])
        return np.array(points)

    runs = np.array([run(seed, True) for seed in SEEDS])
    assert np.median(runs[:, 230:260].mean(1)) > 0.28
    assert np.median(runs[:, -200:].mean(1)) > 0.5 and np.median((runs > 0.6).mean(1)) < 0.02
    assert run(0, False).max() < 0.25


@pytest.mark.parametrize("late", [0, 18], ids=["told", "amended"])
def test_a_value_that_is_sampled_at_every_twelfth_reading_is_climbed(late):
    def loss(seed):
        (driver, rng), told, losses = live(seed, dims=2, start=0.25), deque(maxlen=late + 1), []
        for step in range(1800):
            told.append(candidate := driver.ask())
            value = 10 + bowl(told[0].values) + 0.005 * rng.normal()
            if step % 12 == 0 and not late:
                driver.tell(candidate, value)
            else:
                driver.fail(candidate, "not sampled")
            if late and step >= late and (step - late) % 12 == 0:
                driver.amend(told[0], value)
            losses.append(-bowl(candidate.values))
        assert sum(alarm.raised for entry in driver.journal for alarm in entry.alarms) <= 2
        return np.mean(losses[-400:])

    # Holding loses 1.45.
    assert typical(loss) < 0.15


def test_it_plans_with_a_hold_and_a_least_move_so_that_none_of_its_moves_is_cut():
    def run(seed):
        parameters = [FloatParameter("speed", 0.0, 1.0, min_move=0.04), IntParameter("bank", 0, 3, min_hold=12)]
        plant = Plant(lambda x, time: 10 + hill(x) - (x[1] - 2) ** 2 / 2, [0.3, 0], 0.02, parameters, seed=seed)
        tracker, cuts = plant.tracker, []
        ask = tracker.ask
        tracker.ask = lambda: cuts.append(proposal := ask()) or proposal
        applied = plant.run(400)[1:]
        asked = np.array([plant.driver.session.space.decode(each.point) for each in cuts])
        by_tracker = applied[[purpose != "guard" for purpose in plant.purposes[1:]]]
        return (np.abs(asked - by_tracker) > 1e-4).any(1)[20:].mean(), np.abs(applied[-100:].mean(0) - [0.6, 2])

    runs = [run(seed) for seed in SEEDS]
    assert np.median([cut for cut, _ in runs]) < 0.02
    assert (np.median([distance for _, distance in runs], axis=0) < [0.05, 0.3]).all()


def test_a_better_choice_is_found_under_a_limit_that_spikes_now_and_then():
    def share_of_better(seed, share):
        parameters, limits = [ChoiceParameter("codec", ["slow", "fast"])], [Constraint("p99", high=15.0, share=share)]
        plant = Plant(
            lambda x, time: 150.0 if x[0] == "fast" else 100.0, ["slow"], 3.0, parameters, seed=seed, constraints=limits
        )
        plant.quantities = lambda x: {"p99": 15 * np.exp(0.4 * (plant.rng.normal() - 2.33))}
        return (plant.run(300)[:, 0] == "fast").mean()

    assert typical(lambda seed: share_of_better(seed, 0.05)) > 0.7


def test_a_cold_start_costs_little_with_a_warm_up():
    def loss(seed, warm_up):
        def height(x, time):
            cold = np.exp(-(time % 100) / 4)
            return 10 + hill(x, 0.6 - 0.3 * cold) - 5 * cold

        plant, applied = Plant(height, [0.5], seed=seed, warm_up=warm_up), []
        for _ in range(5):
            applied.append(plant.run(100)[25:])
            for action in ("off", "on"):
                plant.driver.call(Call(action=action))
        return np.mean((np.array(applied[1:]) - 0.6) ** 2)

    assert typical(lambda seed: loss(seed, 24)) < typical(lambda seed: loss(seed, 0)) / 2


def test_the_reason_names_the_gain_and_the_limit_that_binds():
    def is_named(seed):
        limits = [Constraint("far", high=9.0), Constraint("co", high=0.5)]
        plant = Plant(lambda x, time: 10 + hill(x, 0.9), [0.2], seed=seed, constraints=limits, keep_journal=True)
        plant.quantities = lambda x: {name: x[0] + 0.003 * plant.rng.normal() for name in ("far", "co")}
        plant.run(200)
        reason = plant.driver.ask().reason
        return "is expected to gain 3" in reason and "the limit on co allows no more" in reason

    assert typical(is_named)


@pytest.mark.parametrize("seed", SEEDS)
def test_in_manual_it_advises_the_best_of_what_the_operators_have_shown(seed):
    driver, rng = live(seed)
    driver.call(Call(action="manual"))
    for setting in np.repeat([0.4, 0.3, 0.5, 0.7, 0.55, 0.8, 0.65, 0.35], 8).tolist():
        driver.tell(driver.ask(), 10 + hill([setting]) + 0.01 * rng.normal(), applied={"x0": setting})
    candidate = driver.ask()
    assert (candidate.purpose, candidate.values) == ("manual", [0.35])
    assert candidate.advice == pytest.approx([0.6], abs=0.05)


def test_a_parameter_that_is_added_is_tuned_while_the_others_stay_at_their_best():
    def distances(seed):
        plant = Plant(lambda x, time: 10 + bowl([*x, 0.7][:2]), [0.3], seed=seed)
        plant.run(120)
        plant.driver.update(bounds={"x1": (0, 1)}, start={"x1": 0.7})
        return np.abs(plant.run(8).mean(0) - [0.6, 0.7]).max(), np.abs(plant.run(200)[-50:].mean(0) - [0.6, 0.4]).max()

    assert (np.median([distances(seed) for seed in SEEDS], axis=0) < [0.08, 0.05]).all()
