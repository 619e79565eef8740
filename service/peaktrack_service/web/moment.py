"""A session at one moment, now or in the past: its counters, peaks, particles and latest results."""

import time
from collections.abc import Sequence
from itertools import islice
from typing import Any

import msgspec

from peaktrack.errors import Unavailable
from peaktrack_service.sessions.core import FoundPeak
from peaktrack_service.sessions.digest.buckets import plotted
from peaktrack_service.sessions.digest.frame import Frame, SwarmFrame, capture
from peaktrack_service.sessions.journal.events import Event
from peaktrack_service.sessions.journal.records import RETRACTED, Entry, Result
from peaktrack_service.sessions.readings import point_of
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import ChoiceParameter, Parameter, Spec, Values
from peaktrack_service.storage import surveys
from peaktrack_service.storage.durable import DurableSession
from peaktrack_service.storage.store import Store
from peaktrack_service.web.logbook import Log
from peaktrack_service.web.standing import TEXT_SHOWN
from peaktrack_service.web.viewer import REPLAY_SECONDS, Viewer, projected, with_choices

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

    That is given if `quick` asks for it, and while re-execution is still on its way. Of a `pruned` moment it is all.
    """
    journal = viewer.journal
    seq = journal.last_at_most("evaluations", evaluation)
    stretch, is_pruned = surveys.last_stretch(journal, seq), seq < journal.pruned
    if not (is_pruned or (quick and stretch and stretch.summary)):
        with viewer.lock:
            if reached := viewer.replayer.just_after(evaluation, REPLAY_SECONDS):
                frame = capture(reached[0], _FRAME_NUMBERS)
        if reached:
            return _described(viewer, frame, seq, columns, True, reached[1])
    if stretch and stretch.summary:
        return _described(viewer, stretch.summary.frame(), stretch.seq, columns, False) | {"pruned": is_pruned}
    return {"exact": False, "frame": None, "pruned": is_pruned}


def _described(
    viewer: Viewer, frame: Frame, seq: int, columns: Sequence[int], exact: bool, begun: Entry | None = None
) -> dict[str, Any]:
    """`begun` is the part of the next row that the frame has too."""
    entries = [*surveys.latest_entries(viewer.journal, seq, _RECENT_RESULTS), *([begun] if begun else [])]
    recent = [(entry.time, result) for entry in entries for result in entry.results][-_RECENT_RESULTS:]
    log, retracted = viewer.logbook.until(seq), viewer.journal.retracted_ids()
    points = [point_of(viewer.spec, result) for _, result in recent]
    parameters = _parameters(viewer, log.spec_at(seq), [*points, *(peak.values for peak in frame.peaks)])
    space = Space(parameters)

    def peak(found: FoundPeak) -> dict[str, Any]:
        return {"value": found.value, "point": projected(space, viewer.spec.padded(found.values), columns)}

    results = [
        _result(result, at, log, result.id in retracted) | {"point": projected(space, point, columns)}
        for (at, result), point in zip(recent, points, strict=True)
    ]
    then = Space(log.spec_at(seq).parameters)
    details = {
        "time": recent[-1][1].outcome.taken or frame.time if recent else frame.time,
        "parameters": {column: parameters[column] for column in columns},
        "best": frame.best and peak(frame.best),
        "peaks": [peak(each) for each in frame.peaks],
        "swarms": [_swarm(viewer, then, space, swarm, columns) for swarm in frame.swarms],
        "results": results,
        "standing": log.standing if viewer.live else None,
        "events": [_event(viewer, event) for event in log.latest_events(_EVENTS_SHOWN)],
    }
    return {"exact": exact, "frame": msgspec.structs.asdict(frame) | details}


def _parameters(viewer: Viewer, then: Spec, points: list[Values]) -> list[Parameter]:
    """Those of that moment, and any added since. A choice that was dropped before counts if a point has it."""
    parameters = [*then.parameters, *viewer.spec.parameters[len(then.parameters) :]]
    padded = [viewer.spec.padded(point) for point in points]
    return [
        with_choices(each, (point[index] for point in padded)) if isinstance(each, ChoiceParameter) else each
        for index, each in enumerate(parameters)
    ]


def _swarm(viewer: Viewer, then: Space, space: Space, swarm: SwarmFrame, columns: Sequence[int]) -> dict[str, Any]:
    """Its particles are in the cube of the space as it was `then`."""
    positions, places = swarm.positions(swarm.dims or len(then.free) or 1), {}
    for column in columns:
        if column < len(then.axes):
            units = positions[:, then.free.index(column)].tolist() if column in then.free else [0.0] * len(positions)
            values = [then.axes[column].decode(unit) for unit in units]
        else:
            values = [viewer.spec.added[space.names[column]]] * len(positions)
        places[column] = [plotted(space.axes[column], value) for value in values]
    return {"label": swarm.label, "size": swarm.size, "diversity": swarm.diversity, "places": places}


def _event(viewer: Viewer, event: Event) -> dict[str, Any]:
    named = event.values and list(viewer.spec.named(event.values).items())[:_VALUES_SHOWN]
    return event._asdict() | {"values": named}


def _result(result: Result, at: float, log: Log, retracted: bool) -> dict[str, Any]:
    outcome = result.outcome
    marks = {
        "infeasible": outcome.infeasible,
        "stale": result.stale,
        "late": result.late,
        "imported": outcome.imported,
        "retracted": retracted,
        f"not believed: {result.ignored}": result.ignored not in ("", RETRACTED),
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
        "measured": {
            kind: dict(islice((getattr(outcome, kind) or {}).items(), _VALUES_SHOWN)) for kind in ("context", "extras")
        },
    }
