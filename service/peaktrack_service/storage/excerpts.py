"""What is kept of pruned rows, compressed: the latest, for learning anew, and an even sample, for the gain.

Rows are grouped in blocks. The sample is every n-th block, where n is a power of two, so that the sample of a longer
record is a part of the one before.
"""

import zlib
from collections.abc import Iterable, Iterator

import msgspec
from msgspec import structs

from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.storage.appender import Row

BLOCK_ROWS = 1000
# The most rows that a gain reads at once.
GAIN_ROWS = 16 * BLOCK_ROWS
# A row with more results than this is an import or a bulk upload, and no interval of the plant.
LARGEST_BATCH = 16
_SAMPLED_BLOCKS = 32
_MOST_BYTES = 256 << 20
_decode = msgspec.msgpack.Decoder(list[Row]).decode


def block_of(seq: int) -> int:
    return (seq - 1) // BLOCK_ROWS


def sampled_spans(pruned: int) -> Iterator[tuple[int, int]]:
    """For each block of the sample, the row before it and its last."""
    return ((after, min(after + BLOCK_ROWS, pruned)) for after in range(0, pruned, _stride(pruned) * BLOCK_ROWS))


def nearest_sampled(after: int, pruned: int) -> int:
    """The nearest row to `after` past which a block's worth of rows can still be read."""
    step = _stride(pruned) * BLOCK_ROWS
    return after if after >= pruned or step == BLOCK_ROWS else round(after / step) * step


def reduced(row: Row) -> Row | None:
    """With only what the gain, the algorithm and the page's panels read. None if that is nothing."""
    entry = row.entry
    tossed = tuple(structs.replace(candidate, reason="") for candidate in entry.asked if candidate.toss)
    entry = structs.replace(entry, asked=tossed, best=None)
    return None if entry == Entry(entry.time) else row._replace(entry=entry, request_id=None)


def pack(rows: Iterable[Row]) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(list(rows)))


def unpack(data: bytes) -> list[Row]:
    """Raises `ValueError` for what `pack` did not make."""
    try:
        return _decode(zlib.decompressobj().decompress(data, _MOST_BYTES))
    except (zlib.error, msgspec.DecodeError, TypeError) as error:
        raise ValueError(str(error)) from None


def _stride(pruned: int) -> int:
    return 1 << (block_of(max(pruned, 1)) // _SAMPLED_BLOCKS).bit_length()
