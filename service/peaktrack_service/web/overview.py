"""A session's row in the list."""

import time
from typing import Any

from peaktrack.errors import DataLoss
from peaktrack_service.sessions.digest.buckets import believable_value
from peaktrack_service.sessions.journal.records import RETRACTED, Entry
from peaktrack_service.sessions.session import Session
from peaktrack_service.storage import surveys
from peaktrack_service.storage.directory import Listing
from peaktrack_service.storage.journal import Gone, Journal
from peaktrack_service.storage.store import Store
from peaktrack_service.web.background import Background
from peaktrack_service.web.plant import Plants

_SPARK_RESULTS = 60
# A busy session notes its best once a second, so a note this young is as good as asking it.
FRESH_SECONDS = 2.0


class Overview:
    def __init__(self, store: Store, plants: Plants) -> None:
        self._database, self._plants = store.database, plants
        self._bests = Background(lambda name: store.read(name, _best_value))

    def close(self) -> None:
        self._bests.close()

    def row(self, listing: Listing, deadline: float) -> dict[str, Any]:
        """`best` is left out while it is not known, which is waited for until `deadline` at most."""
        journal = Journal(self._database, listing.id, listing.name)
        try:
            entries = surveys.latest_entries(journal, journal.head(), _SPARK_RESULTS)
            plant = self._plants.now(listing) if listing.spec.mode == "live" else None
        except (Gone, DataLoss):
            # One session must not take the list down. Its own page says what is wrong.
            return {"values": [], "failed": 0, "best": None, "unreadable": True}
        results, spec = [result for entry in entries for result in entry.results][-_SPARK_RESULTS:], listing.spec
        row: dict[str, Any] = {
            "values": [believable_value(spec, result) for result in results],
            "failed": sum(result.outcome.failure is not None for result in results),
        }
        if plant:
            row["plant"] = {"standing": plant.standing, "due_since": plant.due_since, "silent_from": plant.silent_from}
        return row | self._best(listing, entries, deadline)

    def _best(self, listing: Listing, entries: list[Entry], deadline: float) -> dict[str, float | None]:
        if not listing.evaluations:
            return {"best": None}
        noted = next((entry for entry in reversed(entries) if entry.best is not None), None)
        is_doubted = any(result.ignored == RETRACTED for entry in entries for result in entry.results)
        if noted and not is_doubted and (noted.time == listing.updated or time.time() - noted.time < FRESH_SECONDS):
            return {"best": noted.best}
        answer = self._bests.latest(listing, deadline)
        return {"best": answer.value} if answer and answer.updated == listing.updated else {}


def _best_value(session: Session) -> float | None:
    best = session.best()
    return best.value if best else None
