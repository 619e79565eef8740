"""Which rows of a file are left out and why, and what else its owner should know."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from peaktrack.errors import InvalidArgument
from peaktrack_service.archive.historian.table import Table

Kind = Literal[
    "text",
    "summary",
    "cut_short",
    "quality",
    "stopped",
    "time",
    "disbelieved",
    "duplicate",
    "unreadable",
    "range",
    "unaligned",
]
# Rows that claim to be readings and cannot be used. The other kinds are ordinary parts of a sound file.
_FAULTS: tuple[Kind, ...] = ("unreadable", "range")
_ROWS_NAMED = 5


class Cause(NamedTuple):
    """`remedy` is for the cell in the column `place`, or for the whole row if there is none."""

    kind: Kind
    reason: str
    remedy: str = ""
    place: int | None = None


TIMELESS = Cause("time", "no time", "has no time: give one, or remove the row")
COPY = Cause("duplicate", "a copy of another row", "is a copy of another row: remove it")


@dataclass
class Skipped:
    """`Skipped` in archive.proto describes the fields."""

    kind: Kind
    reason: str
    example: str
    count: int = 0
    rows: list[int] = field(default_factory=list)


class Report:
    """Rows are given by their index in the table's records. The first cause found for a row stands.

    `earlier` is the report on the long table that this one was made from.
    """

    def __init__(self, table: Table, earlier: "Report | None" = None) -> None:
        self._table, self._earlier = table, earlier
        self.causes = {index: Cause("unreadable", "garbled", problem) for index, problem in table.garbled.items()}
        # Rows that another one now stands for, as their mean.
        self.averaged: set[int] = set()
        self.notes: list[str] = earlier.notes if earlier else []
        # What had to be guessed. A strict import refuses these.
        self.doubts: list[str] = earlier.doubts if earlier else []

    def skip(self, indexes: Iterable[int], cause: Cause) -> None:
        for index in indexes:
            self.causes.setdefault(index, cause)

    def kept(self) -> Iterator[int]:
        left_out = (self.causes.keys() | self.averaged) if self.averaged else self.causes
        return (index for index in range(len(self._table.rows)) if index not in left_out)

    def skipped(self) -> list[Skipped]:
        """By reason, in the order of their first rows."""
        groups: dict[str, Skipped] = {}
        for index, cause in sorted(self.causes.items()):
            if cause.reason not in groups:
                groups[cause.reason] = Skipped(cause.kind, cause.reason, self._example(index, cause))
            group = groups[cause.reason]
            group.count += 1
            if len(group.rows) < _ROWS_NAMED:
                group.rows.append(self._table.rows[index])
        earlier = self._earlier.skipped() if self._earlier else []
        return sorted((*earlier, *groups.values()), key=lambda group: group.rows[0])

    def require_mostly_usable(self) -> None:
        """So many faults mean a wrong file, column or unit, and then the other rows are not to be trusted either."""
        skipped, usable = self.skipped(), len(self._table.rows) - len(self.causes)
        faults = [group for group in skipped if group.kind in _FAULTS]
        if (faulty := sum(group.count for group in faults)) > usable:
            commonest = max(faults, key=lambda group: group.count)
            raise InvalidArgument(
                f"{commonest.example}. {faulty:,} of {faulty + usable:,} rows cannot be used, so none is imported"
            )
        if not usable and all(group.kind == "text" for group in skipped):
            raise InvalidArgument("row 1: the file has a header but no measurements below it")

    def require_clean(self) -> None:
        if skipped := self.skipped():
            raise InvalidArgument(
                f"{skipped[0].example}. A strict import skips no row, and this file has "
                f"{sum(group.count for group in skipped):,} to skip"
            )
        if self.doubts:
            raise InvalidArgument(f"{self.doubts[0]}. A strict import leaves nothing in doubt")

    def _example(self, index: int, cause: Cause) -> str:
        if cause.place is None:
            return f"row {self._table.rows[index]} {cause.remedy}"
        return f"{self._table.describe(index, cause.place)}: {cause.remedy}"
