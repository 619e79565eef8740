"""Makes a wide table of a long one, with a row for each sample of the value."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from peaktrack.errors import InvalidArgument
from peaktrack.files.history_csv import APPLIED, EXTRAS, Headers
from peaktrack_service.archive.historian.layout import skip_broken
from peaktrack_service.archive.historian.long_table import LongTable
from peaktrack_service.archive.historian.quality import is_bad_word, skip_bad_quality
from peaktrack_service.archive.historian.report import COPY, TIMELESS, Cause, Report
from peaktrack_service.archive.historian.table import CELLS, Table
from peaktrack_service.archive.historian.times import Times, read_times, usual_interval
from peaktrack_service.sessions.limits import require_at_most

# One scan stamps its tags a little apart. A sample is of a reading's scan up to this share of an interval after it.
_SCAN = 0.1
# For each reading, the record that gives a tag's value then, if any does.
_Picks = list[int | None]


class _Series(NamedTuple):
    """A tag's samples, oldest first. One that is skipped has no record, and still ends the one before it."""

    times: list[float]
    records: _Picks

    def latest(self, times: Sequence[float], slack: float) -> list[int]:
        """The position of the last sample up to each of `times`, or -1."""
        return [bisect_right(self.times, time + slack) - 1 for time in times]

    def fresh(self, positions: Sequence[int], since: Sequence[float], slack: float) -> list[int]:
        """`positions`, with -1 for a sample that the reading before has used or that is older than `since`."""
        return [
            at if at > before and self.times[at] >= time - slack else -1
            for (before, at), time in zip(pairwise([-1, *positions]), since, strict=True)
        ]

    def at(self, positions: Sequence[int]) -> _Picks:
        return [None if position < 0 else self.records[position] for position in positions]


class _Aligned(Table):
    """Its errors name the row of the file that a cell came from."""

    def __init__(self, source: Table, tags: dict[str, str], picks: dict[str, _Picks], readings: list[int]) -> None:
        super().__init__(list(tags.values()), {key: place for place, key in enumerate(tags)}, source.delimiter)
        self._source_rows, self._picks = source.rows, [picks[key] for key in tags]
        cells = source.column(source.places["reading"])
        self.rows = [source.rows[index] for index in readings]
        self.records = [["" if at is None else cells[at] for at in row] for row in zip(*self._picks, strict=True)]

    def _where(self, index: int, place: int) -> str:
        source = self._picks[place][index]
        return f"row {self.rows[index] if source is None else self._source_rows[source]}, tag {self.title(place)}"


def align(long: LongTable, headers: Headers, dates: str, zone: ZoneInfo | None) -> tuple[Table, Report, Times]:
    """Setpoints and conditions hold until their next sample. A sample of anything else counts for one reading."""
    source, report = long.table, Report(long.table)
    times, series = _read_series(long, report, dates, zone)
    readings = [index for index in series["value"].records if index is not None]
    require_at_most(len(readings) * len(series), CELLS, "cells to read", "split the file")
    moments = [times.taken[index] or 0.0 for index in readings]
    slack, cells = _SCAN * usual_interval(moments), source.column(source.places["reading"])

    picks: dict[str, _Picks] = {"value": [*readings]}
    setpoints = [key for key in series if key in headers.params.values()]
    # When the setpoints of each reading were all in force.
    since = [0.0] * len(readings)
    for key in setpoints:
        changes, is_polled = _changes(series[key], cells)
        # A setpoint that is logged only when it changes has its true time, and may be an answer to the reading.
        positions = changes.latest(moments, slack if is_polled else 0.0)
        picks[key] = changes.at(positions)
        since = [time if at < 0 else max(time, changes.times[at]) for time, at in zip(since, positions, strict=True)]
    for key in series.keys() - picks.keys():
        is_held = key in headers.context.values() or (
            key.startswith((APPLIED, EXTRAS)) and key not in headers.constraints.values()
        )
        positions = series[key].latest(moments, slack)
        picks[key] = series[key].at(positions if is_held else series[key].fresh(positions, since, slack))
    for key in (*headers.constraints.values(), *headers.context.values()):
        # A sensor's fault may hold for long, and costs only its own cells.
        faults = set(filter(is_bad_word, {cells[at] for at in picks[key] if at is not None}))
        picks[key] = [None if at is None or cells[at] in faults else at for at in picks[key]]

    table = _Aligned(source, long.tags, picks, readings)
    aligned = Report(table, report)
    for key in setpoints:
        reason = f"{table.title(table.places[key])} is not known at that time"
        cause = Cause("unaligned", reason, f"is a reading, but {reason}: export from before its last change")
        aligned.skip((index for index, at in enumerate(picks[key]) if at is None), cause)
    taken, *aliases = ([each[index] for index in readings] for each in (times.taken, *times.aliases))
    return table, aligned, Times(taken, range(len(readings)), aliases)


def _read_series(
    long: LongTable, report: Report, dates: str, zone: ZoneInfo | None
) -> tuple[Times, dict[str, _Series]]:
    table, places, tags = long.table, long.table.places, long.tag_of_record
    skip_broken(table, [places["reading"]], report, tags)
    times = read_times(table, places.get("time"), report, dates, zone, tags)
    if all(taken is None for taken in times.taken):
        raise InvalidArgument(
            f"row {table.rows[0]} on: there is one row for each tag, and no column of dates and times to align them "
            "by: add one, or say which it is with --column time=HEADER (in Python, columns=)"
        )
    report.skip((index for index, taken in enumerate(times.taken) if taken is None), TIMELESS)
    skip_bad_quality(table, places.get("quality"), report)
    by_tag = {tag: _Series([], []) for tag in long.tags.values()}
    seen: set[tuple[str, float, str]] = set()
    for index in times.order:
        if (taken := times.taken[index]) is not None and tags[index] in by_tag:
            if (sample := (tags[index], taken, table.cell(index, places["reading"]))) in seen:
                report.skip([index], COPY)
                continue
            seen.add(sample)
            by_tag[tags[index]].times.append(taken)
            by_tag[tags[index]].records.append(None if index in report.causes else index)
    return times, {key: by_tag[tag] for key, tag in long.tags.items()}


def _changes(samples: _Series, cells: Sequence[str]) -> tuple[_Series, bool]:
    """The samples that differ from the one before, and whether most do not, as when a tag is logged at each scan."""
    values = [None if index is None else cells[index].strip() for index in samples.records]
    kept = [at for at, value in enumerate(values) if at == 0 or value != values[at - 1]]
    return _Series([samples.times[at] for at in kept], samples.at(kept)), 2 * len(kept) <= len(values)
