"""Builds requests from a user's arguments, for both clients."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from numbers import Integral
from typing import Any, Literal, Required, TypedDict

from peaktrack.errors import InvalidArgument, shown
from peaktrack.space import Limit, Linear, Space
from peaktrack.types import CandidateBase, Context, Details, Failure, Infeasible, Outcome, Reading, Result
from peaktrack.v1 import records_pb2, spec_pb2, tracker_pb2
from peaktrack.wire import specs, values
from peaktrack.wire.specs import GOALS, MODES, ContextKinds
from peaktrack.wire.values import integer, items, number, text

Constraints = Mapping[str, float] | None
# What a stream reads the conditions from before each candidate.
ContextSource = Context | Callable[[], Context] | None
# What a stream reads the baseline from, likewise.
BaselineSource = Mapping[str, Any] | Callable[[], Mapping[str, Any]] | None
CandidateOrId = CandidateBase | int
# One end of a range of results: an evaluation, a time, or none.
RangeEnd = int | datetime | None
Told = tuple[CandidateOrId, Outcome] | tuple[CandidateOrId, Outcome, Constraints]
Observed = tuple[Mapping[str, Any], Outcome] | tuple[Mapping[str, Any], Outcome, Constraints]


class SessionSettings(TypedDict, total=False):
    """The keyword arguments of `create_session`. `Spec` in the proto describes each."""

    goal: Required[Literal["maximize", "minimize"]]
    algorithm: str
    options: Mapping[str, Any] | None
    mode: Literal["search", "live"]
    start: Mapping[str, Any] | None
    seed: int | None
    constraints: Mapping[str, Limit] | None
    noise: float | None
    expire_after: float | None
    context: ContextKinds
    safe: Mapping[str, Any] | None
    valid: Mapping[str, Limit] | None
    rules: Iterable[Linear] | None
    trial_share: float
    warm_up: int
    exist_ok: bool
    update: bool


class SessionUpdate(TypedDict, total=False):
    """The keyword arguments of `update`."""

    space: Space | None
    constraints: Mapping[str, Limit] | None
    safe: Mapping[str, Any] | None
    valid: Mapping[str, Limit] | None
    rules: Iterable[Linear] | None
    trial_share: float | None
    start: Mapping[str, Any] | None
    context: ContextKinds
    options: Mapping[str, Any] | None
    warm_up: int | None
    note: str


class _RequestIds:
    """Ids that count up, because the database indexes them and an ordered index stays cheap as it grows."""

    def __init__(self) -> None:
        self._renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._prefix, self._counter = os.urandom(8).hex(), itertools.count(1 << 32)

    def next(self) -> str:
        return f"{self._prefix}{next(self._counter):x}"


request_id = _RequestIds().next


def create_session(
    name: str,
    space: Space,
    *,
    goal: str | None = None,
    algorithm: str = "auto",
    options: Mapping[str, Any] | None = None,
    mode: str = "search",
    start: Mapping[str, Any] | None = None,
    seed: int | None = None,
    constraints: Mapping[str, Limit] | None = None,
    noise: float | None = None,
    expire_after: float | None = None,
    context: ContextKinds = None,
    safe: Mapping[str, Any] | None = None,
    valid: Mapping[str, Limit] | None = None,
    rules: Iterable[Linear] | None = None,
    trial_share: float = 0.0,
    warm_up: int = 0,
    exist_ok: bool = False,
    update: bool = False,
) -> tracker_pb2.CreateSessionRequest:
    spec = spec_pb2.Spec(
        parameters=[specs.parameter(key, dimension) for key, dimension in items(space, "space")],
        goal=specs.named(GOALS, goal, "goal"),
        mode=specs.named(MODES, mode, "mode"),
        algorithm=text(algorithm, "algorithm"),
        seed=None if seed is None else integer(seed, "seed", 0, 2**64 - 1),
        constraints=specs.limits(constraints, "constraints"),
        warm_up=integer(warm_up or 0, "warm_up"),
        valid=specs.limits(valid, "valid"),
        rules=None if rules is None else specs.rules(rules),
        trial_share=specs.optional_number(trial_share, "trial_share"),
        noise=specs.optional_number(noise, "noise"),
        expire_after=specs.optional_number(expire_after, "expire_after"),
    )
    specs.write_context_kinds(spec, context)
    values.write_user_params(spec.options, {} if options is None else options, "options")
    values.write_user_params(spec.start, {} if start is None else start, "start")
    values.write_user_params(spec.safe, {} if safe is None else safe, "safe")
    return tracker_pb2.CreateSessionRequest(
        session=text(name, "name"), spec=spec, exist_ok=bool(exist_ok), update=bool(update), request_id=request_id()
    )


def update(
    session: str,
    *,
    space: Space | None = None,
    constraints: Mapping[str, Limit] | None = None,
    safe: Mapping[str, Any] | None = None,
    valid: Mapping[str, Limit] | None = None,
    rules: Iterable[Linear] | None = None,
    trial_share: float | None = None,
    start: Mapping[str, Any] | None = None,
    context: ContextKinds = None,
    options: Mapping[str, Any] | None = None,
    warm_up: int | None = None,
    note: str = "",
) -> tracker_pb2.UpdateSessionRequest:
    request: tracker_pb2.UpdateSessionRequest = noted(tracker_pb2.UpdateSessionRequest, session, note)
    for name, dimension in items(space or {}, "space"):
        if isinstance(dimension, tuple) and len(dimension) == 2:
            for target, bound in zip((request.bounds[name].low, request.bounds[name].high), dimension, strict=True):
                values.write_value(target, values.scalar(bound, f"a bound of space[{shown(name)}]"))
        else:
            request.parameters.append(specs.parameter(name, dimension))
    request.constraints.extend(specs.limits(constraints, "constraints"))
    request.valid.extend(specs.limits(valid, "valid"))
    if rules is not None:
        request.rules.CopyFrom(tracker_pb2.Rules(rules=specs.rules(rules)))
    if trial_share is not None:
        request.trial_share = number(trial_share, "trial_share")
    if warm_up is not None:
        request.warm_up = integer(warm_up, "warm_up")
    specs.write_context_kinds(request, context)
    for field, given in (("safe", safe), ("start", start), ("options", options)):
        values.write_user_params(getattr(request, field), {} if given is None else given, field)
    return request


def reading(value: Outcome, details: Details) -> Outcome:
    """The value and the keyword arguments that came with it, as one."""
    if not details:
        return value
    return dataclasses.replace(value, **details) if isinstance(value, Reading) else Reading(value, **details)


def present(source: ContextSource | BaselineSource) -> Mapping[str, Any] | None:
    return source() if callable(source) else source


def ask(
    session: str, count: int, context: Context | None = None, baseline: Mapping[str, Any] | None = None
) -> tracker_pb2.AskRequest:
    if type(count) is not int or not 0 <= count < 2**31:
        count = integer(count, "count", 0, 2**31 - 1)
    request = tracker_pb2.AskRequest(session=session, count=count, request_id=request_id(), accepts_table=count > 1)
    _write_conditions(request, context, baseline)
    return request


def best(session: str, context: Context | None) -> tracker_pb2.GetBestRequest:
    request = tracker_pb2.GetBestRequest(session=session)
    values.write_user_params(request.context, {} if context is None else context, "context")
    return request


def gain(session: str, since: RangeEnd, until: RangeEnd) -> tracker_pb2.GetGainRequest:
    request = tracker_pb2.GetGainRequest(session=session)
    for field, end in (("since", since), ("until", until)):
        if isinstance(end, datetime):
            _write_time(getattr(request, field).time, end, field)
        elif isinstance(end, Integral):
            getattr(request, field).evaluation = integer(end, field, 0)
        elif end is not None:
            raise InvalidArgument(f"{field} is {shown(end)}: give a datetime, or the number of an evaluation")
    return request


def tell(session: str, results: Iterable[Told]) -> tracker_pb2.TellRequest:
    request = tracker_pb2.TellRequest(session=session, request_id=request_id())
    add = request.results.add
    for result in results:
        _write_told(add(), session, *_sized(result, "(candidate, value)"))
    return request


def track(
    session: str, result: Told | None, context: Context | None = None, baseline: Mapping[str, Any] | None = None
) -> tracker_pb2.TrackRequest:
    request = tracker_pb2.TrackRequest(session=session, request_id=request_id())
    if result:
        _write_told(request.result, session, *result)
    _write_conditions(request, context, baseline)
    return request


def observe(session: str, observations: Iterable[Observed]) -> tracker_pb2.ObserveRequest:
    request = tracker_pb2.ObserveRequest(session=session, request_id=request_id())
    for observation in observations:
        params, *outcome = _sized(observation, "(params, value)")
        target = request.observations.add()
        values.write_user_params(target.params, params, "params")
        _write_outcome(target.outcome, *outcome)
    return request


def release(session: str, candidates: Iterable[CandidateOrId]) -> tracker_pb2.ReleaseRequest:
    ids = [_candidate_id(session, candidate) for candidate in candidates]
    return tracker_pb2.ReleaseRequest(session=session, candidate_ids=ids, request_id=request_id())


def noted(kind: Any, session: str, note: str, **fields: Any) -> Any:
    """A request of any kind that holds a note."""
    return kind(session=session, note=text(note, "note"), request_id=request_id(), **fields)


def retract(session: str, candidate: CandidateOrId | Result, note: str) -> Any:
    candidate_id = candidate.id if isinstance(candidate, Result) else _candidate_id(session, candidate)
    return noted(tracker_pb2.RetractRequest, session, note, candidate_id=candidate_id)


def amend(
    session: str, reading: CandidateOrId | Result | datetime, value: Any, constraints: Constraints, note: str
) -> tracker_pb2.AmendRequest:
    request: tracker_pb2.AmendRequest = noted(tracker_pb2.AmendRequest, session, note)
    if isinstance(reading, datetime):
        _write_time(request.time, reading, "the sample's time")
    else:
        request.candidate_id = reading.id if isinstance(reading, Result) else _candidate_id(session, reading)
    if value is not None:
        request.value = number(value, "value")
    _write_constraints(request, constraints)
    return request


def report_setpoint(session: str, params: Mapping[str, Any], note: str) -> tracker_pb2.ReportSetpointRequest:
    request: tracker_pb2.ReportSetpointRequest = noted(tracker_pb2.ReportSetpointRequest, session, note)
    values.write_user_params(request.params, params, "params")
    return request


def delete_session(name: str) -> tracker_pb2.DeleteSessionRequest:
    return tracker_pb2.DeleteSessionRequest(session=text(name, "name"), request_id=request_id())


def _sized(result: Any, shape: str) -> Any:
    if not isinstance(result, tuple | list) or not 2 <= len(result) <= 3:
        raise InvalidArgument(f"a result is {shown(result)}: give {shape}, with constraints as an optional third")
    return result


def _candidate_id(session: str, candidate: CandidateOrId) -> int:
    if not isinstance(candidate, CandidateBase):
        return integer(candidate, "candidate")
    if candidate.session_name != session:
        raise InvalidArgument(
            f"candidate {candidate.id} is of session {shown(candidate.session_name)}, not of {shown(session)}: "
            "tell it to the session that issued it"
        )
    return candidate.id


def _write_told(
    target: tracker_pb2.Told, session: str, candidate: CandidateOrId, value: Outcome, constraints: Constraints = None
) -> None:
    target.candidate_id = _candidate_id(session, candidate)
    if isinstance(candidate, CandidateBase):
        target.fingerprint = candidate.fingerprint
    _write_outcome(target.outcome, value, constraints)


def _write_outcome(target: records_pb2.Outcome, value: Outcome, constraints: Constraints = None) -> None:
    if isinstance(value, float):
        target.value = value
    elif isinstance(value, Reading):
        _write_outcome(target, value.value, value.constraints)
        for field in Details.__annotations__:
            if (given := getattr(value, field)) is not None:
                values.write_user_params(getattr(target, field), given, field)
    elif isinstance(value, Failure):
        # A reason is often an exception or a program's output, and refusing it would lose the failure.
        target.failure = str(value.reason).encode(errors="backslashreplace").decode()
    elif isinstance(value, Infeasible):
        target.infeasible = True
    elif value is None:
        raise InvalidArgument("value is None: give a number, or use fail if the measurement went wrong")
    else:
        target.value = number(value, "value")
    if constraints is not None:
        _write_constraints(target, constraints)


def _write_conditions(request: Any, context: Context | None, baseline: Mapping[str, Any] | None) -> None:
    if context is not None:
        values.write_user_params(request.context, context, "context")
    if baseline is not None:
        values.write_user_params(request.baseline, baseline, "baseline")


def _write_time(target: Any, time: datetime, field: str) -> None:
    try:
        target.FromDatetime(time.astimezone(UTC))
    except (ValueError, OverflowError):
        raise InvalidArgument(f"{field} is {time}: give a time within the session's life") from None


def _write_constraints(target: Any, constraints: Constraints) -> None:
    if constraints is not None:
        for name, measured in items(constraints, "constraints"):
            target.constraints[name] = number(measured, f"constraints[{shown(name)}]")
