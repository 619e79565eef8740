"""The rows and columns below a file's header."""

import csv
from collections.abc import Sequence
from typing import Self

from peaktrack.errors import InvalidArgument, shown
from peaktrack.files.text import GARBLED
from peaktrack_service.archive.historian.header import Header
from peaktrack_service.archive.historian.records import LINE, ROW_CHARACTERS, Records
from peaktrack_service.sessions.limits import require_at_most

ROWS = 1_000_000
# Twice the cells that fit in a file, so that only short rows under a very wide header come near it.
CELLS = 64 << 20
# The lines that a stray quote took in are read again. Beyond so much of that, the file is no CSV.
_CHARACTERS_READ_AGAIN = 8 * ROW_CHARACTERS
_WRONG_ENCODING = "holds bytes that are not of the file's encoding: remove it, or say which that is with --encoding"


class Table:
    """`places` has the index of each wanted column that the file has, by its key.

    `records` are the rows below the header that hold anything, and `rows` their numbers as a spreadsheet counts them.
    `garbled` says, by the index of a record, why it could not be split into cells.
    """

    def __init__(self, titles: list[str], places: dict[str, int], delimiter: str) -> None:
        self.titles, self.places, self.delimiter = titles, places, delimiter
        self.rows: list[int] = []
        self.records: list[list[str]] = []
        self.garbled: dict[int, str] = {}
        self.ends_mid_line = self.ends_mid_quote = False
        self._columns: dict[int, list[str]] = {}

    @classmethod
    def read(cls, text: str, header: Header, places: dict[str, int]) -> Self:
        table = cls([cell.strip() for cell in header.cells], places, header.delimiter)
        table.ends_mid_line = not text.endswith(("\n", "\r"))
        table._read(text, header.end, header.row + 1)
        return table

    def only(self, indexes: Sequence[int]) -> "Table":
        """A table of these records, which are in the file's order."""
        part = Table(self.titles, self.places, self.delimiter)
        part.rows, part.records = [self.rows[index] for index in indexes], [self.records[index] for index in indexes]
        part.garbled = {new: self.garbled[index] for new, index in enumerate(indexes) if index in self.garbled}
        if indexes and indexes[-1] == len(self.rows) - 1:
            part.ends_mid_line, part.ends_mid_quote = self.ends_mid_line, self.ends_mid_quote
        return part

    def spare_places(self) -> list[int]:
        """The columns that nobody wants."""
        taken = set(self.places.values())
        return [place for place in range(len(self.titles)) if place not in taken]

    def column(self, place: int) -> list[str]:
        if place not in self._columns:
            require_at_most((len(self._columns) + 1) * len(self.rows), CELLS, "cells to read", "split the file")
            self._columns[place] = [cells[place] if place < len(cells) else "" for cells in self.records]
        return self._columns[place]

    def cell(self, index: int, place: int) -> str:
        cells = self.records[index]
        return cells[place] if place < len(cells) else ""

    def title(self, place: int) -> str:
        """The column's header, or its number where that does not tell it from the others."""
        title = self.titles[place]
        return shown(title) if title and self.titles.count(title) == 1 else f"#{place + 1}"

    def describe(self, index: int, place: int) -> str:
        cell = self.cell(index, place)
        return f"{self._where(index, place)} is {shown(cell) if cell.strip() else 'empty'}"

    def _where(self, index: int, place: int) -> str:
        return f"row {self.rows[index]}, column {self.title(place)}"

    def _read(self, text: str, offset: int, row: int) -> None:
        any_garbled, read_again = GARBLED in text, 0
        while line := LINE.match(text, offset):
            records = Records(text, offset, self.delimiter, row)
            try:
                for cells in records:
                    if any_garbled and GARBLED in "".join(cells):
                        self._add_garbled(records.row, _WRONG_ENCODING)
                    elif self._holds_something(cells):
                        self._add(records.row, cells)
                return
            except csv.Error as error:
                problem = f"cannot be read ({error}): check its quotes"
            line = LINE.match(text, records.start) or line
            offset, row, read_again = line.end(), records.row + 1, read_again + records.end - line.end()
            if read_again > _CHARACTERS_READ_AGAIN:
                raise InvalidArgument(f"row {records.row} {problem}")
            if offset == len(text) and self.ends_mid_line:
                self.ends_mid_quote = True
                self._add(records.row, line[0].split(self.delimiter))
            else:
                self._add_garbled(records.row, problem)

    def _holds_something(self, cells: list[str]) -> bool:
        first = cells[0].strip() if cells else ""
        if not first or first.startswith("# "):
            return any(map(str.strip, cells[1:])) and [cell.strip() for cell in cells] != self.titles
        return first != self.titles[0] or [cell.strip() for cell in cells] != self.titles

    def _add(self, row: int, cells: list[str]) -> None:
        self.rows.append(row)
        self.records.append(cells)
        require_at_most(len(self.rows), ROWS, "rows of measurements", "keep the latest, or split the file")

    def _add_garbled(self, row: int, problem: str) -> None:
        self.garbled[len(self.rows)] = problem
        self._add(row, [""])
