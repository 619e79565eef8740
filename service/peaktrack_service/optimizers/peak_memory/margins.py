"""Forecasts the margins of measured limits near a peak, so that the opening can follow one that binds."""

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.gp.matern import matern, squared_distances

# A margin is a plane plus a Matérn process, whose length is one of these times the readings' extent.
_LENGTHS = (0.3, 1.0, 3.0)
# Against the variance of that process: the plane's, and the noise's that are tried.
_PLANE, _NOISES = 100.0, (1e-6, 1e-3, 0.1, 10.0)
# A point must be inside by this many deviations of the forecast. More would keep it from an optimum on the limit.
_CLEARANCE = 1.0


class MarginModel:
    """Of one limit. Its length and its noise are the likeliest of a few."""

    def __init__(self, features: Vector, margins: Vector) -> None:
        self._extent = float(np.sqrt(np.vecdot(features, features).mean())) or 1.0
        self._features, self._unit = features / self._extent, float(np.abs(margins).max()) or 1.0
        targets, count, fits = margins / self._unit, len(margins), []
        for length in _LENGTHS:
            spectrum, axes = np.linalg.eigh(self._covariance(self._features, length))
            for noise in _NOISES:
                variances = np.maximum(spectrum, 0.0) + noise
                scale = float(((targets @ axes) ** 2 / variances).mean()) + 1e-30
                fits.append((count * np.log(scale) + np.log(variances).sum(), length, scale, axes / np.sqrt(variances)))
        _, self._length, self._scale, self._whiten = min(fits, key=lambda fit: fit[0])
        self._surprises = targets @ self._whiten

    def excess(self, features: Vector) -> Vector:
        """How far each point is from being surely inside, as a share of the largest margin seen."""
        scaled = features / self._extent
        whitened = self._covariance(scaled, self._length) @ self._whiten
        prior = 1 + _PLANE * (1 + np.vecdot(scaled, scaled))
        deviation = np.sqrt(self._scale * np.maximum(prior - np.vecdot(whitened, whitened), 0.0))
        excess: Vector = np.maximum(_CLEARANCE * deviation - whitened @ self._surprises, 0.0)
        return excess

    def _covariance(self, scaled: Vector, length: float) -> Vector:
        return matern(squared_distances(scaled, self._features) / length**2) + _PLANE * (1 + scaled @ self._features.T)
