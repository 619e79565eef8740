"""A new session from a past moment of another."""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain

import msgspec

from peaktrack.errors import FailedPrecondition
from peaktrack_service.archive.beginning import parts_of
from peaktrack_service.archive.draft import Draft
from peaktrack_service.archive.moment import Moment
from peaktrack_service.archive.replay import Breaks, Pulse, with_breaks
from peaktrack_service.sessions import outcomes
from peaktrack_service.sessions.calls import Call, execute
from peaktrack_service.sessions.journal.kept import KeptRecords
from peaktrack_service.sessions.journal.records import Entry, Outcome, Result
from peaktrack_service.sessions.readings import point_of
from peaktrack_service.sessions.recovery import past
from peaktrack_service.sessions.resolve import present_name, resolve
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Spec, Value
from peaktrack_service.storage import checkpoints
from peaktrack_service.storage.directory import Listing
from peaktrack_service.storage.journal import Journal, JournalPast

_RECENT_READINGS = 1000
# A model takes some milliseconds to observe each.
_MODELLED_READINGS = 4000
# How many evaluations are searched for the latest reading at each peak.
_LOOK_BACK = 100_000
_key = msgspec.msgpack.encode


class Fork:
    """`spec` is that of the new session, and `fill` writes its journal."""

    def __init__(
        self, source: Journal, listing: Listing, at: Moment, algorithm: str, options: dict[str, Value], pulse: Pulse
    ) -> None:
        spec, seq = listing.first_spec, at.last_row(source)
        self._source, self._pruned, self._pulse = source, listing.pruned, pulse
        # The fork has the rows up to `_seq` whole, and then the part of the last that is before the moment.
        self._last = at.trimmed(source.row(seq).entry) if seq > source.pruned else None
        self._seq = seq - bool(self._last)
        self._then = then = checkpoints.rebuild(source, spec, self._seq, Breaks(pulse)).session
        if self._last:
            then.replay(self._last)
        # A new algorithm knows no baseline until an ask gives one, so the last one stands in.
        start = then.core.baseline and then.space.named(then.core.baseline)
        present = msgspec.structs.replace(then.spec, start=start or None, added={})
        changed = _changed(present, algorithm, options)
        self._is_copy = changed is present
        self.spec = spec if self._is_copy else changed

    def fill(self, draft: Draft) -> None:
        last, pruned = [self._last] if self._last else [], self._pruned
        if not (last or self._seq):
            return
        if self._is_copy:
            if pruned:
                draft.begin(pruned, parts_of(self._source, pruned))
            for row in with_breaks(
                self._source.rows(pruned.calls if pruned else 0, self._seq, whole=True), self._pulse
            ):
                draft.copy(row)
            draft.copy_checkpoints(self._source)
            if self._last:
                draft.add(self._last, self._then)
                draft.checkpoint(self._then)
        else:
            session = Session(self.spec)
            told = self._record(last) if session.tracker.optimizer_detects else self._peak_readings(last)
            for call in chain(told, _operators_state(self._then)):
                entry, _ = execute(session, call, time.time(), KeptRecords())
                if entry:
                    draft.add(entry, session)
        # The copy of a session that was deleted meanwhile may lack a part.
        self._source.head()

    def _record(self, last: list[Entry]) -> Iterator[Call]:
        """For an algorithm that models the plant: all the latest readings, in step with time."""
        spec, space = self._then.spec, self._then.space
        entries = past.latest(spec, chain(last, JournalPast(self._source, self._seq).backwards()))
        recalled = past.recall(spec, space, entries, across_changes=True)[-_MODELLED_READINGS:]
        imported, observations = past.recall_excerpt(spec, space, self._then.ledger.imported), []
        for outcome, values, (reading, _, follows), _ in imported + recalled:
            if math.isnan(reading.value) and all(map(math.isnan, reading.margins)):
                outcome = Outcome(failure=outcome.failure or "not believed before the fork", context=outcome.context)
            observations.append((space.named(values), _handed_over(spec, outcome, after_break=not follows)))
        yield Call(observe=observations, action="import", note="the readings before the fork")

    def _peak_readings(self, last: list[Entry]) -> Iterator[Call]:
        """For any other: what was known, as real readings at the points where they were taken."""
        then, seq = self._then, self._seq
        after = self._source.last_at_most("evaluations", then.ledger.evaluations - _LOOK_BACK)
        rows = self._source.amended(self._source.remembered_rows(after, seq), known_until=seq)
        entries = with_breaks(chain((row.entry for row in rows), last), self._pulse)
        older, fresh = (
            [
                (then.space.named(point_of(then.spec, result)), _handed_over(then.spec, result.outcome))
                for result in results
            ]
            for results in _readings(
                then, entries, {*self._source.retractions(seq), *(each.retracted for each in last)}
            )
        )
        if older:
            yield Call(observe=older)
            yield Call(action="notify", note="the readings before this are older than the last change before the fork")
        yield Call(observe=fresh)


def _changed(spec: Spec, algorithm: str, options: dict[str, Value]) -> Spec:
    """The spec with another algorithm or other options, or `spec` itself if they are the same."""
    if not options and algorithm in ("", spec.resolved_algorithm):
        return spec
    other = resolve(msgspec.structs.replace(spec, algorithm=algorithm or spec.resolved_algorithm, options={}))
    if present_name(other.resolved_algorithm) != present_name(spec.resolved_algorithm):
        return resolve(msgspec.structs.replace(other, options=options))
    if all(name in spec.resolved_options and spec.resolved_options[name] == options[name] for name in options):
        return spec
    kept = {
        name: value for name, value in spec.resolved_options.items() if other.resolved_options.get(name, value) != value
    }
    return resolve(msgspec.structs.replace(other, options=kept | options))


def _handed_over(spec: Spec, outcome: Outcome, after_break: bool = False) -> Outcome:
    context = outcomes.completed(spec, outcome.context) or None
    return msgspec.structs.replace(outcome, context=context, applied=None, imported=True, after_break=after_break)


def _operators_state(then: Session) -> Iterator[Call]:
    position, controls = then.policy.position, then.policy.controls
    if then.live and position:
        if not then.space.holds(position):
            raise FailedPrecondition(
                "the plant is outside the session's updated bounds at that moment, so no other algorithm can "
                "start from there: fork once it has come inside"
            )
        yield Call(action="setpoint", setpoint=then.space.named(position), note="where the plant was at the fork")
    if controls.paused:
        yield Call(action="manual" if controls.manual else "pause", note="paused at the fork")
    if controls.off:
        yield Call(action="off", note="off at the fork")


def _readings(then: Session, entries: Iterable[Entry], retracted: set[int]) -> tuple[list[Result], list[Result]]:
    """The readings to hand over, in order: those from before the last change, and those since."""
    peaks = {_key(peak.values) for peak in then.peaks()[:_RECENT_READINGS]}
    at_peaks: dict[bytes, Result] = {}
    recent: deque[Result] = deque(maxlen=_RECENT_READINGS)
    first_fresh = 0
    for entry in entries:
        for result in entry.results:
            values = point_of(then.spec, result)
            doubtful = result.outcome.failure is not None or result.stale or result.ignored or result.id in retracted
            if not doubtful and (then.ledger.revision is None or then.space.holds(values)):
                recent.append(result)
                if (key := _key(values)) in peaks:
                    at_peaks[key] = result
        for change in entry.changes:
            # The reading that showed a change is of the new system.
            first_fresh = change.evaluation + (change.evidence is None)
    chosen = {result.evaluation: result for result in at_peaks.values()}
    chosen |= {result.evaluation: result for result in recent if result.evaluation >= first_fresh}
    # An algorithm's peaks may be estimates that were never measured, and a change may have only just come.
    ordered = [chosen[evaluation] for evaluation in sorted(chosen)] or list(recent)
    split = sum(result.evaluation < first_fresh for result in ordered)
    return ordered[:split], ordered[split:]
