"""The gain of real runs of the tracker, whose tosses say how much of it was measured."""

from statistics import median

import numpy as np
import pytest

from peaktrack_service.gain import Gain
from peaktrack_service.gain.estimator import estimate
from peaktrack_service.gain.record import Stretch
from tests.support.live_runs import SEEDS, Plant, hill

pytestmark = pytest.mark.long
READINGS, START = 300, 0.3


def run(height, seed, since=1):
    """The stated gain, and the points applied."""
    plant = Plant(height, [START], 0.02, seed=seed, keep_journal=True)
    applied, spec = plant.run(READINGS), plant.driver.session.spec
    return estimate(spec, spec, [Stretch(plant.driver.journal)], range(since, READINGS + 1)), applied[since - 1 :]


def test_a_true_gain_is_partly_measured_and_its_total_is_over_the_range():
    shares = []
    for seed in SEEDS:
        found, applied = run(lambda x, time: 10 + hill(x), seed, since=101)
        true = np.mean([hill(x) - hill([START]) for x in applied])
        assert 0 <= found.measured <= found.mean
        totals = (found.total, found.total_low, found.total_high)
        assert totals == pytest.approx((200 * found.mean, 200 * found.low, 200 * found.high))
        shares.append((found.measured / true, found.mean / true))
    measured, stated = map(median, zip(*shares, strict=True))
    assert measured > 0.2 and stated == pytest.approx(1, abs=0.3)


def test_knobs_that_do_nothing_are_credited_with_no_rise_of_the_plant():
    def is_claimed(seed):
        found, _ = run(lambda x, time: 10 + np.interp(time, [30, 60, 150, 200], [0, 2, 2, 5]), seed)
        return isinstance(found, Gain) and (found.low > 0 or found.measured > 0)

    assert not median(map(is_claimed, SEEDS))
