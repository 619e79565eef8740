"""How old a measurement is, by the time that the plant gave it."""

import time
from datetime import UTC, datetime, tzinfo
from typing import Any

from peaktrack.bridges.links.base import Fault
from peaktrack.bridges.links.payloads import is_number
from peaktrack.errors import shown

# Seconds since 1970 stay below this until the year 5138, and milliseconds have been above it since 1973.
_MOST_UNIX_SECONDS = 1e11
_UNITS_PER_SECOND = (1, 1e3, 1e6, 1e9)
# More than clocks that are kept in step differ by, and less than any two time zones.
_CLOCK_SKEW_SECONDS = 60


def unix_time(stamp: Any, zone: tzinfo | None, source: str) -> float:
    """Read ISO 8601, or Unix time in seconds, milliseconds, microseconds or nanoseconds."""
    try:
        if is_number(stamp):
            return next(float(stamp) / n for n in _UNITS_PER_SECOND if abs(float(stamp)) / n < _MOST_UNIX_SECONDS)
        moment = datetime.fromisoformat(stamp.strip())
        if moment.tzinfo:
            return moment.timestamp()
        # When the clocks go back, an hour comes twice.
        first, second = (moment.replace(tzinfo=zone or UTC, fold=fold).timestamp() for fold in (0, 1))
        return second if second <= time.time() + _CLOCK_SKEW_SECONDS else first
    except (AttributeError, OverflowError, StopIteration, ValueError):
        raise Fault(f"{source} gave the time {shown(stamp)}, which is neither Unix time nor ISO 8601") from None


def age_of(stamp: float, source: str) -> float:
    """Seconds since `stamp`. A time to come would make an old measurement pass as new, so it is a fault."""
    age = time.time() - stamp
    if age < -_CLOCK_SKEW_SECONDS:
        raise Fault(
            f"{source} has a time {-age / 60:.0f} min ahead of this machine's: check both clocks and time zones"
        )
    return age


def check_age(stamp: float | None, max_age: float | None, source: str) -> None:
    if max_age is None or max_age == float("inf"):
        return
    if stamp is None:
        raise Fault(f"{source} has no time, so max_age cannot be checked")
    if age_of(stamp, source) > max_age:
        raise Fault(f"{source} is stale: its time is more than max_age, {max_age:g} s, ago")
