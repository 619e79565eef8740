"""What stands for the pruned calls, in parts that an export or a fork carries to another session.

The excerpts come first, then the snapshot, and then the logbook's rows, the digests and the changes.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
import sqlalchemy as sa
from msgspec import structs

from peaktrack.errors import InvalidArgument
from peaktrack_service.archive.assembly import check_integers
from peaktrack_service.archive.lines import Count, PartKind
from peaktrack_service.sessions import digest, revising
from peaktrack_service.sessions.journal.events import events_in
from peaktrack_service.sessions.journal.records import Change
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.storage import excerpts, tables
from peaktrack_service.storage.appender import Row
from peaktrack_service.storage.directory import Place
from peaktrack_service.storage.journal import Journal, PrunedMeanwhile
from peaktrack_service.storage.store import Store

# The rows, digests or changes in one part, which is stored in one commit.
_ITEMS_A_PART = 50
_encode = msgspec.msgpack.encode


class Part(NamedTuple):
    kind: PartKind
    data: bytes


def parts_of(journal: Journal, pruned: Place) -> Iterator[Part]:
    blocks, snapshots, digests = tables.excerpts.c, tables.snapshots.c, tables.digests.c
    for page in _pages(journal, sa.select(blocks.block, blocks.excerpt), 1):
        yield Part("excerpt", page[0].excerpt)
    for page in _pages(journal, sa.select(snapshots.number, snapshots.state).filter_by(number=tables.BEGINNING), 1):
        yield Part("snapshot", page[0].state)
    after = 0
    while rows := journal.landmarks(after, pruned.calls, _ITEMS_A_PART):
        yield Part("rows", excerpts.pack(_without_changes(row) for row in rows))
        after = rows[-1].seq
    summaries = sa.select(digests.seq, digests.evaluations, digests.digest).where(digests.seq <= pruned.calls)
    for page in _pages(journal, summaries, _ITEMS_A_PART):
        yield Part("digests", _encode(list(map(tuple, page))))
    count, after = _changes_before(journal, pruned), 0
    while changes := journal.changes(after, min(_ITEMS_A_PART, count - after)):
        yield Part("changes", _encode(changes))
        after = changes[-1].number
    journal.head()
    if journal.pruned != pruned.calls:
        raise PrunedMeanwhile


class Adopter:
    """Stores the parts in a draft. They may come from a file, so each must be fit to be read."""

    def __init__(self, store: Store, session_id: int, spec: Spec, pruned: Place) -> None:
        self._store, self._id, self._spec, self._pruned = store, session_id, spec, pruned
        # By kind, the number of the last item, since each comes once and in order.
        self._last = dict.fromkeys(("excerpt", "rows", "digests", "changes"), 0)
        self._last_row: Row | None = None

    def add(self, part: Part) -> None:
        try:
            self._add(*part)
        except (ValueError, TypeError, LookupError, OverflowError, msgspec.DecodeError) as error:
            raise InvalidArgument(f"the {part.kind} of the pruned calls cannot be read ({error!r:.200})") from None

    def finish(self) -> None:
        row, pruned = self._last_row, self._pruned
        if not (row and Place.after(row) == pruned and self._last["digests"] == row.seq):
            raise InvalidArgument(f"what stands for the pruned calls does not end with call {pruned.calls}")
        with self._store.database.transaction() as connection:
            connection.execute(tables.sessions.update().filter_by(id=self._id).values(pruned=pruned.calls))

    def _add(self, kind: PartKind, data: bytes) -> None:
        if kind == "snapshot":
            self._insert(tables.snapshots, [(tables.BEGINNING, self._pruned.calls, data)])
        elif kind == "excerpt":
            block = excerpts.block_of(excerpts.unpack(data)[0].seq)
            self._require_order(kind, [block + 1])
            self._insert(tables.excerpts, [(block, data)])
        elif kind == "rows":
            self._add_rows(excerpts.unpack(data))
        elif kind == "digests":
            found = msgspec.msgpack.decode(data, type=list[tuple[Count, Count, bytes]])
            self._require_order(kind, [seq for seq, *_ in found])
            self._insert(tables.digests, [(*place, each if digest.read(each) else b"") for *place, each in found])
        else:
            changes = msgspec.msgpack.decode(data, type=list[Change])
            check_integers([(change.number, change.evaluation) for change in changes])
            self._require_order(kind, [change.number for change in changes])
            self._insert(tables.changes, [(change.number, change.evaluation, _encode(change)) for change in changes])

    def _add_rows(self, rows: list[Row]) -> None:
        if self._last_row is None and rows[0].seq != 1:
            raise ValueError("the first call is missing")
        self._require_order("rows", [row.seq for row in rows])
        for row in rows:
            check_integers(msgspec.to_builtins(row))
            list(events_in(row.entry, row.evaluations))
            if row.entry.revision:
                revised = row.entry.revision.applied_to(self._spec)
                revising.revision(self._spec, revised)
                self._spec = revised
        self._store.appender.append(self._id, *map(_without_changes, rows))
        self._last_row = rows[-1]

    def _require_order(self, kind: str, numbers: list[int]) -> None:
        for number in numbers:
            if number <= self._last[kind] or (kind != "changes" and number > self._pruned.calls):
                raise ValueError(f"{number} is out of order")
            self._last[kind] = number

    def _insert(self, table: sa.Table, rows: list[tuple[Any, ...]]) -> None:
        with self._store.database.transaction() as connection:
            for row in rows:
                connection.execute(table.insert(), dict(zip(table.c.keys(), (self._id, *row), strict=True)))


def _without_changes(row: Row) -> Row:
    """The changes are a part of their own, and a request's id belongs to the session that it was sent to."""
    return row._replace(entry=structs.replace(row.entry, changes=()), request_id=None)


def _changes_before(journal: Journal, pruned: Place) -> int:
    changes = tables.changes.c
    earlier = (changes.session_id == journal.session_id, changes.evaluation <= pruned.evaluations)
    with journal.database.connection() as connection:
        count = connection.scalar(sa.select(sa.func.max(changes.number)).where(*earlier)) or 0
    # One that was notified just after the last pruned call has the same count of evaluations.
    rows = journal.rows(pruned.calls, journal.last_at_most("evaluations", pruned.evaluations))
    return count - sum(len(row.entry.changes) for row in rows)


def _pages(journal: Journal, query: Any, size: int) -> Iterator[list[Any]]:
    """The session's rows, in the order of the query's first column."""
    key = query.selected_columns[0]
    mine = rest = query.where(key.table.c.session_id == journal.session_id).order_by(key).limit(size)
    while True:
        with journal.database.connection() as connection:
            page = list(connection.execute(rest))
        if not page:
            return
        yield page
        rest = mine.where(key > page[-1][0])
