"""What every algorithm must do. A plug-in runs the same checks on its own registered name:

    @pytest.mark.parametrize("check", conformance.CHECKS)
    def test_conformance(check):
        check(functools.partial(Trial, "my-algorithm", {}))

A check raises `AssertionError` with what went wrong.
"""

import math
import random
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from peaktrack_service.sessions.journal.records import Candidate
from peaktrack_service.sessions.spec import ChoiceParameter, FloatParameter, IntParameter, Parameter
from peaktrack_service.testing.driver import box
from peaktrack_service.testing.trial import JUMPED_TOP, NEAR, TOP, Trial, require

NewTrial = Callable[..., Trial]
CHECKS: list[Callable[[NewTrial], None]] = []


def _check(function: Callable[[NewTrial], None]) -> Callable[[NewTrial], None]:
    CHECKS.append(function)
    return function


def _named(values: Sequence[float]) -> dict[str, float]:
    return {f"x{index}": value for index, value in enumerate(values)}


@_check
def follows_a_bowl_that_jumps(new: NewTrial) -> None:
    trial = new()
    trial.find("a plain bowl")
    trial.run(1000)
    require(not trial.driver.changes, "a change was declared on a bowl that stood still")
    trial.top = JUMPED_TOP
    trial.find("after an unannounced jump")
    trial.run(300)
    values, value = trial.best()
    require(abs(value + trial.loss(values)) < 0.01, f"best() claims {value} for a point worth {-trial.loss(values)}")


@_check
def moves_on_when_changes_never_stop(new: NewTrial) -> None:
    trial = new()

    def advance() -> None:
        trial.run(10)
        trial.driver.notify_change()

    trial.find("with a change every 10 evaluations", advance, near=2 * NEAR)


@_check
def never_runs_dry(new: NewTrial) -> None:
    trial = new()
    for _ in range(2):
        out = [*trial.ask(250), *(trial.ask()[0] for _ in range(50))]
        distinct = len({tuple(candidate.values) for candidate in out})
        require(distinct >= 30, f"300 candidates that were out at once held only {distinct} different points")
        trial.tell(out[::-1])
    trial.find("after large batches", lambda: trial.tell(trial.ask(16)))


@_check
def takes_results_late_out_of_order_or_never(new: NewTrial) -> None:
    trial, rng = new(keep_journal=True, expire_after=30.0), random.Random(0)
    out: list[Candidate] = []

    def advance() -> None:
        trial.driver.now += 1
        out.extend(trial.ask(5))
        while len(out) > 20:
            candidate, fate = out.pop(rng.randrange(len(out))), rng.random()
            if fate < 0.1:
                trial.driver.fail(candidate)
            elif fate < 0.9:
                trial.tell([candidate])

    ancient = trial.ask(5)
    for _ in range(60):
        advance()
    trial.tell(ancient)
    trial.find("with disorderly results", advance)
    trial.top = JUMPED_TOP
    trial.find("with disorderly results, after a jump", advance)


@_check
def a_reading_from_before_a_change_is_not_fresh(new: NewTrial) -> None:
    trial = new()
    trial.run(300)
    out = trial.ask(40)
    trial.driver.notify_change()
    for candidate in out:
        trial.driver.tell(candidate, 1000.0)
    for _ in range(30):
        require(trial.best()[1] < 100, "a reading that was asked for before a change became the best")
        trial.run(10)


@_check
def no_value_from_before_a_change_comes_back(new: NewTrial) -> None:
    for before in (5, 20, 100):
        trial = new(box(1), start=_named([0.9]))
        trial.objective = lambda values: -((round(values[0], 3) - 0.3) ** 2)
        trial.run(before)
        trial.objective = lambda values: -1 - (round(values[0], 3) - 0.7) ** 2
        trial.driver.notify_change()
        renewed = False
        for _ in range(100):
            trial.run(3)
            value = trial.best()[1]
            require(value < -0.9 or not renewed, f"best() went back to {value}, a value from before the change")
            renewed = value < -0.9
        require(renewed, "best() still has a value from before a change, 300 evaluations on")


@_check
def best_is_there_from_the_first_result_on(new: NewTrial) -> None:
    trial = new()
    require(trial.driver.session.best() is None, "best() has a point before any result")
    for evaluations in (1, 5, 200):
        trial.run(evaluations)
        trial.best()
        trial.driver.notify_change()
        trial.best()
    trial.objective = lambda values: -50 - trial.loss(values)
    trial.driver.notify_change()
    for _ in range(100):
        trial.run(10)
        trial.best()
    require(trial.best()[1] < -40, "best() still has a value from before a change, 1,000 evaluations on")


def _eventful_run(trial: Trial, after_each_call: Callable[[], None]) -> list[Candidate]:
    """Single asks, batches, failures, an observation and both kinds of change."""
    driver = trial.driver
    asked: list[Candidate] = []
    for turn, count in enumerate([1, 1, 2, 60, 60, 1, 120, 120, 1, 1, 30, 1, 1, 90, 1, 200, 1, 1]):
        batch = trial.ask(count)
        asked += batch
        after_each_call()
        if turn == 5:
            driver.observe(_named([0.5] * len(TOP)), -trial.loss([0.5] * len(TOP)))
        if turn == 7:
            driver.notify_change()
        if turn == 10:
            trial.top = JUMPED_TOP
        if turn % 6 == 2:
            driver.fail(batch[0])
        trial.tell(batch[turn % 6 == 2 :])
        after_each_call()
    return asked + trial.run(50)


@_check
def goes_on_alike_when_restored_after_every_call(new: NewTrial) -> None:
    plain, restored = new(), new()
    same = _eventful_run(plain, lambda: None) == _eventful_run(restored, restored.driver.save_and_restore)
    require(same and plain.best() == restored.best(), "saving and restoring altered the candidates or the best")


@_check
def reads_alter_nothing(new: NewTrial) -> None:
    plain, watched = new(), new()
    optimizer = watched.optimizer

    def read() -> None:
        values = [attractor.value for attractor in optimizer.attractors()]
        require(all(map(math.isfinite, values)), f"an attractor's value is not finite: {values}")
        require((optimizer.best() is None) == (not values), "best() and attractors() disagree on whether there is one")
        for label, positions in optimizer.swarms():
            sound = positions.shape[1:] == (len(TOP),) and np.isfinite(positions).all()
            require(sound, f"the positions of {label} are not finite rows, one a particle")

    same = _eventful_run(plain, lambda: None) == _eventful_run(watched, read)
    before = watched.saved()
    read()
    require(same and watched.saved() == before, "best(), attractors() or swarms() altered the state")


@_check
def state_does_not_grow_with_history(new: NewTrial) -> None:
    trial, sizes = new(), []
    for period in range(10):
        trial.top = JUMPED_TOP if period % 2 else TOP
        trial.run(600)
        sizes.append(len(trial.saved()))
    require(max(sizes[6:]) <= 1.3 * max(sizes[:6]) + 4000, f"the saved state keeps growing: {sizes} bytes")


@_check
def units_do_not_matter(new: NewTrial) -> None:
    def find(low: float, high: float, scale: float, offset: float) -> None:
        trial = new(box(len(TOP), low, high), goal="maximize" if scale < 0 else "minimize")
        trial.loss = lambda values: trial.squared_distance([(value - low) / (high - low) for value in values])
        trial.objective = lambda values: offset + scale * trial.loss(values)
        trial.find(f"parameters from {low:g} to {high:g}, values times {scale:g} plus {offset:g}")

    find(-1e9, 1e9, -1e-9, 0.0)
    find(0.0, 1e-9, 1e9, 0.0)
    find(1e6, 1e6 + 1, -1.0, 1e9)


@_check
def a_flat_surface_does_no_harm(new: NewTrial) -> None:
    trial = new()
    bowl, trial.objective = trial.objective, lambda values: 0.0
    trial.run(600)
    require(abs(trial.best()[1]) < 1e-9, f"best() claims {trial.best()[1]} on a surface that is 0 everywhere")
    trial.objective = bowl
    trial.find("a bowl that grew out of a flat surface")


@_check
def a_huge_penalty_does_not_derail_it(new: NewTrial) -> None:
    trial = new()
    trial.objective = lambda values: -1e300 if values[0] > 0.68 or values[1] < 0.3 else -trial.loss(values)
    trial.run(300)
    trial.find("beside a penalty of 1e300")


@_check
def an_infeasible_point_is_never_a_best(new: NewTrial) -> None:
    trial = new()
    trial.objective = lambda values: None
    trial.run(30)
    require(trial.driver.session.best() is None, "best() has a point though every result was infeasible")
    refused: set[tuple[Any, ...]] = set()
    trial.objective = lambda values: None if values[0] > TOP[0] + 0.02 else -trial.loss(values)

    def advance() -> None:
        refused.update(tuple(asked.values) for asked in trial.run(20) if trial.objective(asked.values) is None)
        shown = [*trial.driver.session.peaks(), trial.driver.session.best()]
        require(not any(peak and tuple(peak.values) in refused for peak in shown), "an infeasible point is a peak")

    for _ in range(15):
        advance()
    trial.find("beside an infeasible region", advance)


@_check
def searches_a_mixed_space(new: NewTrial) -> None:
    parameters: list[Parameter] = [
        FloatParameter("angle", 0.0, 360.0, wrap=True),
        FloatParameter("gain", 1e-4, 1.0, log=True),
        FloatParameter("fixed", 2.0, 2.0),
        IntParameter("fans", 1, 5),
        ChoiceParameter("fuel", ["gas", "oil", "wood"]),
    ]

    def loss(values: Sequence[Any]) -> float:
        angle, gain, _, fans, fuel = values
        turn = (1 - math.cos(math.radians(angle - 355))) / 20
        return float(turn + (math.log10(gain) / 4 + 0.4) ** 2 + (fans - 4) ** 2 / 25 + 0.05 * (fuel != "oil"))

    trial = new(parameters)
    trial.loss = loss
    trial.find("wrapping, log, fixed, integer and choice axes", near=2 * NEAR)


@_check
def takes_the_smallest_and_a_large_space(new: NewTrial) -> None:
    line = new(box(1))
    line.run(300)
    line.find("one dimension", near=NEAR / 4)
    for parameters in ([FloatParameter("x", 1.0, 1.0)], [IntParameter("x", 0, 1)], box(40)):
        trial = new(parameters)
        trial.run(150)
        trial.driver.notify_change()
        trial.run(50)
        trial.best()


@_check
def uses_the_start_and_observations(new: NewTrial) -> None:
    started = new(start=_named(TOP))
    require(tuple(started.run(1)[0].values) == TOP, "the first candidate is not the start")
    observed = new()
    observed.run(5)
    observed.driver.observe(_named(TOP), 0.0)
    for name, trial in (("start", started), ("observation", observed)):
        trial.run(30)
        require(trial.miss() <= 2 * NEAR, f"the {name} was at the top, yet best() is {trial.miss():.3g} from it")


@_check
def works_live_within_max_move(new: NewTrial) -> None:
    trial = new(box(2, max_move=0.05), mode="live", start=_named([0.3, 0.7]))
    asked = trial.run(200)
    trial.find("live with max_move", lambda: asked.extend(trial.run(20)))
    trial.top = JUMPED_TOP
    trial.find("live with max_move, after a jump", lambda: asked.extend(trial.run(20)))
    longest = np.abs(np.diff(np.array([candidate.values for candidate in asked], float), axis=0)).max()
    require(longest <= 0.05 + 1e-12, f"a move of {longest} broke max_move")
