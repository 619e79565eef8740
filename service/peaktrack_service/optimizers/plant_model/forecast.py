"""What a signal would settle at, for any setpoint, under one set of conditions."""

from typing import NamedTuple

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.hypothesis import Hypothesis
from peaktrack_service.optimizers.plant_model.kernel import Inputs
from peaktrack_service.optimizers.plant_model.posterior import Posterior

_DIFFERENCE = 1e-3


class Belief(NamedTuple):
    """For some points: the warped signal's mean and deviation, and the deviation of its difference from the first."""

    mean: Vector
    deviation: Vector
    contrast: Vector


class Forecast:
    def __init__(self, hypothesis: Hypothesis, posterior: Posterior, now: Inputs, inflation: float) -> None:
        self.hypothesis, self._posterior, self._inflation = hypothesis, posterior, inflation
        kernel = hypothesis.kernel
        self._with_samples, self._with_itself = kernel.between(now, posterior.inputs), kernel.between(now, now)
        self.noise = inflation * kernel.noise()

    def mean(self, points: Vector) -> Vector:
        mean: Vector = self._with_samples.matrix(self._placed(points)) @ self._posterior.weights
        return mean

    def steepness(self, point: Vector, free: Vector) -> float:
        """The length of the mean's gradient along the `free` axes."""
        mean = self.mean(np.vstack([point, point + _DIFFERENCE * np.eye(len(point))[free > 0]]))
        return float(np.linalg.norm(mean[1:] - mean[0])) / _DIFFERENCE

    def settled(self, points: Vector) -> Vector:
        """In the signal's own unit."""
        return self.hypothesis.warp.inverse(self.mean(points))

    def belief(self, points: Vector) -> Belief:
        setpoints = self._placed(points)
        across = self._with_samples.matrix(setpoints)
        explained = across @ self._posterior.whitener.T
        apart = explained - explained[0]
        prior = self._with_itself.matrix(setpoints, setpoints)
        variance = prior.diagonal() - np.vecdot(explained, explained)
        contrast = prior.diagonal() + prior[0, 0] - 2 * prior[0] - np.vecdot(apart, apart)
        deviation, contrast = self._inflation * np.sqrt(np.maximum([variance, contrast], 0.0))
        return Belief(across @ self._posterior.weights, deviation, contrast)

    def _placed(self, points: Vector) -> Vector:
        return self.hypothesis.embedding(points) - self.hypothesis.origin
