"""Moves the beginning of a session's record forward.

One commit stores all that stands for the earlier rows, and moves `sessions.pruned`. From then on nobody reads those
rows, so deleting them can be interrupted at any instant, and taken up by anyone.
"""

from collections.abc import Callable, Iterator
from itertools import chain, groupby

import sqlalchemy as sa

from peaktrack_service.sessions import digest, snapshot
from peaktrack_service.sessions.recovery import past
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.storage import checkpoints, excerpts, surveys, tables
from peaktrack_service.storage.appender import Row
from peaktrack_service.storage.database import Conflict, Database
from peaktrack_service.storage.journal import IS_LANDMARK, Journal, PrunedMeanwhile
from peaktrack_service.storage.purge import delete_in_pieces
from peaktrack_service.storage.tables import BEGINNING, INTERIM, sessions, snapshots

# Each may hold a large batch.
_ROWS_A_PAGE = 100


def prune(journal: Journal, spec: Spec, after: int, until: int, pulse: Callable[[], None]) -> None:
    """Prune the rows past `after`, where the record begins now, up to `until`. `pulse` may raise to give up."""
    session = checkpoints.rebuild(journal, spec, until, pulse).session
    mine = {"session_id": journal.session_id}
    state = {**mine, "number": BEGINNING, "seq": until, "state": snapshot.save(session)}
    by_block = groupby(_excerpt(journal, session, until), key=lambda row: excerpts.block_of(row.seq))
    blocks = [{**mine, "block": block, "excerpt": excerpts.pack(rows)} for block, rows in by_block]
    digested = checkpoints.last_digested(journal, until)
    summary = checkpoints.digest_row(journal, session, digested, until) if digested < until else None
    _redigest(journal, spec, digested)
    pulse()
    unchanged = (sessions.c.id == journal.session_id, sessions.c.name == journal.name, sessions.c.pruned == after)
    try:
        with journal.database.transaction() as connection:
            if not connection.execute(sessions.update().where(*unchanged).values(pruned=until)).rowcount:
                raise Conflict
            connection.execute(snapshots.delete().filter_by(**mine, number=BEGINNING))
            connection.execute(tables.excerpts.delete().filter_by(**mine))
            connection.execute(snapshots.insert(), state)
            if blocks:
                connection.execute(tables.excerpts.insert(), blocks)
            if summary:
                connection.execute(tables.digests.insert(), summary)
    except Conflict:
        journal.head()
        raise PrunedMeanwhile from None


def sweep(database: Database, session_id: int | None = None) -> None:
    """Delete what is left of the pruned rows of one session, or of all."""
    query = sa.select(sessions.c.id, sessions.c.pruned).where(sessions.c.pruned > 0, sessions.c.name.is_not(None))
    with database.connection() as connection:
        found = connection.execute(query if session_id is None else query.where(sessions.c.id == session_id)).all()
    for each, pruned in found:
        others = snapshots.alias()
        # The interim snapshot rests on the newest checkpoint.
        newest = sa.select(sa.func.max(others.c.number)).where(others.c.session_id == each).scalar_subquery()
        doomed: dict[sa.Table, list[sa.ColumnElement[bool]]] = {
            snapshots: [snapshots.c.seq < pruned, snapshots.c.number > INTERIM, snapshots.c.number < newest],
            tables.distant_results: [tables.distant_results.c.seq <= pruned],
            tables.imports: [tables.imports.c.seq <= pruned],
            tables.journal: [tables.journal.c.seq < pruned, ~IS_LANDMARK],
        }
        for table, which in doomed.items():
            for _ in delete_in_pieces(database, table, each, *which):
                pass


def _redigest(journal: Journal, spec: Spec, until: int) -> None:
    """Take retracted readings out of the digests up to row `until`, which will be all that there is to draw."""
    retracted = surveys.retracted_results(journal, journal.retracted_ids()).values()
    rows = {journal.last_at_most("evaluations", result.evaluation - 1) for result in retracted}
    for row in (row for row in rows if row < until):
        after = checkpoints.last_digested(journal, row)
        for seq, _, summary in surveys.stretches(journal, row, row + 1):
            if summary and after >= journal.pruned:
                then = revision.applied_to(spec) if (revision := journal.revision_at(seq)) else spec
                fresh = digest.retabulated(summary, then, (each.entry for each in journal.standing_results(after, seq)))
                with journal.database.transaction() as connection:
                    mine = tables.digests.update().filter_by(session_id=journal.session_id, seq=seq)
                    connection.execute(mine.values(digest=fresh))


def _excerpt(journal: Journal, session: Session, until: int) -> Iterator[Row]:
    """Of the rows up to `until`, in order, those that learning anew or the gain may still read."""
    learned_from, is_excerpted = _start_of_window(journal, session, until), past.keeps_excerpt(session.spec)
    tail = min(learned_from, max(until - excerpts.GAIN_ROWS, 0)) if session.live else learned_from
    sample = [(after, min(end, tail)) for after, end in excerpts.sampled_spans(until) if after < tail and session.live]
    for row in chain.from_iterable(journal.remembered_rows(*span) for span in (*sample, (tail, until))):
        teaches = row.seq > learned_from and past.weight_of(row.entry, is_excerpted)
        is_interval = session.live and len(row.entry.results) <= excerpts.LARGEST_BATCH
        if (teaches or is_interval) and (kept := excerpts.reduced(row)):
            yield kept


def _start_of_window(journal: Journal, session: Session, until: int) -> int:
    """The row past which the readings begin that an algorithm is made anew from."""
    outage, is_excerpted = session.ledger.outage, past.keeps_excerpt(session.spec)
    # A refit that is owed counts from when it began.
    room = past.window(session.first_spec) + outage.active * outage.readings
    while until > 0:
        after = max(until - (excerpts.BLOCK_ROWS if until <= journal.pruned else _ROWS_A_PAGE), 0)
        weights = [(row.seq, past.weight_of(row.entry, is_excerpted)) for row in journal.remembered_rows(after, until)]
        for seq, weight in reversed(weights):
            if (room := room - weight) <= 0:
                return seq - 1
        until = after
    return 0
