"""Adds a file's measurements to a session, but for those that it has already."""

from collections import Counter
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

from msgspec import structs

from peaktrack_service.archive.historian.measurements import Dialect, Measurements
from peaktrack_service.archive.historian.report import Cause, Skipped
from peaktrack_service.sessions import outcomes
from peaktrack_service.sessions.calls import Call, batch_limit
from peaktrack_service.sessions.spec import Spec, Value, Values
from peaktrack_service.storage.durable import DurableSession

_HELD = Cause("duplicate", "already in the session", "is already in the session: remove it")
_Identity = tuple[Value, ...]


class Imported(NamedTuple):
    """`ImportCsvResponse` in archive.proto describes the fields."""

    observations: int
    skipped: list[Skipped]
    notes: list[str]
    first: float | None
    last: float | None
    interval: float


def import_csv(
    session: DurableSession, text: str, dialect: Dialect, request_id: str | None, *, strict: bool, store: bool
) -> Imported:
    """Every row is judged before any is stored."""
    file = Measurements(session.read(lambda state: state.spec), text, dialect)
    session.read(lambda state: outcomes.check_room_for_extras(state, set(file.columns.extras)))
    session.read(lambda state: outcomes.check_room_for_texts(state, file.texts()))
    _skip_held(file, _held(session, file.spec, request_id))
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
                call = structs.replace(call, action="import", note=f"{total:,} rows of a file")
            session.submit(call, request_id and f"{request_id}/{part}")
    times = [taken for index in report.kept() if (taken := file.times.taken[index]) is not None]
    first, last = min(times, default=None), max(times, default=None)
    return Imported(total, report.skipped(), report.doubts + report.notes, first, last, file.interval)


def _identity(taken: float | None, point: Values, value: float | None) -> _Identity:
    """To what a table keeps: milliseconds, and the 15 digits of a spreadsheet."""
    numbers = (float(f"{each:.15g}") if isinstance(each, float) else each for each in (*point, value))
    return (None if taken is None else round(taken * 1e6) // 1000, *numbers)


def _held(session: DurableSession, spec: Spec, request_id: str | None) -> Iterator[_Identity]:
    """The session's readings, but for those of an earlier attempt at this request, which must be cut up as it was."""
    for row in session.journal.amended_rows(with_results=True):
        if not (request_id and row.request_id and row.request_id.rpartition("/")[0] == request_id):
            for result in row.entry.results:
                outcome, values = result.outcome, spec.padded(result.values)
                if outcome.taken is None:
                    yield _identity(row.entry.time, values, outcome.value)
                if outcome.imported:
                    yield _identity(outcome.taken, values, outcome.value)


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
