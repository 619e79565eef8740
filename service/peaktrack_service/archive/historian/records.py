"""Splits CSV text into rows of cells, and knows where in the text it is."""

import csv
import re
from collections.abc import Iterator

from peaktrack.errors import ResourceExhausted
from peaktrack.files.text import GARBLED

ROW_CHARACTERS = 2 << 20
LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


class Records:
    """The rows from `offset` on. The one being read is number `row`, and lies from `start` to `end`.

    If `strict`, wrong quotes raise `csv.Error`, and a garbled line is a row of that one mark, whatever else it holds.
    """

    def __init__(self, text: str, offset: int, delimiter: str, row: int, strict: bool = True) -> None:
        self.start = self.end = offset
        self.row = row
        self._text, self._delimiter, self._strict = text, delimiter, strict

    def __iter__(self) -> Iterator[list[str]]:
        for cells in csv.reader(self._lines(), delimiter=self._delimiter, skipinitialspace=True, strict=self._strict):
            yield cells
            self.start, self.row = self.end, self.row + 1

    def _lines(self) -> Iterator[str]:
        for found in LINE.finditer(self._text, self.start):
            line, self.end = found[0], found.end()
            if self.end - self.start > ROW_CHARACTERS:
                raise ResourceExhausted(
                    f"row {self.row} is over the limit of {ROW_CHARACTERS:,} characters: check the file"
                )
            yield GARBLED if GARBLED in line and self._strict and found.start() == self.start else line
