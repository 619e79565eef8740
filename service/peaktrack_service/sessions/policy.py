"""All that differs between a search and a live session, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Sequence
from typing import ClassVar, NamedTuple

from peaktrack_service.sessions import readings
from peaktrack_service.sessions.core import Core
from peaktrack_service.sessions.detection import Alarm
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import Candidate, Entry, Result
from peaktrack_service.sessions.ledger import Ledger
from peaktrack_service.sessions.spec import NamedContext, Values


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

    For one entry the session calls `begin`, `unread`, `take_import`, `route`, `act`, `choose` with `on_issue`, and
    `alarms`. Whatever calls the algorithm in these is `core.shielded`.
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
        return isinstance(action, actions.Update | actions.Retract)

    def peaks_to_revisit(self) -> Sequence[Values]:
        """What is worth keeping of an optimizer that is about to be made anew."""
        return ()

    @abstractmethod
    def on_new_tracker(self, peaks: Sequence[Values] = (), known: Container[bytes] = ()) -> None:
        """The optimizer is new. `peaks` are from `peaks_to_revisit`, and it has readings of the points in `known`."""

    def _placed(self, told: Told) -> tuple[Values, bool]:
        """The values that the optimizer takes a result to be of, and whether it can learn from that result."""
        core, result, values = self.core, told.result, told.values
        # The cube has no place for a point that an update has left outside.
        outside = core.ledger.revision is not None and not core.space.holds(values)
        if core.space.rules and not core.tracker.optimizer_detects:
            # A model of the plant learns from any point. Any other optimizer would take a forbidden one for its best.
            outside, values = outside or core.space.strays(result.values), core.space.allowed(values)
        empty = result.outcome.failure is not None and not result.violated
        return values, not (empty or result.ignored or outside)

    def _deliver(self, told: Told, values: Values, age: int | None = None) -> Alarm | None:
        """Give the tracker a result, as a reading of `values`. A live plant's late one has an `age`."""
        core, result = self.core, told.result
        issued = core.tracker.out.get(result.id)
        point = issued[0] if issued and values == result.values else core.locate(values)
        self.set_conditions(result.outcome.context)
        reading = readings.reading_of(core.spec, point, result.outcome, told.margins)
        with core.shielded():
            if age is None:
                return core.tracker.absorb(result.id, reading, result.stale, told.changed)
            core.tracker.absorb_late(reading, age, result.stale)
        return None
