"""A session in memory that is kept equal to its journal, whoever else writes to that."""

import contextlib
import logging
import random
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from peaktrack import errors
from peaktrack.errors import shown
from peaktrack_service.sessions import snapshot
from peaktrack_service.sessions.calls import Call, execute
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import OBSERVED, Candidate, Entry
from peaktrack_service.sessions.ledger import Ledger
from peaktrack_service.sessions.recovery.relearning import Relearning
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.storage import checkpoints
from peaktrack_service.storage.appender import Appender, Row
from peaktrack_service.storage.checkpoints import Rebuilt
from peaktrack_service.storage.database import Conflict
from peaktrack_service.storage.journal import Journal, JournalPast

log = logging.getLogger(__name__)
T = TypeVar("T")
_CONTENTION_SECONDS = 5.0
# After another server has written, this many calls look for its rows before they execute.
_WARY_CALLS = 50
# These return only when the algorithm has been made anew.
_REFITTING = (actions.Update.name, actions.Retract.name, actions.Import.name)


class DurableSession:
    """Calls execute in memory first and are then appended. The journal's key is the only lock between servers.

    Whenever memory may be ahead of the journal, it is dropped and rebuilt. Methods raise `Gone` after a deletion.
    """

    def __init__(self, journal: Journal, spec: Spec, appender: Appender) -> None:
        self.journal = journal
        # As it was created. The session itself has the present one.
        self.spec = spec
        self.names = [parameter.name for parameter in spec.parameters]
        self.used_at = time.monotonic()
        # For a glance at single counters, without waiting or catching up.
        self.ledger = Ledger()
        self._appender = appender
        self._database = journal.database
        self._lock = threading.Lock()
        self._session: Session | None = None
        self._seq = 0
        self._work = 0
        self._faults_seen = 0
        self._wary = 0
        # The threads that are refitting the session's algorithm, which they do without the lock.
        self._refitters = 0
        # Under contention, a recent state to go back to, which is quicker than the stored snapshot: seq, work, state.
        self._recent: tuple[int, int, bytes] | None = None

    def read(self, reader: Callable[[Session], T]) -> T:
        """Apply `reader` to the session, with all that any server has acknowledged."""
        with self._lock:
            session = self._session if self._session and self._database.in_memory else self._caught_up()
            if not session.is_asleep:
                return reader(session)
            seq, successor = self._seq, Relearning(session.core, session.past.backwards())
        successor.run()
        with self._lock:
            if (session := self._caught_up()).is_asleep and self._seq == seq:
                session.wake(successor)
            return reader(session)

    def submit(self, call: Call, request_id: str | None) -> Sequence[Candidate]:
        """Execute `call` once for its request id, and return its candidates when it is durable."""
        with self._lock:
            candidates = self._committed(call, request_id)
            session, must = self._session, call.action in _REFITTING
            is_owed = session and (must or (session.refits.is_due and not self._refitters))
            if not (session and is_owed and (owed := session.refits.owed())):
                return candidates
            self._refitters += 1
        try:
            # The call itself is committed, and a later one makes the refit if this one cannot.
            with contextlib.suppress(*(() if must else (errors.Error,))):
                owed.relearning.run().keep_copy()
                with self._lock:
                    self._caught_up()
                    self._committed(Call(refit=owed), None)
        finally:
            with self._lock:
                self._refitters -= 1
        return candidates

    def _committed(self, call: Call, request_id: str | None) -> Sequence[Candidate]:
        deadline = None
        while True:
            try:
                return self._attempt(call, request_id)
            except Conflict:
                self._rewind()
            if request_id and (row := self.journal.by_request(request_id)):
                repeated, call = _repeated(row.entry, call, request_id)
                if call is _DONE:
                    return repeated
                request_id = None
            deadline = deadline or time.monotonic() + _CONTENTION_SECONDS
            if time.monotonic() > deadline:
                raise errors.Unavailable("other servers keep writing to the session first")
            time.sleep(random.random() / 1000)

    def _attempt(self, call: Call, request_id: str | None) -> Sequence[Candidate]:
        session = self._session
        if session is None or self._wary or self._faults_seen != self._database.faults:
            session = self._caught_up()
        while True:
            seq, self._session = self._seq, None
            after = session.ledger.time if seq else None
            try:
                entry, candidates = execute(session, call, time.time(), self.journal.recall, defers=True)
            except errors.Error:
                # The refusal may rest on a cache that is behind, or on the first run of a call that is being retried.
                session = self._rechecked(session)
                if self._seq != seq:
                    continue
                if request_id and self.journal.by_request(request_id):
                    raise Conflict from None
                raise
            if entry is not None:
                break
            session = self._rechecked(session)
            if self._seq == seq:
                return candidates
        ledger = session.ledger
        row = Row(seq + 1, ledger.evaluations, ledger.last_id, entry, request_id)
        self._appender.append(self.journal.session_id, row, after=after)
        self._session, self._seq = session, seq + 1
        if entry.fault:
            log.error("session %r: the algorithm failed", self.journal.name, exc_info=session.core.error)
        self._work += checkpoints.work_of(entry)
        if checkpoints.is_due(session, self._work):
            self._checkpoint(session)
        return candidates

    def _rechecked(self, session: Session) -> Session:
        """Catch up after a call that changed nothing. Raises `Conflict` if as many other rows have replaced ours."""
        self._session, seq = session, self._seq
        current = self._caught_up()
        if current is not session and self._seq == seq:
            raise Conflict
        return current

    def _checkpoint(self, session: Session) -> None:
        self._work, self._recent = 0, None
        try:
            checkpoints.write(self.journal, session, self._seq)
        except (Conflict, errors.Unavailable):
            pass  # The call itself is committed, and the next checkpoint covers this one.
        except Exception:
            log.exception("session %r: no snapshot could be saved", self.journal.name)

    def _caught_up(self) -> Session:
        faults = self._database.faults
        head, is_kept = self.journal.head_beyond(self._seq, self._session.ledger.time if self._session else 0.0)
        self._wary = max(self._wary - 1, 0)
        session, self._session = self._session, None
        if session is None or not is_kept or head - self._seq > checkpoints.WORK_BETWEEN:
            self._recent = None
            session = self._adopt(checkpoints.rebuild(self.journal, self.spec, head))
        elif head > self._seq:
            self._wary = _WARY_CALLS
            session = self._adopt(checkpoints.follow(self.journal, Rebuilt(session, self._seq, self._work), head))
        self._session, self.ledger, self._faults_seen = session, session.ledger, faults
        return session

    def _rewind(self) -> None:
        """Drop the call that could not be appended, and take in the rows that were there first."""
        recent, self._session, self._wary = self._recent, None, _WARY_CALLS
        if recent:
            self._seq, self._work, state = recent
            self._session = snapshot.restore(self.spec, state, JournalPast(self.journal, self._seq))
        session = self._caught_up()
        self._recent = (self._seq, self._work, snapshot.save(session))

    def _adopt(self, rebuilt: Rebuilt) -> Session:
        self._seq, self._work = rebuilt.seq, rebuilt.work
        if rebuilt.difference:
            log.info("session %r goes on from its recorded results: %s", self.journal.name, rebuilt.difference)
            # A snapshot with the next call spares later openings the same detour.
            self._work = max(self._work, checkpoints.WORK_BETWEEN)
        return rebuilt.session


_DONE = Call()


def _repeated(entry: Entry, call: Call, request_id: str) -> tuple[Sequence[Candidate], Call]:
    """The first answer to a request that has come again, or what is left to do where the entry does not hold it."""
    observed = sum(result.purpose == OBSERVED for result in entry.results)
    told = {candidate_id for candidate_id, _ in call.tell}
    alike = all(result.id in told for result in entry.results if result.purpose != OBSERVED)
    if (
        not alike
        or (entry.action_name, observed) != (call.action, len(call.observe))
        or len(entry.asked) not in (0, call.ask)
    ):
        raise errors.InvalidArgument(
            f"request_id {shown(request_id)} was used for another call: use a new one for each"
        )
    if entry.asked and told <= {result.id for result in entry.results}:
        return entry.asked, _DONE
    # Telling again does nothing, and a live session hands out the candidate that is already out.
    rest = Call(tell=call.tell, ask=call.ask, context=call.context)
    return entry.asked, rest if not entry.asked and (call.tell or call.ask) else _DONE
