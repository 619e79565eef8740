"""A session in memory that is kept equal to its journal, whoever else writes to that."""

import contextlib
import logging
import random
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from peaktrack import errors
from peaktrack.errors import shown
from peaktrack_service.sessions import snapshot
from peaktrack_service.sessions.calls import Call, execute
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import OBSERVED, Candidate, Entry
from peaktrack_service.sessions.ledger import Ledger
from peaktrack_service.sessions.recovery.relearning import Relearning
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Revision, Spec
from peaktrack_service.storage import checkpoints
from peaktrack_service.storage.appender import Appender, Row
from peaktrack_service.storage.checkpoints import Rebuilt
from peaktrack_service.storage.database import Conflict
from peaktrack_service.storage.footprint import FIXED_BYTES, footprint
from peaktrack_service.storage.interim import SNAPSHOT_SECONDS, InterimWriter
from peaktrack_service.storage.journal import Gone, Journal, JournalPast

log = logging.getLogger(__name__)
T = TypeVar("T")
_CONTENTION_SECONDS = 5.0
# After another server has written, this many calls look for its rows before they execute.
_WARY_CALLS = 50
# These return only when the algorithm has been made anew.
_REFITTING = (actions.Update.name, actions.Retract.name, actions.Import.name)
# For so long a retried call keeps the outcome, and with it the time, of the attempt that could not be stored.
_RETRY_SECONDS = 10.0
# A session's memory is measured whenever its use has grown fourfold, and at least after this much work.
_MOST_WORK_UNMEASURED = 4096


class _Executed(NamedTuple):
    """A call whose row is not known to be stored, and the session that is ahead of the journal by it."""

    call: Call
    row: Row
    # The time of the row before.
    after: float | None
    session: Session
    candidates: Sequence[Candidate]
    began: float


class DurableSession:
    """Calls execute in memory first and are then appended. The journal's key is the only lock between servers.

    Whenever memory may be ahead of the journal, it is dropped and rebuilt. Methods raise `Gone` after a deletion.
    """

    def __init__(self, journal: Journal, spec: Spec, appender: Appender) -> None:
        self.journal = journal
        # As it was created. The session itself has the present one.
        self.spec = spec
        self._present: tuple[Revision | None, Spec] = (None, spec)
        self.used_at = time.monotonic()
        # For a glance at single counters, without waiting or catching up.
        self.ledger = Ledger()
        # The memory that it took when that was last measured.
        self.bytes = FIXED_BYTES
        self._use = self._measure_at = 0
        self._appender = appender
        self._interims = InterimWriter(journal)
        self._database = journal.database
        self._lock = threading.Lock()
        self._session: Session | None = None
        self._seq = 0
        # The work since the last checkpoint, and the part of it that the interim snapshot holds.
        self._work = self._saved_work = 0
        self._faults_seen = 0
        self._wary = 0
        # The threads that are refitting the session's algorithm, which they do without the lock.
        self._refitters = 0
        # While appends fail, a state to go back to, which is quicker than the stored snapshot: seq, work, state.
        self._recent: tuple[int, int, bytes] | None = None
        self._unstored: _Executed | None = None

    @property
    def present_spec(self) -> Spec:
        """As of the last call that this server has made or seen."""
        revision, present = self.ledger.revision, self._present
        if revision is not present[0]:
            self._present = present = (revision, revision.applied_to(self.spec) if revision else self.spec)
        return present[1]

    @property
    def is_busy(self) -> bool:
        return self._lock.locked() or bool(self._refitters)

    @property
    def unsaved_share(self) -> float:
        """What opening it would re-execute, as a share of the most that it may come to."""
        session = self._session
        return (self._work - self._saved_work) / checkpoints.work_between_snapshots(session) if session else 0.0

    def save(self) -> None:
        """Before it leaves memory: spare the next opening the work since the last snapshot. A busy one is left."""
        if not self._lock.acquire(blocking=False):
            return
        try:
            # Less than this is re-executed sooner than it is saved.
            if (session := self._session) and self.unsaved_share >= 1 / checkpoints.INTERIM_WORK:
                with contextlib.suppress(Gone):
                    # The database may have been restored since the last call.
                    if self.journal.head_beyond(self._seq, session.ledger.time, SNAPSHOT_SECONDS)[1]:
                        self._save_snapshot(session)
        finally:
            self._lock.release()

    def read(self, reader: Callable[[Session], T]) -> T:
        """Apply `reader` to the session, with all that any server has acknowledged."""
        with self._lock:
            session = self._session if self._session and self._database.in_memory else self._caught_up()
            if not session.is_asleep:
                found = reader(session)
                self._note_use(session, 1)
                return found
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
                self._wary = _WARY_CALLS
                self._caught_up()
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
        unstored, session = self._unstored, self._session
        is_retry = unstored and (unstored.call, unstored.row.request_id) == (call, request_id)
        if unstored and is_retry and time.monotonic() - unstored.began < _RETRY_SECONDS:
            return self._store(unstored)
        if session is None or self._wary or self._faults_seen != self._database.faults:
            session = self._caught_up()
        while True:
            seq, self._session = self._seq, None
            after = session.ledger.time if seq else None
            try:
                entry, candidates = execute(session, call, time.time(), self.journal, defers=True)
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
        return self._store(_Executed(call, row, after, session, candidates, time.monotonic()))

    def _store(self, executed: _Executed) -> Sequence[Candidate]:
        self._unstored, session, row = executed, executed.session, executed.row
        self._appender.append(self.journal.session_id, row, after=executed.after)
        self._session, self._seq, self._unstored = session, row.seq, None
        if row.entry.fault:
            log.error("session %r: the algorithm failed", self.journal.name, exc_info=session.core.error)
        work = checkpoints.work_of(row.entry)
        self._work += work
        if checkpoints.is_due(session, self._work) or self._is_interim_due(session):
            # The call itself is committed, and the next snapshot covers this one.
            with contextlib.suppress(errors.Error):
                self._save_snapshot(session)
        self._note_use(session, work)
        return executed.candidates

    def _is_interim_due(self, session: Session) -> bool:
        # A database in memory is lost with the process, so its sessions are saved only when they leave the cache.
        unsaved = 0 if self._database.in_memory else self._work - self._saved_work
        return unsaved >= max(checkpoints.work_between_snapshots(session), len(session.ledger.pending))

    def _note_use(self, session: Session, work: int) -> None:
        self._use += work
        if self._use >= self._measure_at:
            self._measure_at = self._use + min(3 * self._use, _MOST_WORK_UNMEASURED)
            self.bytes = footprint(session)

    def _rechecked(self, session: Session) -> Session:
        """Catch up after a call that changed nothing. Raises `Conflict` if as many other rows have replaced ours."""
        self._session, seq = session, self._seq
        current = self._caught_up()
        if current is not session and self._seq == seq:
            raise Conflict
        return current

    def _save_snapshot(self, session: Session) -> None:
        """That of a checkpoint if one is due, or else the interim one."""
        is_checkpoint = checkpoints.is_due(session, self._work)
        self._work = self._saved_work = 0 if is_checkpoint else self._work
        self._recent = None
        try:
            if is_checkpoint:
                checkpoints.write(self.journal, session, self._seq)
            else:
                self._interims.write(session, self._seq, self._work)
        except (Conflict, Gone):
            pass  # Another server has saved or deleted the session.
        except errors.Unavailable:
            raise
        except Exception:
            log.exception("session %r: no snapshot could be saved", self.journal.name)

    def _caught_up(self) -> Session:
        """Drop a call that was not stored, and take in the rows that others have written."""
        faults, was_refused = self._database.faults, self._unstored is not None
        if self._session is None and self._recent:
            self._seq, self._work, state = self._recent
            self._session = snapshot.restore(self.spec, state, JournalPast(self.journal, self._seq))
        head, is_kept = self.journal.head_beyond(self._seq, self._session.ledger.time if self._session else 0.0)
        self._wary = max(self._wary - 1, 0)
        session, self._session, self._unstored = self._session, None, None
        if session is None or not is_kept or head - self._seq > checkpoints.work_between_snapshots(session):
            self._recent = None
            session = self._adopt(checkpoints.rebuild(self.journal, self.spec, head))
        elif head > self._seq:
            self._wary = _WARY_CALLS
            start = Rebuilt(session, self._seq, self._work, saved_work=self._saved_work)
            session = self._adopt(checkpoints.follow(self.journal, start, head))
        self._session, self.ledger, self._faults_seen = session, session.ledger, faults
        if was_refused and not (self._recent and self._recent[0] == self._seq):
            # A state that cannot be saved is logged at its next snapshot.
            with contextlib.suppress(Exception):
                self._recent = (self._seq, self._work, snapshot.save(session))
        return session

    def _adopt(self, rebuilt: Rebuilt) -> Session:
        self._seq, self._work, self._saved_work = rebuilt.seq, rebuilt.work, rebuilt.saved_work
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
    rest = Call(tell=call.tell, ask=call.ask, context=call.context, baseline=call.baseline)
    return entry.asked, rest if not entry.asked and (call.tell or call.ask) else _DONE
