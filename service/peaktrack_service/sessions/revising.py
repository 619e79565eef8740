"""An update of a session: what a user may name, and what that makes of the spec."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from msgspec import structs

from peaktrack.errors import InvalidArgument, shown
from peaktrack_service.sessions import limits
from peaktrack_service.sessions.resolve import all_options, checked_limits, limit_differences
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import (
    ChoiceParameter,
    Constraint,
    FloatParameter,
    IntParameter,
    Parameter,
    Revision,
    Rule,
    Spec,
    Value,
)


class Update(NamedTuple):
    """Only what is named changes. `bounds` keep all else of their parameter, and a parameter, a constraint or a
    condition may be new.
    """

    parameters: Sequence[Parameter] = ()
    bounds: Mapping[str, tuple[Any, Any]] = {}
    constraints: Sequence[Constraint] = ()
    safe: Mapping[str, Value] | None = None
    valid: Sequence[Constraint] = ()
    trial_share: float | None = None
    # They replace all that the session has.
    rules: Sequence[Rule] | None = None
    # For each new parameter, the value that it has had so far.
    start: Mapping[str, Value] = {}
    # Conditions to add, and those of them that are text.
    context: Sequence[str] = ()
    text_context: Sequence[str] = ()
    options: Mapping[str, Value] = {}
    warm_up: int | None = None


def updated(spec: Spec, update: Update) -> Spec:
    """The spec that the update asks for, which `revision` is yet to check."""
    known = {parameter.name: parameter for parameter in spec.parameters}
    named = [*(parameter.name for parameter in update.parameters), *update.bounds]
    for name in (name for name in named if name not in known and name not in update.start):
        raise InvalidArgument(
            f"space[{shown(name)}] is not a parameter; the session has {shown(list(known))}. To add it, give the "
            "value that it has had so far in start"
        )
    for name in (name for name in update.start if name in known or name not in named):
        if name not in known or spec.added.get(name, ...) != update.start[name]:
            raise InvalidArgument(f"start[{shown(name)}] is not a parameter that this update adds: leave it out")
    bounded = [
        _with_bounds(known.get(name) or FloatParameter(name, 0, 0), *bounds) for name, bounds in update.bounds.items()
    ]
    texts = [name for name in spec.text_context if name not in update.context]
    return structs.replace(
        spec,
        parameters=_merged(spec.parameters, [*update.parameters, *bounded]),
        start={**(spec.start or {}), **update.start} or None,
        constraints=_merged(spec.constraints, update.constraints),
        context=list(dict.fromkeys([*spec.context, *update.context])),
        text_context=[*texts, *update.text_context],
        safe={**(spec.safe or spec.start or {}), **update.safe} if update.safe else spec.safe,
        valid=_merged(spec.valid, update.valid),
        rules=spec.rules if update.rules is None else list(update.rules),
        trial_share=spec.trial_share if update.trial_share is None else update.trial_share,
        warm_up=spec.warm_up if update.warm_up is None else update.warm_up,
        options={**spec.options, **update.options},
    )


def revision(spec: Spec, wanted: Spec) -> Revision | None:
    """The revision that makes `spec` like `wanted`, or None if it is so already.

    A new parameter has had the value that `wanted.start` gives it, or else `wanted.added`.
    """
    _require_nothing_lost(spec, wanted)
    # Points, margins and conditions are stored by position, so the order stays.
    parameters, constraints = _merged(spec.parameters, wanted.parameters), _merged(spec.constraints, wanted.constraints)
    context, added = list(dict.fromkeys([*spec.context, *wanted.context])), _values_so_far(spec, wanted, parameters)
    # Only the options that are named anew or dropped change, so that a later release's defaults alter nothing.
    options = all_options(spec.resolved_algorithm, wanted.options)
    changed = {name: options[name] for name in spec.options | wanted.options if name in options}
    ordered = structs.replace(
        Revision.of(wanted).applied_to(spec),
        parameters=parameters,
        constraints=constraints,
        context=context,
        text_context=wanted.text_context,
        start=spec.start and spec.start | added,
        safe=wanted.safe and added | wanted.safe,
        added=spec.added | added,
        resolved_options=spec.resolved_options | changed,
    )
    checked_limits(structs.replace(ordered, parameters=wanted.parameters), Space(wanted.parameters, wanted.rules))
    revised = checked_limits(ordered, Space(parameters, wanted.rules))
    told = structs.replace(spec, safe=spec.safe and spec.safe | added)
    summary = "; ".join(limit_differences(told, revised, "{where} from {old} to {new}"))
    return Revision.of(revised, summary[: limits.TEXT_LENGTH]) if summary else None


def _require_nothing_lost(spec: Spec, wanted: Spec) -> None:
    for part, label in (("parameters", "space"), ("constraints", "constraints")):
        old, new = ({item.name: item for item in getattr(each, part)} for each in (spec, wanted))
        for name in old.keys() - new.keys():
            raise InvalidArgument(f"an update cannot remove {label}[{shown(name)}]: create a new session")
        for name in (name for name in old if type(old[name]) is not type(new[name])):
            raise InvalidArgument(f"an update cannot change the type of space[{shown(name)}]: give the same kind")
    for name in spec.context:
        if name not in wanted.context:
            raise InvalidArgument(f"an update cannot remove context[{shown(name)}]: tell None for it instead")
        if (name in spec.text_context) != (name in wanted.text_context):
            raise InvalidArgument(f"an update cannot change the type of context[{shown(name)}]: add a new condition")
    if len(wanted.parameters) != len({parameter.name for parameter in wanted.parameters}):
        Space(wanted.parameters)


def _values_so_far(spec: Spec, wanted: Spec, parameters: list[Parameter]) -> dict[str, Value]:
    """Of the parameters that are new."""
    if not (new := parameters[len(spec.parameters) :]):
        return {}
    given, space = (wanted.start or {}) | wanted.added, Space(new)
    for name in (name for name in space.names if name not in given):
        raise InvalidArgument(f"space[{shown(name)}] is new: give the value that it has had so far in start")
    return space.named(space.check({name: given[name] for name in space.names}, "start"))


def _merged(old: Sequence[Any], new: Sequence[Any]) -> list[Any]:
    return list({item.name: item for item in (*old, *new)}.values())


def _with_bounds(parameter: Parameter, low: Any, high: Any) -> Parameter:
    where = f"space[{shown(parameter.name)}] is {shown((low, high))}"
    if isinstance(parameter, ChoiceParameter):
        raise InvalidArgument(f"{where}, but the parameter is a Choice: give its choices")
    whole = isinstance(parameter, IntParameter)
    for bound in (low, high):
        if type(bound) not in (int, float) or (whole and not (abs(bound) < 2**63 and bound == int(bound))):
            raise InvalidArgument(f"{where}: give two {'whole ' if whole else ''}numbers")
    low, high = map(int if whole else float, (low, high))
    ranges = [(max(start, low), min(end, high)) for start, end in parameter.ranges if start <= high and end >= low]
    if parameter.ranges and not ranges:
        raise InvalidArgument(f"{where}, which holds none of the parameter's ranges: give the whole parameter")
    return structs.replace(parameter, low=low, high=high, ranges=ranges)
