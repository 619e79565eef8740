"""From what the clocks showed to UTC, by the zone that a cell, a column, the header or the user names."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from peaktrack_service.archive.historian import zones

Seconds = list[float | None]
_NAIVE_EPOCH = datetime(1970, 1, 1)
# The tags of one scan are logged within so many seconds of each other, in any order.
_SCAN_SECONDS = 60


class Clocks(NamedTuple):
    """For each record, the name of its zone and its tag, which may be empty. `forwards` is the order of logging."""

    names: Sequence[str]
    tags: Sequence[str]
    forwards: range

    def in_utc(self, written: Seconds, zone: ZoneInfo | None) -> tuple[Seconds, dict[int, str]]:
        """The times, and what is in doubt about each name, by the first record that has it."""
        names = set(self.names)
        if zone is None and all(not name or zones.stated_offset(name) == 0 for name in names):
            return written, {}
        others, taken = zones.abbreviations_among(names), written.copy()
        meanings: dict[tuple[str, int], zones.Meaning] = {}
        doubts: dict[str, tuple[int, str]] = {}
        latest: dict[str, float] = {}
        previous, mixed = 0.0, sum(one != other for one, other in pairwise(self.tags)) > len(set(self.tags))
        for index in self.forwards:
            if (seconds := written[index]) is None:
                continue
            name, tag, wall = self.names[index], self.tags[index], _NAIVE_EPOCH + timedelta(seconds=seconds)
            if (meaning := meanings.get((name, wall.year))) is None:
                meaning = meanings[name, wall.year] = zones.meaning(name, others, zone, wall.year)
                if meaning.doubt:
                    doubts.setdefault(name, (index, meaning.doubt))
            if isinstance(meaning.zone, int):
                seconds -= meaning.zone
            else:
                # When summer time ends an hour comes twice, and only the order of the rows tells which is meant.
                passed = max(latest.get(tag, 0.0), previous - _SCAN_SECONDS if mixed else 0.0)
                wall = wall.replace(tzinfo=meaning.zone)
                seconds = first if (first := wall.timestamp()) > passed else wall.replace(fold=1).timestamp()
            previous = latest[tag] = taken[index] = max(seconds, 0.0)
        return taken, dict(doubts.values())
