"""Snapshots and digests. Both are derived from the journal, so losing one costs only time, unless that is pruned.

A checkpoint is taken about every 1,000 evaluations, or 2,000 in batches. The last two are kept, and at most 16 older
ones, evenly spaced.
"""

import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import sqlalchemy as sa

from peaktrack.errors import DataLoss
from peaktrack_service.sessions import digest, snapshot
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.storage import interim
from peaktrack_service.storage.journal import Journal, JournalPast, PrunedMeanwhile
from peaktrack_service.storage.tables import INTERIM, digests, snapshots

log = logging.getLogger(__name__)
# The work between two checkpoints, which bounds the time to open a search. An evaluation is 2 units of work.
WORK_BETWEEN = 2000
# A model takes milliseconds for a reading, so its session has an interim snapshot after this much work. Saving one
# costs about as much as a reading.
INTERIM_WORK = 64
# Besides the last two, at most this many snapshots are kept, evenly spaced, for going back in time.
_OLD_SNAPSHOTS_KEPT = 16

_session_id: sa.BindParameter[int] = sa.bindparam("session_id")
_LAST_SNAPSHOT_AND_DIGEST = sa.select(
    sa.select(sa.func.max(snapshots.c.number)).where(snapshots.c.session_id == _session_id).scalar_subquery(),
    sa.select(sa.func.max(digests.c.seq)).where(digests.c.session_id == _session_id).scalar_subquery(),
)
_ADD_SNAPSHOT, _ADD_DIGEST = snapshots.insert(), digests.insert()
_THIN_SNAPSHOTS = snapshots.delete().where(
    snapshots.c.session_id == _session_id,
    snapshots.c.number > INTERIM,
    snapshots.c.number < sa.bindparam("below"),
    snapshots.c.number % sa.bindparam("stride") != 0,
)


class Rebuilt(NamedTuple):
    """A session as it was after row `seq`."""

    session: Session
    seq: int
    # The work since the last checkpoint.
    work: int
    # The first thing that re-execution did differently from the record.
    difference: str | None = None
    # The part of `work` that the interim snapshot holds. The rest was re-executed.
    saved_work: int = 0


def work_of(entry: Entry) -> int:
    relearns = entry.takeover or isinstance(entry.action, (actions.Update, actions.Retract, actions.Import))
    relearns = relearns or entry.amendment_violates
    if (relearns and not entry.defers_refit) or (entry.refit and not entry.fault):
        # Making the optimizer anew is not to be repeated at each opening.
        return WORK_BETWEEN
    # In a batch each counts half, or checkpoints would take an eighth of a fast search's time.
    return 1 + (len(entry.asked) + len(entry.results)) // 2


def is_due(session: Session, work: int) -> bool:
    # A snapshot holds every pending candidate, so with many of them it is taken less often.
    return work >= WORK_BETWEEN and work >= len(session.ledger.pending)


def work_between_snapshots(session: Session) -> int:
    """The most that opening the session re-executes."""
    return INTERIM_WORK if session.live or session.tracker.optimizer.detects_changes else WORK_BETWEEN


def rebuild(
    journal: Journal, spec: Spec, until: int | None = None, pulse: Callable[[], None] = lambda: None
) -> Rebuilt:
    """The session after row `until`, or after the last row. `pulse` is called at each row that is re-executed."""
    return follow(journal, nearest(journal, spec, until), until, pulse)


def nearest(journal: Journal, spec: Spec, until: int | None) -> Rebuilt:
    """The session at the last sound snapshot up to row `until`, or as it was created."""
    journal.head()
    if until is not None and until < journal.pruned:
        raise PrunedMeanwhile
    for number, seq, saved in _snapshots(journal, until):
        try:
            state, work = interim.read(journal, saved) if number == INTERIM else (snapshot.decompress(saved), 0)
            return Rebuilt(snapshot.decode(spec, state, JournalPast(journal, seq)), seq, work, saved_work=work)
        except snapshot.DamagedSnapshot as damage:
            log.warning(
                "session %r: the snapshot at row %d is damaged (%s), so it is skipped", journal.name, seq, damage
            )
    if pruned := journal.pruned:
        journal.head()
        if journal.pruned != pruned:
            raise PrunedMeanwhile
        raise DataLoss(f"the state with which the record of {journal.name!r} begins is damaged: restore a backup")
    return Rebuilt(Session(spec, past=JournalPast(journal, 0)), 0, 0)


def follow(
    journal: Journal, start: Rebuilt, until: int | None = None, pulse: Callable[[], None] = lambda: None
) -> Rebuilt:
    """Advance `start.session` through the rows after `start.seq`."""
    session, seq, work, difference, saved_work = start
    for row in journal.rows(seq, until, whole=True):
        pulse()
        found = session.replay(row.entry)
        seq, work, difference = row.seq, work + work_of(row.entry), difference or found
    return Rebuilt(session, seq, work, difference, saved_work)


def write(journal: Journal, session: Session, seq: int) -> None:
    """Checkpoint `session`, which is as of the committed row `seq`. Raises `Conflict` if another server just did."""
    mine = {"session_id": journal.session_id}
    with journal.database.connection() as connection:
        last_number, digested = (found or 0 for found in connection.execute(_LAST_SNAPSHOT_AND_DIGEST, mine).one())
    if digested >= seq:
        return
    key, number = {**mine, "seq": seq}, max(last_number, INTERIM) + 1
    state, summary = snapshot.save(session), digest_row(journal, session, digested, seq)
    stride = 1 << (number // _OLD_SNAPSHOTS_KEPT).bit_length()
    with journal.database.transaction() as connection:
        connection.execute(_ADD_SNAPSHOT, {**key, "number": number, "state": state})
        connection.execute(_ADD_DIGEST, summary)
        connection.execute(_THIN_SNAPSHOTS, {**mine, "below": last_number, "stride": stride})
        connection.execute(interim.DROP_EARLIER, key)


def digest_row(journal: Journal, session: Session, after: int, seq: int) -> dict[str, object]:
    """The row of the table of digests for the journal's rows past `after`, where `session` is as of row `seq`."""
    # Nothing draws a database that is in memory.
    rows = () if journal.database.in_memory else journal.standing_results(after, seq)
    summary = digest.summarize(session, (row.entry for row in rows))
    return {"session_id": journal.session_id, "seq": seq, "evaluations": session.ledger.evaluations, "digest": summary}


def last_digested(journal: Journal, until: int) -> int:
    """The row at which the last digest up to row `until` ends, or 0."""
    query = sa.select(sa.func.max(digests.c.seq)).where(digests.c.session_id == journal.session_id)
    with journal.database.connection() as connection:
        return connection.scalar(query.where(digests.c.seq <= until)) or 0


def stored(journal: Journal, until: int) -> dict[int, bytes]:
    """By row, the states of the checkpoints past the pruned rows and up to row `until`."""
    wanted = (snapshots.c.number > INTERIM, snapshots.c.seq > journal.pruned, snapshots.c.seq <= until)
    query = sa.select(snapshots.c.seq, snapshots.c.state).where(snapshots.c.session_id == journal.session_id, *wanted)
    with journal.database.connection() as connection:
        return {row.seq: row.state for row in connection.execute(query.order_by(snapshots.c.number))}


def _snapshots(journal: Journal, until: int | None) -> Iterator[tuple[int, int, bytes]]:
    """The number, row and state of each. Newest first, fetched one at a time."""
    mine = [snapshots.c.session_id == journal.session_id, snapshots.c.seq >= journal.pruned]
    while True:
        reached = mine if until is None else [*mine, snapshots.c.seq <= until]
        # The states are left out of the sorting, which would read them all.
        newest = sa.select(snapshots.c.number).where(*reached).order_by(snapshots.c.seq.desc()).limit(1)
        query = sa.select(*snapshots.c["number", "seq", "state"])
        query = query.where(*mine, snapshots.c.number == newest.correlate(None).scalar_subquery())
        with journal.database.connection() as connection:
            found = connection.execute(query).first()
        if found is None:
            return
        yield found.number, found.seq, found.state
        mine.append(snapshots.c.number != found.number)
