"""Reads that look over much of a database cheaply, for drawing it."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
import sqlalchemy as sa

from peaktrack.errors import NotFound
from peaktrack_service.sessions import digest
from peaktrack_service.sessions.journal.records import Entry, Result
from peaktrack_service.storage import tables
from peaktrack_service.storage.database import Database
from peaktrack_service.storage.journal import Journal

_DIGESTS_A_PAGE = 100
_MOST_ROWS_BACK = 1000


class Stretch(NamedTuple):
    """The rows up to `seq`, from the stretch before. `summary` is None if the journal must be read instead."""

    seq: int
    evaluations: int
    summary: digest.Digest | None


class Activity(NamedTuple):
    name: str
    id: int
    updated: float
    # The last row with an event, if there is one.
    last_event: int | None


class _Mode(msgspec.Struct):
    mode: str


def stretches(journal: Journal, after: int, until: int) -> Iterator[Stretch]:
    """The stretches that hold the rows past `after` up to `until`, as far as they have been summarized."""
    seq = tables.digests.c.seq
    while after < until:
        page = _fetch(journal.database, _digests(journal).where(seq > after).order_by(seq).limit(_DIGESTS_A_PAGE))
        for after, evaluations, data in page:
            yield Stretch(after, evaluations, digest.read(data))
            if after >= until:
                return
        if len(page) < _DIGESTS_A_PAGE:
            return


def last_stretch(journal: Journal, until: int) -> Stretch | None:
    """The last stretch that ends at or before row `until`."""
    seq = tables.digests.c.seq
    found = _fetch(journal.database, _digests(journal).where(seq <= until).order_by(seq.desc()).limit(1))
    return Stretch(found[0][0], found[0][1], digest.read(found[0][2])) if found else None


def snapshot_places(journal: Journal) -> list[tuple[int, int]]:
    """The row and the count of evaluations of each stored snapshot."""
    snapshots, rows = tables.snapshots.c, tables.journal.c
    at_snapshot = (rows.session_id == snapshots.session_id, rows.seq == snapshots.seq)
    evaluations = sa.select(rows.evaluations).where(*at_snapshot).scalar_subquery()
    query = sa.select(snapshots.seq, evaluations).where(snapshots.session_id == journal.session_id)
    query = query.where(snapshots.seq >= journal.pruned)
    return [(seq, count) for seq, count in _fetch(journal.database, query) if count is not None]


def evaluations_at(journal: Journal, time: float) -> int:
    """The count at that time, or just after the imported reading that was the latest then."""
    seq = journal.last_at_most("time", time)
    last = journal.row(seq) if seq else None
    found = [(last.entry.time, last.evaluations)] if last else []
    if spans := journal.import_spans(0.0, time):
        seq, *_ = max(spans, key=lambda span: min(span.latest, time))
        results = (result for row in journal.rows(seq - 1, seq) for result in row.entry.results)
        found += [(taken, each.evaluation) for each in results if (taken := each.outcome.taken) and taken <= time]
    return max(found, default=(0.0, 0))[1]


def retracted_results(journal: Journal, ids: Iterable[int]) -> dict[int, Result]:
    """By id, as they were told. Those that have been pruned are left out."""
    found = {}
    for result_id in ids:
        with contextlib.suppress(NotFound):
            if isinstance(result := journal.recall(result_id), Result):
                found[result_id] = result
    return found


def latest_entries(journal: Journal, until: int, results: int) -> list[Entry]:
    """The entries that hold the last so many `results` up to row `until`, oldest first, if they are not far back."""
    entries: list[Entry] = []
    floor, size, known = max(until - _MOST_ROWS_BACK, journal.pruned), 2, until
    while until > floor and sum(len(entry.results) for entry in entries) < results:
        after = max(until - size, floor)
        entries[:0] = [row.entry for row in journal.standing_results(after, until, known)]
        until, size = after, 2 * size
    return entries


def change_counts(journal: Journal, first: int, last: int, step: int) -> list[tuple[int, int]]:
    """For each `step` evaluations from `first` to `last` that hold a change: where the first one is, and how many."""
    changes = tables.changes.c
    where = (changes.session_id == journal.session_id, changes.evaluation.between(first, last))
    group = changes.evaluation // sa.literal(step, sa.BigInteger, literal_execute=True)
    query = sa.select(sa.func.min(changes.evaluation), sa.func.count()).where(*where).group_by(group)
    return sorted((evaluation, count) for evaluation, count in _fetch(journal.database, query))


def count_sessions(database: Database) -> int:
    count: int = _fetch(database, sa.select(sa.func.count(tables.sessions.c.name)))[0][0]
    return count


def by_activity(database: Database) -> list[Activity]:
    """All sessions, the one that was last written to first."""
    sessions, events = tables.sessions.c, tables.events.c
    last_event = sa.select(sa.func.max(events.seq)).where(events.session_id == sessions.id).scalar_subquery()
    query = _by_activity().add_columns(sessions.id, _last_written(), last_event)
    return [Activity(*row) for row in _fetch(database, query)]


def live_names_by_activity(database: Database) -> list[str]:
    """The live sessions that have been used, the one that was last written to first."""
    sessions = tables.sessions.c
    # A live session's first call records a state, while most searches have no event and so need not be decoded.
    eventful = sa.exists().where(tables.events.c.session_id == sessions.id)
    query = _by_activity().add_columns(sessions.spec).where(eventful)
    return [name for name, spec in _fetch(database, query) if msgspec.json.decode(spec, type=_Mode).mode == "live"]


def _last_written() -> Any:
    sessions, rows = tables.sessions.c, tables.journal.c
    latest = sa.select(rows.time).where(rows.session_id == sessions.id).order_by(rows.seq.desc()).limit(1)
    return sa.func.coalesce(latest.scalar_subquery(), sessions.created)


def _by_activity() -> Any:
    sessions = tables.sessions.c
    return sa.select(sessions.name).where(sessions.name.is_not(None)).order_by(_last_written().desc(), sessions.id)


def _digests(journal: Journal) -> Any:
    digests = tables.digests.c
    return sa.select(digests.seq, digests.evaluations, digests.digest).where(digests.session_id == journal.session_id)


def _fetch(database: Database, query: sa.Executable) -> list[Any]:
    with database.connection() as connection:
        return list(connection.execute(query).all())
