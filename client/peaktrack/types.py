"""What the service reports, and the results that are not values."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from typing import Any, SupportsFloat, TypedDict

from peaktrack.space import Dimension, Limit, Linear

Params = dict[str, Any]


@dataclass(frozen=True)
class Failure:
    """In place of a value: the measurement went wrong, which says nothing of the point."""

    reason: str = ""


@dataclass(frozen=True)
class Infeasible:
    """In place of a value: the point itself is not allowed."""


# The measured conditions by name. None stands for a sensor that is down.
Context = Mapping[str, float | str | None]


class Details(TypedDict, total=False):
    """What may come with a value, as keyword arguments of `tell` and `observe`. `Reading` describes each."""

    context: Context | None
    applied: Mapping[str, Any] | None
    extras: Mapping[str, Any] | None


@dataclass(frozen=True)
class Reading:
    """In place of a value, as in `tell_many`: the value with all that was measured beside it.

    `context` is needed only where it is not the one that the candidate was asked for. `applied` has what the
    actuators really did, for the parameters where that differs. `extras` are kept and shown, and not optimized.
    """

    value: SupportsFloat | Failure | Infeasible
    constraints: Mapping[str, float] | None = None
    _: KW_ONLY
    context: Context | None = None
    applied: Mapping[str, Any] | None = None
    extras: Mapping[str, Any] | None = None


Outcome = SupportsFloat | Failure | Infeasible | Reading


class CandidateBase:
    """A point to measure. It can be pickled and sent to a worker, but then only its session can tell it.

    On a live plant, `reason` is one sentence for the operator. In manual, `advice` is what the session would have set.
    """

    __slots__ = ("_owner", "advice", "fingerprint", "id", "params", "purpose", "reason", "session_name")

    def __init__(
        self,
        id: int,
        params: Params,
        purpose: str,
        session_name: str,
        owner: Any = None,
        fingerprint: int = 0,
        reason: str = "",
        advice: Params | None = None,
    ) -> None:
        self.id = id
        self.fingerprint = fingerprint
        self.params = params
        self.purpose = purpose
        self.reason = reason
        self.advice = advice
        self.session_name = session_name
        self._owner = owner

    def _teller(self) -> Any:
        if self._owner is None:
            raise RuntimeError(f"candidate {self.id} is a copy: tell it with session.tell(candidate, value)")
        return self._owner

    def __reduce__(self) -> tuple[Any, ...]:
        own = (self.id, self.params, self.purpose, self.session_name)
        return type(self), (*own, None, self.fingerprint, self.reason, self.advice)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CandidateBase):
            return NotImplemented
        return (self.id, self.params, self.purpose) == (other.id, other.params, other.purpose)

    def __hash__(self) -> int:
        return hash(self.id)

    def __repr__(self) -> str:
        return f"Candidate(id={self.id}, params={self.params}, purpose={self.purpose!r})"


@dataclass(frozen=True)
class Peak:
    """An optimum being followed, and the value believed for it."""

    params: Params
    value: float


@dataclass(frozen=True)
class Result:
    """One row of history, as amended. `value` is None for a failure and for a point that was marked infeasible.

    `params` are as they were asked for, and `applied` has those that were told to be otherwise. `ignored` says why the
    session did not believe it. `retraction` is the note that came with `retract`. `time` is when it was told, or
    the time that an `imported` row has in its file.
    """

    id: int
    params: Params
    value: float | None
    purpose: str
    failure: str | None
    infeasible: bool
    constraints: dict[str, float]
    violated: bool
    stale: bool
    late: bool
    evaluation: int
    time: datetime
    context: dict[str, float | str | None] = field(default_factory=dict)
    applied: Params = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)
    ignored: str = ""
    retracted: bool = False
    retraction: str = ""
    imported: bool = False
    # Those of its candidate, where it had them.
    baseline: Params | None = None
    advice: Params | None = None


@dataclass(frozen=True)
class Alarm:
    """Something that an operator should look at. `message` says what to check."""

    kind: str
    message: str
    since: datetime


@dataclass(frozen=True)
class Event:
    """One line of a session's logbook.

    `kind` is "action", "state", "alarm" or "cleared", and `name` says which action, state or kind of alarm. `note` has
    the operator's own words, and `params` the setpoint that was reported or that a pause holds. `by` is the name of
    the token with which an action came.
    """

    time: datetime
    evaluation: int
    kind: str
    name: str
    message: str
    note: str
    params: Params
    by: str = ""


@dataclass(frozen=True)
class Evidence:
    """The reading that showed a change. `before` and `after` are None where the point was infeasible."""

    candidate_id: int
    params: Params
    before: float | None
    after: float | None
    noise: float
    rechecks: int
    test: str


@dataclass(frozen=True)
class Change:
    """A change of the system. It has no evidence if it was notified."""

    number: int
    evaluation: int
    time: datetime
    evidence: Evidence | None
    note: str


@dataclass(frozen=True)
class Swarm:
    """`diversity` is the swarm's largest extent along any axis, as a share of that axis's range."""

    label: str
    size: int
    diversity: float


@dataclass(frozen=True)
class Setpoint:
    """Where a live plant was last said to be, with `report_setpoint`."""

    params: Params
    time: datetime
    note: str


@dataclass(frozen=True)
class Status:
    """A session's counters. Rechecks, observations and infeasible points are evaluations, and failures are not."""

    evaluations: int
    pending: int
    changes: int
    failures: int
    expired: int
    violations: int
    noise: float
    paused: bool
    algorithm: str
    swarms: list[Swarm]
    setpoint: Setpoint | None
    # "learning", "tracking", "holding", "retreating", "paused" or "manual".
    state: str = "tracking"
    alarms: list[Alarm] = field(default_factory=list)
    # The latest conditions, and the names of all extras so far.
    context: dict[str, float | str | None] = field(default_factory=dict)
    extras: list[str] = field(default_factory=list)
    noise_known: bool = True
    # The last one that an ask has given.
    baseline: Params | None = None


@dataclass(frozen=True)
class Gain:
    """How much better the value has been, per reading, than at the baseline under the same conditions.

    It is positive for an improvement whatever the goal, and `low` to `high` is a 90% interval. `method` is "trial" or
    "model", and `baseline` the mean value that the baseline would have given. `measured` is the part of `mean` that
    randomized readings show by themselves, and the rest is inferred. `total` is the sum over all readings of the range.
    """

    mean: float
    low: float
    high: float
    method: str
    readings: int
    baseline: float
    measured: float = 0.0
    total: float = 0.0
    total_low: float = 0.0
    total_high: float = 0.0


@dataclass(frozen=True)
class GainReport:
    """The gain, or else the reason why it cannot be told."""

    gain: Gain | None
    reason: str


@dataclass(frozen=True)
class SessionInfo:
    """A session's definition. `algorithm` and `options` are those in use, with `auto` and defaults resolved."""

    name: str
    space: dict[str, Dimension]
    goal: str
    mode: str
    algorithm: str
    options: dict[str, Any]
    start: Params | None
    seed: int
    constraints: dict[str, Limit]
    noise: float | None
    expire_after: float
    created: datetime
    updated: datetime
    evaluations: int
    changes: int
    context: list[str] = field(default_factory=list)
    safe: Params | None = None
    valid: dict[str, Limit] = field(default_factory=dict)
    trial_share: float = 0.0
    rules: list[Linear] = field(default_factory=list)
    # The names in `context` whose conditions are text.
    text_context: list[str] = field(default_factory=list)
    warm_up: int = 0
    # The evaluations whose history has been pruned, and the time of the last pruned call. The record begins there.
    pruned: int = 0
    pruned_until: datetime | None = None


@dataclass(frozen=True)
class Option:
    name: str
    default: Any
    allowed: str
    about: str


@dataclass(frozen=True)
class Algorithm:
    """`auto_for` lists the modes in which `auto` means this algorithm."""

    name: str
    summary: str
    auto_for: list[str]
    options: list[Option]
