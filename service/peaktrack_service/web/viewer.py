"""What the dashboard keeps in memory of the few sessions that are being looked at."""

import threading
import time
from collections.abc import Sequence
from typing import Any

from peaktrack_service.optimizers.base import Optimizer
from peaktrack_service.sessions.digest.buckets import plotted
from peaktrack_service.sessions.digest.frame import Diversity
from peaktrack_service.sessions.resolve import algorithm_of
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Values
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
        self.space = Space(listing.spec.parameters)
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
        values = self.spec.padded(values)
        return {column: plotted(self.space.axes[column], values[column]) for column in columns}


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
