"""Builds the parts of a session's spec from a user's arguments: parameters, limits, rules and conditions."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from peaktrack.errors import InvalidArgument, shown
from peaktrack.space import Choice, Float, Int, Limit, Linear
from peaktrack.v1 import spec_pb2
from peaktrack.wire import values
from peaktrack.wire.values import integer, items, number, text

# The names of conditions that are numbers, or `float` or `str` by name.
ContextKinds = Iterable[str] | Mapping[str, type] | None

# A range of this many times the size of the start leaves a float only four digits there.
_VAST = 1e12

GOALS = {"maximize": spec_pb2.GOAL_MAXIMIZE, "minimize": spec_pb2.GOAL_MINIMIZE}
MODES = {"search": spec_pb2.MODE_SEARCH, "live": spec_pb2.MODE_LIVE}


def named(known: Mapping[str, Any], name: object, field: str) -> Any:
    if not isinstance(name, str) or name.lower() not in known:
        raise InvalidArgument(f"{field} is {shown(name)}: give {' or '.join(map(repr, known))}")
    return known[name.lower()]


def vast_bounds(spec: spec_pb2.Spec) -> Iterator[str]:
    """A warning for each. Such are usually meant as none, and a search never gets down to the scale that matters."""
    for each in (each for each in spec.parameters if each.HasField("float_domain")):
        domain, has_start = each.float_domain, each.name in spec.start
        scale = max(abs(values.read_value(spec.start[each.name])), 1.0) if has_start else 1.0
        if (has_start or domain.low < 0 < domain.high) and not domain.log and domain.high - domain.low > _VAST * scale:
            yield (
                f"{shown(each.name)} may range from {domain.low:g} to {domain.high:g}, and the search takes steps in "
                f"proportion, so it will hardly resolve values near {scale:g}: narrow the bounds, or use log=True"
            )


def optional_number(value: object, field: str) -> float | None:
    return None if value is None else number(value, field)


def write_context_kinds(target: Any, given: ContextKinds) -> None:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable | None):
        raise InvalidArgument(f"context is {shown(given)}: give a list of names, or float or str by name")
    target.context.extend(text(name, "a name in context") for name in (() if given is None else given))
    # Any other mapping, such as one of present readings, has always stood for its names.
    kinds = given.items() if isinstance(given, Mapping) else ()
    target.text_context.extend(name for name, kind in kinds if kind is str)


def limits(given: Mapping[str, Limit] | None, field: str) -> list[spec_pb2.Constraint]:
    return [_constraint(name, limit, f"{field}[{shown(name)}]") for name, limit in items(given or {}, field)]


def _constraint(name: str, limit: Limit, where: str) -> spec_pb2.Constraint:
    if not isinstance(limit, Limit):
        raise InvalidArgument(f"{where} is {shown(limit)}: give peaktrack.Limit(low=..., high=...)")
    low, high = optional_number(limit.low, f"{where}.low"), optional_number(limit.high, f"{where}.high")
    return spec_pb2.Constraint(name=name, low=low, high=high, share=optional_number(limit.share, f"{where}.share"))


def rules(given: Iterable[Linear]) -> list[spec_pb2.Linear]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InvalidArgument(f"rules is {shown(given)}: give a list of peaktrack.Linear")
    return [_rule(rule, f"rules[{index}]") for index, rule in enumerate(given)]


def _rule(rule: Linear, where: str) -> spec_pb2.Linear:
    if not isinstance(rule, Linear):
        raise InvalidArgument(f"{where} is {shown(rule)}: give peaktrack.Linear(weights, low=..., high=...)")
    given = items(rule.weights, f"{where}.weights")
    weights = {name: number(weight, f"{where}.weights[{shown(name)}]") for name, weight in given}
    low, high = optional_number(rule.low, f"{where}.low"), optional_number(rule.high, f"{where}.high")
    return spec_pb2.Linear(weights=weights, low=low, high=high)


def parameter(name: str, dimension: object) -> spec_pb2.Parameter:
    where = f"space[{shown(name)}]"
    if isinstance(dimension, tuple) and len(dimension) == 2:
        dimension = Float(*dimension)
    message = spec_pb2.Parameter(name=name)
    if isinstance(dimension, Choice):
        if isinstance(dimension.choices, str | bytes | set | frozenset) or not isinstance(dimension.choices, Iterable):
            raise InvalidArgument(f"{where}.choices is {shown(dimension.choices)}: give a list")
        message.choice_domain.SetInParent()
        for choice in dimension.choices:
            values.write_value(message.choice_domain.choices.add(), values.scalar(choice, f"a choice of {where}"))
        _write_min_hold(message.choice_domain, dimension, where)
    elif isinstance(dimension, Float):
        _write_numeric(message.float_domain, dimension, number, where)
    elif isinstance(dimension, Int):
        _write_numeric(message.int_domain, dimension, integer, where)
    else:
        raise InvalidArgument(
            f"{where} is {shown(dimension)}: give a (low, high) tuple, peaktrack.Float, peaktrack.Int or "
            "peaktrack.Choice"
        )
    return message


def _write_numeric(target: Any, dimension: Float | Int, convert: Any, where: str) -> None:
    target.log, target.wrap = bool(dimension.log), bool(dimension.wrap)
    for field in ("low", "high", "step", "max_move", "min_move"):
        value = getattr(dimension, field)
        if value is not None or field in ("low", "high"):
            setattr(target, field, convert(value, f"{where}.{field}"))
    _write_min_hold(target, dimension, where)
    try:
        pairs = [(low, high) for low, high in dimension.ranges]
    except (TypeError, ValueError):
        raise InvalidArgument(f"{where}.ranges is {shown(dimension.ranges)}: give (low, high) pairs") from None
    for low, high in pairs:
        target.ranges.add(low=convert(low, f"{where}.ranges"), high=convert(high, f"{where}.ranges"))


def _write_min_hold(target: Any, dimension: Float | Int | Choice, where: str) -> None:
    if dimension.min_hold is not None:
        target.min_hold = integer(dimension.min_hold, f"{where}.min_hold")
