"""Checks a user's call against a session, all of it before any of it takes effect, and then executes it."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Protocol

from msgspec import Struct, structs

from peaktrack.errors import AlreadyExists, FailedPrecondition, NotFound
from peaktrack_service.sessions import amending, clock, limits, outcomes, revising, salvage
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import (
    OBSERVED,
    Candidate,
    Entry,
    Outcome,
    Result,
    fingerprint,
)
from peaktrack_service.sessions.limits import require_at_most
from peaktrack_service.sessions.recovery.outages import OwedRefit
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Spec, Value, Values


class Records(Protocol):
    """What a call may need of the session's journal."""

    def recall(self, candidate_id: int) -> Result | Candidate | None:
        """One that is no longer pending: its result as it was told, or else the candidate as it was issued."""

    def as_it_stands(self, result: Result) -> Result:
        """With its amendments, and marked if it has been retracted."""

    def back_from(self, time: float) -> Iterator[Entry]:
        """The entries up to `time`, newest first."""


class Seen(Struct, frozen=True, forbid_unknown_fields=True):
    """The session's state, and the time of its last pause, manual or resume."""

    state: str
    ordered_at: float


class Overtaken(FailedPrecondition):
    """Someone else has given an order since."""


class Call(Struct, frozen=True, gc=False):
    """One request that changes a session. Its parts take effect in this order."""

    release: Sequence[int] = ()
    tell: Sequence[tuple[int, Outcome]] = ()
    observe: Sequence[tuple[Mapping[str, Value], Outcome]] = ()
    action: actions.ActionName = ""
    note: str = ""
    setpoint: Mapping[str, Value] | None = None
    ask: int = 0
    # The conditions for which `ask` asks.
    context: Mapping[str, Value] | None = None
    # For the action "update": the parts to change, or a spec whose limits replace the session's.
    update: revising.Update | Spec | None = None
    # For the action "retract": the id of the result.
    retract: int = 0
    # The spec that `observe` is known to fit, with every parameter in its order. A long file is not checked twice.
    checked_for: Spec | None = None
    # For each of `tell`, the fingerprint of the point that was measured, or 0.
    fingerprints: Sequence[int] = ()
    # A refit that the session owed, and that has been run. It comes in a call of its own.
    refit: OwedRefit | None = None
    # For `ask`: what the site's own control would set now.
    baseline: Mapping[str, Value] | None = None
    # For the action "amend".
    amend: amending.Addition = amending.Addition()
    # The name of the token with which `action` came.
    by: str = ""
    # What the operator saw when deciding on `action`. It is refused if that no longer holds.
    seen: Seen | None = None


def execute(
    session: Session, call: Call, now: float, records: Records, defers: bool = False
) -> tuple[Entry | None, Sequence[Candidate]]:
    """Return the entry to store, None if the call changed nothing, and the candidates to hand out.

    A `peaktrack.Error` leaves the session as it was. If the caller `defers`, a live session leaves its refits to it.
    """
    pending = session.ledger.pending
    entry = clock.new_entry(session.ledger, now)
    if call.refit:
        entry.refit = session.refits.record_of(call.refit)
        if entry.refit:
            session.advance(entry, 0, fitted=call.refit.relearning)
        return entry if entry.refit else None, ()
    if call.tell or call.observe:
        entry.results = _results(session, call, records)
    if call.action and (action := _checked_action(session, call, records, entry.time)):
        entry.set_action(action, call.note)
        entry.by = call.by
    if pending:
        _expire(session, call, entry)
    ask, context = call.ask, None
    if call.context or (ask and session.spec.context):
        context = salvage.checked_context(session, call.context, entry.results)
        if session.spec.text_context:
            outcomes.check_room_for_texts(session, [context, *(each.outcome.context for each in entry.results)])
    baseline = salvage.checked_baseline(session, call.baseline, entry.results) if call.baseline else None
    again: tuple[Candidate, ...] = ()
    if ask and session.live and pending and ask == 1:
        leaving = {*entry.expired, *(result.id for result in entry.results)}
        again = tuple(out.candidate for key, out in pending.items() if key not in leaving)
        ask = 0 if again else 1
    if ask:
        _check_ask(session, ask, entry)
    elif not (entry.results or entry.action_name or entry.expired or entry.set_back):
        return None, again
    if defers and session.live:
        entry.defers_refit = session.inherited or bool(entry.action and session.policy.relearns_after(entry.action))
    session.advance(entry, ask, context, baseline=baseline)
    return entry, again or entry.asked


def batch_limit(session: Session) -> int:
    return max(1, min(limits.BATCH, limits.BATCH_BYTES // session.space.point_bytes))


def _check_ask(session: Session, count: int, entry: Entry) -> None:
    policy = session.policy
    if policy.controls.manual and not (policy.position or session.spec.start or entry.setpoint):
        raise FailedPrecondition("the session is in manual, and does not know where the plant is: report its setpoint")
    if count > 1:
        if session.live:
            raise FailedPrecondition(f"count is {count}, but a live session has one candidate out at a time: ask for 1")
        require_at_most(count, batch_limit(session), "candidates in one call", "ask for fewer at a time")
    pending = session.ledger.pending
    most = min(limits.PENDING, limits.PENDING_BYTES // session.space.point_bytes)
    if len(pending) + count > most:
        leaving = len(entry.expired) + sum(result.id in pending for result in entry.results)
        remedy = "tell, fail or release some, or let them expire"
        require_at_most(len(pending) - leaving + count, most, "pending candidates", remedy)


def _expire(session: Session, call: Call, entry: Entry) -> None:
    """Note what has run out of time or is given up. A result that comes with this very call is still in time."""
    pending = session.ledger.pending
    gone = list(pending) if _is_handover(session, entry.action) else session.ledger.overdue(entry.time)
    if entry.revision and session.live:
        # It would be handed out again, so it must be inside the new bounds and rules.
        spec = entry.revision.applied_to(session.spec)
        space = Space(spec.parameters, spec.rules)
        gone += [key for key, out in pending.items() if not space.allows(spec.padded(out.candidate.values))]
    if gone or call.release:
        told = {result.id for result in entry.results}
        entry.expired = tuple(sorted({key for key in (*gone, *call.release) if key in pending and key not in told}))


def _is_handover(session: Session, action: actions.Action | None) -> bool:
    """A candidate from before the plant changed hands, or was set by hand, is not to be handed out again."""
    match action:
        case actions.Pause() | actions.Resume():
            return session.policy.controls.manual
        case actions.Manual():
            return not session.policy.controls.manual
    return isinstance(action, actions.Setpoint)


def _results(session: Session, call: Call, records: Records) -> tuple[Result, ...]:
    require_at_most(len(call.tell) + len(call.observe), limits.BATCH, "results in one call", "send fewer at a time")
    results = _told(session, call, records)
    if call.observe:
        results += _observed(session, call)
    if extras := {name for result in results if result.outcome.extras for name in result.outcome.extras}:
        outcomes.check_room_for_extras(session, extras)
    if session.spec.text_context:
        outcomes.check_room_for_texts(session, [result.outcome.context for result in results])
    return results


def _told(session: Session, call: Call, records: Records) -> tuple[Result, ...]:
    """The results that are new. One that is told again must be the same."""
    fresh: dict[int, Result] = {}
    pending = session.ledger.pending
    for (candidate_id, outcome), measured in zip_longest(call.tell, call.fingerprints):
        out = pending.get(candidate_id)
        known = fresh.get(candidate_id) or (out.candidate if out else _recalled(session, candidate_id, records))
        if measured and measured != fingerprint(known.values) and not _was_its(session.spec, measured, known.values):
            raise NotFound(
                f"candidate {candidate_id} is another point in this database, which may have been restored or have "
                "failed over since the ask: report the reading with observe, or drop it"
            )
        values = session.spec.padded(known.values)
        if not outcomes.is_bare_value(session, outcome):
            context = known.context if isinstance(known, Candidate) else known.outcome.context
            outcome = salvage.checked(session, outcome, f"candidate {candidate_id}", values, context)
        if isinstance(known, Candidate):
            fresh[candidate_id] = result = Result(candidate_id, values, known.purpose, outcome)
            result.baseline, result.advice = known.baseline, known.advice
        elif _completed(session.spec, known.outcome) != outcome:
            raise AlreadyExists(
                f"candidate {candidate_id} already has the result {outcomes.described(known.outcome)}, so "
                f"{outcomes.described(outcome)} is refused: report a second reading of the point with observe"
            )
    return tuple(fresh.values())


def _was_its(spec: Spec, measured: int, values: Values) -> bool:
    """Whether that was the point's fingerprint before an update added parameters."""
    return any(
        measured == fingerprint(values[:count]) for count in range(len(spec.parameters) - len(spec.added), len(values))
    )


def _completed(spec: Spec, outcome: Outcome) -> Outcome:
    return structs.replace(outcome, context=outcomes.completed(spec, outcome.context) or None)


def _observed(session: Session, call: Call) -> tuple[Result, ...]:
    checked = call.checked_for == session.spec
    results = []
    for index, (params, outcome) in enumerate(call.observe):
        where = "params" if len(call.observe) == 1 else f"observations[{index}].params"
        values = list(params.values()) if checked else session.space.check(params, where)
        if not (checked or outcomes.is_bare_value(session, outcome)):
            outcome = salvage.checked(session, outcome, "the observation", values, None)
        baseline = None if outcome.imported else session.ledger.baseline
        results.append(Result(session.ledger.last_id + 1 + index, values, OBSERVED, outcome, baseline=baseline))
    return tuple(results)


def _recalled(session: Session, candidate_id: int, records: Records) -> Result | Candidate:
    known = records.recall(candidate_id) if 0 < candidate_id <= session.ledger.last_id else None
    if known is None:
        raise NotFound(f"candidate {candidate_id} was never issued by this session: use an id that ask returned")
    return known


def _checked_action(session: Session, call: Call, records: Records, now: float) -> actions.Action | None:
    """None for an update or an amendment that changes nothing."""
    require_at_most(len(call.note), limits.TEXT_LENGTH, "characters in the note", "shorten it")
    if call.action not in actions.OF_BOTH_MODES and not session.live:
        raise FailedPrecondition(f"{call.action} needs a live session, and this one searches: create it with mode live")
    if call.seen:
        _require_as_seen(session, call.seen)
    match call.action:
        case actions.Setpoint.name:
            return actions.Setpoint(session.space.check(call.setpoint or {}, "params", extent=session.ledger.extent))
        case actions.Pause.name:
            best = None
            # Whatever is wrong with the algorithm, the plant can be paused where it is.
            with contextlib.suppress(Exception):
                best = session.best()
            return actions.Pause(session.policy.point_to_hold(best.values if best else None))
        case actions.Update.name:
            update = call.update or revising.Update()
            wanted = update if isinstance(update, Spec) else revising.updated(session.spec, update)
            revision = revising.revision(session.spec, wanted)
            return actions.Update(revision) if revision else None
        case actions.Retract.name:
            return actions.Retract(_result(session, call.retract, records, "retract: give an id from the history").id)
        case actions.Amend.name:
            result_id, time = call.amend.result_id, call.amend.time
            if time is not None:
                result_id = amending.id_at(time, now, records.back_from(time + amending.MICROSECOND))
            earlier = _result(session, result_id, records, "amend: tell its reading first, or that it failed")
            return amending.checked(session.spec, records.as_it_stands(earlier), call.amend)
    return actions.PLAIN[call.action]


def _require_as_seen(session: Session, seen: Seen) -> None:
    controls, order = session.policy.controls, session.ledger.last_order
    now = "manual" if controls.manual else "paused" if controls.paused else ""
    if now != (seen.state if seen.state in ("manual", "paused") else "") or (order and order.time > seen.ordered_at):
        deed = {"manual": "put in manual", "paused": "paused", "": "resumed"}[now]
        who, why = order and order.by and f" by {order.by}", order and order.note and f" (“{order.note}”)"
        raise Overtaken(f"the session has been {deed}{who or ''}{why or ''} meanwhile, so nothing was done: look again")


def _result(session: Session, result_id: int, records: Records, deed_and_remedy: str) -> Result:
    known = None if result_id in session.ledger.pending else _recalled(session, result_id, records)
    if not isinstance(known, Result):
        raise FailedPrecondition(f"candidate {result_id} has no result to {deed_and_remedy}")
    return known
