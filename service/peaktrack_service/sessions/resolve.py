"""Checks a requested spec, fixes what it leaves open, and compares it with a stored one."""

import dataclasses
import difflib
import math
import secrets
import unicodedata
from collections.abc import Iterator
from typing import Any

import msgspec

from peaktrack.errors import FailedPrecondition, InvalidArgument, shown
from peaktrack.rules import described
from peaktrack.space import Linear
from peaktrack_service.optimizers import registry
from peaktrack_service.optimizers.base import Optimizer
from peaktrack_service.optimizers.options import OptionError
from peaktrack_service.sessions import limits
from peaktrack_service.sessions.limits import require_at_most
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Constraint, Rule, Spec, Value

_THERE_AND_HERE = "{where} is {old} there and {new} here"
_LARGEST_TRIAL_SHARE = 0.5
# A limit that most readings may break is none.
_LARGEST_SHARE = 0.5


def check_session_name(name: str) -> None:
    if not name.strip():
        raise InvalidArgument(f"name is {shown(name)}: give the session a name")
    require_at_most(len(name), limits.NAME_LENGTH, "characters in the session's name", "choose a shorter one")
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InvalidArgument(f"name {shown(name)} holds a control character: remove it")


def resolve(spec: Spec) -> Spec:
    """Return the spec to store: checked, with its seed, algorithm and options fixed."""
    space = Space(spec.parameters, spec.rules)
    spec = checked_limits(spec, space)
    if spec.noise is not None and not 0 <= spec.noise < math.inf:
        raise InvalidArgument(f"noise is {spec.noise}: give a standard deviation of 0 or more, or leave it out")
    if not 0 < spec.expire_after < math.inf:
        raise InvalidArgument(f"expire_after is {spec.expire_after}: give a finite number of seconds above 0")
    if spec.seed is not None and not 0 <= spec.seed < 2**64:
        raise InvalidArgument(f"seed is {spec.seed}: give a whole number from 0 to 2**64 - 1")
    algorithm = registry.AUTO[spec.mode] if spec.algorithm == "auto" else spec.algorithm
    if present_name(algorithm) not in registry.names():
        close = difflib.get_close_matches(algorithm, registry.names(), n=1)
        remedy = f"did you mean {close[0]!r}?" if close else f"choose auto or one of {', '.join(registry.names())}"
        raise InvalidArgument(f"algorithm {shown(algorithm)} is unknown; {remedy}")
    return msgspec.structs.replace(
        spec,
        start=None if spec.start is None else space.named(space.check_allowed(spec.start, "start")),
        seed=secrets.randbits(53) if spec.seed is None else spec.seed,
        resolved_algorithm=algorithm,
        resolved_options=all_options(algorithm, spec.options),
        resolved_version=registry.lookup(algorithm).state_version,
    )


def checked_limits(spec: Spec, space: Space) -> Spec:
    """Check the parts of a spec that an update may change, and return it with `safe` complete."""
    _check_context(spec)
    _check_ranges(spec.constraints, "constraints")
    _check_ranges(spec.valid, "valid")
    sensors = ["value", *(constraint.name for constraint in spec.constraints), *spec.context]
    for name in (valid.name for valid in spec.valid if valid.name not in sensors):
        raise InvalidArgument(f"valid[{shown(name)}] is not a reading of the session; it has {shown(sensors)}")
    for valid in (valid for valid in spec.valid if valid.share or valid.name in spec.text_context):
        cause = "has a share, which only a constraint can have" if valid.share else "is the range of a text"
        raise InvalidArgument(f"valid[{shown(valid.name)}] {cause}: drop that")
    if not 0 <= spec.warm_up <= limits.WAIT:
        raise InvalidArgument(f"warm_up is {spec.warm_up}: give 0 to {limits.WAIT:,} readings")
    owners = {"min_hold": spec.parameters, "min_move": spec.parameters}
    for part in ("safe", "valid", "trial_share", "warm_up", *owners) if spec.mode != "live" else ():
        if any(getattr(each, part, None) for each in owners.get(part, [spec])):
            raise InvalidArgument(f"{part} needs a live session, and this one searches: give mode live, or drop {part}")
    if space.rules:
        space.rules.require_possible()
    _check_trial(spec, space)
    require_at_most(len(msgspec.json.encode(spec)), limits.SPEC_BYTES, "bytes in the spec", "shorten names and choices")
    return msgspec.structs.replace(
        spec, safe=space.named(space.check_allowed(spec.safe, "safe")) if spec.safe else None
    )


def present_name(algorithm: str) -> str:
    """The name of the algorithm that runs when `algorithm` is asked for."""
    return registry.SUCCESSORS.get(algorithm, algorithm)


def algorithm_of(spec: Spec) -> type[Optimizer[Any]]:
    try:
        return registry.lookup(spec.resolved_algorithm)
    except KeyError:
        raise FailedPrecondition(
            f"the session uses algorithm {shown(spec.resolved_algorithm)}, which this server lacks: "
            "install the release or plug-in that provides it"
        ) from None


def differences(stored: Spec, requested: Spec) -> Iterator[str]:
    """Name each way in which a request differs from a stored spec. Order and an unstated seed do not count."""
    yield from limit_differences(stored, requested)
    yield from fixed_differences(stored, requested)


def limit_differences(stored: Spec, requested: Spec, form: str = _THERE_AND_HERE) -> Iterator[str]:
    """The differences in what an update may change."""
    for part, label in (("parameters", "space"), ("constraints", "constraints"), ("valid", "valid")):
        old, new = ({item.name: item for item in getattr(spec, part)} for spec in (stored, requested))
        for name in old | new:
            yield from _differing_fields(f"{label}[{shown(name)}]", old.get(name), new.get(name), form)
    if requested.safe != stored.safe:
        space = Space(requested.parameters)
        safe = space.named(space.check(requested.safe, "safe")) if requested.safe else None
        yield from _differing("safe", stored.safe, safe, form)
    if any(rule not in stored.rules or rule not in requested.rules for rule in (*stored.rules, *requested.rules)):
        yield form.format(where="rules", old=_listed(stored.rules), new=_listed(requested.rules))
    for part in ("trial_share", "warm_up"):
        yield from _differing(part, getattr(stored, part), getattr(requested, part), form)
    if set(stored.context) != set(requested.context):
        yield from _differing("context", stored.context, requested.context, form)
    for name in (name for name in stored.context if name in requested.context):
        was, now = ("text" if name in spec.text_context else "number" for spec in (stored, requested))
        yield from _differing(f"the type of context[{shown(name)}]", was, now, form)
    if _is_same_algorithm(stored, requested):
        options = all_options(stored.resolved_algorithm, requested.options)
        for name in stored.options | requested.options:
            yield from _differing(f"options.{name}", stored.resolved_options.get(name), options.get(name), form)


def fixed_differences(stored: Spec, requested: Spec) -> Iterator[str]:
    """The differences in what no update can change."""
    for part in ("goal", "mode", "noise", "expire_after"):
        yield from _differing(part, getattr(stored, part), getattr(requested, part))
    if requested.seed is not None:
        yield from _differing("seed", stored.seed, requested.seed)
    if requested.start != stored.start:
        space = Space(requested.parameters, requested.rules)
        start = None if requested.start is None else space.named(space.check(requested.start, "start"))
        # Once an update has left the start outside the space, a request can only give another.
        if start and stored.start:
            start = {name: value for name, value in start.items() if name in stored.start}
        if not (start and stored.start and _is_outside(stored.start, space)):
            yield from _differing("start", stored.start, start)
    if not _is_same_algorithm(stored, requested):
        yield from _differing("algorithm", stored.algorithm, requested.algorithm)


def _is_same_algorithm(stored: Spec, requested: Spec) -> bool:
    return present_name(requested.algorithm) in (stored.algorithm, present_name(stored.resolved_algorithm))


def _is_outside(params: dict[str, Value], space: Space) -> bool:
    return params.keys() == set(space.names) and not space.allows([params[name] for name in space.names])


def _listed(rules: list[Rule]) -> str:
    return " and ".join(shown(described(Linear(r.weights, low=r.low, high=r.high))) for r in rules) or "none"


def _differing(where: str, stored: object, requested: object, form: str = _THERE_AND_HERE) -> Iterator[str]:
    if stored != requested:
        yield form.format(where=where, old=shown(stored), new=shown(requested))


def _differing_fields(
    where: str, stored: msgspec.Struct | None, requested: msgspec.Struct | None, form: str
) -> Iterator[str]:
    if stored is None or requested is None:
        yield f"{where} is {'new' if stored is None else 'missing'}{' here' * (form == _THERE_AND_HERE)}"
    elif type(stored) is not type(requested):
        yield from _differing(f"the type of {where}", stored.__struct_config__.tag, requested.__struct_config__.tag)
    else:
        for name in stored.__struct_fields__:
            yield from _differing(f"{where}.{name}", getattr(stored, name), getattr(requested, name), form)


def all_options(algorithm: str, given: dict[str, Value]) -> dict[str, Value]:
    try:
        return dataclasses.asdict(registry.lookup(algorithm).options_model.parse(given))
    except OptionError as error:
        raise InvalidArgument(f"{algorithm}: {error}") from None


def _check_trial(spec: Spec, space: Space) -> None:
    if not 0 <= spec.trial_share <= _LARGEST_TRIAL_SHARE:
        raise InvalidArgument(f"trial_share is {spec.trial_share}: give a share from 0 to {_LARGEST_TRIAL_SHARE}")
    if spec.trial_share and spec.start is None:
        raise InvalidArgument("trial_share is the share of the time spent at start, and there is none: give start")
    if spec.trial_share and spec.start and _is_outside(spec.start, space):
        raise InvalidArgument(
            "the trial goes back to start, which is outside these bounds or rules: set trial_share to 0"
        )


def _check_context(spec: Spec) -> None:
    names = spec.context
    for name in (name for name in spec.text_context if name not in names or spec.text_context.count(name) > 1):
        raise InvalidArgument(f"text_context has {shown(name)} twice, or it is not in context: name it once in both")
    require_at_most(len(names), limits.CONTEXT, "names in context", "keep those that matter")
    for name in names:
        require_at_most(len(name), limits.NAME_LENGTH, f"characters in context[{shown(name)}]", "shorten the name")
        if not name or names.count(name) > 1:
            raise InvalidArgument(f"context[{shown(name)}] is empty or named twice: give each condition its own name")


def _check_ranges(constraints: list[Constraint], field: str) -> None:
    require_at_most(len(constraints), limits.CONSTRAINTS, field, "combine some")
    names = [constraint.name for constraint in constraints]
    for constraint in constraints:
        where = f"{field}[{shown(constraint.name)}]"
        require_at_most(len(constraint.name), limits.NAME_LENGTH, f"characters in {where}", "shorten the name")
        bounds = [bound for bound in (constraint.low, constraint.high) if bound is not None]
        if not constraint.name or names.count(constraint.name) > 1:
            raise InvalidArgument(f"{where} is empty or named twice: give each its own name")
        if not bounds or not all(map(math.isfinite, bounds)) or bounds != sorted(bounds):
            raise InvalidArgument(
                f"{where} has low {constraint.low} and high {constraint.high}: give one or both, finite and in order"
            )
        if not 0 <= constraint.share <= _LARGEST_SHARE:
            raise InvalidArgument(f"{where}.share is {constraint.share}: give a share from 0 to {_LARGEST_SHARE}")
