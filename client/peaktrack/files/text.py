"""Text files as people save them."""

import codecs
import io
import os
from itertools import filterfalse, islice
from pathlib import Path

from peaktrack.errors import InvalidArgument, ResourceExhausted

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Stands for bytes that are not of the file's encoding. Unicode reserves it for such use, so no sound text has it.
GARBLED = "\uffff"
_MARK_GARBLED = "peaktrack.garbled"
codecs.register_error(_MARK_GARBLED, lambda error: (GARBLED, getattr(error, "end", 0)))
_BYTES_SAMPLED, _LINES_SAMPLED = 2000, 10_000


def read_text(path: str | os.PathLike[str], most_bytes: int, encoding: str | None = None, strict: bool = True) -> str:
    """Return a file's text with plain line feeds.

    Without `encoding` it is what a byte-order mark says, or UTF-16, or UTF-8, or failing that Windows-1252. Bytes
    that do not fit are refused if `strict`, and otherwise become `GARBLED`.
    """
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InvalidArgument(f"{path}: {error.strerror}; check the file's path") from None
    if len(data) > most_bytes:
        raise ResourceExhausted(f"{path} is over the limit of {most_bytes:,} bytes: check that it is the right file")
    encoding = encoding or _encoding_of(data)
    try:
        text = data.decode(encoding, "strict" if strict else _MARK_GARBLED)
    except LookupError:
        raise InvalidArgument(f"encoding is {encoding!r}: give one that Python knows, such as cp1250") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InvalidArgument(f"{path}, line {line}: the text is not {encoding}; save the file as UTF-8") from None
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 has a zero in every other byte. A run of zeros, as a power cut leaves in a log, has them in all.
    sample = data[:_BYTES_SAMPLED].replace(bytes(4), b"")
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    # Each line has one vote, so that a garbled one cannot change how the letters of the others are read.
    votes = [_is_mostly_utf8(line) for line in islice(filterfalse(bytes.isascii, io.BytesIO(data)), _LINES_SAMPLED)]
    return "utf-8" if 2 * sum(votes) >= len(votes) else "cp1252"


def _is_mostly_utf8(line: bytes) -> bool:
    sound = line.decode(errors="ignore")
    stray_bytes = len(line) - len(sound.encode())
    return len(sound) - len(sound.encode("ascii", "ignore")) >= stray_bytes
