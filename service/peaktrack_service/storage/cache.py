"""The sessions that are open. One leaves when it is idle, or the least recently used when memory is short."""

import threading
import time

from peaktrack import errors
from peaktrack_service.storage.durable import DurableSession

IDLE_SECONDS = 600.0
# Room for some 500 live sessions of five parameters, or 10,000 searches.
CACHE_MEGABYTES = 2000.0
# Less than the 10 s that Docker allows a container to stop. The sessions that are left over only open more slowly.
_CLOSING_SECONDS = 8.0


class SessionCache:
    """Thread-safe. A session is saved before it leaves, so that opening it again re-executes nothing."""

    def __init__(self, idle_seconds: float, megabytes: float) -> None:
        self._idle_seconds, self._most_bytes = idle_seconds, 1e6 * megabytes
        self._open: dict[str, DurableSession] = {}
        self._lock = threading.Lock()

    def get(self, name: str) -> DurableSession | None:
        return self._open.get(name)

    def sessions(self) -> list[DurableSession]:
        return list(self._open.values())

    def add(self, name: str, session: DurableSession) -> DurableSession:
        """Return the one to use, which another thread may have added first."""
        with self._lock:
            return self._open.setdefault(name, session)

    def drop(self, name: str, session: DurableSession | None) -> None:
        with self._lock:
            if session and self._open.get(name) is session:
                del self._open[name]

    def trim(self, most: int | None = None, spare: DurableSession | None = None) -> None:
        """Let up to `most` sessions go. One that is in a call stays, and so does the last one used, unless idle."""
        by_age = sorted(self._open.copy().items(), key=lambda item: item[1].used_at)
        surplus = sum(session.bytes for _, session in by_age) - self._most_bytes
        cutoff, saving = time.monotonic() - self._idle_seconds, True
        for name, session in by_age[:most]:
            used_at = session.used_at
            if used_at >= cutoff and (surplus <= 0 or session is by_age[-1][1]):
                break
            if session is spare or session.is_busy:
                continue
            saving = saving and _saved(session)
            if session.used_at == used_at:
                self.drop(name, session)
                surplus -= session.bytes

    def close(self) -> None:
        """Save the sessions, first those that would take longest to open."""
        sessions, self._open = self.sessions(), {}
        deadline = time.monotonic() + _CLOSING_SECONDS
        for session in sorted(sessions, key=lambda session: -session.unsaved_share):
            if time.monotonic() > deadline or not (session.journal.database.in_memory or _saved(session)):
                break


def _saved(session: DurableSession) -> bool:
    """False if the database fails. It would then keep each further session waiting too."""
    try:
        session.save()
    except errors.Error:
        return False
    return True
