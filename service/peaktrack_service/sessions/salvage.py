"""A live plant's violation is never lost to a flaw elsewhere in its reading. Any other flawed reading is refused."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from peaktrack.errors import Error, FailedPrecondition
from peaktrack_service.sessions import limits, outcomes
from peaktrack_service.sessions.journal.records import Outcome, Result
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import NamedContext, Spec, Value, Values


def checked(session: Session, outcome: Outcome, whose: str, values: Values, context: NamedContext | None) -> Outcome:
    """As `outcomes.checked`, but a flawed violation becomes a failure that names the flaw, with all its sound parts."""
    try:
        sound = outcomes.checked(session, outcome, whose, values, context)
        if session.live and outcome.extras:
            outcomes.check_room_for_extras(session, set(outcome.extras))
        return sound
    except Error as flaw:
        if not _violates(session, outcome):
            raise
        told = "" if outcome.value is None else f" (the value told was {outcome.value})"
        reason = f"{flaw}{told}"[: limits.TEXT_LENGTH]
    applied = _accepted(outcome.applied, lambda part: outcomes.checked_applied(session, part, values))
    extras = _accepted(outcome.extras, lambda part: outcomes.check_extras(part, whose))
    if len({*extras, *session.ledger.extras}) > limits.EXTRAS:
        extras = {}
    return Outcome(
        failure=None if outcome.infeasible else reason,
        infeasible=outcome.infeasible,
        constraints=_measured(session.spec, outcome) or None,
        context=_sound_context(session, outcome.context or context),
        applied=outcomes.checked_applied(session, applied, values) or None,
        extras=extras or None,
    )


def checked_context(session: Session, given: Mapping[str, Value] | None, told: Sequence[Result]) -> NamedContext | None:
    """That of an ask which comes in one call with the results `told`. A retreat needs none."""
    try:
        return outcomes.checked_context(session, given)
    except Error:
        if not any(_violates(session, result.outcome) for result in told):
            raise
    return _sound_context(session, given)


def checked_baseline(session: Session, given: Mapping[str, Value], told: Sequence[Result]) -> Values | None:
    """Likewise. A parameter that an update has added may be left out, since the site's control may not know of it."""
    if not session.live:
        raise FailedPrecondition("baseline needs a live session, and this one searches: create it with mode live")
    try:
        return session.space.check_allowed({**session.spec.added, **given}, "baseline")
    except Error:
        if not any(_violates(session, result.outcome) for result in told):
            raise
    return None


def _violates(session: Session, outcome: Outcome) -> bool:
    measured = _measured(session.spec, outcome)
    broken = (limit.margin(measured[limit.name]) < 0 for limit in session.spec.constraints if limit.name in measured)
    return session.live and not outcome.imported and (outcome.infeasible or any(broken))


def _measured(spec: Spec, outcome: Outcome) -> dict[str, float]:
    declared = {limit.name for limit in spec.constraints}
    return {
        name: read for name, read in (outcome.constraints or {}).items() if name in declared and math.isfinite(read)
    }


def _sound_context(session: Session, given: Mapping[str, Any] | None) -> NamedContext | None:
    """A condition that is missing or flawed counts as a sensor that is down."""
    down = outcomes.completed(session.spec, None)
    sound = _accepted(given, lambda part: outcomes.checked_context(session, down | part))
    return outcomes.checked_context(session, down | sound)


def _accepted(parts: Mapping[str, Value] | None, check: Callable[[dict[str, Value]], object]) -> dict[str, Value]:
    accepted = {}
    for name, value in (parts or {}).items():
        try:
            check({name: value})
        except Error:
            continue
        accepted[name] = value
    return accepted
