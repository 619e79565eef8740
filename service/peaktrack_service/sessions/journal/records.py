"""What the journal holds. Records are stored by position, so a field may be appended but never moved or changed."""

import zlib
from collections.abc import Iterable

from msgspec import Struct, msgpack, structs

from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.spec import NamedContext, Revision, Value, Values

OBSERVED = "observed"
# In `Result.ignored`, of a copy that is read with what came later. The journal's own is never altered.
RETRACTED = "retracted"


def fingerprint(values: Values) -> int:
    """Tells apart the points that one id has stood for. Never 0, which on the wire means that none is given."""
    return zlib.crc32(msgpack.encode(values)) or 1


class TossRecord(Struct, array_like=True, gc=False):
    """A fair coin chose between two points, to be held for `length` readings.

    The points keep the rules. They are as the algorithm meant them, before `max_move` or the supervisor cut a move.
    """

    heads: Values
    tails: Values
    fell_heads: bool
    length: int


class Candidate(Struct, array_like=True, omit_defaults=True, gc=False):
    id: int
    values: Values
    purpose: str
    # The conditions for which it was asked.
    context: NamedContext | None = None
    # What could have been drawn, if a randomized probe begins with it.
    toss: TossRecord | None = None
    # For a live plant's operator. A replay does not compare it, so its wording may change.
    reason: str = ""
    # What the site's own control would have set, if the session has been told.
    baseline: Values | None = None
    # In manual, what the session would have set.
    advice: Values | None = None


class Outcome(Struct, array_like=True, omit_defaults=True, gc=False):
    """One reading: a value, the reason for a failure or that the point is infeasible, and all that came with it.

    It travels whole from the API to the journal and an export. A new field goes here, in `api.wire_outcome`, and in
    `archive.lines.ResultLine`.
    """

    value: float | None = None
    failure: str | None = None
    infeasible: bool = False
    constraints: dict[str, float] | None = None
    # The conditions under which it was taken: those of its candidate, unless others were told.
    context: NamedContext | None = None
    # What the actuators really did, for the parameters that were told.
    applied: dict[str, Value] | None = None
    extras: dict[str, Value] | None = None
    # It was read in from a record of the past, so it says nothing of where the plant is now.
    imported: bool = False
    # When that record says it was taken, in seconds since 1970.
    taken: float | None = None
    # What the plant did just before it is unknown.
    after_break: bool = False


class Result(Struct, array_like=True, omit_defaults=True, gc=False):
    """An outcome with its point. An observation has the purpose "observed" and an id of its own."""

    id: int
    values: Values
    purpose: str
    outcome: Outcome
    # The session's count of evaluations with this result in. A failure is no evaluation.
    evaluation: int = 0
    # Asked for before a change and told after it.
    stale: bool = False
    # Told after the candidate had expired or was released.
    late: bool = False
    # A measured constraint was broken.
    violated: bool = False
    # Why it was not believed, if it was not.
    ignored: str = ""
    # Those of its candidate.
    baseline: Values | None = None
    advice: Values | None = None

    def with_amendments(self, entries: Iterable["Entry"]) -> "Result":
        """A copy with what these entries add to it. They amend no other result."""
        result = self
        for entry in entries:
            if added := entry.amendment:
                measured = dict(sorted({**(result.outcome.constraints or {}), **added.constraints}.items()))
                outcome = structs.replace(result.outcome, constraints=measured or None)
                if added.value is not None:
                    outcome.value, outcome.failure = added.value, None
                result = structs.replace(result, outcome=outcome, violated=result.violated or entry.amendment_violates)
        return result

    @property
    def feasible(self) -> bool:
        return self.outcome.value is not None and not self.violated


class Evidence(Struct, array_like=True, gc=False):
    """Why a change was declared. `before` and `after` are None where the point was infeasible."""

    candidate_id: int
    values: Values
    before: float | None
    after: float | None
    noise: float
    rechecks: int
    test: str


class Change(Struct, array_like=True, gc=False):
    """A change of the system: detected if it has evidence, notified if not."""

    number: int
    evaluation: int
    time: float
    evidence: Evidence | None = None
    note: str = ""


class AlarmEvent(Struct, array_like=True, gc=False):
    """An alarm begins, or ends if it is not `raised`, at the time of its entry. One that stands gets a new message."""

    kind: str
    message: str
    raised: bool


class ActiveAlarm(Struct, array_like=True, gc=False):
    kind: str
    message: str
    since: float


class Refit(Struct, array_like=True, gc=False):
    """An algorithm that was made anew takes over. It was fitted to the record but for the last `behind` readings."""

    behind: int = 0


class Entry(Struct, array_like=True, omit_defaults=True, gc=False):
    """All that one call did, in the order `expired`, `results`, `action`, `asked`.

    `changes` came of the results or the action. `best` is the value that `best()` gave afterwards. It is noted at
    most once a second or once in 50 evaluations, and at each change.
    """

    time: float
    asked: tuple[Candidate, ...] = ()
    results: tuple[Result, ...] = ()
    best: float | None = None
    changes: tuple[Change, ...] = ()
    expired: tuple[int, ...] = ()
    # With `setpoint`, `revision`, `retracted` and `amendment`, the stored form of `action`.
    action_name: actions.ActionName = ""
    note: str = ""
    setpoint: Values | None = None
    # What the action "update" made of the spec.
    revision: Revision | None = None
    # The id of the result that the action "retract" took back.
    retracted: int = 0
    alarms: tuple[AlarmEvent, ...] = ()
    # The session's state afterwards, if that changed.
    state: str = ""
    # The `state_version` of the algorithm that took over from an earlier one, before all else in this entry.
    takeover: int = 0
    # The guard watches a live session from this entry on.
    guard_begins: bool = False
    # The clock has gone back, so `time` is before that of the entry before.
    set_back: bool = False
    # The action or the takeover leaves a stand-in in the algorithm's place, until an entry with a `refit`.
    defers_refit: bool = False
    refit: Refit | None = None
    # What the algorithm raised. A stand-in has its place from then on, until an entry with a `refit`.
    fault: str = ""
    amendment: actions.Amend | None = None
    # The amendment broke a limit.
    amendment_violates: bool = False
    # The name of the token with which the action came, if that has one.
    by: str = ""
    # The seconds for which a live plant had sent no reading, if that was unusually long.
    silence: float = 0.0

    @property
    def evaluations(self) -> int:
        """Those that it adds. A failure is none until an amendment gives it a value."""
        is_valued = self.amendment is not None and self.amendment.value is not None
        return sum(result.outcome.failure is None for result in self.results) + is_valued

    @property
    def action(self) -> actions.Action | None:
        if not self.action_name:
            return None
        if self.revision:
            return actions.Update(self.revision)
        if self.amendment:
            return self.amendment
        if self.retracted:
            return actions.Retract(self.retracted)
        if self.action_name == actions.Pause.name:
            return actions.Pause(self.setpoint)
        if self.action_name == actions.Setpoint.name and self.setpoint:
            return actions.Setpoint(self.setpoint)
        return actions.PLAIN[self.action_name]

    def set_action(self, action: actions.Action, note: str = "") -> None:
        self.action_name, self.note = action.name, note
        match action:
            case actions.Update(revision):
                self.revision = revision
            case actions.Retract(result_id):
                self.retracted = result_id
            case actions.Amend():
                self.amendment = action
            case actions.Pause(point) | actions.Setpoint(point):
                self.setpoint = point

    @property
    def has_events(self) -> bool:
        return bool(self.action_name or self.alarms or self.state or self.takeover or self.set_back or self.silence)
