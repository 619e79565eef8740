"""Sessions by name: the one door to storage. What it holds in memory is only a cache."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from peaktrack import errors
from peaktrack.errors import shown
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.journal.records import Candidate
from peaktrack_service.sessions.resolve import check_session_name, differences, fixed_differences, resolve
from peaktrack_service.sessions.revising import revision
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.storage.appender import Appender
from peaktrack_service.storage.database import Conflict
from peaktrack_service.storage.directory import Directory, Listing
from peaktrack_service.storage.durable import DurableSession
from peaktrack_service.storage.journal import Gone, Journal
from peaktrack_service.storage.schema import open_database

T = TypeVar("T")
IDLE_SECONDS = 600.0
MOST_CACHED = 5000
_DIFFERENCES_SHOWN = 5
# A database that is slower than this to answer is not healthy.
HEALTH_SECONDS = 5.0


class Store:
    """Thread-safe. Any number of stores, in any number of processes, may share one database."""

    def __init__(self, db: str | os.PathLike[str] | None, idle_seconds: float = IDLE_SECONDS) -> None:
        self.database = open_database(db)
        self.directory = Directory(self.database)
        self.appender = Appender(self.database)
        self._idle_seconds = idle_seconds
        self._cache: dict[str, DurableSession] = {}
        self._cache_lock = threading.Lock()
        self._faults_overcome = 0

    def close(self) -> None:
        self.database.close()
        self._cache = {}

    def create(
        self, name: str, requested: Spec, exist_ok: bool = False, request_id: str | None = None, update: bool = False
    ) -> Listing:
        """With `update`, a session that exists takes on the limits that were requested."""
        check_session_name(name)
        while (listing := self.directory.find(name)) is None:
            spec = resolve(requested)
            # An algorithm that cannot start must not leave a session that cannot open.
            if error := Session(spec).core.error:
                raise error
            with contextlib.suppress(Conflict):
                self.directory.add(name, spec, request_id := request_id or os.urandom(16).hex())
        if request_id and listing.request_id == request_id:
            return listing
        if not (exist_ok or update):
            raise errors.AlreadyExists(f"session {shown(name)} exists: choose another name, or resume it with exist_ok")
        found = list(differences(listing.spec, requested))
        if not found:
            return listing
        remedy = "give the same spec, or choose another name"
        if _is_updatable(listing.spec, requested):
            if update:
                self.submit(name, Call(action="update", update=requested))
                return self.find(name)
            remedy = "give the same spec, or change the session's with update=True (peaktrack create --update)"
        raise errors.AlreadyExists(
            f"session {shown(name)} exists with another spec ({'; '.join(found[:_DIFFERENCES_SHOWN])}): {remedy}"
        )

    def find(self, name: str) -> Listing:
        check_session_name(name)
        listing = self.directory.find(name)
        if listing is None:
            raise errors.NotFound(f"session {shown(name)} does not exist: check the name, or create it")
        return listing

    def delete(self, name: str, request_id: str | None = None) -> None:
        if not (request_id and self.directory.was_removed_by(request_id)):
            self.directory.remove(self.find(name).id, request_id)
            self._cache.pop(name, None)

    def submit(self, name: str, call: Call, request_id: str | None = None) -> Sequence[Candidate]:
        """Execute `call` durably, once for its request id."""
        return self.using(name, lambda session: session.submit(call, request_id))

    def read(self, name: str, reader: Callable[[Session], T]) -> T:
        """Apply `reader` to the current session. Calls to that session wait meanwhile."""
        return self.using(name, lambda session: session.read(reader))

    def using(self, name: str, action: Callable[[DurableSession], T]) -> T:
        """Apply `action` to the named session, and again to its successor if it turns out to have been deleted."""
        while True:
            session = self._cache.get(name) or self._open(name)
            session.used_at = time.monotonic()
            try:
                return action(session)
            except Gone:
                with self._cache_lock:
                    if self._cache.get(name) is session:
                        del self._cache[name]

    def is_healthy(self) -> bool:
        """Whether the database answers. After a fault it must take a write too, as a full disk can still be read."""
        faults = self.database.faults
        try:
            with self.database.connection(HEALTH_SECONDS) as connection:
                connection.exec_driver_sql("SELECT 1")
            if faults != self._faults_overcome:
                self.directory.try_writing(HEALTH_SECONDS)
        except errors.Error:
            return False
        self._faults_overcome = faults
        return True

    def cached(self) -> list[DurableSession]:
        return list(self._cache.values())

    def drop_idle(self) -> None:
        """Let sessions leave memory that have not been used lately, or that are too many."""
        with self._cache_lock:
            by_age = sorted(self._cache.copy().items(), key=lambda item: item[1].used_at)
            surplus = len(by_age) - MOST_CACHED
            cutoff = time.monotonic() - self._idle_seconds
            for index, (name, session) in enumerate(by_age):
                if index >= surplus and session.used_at >= cutoff:
                    break
                self._cache.pop(name, None)

    def _open(self, name: str) -> DurableSession:
        listing = self.find(name)
        self.drop_idle()
        opened = DurableSession(Journal(self.database, listing.id, name), listing.first_spec, self.appender)
        with self._cache_lock:
            return self._cache.setdefault(name, opened)


def _is_updatable(stored: Spec, requested: Spec) -> bool:
    try:
        return not any(fixed_differences(stored, requested)) and revision(stored, requested) is not None
    except errors.InvalidArgument:
        return False
