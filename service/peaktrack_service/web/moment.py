"""A session at one moment, now or in the past: its counters, peaks, particles and latest results."""

import time
from collections.abc import Sequence
from typing import Any

import msgspec

from peaktrack.errors import Unavailable
from peaktrack_service.sessions.core import FoundPeak
from peaktrack_service.sessions.digest.buckets import plotted
from peaktrack_service.sessions.digest.frame import Frame, SwarmFrame, capture
from peaktrack_service.sessions.journal.events import Event
from peaktrack_service.sessions.journal.records import Result
from peaktrack_service.sessions.readings import point_of
from peaktrack_service.storage import surveys
from peaktrack_service.storage.durable import DurableSession
from peaktrack_service.storage.store import Store
from peaktrack_service.web.logbook import Log
from peaktrack_service.web.standing import TEXT_SHOWN
from peaktrack_service.web.viewer import REPLAY_SECONDS, Viewer

_FRAME_NUMBERS = 200_000
_RECENT_RESULTS = 100
_EVENTS_SHOWN = 50
_VALUES_SHOWN = 6


def present(store: Store, viewer: Viewer, name: str, columns: Sequence[int]) -> dict[str, Any]:
    def read(session: DurableSession) -> Frame:
        if session.journal.session_id != viewer.journal.session_id:
            raise Unavailable("the session was replaced just now: ask again")
        return session.read(lambda current: capture(current, _FRAME_NUMBERS, time.time()))

    frame = store.using(name, read)
    return _described(viewer, frame, viewer.journal.last_at_most("evaluations", frame.evaluations), columns, True)


def past(viewer: Viewer, evaluation: int, columns: Sequence[int], quick: bool) -> dict[str, Any]:
    """The state at `evaluation`, or a stored frame from shortly before, which is marked as not `exact`.

    That is given if `quick` asks for it, and while re-execution is still on its way.
    """
    journal = viewer.journal
    seq = journal.last_at_most("evaluations", evaluation)
    stretch = surveys.last_stretch(journal, seq)
    if not (quick and stretch and stretch.summary):
        with viewer.lock:
            frames = [capture(it, _FRAME_NUMBERS) for _, it in viewer.replayer.visit([evaluation], REPLAY_SECONDS)]
        if frames:
            return _described(viewer, frames[0], seq, columns, True)
    if stretch and stretch.summary:
        return _described(viewer, stretch.summary.frame(), stretch.seq, columns, False)
    return {"exact": False, "frame": None}


def _described(viewer: Viewer, frame: Frame, seq: int, columns: Sequence[int], exact: bool) -> dict[str, Any]:
    def peak(found: FoundPeak) -> dict[str, Any]:
        return {"value": found.value, "point": viewer.project(found.values, columns)}

    entries = surveys.latest_entries(viewer.journal, seq, _RECENT_RESULTS)
    recent = [(entry.time, result) for entry in entries for result in entry.results][-_RECENT_RESULTS:]
    log = viewer.logbook.until(seq)
    retracted = {line.retracted for line in log.lines}
    details = {
        "best": frame.best and peak(frame.best),
        "peaks": [peak(each) for each in frame.peaks],
        "swarms": [_swarm(viewer, swarm, columns) for swarm in frame.swarms],
        "results": [_result(viewer, result, at, columns, log, result.id in retracted) for at, result in recent],
        "standing": log.standing if viewer.live else None,
        "events": [_event(viewer, event) for event in log.latest_events(_EVENTS_SHOWN)],
    }
    return {"exact": exact, "frame": msgspec.structs.asdict(frame) | details}


def _swarm(viewer: Viewer, swarm: SwarmFrame, columns: Sequence[int]) -> dict[str, Any]:
    space = viewer.space
    # A frame from before an update has fewer axes, or others.
    dims = swarm.dims or sum(index < len(viewer.first_spec.parameters) for index in space.free)
    positions = swarm.positions(dims)
    places = {}
    for column in columns:
        axis = space.axes[column]
        units = (
            positions[:, space.free.index(column)].tolist() if column in space.free[:dims] else [0.0] * len(positions)
        )
        places[column] = [plotted(axis, axis.decode(unit)) for unit in units]
    return {"label": swarm.label, "size": swarm.size, "diversity": swarm.diversity, "places": places}


def _event(viewer: Viewer, event: Event) -> dict[str, Any]:
    named = event.values and list(viewer.spec.named(event.values).items())[:_VALUES_SHOWN]
    return event._asdict() | {"values": named}


def _result(
    viewer: Viewer, result: Result, at: float, columns: Sequence[int], log: Log, retracted: bool
) -> dict[str, Any]:
    outcome = result.outcome
    marks = {
        "infeasible": outcome.infeasible,
        "stale": result.stale,
        "late": result.late,
        "imported": outcome.imported,
        "retracted": retracted,
        f"not believed: {result.ignored}": result.ignored,
    }
    measured = outcome.constraints or {}
    limits = log.limits_of(result) if result.violated else []
    return {
        "id": result.id,
        "evaluation": result.evaluation,
        "time": outcome.taken or at,
        "purpose": result.purpose,
        "value": outcome.value,
        "failure": outcome.failure and outcome.failure[:TEXT_SHOWN],
        "marks": [mark for mark, holds in marks.items() if holds],
        "broken": [
            {"limit": limit, "reading": measured[limit.name]}
            for limit in limits
            if limit.name in measured and limit.margin(measured[limit.name]) < 0
        ],
        "point": viewer.project(point_of(viewer.spec, result), columns),
    }
