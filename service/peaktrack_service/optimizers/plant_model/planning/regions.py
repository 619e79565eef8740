"""Two bounds on where the plant may go: near ground that has been read, and inside what the evidence permits."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.evidence.permit import Permit
from peaktrack_service.optimizers.plant_model.gp.embedding import CHOICE_DISTANCE, Embedding


class TrustRegion:
    """Within `reach`, on every axis, of a point whose readings have come in. One step is always within reach."""

    def __init__(self, domain: Domain, embedding: Embedding, known: Vector, reach: float, steps: Vector) -> None:
        self.reach, self._embedding = reach, embedding
        self._scale = np.where(domain.unordered, 0.0, 1 / np.maximum(steps, reach))[embedding.axis_of]
        self._known = embedding(known) * self._scale

    def holds(self, points: Vector) -> NDArray[np.bool_]:
        """A step of just the reach is within it, however it was rounded."""
        within: NDArray[np.bool_] = cdist(self._embedding(points) * self._scale, self._known, "chebyshev").min(1) < 1.01
        return within


class PermittedRegion:
    """Where the setpoint may be. `low` and `high` bound the straight axes, and are the cube's on the others."""

    def __init__(self, domain: Domain, embedding: Embedding, permit: Permit | None, steps: Vector) -> None:
        self._embedding = embedding
        self.low, self.high = np.zeros(domain.dims), np.ones(domain.dims)
        self._box = None
        if permit:
            self._box = permit.box(np.where(domain.unordered, CHOICE_DISTANCE / np.sqrt(2), steps)[embedding.axis_of])
            straight = embedding.straight
            self.low[straight], self.high[straight] = np.clip([side[: len(straight)] for side in self._box], 0.0, 1.0)
        self._straight = ~domain.wrap & ~domain.unordered

    def clipped(self, points: Vector) -> Vector:
        return np.where(self._straight, np.minimum(np.maximum(points, self.low), self.high), points)

    def binds(self, point: Vector) -> bool:
        """Whether `point` is at its edge, where that is not the cube's."""
        return bool(((point <= self.low) & (self.low > 0) | (point >= self.high) & (self.high < 1)).any())

    def excess(self, points: Vector) -> Vector:
        """How far each is outside. A rounding error is not."""
        if self._box is None:
            return np.zeros(len(points))
        places, (low, high) = self._embedding(points), self._box
        excess: Vector = np.maximum(np.maximum(low - places, places - high) - 1e-9, 0.0).sum(1)
        return excess
