"""Adds a file's measurements to a session, but for those that it has already."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from itertools import chain, count, islice
from typing import NamedTuple

from msgspec import structs

from peaktrack_service.archive.historian.measurements import Dialect, Measurements
from peaktrack_service.archive.historian.report import Cause, Skipped
from peaktrack_service.sessions import outcomes
from peaktrack_service.sessions.calls import Call, batch_limit
from peaktrack_service.sessions.spec import Value, Values
from peaktrack_service.storage.appender import Row
from peaktrack_service.storage.durable import DurableSession
from peaktrack_service.storage.journal import Journal

_HELD = Cause("duplicate", "already in the session", "is already in the session: remove it")
_Identity = tuple[Value, ...]
# A table keeps a time to the millisecond.
_SLACK_SECONDS = 0.002
# After this many rows without a wanted time, finding the next by bisection is quicker than reading on.
_ROWS_IN_VAIN = 200


class Imported(NamedTuple):
    """`ImportCsvResponse` in archive.proto describes the fields."""

    observations: int
    skipped: list[Skipped]
    notes: list[str]
    first: float | None
    last: float | None
    interval: float


def import_csv(
    session: DurableSession, text: str, dialect: Dialect, request_id: str | None, *, strict: bool, store: bool, by: str
) -> Imported:
    """Every row is judged before any is stored."""
    file = Measurements(session.read(lambda state: state.spec), text, dialect)
    session.read(lambda state: outcomes.check_room_for_extras(state, set(file.columns.extras)))
    session.read(lambda state: outcomes.check_room_for_texts(state, file.texts()))
    _skip_held(file, _held(session.journal, file, request_id))
    _note_pruned(file, session.journal)
    if strict:
        file.report.require_clean()
    report = file.report
    total = sum(1 for _ in report.kept())
    if store:
        size, remaining = session.read(batch_limit), file.observations()
        for part in count():
            if not (batch := list(islice(remaining, size))):
                break
            call = Call(observe=batch, checked_for=file.spec)
            if (part + 1) * size >= total:
                call = structs.replace(call, action="import", note=f"{total:,} rows of a file", by=by)
            session.submit(call, request_id and f"{request_id}/{part}")
    times = [taken for index in report.kept() if (taken := file.times.taken[index]) is not None]
    first, last = min(times, default=None), max(times, default=None)
    return Imported(total, report.skipped(), report.doubts + report.notes, first, last, file.interval)


def _identity(taken: float | None, point: Values, value: float | None) -> _Identity:
    """To what a table keeps: milliseconds, and the 15 digits of a spreadsheet."""
    numbers = (float(f"{each:.15g}") if isinstance(each, float) else each for each in (*point, value))
    return (None if taken is None else round(taken * 1e6) // 1000, *numbers)


def _held(journal: Journal, file: Measurements, request_id: str | None) -> Iterator[_Identity]:
    """The session's readings at the file's times, so that the cost depends on the file alone.

    Those of an earlier attempt at this request are left out, as the file must be cut up as it was then.
    """
    kept = list(file.report.kept())
    wanted = {taken[index] for taken in (file.times.taken, *file.times.aliases) for index in kept}
    times = sorted(time for time in wanted if time is not None)
    spans = journal.import_spans(times[0] - _SLACK_SECONDS, times[-1] + _SLACK_SECONDS) if times else []
    imports = {seq for seq, earliest, latest in spans if _has_any(times, earliest, latest)}
    imports |= {seq for seq, *_ in journal.import_spans(None, None)} if None in wanted else set()
    told = (row for row in _rows_at(journal, times) if row.seq not in imports)
    for row in journal.amended(chain(told, *(journal.rows(seq - 1, seq) for seq in sorted(imports)))):
        if not (request_id and row.request_id and row.request_id.rpartition("/")[0] == request_id):
            for result in row.entry.results:
                outcome = result.outcome
                told_at = [row.entry.time] if outcome.taken is None else []
                for time in (*told_at, *([outcome.taken] if outcome.imported else [])):
                    if None in wanted if time is None else _has_any(times, time, time):
                        yield _identity(time, file.spec.padded(result.values), outcome.value)


def _has_any(times: list[float], earliest: float, latest: float) -> bool:
    index = bisect_left(times, earliest - _SLACK_SECONDS)
    return index < len(times) and times[index] <= latest + _SLACK_SECONDS


def _rows_at(journal: Journal, times: list[float]) -> Iterator[Row]:
    """The rows with results that were told at one of the rising `times`."""
    after = index = 0
    while index < len(times):
        after, in_vain = max(after, journal.last_at_most("time", times[index] - _SLACK_SECONDS)), 0
        for row in journal.rows(after, with_results=True):
            after, index = row.seq, max(index, bisect_left(times, row.entry.time - _SLACK_SECONDS))
            if is_wanted := _has_any(times, row.entry.time, row.entry.time):
                yield row
            in_vain = 0 if is_wanted else in_vain + 1
            if in_vain == _ROWS_IN_VAIN or index == len(times):
                break
        else:
            return


def _note_pruned(file: Measurements, journal: Journal) -> None:
    if journal.pruned:
        begins = journal.row(journal.pruned).entry.time
        if any((file.times.taken[index] or 0) <= begins for index in file.report.kept()):
            file.report.doubts.append("some rows are older than the pruned record, so any that it held count twice")


def _skip_held(file: Measurements, identities: Iterator[_Identity]) -> None:
    """Each reading of the session accounts for one row with its time, point and value."""
    held, kept = Counter(identities), list(file.report.kept())
    found: set[int] = set()
    for taken in (file.times.taken, *file.times.aliases) if held else ():
        rows = {i: _identity(taken[i], file.points[i], file.values[i]) for i in kept if i not in found}
        times = {identity[0] for identity, left in held.items() if left}
        overlap = [identity for identity in rows.values() if identity[0] in times]
        # Under another reading of the times, a few rows match by chance.
        if taken is file.times.taken or 2 * sum(held[identity] > 0 for identity in overlap) > len(overlap):
            for index, identity in rows.items():
                if held.get(identity):
                    held[identity] -= 1
                    found.add(index)
    if file.is_averaged:
        # A file that ends within an interval gives another mean for it than the next file does.
        places = {identity[:-1] for identity in held}
        found |= {i for i in kept if _identity(file.times.taken[i], file.points[i], None)[:-1] in places}
    if any(file.times.taken[index] is not None for index in kept):
        file.report.skip(found, _HELD)
    elif found and 2 * len(found) > len(kept):
        file.report.doubts.append(
            f"{len(found):,} of the rows are the same as rows that were imported before. They have no times to tell "
            "them from new measurements, so they count twice"
        )
