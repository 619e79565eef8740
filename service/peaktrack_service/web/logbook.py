"""All the events of a session that is being looked at: for its log, and to mark in its charts."""

import threading
from bisect import bisect_left, bisect_right
from itertools import count, islice
from typing import Any, NamedTuple

from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.events import Event, events_in
from peaktrack_service.sessions.journal.records import Result
from peaktrack_service.sessions.spec import Constraint, Spec
from peaktrack_service.storage import surveys
from peaktrack_service.storage.appender import Row
from peaktrack_service.storage.journal import Journal
from peaktrack_service.web import wording
from peaktrack_service.web.standing import TEXT_SHOWN, Standing, eventful_rows

_AMENDMENTS = 5
_MOST_MARKED = 500


class Line(NamedTuple):
    """A journal row that holds events, and how the session stood after it."""

    seq: int
    evaluation: int
    time: float
    standing: Standing
    events: list[Event]
    spec: Spec
    # The result that it retracts, unless that has been pruned.
    retracted: Result | None = None
    # The seconds without a reading that it ends.
    silence: float = 0.0


class Log(NamedTuple):
    """The lines up to some moment. The first stands for the session's creation."""

    lines: list[Line]

    @property
    def standing(self) -> Standing:
        return self.lines[-1].standing

    def latest_events(self, most: int) -> list[Event]:
        """Newest first. Of the amendments only the last few count, or a laboratory's would crowd out all else."""
        amendments = count()
        events = (event for line in reversed(self.lines) for event in reversed(line.events))
        return list(
            islice((each for each in events if not _is_amendment(each) or next(amendments) < _AMENDMENTS), most)
        )

    def spec_at(self, seq: int) -> Spec:
        return self.lines[bisect_right(self.lines, seq, key=lambda line: line.seq) - 1].spec

    def limits_of(self, result: Result) -> list[Constraint]:
        """Those by which the result was judged."""
        # A failure is no evaluation, so it has the count of the one before.
        return self.lines[self.index_before(result.evaluation + (result.outcome.failure is not None))].standing.limits

    def index_before(self, evaluation: int) -> int:
        return max(bisect_left(self.lines, evaluation, key=lambda line: line.evaluation) - 1, 0)


class Logbook:
    def __init__(self, journal: Journal, first_spec: Spec) -> None:
        self._journal = journal
        self._lock = threading.Lock()
        self._lines = [Line(0, 0, 0.0, Standing(first_spec.constraints), [], first_spec)]
        self._seq = 0

    def until(self, seq: int) -> Log:
        with self._lock:
            lines = self._lines
            for row in eventful_rows(self._journal, max(self._seq, lines[-1].seq), seq):
                lines.append(self._line_of(row, lines[-1]))
            self._seq = max(self._seq, seq)
            return Log(lines[: bisect_right(lines, seq, key=lambda line: line.seq)])

    def _line_of(self, row: Row, before: Line) -> Line:
        entry = row.entry
        spec = entry.revision.applied_to(before.spec) if entry.revision else before.spec
        events = [each._replace(note=each.note[:TEXT_SHOWN]) for each in events_in(entry, row.evaluations)]
        if entry.revision and (worded := wording.of_update(before.spec, spec)[:TEXT_SHOWN]):
            events = [each._replace(message=worded) if each.name == actions.Update.name else each for each in events]
        retracted = surveys.retracted_results(self._journal, [entry.retracted]) if entry.retracted else {}
        standing = before.standing.after(entry)
        return Line(
            row.seq, row.evaluations, entry.time, standing, events, spec, retracted.get(entry.retracted), entry.silence
        )

    def marks(self, first: int, last: int, step: int) -> dict[str, Any]:
        """What is marked from evaluation `first` to `last`, with few marks for each `step` evaluations."""
        log = self.until(self._journal.last_at_most("evaluations", last))
        lines = log.lines[log.index_before(first) :]
        acted = {
            (event.evaluation // step, event.name): event
            for line in lines
            for event in line.events
            if event.kind == "action" and event.evaluation >= first and not _is_amendment(event)
        }
        limits = [
            {"from": _place(line), "limits": line.standing.limits}
            for line, before in zip(lines, [None, *lines], strict=False)
            if before is None or line.standing.limits != before.standing.limits
        ]
        return {
            "actions": [_place(event) | {"name": event.name, "note": event.note} for event in acted.values()],
            "alarms": _alarm_spans(lines, step),
            "limits": limits,
            "gaps": [
                {"to": _place(line), "seconds": line.silence}
                for line in lines
                if line.silence and line.evaluation > first
            ][-_MOST_MARKED:],
            "retracted": self._retracted(first, last),
        }

    def _retracted(self, first: int, last: int) -> list[dict[str, Any]]:
        """The results that were still believed at some time in the range, each `until` an evaluation."""
        found = [
            {"evaluation": result.evaluation, "value": result.outcome.value, "until": line.evaluation}
            for line in self.until(self._journal.head()).lines
            if (result := line.retracted) and result.evaluation <= last and line.evaluation >= first
        ]
        return found[-_MOST_MARKED:]


def _is_amendment(event: Event) -> bool:
    return (event.kind, event.name) == ("action", actions.Amend.name)


def _alarm_spans(lines: list[Line], step: int) -> list[dict[str, Any]]:
    """The stretches in which any alarm stood, joined where less than a `step` is between. One that lasts has no end."""
    spans: list[dict[str, Any]] = []
    for line in lines:
        kinds = {alarm.kind for alarm in line.standing.alarms}
        end = spans[-1]["to"] if spans else None
        if not kinds:
            if spans and end is None:
                spans[-1]["to"] = _place(line)
        elif spans and (end is None or line.evaluation - end["evaluation"] < step):
            spans[-1] |= {"to": None, "kinds": sorted(kinds.union(spans[-1]["kinds"]))}
        else:
            spans.append({"from": _place(line), "to": None, "kinds": sorted(kinds)})
    return spans


def _place(of: Line | Event) -> dict[str, Any]:
    return {"evaluation": of.evaluation, "time": of.time}
