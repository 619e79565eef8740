"""Moves of one whole number or choice, which the strategy's small steps would never make."""

import numpy as np

from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.state import State

_MOST_SWITCHES = 64
# Within this distance the best setting of a discrete axis is taken to be the same. A setting with a narrower peak
# wins only close to the top.
_SAME_PLACE = 0.002
# A grid this fine is as good as continuous.
_MOST_LEVELS = 1e6


class Switches(State):
    """The moves that a climb has yet to try at its best point."""

    def __init__(self, domain: Domain, origin: Vector) -> None:
        self.domain = domain
        # None until they are drawn.
        self.left: list[tuple[int, int]] | None = None if domain.has_levels else []
        # The best point at the time when they were drawn.
        self.origin = origin
        # The point of one that beat it.
        self.winner: Vector | None = None

    @property
    def done(self) -> bool:
        return self.left == []

    def draw(self, rng: np.random.Generator, best: Vector) -> None:
        if self.left is None:
            self.left, self.origin = switches(self.domain, rng, _MOST_SWITCHES), best

    def take(self, best: Vector) -> Vector | None:
        return switched(self.domain, best, *self.left.pop()) if self.left else None

    def renew(self, best: Vector, radius: float) -> None:
        """A setting that lost on the flank may win at the top, so each is tried again where the climb has got to."""
        if self.domain.has_levels and self.done and self.domain.distance(self.origin, best) > max(radius, _SAME_PLACE):
            self.left = None


def switches(domain: Domain, rng: np.random.Generator, most: int) -> list[tuple[int, int]]:
    """Moves of one discrete axis, as the axis and a number of levels, in random order."""
    found = []
    for axis in rng.permutation(np.flatnonzero(domain.levels > 1))[:most].tolist():
        levels = int(domain.levels[axis])
        if domain.unordered[axis]:
            found += [(axis, 1 + by) for by in rng.permutation(levels - 1)[:most].tolist()]
        elif levels < _MOST_LEVELS:
            found += [(axis, 1), (axis, -1)]
    return [found[at] for at in rng.permutation(len(found))[:most]]


def switched(domain: Domain, point: Vector, axis: int, by: int) -> Vector | None:
    """`point` after one of `switches`, or None if that leaves the range."""
    moved = point.copy()
    moved[axis] += by / domain.levels[axis]
    if domain.unordered[axis] or domain.wrap[axis]:
        moved[axis] %= 1.0
    return moved if 0 <= moved[axis] <= 1 else None
