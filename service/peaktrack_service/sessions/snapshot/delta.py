"""A saved state as its difference from an earlier one, the base. Most of a live session's is readings that stay."""

import zlib
from collections.abc import Iterator
from itertools import pairwise

from msgspec import Struct

# In MessagePack, these names come just before the bulk of a state: an array, and the imported readings. Pages are
# counted from each, so that they stay the same when something before them grows. Only the size depends on this.
_ANCHORS = (b"\xa5array", b"\xa8imported")
_PAGE_BYTES = 2048
# A shorter page is no longer than a reference to it, once compressed.
_LEAST_BYTES = 128

# By the hash of each of a base's pages, where it begins. A hash holds only within one process.
Pages = dict[int, int]


class Delta(Struct, array_like=True):
    # Each is new bytes, or the start and end of bytes of the base.
    parts: list[bytes | tuple[int, int]]
    checksum: int

    @classmethod
    def of(cls, state: bytes, base: Pages) -> "Delta":
        parts: list[bytes | tuple[int, int]] = []
        for _, page in _pages(state):
            start = base.get(hash(page))
            parts.append(page if start is None else (start, start + len(page)))
        return cls(parts, zlib.crc32(state))

    def applied_to(self, base: bytes) -> bytes | None:
        """None if that is not its base."""
        state = b"".join(part if isinstance(part, bytes) else base[slice(*part)] for part in self.parts)
        return state if zlib.crc32(state) == self.checksum else None


def pages_of(base: bytes) -> Pages:
    return {hash(page): start for start, page in _pages(base) if len(page) >= _LEAST_BYTES}


def _pages(state: bytes) -> Iterator[tuple[int, bytes]]:
    cuts = [0, len(state)]
    for anchor in _ANCHORS:
        found = -1
        while (found := state.find(anchor, found + 1)) >= 0:
            cuts.append(found)
    for begin, end in pairwise(sorted(cuts)):
        for start in range(begin, end, _PAGE_BYTES):
            yield start, state[start : min(start + _PAGE_BYTES, end)]
