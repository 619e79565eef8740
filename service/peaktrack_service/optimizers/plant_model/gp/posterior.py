"""Gaussian-process regression on a signal's readings, under one set of hyperparameters."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.gp.kernel import Inputs, Kernel

# Added to the diagonal, as a share of it, against rounding. It is raised until the matrix can be factorized.
_JITTER = 1e-12
# The whitener is given room for this many more samples at a time, so that it is not copied for each.
_SPARE_ROWS = 16


class Targets(NamedTuple):
    """Readings with the output lag undone: (1 + lead) * reading - lead * the reading before.

    That makes each a plain sample of the steady curve, whose noise is shared with its neighbour's.
    """

    values: Vector
    lead: Vector
    # Whether the reading before is the previous sample's own.
    adjoins: Vector
    # The variance of each one's noise beyond the usual.
    excess: Vector
    # Of the map from readings to values, so that likelihoods under different lags and warps can be compared.
    log_jacobian: float

    def noise(self, sensor: float, process: float = 0.0) -> Vector:
        """The covariance of the usual noise, given its two variances."""
        matrix = np.diag(sensor * ((1 + self.lead) ** 2 + self.lead**2) + process)
        later, shared = np.arange(1, len(self.lead)), (self.adjoins * self.lead)[1:] * (1 + self.lead[:-1])
        matrix[later, later - 1] = matrix[later - 1, later] = -sensor * shared
        return matrix


class Innovation(NamedTuple):
    """How a new sample differs from its forecast, and what it would add to the factor."""

    error: float
    deviation: float
    whitened: Vector


class Posterior:
    """`whitener` is the inverse of the Cholesky factor, so a new sample adds a row and alters none.

    For the same reason its first rows are the posterior of the first samples alone.
    """

    def __init__(self, kernel: Kernel, inputs: Inputs, targets: Targets, prior: Vector) -> None:
        """`prior` is the kernel among the inputs, and is overwritten. `targets` does not grow with later samples."""
        self.kernel, self.inputs, self.targets = kernel, inputs, targets
        prior += targets.noise(kernel.named["sensor_noise"], kernel.named["process_noise"])
        factor, self._jitter = _cholesky(prior, prior.diagonal() + targets.excess)
        self._half_log_determinant = float(np.log(factor.diagonal()).sum())
        self.whitener: Vector = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        self._room = self.whitener
        self.residuals = self.whitener @ targets.values
        self.weights = self.residuals @ self.whitener
        self._leads = targets.lead

    def log_likelihood(self) -> float:
        """With the best factor on all variances, so that a rival is not judged by a scale fitted to another."""
        # One imagined residual of 1 keeps that factor above 0.
        scale = float(self.residuals @ self.residuals + 1) / (len(self.residuals) + 1)
        return self.targets.log_jacobian - self._half_log_determinant - len(self.residuals) / 2 * math.log(scale)

    def inverse(self) -> Vector:
        inverse: Vector = self.whitener.T @ self.whitener
        return inverse

    def errors(self, inputs: Inputs, targets: Targets, known: int) -> tuple[Vector, Vector, Vector]:
        """Forecast later samples from the first `known`, as if there had been no shock or unusual noise since.

        Return the errors, their covariance, and the whitened covariance with those that are known.
        """
        earlier, count, named = self.inputs.only(slice(known)), len(inputs.time), self.kernel.named
        calm = inputs._replace(shocks=earlier.shocks[-1:].repeat(count))
        matrix = self.kernel.between(calm, earlier.then(calm)).matrix()
        across, among = matrix[:, :known], matrix[:, known:]
        across[0, -1] -= named["sensor_noise"] * targets.adjoins[0] * targets.lead[0] * (1 + self._leads[known - 1])
        whitened = across @ self.whitener[:known, :known].T
        noise = targets.noise(named["sensor_noise"], named["process_noise"] + self._jitter * float(among.max()))
        return targets.values - whitened @ self.residuals[:known], among + noise - whitened @ whitened.T, whitened

    def innovation(self, inputs: Inputs, target: Targets) -> Innovation:
        error, variance, whitened = self.errors(inputs, target, len(self.residuals))
        deviation = max(math.sqrt(max(float(variance[0, 0]), 0.0)), self.kernel.noise())
        return Innovation(float(error[0]), deviation, whitened[0])

    def add(self, inputs: Inputs, target: Targets, innovation: Innovation) -> None:
        """One more sample, with its own shock and noise."""
        count, shock = len(self.residuals), float(inputs.shocks[0] - self.inputs.shocks[-1])
        deviation = math.sqrt(innovation.deviation**2 + self.kernel.named["level_shocks"] * shock + target.excess[0])
        if len(self._room) == count:
            self._room = np.zeros((count + _SPARE_ROWS, count + _SPARE_ROWS))
            self._room[:count, :count] = self.whitener
        grown, score = self._room[: count + 1, : count + 1], innovation.error / deviation
        grown[count, :count], grown[count, count] = innovation.whitened @ self.whitener / -deviation, 1 / deviation
        self.whitener, self.inputs = grown, self.inputs.then(inputs)
        self.residuals = np.concatenate([self.residuals, [score]])
        self.weights = np.concatenate([self.weights, [0.0]]) + score * grown[count]
        self._leads = np.concatenate([self._leads, target.lead])


def _cholesky(matrix: Vector, diagonal: Vector) -> tuple[Vector, float]:
    """The lower factor of `matrix` with this diagonal, and the jitter that it took."""
    jitter = _JITTER
    while jitter < 1e3:
        np.fill_diagonal(matrix, diagonal * (1 + jitter))
        factor, failed = lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            return factor, jitter
        jitter *= 100
    raise ArithmeticError("the covariance of the readings is not a number")
