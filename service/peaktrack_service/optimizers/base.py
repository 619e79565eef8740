"""The interface between a session and an algorithm."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.options import Options
from peaktrack_service.optimizers.state import State, savable

OptionsT = TypeVar("OptionsT", bound=Options)
INFEASIBLE = -math.inf
# The session clips values to this size, so that their squares and sums stay finite.
LARGEST_VALUE = 1e150
# The measured conditions, in the order in which the session names them. NaN where a sensor is down.
Context = tuple[float, ...]
Activity = Literal["learning", "tracking", "holding"]


@savable
class Proposal(NamedTuple):
    """A point to measure. `ticket` is any savable value, and comes back with the result."""

    point: Vector
    purpose: str
    ticket: Any


@savable
class Reading(NamedTuple):
    """A result. Larger values are better, whatever the session's goal.

    `point` is what was really applied, which steps and `max_move` can make differ from the proposal. Keep it if you
    like, but never write to it. `value` is `INFEASIBLE` where the point was marked so or broke a constraint.
    `measured` is the value even then, and NaN if there was none. `margins` has the distance to each constraint's
    limit in that constraint's own unit: negative when broken, NaN when not measured.
    """

    point: Vector
    value: float
    measured: float = math.nan
    margins: tuple[float, ...] = ()


class PastReading(NamedTuple):
    """A reading from before the optimizer was made."""

    # None of its numbers is believed if it failed or was retracted: `value`, `measured` and `margins` are all NaN.
    reading: Reading
    context: Context = ()
    # False after a break in the record, when what the plant did just before is unknown.
    follows: bool = True


class Jump(NamedTuple):
    """A change that an optimizer has noticed itself: the value it expected, the one it got, and the usual error."""

    before: float
    after: float
    noise: float


@savable
class Toss(NamedTuple):
    """A fair coin chose between two points of the cube, to be held for `length` readings."""

    heads: Vector
    tails: Vector
    fell_heads: bool
    length: int

    def middle(self, domain: Domain) -> Vector:
        """Halfway between the two. Two settings of a Choice have no middle, so `tails` gives that."""
        return domain.confine(self.tails + domain.offset(self.tails, self.heads) * ~domain.unordered / 2)


class Obstacle(NamedTuple):
    """What stops an algorithm's progress. `index` is that of the constraint, the axis of the cube or the context."""

    kind: Literal["constraint", "max_move", "max_probe", "context-follows"]
    index: int  # type: ignore[assignment]  # It hides `tuple.index`, which nobody needs here.


@savable
class Explanation(NamedTuple):
    """Why an algorithm has its present setpoint."""

    # What it should gain over the baseline, at each reading. None while there is no telling.
    gain: float | None = None
    # The index of the constraint that keeps it from doing better, and of the condition whose change has moved it.
    limit: int | None = None
    condition: int | None = None
    # It would go farther if the evidence allowed.
    needs_evidence: bool = False


class Delay(NamedTuple):
    """In readings: those that pass before a move first shows, and those that 63% of it then takes."""

    dead_time: float
    lag: float


class Prediction(NamedTuple):
    """The value at which each of some points would settle, and its 90% interval."""

    mean: Vector
    low: Vector
    high: Vector


@savable
class Attractor(NamedTuple):
    """An optimum being followed, and the value believed for it."""

    point: Vector
    value: float


class SwarmView(NamedTuple):
    """One swarm, for the status and the dashboard. `positions` has a row a particle."""

    label: str
    positions: Vector


@savable
class ChangeTimes(NamedTuple):
    """In evaluations: when the last change came, the usual interval, and how many intervals that rests on."""

    last: float = 0.0
    period: float = 0.0
    intervals: int = 0
    # The next change should come between these. They are 0 unless changes are regular.
    opens: float = 0.0
    closes: float = 0.0


_NO_CHANGES = ChangeTimes()


@dataclass
class Conditions(State):
    """What the session knows of the system. It keeps this current; an optimizer only reads it."""

    live: bool = False
    constraints: int = 0
    evaluations: int = 0
    # The standard deviation of a reading, as stated by the user or learned so far. 0 when none has been seen.
    noise: float = 0.0
    # `evaluations` at the last recheck that found nothing changed. Later readings may be of either side of a change.
    confirmed_at: int = 0
    # During `ask`, the present conditions; while a reading is given, those it was taken under. Its length is fixed.
    context: Context = ()
    # Where a live plant is, and so where the next move counts from. None until that is known.
    position: Vector | None = None
    # For each condition, whether it is text. Its number is then a code, of which only equality means anything.
    is_text: tuple[bool, ...] = ()
    # For each constraint, the share of the readings that may break it.
    shares: tuple[float, ...] = ()
    # What the site's own control would set now. None if the session has never been told.
    baseline: Vector | None = None
    # The session's `start`, which is the baseline until then.
    start: Vector | None = None
    # Under `min_hold` or `min_move`: the last point that was asked for, and 1 for each axis that may not change yet.
    commanded: Vector | None = None
    held: Vector | None = None
    # What change detection has learned of when changes come.
    changes: ChangeTimes = _NO_CHANGES


class OptimizerCore(State, ABC, Generic[OptionsT]):
    """What a session needs of an algorithm in either mode.

    Each proposal is answered by exactly one of `tell`, `tell_stale` and `forget`, in any order and at any later time.
    """

    options_model: ClassVar[type[Options]]
    # Raise it whenever the saved attributes change. Older sessions then go on from their attractors.
    state_version: ClassVar[int] = 1

    def __init__(self, domain: Domain, options: OptionsT, rng: np.random.Generator, conditions: Conditions) -> None:
        self.domain = domain
        self.options = options
        self.rng = rng
        self.conditions = conditions

    @abstractmethod
    def ask(self) -> Proposal:
        """Propose a point inside the cube, however many are already out. The session copies the point."""

    @abstractmethod
    def tell(self, ticket: Any, reading: Reading) -> None:
        """Take the result of a proposal that was made since the last change."""

    @abstractmethod
    def forget(self, ticket: Any) -> None:
        """The proposal failed or expired. That says nothing of the point."""

    @abstractmethod
    def observe(self, reading: Reading) -> None:
        """Take a fresh reading that was not proposed: the start, a user's own point, a held or a late one."""

    @abstractmethod
    def on_change(self) -> None:
        """The system has changed, so every remembered value is in doubt."""

    def start_from(self, history: Sequence[PastReading]) -> None:
        """Learn from past readings, oldest first. Called at most once, before anything else."""
        present = self.conditions.context
        for past in history:
            if not math.isnan(past.reading.value):
                self.conditions.context = past.context
                self.observe(past.reading)
        self.conditions.context = present

    def start_from_record(self, history: Sequence[PastReading], baselines: Sequence[Vector | None]) -> None:
        """What the session calls: `start_from`, with each reading's baseline for an algorithm that can use it."""
        self.start_from(history)

    @abstractmethod
    def attractors(self) -> list[Attractor]:
        """The distinct feasible optima being followed, best first. Must not alter any state."""

    def best(self) -> Attractor | None:
        """The point to use now. Must not alter any state."""
        attractors = self.attractors()
        return attractors[0] if attractors else None

    def best_for(self, context: Context) -> Attractor | None:
        """The point to use under `context`. Must not alter any state."""
        return self.best()


class SearchProtocol(OptimizerCore[OptionsT]):
    """What the session adds while it detects changes by rechecks: in a search, and live unless `detects_changes`."""

    def tell_stale(self, ticket: Any, reading: Reading) -> None:
        """Take the result of a proposal made before the last change, which may be of either side of it."""
        self.forget(ticket)

    def on_recheck(self, reading: Reading) -> None:
        """See a reading that change detection asked for. If it showed a change, `on_change` was called first."""

    def on_context(self) -> bool:
        """A search was asked for points under `conditions.context`. Return True to have a recheck made at once."""
        return False

    def recheck_gap(self) -> int | None:
        """How many candidates may pass between two rechecks, or None to let change detection decide."""
        return None

    def defers_noisy_rechecks(self) -> bool:
        """Whether the repeats that measure the noise should wait. A system that seems exact is rechecked anyway."""
        return False

    def allows_recheck(self, point: Vector) -> bool:
        """Whether change detection may hand out `point` now. On a live plant an old best can be dear or unsafe."""
        return True

    def swarms(self) -> list[SwarmView]:
        """Where the particles are. Must not alter any state."""
        return []


class LiveProtocol(OptimizerCore[OptionsT]):
    """What the session adds on a live plant, where one candidate is out at a time and each reading is an interval."""

    # True for one that reports changes through `jump`. On a live plant the session then makes no rechecks.
    detects_changes: ClassVar[bool] = False

    def on_setpoint(self, point: Vector) -> None:
        """A live plant is at `point`: that is the start, or an operator put it there."""

    def on_unread(self, point: Vector) -> None:
        """A live plant spent an interval at `point`, and its reading failed or is not believed."""

    def on_late(self, reading: Reading, age: int) -> None:
        """The reading of the interval that was `age` intervals before the latest one that it was told of.

        It was told of that interval through `on_unread`, or as a `PastReading` with no numbers, whose point may have
        been a guess. Each `tell`, `observe`, `on_unread` and `PastReading` is one interval, and this call is none.
        An amendment comes in the same way, with NaN for all that is not new. `conditions.context` is the late
        reading's. By default, one that counts intervals passes it over.
        """
        if not self.detects_changes:
            self.observe(reading)

    def toss(self) -> Toss | None:
        """The coin toss, if any, that the last `ask` made. The journal keeps it. Must not alter any state."""
        return None

    def explanation(self) -> Explanation | None:
        """Of the last `ask`, for the operator. Must not alter any state."""
        return None

    def advice(self) -> tuple[Vector, Explanation | None] | None:
        """In manual: the point that it would take the plant to now. Must not alter any state."""
        best = self.best_for(self.conditions.context)
        return None if best is None else (best.point, None)

    def obstacles(self) -> list[Obstacle]:
        """What keeps it from doing better now. Must not alter any state."""
        return []

    def jump(self) -> Jump | None:
        """The change that the last reading showed, if `detects_changes`. `on_change` is not called for it."""
        return None

    def learned_noise(self) -> float | None:
        """A usual reading's standard deviation, if `detects_changes` and it is known. Must not alter any state."""
        return None

    def activity(self) -> Activity:
        """What it is doing on a live plant. Must not alter any state."""
        return "tracking"

    def delays(self) -> list[Delay | None] | None:
        """Of the value and then of each constraint, None for one not learned yet. Must not alter any state."""
        return None

    def forecast(self, points: Vector, context: Context) -> Prediction | None:
        """What a model of the plant says of `points`, a row each. Must not alter any state."""
        return None


class Optimizer(SearchProtocol[OptionsT], LiveProtocol[OptionsT]):
    """A deterministic state machine that maximizes over the unit cube. No clock, no I/O, no objective.

    Every algorithm derives from this. Only the core has abstract methods, so any algorithm can serve either mode.
    The first line of a subclass's docstring is shown to users.
    """
