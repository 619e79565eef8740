"""A limit with a share is a violation only when it is broken clearly more often than that."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from peaktrack_service.sessions.spec import Constraint
from peaktrack_service.testing.driver import Driver, box


def retreats_after(breaks, share):
    """For each reading, whether the next candidate is a retreat's."""
    limits = [Constraint("p99", high=15.0, share=share)]
    driver = Driver(box(1), mode="live", algorithm="dither", start={"x0": 0.5}, constraints=limits)
    rng, candidate, found = random.Random(0), driver.ask(), []
    for is_break in breaks:
        driver.tell(candidate, 10 + rng.random(), {"p99": (30 if is_break else 8) + rng.random()})
        found.append((candidate := driver.ask()).purpose in ("retreat", "search"))
    return found, driver


def is_clearly_too_many(breaks, share):
    """The manual's rule, for the last of `breaks`."""
    windows = (breaks[-count:] for count in range(1, min(len(breaks), 200) + 1))
    return breaks[-1] and any(binom.sf(sum(each) - 1, len(each), share) < 0.001 for each in windows if each[0])


@given(st.integers(0, 10_000), st.sampled_from([0.01, 0.05, 0.15, 0.4]), st.sampled_from([0.5, 1, 2, 6]))
def test_the_first_retreat_comes_just_when_the_share_is_clearly_too_high(seed, share, factor):
    rng = random.Random(seed)
    breaks = [rng.random() < share * factor for _ in range(150)]
    due = next((count for count in range(len(breaks)) if is_clearly_too_many(breaks[: count + 1], share)), None)
    found, driver = retreats_after(breaks if due is None else breaks[: due + 1], share)
    assert (found.index(True) if True in found else None) == due
    assert driver.session.ledger.violations == (due is not None)


@pytest.mark.parametrize(("share", "in_a_row"), [(0.0, 1), (0.01, 2), (0.05, 3), (0.15, 4), (0.5, 10)])
def test_a_limit_that_stays_broken_is_soon_a_violation_until_it_is_met(share, in_a_row):
    found, _ = retreats_after([False] * 20 + [True] * 15 + [False] * 5, share)
    assert found == [False] * (19 + in_a_row) + [True] * (16 - in_a_row) + [False] * 5
