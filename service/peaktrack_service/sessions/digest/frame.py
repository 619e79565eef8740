"""A picture of a session at one moment: counters, peaks and particles, of bounded size."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.core import FoundPeak
from peaktrack_service.sessions.session import Session

_MOST_PEAKS = 100
_MOST_SWARMS = 100
_MOST_PARTICLES = 1000
_LEVELS = 65_535


class Diversity(NamedTuple):
    """The smallest, mean and largest extent among the swarms."""

    low: float
    mean: float
    high: float


class SwarmFrame(Struct, array_like=True, gc=False):
    label: str
    size: int
    diversity: float
    # The places in the cube of up to `size` particles, as little-endian 16-bit shares of each axis.
    places: bytes
    # The axes of that cube. Earlier formats have 0.
    dims: int = 0

    def positions(self, dims: int) -> Vector:
        return np.frombuffer(self.places, "<u2").reshape(-1, dims).astype(np.float64) / _LEVELS


class Frame(Struct, array_like=True):
    """Stored by position in digests, so a field may be appended but never moved or changed."""

    time: float
    evaluations: int
    changes: int
    failures: int
    violations: int
    expired: int
    pending: int
    paused: bool
    noise: float
    best: FoundPeak | None
    peak_count: int
    peaks: list[FoundPeak]
    swarms: list[SwarmFrame]
    diversity: Diversity | None


def capture(session: Session, numbers: int, now: float = 0.0) -> Frame:
    """The peaks and the particles each get up to `numbers` coordinates. Candidates overdue at `now` have expired."""
    ledger, optimizer = session.ledger, session.tracker.optimizer
    points = max(1, numbers // len(session.space.axes))
    peaks, views = session.peaks(), optimizer.swarms()
    extents = [optimizer.domain.extent(view.positions) for view in views]
    total, room = sum(len(view.positions) for view in views), min(points, _MOST_PARTICLES)
    swarms = []
    for (label, positions), extent in zip(views[:_MOST_SWARMS], extents, strict=False):
        kept = positions[: min(room, math.ceil(len(positions) * points / max(total, 1)))]
        room -= len(kept)
        places = np.fmax(optimizer.domain.confine(kept), 0.0) * _LEVELS + 0.5 if len(kept) else kept
        swarms.append(SwarmFrame(label, len(positions), extent, places.astype("<u2").tobytes(), optimizer.domain.dims))
    overdue = len(session.ledger.overdue(now))
    return Frame(
        time=ledger.time,
        evaluations=ledger.evaluations,
        changes=ledger.changes,
        failures=ledger.failures,
        violations=ledger.violations,
        expired=ledger.expired + overdue,
        pending=len(ledger.pending) - overdue,
        paused=session.policy.controls.paused,
        noise=session.noise or 0.0,
        best=session.best(),
        peak_count=len(peaks),
        peaks=peaks[: min(points, _MOST_PEAKS)],
        swarms=swarms,
        diversity=_diversity(extents),
    )


def diversity(session: Session) -> Diversity | None:
    optimizer = session.tracker.optimizer
    return _diversity([optimizer.domain.extent(view.positions) for view in optimizer.swarms()])


def _diversity(extents: list[float]) -> Diversity | None:
    return Diversity(min(extents), sum(extents) / len(extents), max(extents)) if extents else None
