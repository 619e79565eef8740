"""A session's own readings as arrays, a row for each interval."""

import math
from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from peaktrack_service.optimizers.base import LARGEST_VALUE, Toss
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions import readings
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import Entry, Result, TossRecord
from peaktrack_service.sessions.live.guard import GUARD
from peaktrack_service.sessions.live.trial import BASELINE, SETTLE
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Spec, Values

Mask = NDArray[np.bool_]


class Stretch(NamedTuple):
    """Consecutive entries. It is `sampled` if it stands for the range, and is not read only for what it teaches."""

    entries: Iterable[Entry]
    sampled: bool = True


class Record(NamedTuple):
    points: Vector
    contexts: Vector
    # Higher is better. NaN where there is none to believe.
    values: Vector
    # Whether the row before is the interval before.
    follows: Mask
    # Whether the plant is known to have changed just before it, or may have, unread.
    jumped: Mask
    # Whether the gain is asked for it.
    counted: Mask
    # Whether the trial took it at its baseline, after the plant had settled.
    baseline: Mask
    # Its evaluation's number, and whether its stretch stands for the range.
    evaluation: NDArray[np.int64]
    sampled: Mask
    # Whether the guard or the trial took the plant there, at a random time.
    compared: Mask
    # By the row at which it began, each coin toss, with its points in the cube.
    tosses: dict[int, Toss]
    # What each is compared with, and whether the site has given that.
    baselines: Vector
    has_baselines: bool = False
    # For each condition, whether it is text.
    is_text: tuple[bool, ...] = ()


def record_of(
    spec: Spec, space: Space, stretches: Iterable[Stretch], evaluations: range, retracted: Container[int]
) -> Record:
    """`space` holds all that the session was ever allowed."""
    rows: list[tuple[object, ...]] = []
    start = spec.start and space.nearest(spec.padded([spec.start[name] for name in space.names]))
    baselines: list[Values | None] = []
    tosses, sign = {}, 1.0 if spec.goal == "maximize" else -1.0
    for stretch in stretches:
        for result, toss, follows, jumped in _intervals(stretch.entries):
            if result.evaluation >= evaluations.stop:
                break
            outcome, values = result.outcome, readings.point_of(spec, result)
            inside = space.nearest(values)
            believed = inside == values and not result.ignored and result.id not in retracted
            # A value beyond what the model can hold is a penalty, and no measurement.
            usable = believed and outcome.value is not None and abs(outcome.value) < LARGEST_VALUE
            value = sign * (outcome.value or 0.0) if usable else math.nan
            # A reading whose value came as an amendment has the count from before that.
            counted = stretch.sampled and max(result.evaluation, 1) in evaluations and not math.isnan(value)
            baseline = counted and result.purpose == BASELINE
            context = readings.context_of(spec, outcome.context)
            if toss:
                heads, tails = (space.encode(space.nearest(spec.padded(side))) for side in (toss.heads, toss.tails))
                tosses[len(rows)] = Toss(heads, tails, toss.fell_heads, toss.length)
            baselines.append(result.baseline and spec.padded(result.baseline))
            marks = (counted, baseline, result.evaluation, stretch.sampled, result.purpose in (GUARD, SETTLE, BASELINE))
            rows.append((space.encode(inside), context, value, follows, jumped, *marks))
    kinds = (float, float, float, bool, bool, bool, bool, np.int64, bool, bool)
    columns: list[Any] = [np.array([row[field] for row in rows], kind) for field, kind in enumerate(kinds)]
    # A reading that came late has none of its own, and the last one holds. Before the first, that is `start`.
    last = start or next(filter(None, baselines), None)
    path = [space.encode(space.nearest(last := each or last)) for each in baselines] if last else []
    is_text = tuple(name in spec.text_context for name in spec.context)
    return Record(*columns, tosses, np.array(path), any(baselines), is_text)  # type: ignore[call-arg]


def _intervals(entries: Iterable[Entry]) -> Iterator[tuple[Result, TossRecord | None, bool, bool]]:
    """Each result of the session's own, its toss, whether it follows the one before, and whether a jump did."""
    follows, jumped = False, True
    tosses: dict[int, TossRecord] = {}
    for entry in entries:
        follows = follows and not entry.expired
        showed_change = {change.evidence.candidate_id for change in entry.changes if change.evidence}
        for result in entry.results:
            if not result.outcome.imported:
                toss = None if result.late else tosses.pop(result.id, None)
                yield result, toss, follows and not result.late, jumped or result.id in showed_change
                follows, jumped = not result.late, False
        follows = follows and not (entry.action and entry.action.breaks_record)
        jumped = jumped or isinstance(entry.action, actions.Notify)
        tosses |= {candidate.id: candidate.toss for candidate in entry.asked if candidate.toss}
