"""An amendment adds a late measurement, such as a laboratory's, to the reading that its sample belongs to."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime
from itertools import islice
from typing import NamedTuple

from peaktrack.errors import AlreadyExists, FailedPrecondition, InvalidArgument, NotFound, shown
from peaktrack_service.sessions import outcomes, readings
from peaktrack_service.sessions.journal.actions import Amend
from peaktrack_service.sessions.journal.records import OBSERVED, RETRACTED, Entry, Result
from peaktrack_service.sessions.spec import Spec

# Times go out rounded to this, and one that comes back must still name its own reading.
MICROSECOND = 1e-6
# The calls that are looked back over for the reading at a time. Only operators' actions lie between two readings.
_CALLS_BACK = 1000


class Addition(NamedTuple):
    """What a user sends. The reading is named by its `time`, or else by its id."""

    result_id: int = 0
    time: float | None = None
    value: float | None = None
    constraints: dict[str, float] | None = None


def id_at(time: float, now: float, backwards: Iterable[Entry]) -> int:
    """That of the reading whose point was in force at `time`. `backwards` begins with the last call up to then."""
    when = _said(time)
    if time > now + MICROSECOND:
        raise InvalidArgument(f"time is {when}, which is still to come: give the time at which the sample was drawn")
    for entry in islice(backwards, _CALLS_BACK):
        told = [result.id for result in entry.results if not (result.late or result.outcome.imported)]
        is_its_own_time = told and abs(entry.time - time) <= MICROSECOND
        ids = told if is_its_own_time or not entry.asked else [candidate.id for candidate in entry.asked]
        if len(ids) > 1:
            raise InvalidArgument(f"{len(ids)} readings share the time {when}: name the one that is meant by its id")
        if ids:
            return ids[0]
    raise NotFound(f"the session has no reading at {when}: give a time after its first ask")


def checked(spec: Spec, earlier: Result, addition: Addition) -> Amend | None:
    """`earlier` has its amendments so far. None if it has all of the addition already."""
    outcome, value, constraints = earlier.outcome, addition.value, addition.constraints or {}
    whose = f"{'observation' if earlier.purpose == OBSERVED else 'candidate'} {earlier.id}"
    check_parts(spec, value, constraints, whose)
    if earlier.ignored == RETRACTED:
        raise FailedPrecondition(f"the result of {whose} was retracted: report the point again with observe")
    if outcome.imported:
        raise FailedPrecondition(f"{whose} was imported: put the measurement in the file's row, before the import")
    remedy = "retract the reading if that is wrong"
    if value is not None and (outcome.infeasible or outcome.value not in (None, value)):
        has = "is marked infeasible" if outcome.infeasible else f"already has the value {outcome.value!r}"
        raise AlreadyExists(f"{whose} {has}, so {value!r} is refused: {remedy}")
    known = outcome.constraints or {}
    for name in (name for name, measured in constraints.items() if known.get(name, measured) != measured):
        raise AlreadyExists(
            f"{whose} already has {known[name]!r} for {shown(name)}, so {constraints[name]!r} is refused: {remedy}"
        )
    fresh = {name: measured for name, measured in constraints.items() if name not in known}
    value = value if outcome.value is None else None
    if value is None and not fresh:
        return None
    was_broken = earlier.violated or outcome.infeasible
    point = readings.point_of(spec, earlier)
    return Amend(earlier.id, point, outcome.context, value, fresh, earlier.ignored, was_broken)


def check_parts(spec: Spec, value: float | None, constraints: dict[str, float], whose: str) -> None:
    if value is None and not constraints:
        raise InvalidArgument("the amendment is empty: give a value, constraints or both")
    if value is not None and not math.isfinite(value):
        raise InvalidArgument(f"the value of {whose} is {value}: give a finite number")
    outcomes.check_constraints(spec, constraints, whose)


def _said(time: float) -> str:
    try:
        return datetime.fromtimestamp(time, UTC).isoformat(" ", "milliseconds")
    except (OverflowError, ValueError, OSError):
        return f"{time:g} s since 1970"
