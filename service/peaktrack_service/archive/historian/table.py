"""Finds the separator, the header, the wanted columns and the rows in a CSV file as people save it."""

import csv
import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from peaktrack.errors import InvalidArgument, ResourceExhausted, shown
from peaktrack.files.history_csv import guarded
from peaktrack_service.sessions.limits import require_at_most

ROWS = 1_000_000
ROW_CHARACTERS = 2 << 20
# Twice the cells that fit in a file, so that only short rows under a very wide header come near it.
_CELLS = 64 << 20
_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 100
_MOST_COLUMNS = 16_384
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_UNIT_IN_TITLE = re.compile(
    r"(?P<name>.+?)(?: ?[\[({](?P<bracketed>.*)[\])}]|(?: in | ?/ ?|, | (?=[%°]))(?P<bare>[^\s\d]\S{0,11}))"
)
_LONGEST_TITLE = 300


class Wanted(NamedTuple):
    """A column. `key` is its header in our own files, and `headers` are those to look for, the best first."""

    key: str
    headers: Sequence[str]
    required: bool


class _Header(NamedTuple):
    # How many of the wanted columns it has, and how many of those with no unit.
    score: tuple[int, int]
    row: int
    offset: int
    delimiter: str
    cells: list[str]


def folded(text: str) -> str:
    """`text` without what people write in different ways: case, spacing, and the mark that guards a formula."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split()).lstrip("'")


def name_and_unit(title: str) -> tuple[str, str]:
    """The folded parts of a header such as "CO (ppm)" or "Yield in %". The unit is empty if there is none."""
    text = folded(title)
    found = _UNIT_IN_TITLE.fullmatch(text) if len(text) <= _LONGEST_TITLE else None
    return (found["name"], (found["bracketed"] or found["bare"] or "").strip()) if found else (text, "")


class Table:
    """`places` has the index of each wanted column that the file has, by its key.

    `records` are the rows below the header that hold anything, and `rows` their numbers as a spreadsheet counts them.
    """

    def __init__(self, text: str, wanted: Sequence[Wanted]) -> None:
        text = text.removeprefix("\ufeff")
        self._header = _find_header(text, wanted)
        self.delimiter = self._header.delimiter
        self.titles = [cell.strip() for cell in self._header.cells]
        self.places = _place(self._header, wanted)
        self.rows: list[int] = []
        self.records: list[list[str]] = []
        self.ends_mid_line = not text.endswith(("\n", "\r"))
        self.ends_mid_quote = False
        self._columns: dict[int, list[str]] = {}
        self._read(text)

    def take_prefixed(self, prefix: str) -> None:
        """Add to `places` each other column whose header begins with `prefix`, with that header as its key."""
        taken = set(self.places.values())
        for index, cell in enumerate(self._header.cells):
            if index not in taken and cell.strip().lower().startswith(prefix) and cell.strip()[len(prefix) :]:
                self.places.setdefault(prefix + cell.strip()[len(prefix) :], index)

    def spare_places(self) -> list[int]:
        """The columns that nobody wants."""
        taken = set(self.places.values())
        return [place for place in range(len(self.titles)) if place not in taken]

    def column(self, place: int) -> list[str]:
        if place not in self._columns:
            require_at_most((len(self._columns) + 1) * len(self.rows), _CELLS, "cells to read", "split the file")
            self._columns[place] = [cells[place] if place < len(cells) else "" for cells in self.records]
        return self._columns[place]

    def cell(self, index: int, place: int) -> str:
        cells = self.records[index]
        return cells[place] if place < len(cells) else ""

    def title(self, place: int) -> str:
        return shown(self.titles[place]) if self.titles[place] else str(place + 1)

    def describe(self, index: int, place: int) -> str:
        cell = self.cell(index, place)
        return f"row {self.rows[index]}, column {self.title(place)} is {shown(cell) if cell.strip() else 'empty'}"

    def _read(self, text: str) -> None:
        header, row = self._header, self._header.row - 1
        try:
            for row, cells in enumerate(_records(text, header.offset, header.delimiter, header.row), header.row):
                if self._holds_something(cells):
                    self._add(row, cells)
        except csv.Error as error:
            lenient = _records(text, header.offset, header.delimiter, header.row, strict=False)
            rest = _last_row(islice(lenient, row + 1 - header.row, None))
            if rest is None or not self.ends_mid_line:
                raise InvalidArgument(f"row {row + 1} cannot be read ({error}): check its quotes") from None
            self.ends_mid_quote = True
            self._add(row + 1, rest)

    def _holds_something(self, cells: list[str]) -> bool:
        first = cells[0].strip() if cells else ""
        if not first or first.startswith("# "):
            return any(map(str.strip, cells[1:])) and [cell.strip() for cell in cells] != self.titles
        return first != self.titles[0] or [cell.strip() for cell in cells] != self.titles

    def _add(self, row: int, cells: list[str]) -> None:
        self.rows.append(row)
        self.records.append(cells)
        require_at_most(len(self.rows), ROWS, "rows of measurements", "keep the latest, or split the file")


def _last_row(records: Iterator[list[str]]) -> list[str] | None:
    """The next record, if it is all that is left and is one line."""
    try:
        rest = list(islice(records, 2))
    except csv.Error:
        return None
    return rest[0] if len(rest) == 1 and not any("\n" in cell or "\r" in cell for cell in rest[0]) else None


def _records(text: str, offset: int, delimiter: str, row: int, strict: bool = True) -> Iterator[list[str]]:
    began = end = offset

    def lines() -> Iterator[str]:
        nonlocal end
        for line in _LINE.finditer(text, offset):
            end = line.end()
            if end - began > ROW_CHARACTERS:
                raise ResourceExhausted(f"row {row} is over the limit of {ROW_CHARACTERS:,} characters: check the file")
            yield line[0]

    for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=strict):
        yield cells
        began, row = end, row + 1


def _find_header(text: str, wanted: Sequence[Wanted]) -> _Header:
    """The row near the top that names the most columns. A title above it need not be valid CSV."""
    names = {folded(header) for column in wanted for header in column.headers}
    top, best = text[:ROW_CHARACTERS], None
    for row, line in enumerate(islice(_LINE.finditer(top), _LINES_ABOVE_HEADER + 1), 1):
        for delimiter in _DELIMITERS if line[0].strip() else "":
            try:
                cells = next(_records(top, line.start(), delimiter, row, strict=False))[:_MOST_COLUMNS]
            except csv.Error:
                continue
            plain = names.intersection(map(folded, set(cells)))
            score = (len(plain | names.intersection(name_and_unit(cell)[0] for cell in set(cells))), len(plain))
            if best is None or score > best.score or (not best.score[0] and len(cells) > len(best.cells)):
                best = _Header(score, row, line.start(), delimiter, cells)
    if best is None:
        required = [column.headers[0] for column in wanted if column.required]
        raise InvalidArgument(f"row 1: there is no header; the file needs the columns {shown(required)}")
    return best


def _place(header: _Header, wanted: Sequence[Wanted]) -> dict[str, int]:
    # Names that differ only in case or spacing must be spelled exactly, and other near matches are a second reading.
    claims = Counter(folded(column.headers[0]) for column in wanted)
    exact, loose = _by_name(map(str.strip, header.cells)), _by_name(map(folded, header.cells))
    unitless = _by_name(name_and_unit(cell)[0] for cell in header.cells)
    places: dict[str, int] = {}

    def claim(column: Wanted, name: str, candidates: list[int]) -> None:
        found = [index for index in candidates if index not in places.values()] if column.key not in places else []
        if len(found) > 1:
            raise InvalidArgument(
                f"row {header.row}: columns {found[0] + 1} and {found[1] + 1} are both named {shown(name)}: "
                "rename or remove one"
            )
        if found:
            places[column.key] = found[0]

    for column in wanted:
        for name in column.headers:
            if claims[folded(column.headers[0])] > 1:
                claim(column, name, exact.get(guarded(name).strip()) or exact.get(name.strip(), []))
            else:
                claim(column, name, loose.get(folded(name), []))
    for column in (column for column in wanted if column.required):
        for name in column.headers if claims[folded(column.headers[0])] == 1 else ():
            claim(column, name, unitless.get(folded(name), []))
    for column in wanted:
        if column.required and column.key not in places:
            raise _missing(header, column, places)
    return places


def _by_name(names: Iterable[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        places.setdefault(name, []).append(index)
    return places


def _missing(header: _Header, column: Wanted, places: Mapping[str, int]) -> InvalidArgument:
    taken = set(places.values())
    others = [cell.strip()[:100] for index, cell in enumerate(header.cells) if index not in taken and cell.strip()]
    name = column.headers[0]
    close = [other for other in others if folded(other).startswith(folded(name))]
    close = close or difflib.get_close_matches(name[:100], others, n=1)
    example = f"{column.key}={close[0] if close else 'HEADER'}"
    unused = f" among {shown(others)}" if others else ""
    return InvalidArgument(
        f"row {header.row}: the header has no column {shown(name)}{unused}: add or rename it, "
        f"or say which it is with --column {shown(example)} (in Python, columns=)"
    )
