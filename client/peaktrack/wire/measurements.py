"""Importing a table of measurements: the request and the report, for both clients."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from peaktrack.errors import InvalidArgument, ResourceExhausted, shown
from peaktrack.files import workbook
from peaktrack.files.history_csv import check_decimal
from peaktrack.files.paths import File, path_of
from peaktrack.files.text import read_text
from peaktrack.transport.channel import MESSAGE_BYTES
from peaktrack.v1 import archive_pb2 as rpc
from peaktrack.wire.requests import request_id
from peaktrack.wire.values import integer, items, number, text

_CSV_BYTES = MESSAGE_BYTES - (2 << 20)
_UNIT_SECONDS = {
    spelling: seconds
    for seconds, spellings in (
        (0.001, ("ms",)),
        (1, ("", "s", "sec", "second", "seconds")),
        (60, ("m", "min", "minute", "minutes")),
        (3600, ("h", "hr", "hour", "hours")),
        (86_400, ("d", "day", "days")),
    )
    for spelling in spellings
}
_DURATION = re.compile(r"(\d*\.?\d+) ?([a-z]*)")
# As a report prints an interval.
_HOURS_MINUTES_SECONDS = re.compile(r"(\d+):(\d\d):(\d\d)")


@dataclass(frozen=True)
class Skipped:
    """The rows that were left out for one reason. `rows` has the first five, numbered as in a spreadsheet."""

    kind: str
    reason: str
    count: int
    rows: list[int]
    example: str


class ImportReport(int):
    """The number of rows that were stored, or that a dry run would store, with what became of the others.

    `notes` say what was guessed. `first`, `last` and the usual `interval` are None where the rows have no times.
    """

    skipped: list[Skipped]
    notes: list[str]
    first: datetime | None = None
    last: datetime | None = None
    interval: timedelta | None = None


class Upload(NamedTuple):
    """A call that imports a file, or previews that. `notes` are from reading the file."""

    method: str
    request: rpc.ImportCsvRequest | rpc.PreviewCsvRequest
    notes: list[str]

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """Adds the notes to a refusal. The server sees only text, so they may hold its real cause."""
        try:
            yield
        except InvalidArgument as refusal:
            if not self.notes:
                raise
            raise InvalidArgument(f"{refusal} ({'; '.join(self.notes)})") from None

    def report(self, response: Any) -> ImportReport:
        report = report_of(response.result if isinstance(response, rpc.PreviewCsvResponse) else response)
        report.notes[:0] = self.notes
        return report


def report_of(message: rpc.ImportCsvResponse) -> ImportReport:
    report = ImportReport(message.observations)
    report.skipped = [Skipped(s.kind, s.reason, s.count, list(s.rows), s.example) for s in message.skipped]
    report.notes = list(message.notes)
    if message.HasField("first_time"):
        report.first, report.last = message.first_time.ToDatetime(UTC), message.last_time.ToDatetime(UTC)
        report.interval = timedelta(seconds=message.interval_seconds)
    return report


def upload(
    session: str,
    file: File,
    columns: Mapping[str, str | int] | None,
    decimal: str | None,
    encoding: str | None,
    dates: str | None,
    timezone: str | None,
    sheet: str | None,
    interval: timedelta | float | str | None,
    strict: bool,
    dry_run: bool,
) -> Upload:
    if decimal is not None:
        check_decimal(decimal)
    seconds = None if interval is None else _seconds(interval)
    notes: list[str] = []
    if path_of(file).suffix.lower() in (".gz", ".zip", ".xls", ".xlsb", ".ods"):
        raise InvalidArgument(f"{file} is not a text file or an .xlsx workbook: unpack it, or save it as one of those")
    if workbook.is_workbook(file):
        content, decimal, notes = workbook.read(file, sheet, decimal, _CSV_BYTES)
    elif sheet is not None:
        raise InvalidArgument(f"sheet is {shown(sheet)}, but {file} is not a workbook: leave it out")
    else:
        content = read_text(file, _CSV_BYTES, encoding, strict=False)
    if len(text(content, f"the text of {file}").encode()) > _CSV_BYTES:
        raise ResourceExhausted(f"{file} is over the limit of {_CSV_BYTES:,} bytes as UTF-8: split it")
    request = csv_request(session, content, columns, decimal, dates, timezone, seconds, strict)
    # A dry run has its own method, since a server that did not know a flag for it would store the rows.
    if dry_run:
        return Upload("PreviewCsv", rpc.PreviewCsvRequest(file=request), notes)
    return Upload("ImportCsv", request, notes)


def csv_request(
    session: str,
    content: str,
    columns: Mapping[str, str | int] | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    timezone: str | None = None,
    interval: timedelta | float | str | None = None,
    strict: bool = False,
) -> rpc.ImportCsvRequest:
    if decimal is not None:
        check_decimal(decimal)
    return rpc.ImportCsvRequest(
        session=session,
        text=content,
        decimal=decimal,
        columns={name: _header(header, name) for name, header in items(columns or {}, "columns")},
        request_id=request_id(),
        strict=bool(strict),
        dates=None if dates is None else text(dates, "dates"),
        timezone=None if timezone is None else text(timezone, "timezone"),
        interval_seconds=None if interval is None else _seconds(interval),
    )


def _header(header: object, name: str) -> str:
    field = f"columns[{shown(name)}]"
    return f"#{integer(header, field, 1)}" if type(header) is int else text(header, field)


def _seconds(interval: object) -> float:
    seconds = 0.0
    if isinstance(interval, timedelta):
        seconds = interval.total_seconds()
    elif not isinstance(interval, str):
        seconds = number(interval, "interval")
    elif found := _DURATION.fullmatch(interval.strip().lower()):
        seconds = float(found[1]) * _UNIT_SECONDS.get(found[2], 0)
    elif found := _HOURS_MINUTES_SECONDS.fullmatch(interval.strip()):
        seconds = 3600 * float(found[1]) + 60 * float(found[2]) + float(found[3])
    if not 0 < seconds < math.inf:
        raise InvalidArgument(f"interval is {shown(interval)}: give a length of time, such as 30s, 5min or 1h")
    return seconds
