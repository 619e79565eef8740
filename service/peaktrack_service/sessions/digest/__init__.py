"""A summary of a stretch of a session, so that a long history can be drawn without reading it.

A digest is a version byte and then zlib-compressed MessagePack. It is derived from the journal: a reader that cannot
use one, because it is damaged or of another version, reads that stretch of the journal instead.

One is stored with each checkpoint. It has the lowest, highest and best reading of each 64 results, the same for each
parameter and for a live session's sensors, and a frame of the peaks and particles. The page shows such frames while
it waits for an exact state, and when it plays or is dragged over more than 50,000 evaluations.
"""

import zlib
from collections.abc import Callable, Iterable

import msgspec
import numpy as np
from msgspec import Raw, Struct

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.digest import buckets
from peaktrack_service.sessions.digest.buckets import Failure, Tables
from peaktrack_service.sessions.digest.frame import Diversity, Frame, capture
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Spec

_VERSION = b"\x01"
RESULTS_A_ROW = 64
FAILURES_KEPT = 20
# Each time that a space has this many more parameters, a row of its points covers as many results again.
_PARAMETERS_A_STEP = 128
_FRAME_NUMBERS = 4096


class Digest(Struct, array_like=True):
    """Stored by position, so a field may be appended but never moved or changed."""

    time: float
    diversity: Diversity | None
    # Two tables of `buckets`, as little-endian doubles, row after row.
    readings: bytes
    points: bytes
    failures: list[Failure]
    packed_frame: Raw
    # A table for each sensor. Format 1 has none, and format 2 only those of a live session.
    measurements: dict[str, bytes] | None = None
    # How many parameters the session had. 0 if it is from before an update could add one.
    parameters: int = 0

    def tables(self, parameters: int) -> Tables:
        return Tables(
            _unpacked(self.readings, len(buckets.READING_SERIES)),
            _unpacked(self.points, parameters),
            self.failures,
            {sensor: _unpacked(packed, 1) for sensor, packed in (self.measurements or {}).items()},
        )

    def frame(self) -> Frame:
        """The session at the end of the stretch."""
        return msgspec.msgpack.decode(self.packed_frame, type=Frame)


_decode = msgspec.msgpack.Decoder(Digest).decode


def summarize(session: Session, entries: Iterable[Entry]) -> bytes:
    """`entries` are those with results since the last summary, and `session` is as of the last of them."""
    return _encoded(session.spec, entries, lambda: capture(session, _FRAME_NUMBERS))


def retabulated(earlier: Digest, spec: Spec, entries: Iterable[Entry]) -> bytes:
    """The same stretch as its entries now stand. `spec` is as it was at the stretch's end."""
    return _encoded(spec, entries, earlier.frame)


def _encoded(spec: Spec, entries: Iterable[Entry], last_frame: Callable[[], Frame]) -> bytes:
    parameters = len(spec.parameters)
    readings, points = bytearray(), bytearray()
    failures: list[Failure] = []
    measurements: dict[str, bytes] = {}
    for chunk in buckets.tabulate(entries, spec, Space(spec.parameters), range(parameters)):
        readings += _packed(chunk.readings, RESULTS_A_ROW)
        points += _packed(chunk.points, RESULTS_A_ROW * (1 + parameters // _PARAMETERS_A_STEP))
        failures = (failures + chunk.failures)[-FAILURES_KEPT:]
        for sensor, table in chunk.measurements.items():
            measurements[sensor] = measurements.get(sensor, b"") + _packed(table, RESULTS_A_ROW)
    if not readings:
        return b""
    frame = last_frame()
    packed_frame = Raw(msgspec.msgpack.encode(frame))
    digest = Digest(
        frame.time, frame.diversity, bytes(readings), bytes(points), failures, packed_frame, measurements, parameters
    )
    return _VERSION + zlib.compress(msgspec.msgpack.encode(digest), 1)


def read(data: bytes) -> Digest | None:
    """None if there is nothing in `data` that this release can use."""
    try:
        return _decode(zlib.decompress(data[1:])) if data[:1] == _VERSION else None
    except (zlib.error, msgspec.DecodeError, TypeError):
        return None


def _packed(table: Vector, results_a_row: int) -> bytes:
    return buckets.merge(table, np.arange(len(table)) // results_a_row).astype("<f8").tobytes()


def _unpacked(packed: bytes, series: int) -> Vector:
    return np.frombuffer(packed, "<f8").reshape(-1, buckets.width(series))
