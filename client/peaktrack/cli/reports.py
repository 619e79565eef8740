"""A session's status and events as rows for people."""

from collections.abc import Iterable

import peaktrack
from peaktrack.cli.output import Sections, cell

LATEST_SHOWN = 10
_COUNTERS = ("algorithm", "evaluations", "pending", "changes", "failures", "expired", "violations", "paused")
_EVENT_LEADS = {"state": "state ", "alarm": "ALARM ", "cleared": "cleared "}


def facts(status: peaktrack.Status) -> dict[str, object]:
    found: dict[str, object] = {"state": status.state, "alarms": len(status.alarms) or "none"}
    found |= {name: getattr(status, name) for name in _COUNTERS}
    found["noise"] = f"{status.noise:.3g}" if status.noise_known else "unknown"
    if status.context:
        found["conditions"] = status.context
    if status.baseline:
        found["baseline"] = status.baseline
    if report := status.setpoint:
        found["setpoint"] = f"{cell(report.params)} at {cell(report.time)}{_noted(report.note)}"
    return found


def alarms(status: peaktrack.Status) -> Sections:
    return {("alarm", "since", "what to check"): [(each.kind, each.since, each.message) for each in status.alarms]}


def events(found: Iterable[peaktrack.Event]) -> Sections:
    return {("time", "evaluation", "event"): [(each.time, each.evaluation, describe_event(each)) for each in found]}


def describe_event(event: peaktrack.Event) -> str:
    detail = event.message or (cell(event.params) if event.params else "")
    what = f"{_EVENT_LEADS.get(event.kind, '')}{event.name}{f' by {event.by}' if event.by else ''}"
    return f"{what}{': ' if detail else ''}{detail}{_noted(event.note)}"


def _noted(note: str) -> str:
    return f' ("{note}")' if note else ""
