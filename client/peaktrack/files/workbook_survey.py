"""Looks through a workbook before openpyxl does, which keeps in memory whatever a small file unpacks to."""

import contextlib
import copy
import os
import sys
import zipfile
from typing import BinaryIO, NoReturn
from xml.parsers import expat

from peaktrack.errors import ResourceExhausted

SHEET_ROWS = 1_048_576
# A sheet unpacks to about 10 times its size, and one of constant cells has one XML element for each packed byte.
_UNPACKED_PER_BYTE, _ELEMENTS_PER_BYTE = 100, 2
# A smaller file is allowed as much as one of this size.
_SMALL_FILE_BYTES = 128 << 10
_MOST_UNPACKED_BYTES = 1 << 30
# By the name of an element: how many a workbook may have, and what they are.
_MOST = {"sheet": (1000, "sheets"), "si": (2_000_000, "different texts")}
# What sheets, texts, charts, pivot tables and links repeat for each cell. Other elements, such as styles, take far
# more memory each.
_PER_CELL = {"row", "c", "v", "f", "is", "t", "si", "r", "pt", "cell", "x", "n", "s", "d", "m", "b", "e"}
_MOST_OTHER_ELEMENTS = 400_000
# A row is held whole until its end. A sheet has 16,384 columns.
_MOST_CELLS_IN_A_ROW = 16_384
_CHUNK_BYTES = 1 << 20


class Survey:
    """Raises `ResourceExhausted` for a workbook that is over a limit, and otherwise says what it has seen."""

    def __init__(self, opened: BinaryIO, name: str) -> None:
        self.has_formulas = False
        self.asks_to_be_calculated = False
        self._name = name
        size = max(os.fstat(opened.fileno()).st_size, _SMALL_FILE_BYTES)
        self._most_bytes = min(_UNPACKED_PER_BYTE * size, _MOST_UNPACKED_BYTES)
        self._most_elements = _ELEMENTS_PER_BYTE * size
        self._bytes = self._elements = self._other_elements = 0
        self._cells_in_row: int | None = None
        self._counts = dict.fromkeys(_MOST, 0)
        with zipfile.ZipFile(opened) as archive:
            self._require_room(sum(part.file_size for part in archive.infolist()))
            for part in archive.infolist():
                self._scan(archive, part)

    def _scan(self, archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> None:
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is packed by a method that no spreadsheet uses")
        # The stated size may be false, so the part is read to its real end.
        unsized = copy.copy(part)
        unsized.file_size = sys.maxsize
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EntityDeclHandler = self._element, _refuse_entity
        self._cells_in_row = None
        with archive.open(unsized) as content:
            while chunk := content.read(_CHUNK_BYTES):
                self._bytes += len(chunk)
                self._require_room(self._bytes)
                # A picture is no XML, and damage to a part that is needed is reported when it is read.
                with contextlib.suppress(expat.ExpatError):
                    parser.Parse(chunk)

    def _element(self, tag: str, attributes: dict[str, str]) -> None:
        self._elements += 1
        if self._elements > self._most_elements:
            self._refuse(f"{self._most_elements:,} XML elements for a file of its size")
        name = tag.rpartition(":")[2]
        if name not in _PER_CELL:
            self._other_elements += 1
            if self._other_elements > _MOST_OTHER_ELEMENTS:
                self._refuse(f"{_MOST_OTHER_ELEMENTS:,} XML elements of styles and the like")
        if name == "c" and self._cells_in_row is not None:
            self._cells_in_row += 1
            if self._cells_in_row > _MOST_CELLS_IN_A_ROW:
                self._refuse(f"{_MOST_CELLS_IN_A_ROW:,} cells in a row")
        elif name == "row":
            self._cells_in_row = 0
            if float(attributes.get("r", 0)) > SHEET_ROWS:
                self._refuse(f"{SHEET_ROWS:,} rows in a sheet")
        elif name == "f":
            self.has_formulas = True
        elif name == "calcPr":
            self.asks_to_be_calculated = attributes.get("fullCalcOnLoad") in ("1", "true")
        elif name in _MOST:
            self._counts[name] += 1
            most, what = _MOST[name]
            if self._counts[name] > most:
                self._refuse(f"{most:,} {what}")

    def _require_room(self, unpacked_bytes: int) -> None:
        if unpacked_bytes > self._most_bytes:
            self._refuse(f"{self._most_bytes:,} unpacked bytes for a file of its size")

    def _refuse(self, limit: str) -> NoReturn:
        raise ResourceExhausted(f"{self._name} is over the limit of {limit}: save the table as CSV")


def _refuse_entity(*declaration: object) -> None:
    raise ValueError("it declares XML entities, as no spreadsheet does")
