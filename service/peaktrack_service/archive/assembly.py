"""Puts the lines of one call together, and checks each against the session as it was before that call."""

import contextlib
import zlib
from array import array
from collections.abc import Iterator
from operator import attrgetter

import msgspec

from peaktrack.errors import InvalidArgument, shown
from peaktrack.transport.channel import MESSAGE_BYTES
from peaktrack_service.archive import lines
from peaktrack_service.sessions import amending, limits, outcomes, revising
from peaktrack_service.sessions.calls import batch_limit
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import (
    OBSERVED,
    AlarmEvent,
    Candidate,
    Change,
    Entry,
    Evidence,
    Outcome,
    Refit,
    Result,
    TossRecord,
)
from peaktrack_service.sessions.limits import require_at_most
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Values

_ORDER = (
    lines.ClockLine,
    lines.SilenceLine,
    lines.TakeoverLine,
    lines.GuardLine,
    lines.DeferralLine,
    lines.RefitLine,
    lines.ExpiryLine,
    lines.ResultLine,
    lines.ActionLine,
    lines.ChangeLine,
    lines.BestLine,
    lines.CandidateLine,
    lines.FaultLine,
    lines.AlarmLine,
    lines.StateLine,
)
_MANY_A_CALL = (lines.ExpiryLine, lines.ResultLine, lines.ChangeLine, lines.CandidateLine, lines.AlarmLine)
# Far more than there are kinds of alarm.
_ALARMS_A_CALL = 1000
_RANKS: dict[type, int] = {kind: rank for rank, kind in enumerate(_ORDER)}
_NO_SESSION = "no session records that"
_outcome_fields = attrgetter(*Outcome.__struct_fields__)


class ExpiredCandidates:
    """Candidates that may still get a late result, in four bytes an id."""

    def __init__(self, parameters: int, pruned_ids: int) -> None:
        """Only the session's first `parameters` count, as an update may add more before a result comes.

        Nothing is known of the first `pruned_ids`, so any of those may get a result.
        """
        self._marks, self._parameters, self._first = array("I"), parameters, pruned_ids + 1

    def add(self, candidate: Candidate) -> None:
        if (index := candidate.id - self._first) >= 0:
            self._marks.extend(0 for _ in range(len(self._marks), index + 1))
            self._marks[index] = self._mark(candidate)

    def take(self, candidate: Candidate) -> bool:
        if (index := candidate.id - self._first) < 0:
            return candidate.id > 0
        if index >= len(self._marks) or self._marks[index] != self._mark(candidate):
            return False
        self._marks[index] = 0
        return True

    def _mark(self, candidate: Candidate) -> int:
        values = candidate.values[: self._parameters]
        return zlib.crc32(msgspec.msgpack.encode((candidate.id, values, candidate.purpose))) or 1


class Assembly:
    """`stale`, `late` and `violated` are not taken from the file, because re-execution sets them."""

    def __init__(self, session: Session, expired: ExpiredCandidates, first: lines.CallLine) -> None:
        ledger, time = session.ledger, first.time
        if time < ledger.time and not isinstance(first, lines.ClockLine):
            raise InvalidArgument(f"time is {time}, which is before that of the call before, {ledger.time}")
        self._session, self._pending, self._expired = session, ledger.pending, expired
        self._last_id, self._evaluations = ledger.last_id, ledger.evaluations
        self._entry = Entry(time)
        self._rank = 0
        self._reason_characters = 0
        # The ids that this call takes out of the pending ones.
        self._settled: set[int] = set()
        self._extras: set[str] = set()
        self._expiries: list[int] = []
        self._results: dict[int, Result] = {}
        self._changes: list[Change] = []
        self._asked: list[Candidate] = []

    def add(self, line: lines.CallLine) -> None:
        rank = _RANKS[type(line)]
        if rank < self._rank or line.time != self._entry.time:
            raise InvalidArgument(f"this line is out of order in call {line.call}, or has another time than the rest")
        self._rank = rank + (not isinstance(line, _MANY_A_CALL))
        match line:
            case lines.CandidateLine():
                self._add_candidate(line)
            case lines.ResultLine():
                self._add_result(line)
            case lines.BestLine():
                self._entry.best = line.value
            case lines.ExpiryLine():
                self._add_expiry(line)
            case lines.ChangeLine():
                self._add_change(line)
            case lines.ActionLine():
                self._add_action(line)
            case lines.AlarmLine():
                require_at_most(len(self._entry.alarms) + 1, _ALARMS_A_CALL, "alarms in one call", _NO_SESSION)
                self._entry.alarms += (AlarmEvent(line.kind, line.message, line.raised),)
            case lines.StateLine():
                self._entry.state = line.state
            case lines.TakeoverLine():
                self._entry.takeover = line.version
            case lines.GuardLine():
                self._entry.guard_begins = True
            case lines.ClockLine():
                self._entry.set_back = True
            case lines.SilenceLine():
                self._entry.silence = line.seconds
            case lines.DeferralLine():
                self._entry.defers_refit = True
            case lines.RefitLine():
                self._entry.refit = Refit(line.behind)
            case lines.FaultLine():
                self._entry.fault = line.message

    def finished(self) -> Entry:
        entry = self._entry
        if isinstance(entry.action, actions.Notify) and not self._notified():
            raise InvalidArgument("the call before this line notifies a change, but has no line for that change")
        entry.expired, entry.results = tuple(self._expiries), tuple(self._results.values())
        entry.changes, entry.asked = tuple(self._changes), tuple(self._asked)
        return entry

    def _add_expiry(self, line: lines.ExpiryLine) -> None:
        if line.id not in self._pending or line.id in self._settled:
            raise InvalidArgument(f"candidate {line.id} expires, but is not pending")
        self._settled.add(line.id)
        self._expiries.append(line.id)
        self._expired.add(self._pending[line.id].candidate)

    def _add_result(self, line: lines.ResultLine) -> None:
        require_at_most(len(self._results) + 1, limits.BATCH, "results in one call", _NO_SESSION)
        if line.purpose == OBSERVED:
            self._take_id(line.id)
            values = self._values(line.params)
        else:
            values = self._values_as_issued(line)
        self._evaluations += line.failure is None
        if line.evaluation != self._evaluations:
            raise InvalidArgument(f"evaluation is {line.evaluation}, but the count here is {self._evaluations}")
        outcome = self._outcome(line, values)
        result = self._results[line.id] = Result(
            line.id, values, line.purpose, outcome, line.evaluation, ignored=line.ignored
        )
        result.baseline, result.advice = self._baseline_and_advice(line)

    def _values_as_issued(self, line: lines.ResultLine) -> Values:
        pending = self._pending.get(line.id)
        if pending and line.id not in self._settled:
            self._settled.add(line.id)
            issued = pending.candidate
            if line.purpose == issued.purpose and line.params == self._session.space.named(issued.values):
                return issued.values
        elif self._expired.take(late := Candidate(line.id, self._values(line.params), line.purpose)):
            return late.values
        raise InvalidArgument(f"no candidate {line.id} with these params and this purpose is waiting for a result")

    def _outcome(self, line: lines.ResultLine, values: Values) -> Outcome:
        outcome = Outcome(*_outcome_fields(line))
        if outcomes.is_bare_value(self._session, outcome):
            return outcome
        if line.failure:
            self._reason_characters += len(line.failure)
            require_at_most(self._reason_characters, MESSAGE_BYTES, "characters in one call's failures", _NO_SESSION)
        outcome.constraints, outcome.extras = line.constraints or None, line.extras or None
        self._extras.update(line.extras or ())
        outcomes.check_room_for_extras(self._session, self._extras)
        with _within_range():
            return outcomes.checked(self._session, outcome, f"candidate {line.id}", values, None)

    def _add_action(self, line: lines.ActionLine) -> None:
        session, entry = self._session, self._entry
        if line.action not in actions.OF_BOTH_MODES and not session.live:
            raise InvalidArgument(f"action is {line.action}, which needs a live session")
        needs = (
            line.action == actions.Update.name,
            line.action in (actions.Retract.name, actions.Amend.name),
            line.action == actions.Amend.name,
        )
        if not line.action or (line.revision is not None, line.id > 0, line.amendment is not None) != needs:
            raise InvalidArgument(
                f"action is {line.action!r}: an update has a revision, a retraction an id, "
                "and an amendment an id and its measurements, no other"
            )
        if line.id > self._last_id or line.id in self._pending:
            raise InvalidArgument(f"candidate {line.id} has no result to {line.action}")
        entry.by = line.by
        if line.amendment:
            entry.set_action(self._amendment(line, line.amendment), line.note)
            return
        entry.action_name, entry.note, entry.retracted = line.action, line.note, line.id
        if line.revision:
            check_integers(msgspec.to_builtins(line.revision))
            entry.revision = revising.revision(session.spec, line.revision.applied_to(session.spec))
            if entry.revision is None:
                raise InvalidArgument("the update changes nothing")
            entry.revision.summary = line.revision.summary[: limits.TEXT_LENGTH]
        if line.action == actions.Setpoint.name or line.params is not None:
            entry.setpoint = self._values(line.params or {})

    def _amendment(self, line: lines.ActionLine, fields: lines.AmendmentFields) -> actions.Amend:
        session, point = self._session, self._values(line.params or {})
        amending.check_parts(session.spec, fields.value, fields.constraints, f"candidate {line.id}")
        if fields.value is not None and not session.ledger.failures:
            raise InvalidArgument(f"candidate {line.id} gets a value, but no reading lacks one")
        context = outcomes.checked_context(session, outcomes.completed(session.spec, fields.context))
        return actions.Amend(
            line.id, point, context, fields.value, fields.constraints, fields.ignored, fields.was_broken
        )

    def _baseline_and_advice(self, line: lines.ResultLine | lines.CandidateLine) -> tuple[Values | None, Values | None]:
        if (line.baseline or line.advice) and not self._session.live:
            raise InvalidArgument("the line has a baseline or advice, which needs a live session")
        baseline = self._values(line.baseline, "baseline") if line.baseline else None
        return baseline, self._values(line.advice, "advice") if line.advice else None

    def _add_change(self, line: lines.ChangeLine) -> None:
        evidence, evaluation = None, self._evaluations
        if found := line.evidence:
            result = self._results.get(found.candidate_id)
            repeated = self._changes and result and result.evaluation <= self._changes[-1].evaluation
            if result is None or result.outcome.failure is not None or repeated or line.note:
                raise InvalidArgument(f"the result of candidate {found.candidate_id} cannot be this change's evidence")
            evidence = Evidence(
                result.id, result.values, found.before, found.after, found.noise, found.rechecks, found.test
            )
            evaluation = result.evaluation
        elif not isinstance(self._entry.action, actions.Notify) or self._notified():
            raise InvalidArgument("the change has no evidence, and was not notified")
        number = self._session.ledger.changes + len(self._changes) + 1
        if (line.number, line.evaluation) != (number, evaluation):
            raise InvalidArgument(
                f"this is change {line.number} at evaluation {line.evaluation}, "
                f"but change {number} at evaluation {evaluation} comes next"
            )
        self._changes.append(Change(number, evaluation, line.time, evidence, line.note))

    def _notified(self) -> bool:
        return bool(self._changes) and self._changes[-1].evidence is None

    def _add_candidate(self, line: lines.CandidateLine) -> None:
        session, count = self._session, len(self._asked) + 1
        if line.purpose == OBSERVED:
            raise InvalidArgument(f"purpose is {OBSERVED!r}, which only a result can have")
        most = 1 if session.live else min(limits.PENDING, limits.PENDING_BYTES // session.space.point_bytes)
        require_at_most(len(self._pending) - len(self._settled) + count, most, "pending candidates", _NO_SESSION)
        require_at_most(count, batch_limit(session), "candidates in one call", _NO_SESSION)
        self._take_id(line.id)
        context = outcomes.checked_context(session, line.context)
        toss = self._toss(line.toss) if line.toss else None
        self._asked.append(
            Candidate(
                line.id,
                self._values(line.params),
                line.purpose,
                context,
                toss,
                line.reason,
                *self._baseline_and_advice(line),
            )
        )

    def _toss(self, toss: lines.TossFields) -> TossRecord:
        if not self._session.live:
            raise InvalidArgument("the candidate has a toss, which needs a live session")
        heads, tails = self._values(toss.heads, "toss.heads"), self._values(toss.tails, "toss.tails")
        return TossRecord(heads, tails, toss.fell_heads, toss.length)

    def _take_id(self, new_id: int) -> None:
        self._last_id += 1
        if new_id != self._last_id:
            raise InvalidArgument(f"id is {new_id}, but {self._last_id} comes next")

    def _values(self, params: lines.Params, field: str = "params") -> Values:
        with _within_range():
            # An update may have left the plant, or a candidate that was out, beyond the present bounds.
            return self._session.space.check(params, field, extent=self._session.ledger.extent)


def check_integers(part: object) -> None:
    """JSON has whole numbers of any size, and the API has not."""
    if isinstance(part, dict | list | tuple):
        for item in part.values() if isinstance(part, dict) else part:
            check_integers(item)
    elif isinstance(part, int) and not -(2**63) <= part < 2**63:
        raise InvalidArgument(f"the spec holds {shown(part)}, which does not fit in 64 bits")


@contextlib.contextmanager
def _within_range() -> Iterator[None]:
    try:
        yield
    except OverflowError:
        raise InvalidArgument("params holds a number that is too large") from None
