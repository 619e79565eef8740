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
from peaktrack_service.storage.cache import CACHE_MEGABYTES, IDLE_SECONDS, SessionCache
from peaktrack_service.storage.database import Conflict
from peaktrack_service.storage.directory import Directory, Listing
from peaktrack_service.storage.durable import DurableSession
from peaktrack_service.storage.journal import Gone, Journal
from peaktrack_service.storage.schema import open_database

T = TypeVar("T")
# A call that finds the cache too full lets this many sessions go. A server's upkeep sees to the rest.
_EVICTIONS_A_CALL = 4
_DIFFERENCES_SHOWN = 5
# A database that is slower than this to answer is not healthy.
HEALTH_SECONDS = 5.0


class Store:
    """Thread-safe. Any number of stores, in any number of processes, may share one database."""

    def __init__(
        self,
        db: str | os.PathLike[str] | None,
        idle_seconds: float = IDLE_SECONDS,
        cache_megabytes: float = CACHE_MEGABYTES,
    ) -> None:
        self.database = open_database(db)
        self.directory = Directory(self.database)
        self.appender = Appender(self.database)
        self._cache = SessionCache(idle_seconds, cache_megabytes)
        self._faults_overcome = 0
        # One table of measurements at a time, so that two imports of one file cannot both find its rows new.
        self.importing = threading.Lock()

    def close(self) -> None:
        try:
            self._cache.close()
        finally:
            self.database.close()

    def create(
        self,
        name: str,
        requested: Spec,
        exist_ok: bool = False,
        request_id: str | None = None,
        update: bool = False,
        by: str = "",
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
                self.submit(name, Call(action="update", update=requested, by=by))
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
            session_id, cached = self.find(name).id, self._cache.get(name)
            self.directory.remove(session_id, request_id)
            self._cache.drop(name, cached)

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
            session.used_at, bytes_before = time.monotonic(), session.bytes
            try:
                return action(session)
            except Gone:
                self._cache.drop(name, session)
            finally:
                if session.bytes > bytes_before:
                    self._cache.trim(_EVICTIONS_A_CALL, spare=session)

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

    def parameter_names(self, name: str) -> list[str]:
        """In their order, if the session is open. It costs no query."""
        session = self._cache.get(name)
        return [parameter.name for parameter in session.present_spec.parameters] if session else []

    def cached(self) -> list[DurableSession]:
        return self._cache.sessions()

    def drop_idle(self) -> None:
        """Let sessions leave memory that have not been used lately, or for which there is no room."""
        self._cache.trim()

    def _open(self, name: str) -> DurableSession:
        listing = self.find(name)
        journal = Journal(self.database, listing.id, name)
        return self._cache.add(name, DurableSession(journal, listing.first_spec, self.appender))


def _is_updatable(stored: Spec, requested: Spec) -> bool:
    try:
        return not any(fixed_differences(stored, requested)) and revision(stored, requested) is not None
    except errors.InvalidArgument:
        return False
