"""All that differs between a search and a live session, behind one interface."""

import math
from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Sequence
from typing import ClassVar, NamedTuple

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions import readings
from peaktrack_service.sessions.core import Core
from peaktrack_service.sessions.detection import Alarm
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import Candidate, Entry, Outcome, Result
from peaktrack_service.sessions.ledger import Ledger
from peaktrack_service.sessions.noisy_limits import Measured
from peaktrack_service.sessions.recovery.past import keeps_excerpt
from peaktrack_service.sessions.spec import NamedContext, Values
from peaktrack_service.sessions.tracker import RECHECK


class Told(NamedTuple):
    """A result that the ledger has counted, on its way to whoever is to learn from it."""

    result: Result
    # Where it was really taken.
    values: Values
    margins: tuple[float, ...]
    # Whether the journal says that it showed a change. None unless it is being replayed.
    changed: bool | None
    # It is an imported row that the optimizer is not told one by one.
    withheld: bool


class Controls(NamedTuple):
    """What an operator has said of the plant. Manual counts as paused too."""

    paused: bool = False
    manual: bool = False
    off: bool = False


class Policy(ABC):
    """Decides where each reading goes, and which point comes next. Its state is in its own kind of ledger.

    For one entry the session calls `begin`, `unread`, `take_import`, `route`, `amend`, `act`, `on_ask`, `choose`
    with `on_issue`, and `alarms`. Whatever calls the algorithm in these is `core.shielded`.
    """

    ledger_type: ClassVar[type[Ledger]]

    def __init__(self, core: Core) -> None:
        self.core = core

    @property
    @abstractmethod
    def position(self) -> Values | None:
        """Where the next move counts from."""

    @property
    def controls(self) -> Controls:
        return Controls()

    @property
    def state(self) -> str:
        return self.core.tracker.optimizer.activity()

    @property
    def is_urgent(self) -> bool:
        """Whether the caller must not be kept waiting for a refit."""
        return False

    def point_to_hold(self, best: Values | None) -> Values | None:
        """Where a pause would keep the plant, given the algorithm's `best` point."""
        return best

    def begin(self, entry: Entry, recorded: bool) -> None:
        """Before all else in an entry, which is new unless it is `recorded`."""
        return None

    def unread(self, candidate_id: int, values: Values, context: NamedContext | None) -> None:
        """A candidate has left no reading for the optimizer."""
        with self.core.shielded():
            self.core.tracker.forget(candidate_id)

    @abstractmethod
    def take_import(self, imported: list[Result]) -> set[int]:
        """See the imported results of an entry. Return the ids of those that the optimizer is not told one by one."""

    @abstractmethod
    def route(self, told: Told) -> Alarm | None:
        """Give a result to whoever is to learn from it. Return the alarm if it showed a change."""

    @abstractmethod
    def amend(self, amendment: actions.Amend) -> bool:
        """Give an amendment to whoever is to learn from it. Return whether it counts as a violation."""

    def on_ask(self, context: NamedContext | None, baseline: Values | None) -> None:
        """The candidates that follow are asked for under these conditions."""
        if context:
            self.core.ledger.context = context
            self.set_conditions(context)

    @abstractmethod
    def act(self, action: actions.Action, entry: Entry) -> None:
        """Follow the action of `entry`. After an update the core has the new spec already."""

    @abstractmethod
    def choose(self, candidate_id: int, closes_batch_of: int, context: NamedContext | None) -> Candidate:
        """The next candidate. `closes_batch_of` is the size of its batch if it is the last of that, and else 0."""

    @abstractmethod
    def on_issue(self, candidate: Candidate) -> None:
        """`candidate` is handed out. In a replay it is the recorded one, which may not be the chosen one."""

    def alarms(self) -> Iterator[tuple[str, str]]:
        """The kind and the message of each of its own alarms that stands."""
        return iter(())

    def on_caught_up(self, since: list[Entry]) -> None:
        """A new optimizer has been told the readings in these entries, which came while it was fitted."""
        return None

    def on_change(self) -> None:
        """A change of the system has been counted."""
        return None

    def set_conditions(self, context: NamedContext | None) -> None:
        """Bring up to date what the optimizer may read during its next call."""
        if context:
            self.core.tracker.conditions.context = readings.context_of(self.core.spec, context)

    def relearns_after(self, action: actions.Action) -> bool:
        """Whether the optimizer is to be made anew from the record."""
        if isinstance(action, actions.Amend) and not keeps_excerpt(self.core.spec):
            # Only a model can take a reading back that it took for feasible.
            return self._breaks_limit(action) and not action.was_broken
        return isinstance(action, actions.Update | actions.Retract)

    def peaks_to_revisit(self) -> Sequence[Values]:
        """What is worth keeping of an optimizer that is about to be made anew."""
        return ()

    @abstractmethod
    def on_new_tracker(self, peaks: Sequence[Values] = (), known: Container[bytes] = ()) -> None:
        """The optimizer is new. `peaks` are from `peaks_to_revisit`, and it has readings of the points in `known`."""

    def _breaks_limit(self, amendment: actions.Amend) -> bool:
        spec = self.core.spec
        return readings.breaks_strict_limit(spec, readings.margins_of(spec, Outcome(constraints=amendment.constraints)))

    def _observe_amendment(self, amendment: actions.Amend) -> None:
        """For an optimizer without a model, to which a value is a new reading and a limit that is met is no news."""
        core = self.core
        margins = readings.margins_of(core.spec, Outcome(constraints=amendment.constraints))
        core.ledger.noisy_limits.on_amendment(amendment.point, margins)
        if (
            amendment.value is None
            or amendment.was_broken
            or amendment.ignored
            or not core.space.allows(amendment.point)
        ):
            return
        self.set_conditions(amendment.context)
        reading = readings.amendment_reading(core.spec, core.locate(amendment.point), amendment)
        if not math.isnan(reading.value):
            with core.shielded():
                # No candidate has the id 0, so it is observed.
                core.tracker.absorb(0, reading, stale=amendment.result_id < core.ledger.fresh_from, changed=False)

    def _judged(self, told: Told, point: Vector, values: Values) -> tuple[float, ...]:
        """The margins by which a result's point counts as feasible or not."""
        core, result, value = self.core, told.result, told.result.outcome.value
        limits, domain, noisy = core.spec.constraints, core.tracker.optimizer.domain, core.ledger.noisy_limits
        is_live = core.spec.mode == "live"
        if value is None or result.stale or (is_live and not any(limit.share for limit in limits)):
            return told.margins
        if noisy.is_full:
            with core.shielded():
                best = core.tracker.optimizer.best()
                noisy.thin(best.point if best else None, domain)
        measured = Measured(values, point.tolist(), core.sign * value, list(told.margins))
        judged = noisy.judged(measured, limits, domain, result.purpose == RECHECK or core.space.discrete)
        # On a live plant any break of a strict limit is a violation.
        parts = zip(limits, told.margins, judged, strict=True)
        return tuple(margin if is_live and not limit.share else smoothed for limit, margin, smoothed in parts)

    def _placed(self, told: Told) -> tuple[Values, bool]:
        """The values that the optimizer takes a result to be of, and whether it can learn from that result."""
        core, result, values = self.core, told.result, told.values
        # The cube has no place for a point that an update has left outside.
        outside = core.ledger.revision is not None and not core.space.holds(values)
        if core.space.rules and not core.tracker.optimizer_detects:
            # A model of the plant learns from any point. Any other optimizer would take a forbidden one for its best.
            outside, values = outside or core.space.strays(result.values), core.space.allowed(values)
        # A model learns from a constraint alone. Any other optimizer needs a value, or a limit that is broken.
        is_news = result.violated or (core.tracker.optimizer_detects and bool(result.outcome.constraints))
        empty = result.outcome.failure is not None and not is_news
        return values, not (empty or result.ignored or outside)

    def _deliver(self, told: Told, values: Values, age: int | None = None) -> Alarm | None:
        """Give the tracker a result, as a reading of `values`. A live plant's late one has an `age`."""
        core, result = self.core, told.result
        issued = core.tracker.out.get(result.id)
        point = issued[0] if issued and values == result.values else core.locate(values)
        self.set_conditions(result.outcome.context)
        is_model = core.tracker.optimizer_detects
        margins = self._judged(told, point, values) if told.margins and not is_model else told.margins
        reading = readings.reading_of(core.spec, point, result.outcome, margins, is_model)
        if core.spec.mode == "search" and margins:
            pairs = zip(margins, told.margins, strict=True)
            result.violated |= any(judged < 0 and measured < 0 for judged, measured in pairs)
        with core.shielded():
            if age is None:
                return core.tracker.absorb(result.id, reading, result.stale, told.changed)
            core.tracker.absorb_late(reading, age, result.stale)
        return None
