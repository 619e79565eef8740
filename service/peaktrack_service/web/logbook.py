"""All the events of a session that is being looked at: for its log, and to mark in its charts."""

import threading
from bisect import bisect_left, bisect_right
from itertools import islice
from typing import Any, NamedTuple

from peaktrack_service.sessions.journal.events import Event, events_in
from peaktrack_service.sessions.journal.records import Result
from peaktrack_service.sessions.spec import Constraint, Spec
from peaktrack_service.storage.journal import Journal
from peaktrack_service.web.standing import TEXT_SHOWN, Standing, eventful_rows


class Line(NamedTuple):
    """A journal row that holds events, and how the session stood after it."""

    seq: int
    evaluation: int
    time: float
    standing: Standing
    events: list[Event]
    retracted: int = 0


class Log(NamedTuple):
    """The lines up to some moment. The first stands for the session's creation."""

    lines: list[Line]

    @property
    def standing(self) -> Standing:
        return self.lines[-1].standing

    def latest_events(self, most: int) -> list[Event]:
        """Newest first."""
        return list(islice((event for line in reversed(self.lines) for event in reversed(line.events)), most))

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
        self._lines = [Line(0, 0, 0.0, Standing(first_spec.constraints), [])]
        self._seq = 0

    def until(self, seq: int) -> Log:
        with self._lock:
            lines = self._lines
            for row in eventful_rows(self._journal, max(self._seq, lines[-1].seq), seq):
                entry = row.entry
                events = [each._replace(note=each.note[:TEXT_SHOWN]) for each in events_in(entry, row.evaluations)]
                standing = lines[-1].standing.after(entry)
                lines.append(Line(row.seq, row.evaluations, entry.time, standing, events, entry.retracted))
            self._seq = max(self._seq, seq)
            return Log(lines[: bisect_right(lines, seq, key=lambda line: line.seq)])

    def marks(self, first: int, last: int, step: int) -> dict[str, Any]:
        """The actions, alarms and limits from evaluation `first` to `last`, with few for each `step` evaluations."""
        log = self.until(self._journal.last_at_most("evaluations", last))
        lines = log.lines[log.index_before(first) :]
        actions = {
            (event.evaluation // step, event.name): event
            for line in lines
            for event in line.events
            if event.kind == "action" and event.evaluation >= first
        }
        limits = [
            {"from": _place(line), "limits": line.standing.limits}
            for line, before in zip(lines, [None, *lines], strict=False)
            if before is None or line.standing.limits != before.standing.limits
        ]
        return {
            "actions": [_place(event) | {"name": event.name, "note": event.note} for event in actions.values()],
            "alarms": _alarm_spans(lines, step),
            "limits": limits,
        }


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
