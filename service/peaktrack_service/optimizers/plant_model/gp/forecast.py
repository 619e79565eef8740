"""What a signal would settle at, for any setpoint, under one set of conditions."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.gp.hyperparameters import Hyperparameters
from peaktrack_service.optimizers.plant_model.gp.kernel import Covariance, Inputs
from peaktrack_service.optimizers.plant_model.gp.posterior import Posterior
from peaktrack_service.optimizers.plant_model.logbook import RECENT_ROWS


class Belief(NamedTuple):
    """For some points: the warped signal's mean and deviation, and the deviation of its difference from the first."""

    mean: Vector
    deviation: Vector
    contrast: Vector


class Forecast:
    def __init__(self, fitted: Hyperparameters, posterior: Posterior, now: Inputs, inflation: float) -> None:
        self.fitted, self._posterior, self._now, self._inflation = fitted, posterior, now, inflation
        self._with_samples = fitted.kernel.between(now, posterior.inputs)
        self.noise = inflation * fitted.kernel.noise()

    @property
    def surprise(self) -> float:
        """The usual deviation of the next reading from its forecast, which has the disturbances in it too."""
        return self._inflation / float(self._posterior.whitener.diagonal()[-RECENT_ROWS:].mean())

    def mean(self, points: Vector) -> Vector:
        mean: Vector = self._with_samples.matrix(self._placed(points)) @ self._posterior.weights
        return mean

    def slope(self, point: Vector, free: Vector, step: float = 1e-3) -> Vector:
        """The mean's gradient along the `free` axes."""
        mean = self.mean(np.vstack([point, point + step * np.diag(free)]))
        slope: Vector = (mean[1:] - mean[0]) / step
        return slope

    def settled(self, points: Vector) -> Vector:
        """In the signal's own unit."""
        return self.fitted.warp.inverse(self.mean(points))

    def belief(self, points: Vector) -> Belief:
        setpoints = self._placed(points)
        mean, explained = self._explain(setpoints)
        prior = self._with_itself.paired(setpoints, setpoints)
        contrast = prior + prior[0] - 2 * self._with_itself.paired(setpoints, setpoints[0])
        contrast[0] = 0.0
        return Belief(mean, self._left_of(prior, explained), self._left_of(contrast, explained - explained[0]))

    def reading(self, points: Vector) -> tuple[Vector, Vector]:
        """The mean and deviation of a settled reading at each, with its noise."""
        setpoints = self._placed(points)
        mean, explained = self._explain(setpoints)
        return mean, np.hypot(self._left_of(self._with_itself.paired(setpoints, setpoints), explained), self.noise)

    @cached_property
    def _with_itself(self) -> Covariance:
        return self.fitted.kernel.between(self._now, self._now)

    def _explain(self, setpoints: Vector) -> tuple[Vector, Vector]:
        """The means, and the whitened covariances with the samples."""
        across = self._with_samples.matrix(setpoints)
        return across @ self._posterior.weights, across @ self._posterior.whitener.T

    def _left_of(self, prior: Vector, explained: Vector) -> Vector:
        """The deviation that the samples leave of a prior variance."""
        deviation: Vector = self._inflation * np.sqrt(np.maximum(prior - np.vecdot(explained, explained), 0.0))
        return deviation

    def _placed(self, points: Vector) -> Vector:
        return self.fitted.embedding(points) - self.fitted.origin
