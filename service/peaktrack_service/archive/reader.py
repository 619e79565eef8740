"""From the bytes of an export to its lines, each one typed and true to its checksum. Memory stays bounded."""

import gzip
import io
import json
import zlib
from collections.abc import Iterable
from typing import Any

import msgspec

from peaktrack import errors
from peaktrack_service.archive import lines
from peaktrack_service.sessions.limits import require_at_most

# Both are counted after decompression.
FILE_CHARACTERS = 64 << 30
LINE_CHARACTERS = 4 << 20
_BLANK_LINES_IN_A_ROW = 100
_CAUSE_LENGTH = 200
_GZIP_MARK = b"\x1f\x8b"
_AGAIN = "export the session again"
_NOT_AN_EXPORT = (
    "this is not a peaktrack export, which begins with a header line. "
    "For measurements in CSV, use peaktrack import --csv or import_csv"
)
_DECODING_ERRORS = (msgspec.DecodeError, UnicodeError, RecursionError)
_decode = msgspec.json.Decoder(lines.Line).decode


class _Preamble(msgspec.Struct):
    """What the first line says in every version of the format."""

    format: str
    version: int


class Reader:
    """Errors do not name the line: `number` is the one that was being read."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self.number = 1
        self.characters = 0
        self._lines_read = 0
        self._chunks = chunks
        self._checksum = lines.Checksum()
        self._file: io.TextIOWrapper | None = None

    def header(self) -> lines.HeaderLine:
        text = self._next_text()
        if not text:
            raise errors.InvalidArgument(f"the file is empty: {_AGAIN}")
        try:
            preamble = msgspec.json.decode(text, type=_Preamble)
        except _DECODING_ERRORS:
            if lines.FORMAT.encode() not in text:
                raise errors.InvalidArgument(_NOT_AN_EXPORT) from None
        else:
            if preamble.format != lines.FORMAT:
                raise errors.InvalidArgument(_NOT_AN_EXPORT)
            if preamble.version > lines.VERSION:
                raise errors.FailedPrecondition(
                    f"the file has format version {str(preamble.version)[:20]} from a newer release, "
                    f"and this one reads up to version {lines.VERSION}: upgrade peaktrack"
                )
        header = self._parse(text)
        if not isinstance(header, lines.HeaderLine) or header.version < 1:
            raise errors.InvalidArgument(_NOT_AN_EXPORT)
        return header

    def next(self) -> lines.Line:
        text = self._next_text()
        if not text:
            raise errors.InvalidArgument(f"the file is cut short, as it ends without its closing line: {_AGAIN}")
        return self._parse(text)

    def require_end(self) -> None:
        if self._next_text():
            raise errors.InvalidArgument("there is more after the closing line: keep one export to a file")

    def _parse(self, text: bytes) -> lines.Line:
        try:
            line: lines.Line = _decode(text)
        except _DECODING_ERRORS as error:
            problem = "damaged" if text.endswith(b"\n") else "cut short"
            raise errors.InvalidArgument(f"the file is {problem} ({str(error)[:_CAUSE_LENGTH]}): {_AGAIN}") from None
        if not self._checksum.accepts(line, text.rstrip()):
            raise errors.InvalidArgument(
                f"the file is damaged: {_subject(line)} differs from what was exported, or a line before it is missing "
                f"(the checksum does not match): {_AGAIN}"
            )
        return line

    def _next_text(self) -> bytes:
        """The next line that is not blank, or nothing at the end."""
        for _ in range(_BLANK_LINES_IN_A_ROW + 1):
            self.number = self._lines_read + 1
            try:
                self._file = self._file or _open(self._chunks)
                text = self._file.readline(LINE_CHARACTERS + 1)
            except EOFError:
                raise errors.InvalidArgument(f"the gzip file is cut short: {_AGAIN}") from None
            except (gzip.BadGzipFile, zlib.error) as error:
                raise errors.InvalidArgument(f"the gzip file is damaged ({error}): {_AGAIN}") from None
            self._lines_read += 1
            self.characters += len(text)
            if len(text) > LINE_CHARACTERS:
                raise errors.ResourceExhausted(
                    f"the line is over the limit of {LINE_CHARACTERS:,} characters: check that this is an export"
                )
            require_at_most(self.characters, FILE_CHARACTERS, "characters in the file", "copy the database instead")
            if not text.isspace():
                return text.encode()
        raise errors.ResourceExhausted(f"blank lines in a row are over the limit of {_BLANK_LINES_IN_A_ROW}: {_AGAIN}")


def _subject(line: lines.Line) -> str:
    if isinstance(line, lines.CandidateLine):
        return f"candidate {line.id}"
    return f"the result of candidate {line.id}" if isinstance(line, lines.ResultLine) else "this line"


def _open(chunks: Iterable[bytes]) -> io.TextIOWrapper:
    file: Any = io.BufferedReader(_Joined(chunks))
    if file.peek(2).startswith(_GZIP_MARK):
        file = gzip.GzipFile(fileobj=file)
    # Bytes that do not decode are left for the checksum, which finds them on the right line.
    return io.TextIOWrapper(file, json.detect_encoding(file.peek(4)[:4]), errors="replace")


class _Joined(io.RawIOBase):
    """Pieces of any size as one file. A read is short only at the end, so that a peek sees enough."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)
        self._left = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        filled = 0
        while filled < len(buffer):
            if not self._left:
                chunk = next(self._chunks, None)
                if chunk is None:
                    break
                self._left = memoryview(chunk)
            size = min(len(buffer) - filled, len(self._left))
            buffer[filled : filled + size], self._left = self._left[:size], self._left[size:]
            filled += size
        return filled
