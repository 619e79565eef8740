"""Finds a file's separator and header, and in that the wanted columns, by their names or their numbers."""

import csv
import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from peaktrack.errors import InvalidArgument, shown
from peaktrack.files.history_csv import guarded
from peaktrack.files.text import GARBLED
from peaktrack_service.archive.historian.numbers import is_number
from peaktrack_service.archive.historian.records import LINE, ROW_CHARACTERS, Records

_DELIMITERS = ",;\t|"
# Where no name shows the separator, the comma comes last, as it may be a decimal mark.
_DELIMITERS_BY_RARITY = "\t|;,"
_LINES_ABOVE_HEADER = 100
_MOST_COLUMNS = 16_384
_UNIT_IN_TITLE = re.compile(
    r"(?P<name>.+?)(?: ?[\[({](?P<bracketed>.*)[\])}]|(?: in | ?/ ?|, | (?=[%°]))(?P<bare>[^\s\d]\S{0,11}))"
)
_LONGEST_TITLE = 300
_COLUMN_NUMBER = re.compile(r"#?([0-9]{1,9})")
_NAMES_COMPARED = 1000


class Wanted(NamedTuple):
    """A column. `key` is its header in our own files, and `headers` are those to look for, the best first."""

    key: str
    headers: Sequence[str]
    required: bool
    # Whether the user has named it.
    given: bool = False

    @property
    def number(self) -> int | None:
        """The column's number, counted from 1, if what the user gave can be one."""
        found = _COLUMN_NUMBER.fullmatch(self.headers[0].strip()) if self.given else None
        return int(found[1]) if found else None


class Header(NamedTuple):
    """`end` is where the next row begins. A file with no header has one of empty cells, above its first reading."""

    row: int
    end: int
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


def names_of(wanted: Iterable[Wanted]) -> set[str]:
    """Without those that may be numbers, which any row may hold by chance."""
    return {folded(header) for column in wanted if column.number is None for header in column.headers}


def count_named(names: set[str], cells: Iterable[str]) -> tuple[int, int]:
    """How many of `names` are among `cells`, and how many of those with no unit."""
    distinct = set(cells)
    plain = names.intersection(map(folded, distinct))
    return len(plain | names.intersection(name_and_unit(cell)[0] for cell in distinct)), len(plain)


def find_header(text: str, wanted: Sequence[Wanted]) -> Header:
    """The row near the top that names the most columns, or else has the most words."""
    names = names_of(wanted)

    def merit(header: Header) -> tuple[int, ...]:
        named = count_named(names, header.cells)
        # One name beside a number is a tag and its value.
        if named[0] == 1 and any(map(is_number, header.cells)):
            named = (0, 0)
        return (*named, 0 if named[0] else sum(cell.strip()[:1].isalpha() for cell in header.cells))

    required = [column for column in wanted if column.required]
    best = max((header for _, header in _top_rows(text, _DELIMITERS)), key=merit, default=None)
    if best is None:
        needed = [column.headers[0] for column in required]
        raise InvalidArgument(f"row 1: there is no header; the file needs the columns {shown(needed)}")
    if all(column.number for column in required):
        return _header_by_shape(text, required) or best
    return best


def _top_rows(text: str, delimiters: str) -> Iterator[tuple[int, Header]]:
    """Each row near the top under each separator, and where it begins. A title need not be valid CSV."""
    # Each title may have a line break.
    lines = list(islice(LINE.finditer(text, 0, ROW_CHARACTERS), _LINES_ABOVE_HEADER + _MOST_COLUMNS))
    top = text[: lines[-1].end()] if lines else ""
    for row, line in enumerate(lines[: _LINES_ABOVE_HEADER + 1], 1):
        for delimiter in delimiters if line[0].strip() else "":
            records = Records(top, line.start(), delimiter, row, strict=False)
            try:
                cells = next(iter(records))[:_MOST_COLUMNS]
            except csv.Error:
                continue
            yield line.start(), Header(row, records.end, delimiter, cells)


def _header_by_shape(text: str, numbered: Sequence[Wanted]) -> Header | None:
    """The first row that is wide enough, under the separator that puts a number in the first of `numbered`."""
    numbers = [column.number or 1 for column in numbered]
    first_wide: dict[str, tuple[int, Header]] = {}
    for start, row in _top_rows(text, _DELIMITERS_BY_RARITY):
        if _has_names(row.cells, numbered) and row.delimiter not in first_wide:
            return row
        if len(row.cells) >= max(numbers) and row.cells[numbers[0] - 1].strip():
            start, header = first_wide.setdefault(row.delimiter, (start, row))
            if is_number(row.cells[numbers[0] - 1]):
                is_reading = header is row or any(is_number(header.cells[number - 1]) for number in numbers)
                return Header(header.row - 1, start, row.delimiter, [""] * len(row.cells)) if is_reading else header
    return None


def _has_names(cells: Sequence[str], numbered: Sequence[Wanted]) -> bool:
    """Headers may be numbers themselves, as tags often are."""
    return {column.headers[0].strip() for column in numbered} <= {name_and_unit(cell)[0] for cell in cells}


def place_columns(header: Header, wanted: Sequence[Wanted]) -> dict[str, int]:
    """The index of each wanted column that the file has, by its key."""
    numbered = [column for column in wanted if column.number is not None]
    places: dict[str, int] = {}
    for column in () if _has_names(header.cells, numbered) else numbered:
        place, problem = (column.number or 0) - 1, f"columns[{shown(column.key)}] is {shown(column.headers[0])}"
        if not 0 <= place < len(header.cells):
            raise InvalidArgument(f"{problem}: give a header, or a column's number from 1 to {len(header.cells)}")
        if place in places.values():
            raise InvalidArgument(f"{problem}, which is given twice: give each its own column")
        places[column.key] = place
    for column, name, (first, second, *_) in match_names(header.cells, wanted, places):
        raise ambiguous(header, column, name, first, second)
    require_found(f"row {header.row}: the header has no column", header.cells, wanted, places)
    return places


def ambiguous(header: Header, column: Wanted, name: str, first: int, second: int) -> InvalidArgument:
    return InvalidArgument(
        f"row {header.row}: columns {first + 1} and {second + 1} are both named {shown(name)}: "
        f"say which is meant with --column {shown(f'{column.key}={second + 1}')} (in Python, columns=)"
    )


def match_names(
    titles: Sequence[str], wanted: Sequence[Wanted], places: dict[str, int]
) -> Iterator[tuple[Wanted, str, list[int]]]:
    """Add the wanted columns that are among `titles` to `places`, and yield each name that fits several."""
    claims = Counter(folded(column.headers[0]) for column in wanted)
    exact, loose = _by_name(map(str.strip, titles)), _by_name(map(folded, titles))
    unitless = _by_name(name_and_unit(title)[0] for title in titles)

    def candidates() -> Iterator[tuple[Wanted, str, list[int]]]:
        for column in wanted:
            # Names that differ only in case or spacing must be spelled exactly.
            is_shared = claims[folded(column.headers[0])] > 1
            for name in column.headers:
                if is_shared or column.given:
                    yield column, name, exact.get(guarded(name).strip()) or exact.get(name.strip(), [])
                if not is_shared:
                    yield column, name, loose.get(folded(name), [])
        for column in wanted:
            for name in column.headers if column.required and claims[folded(column.headers[0])] == 1 else ():
                yield column, name, unitless.get(folded(name), [])

    taken = set(places.values())
    for column, name, fitting in candidates():
        found = [index for index in fitting if index not in taken] if column.key not in places else []
        if len(found) > 1:
            yield column, name, found
        elif found:
            places[column.key] = found[0]
            taken.add(found[0])


def _by_name(names: Iterable[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        places.setdefault(name, []).append(index)
    return places


def require_found(problem: str, titles: Sequence[str], wanted: Sequence[Wanted], places: Mapping[str, int]) -> None:
    for column in (column for column in wanted if column.required and column.key not in places):
        taken, name = set(places.values()), column.headers[0]
        others = [title.strip()[:100] for index, title in enumerate(titles) if index not in taken and title.strip()]
        close = [other for other in others if folded(other).startswith(folded(name))]
        close = close or difflib.get_close_matches(name[:100], others[:_NAMES_COMPARED], n=1)
        example = f"{column.key}={close[0] if close else 'NAME'}"
        unused = f" among {shown(others)}" if others else ""
        encoding = "; some letters cannot be read, so check --encoding" if GARBLED in "".join(others) else ""
        raise InvalidArgument(
            f"{problem} {shown(name)}{unused}: add or rename it, "
            f"or say which it is with --column {shown(example)} (in Python, columns=){encoding}"
        )
