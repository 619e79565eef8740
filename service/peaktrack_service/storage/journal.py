"""Reads one session's journal. Nothing here scans it from the start unless asked to."""

import contextlib
from collections.abc import Iterator
from itertools import islice
from typing import Any, Literal

import msgspec
import sqlalchemy as sa
from msgspec import structs

from peaktrack.errors import DataLoss, NotFound, Unavailable
from peaktrack_service.sessions.journal.records import RETRACTED, Candidate, Change, Entry, Result
from peaktrack_service.sessions.recovery.past import amendments_in
from peaktrack_service.sessions.spec import Revision
from peaktrack_service.storage import excerpts, tables
from peaktrack_service.storage.appender import NEAR_IDS, Row
from peaktrack_service.storage.database import ANSWER_SECONDS, Database
from peaktrack_service.storage.tables import (
    amendments,
    changes,
    distant_results,
    events,
    journal,
    retractions,
    sessions,
)

_decode_entry = msgspec.msgpack.Decoder(Entry).decode
_decode_change = msgspec.msgpack.Decoder(Change).decode
_FIRST_PAGE_ROWS = 8
_PAGE_ROWS = 1000
_PAGE_BYTES = 4 << 20
# The rows whose amendments are looked up at once. Each may hold a large batch.
_AMENDED_ROWS = 64

_of_session = journal.c.session_id == sa.bindparam("session_id")
_ROWS = sa.select(*journal.c["seq", "evaluations", "last_id", "entry", "request_id"]).where(_of_session)
_PAGE = _ROWS.where(journal.c.seq > sa.bindparam("after")).order_by(journal.c.seq).limit(sa.bindparam("rows"))
_PAGE_WITH_RESULTS = _PAGE.where(journal.c.results > 0)
_BY_REQUEST = _ROWS.where(journal.c.request_id == sa.bindparam("request_id"))
_AT_OR_BEFORE = _ROWS.where(journal.c.seq <= sa.bindparam("seq")).order_by(journal.c.seq.desc()).limit(1)
_LAST_SEQ = sa.select(sa.func.max(journal.c.seq)).where(_of_session).scalar_subquery()
_HEAD = sa.select(sessions.c.name, sessions.c.pruned, _LAST_SEQ).where(sessions.c.id == sa.bindparam("session_id"))
_HEAD_AND_ROW = _HEAD.add_columns(
    sa.exists().where(_of_session, journal.c.seq == sa.bindparam("seq"), journal.c.time == sa.bindparam("time"))
)
# Of the pruned rows, these stay: the first, those with events, and those at which a digest ends, as the last one does.
IS_LANDMARK = (journal.c.seq == 1) | sa.or_(
    *(
        sa.exists().where(table.c.session_id == journal.c.session_id, table.c.seq == journal.c.seq)
        for table in (events, tables.digests)
    )
)
_LAST_EVENT_BY = (
    sa.select(events.c.seq)
    .join(journal, (journal.c.session_id == events.c.session_id) & (journal.c.seq == events.c.seq))
    .where(events.c.session_id == sa.bindparam("session_id"), journal.c.time <= sa.bindparam("time"))
    .order_by(events.c.seq.desc())
    .limit(1)
)


class Gone(Exception):
    """The session has been deleted."""


class PrunedMeanwhile(Unavailable):
    def __init__(self) -> None:
        super().__init__("the session was pruned while it was being read")


class Journal:
    """Rows are numbered from 1, and never change. Those past `pruned` have no gap."""

    def __init__(self, database: Database, session_id: int, name: str | None) -> None:
        self.database = database
        self.session_id = session_id
        self.name = name
        # As of the last look at the head.
        self.pruned = 0

    def head(self) -> int:
        """The number of the last row. Raises `Gone`."""
        return self._of_this_session(_HEAD)[0] or 0

    def head_beyond(self, seq: int, time: float, within: float = ANSWER_SECONDS) -> tuple[int, bool]:
        """As `head`, and whether row `seq` is still the one of that `time`. After a restore it may not be."""
        head, is_there = self._of_this_session(_HEAD_AND_ROW, within, seq=seq, time=time)
        return head or 0, (is_there or seq == 0) and seq >= self.pruned

    def rows(
        self,
        after: int = 0,
        until: int | None = None,
        *,
        whole: bool = False,
        with_results: bool = False,
        most_results: int | None = None,
    ) -> Iterator[Row]:
        """The rows past `after` up to and including `until`, a page at a time, with no connection held between.

        Pruned rows are passed over, unless the range must be `whole`.
        """
        query = _PAGE_WITH_RESULTS if with_results else _PAGE
        if most_results is not None:
            query = query.where(journal.c.results <= most_results)
        size = _FIRST_PAGE_ROWS
        while until is None or after < until:
            wanted = size if until is None else min(size, until - after)
            page = self._fetch(query, after=after, rows=wanted)
            # A deletion must not pass for the end of the journal, nor what it has yet to remove for the session.
            self.head()
            if after < self.pruned:
                if whole:
                    raise PrunedMeanwhile
                after = self.pruned
                continue
            for found in page:
                if until is not None and found[0] > until:
                    return
                if found[0] != after + 1 and query is _PAGE:
                    raise self._damaged(after + 1, "it is missing")
                after = found[0]
                yield self._row(found)
            if len(page) < wanted:
                return
            size = max(1, min(4 * size, _PAGE_ROWS, _PAGE_BYTES // max(len(found[3]) for found in page)))

    def row(self, seq: int) -> Row:
        """That row, or the last before it that pruning has left."""
        if not (found := self._fetch(_AT_OR_BEFORE, seq=seq)):
            self.head()
            raise self._damaged(seq, "it is missing")
        return self._row(found[0])

    def evaluations_after(self, seq: int) -> int:
        """The session's count after that row. Row 0 stands for its creation."""
        return self.row(seq).evaluations if seq else 0

    def remembered_rows(self, after: int, until: int, most_results: int | None = None) -> Iterator[Row]:
        """As `rows`, but with what the excerpts hold of the pruned ones."""
        while after < until:
            if after < self.pruned:
                end = min(until, self.pruned)
                rows = self._excerpted(after, end)
                yield from (row for row in rows if most_results is None or len(row.entry.results) <= most_results)
                after = end
                continue
            with contextlib.suppress(PrunedMeanwhile):
                for row in self.rows(after, until, whole=True, most_results=most_results):
                    after = row.seq
                    yield row
                return

    def landmarks(self, after: int, until: int, limit: int) -> list[Row]:
        """Up to `limit` of the rows that pruning leaves."""
        query = _PAGE.where(IS_LANDMARK, journal.c.seq <= until)
        return [self._row(found) for found in self._fetch(query, after=after, rows=limit)]

    def import_spans(self, earliest: float | None, latest: float | None) -> list[Any]:
        """The number and span of each row with imported results of about those times, or with results of no time."""
        listed = tables.imports.c
        meets = (
            listed.earliest.is_(None) if earliest is None else (listed.earliest <= latest) & (listed.latest >= earliest)
        )
        query = sa.select(listed.seq, listed.earliest, listed.latest).where(listed.session_id == self.session_id, meets)
        return self._fetch(query.order_by(listed.seq))

    def by_request(self, request_id: str) -> Row | None:
        found = self._fetch(_BY_REQUEST, request_id=request_id)
        return self._row(found[0]) if found else None

    def last_at_most(self, column: Literal["time", "evaluations", "last_id"], limit: float) -> int:
        """The number of the last row whose `column` is at most `limit`, or 0. Pruned ones may be missing."""
        probe = sa.select(*journal.c["seq", column]).where(_of_session, journal.c.seq >= sa.bindparam("seq"))
        probe = probe.order_by(journal.c.seq).limit(1)
        low, high = 0, self.head()
        with self.database.connection() as connection:
            if column == "time":
                # Time falls only in rows with events, so after this one the rows that are early enough come first.
                low = min(connection.scalar(_LAST_EVENT_BY, {"session_id": self.session_id, "time": limit}) or 0, high)
            while low < high:
                middle = (low + high + 1) // 2
                found = connection.execute(probe, {"session_id": self.session_id, "seq": middle}).first()
                is_early = found is not None and found[0] <= high and found[1] <= limit
                low, high = (found[0], high) if found and is_early else (low, middle - 1)
        return low

    def recall(self, candidate_id: int) -> Result | Candidate | None:
        """A candidate's result, or the candidate if it has none."""
        known: Candidate | None = None
        for row in self.rows(self.last_at_most("last_id", candidate_id - 1)):
            known = known or next((asked for asked in row.entry.asked if asked.id == candidate_id), None)
            if told := _result_in(row, candidate_id):
                return told
            if row.last_id - candidate_id > NEAR_IDS:
                break
        where = (distant_results.c.session_id == self.session_id, distant_results.c.candidate_id == candidate_id)
        for (seq,) in self._fetch(sa.select(distant_results.c.seq).where(*where)):
            if seq > self.pruned:
                return _result_in(self.row(seq), candidate_id)
        if known is None and self.pruned:
            raise NotFound(f"candidate {candidate_id} has been pruned from the history: report a reading with observe")
        return known

    def as_it_stands(self, result: Result) -> Result:
        """With its amendments, and marked if it has been retracted."""
        result = result.with_amendments(self._amendments(result.id, result.id).get(result.id, ()))
        where = (retractions.c.session_id == self.session_id, retractions.c.candidate_id == result.id)
        is_retracted = self._fetch(sa.select(retractions.c.seq).where(*where))
        return structs.replace(result, ignored=RETRACTED) if is_retracted else result

    def back_from(self, time: float) -> Iterator[Entry]:
        """The entries up to `time`, newest first."""
        return JournalPast(self, self.last_at_most("time", time)).backwards()

    def amended_rows(
        self, after: int = 0, until: int | None = None, *, known_until: int | None = None, **which: Any
    ) -> Iterator[Row]:
        """As `rows`, but each result has the amendments that came for it, up to the row `known_until`."""
        return self.amended(self.rows(after, until, **which), known_until)

    def amended(self, rows: Iterator[Row], known_until: int | None = None) -> Iterator[Row]:
        if not self._fetch(sa.select(amendments.c.seq).where(amendments.c.session_id == self.session_id).limit(1)):
            yield from rows
            return
        while page := list(islice(rows, _AMENDED_ROWS)):
            ids = [result.id for row in page for result in row.entry.results]
            found = self._amendments(min(ids), max(ids), known_until) if ids else {}
            for row in page:
                row.entry.results = tuple(each.with_amendments(found.get(each.id, ())) for each in row.entry.results)
                yield row

    def standing_results(self, after: int, until: int | None = None, known_until: int | None = None) -> Iterator[Row]:
        """The rows with results, amended, and each marked if it has been retracted by the row `known_until`."""
        retracted = self.retracted_ids(known_until)
        for row in self.amended_rows(after, until, known_until=known_until, with_results=True):
            for result in row.entry.results if retracted else ():
                result.ignored = RETRACTED if result.id in retracted else result.ignored
            yield row

    def retracted_ids(self, until: int | None = None) -> set[int]:
        query = sa.select(retractions.c.candidate_id).where(retractions.c.session_id == self.session_id)
        return {found for (found,) in self._fetch(query if until is None else query.where(retractions.c.seq <= until))}

    def changes(self, after: int, limit: int) -> list[Change]:
        """Up to `limit` changes whose number is above `after`."""
        where = (changes.c.session_id == self.session_id, changes.c.number > after)
        query = sa.select(changes.c.change).where(*where).order_by(changes.c.number).limit(limit)
        return [_decode_change(change) for (change,) in self._fetch(query)]

    def eventful_rows(self, after: int, limit: int) -> list[Row]:
        """Up to `limit` rows past `after` that hold events."""
        listed = sa.select(events.c.seq).where(events.c.session_id == self.session_id, events.c.seq > after)
        query = _ROWS.where(journal.c.seq.in_(listed.order_by(events.c.seq).limit(limit))).order_by(journal.c.seq)
        return [self._row(found) for found in self._fetch(query)]

    def revision_at(self, seq: int) -> Revision | None:
        """The last update up to that row."""
        listed = tables.revisions.c
        query = sa.select(listed.revision).where(listed.session_id == self.session_id, listed.seq <= seq)
        found = self._fetch(query.order_by(listed.seq.desc()).limit(1))
        return msgspec.msgpack.decode(found[0][0], type=Revision) if found else None

    def retractions(self, until: int | None = None) -> dict[int, str]:
        """The note that came with each retraction up to row `until`, by the id of the result."""
        listed = sa.select(retractions.c.seq).where(retractions.c.session_id == self.session_id)
        query = _ROWS.where(journal.c.seq.in_(listed if until is None else listed.where(retractions.c.seq <= until)))
        entries = (self._row(found).entry for found in self._fetch(query.order_by(journal.c.seq)))
        return {entry.retracted: entry.note for entry in entries}

    def _amendments(self, first_id: int, last_id: int, until: int | None = None) -> dict[int, list[Entry]]:
        listed = sa.select(amendments.c.seq).where(
            amendments.c.session_id == self.session_id, amendments.c.candidate_id.between(first_id, last_id)
        )
        query = _ROWS.where(journal.c.seq.in_(listed if until is None else listed.where(amendments.c.seq <= until)))
        return amendments_in(self._row(found).entry for found in self._fetch(query.order_by(journal.c.seq)))

    def _excerpted(self, after: int, until: int) -> Iterator[Row]:
        kept = tables.excerpts.c
        blocks = kept.block.between(excerpts.block_of(after + 1), excerpts.block_of(until))
        query = sa.select(kept.excerpt).where(kept.session_id == self.session_id, blocks).order_by(kept.block)
        for (data,) in self._fetch(query):
            try:
                rows = excerpts.unpack(data)
            except ValueError as error:
                raise self._damaged(after + 1, str(error)) from None
            yield from (row for row in rows if after < row.seq <= until)

    def _of_this_session(self, query: sa.Executable, within: float = ANSWER_SECONDS, **parameters: Any) -> Any:
        found = self._fetch(query, within, **parameters)
        if not found or found[0][0] != self.name:
            raise Gone
        self.pruned = found[0][1]
        return found[0][2:]

    def _fetch(self, query: sa.Executable, within: float = ANSWER_SECONDS, **parameters: Any) -> list[Any]:
        with self.database.connection(within) as connection:
            return list(connection.execute(query, {"session_id": self.session_id, **parameters}).all())

    def _row(self, found: Any) -> Row:
        seq, evaluations, last_id, entry, request_id = found
        try:
            return Row(seq, evaluations, last_id, _decode_entry(entry), request_id)
        except (msgspec.DecodeError, TypeError, ValueError) as error:
            raise self._damaged(seq, str(error)) from None

    def _damaged(self, seq: int, cause: str) -> DataLoss:
        return DataLoss(f"row {seq} of the journal of {self.name!r} is damaged ({cause}): restore it from a backup")


class JournalPast:
    """The `Past` of a session that is as of row `seq`, and whose every later entry becomes the next row."""

    def __init__(self, journal: Journal, seq: int) -> None:
        self._journal, self._seq = journal, seq

    def note(self, entry: Entry) -> None:
        self._seq += 1

    def backwards(self) -> Iterator[Entry]:
        return self._back_from(self._seq)

    def _back_from(self, until: int) -> Iterator[Entry]:
        size = _FIRST_PAGE_ROWS
        while until > 0:
            after = max(until - size, 0)
            entries = [row.entry for row in self._journal.remembered_rows(after, until)]
            yield from reversed(entries)
            # Rows that hold large batches are read few at a time.
            until, size = after, max(1, _PAGE_ROWS // max((len(entry.results) or 1 for entry in entries), default=1))


def _result_in(row: Row, candidate_id: int) -> Result | None:
    return next((result for result in row.entry.results if result.id == candidate_id), None)
