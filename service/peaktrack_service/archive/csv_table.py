"""Finds the separator, the header and the wanted columns in a CSV file as people save it."""

import csv
import difflib
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from peaktrack._csv import guarded
from peaktrack._values import shown
from peaktrack.errors import InvalidArgument, ResourceExhausted

ROW_CHARACTERS = 2 << 20
_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 100
_MOST_COLUMNS = 16_384
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


class Wanted(NamedTuple):
    """A column. `key` is its header in our own files, and `headers` are those to look for, the best first."""

    key: str
    headers: Sequence[str]
    required: bool


class _Header(NamedTuple):
    # How many of the wanted columns it has.
    score: int
    row: int
    offset: int
    delimiter: str
    cells: list[str]


def folded(text: str) -> str:
    """`text` without what people write in different ways: case, spacing, and the mark that guards a formula."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split()).lstrip("'")


class Table:
    """`places` has the index of each wanted column that the file has, by its key. Rows count as in a spreadsheet."""

    def __init__(self, text: str, wanted: Sequence[Wanted]) -> None:
        self._text = text.removeprefix("\ufeff")
        self._header = _find_header(self._text, wanted)
        self.delimiter = self._header.delimiter
        self.places = _place(self._header, wanted)

    def take_prefixed(self, prefix: str) -> None:
        """Add to `places` each other column whose header begins with `prefix`, with that header as its key."""
        taken = set(self.places.values())
        for index, cell in enumerate(self._header.cells):
            if index not in taken and cell.strip().lower().startswith(prefix) and cell.strip()[len(prefix) :]:
                self.places.setdefault(prefix + cell.strip()[len(prefix) :], index)

    def where(self, row: int, key: str) -> str:
        return f"row {row}, column {shown(self._header.cells[self.places[key]].strip())}"

    def rows(self) -> Iterator[tuple[int, Mapping[str, str]]]:
        """Each row that holds data: its number, and its cells by key."""
        header, row = self._header, self._header.row - 1
        width = len(header.cells)
        titles = [cell.strip() for cell in header.cells]
        try:
            for row, cells in enumerate(_records(self._text, header.offset, header.delimiter, header.row), header.row):
                stripped = [cell.strip() for cell in cells]
                if not any(stripped) or stripped == titles or (stripped[0].startswith("# ") and not any(stripped[1:])):
                    continue
                if any(stripped[width:]):
                    raise InvalidArgument(
                        f"row {row} has {len(cells)} cells, but the header has {width}: put quotes around a cell "
                        f"that holds {shown(header.delimiter)}, such as a number with a decimal comma"
                    )
                cells += [""] * (width - len(cells))
                yield row, {key: cells[index] for key, index in self.places.items()}
        except csv.Error as error:
            raise InvalidArgument(f"row {row + 1} cannot be read ({error}): check its quotes") from None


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
            score = len(names.intersection(map(folded, set(cells))))
            if best is None or score > best.score or (score == best.score == 0 and len(cells) > len(best.cells)):
                best = _Header(score, row, line.start(), delimiter, cells)
    if best is None:
        required = [column.headers[0] for column in wanted if column.required]
        raise InvalidArgument(f"row 1: there is no header; the file needs the columns {shown(required)}")
    return best


def _place(header: _Header, wanted: Sequence[Wanted]) -> dict[str, int]:
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for index, cell in enumerate(header.cells):
        exact.setdefault(cell.strip(), []).append(index)
        loose.setdefault(folded(cell), []).append(index)
    # Names that differ only in case or spacing must be spelled exactly, and other near matches are a second reading.
    claims = [folded(column.headers[0]) for column in wanted]
    places: dict[str, int] = {}
    for column, claim in zip(wanted, claims, strict=True):
        for name in column.headers:
            if claims.count(claim) > 1:
                found = exact.get(guarded(name).strip()) or exact.get(name.strip(), [])
            else:
                found = loose.get(folded(name), [])
            found = [index for index in found if index not in places.values()]
            if len(found) > 1:
                raise InvalidArgument(
                    f"row {header.row}: columns {found[0] + 1} and {found[1] + 1} are both named {shown(name)}: "
                    "rename or remove one"
                )
            if found:
                places[column.key] = found[0]
                break
    for column in wanted:
        if column.required and column.key not in places:
            raise _missing(header, column, places)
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
