"""A session's latest readings, from which an optimizer can be made anew. Snapshots do not hold them."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from peaktrack_service.optimizers.base import PastReading, Reading
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions import readings
from peaktrack_service.sessions.journal.records import Entry, Outcome, Result
from peaktrack_service.sessions.resolve import algorithm_of
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Spec, Values

# A plant's conditions come back, so it keeps eight weeks of readings at five minutes. A search needs only the latest.
_READINGS = {"live": 16_000, "search": 4000}
# A wide space keeps fewer readings, so that they hold no more than this many values.
_VALUES = 200_000


class Past(Protocol):
    """Where a session finds its own entries: in memory, or in the journal."""

    def note(self, entry: Entry) -> None:
        """The session has executed `entry`."""

    def backwards(self) -> Iterator[Entry]:
        """The entries so far, newest first, for at least a `window` of readings. Any of no weight may be left out."""


class Recalled(NamedTuple):
    """A past reading, with its record and the values of its point."""

    outcome: Outcome
    values: Values
    past: PastReading
    baseline: Vector | None = None


class RecentEntries:
    """A `Past` in memory."""

    def __init__(self, spec: Spec) -> None:
        self._entries: deque[Entry] = deque()
        self._room = window(spec)
        self._excerpted = keeps_excerpt(spec)
        # A refit counts its window from an earlier entry, so nothing is dropped while one is owed.
        self._is_owed = False

    def note(self, entry: Entry) -> None:
        self._is_owed = bool(entry.defers_refit or entry.fault or (self._is_owed and not entry.refit))
        if weight := weight_of(entry, self._excerpted):
            self._entries.append(entry)
            self._room -= weight
        while self._entries and (entry.refit or not self._is_owed):
            if self._room + (oldest := weight_of(self._entries[0], self._excerpted)) > 0:
                break
            self._entries.popleft()
            self._room += oldest

    def backwards(self) -> Iterator[Entry]:
        return reversed(self._entries.copy())


def window(spec: Spec) -> int:
    return min(_READINGS[spec.mode], _VALUES // len(spec.parameters))


def keeps_excerpt(spec: Spec) -> bool:
    """A model of the plant gets imported readings as the excerpt in `Ledger.imported`, and not one by one."""
    return spec.mode == "live" and algorithm_of(spec).detects_changes


def latest(spec: Spec, backwards: Iterable[Entry], count: int = 0) -> list[Entry]:
    """The entries of the last `count` readings, or else of a `window` of them, oldest first."""
    entries, room, excerpted = [], count or window(spec), keeps_excerpt(spec)
    for entry in backwards:
        if weight := weight_of(entry, excerpted):
            entries.append(entry)
            if (room := room - weight) <= 0:
                break
    return entries[::-1]


def recall(spec: Spec, space: Space, entries: list[Entry], across_changes: bool) -> list[Recalled]:
    """The readings in `entries`, judged by the present limits.

    Only those since the last change and within the rules, unless they are for a model, which learns `across_changes`.
    That counts intervals, so it gets one for each candidate that expired, with the late result if there is one.
    """
    retracted = {entry.retracted for entry in entries}
    first = 0 if across_changes else first_fresh(entries)
    recalled: list[Recalled] = []
    follows, excerpted = False, keeps_excerpt(spec)
    late = {result.id: result for entry in entries for result in entry.results if result.late and across_changes}
    amendments = amendments_in(entries)
    for entry in entries:
        answered = [late[key] for key in entry.expired if key in late]
        if len(answered) < len(entry.expired):
            # A candidate that nobody answered leaves a hole of unknown length.
            follows = False
            if across_changes:
                recalled.append(_expired(spec, space, recalled[-1] if recalled else None))
        for result in (*answered, *(result for result in _own(entry, excerpted) if result.id not in late)):
            if across_changes or (result.evaluation >= first and not result.stale):
                result = result.with_amendments(amendments.get(result.id, ()))
                outcome = result.outcome
                unbroken = follows and not outcome.after_break and outcome.imported == recalled[-1].outcome.imported
                stands = result.id not in retracted and (across_changes or not space.strays(spec.padded(result.values)))
                recalled.append(_recalled(spec, space, result, stands, unbroken))
                follows = True
        follows = follows and not (entry.action and entry.action.breaks_record)
    # What was read in happened before what the session saw for itself.
    return sorted(recalled[-window(spec) :], key=lambda each: not each.outcome.imported)


def amendments_in(entries: Iterable[Entry]) -> dict[int, list[Entry]]:
    """The entries that hold one, by the id of its result."""
    found: dict[int, list[Entry]] = {}
    for entry in entries:
        if entry.amendment:
            found.setdefault(entry.amendment.result_id, []).append(entry)
    return found


def recall_excerpt(spec: Spec, space: Space, runs: list[list[Result]]) -> list[Recalled]:
    """The imported readings that were kept, judged by the present limits."""
    recalled, previous = [], None
    for result in (result for run in runs for result in run):
        follows = result.id - 1 == previous and not result.outcome.after_break
        recalled.append(_recalled(spec, space, result, True, follows))
        previous = result.id
    return recalled


def first_fresh(entries: list[Entry]) -> int:
    """The first evaluation that is of the system as it is now. A change that a retracted reading feigned is none."""
    retracted = {entry.retracted for entry in entries}
    slips = [result for entry in entries for result in entry.results if result.id in retracted]
    first = 0
    for change in (change for entry in entries for change in entry.changes):
        found = change.evidence
        if found is None:
            first = change.evaluation + 1
        elif not any(slip.id == found.candidate_id or slip.outcome.value == found.before for slip in slips):
            # The reading that showed a change is of the new system.
            first = change.evaluation
    return first


def _recalled(spec: Spec, space: Space, result: Result, stands: bool, follows: bool) -> Recalled:
    outcome, values = result.outcome, readings.point_of(spec, result)
    inside = space.nearest(values)
    point = space.encode(inside)
    margins = readings.margins_of(spec, outcome)
    is_model = keeps_excerpt(spec)
    told = outcome.failure is None or any(margin < 0 or (is_model and margin >= 0) for margin in margins)
    if stands and inside == values and told and not result.ignored:
        reading = readings.reading_of(spec, point, outcome, margins, is_model)
    else:
        reading = Reading(point, math.nan, math.nan, (math.nan,) * len(spec.constraints))
    baseline = space.encode(space.nearest(spec.padded(result.baseline))) if result.baseline else None
    context = readings.context_of(spec, outcome.context)
    return Recalled(outcome, inside, PastReading(reading, context, follows), baseline)


def recall_late(spec: Spec, space: Space, entries: list[Entry]) -> dict[int, Recalled]:
    """By id, the late results in `entries` whose intervals came before those."""
    expired = {key for entry in entries for key in entry.expired}
    late = (result for entry in entries for result in entry.results if result.late and result.id not in expired)
    return {result.id: _recalled(spec, space, result, True, True) for result in late}


def _expired(spec: Spec, space: Space, last: Recalled | None) -> Recalled:
    """The candidate itself may not be in the entries, so it is taken to be like the `last` one."""
    values = last.values if last else space.decode(np.full(len(space.free), 0.5))
    context = last.outcome.context if last else dict.fromkeys(spec.context) or None
    outcome = Outcome(failure="the candidate expired", context=context)
    return _recalled(spec, space, Result(0, values, "", outcome), stands=False, follows=False)


def _own(entry: Entry, excerpted: bool) -> Sequence[Result]:
    return [result for result in entry.results if not result.outcome.imported] if excerpted else entry.results


def weight_of(entry: Entry, excerpted: bool) -> int:
    """As how many readings it counts."""
    return len(_own(entry, excerpted)) or bool(entry.action_name or entry.expired or entry.fault)
