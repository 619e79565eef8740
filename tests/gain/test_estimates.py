"""The estimators, on records whose true gain is known."""

import numpy as np
import pytest

from peaktrack_service.gain import Untold
from peaktrack_service.gain.estimator import estimate
from peaktrack_service.gain.record import Stretch
from peaktrack_service.sessions.journal.records import Entry, Outcome, Result
from peaktrack_service.sessions.resolve import resolve
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.testing.driver import box

START = 0.2


def curve(x):
    return -8 * (x - 0.6) ** 2


def walk(count, rng):
    """From start to the top, with probes."""
    return np.minimum(START + np.arange(count) / 100, 0.6) + np.append(0, rng.choice([-0.05, 0, 0.05], count - 1))


def estimated(points, values, load=None, purposes=None, goal="maximize", since=1):
    context = [] if load is None else ["load"]
    spec = resolve(Spec(parameters=box(1), goal=goal, mode="live", start={"x0": START}, context=context, seed=0))
    entries = []
    for row, (x, value) in enumerate(zip(points.tolist(), values.tolist(), strict=True)):
        outcome = Outcome(value, context=None if load is None else {"load": load[row]})
        purpose = "hold" if purposes is None else purposes[row]
        entries.append(Entry(0.0, results=(Result(row + 1, [x], purpose, outcome, row + 1),)))
    return estimate(spec, spec, [Stretch(entries)], range(since, len(points) + 1))


@pytest.mark.parametrize(("goal", "scale", "offset"), [("maximize", 1, 0), ("minimize", -1e-6, 1.0)])
def test_the_model_credits_neither_load_nor_drift(goal, scale, offset):
    rng, time = np.random.default_rng(0), np.arange(200)
    points, load = walk(200, rng), np.sin(time / 9) + time / 100
    at_start = curve(START) + 3 * load + time / 50
    values = curve(points) - curve(START) + at_start + rng.normal(0, 0.02, 200)
    found = estimated(points, offset + scale * values, load, goal=goal)
    true = abs(scale) * (curve(points) - curve(START)).mean()
    assert found.method == "model" and found.low < true < found.high < found.low + true
    assert found.baseline == pytest.approx(offset + scale * at_start.mean(), abs=true / 2)


def test_a_plant_that_improves_by_itself_shows_no_gain():
    rng = np.random.default_rng(0)
    found = estimated(walk(200, rng), np.arange(200) / 20 + rng.normal(0, 0.02, 200))
    assert max(abs(found.low), abs(found.high)) < 0.5


def test_a_loss_is_negative_and_a_wild_reading_alters_nothing():
    rng = np.random.default_rng(0)
    points = walk(150, rng)
    values = -curve(points) + rng.normal(0, 0.02, 150)
    values[100] = 1e6
    found = estimated(points, values, since=60)
    assert found.low < (curve(START) - curve(points[59:])).mean() < found.high < 0


def test_a_penalty_is_no_reading():
    values = np.where(np.arange(60) % 2, -1e300, 1.0)
    assert estimated(np.full(60, START), values) == Untold("it takes 50 readings, and there are 30")


def test_a_plant_that_never_left_start_has_gained_nothing():
    found = estimated(np.full(80, START), np.random.default_rng(0).normal(5, 1, 80))
    assert found[:3] == pytest.approx((0, 0, 0), abs=1e-4)


def test_a_plant_that_was_never_near_start_cannot_be_compared_with_it():
    assert estimated(np.full(80, 0.6), np.arange(80.0)) == Untold("the plant has not been read at or near its baseline")


def trial_run(seed, count=1500, until=1500):
    """A plant that no smooth model fits: its gain and its level both jump, and its load swings it by far more."""
    rng, purposes = np.random.default_rng(seed), []
    while len(purposes) < until:
        purposes += ["hold"] * int(rng.integers(30, 90)) + ["settle"] * 5 + ["baseline"] * 10
    purposes = np.array((purposes + ["hold"] * count)[:count])
    on = purposes == "hold"
    gains = np.convolve(on, np.full(4, 0.25))[:count] * np.repeat(rng.uniform(1, 3, 10), count // 10)
    load = np.sin(np.arange(count) / 20) + rng.normal(0, 0.1, count)
    values = gains + 30 * load + np.repeat(rng.normal(0, 1, 5), count // 5) + rng.normal(0, 0.5, count)
    return estimated(np.where(on, 0.6, START), values, load, purposes), gains.mean()


def test_the_trial_holds_the_true_gain_in_a_narrow_interval():
    runs = [trial_run(seed) for seed in range(40)]
    assert {found.method for found, _ in runs} == {"trial"}
    assert sum(found.low < true < found.high for found, true in runs) >= 32
    assert all(found.high - found.low < true for found, true in runs)


def test_the_trial_does_not_speak_for_a_time_without_it():
    assert trial_run(0, until=600)[0].method == "model"
