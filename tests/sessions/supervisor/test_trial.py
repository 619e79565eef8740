"""The on/off trial's blocks, under the supervisor's rules."""

from itertools import groupby, pairwise

import pytest
from hypothesis import given, settings

from peaktrack.errors import InvalidArgument
from peaktrack_service.optimizers.base import Delay
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.live.trial import settling_time
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Constraint
from peaktrack_service.testing.driver import Driver, box
from tests.sessions.supervisor.test_properties import live_through, rigs

pytestmark = pytest.mark.long

START = 0.7
IN_TRIAL = ("settle", "baseline")


def trial(share=0.25, max_move=None, **settings):
    settings = {"mode": "live", "algorithm": "hostile", "start": {"x0": START}, "trial_share": share} | settings
    return Driver(box(1, max_move=max_move), keep_journal=True, **settings)


def run(driver, count, co=None):
    asked = []
    for _ in range(count):
        asked.append(candidate := driver.ask())
        noise = candidate.id * 1e-6
        driver.tell(candidate, 1 + noise, co and {"co": co(candidate.values[0]) + noise})
    return asked


def blocks(asked):
    return [list(block) for inside, block in groupby(asked, lambda each: each.purpose in IN_TRIAL) if inside]


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_the_share_is_spent_in_blocks_at_uneven_intervals(share):
    asked = run(trial(share), 12_000)
    found = blocks(asked)
    assert sum(map(len, found)) / len(asked) == pytest.approx(share, rel=0.25)
    assert len({later[0].id - earlier[0].id for earlier, later in pairwise(found)}) > len(found) / 2


def test_a_baseline_comes_only_after_the_walk_to_start_and_the_settling_time():
    asked = run(trial(0.5, max_move=0.02, algorithm="pso"), 1500)
    assert all(abs(a.values[0] - b.values[0]) <= 0.02 + 1e-12 for a, b in pairwise(asked))
    baselines = [index for index, each in enumerate(asked) if each.purpose == "baseline"]
    assert baselines and any(each.purpose == "settle" and each.values != [START] for each in asked)
    assert all(each.values == [START] for index in baselines for each in asked[index - 40 : index + 1])


def test_the_wait_follows_the_learned_delay_and_no_less_than_the_hint():
    none = Delay(0, 0)
    assert settling_time(None, 40, none) == settling_time([None], 40, none) == 40
    assert settling_time([none], 40, none) == 5
    assert settling_time([Delay(20, 10)], 40, none) == settling_time([none], 40, Delay(20, 10)) == 80


def test_a_start_that_breaks_a_limit_is_left_at_once_and_tried_ever_less():
    driver = trial(0.5, algorithm="sitter", safe={"x0": 1.0}, constraints=[Constraint("co", high=50)])
    found = blocks(run(driver, 4000, co=lambda x: 60.0 if x == START else 20.0))
    assert 3 <= len(found) <= 6 and all(len(block) == 1 for block in found)


@pytest.mark.parametrize("action", ["pause", "manual", "off"])
def test_an_operator_ends_a_block(action):
    driver = trial()
    while run(driver, 1)[0].purpose != "baseline":
        pass
    driver.call(Call(action=action))
    assert not blocks(run(driver, 500))


def test_an_update_begins_and_ends_it():
    driver = trial(0.0)
    assert not blocks(run(driver, 300))
    driver.update(trial_share=0.3)
    assert blocks(run(driver, 100))
    driver.update(trial_share=0.0)
    assert not blocks(run(driver, 500))


def test_a_restart_alters_no_block():
    plain, restarted = trial(), trial()
    for _ in range(30):
        assert run(plain, 23) == run(restarted, 23)
        restarted.save_and_restore()


@settings(max_examples=15)
@given(rigs)
def test_the_safety_rules_hold_through_a_trial_and_it_replays(rig):
    rig.driver.update(trial_share=0.5)
    live_through(rig, 20)
    replayed = Session(rig.driver.session.first_spec)
    assert not any(replayed.replay(entry) for entry in rig.driver.journal)
    assert replayed.ledger.trial == rig.driver.session.ledger.trial


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"share": 0.6}, "from 0 to 0.5"),
        ({"share": -0.1}, "from 0 to 0.5"),
        ({"share": float("nan")}, "from 0 to 0.5"),
        ({"start": None}, "give start"),
        ({"mode": "search"}, "needs a live session"),
    ],
)
def test_a_trial_that_cannot_be_run_is_refused(settings, cause):
    with pytest.raises(InvalidArgument, match=cause):
        trial(**settings)


def test_bounds_cannot_leave_a_trial_without_its_start():
    driver = trial()
    with pytest.raises(InvalidArgument, match="set trial_share to 0"):
        driver.update(bounds={"x0": (0.0, 0.5)})
    driver.update(bounds={"x0": (0.0, 0.5)}, trial_share=0.0)
