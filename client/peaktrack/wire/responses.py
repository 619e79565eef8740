"""Turns the service's messages into the client's types, for both clients."""

import dataclasses
from collections.abc import Iterable, Sequence
from datetime import UTC
from typing import Any

from peaktrack import types
from peaktrack.space import Choice, Dimension, Float, Int, Limit, Linear
from peaktrack.v1 import records_pb2, spec_pb2, tracker_pb2
from peaktrack.wire.specs import GOALS, MODES
from peaktrack.wire.values import read_params, read_value

GOAL_NAMES = {number: name for name, number in GOALS.items()}
MODE_NAMES = {number: name for name, number in MODES.items()}
# Of a Float or an Int.
OPTIONAL_SETTINGS = ("step", "max_move", "min_move", "min_hold")


def optional(message: Any, field: str) -> Any:
    return getattr(message, field) if message.HasField(field) else None


def dimension(parameter: spec_pb2.Parameter) -> Dimension:
    if parameter.HasField("choice_domain"):
        choices = [read_value(choice) for choice in parameter.choice_domain.choices]
        return Choice(choices, min_hold=optional(parameter.choice_domain, "min_hold"))
    kind: Any = Int if parameter.HasField("int_domain") else Float
    domain = parameter.int_domain if kind is Int else parameter.float_domain
    given = {field: getattr(domain, field) for field in OPTIONAL_SETTINGS if domain.HasField(field)}
    ranges = tuple((part.low, part.high) for part in domain.ranges)
    made: Dimension = kind(domain.low, domain.high, log=domain.log, wrap=domain.wrap, ranges=ranges, **given)
    return made


def session_info(session: records_pb2.Session) -> types.SessionInfo:
    spec = session.spec
    space = {parameter.name: dimension(parameter) for parameter in spec.parameters}
    return types.SessionInfo(
        name=session.name,
        space=space,
        goal=GOAL_NAMES[spec.goal],
        mode=MODE_NAMES[spec.mode],
        algorithm=session.resolved_algorithm,
        options=read_params(session.resolved_options),
        start=read_params(spec.start, list(space)) or None,
        seed=spec.seed,
        constraints=_limits(spec.constraints),
        noise=optional(spec, "noise"),
        expire_after=spec.expire_after,
        created=session.create_time.ToDatetime(UTC),
        updated=session.update_time.ToDatetime(UTC),
        evaluations=session.evaluations,
        changes=session.changes,
        context=list(spec.context),
        safe=read_params(spec.safe, list(space)) or None,
        valid=_limits(spec.valid),
        trial_share=spec.trial_share,
        rules=[_rule(rule, space) for rule in spec.rules],
        text_context=list(spec.text_context),
        warm_up=spec.warm_up,
        pruned=session.pruned,
        pruned_until=session.pruned_time.ToDatetime(UTC) if session.HasField("pruned_time") else None,
    )


def _limits(messages: Iterable[spec_pb2.Constraint]) -> dict[str, Limit]:
    return {
        each.name: Limit(low=optional(each, "low"), high=optional(each, "high"), share=each.share) for each in messages
    }


def _rule(message: spec_pb2.Linear, names: Iterable[str]) -> Linear:
    weights = {name: message.weights[name] for name in names if name in message.weights}
    return Linear(weights, low=optional(message, "low"), high=optional(message, "high"))


def candidate_rows(table: tracker_pb2.CandidateTable) -> Iterable[tuple[int, types.Params, str, int]]:
    """Each candidate's id, parameters, purpose and fingerprint."""
    # A slice is a list, made in one step.
    names, numbers = table.names[:], iter(table.numbers[:])
    points = [dict(zip(names, numbers, strict=False)) for _ in range(len(table.ids))]
    return zip(table.ids[:], points, table.purposes[:], table.fingerprints[:], strict=True)


def peak(message: records_pb2.Peak, names: Sequence[str]) -> types.Peak:
    return types.Peak(read_params(message.params, names), message.value)


def result(message: records_pb2.Result, names: Sequence[str]) -> types.Result:
    outcome = message.outcome
    return types.Result(
        id=message.id,
        params=read_params(message.params, names),
        value=optional(outcome, "value"),
        purpose=message.purpose,
        failure=optional(outcome, "failure"),
        infeasible=outcome.infeasible,
        constraints=dict(sorted(outcome.constraints.items())),
        violated=message.violated,
        stale=message.stale,
        late=message.late,
        evaluation=message.evaluation,
        time=message.time.ToDatetime(UTC),
        context=read_params(outcome.context),
        applied=read_params(outcome.applied),
        extras=read_params(outcome.extras),
        ignored=message.ignored,
        retracted=message.HasField("retraction"),
        retraction=message.retraction,
        imported=message.imported,
        baseline=read_params(message.baseline, names) or None,
        advice=read_params(message.advice, names) or None,
    )


def event(message: records_pb2.Event, names: Sequence[str]) -> types.Event:
    time, params = message.time.ToDatetime(UTC), read_params(message.params, names)
    said = (message.kind, message.name, message.message, message.note)
    return types.Event(time, message.evaluation, *said, params, message.by)


def change(message: records_pb2.Change, names: Sequence[str]) -> types.Change:
    found = optional(message, "evidence")
    evidence = found and types.Evidence(
        candidate_id=found.candidate_id,
        params=read_params(found.params, names),
        before=optional(found, "before"),
        after=optional(found, "after"),
        noise=found.noise,
        rechecks=found.rechecks,
        test=found.test,
    )
    return types.Change(message.number, message.evaluation, message.time.ToDatetime(UTC), evidence, message.note)


def status(message: records_pb2.Status) -> types.Status:
    report = optional(message, "setpoint")
    return types.Status(
        evaluations=message.evaluations,
        pending=message.pending,
        changes=message.changes,
        failures=message.failures,
        expired=message.expired,
        violations=message.violations,
        noise=message.noise,
        paused=message.paused,
        algorithm=message.algorithm,
        swarms=[types.Swarm(swarm.label, swarm.size, swarm.diversity) for swarm in message.swarms],
        setpoint=report and types.Setpoint(read_params(report.params), report.time.ToDatetime(UTC), report.note),
        state=message.state,
        alarms=[types.Alarm(alarm.kind, alarm.message, alarm.since.ToDatetime(UTC)) for alarm in message.alarms],
        context=read_params(message.context),
        extras=list(message.extras),
        noise_known=message.noise_known,
        baseline=read_params(message.baseline) or None,
    )


def gain_report(response: tracker_pb2.GetGainResponse) -> types.GainReport:
    found = optional(response, "gain")
    gain = found and types.Gain(*(getattr(found, field.name) for field in dataclasses.fields(types.Gain)))
    return types.GainReport(gain, response.reason)


def algorithm(message: records_pb2.Algorithm) -> types.Algorithm:
    options = [types.Option(o.name, read_value(o.default_value), o.allowed, o.about) for o in message.options]
    return types.Algorithm(message.name, message.summary, [MODE_NAMES[mode] for mode in message.auto_for], options)
