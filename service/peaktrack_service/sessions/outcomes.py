"""Checks a reading or a context against a session, and returns it in the form that is stored."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from msgspec import structs

from peaktrack.errors import InvalidArgument, shown
from peaktrack.moves import OVERRANGE
from peaktrack_service.sessions import limits
from peaktrack_service.sessions.journal.records import Outcome
from peaktrack_service.sessions.limits import require_at_most
from peaktrack_service.sessions.readings import code_of
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import ChoiceParameter, NamedContext, Spec, Value, Values


def is_bare_value(session: Session, outcome: Outcome) -> bool:
    """Most results of a fast search are, and need not be `checked`."""
    value = outcome.value
    return value is not None and math.isfinite(value) and not session.spec.context and outcome == Outcome(value)


def checked(session: Session, outcome: Outcome, whose: str, values: Values, context: NamedContext | None) -> Outcome:
    """`values` and `context` are the candidate's, and hold unless the outcome has its own."""
    _check_kind(outcome, whose)
    check_constraints(session.spec, outcome.constraints or {}, whose)
    check_extras(outcome.extras or {}, whose)
    applied = checked_applied(session, outcome.applied, values) if outcome.applied else None
    context = checked_context(session, outcome.context or completed(session.spec, context))
    return structs.replace(outcome, context=context, applied=applied)


def checked_applied(session: Session, applied: Mapping[str, Value], values: Values) -> dict[str, Value]:
    """A readback just beyond a bound counts as that bound."""
    space, extent = session.space, session.ledger.extent
    bounded = dict(applied)
    for parameter in extent or space.parameters:
        read = applied.get(parameter.name)
        if not isinstance(parameter, ChoiceParameter) and isinstance(read, int | float) and not isinstance(read, bool):
            bound = min(max(read, parameter.low), parameter.high)
            # On a log scale, a share of the whole range could be many times the lower bound.
            scale = abs(bound) if parameter.log else parameter.high - parameter.low
            if bound != read and not parameter.wrap and abs(read - bound) <= OVERRANGE * scale:
                inside = parameter in space.parameters
                bounded[parameter.name] = _nearest(space, values, parameter.name, bound) if inside else bound
    reached = space.named(space.check(bounded, "applied", values, extent))
    return {name: value for name, value in reached.items() if name in applied}


def _nearest(space: Space, values: Values, name: str, bound: float) -> Value:
    """With steps or ranges, a bound need not be a value of its parameter."""
    return space.named(space.nearest(list((space.named(values) | {name: bound}).values())))[name]


def completed(spec: Spec, context: NamedContext | None) -> NamedContext:
    """A recorded context, in which the conditions that an update has added since count as not measured."""
    return {name: (context or {}).get(name) for name in spec.context}


def checked_context(session: Session, given: Mapping[str, Any] | None) -> NamedContext | None:
    spec, given = session.spec, given or {}
    for name in given:
        if name not in spec.context:
            remedy = f"it has {shown(spec.context)}" if spec.context else "declare it when the session is created"
            raise InvalidArgument(f"context[{shown(name)}] is not a context of the session; {remedy}")
    context: NamedContext = {}
    for name in spec.context:
        is_text, read = name in spec.text_context, given.get(name)
        remedy = (
            "give text, or None if it is unknown" if is_text else "give a finite number, or None if its sensor is down"
        )
        if name not in given:
            raise InvalidArgument(f"context lacks {shown(name)}: {remedy}")
        if read is not None and (isinstance(read, str) != is_text or not (is_text or math.isfinite(read))):
            raise InvalidArgument(f"context[{shown(name)}] is {shown(read)}: {remedy}")
        if is_text and read is not None:
            require_at_most(len(read), limits.NAME_LENGTH, f"characters in context[{shown(name)}]", "shorten it")
        context[name] = read if is_text or read is None else float(read)
    check_room_for_texts(session, [context])
    return context or None


def check_room_for_texts(session: Session, contexts: Sequence[NamedContext | None]) -> None:
    for name in session.spec.text_context:
        known = session.ledger.texts.get(name, [])
        codes = {code_of(text) for each in contexts if each and isinstance(text := each.get(name), str)}
        remedy = "give a kind, such as a product, and not a batch's own number"
        count = len(known) + sum(code not in known for code in codes)
        require_at_most(count, limits.TEXTS, f"distinct texts of context[{shown(name)}]", remedy)


def check_room_for_extras(session: Session, names: set[str]) -> None:
    total = len(names.union(session.ledger.extras))
    require_at_most(total, limits.EXTRAS, "names of extras in the session", "use the same names with each reading")


def described(outcome: Outcome) -> str:
    said = "infeasible" if outcome.infeasible else repr(outcome.value)
    if outcome.failure is not None:
        said = f"failed ({shown(outcome.failure)})"
    parts = [(name, getattr(outcome, name)) for name in ("constraints", "context", "applied", "extras")]
    return " with ".join([said, *(f"{name} {shown(part)}" for name, part in parts if part)])


def _check_kind(outcome: Outcome, whose: str) -> None:
    if (outcome.value is not None) + (outcome.failure is not None) + outcome.infeasible != 1:
        raise InvalidArgument(f"the result of {whose} needs exactly one of a value, a failure or infeasible: set one")
    if outcome.value is not None and not math.isfinite(outcome.value):
        raise InvalidArgument(
            f"the value of {whose} is {outcome.value}: tell a finite number, or use fail if the measurement "
            "went wrong, or mark the point infeasible"
        )
    require_at_most(len(outcome.failure or ""), limits.TEXT_LENGTH, "characters in the reason", "shorten it")


def check_constraints(spec: Spec, constraints: Mapping[str, float], whose: str) -> None:
    declared = [constraint.name for constraint in spec.constraints]
    for name, measured in constraints.items():
        if name not in declared:
            remedy = f"it has {shown(declared)}" if declared else "declare it when the session is created"
            raise InvalidArgument(f"constraints[{shown(name)}] of {whose} is not a constraint of the session; {remedy}")
        if not math.isfinite(measured):
            raise InvalidArgument(
                f"constraints[{shown(name)}] of {whose} is {measured}: give a finite number, or use fail"
            )


def check_extras(extras: Mapping[str, Value], whose: str) -> None:
    for name, value in extras.items():
        where = f"extras[{shown(name)}] of {whose}"
        if not name:
            raise InvalidArgument(f"{where} has no name: give it one")
        too_wide = isinstance(value, int) and not -(2**63) <= value < 2**63
        if too_wide or (isinstance(value, float) and not math.isfinite(value)):
            raise InvalidArgument(f"{where} is {shown(value)}: give a finite number, text, a boolean or None")
        require_at_most(max(len(name), len(str(value))), limits.NAME_LENGTH, f"characters in {where}", "shorten it")
