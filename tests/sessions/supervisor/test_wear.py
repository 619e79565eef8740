"""`min_hold` and `min_move` hold for any algorithm, and only a retreat overrides them."""

import random
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from peaktrack.errors import InvalidArgument
from peaktrack_service.sessions.spec import ChoiceParameter, Constraint, FloatParameter, IntParameter, Rule
from peaktrack_service.testing.driver import Driver

START = {"speed": 0.5, "feed": 0.2, "bank": 1, "pump": "a"}


def plant(algorithm="hostile", hold=6, least=0.05, max_move=None, **settings):
    parameters = [
        FloatParameter("speed", 0.0, 1.0, min_move=least, max_move=max_move),
        FloatParameter("feed", 0.0, 1.0),
        IntParameter("bank", 0, 3, min_hold=hold),
        ChoiceParameter("pump", ["a", "b"], min_hold=2 * hold),
    ]
    return Driver(parameters, mode="live", algorithm=algorithm, start=START, **settings)


def changes(candidates, index):
    """The place and the size of each change of a parameter that was no retreat's, and the readings since the last."""
    last = None
    for place, (before, after) in enumerate(pairwise(candidates)):
        if before.values[index] != after.values[index]:
            if "limit" not in after.reason:
                yield before.values[index], after.values[index], None if last is None else place - last
            last = place


@given(
    st.integers(0, 1000),
    st.integers(1, 12),
    st.sampled_from([0.01, 0.05, 0.2]),
    st.sampled_from([None, 0.2]),
    st.booleans(),
    st.sampled_from([0.0, 0.3]),
)
def test_no_change_comes_too_soon_or_is_too_small(seed, hold, least, max_move, has_rule, trial_share):
    rules = [Rule({"speed": 1, "feed": 1}, high=1.0)] * has_rule
    settings = {"rules": rules, "trial_share": trial_share, "constraints": [Constraint("co", high=1.0)], "seed": seed}
    driver, rng, candidates = plant(hold=hold, least=least, max_move=max_move, **settings), random.Random(seed), []
    for step in range(120):
        candidates.append(candidate := driver.ask(baseline=START | {"speed": 0.5 + step % 7 / 100}))
        if rng.random() < 0.05:
            driver.fail(candidate)
        else:
            driver.tell(candidate, rng.random(), {"co": 2.0 * (rng.random() < 0.02) + rng.random() / 10})
        if step % 40 == 39:
            driver.save_and_restore()
    assert all(abs(new - old) >= least * (1 - 1e-8) for old, new, _ in changes(candidates, 0))
    for index, readings in ((2, hold), (3, 2 * hold)):
        assert all(since is None or since >= readings for _, _, since in changes(candidates, index))
    assert not has_rule or all(sum(each.values[:2]) <= 1 + 1e-9 for each in candidates)
    assert not max_move or all(abs(b.values[0] - a.values[0]) <= max_move for a, b in pairwise(candidates))


def test_a_held_parameter_changes_as_soon_as_it_may():
    driver, candidates = plant("hostile", hold=5), []
    for step in range(200):
        candidates.append(driver.ask())
        driver.tell(candidates[-1], step % 3)
    assert min(since for _, _, since in changes(candidates, 2) if since) == 5


def test_a_retreat_overrides_a_hold():
    driver = plant("diver", hold=50, constraints=[Constraint("co", high=1.0)])
    while (candidate := driver.ask()).values[2] == START["bank"]:
        driver.tell(candidate, 1.0, {"co": 0.0})
    driver.tell(candidate, 1.0, {"co": 2.0})
    retreat = driver.ask()
    assert (retreat.purpose, retreat.values[2]) == ("retreat", START["bank"])
    assert retreat.reason == "Retreats, as the limit on co is broken."


def test_a_hold_that_an_update_gives_counts_from_the_last_change():
    driver = Driver([FloatParameter("x", 0.0, 1.0)], mode="live", algorithm="dither", start={"x": 0.5})
    for step in range(5):
        driver.tell(last := driver.ask(), step)
    driver.update(parameters=[FloatParameter("x", 0.0, 1.0, min_hold=4)])
    points = []
    for step in range(3):
        driver.tell(candidate := driver.ask(), step)
        points.append(candidate.values)
    assert points == [last.values] * 3


@pytest.mark.parametrize(
    ("parameter", "cause"),
    [
        (FloatParameter("x", 0, 1, max_move=0.1, min_move=0.2), "min_move 0.2 is above max_move 0.1"),
        (FloatParameter("x", 0, 1, min_move=2.0), "wider than the range"),
        (FloatParameter("x", 0, 1, min_move=float("nan")), "min_move is nan"),
        (IntParameter("x", 0, 100, step=10, min_move=11, max_move=19), "no multiple of step 10"),
        (ChoiceParameter("x", [1, 2], min_hold=0), "min_hold is 0"),
    ],
)
def test_a_setting_that_cannot_be_kept_is_refused(parameter, cause):
    with pytest.raises(InvalidArgument, match=cause):
        Driver([parameter], mode="live")


def test_a_search_has_no_equipment_to_spare():
    with pytest.raises(InvalidArgument, match="min_hold needs a live session"):
        Driver([IntParameter("x", 0, 3, min_hold=2)])
