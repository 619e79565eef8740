"""Dates and times of day as historians and spreadsheets spell them.

A general parser guesses the order of day and month anew in each cell, and is too slow for a long file.
"""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from peaktrack_service.archive.historian.zones import OFFSET, PLACE

ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400
_HOUR = 3600
_LONGEST = 120
# As in "martes, 23 de diciembre de 2026".
_MOST_WORDS = 6
_EPOCH = date(1970, 1, 1).toordinal()
# An export holds no time after the year 2241.
_YEARS = range(1970, 2241)
# 20261223T140500, and a clock with points or hyphens after a date.
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T _-]?(\d\d)(\d\d)(\d\d)?(Z?))?", re.ASCII)
_DOTTED_CLOCK = re.compile(r"(?<=\d[ _T])(\d\d?)[.-](\d\d)(?:[.-](\d\d))?(?=(?: Uhr)?(?: [A-Z]{2,5})?$)", re.ASCII)
# How each month's name begins in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mae|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|dic"),
)
_MONTH = re.compile(r"(?<![a-z])(?:" + "|".join(f"({names})" for names in _MONTHS) + ")[a-z]*")
# Any word of this shape after a time of day is a zone's name, known or not, but for a month or a weekday.
_ZONE_NAME = (
    rf"(?:{PLACE}|(?:[a-z.]+ ){{1,4}}time|(?!{'|'.join(_MONTHS)}|mon|tue|wed|thu|fri|sat|sun)"
    r"(?:[a-z]{3}[sd]t|(?u:[^\W\d_]{3,4})|[ecmpu]t))(?u:\b)"
)
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?(?!\d)"
    r"(?:(?u:\s)*(?P<half>[ap])\.? ?m\b\.?)?(?: ?(?:uhr|uur|hrs|h)\b)?"
    rf"(?:(?u:\s)*\(?(?P<offset>z|{OFFSET})\b\)?)?(?:,?(?u:\s)*[(\[]?(?P<name>{_ZONE_NAME})[)\]]?)?",
    re.IGNORECASE | re.ASCII,
)
_NUMERIC_DATE = re.compile(
    r"(?:[a-z]{2,10}\.?,? )?(\d{1,4}) ?([./-]) ?(\d\d?) ?\2 ?(\d{4}|\d\d?)[\s.,_tT@-]*(?:\[.*\]|\(.*\))?", re.ASCII
)


class Clock(NamedTuple):
    seconds: float
    # The name or the offset of its zone as written, if it has one.
    zone: str = ""
    twelve_hours: bool = False


class Day(NamedTuple):
    """Seconds from 1970 to its start, as read in each of `ORDERS`. None where that gives no date."""

    starts: tuple[int | None, ...]
    # The orders in which people write a date that looks like this one.
    usual: tuple[str, ...] = ORDERS


def split(cell: str) -> tuple[str, str]:
    """A cell's date and its time of day, of which either may be empty."""
    cell = cell.strip()[:_LONGEST]
    if ":" not in cell:
        if compact := _COMPACT.fullmatch(cell):
            year, month, day, hour, minute, second, zone = compact.groups()
            return f"{year}-{month}-{day}", f"{hour}:{minute}:{second or '00'}{zone}" if hour else ""
        cell = _DOTTED_CLOCK.sub(lambda found: ":".join(filter(None, found.groups())), cell)
    found = _CLOCK.search(cell)
    return (cell[: found.start()] + cell[found.end() :], found[0]) if found else (cell, "")


def is_dated(cell: str) -> bool:
    return day_of(split(cell)[0]) is not None


def clock_of(text: str) -> Clock | None:
    found = _CLOCK.fullmatch(text)
    if found is None:
        return None if text else Clock(0.0)
    hour, minute, second = int(found["hour"]), int(found["minute"]), int(found["second"] or 0)
    if found["half"] and hour <= 12:
        hour = hour % 12 + (12 if found["half"] in "pP" else 0)
    seconds = hour * _HOUR + minute * 60 + second + float(f"0.{found['fraction'] or 0}")
    # A day may end at 24:00, and a leap second is the 60th.
    if minute > 59 or second > 60 or seconds > DAY:
        return None
    return Clock(seconds, found["offset"] or found["name"] or "", bool(found["half"]))


@lru_cache(maxsize=4096)
def day_of(text: str) -> Day | None:
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower().strip(" ,'")
    if found := _NUMERIC_DATE.fullmatch(text):
        first, separator, middle, last = found.groups()
        if len(first) == 4:
            return _in_any_order(_start(first, middle, last))
        starts = (_start(last, middle, first), _start(last, first, middle), _start(first, middle, last))
        usual = {".": ORDERS[:1], "/": ORDERS[:2], "-": ORDERS}[separator]
        return Day(starts, usual) if any(start is not None for start in starts) else None
    # The last one, since a weekday such as "mardi" may come first.
    months, numbers = list(_MONTH.finditer(text)), re.findall(r"\d+", text)
    if not months or len(numbers) != 2 or len(text.split()) > _MOST_WORDS:
        return None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return _in_any_order(_start(year, str(months[-1].lastindex), day))


def _in_any_order(start: int | None) -> Day | None:
    return None if start is None else Day((start,) * len(ORDERS))


def _start(year: str, month: str, day: str) -> int | None:
    # Two digits are a year from 1970 to 2069.
    whole = (int(year) - _YEARS[0]) % 100 + _YEARS[0] if len(year) == 2 else int(year)
    try:
        return (date(whole, int(month), int(day)).toordinal() - _EPOCH) * DAY if whole in _YEARS else None
    except (ValueError, OverflowError):
        return None
