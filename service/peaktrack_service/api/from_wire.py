"""Messages to the session's own structures."""

from collections.abc import Iterable
from typing import Literal

from peaktrack.errors import InvalidArgument, shown
from peaktrack.v1 import spec_pb2, tracker_pb2
from peaktrack.wire.responses import OPTIONAL_SETTINGS, optional
from peaktrack.wire.values import WireParams, read_value
from peaktrack_service.gain import Bound
from peaktrack_service.sessions import limits
from peaktrack_service.sessions.amending import Addition
from peaktrack_service.sessions.limits import require_at_most
from peaktrack_service.sessions.revising import Update
from peaktrack_service.sessions.spec import (
    DEFAULT_EXPIRY_SECONDS,
    ChoiceParameter,
    Constraint,
    FloatParameter,
    IntParameter,
    Parameter,
    Rule,
    Spec,
    Value,
)

REQUEST_ID_LENGTH = 128
_GOALS: dict[int, Literal["maximize", "minimize"]] = {
    spec_pb2.GOAL_MAXIMIZE: "maximize",
    spec_pb2.GOAL_MINIMIZE: "minimize",
}
_MODES: dict[int, Literal["search", "live"]] = {
    spec_pb2.MODE_UNSPECIFIED: "search",
    spec_pb2.MODE_SEARCH: "search",
    spec_pb2.MODE_LIVE: "live",
}


def request_id(text: str) -> str | None:
    if len(text) > REQUEST_ID_LENGTH or not text.isprintable():
        raise InvalidArgument(f"request_id is {shown(text)}: give up to {REQUEST_ID_LENGTH} printable characters")
    return text or None


def spec(message: spec_pb2.Spec) -> Spec:
    if message.goal not in _GOALS:
        raise InvalidArgument("goal is not set: give maximize or minimize, as there is no safe guess")
    if message.mode not in _MODES:
        raise InvalidArgument(f"mode is {message.mode}: give search or live")
    require_at_most(
        message.ByteSize(), limits.SPEC_BYTES, "bytes in the spec", "use fewer or shorter names and choices"
    )
    return Spec(
        parameters=[_parameter(parameter) for parameter in message.parameters],
        goal=_GOALS[message.goal],
        mode=_MODES[message.mode],
        algorithm=message.algorithm or "auto",
        options=params(message.options, "options"),
        start=params(message.start, "start") or None,
        seed=optional(message, "seed"),
        constraints=_ranges(message.constraints),
        context=list(message.context),
        safe=params(message.safe, "safe") or None,
        valid=_ranges(message.valid),
        rules=_rules(message.rules),
        trial_share=message.trial_share,
        text_context=list(message.text_context),
        warm_up=message.warm_up,
        noise=optional(message, "noise"),
        expire_after=message.expire_after if message.HasField("expire_after") else DEFAULT_EXPIRY_SECONDS,
    )


def params(message: WireParams, field: str) -> dict[str, Value]:
    require_at_most(len(message), limits.PARAMETERS, f"names in {field}", "give only those that the session has")
    return {name: read_value(message[name]) for name in sorted(message)}


def update(message: tracker_pb2.UpdateSessionRequest) -> Update:
    require_at_most(message.ByteSize(), limits.SPEC_BYTES, "bytes in the update", "name only what changes")
    return Update(
        parameters=[_parameter(parameter) for parameter in message.parameters],
        bounds={name: (read_value(each.low), read_value(each.high)) for name, each in sorted(message.bounds.items())},
        constraints=_ranges(message.constraints),
        safe=params(message.safe, "safe"),
        valid=_ranges(message.valid),
        rules=_rules(message.rules.rules) if message.HasField("rules") else None,
        trial_share=optional(message, "trial_share"),
        start=params(message.start, "start"),
        context=list(message.context),
        text_context=list(message.text_context),
        options=params(message.options, "options"),
        warm_up=optional(message, "warm_up"),
    )


def addition(message: tracker_pb2.AmendRequest) -> Addition:
    if message.WhichOneof("reading") is None:
        raise InvalidArgument("the amendment names no reading: give a candidate, its id or the sample's time")
    require_at_most(len(message.constraints), limits.CONSTRAINTS, "constraints", "give only the session's own")
    time = message.time.seconds + message.time.nanos / 1e9 if message.HasField("time") else None
    return Addition(message.candidate_id, time, optional(message, "value"), dict(sorted(message.constraints.items())))


def bound(message: tracker_pb2.RangeEnd, field: str, slack: float) -> Bound:
    """`slack` is added to a time, since those that a client is shown are rounded."""
    if message.HasField("time"):
        return Bound(time=message.time.seconds + message.time.nanos / 1e9 + slack)
    if message.evaluation < 0:
        raise InvalidArgument(f"{field} is {message.evaluation}: give an evaluation of 0 or more")
    return Bound(optional(message, "evaluation"))


def _ranges(messages: Iterable[spec_pb2.Constraint]) -> list[Constraint]:
    return [Constraint(each.name, optional(each, "low"), optional(each, "high"), each.share) for each in messages]


def _rules(messages: Iterable[spec_pb2.Linear]) -> list[Rule]:
    return [Rule(dict(sorted(m.weights.items())), optional(m, "low"), optional(m, "high")) for m in messages]


def _parameter(message: spec_pb2.Parameter) -> Parameter:
    kind = message.WhichOneof("domain")
    if kind is None:
        raise InvalidArgument(f"space[{shown(message.name)}] has no domain: set a float, int or choice domain")
    domain = getattr(message, kind)
    if kind == "choice_domain":
        return ChoiceParameter(
            message.name, [read_value(choice) for choice in domain.choices], optional(domain, "min_hold")
        )
    settings = {field: getattr(domain, field) for field in OPTIONAL_SETTINGS if domain.HasField(field)}
    ranges = [(part.low, part.high) for part in domain.ranges]
    numeric = IntParameter if kind == "int_domain" else FloatParameter
    return numeric(message.name, domain.low, domain.high, log=domain.log, wrap=domain.wrap, ranges=ranges, **settings)
