"""A Gaussian process of the readings near a peak. It learns the peak's shape, its profile and the noise.

It models `depth`, how far a reading lies below the best one, in units of a usual small depth.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.gp.matern import matern, matern_growth, squared_distances
from peaktrack_service.optimizers.state import State

# A penalty deeper than this says no more than one this deep, and would overflow.
_DEEPEST = 1e3
# Variances, against that of the surface: of its unknown level, and what keeps the factorization sound.
_LEVEL, _JITTER = 1.0, 1e-8
# Before the readings say otherwise, a length scale is this many times their extent.
_SMOOTHNESS = 3.0
# Each fit goes on from the last one, so a few steps are enough.
_STEPS = 6
# This share of the readings lies within one unit of the top. Deeper ones are compressed, so that they hide nothing.
_UNIT_QUANTILE = 0.25
# The range of each entry of the metric's logarithm, of the two logarithms of the noise, and of the power.
_METRIC_RANGE, _NOISE_RANGE, _POWER_RANGE = (-12.0, 12.0), (-12.0, 1.0), (-1.0, 2.5)
_FIRST_LOG_NOISE = -7.0


class Sample(NamedTuple):
    """Readings as the model takes them. A depth is in `unit`s below `top`."""

    features: Vector
    depths: Vector
    top: float
    unit: float

    @classmethod
    def of(cls, features: Vector, values: Vector) -> "Sample":
        """If the values or the points are all equal the unit is 0, and there is nothing to fit."""
        top = float(values.max())
        if top == values.min() or not features.any():
            return cls(features, top - values, top, 0.0)
        unit = float(np.quantile(top - values[values < top], _UNIT_QUANTILE))
        return cls(features, np.minimum(top - values, _DEEPEST * unit) / unit, top, unit)


class Surrogate(State):
    """The hyperparameters of a Matérn 5/2 process, at their most probable values.

    - The metric is a whole matrix over the first `coupled` features, so a ridge may run in any direction. Each other
      feature has a length of its own.
    - Depths go through a Box-Cox transform. Its power rounds off a cone's tip, or tames a wall that rises steeply.
    - The noise has a constant part, and one that grows with the depth. It also takes up ripples too fine to model.
    """

    def __init__(self, features: int, coupled: int, extent: float) -> None:
        self.free = np.eye(features, dtype=bool)
        self.free[:coupled, :coupled] = True
        self.log_metric: Vector = np.eye(features) * -math.log(_SMOOTHNESS * extent)
        self.log_noises: Vector = np.full(2, _FIRST_LOG_NOISE)
        self.power = 1.0

    def metric(self) -> Vector:
        """The map from features to length scales."""
        logs, axes = np.linalg.eigh(self.log_metric)
        return np.asarray((axes * np.exp(logs)) @ axes.T, float)

    def learn(self, sample: Sample) -> None:
        found = minimize(
            self.cost,
            np.concatenate((self.log_metric[self.free], self.log_noises, [self.power])),
            args=(sample,),
            jac=True,
            method="L-BFGS-B",
            bounds=[_METRIC_RANGE] * int(self.free.sum()) + [_NOISE_RANGE, _NOISE_RANGE, _POWER_RANGE],
            options={"maxiter": _STEPS, "maxfun": 2 * _STEPS},
        )
        self.log_metric, self.log_noises, self.power = self._unpack(found.x)

    def _unpack(self, packed: Vector) -> tuple[Vector, Vector, float]:
        log_metric = np.zeros(self.free.shape)
        log_metric[self.free] = packed[:-3]
        # The transform's formula divides by the power.
        return (log_metric + log_metric.T) / 2, packed[-3:-1].copy(), float(packed[-1]) or 1e-9

    def cost(self, packed: Vector, sample: Sample) -> tuple[float, Vector]:
        """Minus the log posterior of the hyperparameters, and its gradient. The surface's variance is profiled out."""
        log_metric, log_noises, power = self._unpack(packed)
        count, size = sample.features.shape
        logs, axes = np.linalg.eigh(log_metric)
        scaled = sample.features @ ((axes * np.exp(logs)) @ axes.T)
        squares = squared_distances(scaled, scaled)
        covariance, falloff = _LEVEL + matern(squares), matern_growth(squares)
        warped, noises = _warp(sample.depths, power), _noises(sample, log_noises, power)
        factor = _cholesky(covariance, noises.sum(0))
        inverse = lapack.dpotri(factor, lower=1)[0]
        inverse += np.tril(inverse, -1).T
        centred, log_depths = warped - warped.mean(), np.log1p(sample.depths)
        weights = inverse @ centred
        variance = float(centred @ weights) / count
        cost = count / 2 * math.log(variance) + np.log(factor.diagonal()).sum() - (power - 1) * log_depths.sum()

        by_covariance = (inverse - np.outer(weights, weights / variance)) / 2
        pulls = by_covariance * falloff
        by_metric = 2 * sample.features.T @ (pulls @ scaled - pulls.sum(1)[:, None] * scaled)
        by_log_metric = _through_exponential((by_metric + by_metric.T) / 2, logs, axes)
        by_noise = by_covariance.diagonal() * noises
        warp_slopes = (log_depths * np.exp(power * log_depths) - warped) / power
        by_power = weights @ (warp_slopes - warp_slopes.mean()) / variance + (2 * by_noise.sum(0) - 1) @ log_depths

        # Unit normal priors: a round peak, of the usual smoothness, that needs no transform.
        stretch = log_metric - logs.mean() * np.eye(size)
        extent = math.sqrt(float(np.vdot(sample.features, sample.features)) / count)
        roughness = logs.mean() + math.log(_SMOOTHNESS * extent)
        cost += (np.vdot(stretch, stretch) + roughness**2 + (power - 1) ** 2) / 2
        by_log_metric += stretch + roughness / size * np.eye(size)
        return float(cost), np.concatenate((by_log_metric[self.free], by_noise.sum(1), [by_power + power - 1]))


class Posterior:
    """What a sample says of other points, as transformed depths: lower is better."""

    def __init__(self, surrogate: Surrogate, sample: Sample, pending: Vector) -> None:
        """The points that are `pending` are taken to turn out as predicted, so a batch spreads out."""
        self._sample, self._power, self._metric = sample, surrogate.power, surrogate.metric()
        self._scaled = np.concatenate((sample.features, pending)) @ self._metric
        count = len(sample.depths)
        noises = _noises(sample, surrogate.log_noises, self._power).sum(0)
        noises = np.concatenate((noises, np.full(len(pending), noises.min())))
        self._whiten = lapack.dtrtri(_cholesky(_covariance(self._scaled, self._scaled), noises), lower=1)[0]
        warped = _warp(sample.depths, self._power)
        self._level = warped.mean()
        self._surprises = self._whiten[:count, :count] @ (warped - self._level)
        self._variance = self._surprises @ self._surprises / count

    def predict(self, features: Vector) -> tuple[Vector, Vector]:
        """The mean and the standard deviation at each row."""
        whitened = _covariance(features @ self._metric, self._scaled) @ self._whiten.T
        unexplained = np.maximum(1 + _LEVEL - (whitened * whitened).sum(1), 0.0)
        mean = self._level + whitened[:, : len(self._surprises)] @ self._surprises
        return mean, np.sqrt(self._variance * unexplained)

    def value(self, mean: float) -> float:
        """The reading that a predicted mean stands for."""
        depth = math.pow(1 + self._power * mean, 1 / self._power) - 1 if mean > 0 and self._power * mean > -1 else mean
        return self._sample.top - self._sample.unit * depth


def _covariance(points: Vector, others: Vector) -> Vector:
    return _LEVEL + matern(squared_distances(points, others))


def _warp(depths: Vector, power: float) -> Vector:
    return np.expm1(power * np.log1p(depths)) / power


def _noises(sample: Sample, log_noises: Vector, power: float) -> Vector:
    """The two parts of each reading's variance after the transform, a row each."""
    squared_slopes = (1 + sample.depths) ** (2 * power - 2)
    parts: Vector = np.exp(log_noises)[:, None] * np.array([squared_slopes, squared_slopes * sample.depths**2])
    return parts


def _cholesky(covariance: Vector, noises: Vector) -> Vector:
    factor, failed = lapack.dpotrf(covariance + np.diag(noises + _JITTER), lower=1)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    return np.asarray(factor, float)


def _through_exponential(gradient: Vector, logs: Vector, axes: Vector) -> Vector:
    """Turn a gradient by a symmetric matrix into one by its logarithm, which has these eigenvalues and vectors."""
    halves = np.maximum(np.abs(logs[:, None] - logs) / 2, 1e-9)
    divided_differences = np.exp((logs[:, None] + logs) / 2) * np.sinh(halves) / halves
    return np.asarray(axes @ (axes.T @ gradient @ axes * divided_differences) @ axes.T, float)
