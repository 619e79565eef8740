"""When each row of a file was taken: finds the column, the order of day and month, and the zone."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple
from zoneinfo import ZoneInfo

from peaktrack.errors import InvalidArgument, shown
from peaktrack_service.archive.historian.header import folded
from peaktrack_service.archive.historian.local_times import Clocks, Seconds
from peaktrack_service.archive.historian.numbers import MARKS, number
from peaktrack_service.archive.historian.report import Cause, Report
from peaktrack_service.archive.historian.table import Table
from peaktrack_service.archive.historian.time_spellings import (
    DAY,
    ORDERS,
    Clock,
    Day,
    clock_of,
    day_of,
    is_dated,
    split,
)
from peaktrack_service.archive.historian.zones import name_in_title, stated_offset

_TITLE = re.compile(
    r"\b(?:(?:date ?)?time(?: ?stamp)?|date|ts|t|epoch|utc|(?:uhr)?zeit(?:stempel|punkt)?|datum|heure|horodatage|fecha"
    r"|hora|data|ora|tijd)\b"
)
_ROWS_SAMPLED = 50
# A number is a time if it falls between 2001 and 2096: in seconds, ms, µs or ns since 1970, or in a spreadsheet's days.
_PLAUSIBLE_SECONDS = (1e9, 4e9)
_SPREADSHEET_DAYS_TO_1970 = 25_569
_COUNTS = ((0, 1.0), (0, 1e-3), (0, 1e-6), (0, 1e-9), (_SPREADSHEET_DAYS_TO_1970, DAY))
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ZONE_TITLES = ("tz", "tz cd", "timezone", "time zone", "zeitzone", "utc offset")
_ZONES_DOUBTED = 5
_Stamp = tuple[Day, Clock] | None


class Times(NamedTuple):
    """`taken` has seconds since 1970 for each record, and `order` the records' indexes from the oldest on."""

    taken: Seconds
    order: Sequence[int]
    # What an earlier import may have made of the same cells, with another order of day and month or with no zone.
    aliases: Sequence[Seconds] = ()


def check_order(dates: str) -> None:
    if dates and dates not in ORDERS:
        raise InvalidArgument(f"dates is {shown(dates)}: give one of {shown(list(ORDERS))}")


def usual_interval(times: Iterable[float | None]) -> float:
    """The seconds from one of these ordered times to the next, or 0 if there are none."""
    known = (time for time in times if time is not None)
    return median_low([later - earlier for earlier, later in pairwise(known) if later > earlier] or [0.0])


def read_times(
    table: Table, given: int | None, report: Report, dates: str, zone: ZoneInfo | None, tags: Sequence[str] = ()
) -> Times:
    """Rows whose time cannot be read are skipped, if most rows have one.

    `given` is the column of times, if the user has named one. A long table has `tags`, each with times of its own.
    """
    kept, tags = list(report.kept()), tags or [""] * len(table.rows)
    commonest = max(counts := Counter(tags), key=counts.__getitem__, default="")
    series = [index for index in kept if tags[index] == commonest]
    place, clock_place = _find_columns(table, given, report, series or kept)
    if place is None:
        return Times([None] * len(table.rows), range(len(table.rows)))
    cells = table.column(place)
    stamps = _stamps(cells, None if clock_place is None else table.column(clock_place))
    order, *others = [dates] if dates else _likely_orders([stamp for index in kept if (stamp := stamps[index])])
    written, *aliases = (_as_written(stamps, each) for each in (order, *others))
    if others:
        index = next(index for index in kept if written[index] != aliases[0][index])
        report.doubts.append(
            f"{table.describe(index, place)}, which is ambiguous. It is read {_ORDER_NAMES[order]}, as "
            f"{datetime.fromtimestamp(written[index] or 0, UTC):%Y-%m-%d}: say which is meant with --dates {order} "
            f"or --dates {others[0]} (in Python, dates=)"
        )
    if 2 * sum(written[index] is not None for index in kept) < len(kept) and dates:
        raise InvalidArgument(f"{table.describe(kept[0], place)}, but most dates cannot be read with dates {dates}")
    _skip_timeless(table, place, written, kept, report)
    forwards = _forwards(written, series)
    places = [place] if clock_place is None else [place, clock_place]
    names = _zone_names(table, places, stamps, zone, report)
    clocks = Clocks(names, tags, forwards)
    taken, doubts = clocks.in_utc(written, zone)
    for index, doubt in list(doubts.items())[:_ZONES_DOUBTED]:
        report.doubts.append(
            f"{table.describe(index, places[-1])}, and its zone {shown(names[index])} {doubt}: say where "
            "the clock was with --timezone, such as America/Chicago (in Python, timezone=)"
        )
    versions = [written, *aliases]
    aliases = [clocks.in_utc(each, zone)[0] for each in aliases]
    aliases += [clocks.in_utc(each, None)[0] for each in versions if zone and any(names)]
    return Times(taken, _in_order(taken, forwards), [each for each in (*aliases, *versions) if each != taken])


def _zone_names(
    table: Table, places: list[int], stamps: list[_Stamp], zone: ZoneInfo | None, report: Report
) -> list[str]:
    """For each record: the name in its time, or else in a column of zones, or else in the header."""
    usual = name_in_title(" ".join(table.titles[place] for place in places))
    # People head a column CET all year, so the user's zone outranks that.
    if usual and zone and stated_offset(usual) is None:
        usual = ""
    elif usual and stated_offset(usual) is None and "/" not in usual:
        report.notes.append(
            f"the times are read as {usual} all year, as their header says: if the clock changed for summer time, "
            "give --timezone (in Python, timezone=)"
        )
    zone_place = next((each for each in table.spare_places() if folded(table.titles[each]) in _ZONE_TITLES), None)
    stated = [""] * len(stamps) if zone_place is None else table.column(zone_place)
    return [
        (stamp[1].zone or cell.strip() or usual) if stamp else "" for stamp, cell in zip(stamps, stated, strict=True)
    ]


def _find_columns(table: Table, given: int | None, report: Report, kept: list[int]) -> tuple[int | None, int | None]:
    """The column of dates, and that of the time of day if it is another."""
    sample = kept[:: max(1, len(kept) // _ROWS_SAMPLED)]
    spare = table.spare_places()
    named = [place for place in spare if _TITLE.search(folded(table.titles[place]))]

    def filled(place: int) -> list[str]:
        return [cell for index in sample if (cell := table.cell(index, place).strip())]

    def mostly(flags: list[bool], of: int) -> bool:
        return any(flags) and 2 * sum(flags) >= of

    def holds_dates(place: int) -> bool:
        cells = filled(place)
        if place not in named and place != given:
            # A version such as 1.2.10 and a lot such as 20260101 look like dates too.
            dated = [bool(re.search(r":|\d{4}[./-]|[./ -]\d{4}", cell)) and is_dated(cell) for cell in cells]
            return mostly(dated, len(sample) + 1)
        counted = [seconds for cell in cells if (seconds := _counted(cell)) is not None]
        steady = counted in (sorted(counted), sorted(counted, reverse=True)) or place == given
        return mostly([is_dated(cell) or (steady and _counted(cell) is not None) for cell in cells], len(cells))

    def holds_clocks(place: int) -> bool:
        return mostly([not day and bool(clock) for day, clock in map(split, filled(place))], len(sample))

    candidates = [*named, *spare] if given is None else [given]
    place = next(filter(holds_dates, candidates), None)
    if place is None:
        for unread in (place for place in (named if given is None else candidates) if filled(place)):
            written = [index for index in sample if table.cell(index, unread).strip()]
            index = next((index for index in written if not is_dated(table.cell(index, unread))), written[0])
            problem = f"{table.describe(index, unread)}, which is no date with a year"
            if given is not None:
                raise InvalidArgument(f"{problem}: write times such as 2030-01-31 03:00")
            report.notes.append(f"{problem}, so the rows have no times and are taken in the file's order")
            break
        return None, None
    # A spreadsheet's bare date comes with a time of midnight.
    if any((clock := clock_of(split(cell)[1])) and clock.seconds for cell in filled(place)):
        return place, None
    return place, next(filter(holds_clocks, (each for each in (*named, place + 1) if each in spare)), None)


def _counted(cell: str) -> float | None:
    for value in (value for mark in MARKS if (value := number(cell, mark)) is not None):
        for origin, unit in _COUNTS:
            if _PLAUSIBLE_SECONDS[0] <= (seconds := (value - origin) * unit) <= _PLAUSIBLE_SECONDS[1]:
                # A spreadsheet's fraction of a day misses the second by a rounding error.
                return float(round(seconds)) if origin else round(seconds, 6)
    return None


def _stamps(cells: list[str], clock_cells: list[str] | None) -> list[_Stamp]:
    clocks: dict[str, Clock | None] = {}
    stamps: list[_Stamp] = []
    above = ""
    for index, cell in enumerate(cells):
        date_text, clock_text = split(cell)
        if clock_cells is not None:
            rest, clock_text = split(clock_cells[index])
            # A report gives the date once, on the day's first row.
            above = date_text = date_text or (above if clock_text else "")
            clock_text = rest or clock_text
        if clock_text not in clocks:
            clocks[clock_text] = clock_of(clock_text)
        day, clock = day_of(date_text), clocks[clock_text]
        if day is None and clock and (seconds := _counted(date_text)) is not None:
            # Seconds since 1970 are of UTC, and a spreadsheet's days are of the wall clock.
            of_utc = abs(number(date_text, ".") or 0) >= _PLAUSIBLE_SECONDS[0]
            day, clock = Day((0,) * len(ORDERS)), Clock(seconds + clock.seconds, "UTC" if of_utc else clock.zone)
        stamps.append((day, clock) if day and clock else None)
    return stamps


def _likely_orders(stamps: list[tuple[Day, Clock]]) -> list[str]:
    """The orders that read the most dates and differ in them. First is the one that puts them closest together."""
    days = Counter(day for day, _ in stamps)
    starts = {order: [day.starts[at] for day in days] for at, order in enumerate(ORDERS)}

    def merit(order: str) -> tuple[int, bool]:
        read = sum(count for start, count in zip(starts[order], days.values(), strict=True) if start is not None)
        return read, all(order in day.usual for day in days)

    def span(order: str) -> int:
        read = [start for start in starts[order] if start is not None]
        return max(read, default=0) - min(read, default=0)

    # Month first goes with a clock of twelve hours.
    preferred = ("mdy", "dmy", "ymd") if any(clock.twelve_hours for _, clock in stamps) else ORDERS
    best = max(map(merit, ORDERS))
    distinct: dict[tuple[int | None, ...], str] = {}
    for order in sorted((order for order in preferred if merit(order) == best), key=span):
        distinct.setdefault(tuple(starts[order]), order)
    return list(distinct.values())


def _as_written(stamps: list[_Stamp], order: str) -> Seconds:
    """What the clocks showed, as if they were all of UTC."""
    at = ORDERS.index(order)
    return [
        start + stamp[1].seconds if stamp and (start := stamp[0].starts[at]) is not None else None for stamp in stamps
    ]


def _skip_timeless(table: Table, place: int, taken: Seconds, kept: list[int], report: Report) -> None:
    """Among the readings a time may be left out. Below them, a row with none is a total that has no label."""
    timed = [index for index in kept if taken[index] is not None]
    last = timed[-1] if 2 * len(timed) > len(kept) else len(taken)
    cause = Cause("time", f"{table.title(place)} is no time", "give a date and a time, or remove the row", place)
    timeless = (index for index in kept if taken[index] is None)
    report.skip((index for index in timeless if index > last or table.cell(index, place).strip()), cause)


def _forwards(taken: Seconds, kept: list[int]) -> range:
    """The file's order, turned round if it has the newest first."""
    known = (seconds for index in kept if (seconds := taken[index]) is not None)
    rises = sum((later > earlier) - (later < earlier) for earlier, later in pairwise(known))
    return range(len(taken))[:: -1 if rises < 0 else 1]


def _in_order(taken: Seconds, forwards: range) -> list[int]:
    """A row with no time stays behind the one before it."""
    keys, latest = [0.0] * len(taken), 0.0
    for index in forwards:
        latest = keys[index] = latest if (seconds := taken[index]) is None else seconds
    return sorted(forwards, key=keys.__getitem__)
