"""The session's own structures to messages. Each function fills in a message that is already in its response."""

import inspect
from collections.abc import Sequence
from typing import Any

from google.protobuf.timestamp_pb2 import Timestamp

from peaktrack.v1 import records_pb2, spec_pb2, tracker_pb2
from peaktrack.wire.responses import OPTIONAL_SETTINGS
from peaktrack.wire.specs import GOALS, MODES
from peaktrack.wire.values import write_params, write_value
from peaktrack_service.api import wire_outcome
from peaktrack_service.optimizers import registry
from peaktrack_service.sessions.core import FoundPeak
from peaktrack_service.sessions.journal.events import Event
from peaktrack_service.sessions.journal.records import Candidate, Change, Result, fingerprint
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import ChoiceParameter, IntParameter, Parameter, Spec
from peaktrack_service.storage.directory import Listing


def timestamp(target: Timestamp, seconds: float) -> None:
    whole, micros = divmod(round(seconds * 1e6), 1_000_000)
    target.seconds, target.nanos = whole, micros * 1000


def candidate(target: records_pb2.Candidate, source: Candidate, spec: Spec) -> None:
    target.id, target.purpose, target.fingerprint = source.id, source.purpose, fingerprint(source.values)
    write_params(target.params, spec.named(source.values).items())
    if source.reason:
        target.reason = source.reason
    if source.advice:
        write_params(target.advice, spec.named(source.advice).items())


def candidates(target: tracker_pb2.AskResponse, sources: Sequence[Candidate], spec: Spec, accepts_table: bool) -> None:
    numbers: list[Any] = (
        [value for source in sources for value in source.values] if accepts_table and spec.mode != "live" else []
    )
    if set(map(type, numbers)) == {float}:
        table = target.table
        table.ids.extend([source.id for source in sources])
        table.purposes.extend([source.purpose for source in sources])
        table.fingerprints.extend([fingerprint(source.values) for source in sources])
        # A request that is repeated after an update gets its candidates as they were.
        table.names.extend(parameter.name for parameter in spec.parameters[: len(sources[0].values)])
        table.numbers.extend(numbers)
    else:
        for source in sources:
            candidate(target.candidates.add(), source, spec)


def peak(target: records_pb2.Peak, source: FoundPeak, spec: Spec) -> None:
    target.value = source.value
    write_params(target.params, spec.named(source.values).items())


def result(target: records_pb2.Result, source: Result, time: float, spec: Spec, retraction: str | None) -> None:
    target.id, target.purpose, target.evaluation = source.id, source.purpose, source.evaluation
    target.stale, target.late, target.violated = source.stale, source.late, source.violated
    write_params(target.params, spec.named(source.values).items())
    timestamp(target.time, time if source.outcome.taken is None else source.outcome.taken)
    target.imported = source.outcome.imported
    wire_outcome.write(target.outcome, source.outcome)
    target.ignored = source.ignored
    for part, values in ((target.baseline, source.baseline), (target.advice, source.advice)):
        write_params(part, spec.named(values).items() if values else ())
    if retraction is not None:
        target.retraction = retraction


def event(target: records_pb2.Event, source: Event, spec: Spec) -> None:
    target.evaluation, target.kind, target.name = source.evaluation, source.kind, source.name
    target.message, target.note, target.by = source.message, source.note, source.by
    timestamp(target.time, source.time)
    if source.values:
        write_params(target.params, spec.named(source.values).items())


def change(target: records_pb2.Change, source: Change, spec: Spec) -> None:
    target.number, target.evaluation, target.note = source.number, source.evaluation, source.note
    timestamp(target.time, source.time)
    if found := source.evidence:
        evidence = records_pb2.Evidence(
            candidate_id=found.candidate_id,
            before=found.before,
            after=found.after,
            noise=found.noise,
            rechecks=found.rechecks,
            test=found.test,
        )
        write_params(evidence.params, spec.named(found.values).items())
        target.evidence.CopyFrom(evidence)


def status(target: records_pb2.Status, session: Session, now: float) -> None:
    ledger, optimizer = session.ledger, session.tracker.optimizer
    overdue = len(ledger.overdue(now))
    target.evaluations, target.changes, target.failures = ledger.evaluations, ledger.changes, ledger.failures
    target.pending, target.expired = len(ledger.pending) - overdue, ledger.expired + overdue
    target.violations, target.paused = ledger.violations, session.policy.controls.paused
    target.algorithm, target.state = session.spec.resolved_algorithm, session.state
    target.noise, target.noise_known = session.noise or 0.0, session.noise is not None
    target.extras.extend(ledger.extras)
    write_params(target.context, (ledger.context or {}).items())
    write_params(target.baseline, session.spec.named(ledger.baseline).items() if ledger.baseline else ())
    for alarm in session.alarms:
        timestamp(target.alarms.add(kind=alarm.kind, message=alarm.message).since, alarm.since)
    if ledger.setpoint:
        values, time, target.setpoint.note = ledger.setpoint
        write_params(target.setpoint.params, zip(session.space.names, values, strict=True))
        timestamp(target.setpoint.time, time)
    for label, positions in optimizer.swarms():
        target.swarms.add(label=label, size=len(positions), diversity=optimizer.domain.extent(positions))


def session(target: records_pb2.Session, listing: Listing) -> None:
    target.name, target.resolved_algorithm = listing.name, listing.spec.resolved_algorithm
    target.evaluations, target.changes = listing.evaluations, listing.changes
    _spec(target.spec, listing.spec)
    write_params(target.resolved_options, listing.spec.resolved_options.items())
    timestamp(target.create_time, listing.created)
    timestamp(target.update_time, listing.updated)
    if listing.pruned:
        target.pruned = listing.pruned.evaluations
        timestamp(target.pruned_time, listing.pruned.time)


def algorithm(target: records_pb2.Algorithm, name: str) -> None:
    source = registry.lookup(name)
    target.name, target.summary = name, (inspect.getdoc(source) or "").partition("\n")[0]
    if name in registry.SUCCESSORS:
        target.summary = f"An earlier name, which now means {registry.SUCCESSORS[name]}."
    target.auto_for.extend(MODES[mode] for mode, chosen in registry.AUTO.items() if chosen == name)
    for info in source.options_model.describe():
        option = target.options.add(name=info.name, about=info.about, allowed=info.allowed())
        write_value(option.default_value, info.default)


def _spec(target: spec_pb2.Spec, source: Spec) -> None:
    target.CopyFrom(
        spec_pb2.Spec(
            goal=GOALS[source.goal],
            mode=MODES[source.mode],
            algorithm=source.algorithm,
            seed=source.seed,
            constraints=[
                spec_pb2.Constraint(name=c.name, low=c.low, high=c.high, share=c.share) for c in source.constraints
            ],
            valid=[spec_pb2.Constraint(name=c.name, low=c.low, high=c.high) for c in source.valid],
            rules=[spec_pb2.Linear(weights=r.weights, low=r.low, high=r.high) for r in source.rules],
            context=source.context,
            text_context=source.text_context,
            warm_up=source.warm_up,
            trial_share=source.trial_share,
            noise=source.noise,
            expire_after=source.expire_after,
        )
    )
    for parameter in source.parameters:
        _parameter(target.parameters.add(name=parameter.name), parameter)
    write_params(target.options, source.options.items())
    write_params(target.safe, (source.safe or {}).items())
    write_params(target.start, (source.start or {}).items())


def _parameter(target: spec_pb2.Parameter, source: Parameter) -> None:
    if isinstance(source, ChoiceParameter):
        for choice in source.choices:
            write_value(target.choice_domain.choices.add(), choice)
        if source.min_hold is not None:
            target.choice_domain.min_hold = source.min_hold
        return
    domain = getattr(target, "int_domain" if isinstance(source, IntParameter) else "float_domain")
    for field in ("low", "high", "log", "wrap", *OPTIONAL_SETTINGS):
        if (value := getattr(source, field)) is not None:
            setattr(domain, field, value)
    for low, high in source.ranges:
        domain.ranges.add(low=low, high=high)
