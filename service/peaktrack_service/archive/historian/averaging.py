"""Makes one reading of the rows in each interval, so that a file matches the pace of a session."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from math import fsum

from peaktrack.errors import InvalidArgument
from peaktrack_service.archive.historian.local_times import Seconds
from peaktrack_service.sessions.spec import Values

# A stored time is compared to the millisecond.
_SHORTEST, _LONGEST = 0.001, 366 * 86_400


def check_interval(seconds: float) -> None:
    if seconds and not _SHORTEST <= seconds <= _LONGEST:
        raise InvalidArgument(f"interval is {seconds:g} s: give one from a millisecond to a year")


def interval_starts(times: Seconds, interval: float) -> Seconds:
    """Intervals are counted from 1970, so that those of two files agree. Whole microseconds divide exactly."""
    length = round(interval * 1e6)
    return [None if time is None else round(time * 1e6) // length * length / 1e6 for time in times]


def steady_runs(indexes: Iterable[int], starts: Seconds, points: Sequence[Values]) -> Iterator[list[int]]:
    """Of each interval, the longest run of rows with the same setpoints, or the latest of the longest.

    A mean across a move would be a reading of a point where the plant never was.
    """
    for _, rows in groupby(indexes, starts.__getitem__):
        runs = [list(run) for _, run in groupby(rows, points.__getitem__)]
        yield max(reversed(runs), key=len)


def mean(column: Sequence[float | None], run: Sequence[int]) -> float | None:
    """Of the cells that were measured."""
    known = [value for index in run if (value := column[index]) is not None]
    # The bounds keep a rounding error from moving a steady value past its limit.
    return min(max(fsum(value / len(known) for value in known), min(known)), max(known)) if known else None
