"""The statistics of the coin tosses, and the permit that they earn."""

import numpy as np
import pytest

from peaktrack_service.optimizers.base import Toss
from peaktrack_service.optimizers.plant_model.evidence import correlation
from peaktrack_service.optimizers.plant_model.evidence.betting import Bet, payoff
from peaktrack_service.optimizers.plant_model.evidence.permit import Permit
from peaktrack_service.optimizers.plant_model.gp.innovations import InnovationMonitor
from tests.support.live_runs import Meter, Plant, bowl, wander

ROWS = 400
CONTINUOUS = np.zeros(2)


def tossed(rng):
    """The dithers, and the offset at each row."""
    dithers, offsets = [], []
    while len(offsets) < ROWS:
        dithers.append((len(offsets), int(rng.integers(1, 8)), rng.choice([-0.05, 0.05], 2)))
        offsets += [dithers[-1][2]] * dithers[-1][1]
    return dithers, np.array(offsets[:ROWS])


DISTURBANCES = {
    "walk": lambda rng: wander(rng, ROWS, 1.0, 100),
    "ramp": lambda rng: np.interp(np.arange(ROWS), [200, 230], [0, 50]) + 0.01 * rng.normal(size=ROWS),
    "spikes": lambda rng: rng.standard_cauchy(ROWS),
    "gaps": lambda rng: np.where(np.arange(ROWS) % 12, np.nan, rng.normal(size=ROWS)),
    "constant": lambda rng: np.ones(ROWS),
}


@pytest.mark.parametrize("kind", DISTURBANCES)
def test_no_disturbance_passes_for_an_answer(kind):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        assert not correlation.follows(DISTURBANCES[kind](rng), 0, tossed(rng)[0])


@pytest.mark.parametrize(("dead_time", "lag"), [(0, 0.0), (4, 2.0), (13, 5.0)])
def test_an_answer_shows_with_its_delay_under_a_walk(dead_time, lag):
    rng, meter = np.random.default_rng(0), Meter(dead_time, lag)
    dithers, offsets = tossed(rng)
    series = np.array([meter(40 * each) for each in offsets[:, 0]]) + wander(rng, ROWS, 1.0, 100)
    assert correlation.follows(series, 0, dithers)
    likeliest = correlation.likely_delays(series, 0, dithers)[0][0]
    assert (likeliest.dead_time, likeliest.lag) == pytest.approx((dead_time, lag), abs=3)


def after_a_toss(height):
    """The payoffs of a bet that heads is better by 0.2, for either fall of the coin, on the very same readings."""
    meter = Meter(1, 2.0)
    plant = Plant(lambda x, time: meter(bowl(x)), [0.4, 0.4])
    plant.run(80)
    models, centre = plant.tracker.models, plant.tracker.planner.centre
    toss = Toss(centre + np.array([0.05, 0]), centre - np.array([0.05, 0]), True, 4)
    bet = Bet(models.log.end, toss.length, toss.middle(models.domain), 0.05, 0.1, 0.02, models.value.dynamics)
    for step in range(bet.due - bet.row):
        reading = meter(bowl(centre) + height(step))
        models.log.write(toss.heads if step < toss.length else centre, (), np.array([reading, 1.0]))
    return payoff(bet, models.value), payoff(bet._replace(effect=-bet.effect), models.value)


@pytest.mark.parametrize("height", [lambda step: 0.0, lambda step: 3.0 * step, lambda step: 1e6 * (step == 2)])
def test_a_bet_is_fair_whatever_the_readings_are(height):
    assert sum(after_a_toss(height)) == pytest.approx(2.0)


def test_a_bet_on_what_comes_true_wins():
    right, wrong = after_a_toss(lambda step: 0.1 * (step < 4))
    assert right > 1.5 > 0.5 > wrong


def reach(permit):
    low, high = permit.box(CONTINUOUS)
    return (low - 0.5).tolist(), (high - 0.5).tolist()


def test_ground_is_earned_where_the_setpoint_stays_and_given_back_for_lost_bets():
    permit = Permit(np.full(2, 0.5))
    assert reach(permit) == ([0, 0], [0, 0])
    for row in range(8):
        permit.settle(1.8, row, permit.home)
    assert permit.answered_at == 7 and min(reach(permit)[1]) > 0.2
    for _ in range(3000):
        permit.age(np.array([0.7, 0.5]))
    low, high = reach(permit)
    assert (low, high) == (pytest.approx([0, 0], abs=1e-3), pytest.approx([0.2, 0], abs=1e-3))
    for row in range(30):
        permit.settle(0.2, row, permit.home)
    assert reach(permit) == ([0, 0], [0, 0])


def test_ground_that_luck_may_have_won_fades():
    permit = Permit(np.full(2, 0.5))
    for row in range(3):
        permit.settle(1.8, row, permit.home)
    for _ in range(3000):
        permit.age(permit.box(CONTINUOUS)[1])
    assert max(reach(permit)[1]) < 0.001


def test_winnings_beyond_the_most_wealth_earn_the_ground_at_once():
    def reach_after(wins):
        permit = Permit(np.full(2, 0.5))
        for row in range(wins):
            permit.settle(1.8, row, np.array([0.7, 0.5]))
        further, unmoved = reach(permit)[1]
        return further - unmoved

    assert reach_after(7) == 0 and reach_after(12) == pytest.approx(0.2, abs=0.01)


def verdicts(errors):
    monitor = InnovationMonitor(has_shocks=True)
    return [monitor.see(row, error, 1.0) for row, error in enumerate(errors)]


def test_usual_noise_is_taken_as_it_is():
    seen = verdicts(np.random.default_rng(0).normal(size=1000).tolist())
    assert all(each.believed and not each.run for each in seen)
    assert np.mean([each.excess**2 + each.shock**2 for each in seen]) < 0.2


def test_a_large_error_counts_for_less_and_a_wild_one_for_nothing():
    large, _, wild = verdicts([4.0, 0.0, 40.0])
    assert large.believed and 4.0 / np.hypot(1.0, large.excess) == pytest.approx(2.5) and not large.shock
    assert not wild.believed


def test_a_gust_widens_the_noise_and_a_ramp_loosens_the_level_until_they_are_over():
    gust = verdicts([3.0, -3.0] * 40 + [0.0] * 200)
    assert gust[79].excess > 1.5 and gust[79].shock == 0 == gust[-1].excess
    ramp = verdicts([4.0] * 10 + [0.0] * 100)
    assert ramp[9].shock > 1.5 and ramp[-1].shock == 0
