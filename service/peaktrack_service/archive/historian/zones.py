"""What the name of a time zone means: an offset, an abbreviation such as CST, or a name such as Europe/Berlin."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from peaktrack.errors import InvalidArgument, shown

_HOUR = 3600
# Hours from UTC. The abbreviations of one region may stand in one file, and so tell each other's meaning. Where
# regions share one, its likeliest meaning comes first. The tz database has dropped many of these, and gives rare
# meanings of others, such as Cuba's CDT, which only the user's own zone should bring in.
_REGIONS: tuple[dict[str, float], ...] = (
    {"nst": -3.5, "ndt": -2.5, "ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
    | {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "hdt": -9},
    {"ist": 5.5, "pkt": 5, "npt": 5.75},
    {"gmt": 0, "bst": 1, "ist": 1},
    {"ist": 2, "idt": 3},
    {"wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "trt": 3},
    {"cst": 8, "hkt": 8, "jst": 9, "kst": 9, "sgt": 8, "myt": 8, "pht": 8, "ict": 7, "wib": 7, "wita": 8, "wit": 9},
    {"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    {"ast": 3, "gst": 4, "irst": 3.5},
    {"wat": 1, "cat": 2, "sast": 2, "eat": 3},
    {"brt": -3, "art": -3, "clt": -4, "clst": -3, "cot": -5, "pet": -5},
)
_ABBREVIATIONS = frozenset().union(*_REGIONS)
# These do not say whether it is summer time.
_GENERIC = {"et": "America/New_York", "ct": "America/Chicago", "mt": "America/Denver", "pt": "America/Los_Angeles"}
OFFSET = r"(?:(?:utc|gmt) ?)?[+-]\d\d?(?::?\d\d)?"
PLACE = r"[a-z]+(?:/[a-z][a-z_+\d-]*){1,2}"
_OFFSET_PARTS = re.compile(r"(?:(?:utc|gmt) ?)?([+-])(\d\d?):?(\d\d)?", re.ASCII)
_IN_TITLE = re.compile(rf"(?<![a-z])(?:(?=utc|gmt){OFFSET}|{PLACE}|[a-z]+)", re.IGNORECASE | re.ASCII)


class Meaning(NamedTuple):
    """Seconds from UTC, or the zone whose clock it is. `doubt` completes a sentence about the name."""

    zone: int | ZoneInfo
    doubt: str = ""


def zone_named(name: str) -> ZoneInfo | None:
    zone = _known(name) if name else None
    if name and zone is None:
        raise InvalidArgument(f"timezone is {shown(name)}: give a name such as Europe/Berlin or UTC")
    return zone


def _known(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        return None


def stated_offset(name: str) -> int | None:
    """The seconds from UTC that a name such as Z or +01:00 spells out."""
    if found := _OFFSET_PARTS.fullmatch(name.lower()):
        return int(f"{found[1]}1") * (int(found[2]) * _HOUR + int(found[3] or 0) * 60)
    return 0 if name.lower() in ("z", "ut", "utc") else None


def name_in_title(title: str) -> str:
    """The zone in a header such as "Time (EST)". An abbreviation counts in capitals only, as some are words too."""
    for name in (found[0] for found in _IN_TITLE.finditer(title)):
        is_abbreviation = name.isupper() and name.lower() in _ABBREVIATIONS
        is_offset = len(name) > 2 and stated_offset(name) is not None
        if is_abbreviation or is_offset or ("/" in name and _known(name)):
            return name
    return ""


def abbreviations_among(names: Collection[str]) -> frozenset[str]:
    return _ABBREVIATIONS.intersection(map(str.lower, names))


def meaning(name: str, others: frozenset[str], zone: ZoneInfo | None, year: int) -> Meaning:
    """Of `name` in `year`, in a file that also has the abbreviations `others` and for which the user gave `zone`."""
    if (offset := stated_offset(name)) is not None:
        return Meaning(offset)
    if not name:
        return Meaning(zone or 0)
    if "/" in name and (place := _known(name)):
        return Meaning(place)
    word = name.lower()
    seasons = [datetime(year, month, 15, tzinfo=zone) for month in (1, 7)] if zone else []
    own = {str(each.tzname()).lower(): round((each.utcoffset() or timedelta()).total_seconds()) for each in seasons}
    if zone and word in own:
        # A zone may change its offset and keep its abbreviation.
        return Meaning(zone if len(own) == 1 else own[word])
    regions = [region for region in _REGIONS if word in region]
    if not regions:
        if known := zone or (word in _GENERIC and _known(_GENERIC[word])):
            return Meaning(known)
        return Meaning(0, "is not known, and is taken for UTC")
    merits = {
        round(region[word] * _HOUR): (region[word] * _HOUR in own.values(), len(others.intersection(region) - {word}))
        for region in regions
    }
    first, *rest = (offset for offset, merit in merits.items() if merit == max(merits.values()))
    doubt = f"is ambiguous. It is read as {spelled(first)}, and may be {' or '.join(map(spelled, rest))}"
    return Meaning(first, doubt if rest else "")


def spelled(offset: int) -> str:
    return f"UTC{'-' if offset < 0 else '+'}{abs(offset) // _HOUR:02}:{abs(offset) % _HOUR // 60:02}"
