"""The unit cube that an optimizer searches."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from peaktrack_service.optimizers.polytope import Polytope
from peaktrack_service.optimizers.state import State

Vector = NDArray[np.float64]


class Domain(State):
    """The unit cube, and what an optimizer may know of each axis.

    - `levels`: 0 on a continuous axis. Otherwise the axis is cut into that many equal cells, each of which is one
      setting and is reported back by its centre.
    - `wrap`: 0 and 1 are the same place.
    - `unordered`: the levels are choices, so nearness means nothing.
    - `max_move`: about how far one candidate may be from the one before; infinity without a limit.
    - `min_move`: about the smallest change that is worth making; 0 on an axis without one, and None if none has.
    - `rules`: the part of the cube that the user's rules allow, if there are any. The session moves every proposal
      into it, so an optimizer need not heed them.
    - `uneven`: by axis, where the lowest settings of a logarithmic grid lie. Such an axis has no `levels`, and above
      the last of these its steps are too fine to matter.
    """

    # The defaults serve a domain that was saved without them.
    rules: Polytope | None = None
    uneven: Mapping[int, Vector] = {}
    min_move: Vector | None = None

    def __init__(
        self,
        dims: int,
        levels: Sequence[int] | None = None,
        wrap: Sequence[bool] | None = None,
        unordered: Sequence[bool] | None = None,
        max_move: Sequence[float] | None = None,
        rules: Polytope | None = None,
        uneven: Mapping[int, Vector] | None = None,
        min_move: Sequence[float] | None = None,
    ) -> None:
        self.dims = dims
        self.rules = rules
        self.uneven = dict(uneven or {})
        self.levels = np.array(levels or [0] * dims, dtype=np.int64)
        self.wrap = np.array(wrap or [False] * dims)
        self.unordered = np.array(unordered or [False] * dims)
        self.max_move: Vector = np.array(max_move or [np.inf] * dims, dtype=np.float64)
        if min_move and any(min_move):
            self.min_move = np.array(min_move, dtype=np.float64)
        self.has_levels = bool(self.levels.any())
        self.has_wrap = bool(self.wrap.any())

    def confine(self, points: Vector) -> Vector:
        """Bring points into the cube: around on a wrapping axis, to the wall on any other."""
        if self.has_wrap:
            points = np.where(self.wrap, points % 1.0, points)
        return np.minimum(np.maximum(points, 0.0), 1.0)

    def snap(self, points: Vector) -> Vector:
        """Move points of the cube to the centres of their cells."""
        if not self.has_levels:
            return points
        cells = np.maximum(self.levels, 1)
        return np.where(self.levels > 0, (np.minimum(np.floor(points * cells), cells - 1) + 0.5) / cells, points)

    def repair(self, points: Vector) -> Vector:
        """Move points of the cube to the nearest that keep the rules."""
        return self.rules.repaired(points) if self.rules else points

    def offset(self, origin: Vector, target: Vector) -> Vector:
        """`target - origin`, the short way round on a wrapping axis. Broadcasts."""
        delta = target - origin
        return delta - np.rint(delta) * self.wrap if self.has_wrap else delta

    def distance(self, origin: Vector, target: Vector) -> Vector:
        """The length of `offset` along the last axis."""
        delta = self.offset(origin, target)
        lengths: Vector = np.sqrt((delta * delta).sum(-1))
        return lengths

    def extent(self, points: Vector) -> float:
        """A swarm's diversity: the largest distance between two of its points along any axis."""
        if len(points) < 2:
            return 0.0
        relative = self.offset(points[0], points) if self.has_wrap else points
        return float((relative.max(0) - relative.min(0)).max())
