"""Rules among parameters: what is refused, that every algorithm keeps them, and that the defaults still optimize."""

import math
import random

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from peaktrack.errors import InvalidArgument
from peaktrack_service.optimizers import registry
from peaktrack_service.sessions.live import learned
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import ChoiceParameter, FloatParameter, IntParameter, Rule
from peaktrack_service.testing.driver import Driver
from tests.support.ruled import CASES, Case, at, floats, ordered, total

ALGORITHMS = [name for name in registry.names() if name not in registry.SUCCESSORS]
SLOW_INTS = [IntParameter(name, 0, 9, max_move=1) for name in "abc"]


@pytest.mark.parametrize(
    ("parameters", "rules", "cause"),
    [
        (floats("ab"), [total(1, 1)], "names 'c', which is not a parameter"),
        (floats("abc"), [total()], "give one or both"),
        (floats("abc"), [total(2, 1)], "in order"),
        (floats("abc"), [total(math.nan)], "finite"),
        (floats("a"), [Rule({"a": math.inf}, 1)], "the weight inf"),
        (floats("a"), [Rule({"a": 0.0}, 0)], "no weight other than 0"),
        (floats("abc"), [total(4)], "'a \\+ b \\+ c >= 4' cannot be met: within the bounds its sum is from 0 to 3"),
        (floats("abc", 1.0, 1.0), [total(high=2)], "its sum is from 3 to 3"),
        (floats("abc"), [total(2.5), total(high=1, names="ab")], "cannot all be met"),
        (floats("abc", step=0.3), [total(1, 1)], "no setting on the steps"),
        ([*floats("ab"), ChoiceParameter("c", [1, 2])], [total(1)], "'c', a Choice"),
        (floats("abc", wrap=True), [total(1)], "wraps"),
        (floats("abc", ranges=[(0, 0.2), (0.8, 1)]), [total(1)], "gaps"),
        ([IntParameter(name, 0, 2**60) for name in "abc"], [total(1)], "times its step"),
        (floats("abc", -1e300, 1e300), [total(1)], "too large"),
        (SLOW_INTS, [Rule(at(2.0, 3.0), 12, 12)], "steps and max_move together"),
        (SLOW_INTS, [ordered("a", "b"), ordered("b", "c")], "steps and max_move together"),
    ],
)
def test_rules_that_cannot_be_met_or_held_are_refused_with_the_cause(parameters, rules, cause):
    with pytest.raises(InvalidArgument, match=cause):
        Driver(parameters, rules=rules)


@pytest.mark.parametrize("field", ["start", "safe"])
def test_the_start_and_the_safe_point_must_keep_the_rules(field):
    with pytest.raises(InvalidArgument, match=f"{field} breaks the rule .* whose sum is 0.99 there"):
        Driver(floats("abc"), rules=[total(1, 1)], mode="live", **{field: at(0.33, 0.33, 0.33)})
    Driver(floats("abc"), rules=[total(1, 1)], mode="live", **{field: at(1 / 3, 1 / 3, 1 / 3)})


@pytest.mark.parametrize(
    ("parameters", "only"), [(floats("abc"), [1.0, 1.0, 1.0]), (floats("abc", 1.0, 1.0), [1.0, 1.0, 1.0])]
)
def test_rules_may_leave_a_single_point(parameters, only):
    driver = Driver(parameters, rules=[total(3)])
    assert all(candidate.values == pytest.approx(only, abs=1e-11) for candidate in driver.ask_many(5))


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_any_rules_that_a_point_keeps_are_accepted_and_any_other_point_is_brought_within_them(seed):
    rng = random.Random(seed)
    kinds = [
        lambda name, size: FloatParameter(name, -size, size),
        lambda name, size: FloatParameter(name, 1000 * size, 1001 * size),
        lambda name, size: FloatParameter(name, size / 1e4, size, log=True),
        lambda name, size: FloatParameter(name, 0.0, 2.0, step=0.25),
        lambda name, size: IntParameter(name, -3, 12),
    ]
    parameters = [rng.choice(kinds)(name, 10.0 ** rng.randint(-4, 4)) for name in "abcdef"[: rng.randint(2, 6)]]
    plain, rules = Space(parameters), []
    known = plain.named(plain.decode(np.array([rng.random() for _ in parameters])))
    for _ in range(rng.randint(1, 4)):
        weights = {p.name: rng.randint(-3, 3) / (p.step or p.high - p.low) for p in parameters}
        assume(any(weights.values()))
        there = math.fsum(weight * known[name] for name, weight in weights.items())
        rules.append(Rule(weights, *rng.choice([(there, there), (there, None), (None, there), (there - 1, there)])))
    space, case = Driver(parameters, rules=rules, start=known).session.space, Case(parameters, rules, known, known)
    for _ in range(5):
        near = space.allowed(space.decode(np.array([rng.random() for _ in parameters])))
        case.check_move(near, None)
        assert case.miss(near) < 2e-8
        assert space.allowed(near) == near


def height(session, values, peak):
    return -float(((session.space.encode(values) - peak) ** 2).sum())


@pytest.mark.parametrize("mode", ["search", "live"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_no_candidate_or_peak_of_any_algorithm_breaks_a_rule_and_all_of_it_replays(algorithm, mode):
    for seed, case in enumerate(CASES.values()):
        driver = Driver(case.parameters, True, rules=case.rules, algorithm=algorithm, mode=mode, seed=seed)
        before = None
        for turn in range(16 if mode == "live" else 10):
            for candidate in driver.ask_many(1 if mode == "live" else 2):
                case.check(candidate.values, before)
                before = candidate.values
                driver.tell(candidate, height(driver.session, before, 0.9 if turn < 7 else 0.1))
            if turn == 5:
                driver.save_and_restore()
        for peak in (driver.session.best(), *driver.session.peaks()):
            case.check(peak.values)
    replayed = Session(driver.session.first_spec)
    assert not any(replayed.replay(entry) for entry in driver.journal)


def test_an_order_holds_to_the_last_bit():
    driver = Driver(floats("abc", -7.0, 3.0), rules=[ordered("a", "b"), ordered("b", "c")])
    for _ in range(400):
        a, b, c = (candidate := driver.ask()).values
        assert a <= b <= c
        driver.tell(candidate, a - c - b * b)


# The unconstrained top, and the best point that the rule leaves.
BOWLS = {
    "shares": (total(1, 1), [0.7, 0.5, 0.4], [0.5, 0.3, 0.2]),
    "shares with one at 0": (total(1, 1), [0.9, 0.5, 0.0], [0.7, 0.3, 0.0]),
    "order that binds": (ordered("a", "b"), [0.8, 0.4, 0.3], [0.6, 0.6, 0.3]),
    "order that does not": (ordered("a", "b"), [0.5, 0.7, 0.3], [0.5, 0.7, 0.3]),
}


def climb(driver, top, readings, noise=0.0):
    rng = random.Random(0)
    for _ in range(readings):
        candidate = driver.ask()
        driver.tell(candidate, 10 - math.dist(candidate.values, top) ** 2 + rng.gauss(0, noise))
    return driver.session.best().values


@pytest.mark.parametrize("bowl", BOWLS)
@pytest.mark.parametrize(("mode", "readings", "noise", "near"), [("search", 300, 0, 0.01), ("live", 120, 0.002, 0.05)])
def test_the_default_finds_the_best_point_that_the_rule_leaves(bowl, mode, readings, noise, near):
    rule, top, best = BOWLS[bowl]
    driver = Driver(floats("abc"), rules=[rule], mode=mode, start=at(0.1, 0.2, 0.7))
    assert math.dist(climb(driver, top, readings, noise), best) < near
    assert mode == "live" or not driver.changes


def test_a_search_follows_a_change_under_a_rule():
    driver = Driver(floats("abc"), rules=[total(1, 1)])
    climb(driver, [0.7, 0.5, 0.4], 200)
    assert math.dist(climb(driver, [0.1, 0.1, 0.8], 400), [0.1, 0.1, 0.8]) < 0.01
    assert len(driver.changes) == 1


@pytest.mark.parametrize("algorithm", ["auto", "mqso"])
def test_a_better_reading_that_breaks_a_rule_is_never_the_best(algorithm):
    driver = Driver(floats("abc"), algorithm=algorithm)
    climb(driver, [0.8, 0.4, 0.3], 200)
    driver.update(rules=[ordered("a", "b")])
    driver.observe(at(0.8, 0.4, 0.3), 10.0)
    for readings in (1, 100):
        best = climb(driver, [0.8, 0.4, 0.3], readings)
        assert driver.session.best().value == pytest.approx(10 - math.dist(best, [0.8, 0.4, 0.3]) ** 2, abs=0.005)
    assert not driver.changes


def test_a_live_model_moves_to_a_new_rule_and_shows_only_what_it_allows():
    driver = Driver(floats("abc"), mode="live", start=at(0.5, 0.5, 0.5))
    climb(driver, [0.7, 0.5, 0.4], 120, 0.002)
    driver.update(rules=[total(1, 1), Rule({"a": 1.0}, high=0.8)])
    assert sum(driver.session.best().values) == pytest.approx(1)
    best = climb(driver, [0.7, 0.5, 0.4], 80, 0.002)
    assert math.dist(best, [0.5, 0.3, 0.2]) < 0.05
    curve = learned.value_curve(driver.session.core, 0, best)
    assert max(curve.settings) == pytest.approx(0.8)
    assert curve.settings[int(np.argmax(curve.mean))] == pytest.approx(0.5, abs=0.06)
