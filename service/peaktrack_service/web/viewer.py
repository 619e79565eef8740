"""What the dashboard keeps in memory of the few sessions that are being looked at."""

import threading
import time
from collections.abc import Iterable, Sequence
from typing import Any

from msgspec import structs

from peaktrack_service.optimizers.base import Optimizer
from peaktrack_service.sessions.digest.buckets import plotted
from peaktrack_service.sessions.digest.frame import Diversity
from peaktrack_service.sessions.resolve import algorithm_of
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import ChoiceParameter, Parameter, Spec, Value, Values
from peaktrack_service.storage.directory import Listing
from peaktrack_service.storage.journal import Journal
from peaktrack_service.storage.store import Store
from peaktrack_service.web.conditions import RecentConditions
from peaktrack_service.web.logbook import Logbook
from peaktrack_service.web.replayer import Replayer

_MOST_VIEWERS = 8
_IDLE_SECONDS = 300.0
# A request re-executes for at most this long, and the page asks again for the rest.
REPLAY_SECONDS = 0.25


class Viewer:
    def __init__(self, store: Store, listing: Listing) -> None:
        self.journal = Journal(store.database, listing.id, listing.name)
        self.spec, self.first_spec = listing.spec, listing.first_spec
        self.live = listing.spec.mode == "live"
        self.logbook = Logbook(self.journal, listing.first_spec)
        self.conditions = RecentConditions(self.journal, listing.spec)
        # As they are now, but a choice that an update has dropped still has an index, after the others.
        updates = self.logbook.until(self.journal.head()).lines if listing.revision else []
        self.parameters = with_choices_of(
            listing.spec.parameters, {id(line.spec): line.spec for line in updates}.values()
        )
        self.space = Space(self.parameters)
        self.sign = 1.0 if listing.spec.goal == "maximize" else -1.0
        self.has_swarms = algorithm_of(listing.spec).swarms is not Optimizer.swarms
        self.used_at = time.monotonic()
        # Guards the two below.
        self.lock = threading.Lock()
        self.replayer = Replayer(self.journal, listing.first_spec)
        # By the evaluation asked for: the one reached, its time, and the diversity then.
        self.samples: dict[int, tuple[int, float, Diversity | None]] = {}

    def project(self, values: Values, columns: Sequence[int]) -> dict[int, Any]:
        """A point as numbers, by the index of each parameter in `columns`."""
        return projected(self.space, self.spec.padded(values), columns)


def projected(space: Space, values: Values, columns: Sequence[int]) -> dict[int, Any]:
    return {column: plotted(space.axes[column], values[column]) for column in columns}


def with_choices_of(parameters: Sequence[Parameter], others: Iterable[Spec]) -> list[Parameter]:
    """The same, with each choice that they lack of the `others` added at the end."""
    found = list(parameters)
    for other in others:
        for index, (own, theirs) in enumerate(zip(found, other.parameters, strict=False)):
            if isinstance(own, ChoiceParameter) and isinstance(theirs, ChoiceParameter):
                found[index] = with_choices(own, theirs.choices)
    return found


def with_choices(parameter: ChoiceParameter, choices: Iterable[Value]) -> ChoiceParameter:
    # 1 and 1.0 are one choice, and True is another.
    known = {(isinstance(each, bool), each): each for each in (*choices, *parameter.choices)}
    own = [known.pop((isinstance(each, bool), each)) for each in parameter.choices]
    return structs.replace(parameter, choices=[*own, *known.values()])


class Viewers:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._viewers: dict[tuple[int, int], Viewer] = {}

    def get(self, listing: Listing) -> Viewer:
        # After a fault the database may be a restored one.
        key = (listing.id, self._store.database.faults)
        with self._lock:
            viewer = self._viewers.pop(key, None) or Viewer(self._store, listing)
            if viewer.spec != listing.spec:
                viewer = Viewer(self._store, listing)
            self._viewers[key] = viewer
            viewer.used_at = time.monotonic()
            if len(self._viewers) > _MOST_VIEWERS:
                del self._viewers[next(iter(self._viewers))]
            return viewer

    def drop_idle(self) -> None:
        with self._lock:
            cutoff = time.monotonic() - _IDLE_SECONDS
            self._viewers = {key: viewer for key, viewer in self._viewers.items() if viewer.used_at > cutoff}
