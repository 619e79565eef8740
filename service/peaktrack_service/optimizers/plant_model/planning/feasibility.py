"""An edge that shows only as points marked infeasible."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.gp.matern import squared_distances
from peaktrack_service.optimizers.plant_model.gp.embedding import Embedding
from peaktrack_service.optimizers.plant_model.logbook import Logbook, Regime

# A mark counts half after this many readings, so that an edge that has gone is tried again.
_HALF_LIFE = 100
_ROWS_CONSIDERED = 6 * _HALF_LIFE
# Marks farther from the setpoint than this share of the ranges are of another part of the edge.
_NEARBY = 0.2
# The prior deviation of the log-odds' slope: the edge may be as sharp as a few thousandths of a range.
_SHARPNESS = 300.0
# The prior deviation of the log-odds at the setpoint.
_OFFSET = 10.0
# The edge may move, and this is the prior deviation of what that does to the log-odds in a half-life.
_DRIFT = 10.0
_NEWTON_STEPS = 14
# A fence needs this much weight of marks, and must leave this share of the good points on its safe side.
_LEAST_WEIGHT, _LEAST_SHARE_INSIDE = 0.05, 0.1
# The log-odds of being feasible that a point needs: about 20 to 1.
_SAFE_ODDS = 3.0


class Fence(NamedTuple):
    """A plane between the marks and the good points near `origin`, by logistic regression."""

    origin: Vector
    slope: Vector
    offset: float

    @classmethod
    def around(cls, origin: Vector, places: Vector, feasible: Vector, back_off: float) -> "Fence | None":
        """`places` are oldest first. None if no mark nearby still counts, or if no plane explains the marks."""
        offsets = places - origin
        ages = np.arange(len(places))[::-1]
        weights = 0.5 ** (ages / _HALF_LIFE) * np.exp(-(offsets**2).sum(1) / (2 * _NEARBY**2))
        if weights @ (1 - feasible) < _LEAST_WEIGHT or not feasible.any():
            return None
        features = np.column_stack([_SHARPNESS * offsets, _DRIFT * ages / _HALF_LIFE, np.full(len(places), _OFFSET)])
        coefficients = np.zeros(features.shape[1])
        for _ in range(_NEWTON_STEPS):
            chance = expit(features @ coefficients)
            curvature = (features.T * (weights * chance * (1 - chance))) @ features + np.eye(len(coefficients))
            coefficients += np.linalg.solve(curvature, (weights * (feasible - chance)) @ features - coefficients)
        slack = features @ coefficients - _SAFE_ODDS
        if weights @ (feasible * (slack > 0)) < _LEAST_SHARE_INSIDE * (weights @ feasible):
            return None
        slope = _SHARPNESS * coefficients[:-2]
        clearance = _SAFE_ODDS + back_off * float(np.linalg.norm(slope))
        return cls(origin, slope, _OFFSET * float(coefficients[-1]) - clearance)

    def slack(self, places: Vector) -> Vector:
        """Positive on the safe side."""
        slack: Vector = (places - self.origin) @ self.slope + self.offset
        return slack


class FeasibilityClassifier(NamedTuple):
    """The fence lets the setpoint slide along an edge. The nearest neighbour covers edges of any other shape."""

    fence: Fence | None
    # Newest first, so that a later reading of the same point overrules an earlier one.
    places: Vector
    feasible: Vector

    @classmethod
    def of(
        cls, log: Logbook, embedding: Embedding, centre: Vector, back_off: float, regime: Regime
    ) -> "FeasibilityClassifier | None":
        """The fence stands `back_off`, a share of a range, inside the edge, or the setpoint would creep up to it."""
        slots = log.latest(_ROWS_CONSIDERED)
        slots = slots[log.are_of(regime, slots)] if log.has_regimes else slots
        feasible = log.signals[slots, -1]
        if not (feasible == 0).any():
            return None
        known = ~np.isnan(feasible)
        places, feasible = embedding(log.points[slots[known]]), feasible[known]
        recent = slice(None, -2 * _HALF_LIFE, -1)
        return cls(Fence.around(embedding(centre), places, feasible, back_off), places[recent], feasible[recent])

    def shortfall(self, places: Vector) -> Vector:
        """How far each is beyond the fence, and 1 more if the nearest point that was tried was marked."""
        refused: Vector = 1 - self.feasible[squared_distances(places, self.places).argmin(1)]
        return refused + np.maximum(-self.fence.slack(places), 0.0) if self.fence else refused
