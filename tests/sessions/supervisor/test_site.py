"""The baseline, laboratory results and the warm-up, with algorithms that learn nothing."""

import random

import pytest

from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.spec import Constraint
from peaktrack_service.testing.driver import Driver, box

LAB = [Constraint("lab", high=1.0)]


class Site:
    def __init__(self, algorithm="dither", max_move=None, **settings):
        settings = {"start": {"x0": 0.5}, **settings}
        self.driver = Driver(box(1, max_move=max_move), True, mode="live", algorithm=algorithm, **settings)
        self.rng = random.Random(0)

    def run(self, count, baseline=None, value=lambda x: 10.0, context=None, **constraints):
        candidates = []
        for _ in range(count):
            candidate = self.driver.ask(context, None if baseline is None else {"x0": baseline})
            if value is None:
                self.driver.fail(candidate, "not sampled")
            else:
                self.driver.tell(candidate, value(candidate.values[0]) + self.rng.random() / 100, constraints or None)
            candidates.append(candidate)
        return candidates

    @property
    def alarms(self):
        return {alarm.kind for alarm in self.driver.session.alarms}

    @property
    def raised(self):
        return [alarm.kind for entry in self.driver.journal for alarm in entry.alarms if alarm.raised]

    @property
    def ignored(self):
        return [result.ignored for entry in self.driver.journal for result in entry.results]


def test_the_first_candidate_heads_for_the_baseline():
    assert Site().run(1, 0.8)[0].values == [0.8]
    assert Site(max_move=0.125).run(1, 0.8)[0].values == [0.625]
    assert Site(start=None).run(1, 0.8)[0].values == [0.8]


@pytest.mark.parametrize(("safe", "end"), [(None, 0.9), ({"x0": 0.7}, 0.7)])
def test_a_lasting_violation_ends_at_the_latest_baseline_unless_there_is_a_safe_point(safe, end):
    site = Site(constraints=LAB, safe=safe)
    site.run(10, 0.3, lab=0.0)
    site.run(1, 0.9, lab=2.0)
    # An ask without a baseline keeps the last.
    assert site.run(4, lab=2.0)[-1].values == [end]


def test_the_trial_follows_a_baseline_that_moves():
    site, pairs = Site(trial_share=0.5), []
    for step in range(400):
        [candidate] = site.run(1, baseline := 0.7 + step % 50 / 1000)
        pairs += [(candidate.values[0], baseline)] * (candidate.purpose == "baseline")
    assert len(pairs) > 40 and all(applied == baseline for applied, baseline in pairs)


def test_the_guard_goes_back_to_the_baseline_and_not_to_the_start():
    site = Site("diver")
    site.run(1, 0.8, lambda x: 10 * x)
    while "losing" not in site.alarms:
        site.run(1, 0.8, lambda x: 10 * x)
        assert site.driver.session.ledger.evaluations < 2000
    assert {(each.purpose, *each.values) for each in site.run(20, 0.8, lambda x: 10 * x)} == {("guard", 0.8)}


def test_a_retreat_does_not_step_back_to_another_products_point():
    site = Site("diver", constraints=LAB, context=["product"], text_context=["product"])
    site.run(20, context={"product": "A"}, lab=0.0)
    site.run(1, context={"product": "B"}, lab=2.0)
    assert site.run(1, context={"product": "B"}, lab=0.0)[0].values == [0.5]


def test_a_late_result_over_its_limit_starts_a_retreat_that_only_a_later_sample_ends():
    site = Site("diver", constraints=LAB)
    first, *_, drawn, drawn_next = site.run(6)
    site.driver.amend(first, constraints={"lab": 0.5})
    site.run(5)
    site.driver.amend(drawn, constraints={"lab": 1.5})
    assert site.alarms == {"violation"} and site.driver.session.ledger.violations == 1
    retreat = site.run(5)
    assert {each.purpose for each in retreat} == {"retreat"} and retreat[-1].values == [0.5]
    # This one was drawn before the retreat, and says nothing of the safe point.
    site.driver.amend(drawn_next, constraints={"lab": 1.4})
    assert site.run(1)[0].purpose == "retreat" and "no-safe-point" not in site.raised
    site.driver.amend(retreat[-1], constraints={"lab": 0.6})
    assert site.run(6)[-1].purpose not in ("retreat", "hold") and not site.alarms


def test_an_old_sample_that_was_good_does_not_end_a_violation():
    site = Site(constraints=LAB)
    *_, earlier, later = site.run(4)
    site.driver.amend(later, constraints={"lab": 1.5})
    site.driver.amend(earlier, constraints={"lab": 0.5})
    assert site.run(3)[-1].purpose == "retreat"


def test_a_limit_that_comes_by_amendments_is_missed_only_when_they_stop():
    site, drawn = Site(constraints=LAB), []
    for _ in range(6):
        drawn.append(site.run(18)[0])
        site.driver.amend(drawn[-1], constraints={"lab": 0.5})
        site.run(30)
    assert "unmeasured" not in site.raised[1:] and not site.alarms
    site.run(70)
    assert site.alarms == {"unmeasured"}


@pytest.mark.parametrize("by_amendment", [False, True])
def test_a_value_that_is_only_sampled_raises_no_alarm_once_its_rhythm_has_shown(by_amendment):
    site = Site()
    for _ in range(10):
        if by_amendment:
            site.driver.amend(site.run(12, value=None)[0], 10 + site.rng.random())
        else:
            site.run(1)
            site.run(11, value=None)
    assert site.raised == ["no-readings"]
    assert {each.purpose for each in site.run(6, value=None)} == {"probe"}
    site.run(30, value=None)
    assert site.alarms == {"no-readings"}


def test_one_outage_is_not_taken_for_a_rhythm():
    site = Site()
    site.run(5)
    site.run(50, value=None)
    site.run(1)
    site.run(8, value=None)
    assert site.alarms == {"no-readings"}


def test_after_each_start_the_plant_is_held_and_teaches_nothing():
    site = Site(warm_up=3)
    cold = site.run(5)[:3]
    for action in ("off", "on"):
        site.driver.call(Call(action=action))
    again = site.run(5)
    assert site.ignored == (["warm-up"] * 3 + [""] * 2) * 2
    assert {each.values[0] for each in cold} == {0.5}
    assert [each.purpose for each in again] == ["hold"] * 3 + ["probe"] * 2
    assert again[0].reason == "The plant is held, as it is warming up, for 3 more readings."


def test_limits_are_watched_during_a_warm_up():
    site = Site(warm_up=10, constraints=LAB, safe={"x0": 0.9})
    site.run(2, lab=2.0)
    assert [(each.purpose, *each.values) for each in site.run(1, lab=2.0)] == [("retreat", 0.9)]


def test_a_plant_that_was_found_to_be_off_warms_up_too():
    site = Site(warm_up=4)
    site.run(100)
    site.run(70, value=lambda x: -0.005)
    assert site.alarms == {"off"}
    site.run(6)
    assert site.ignored[-6:] == ["warm-up"] * 4 + [""] * 2


def test_a_longer_warm_up_does_not_stop_a_plant_that_is_warm():
    site = Site(warm_up=2)
    site.run(5)
    site.driver.update(warm_up=50)
    assert site.run(1)[0].purpose == "probe"
