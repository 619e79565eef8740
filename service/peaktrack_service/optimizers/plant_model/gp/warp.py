"""A shifted logarithm that makes a signal easier to model: a wall becomes a slope, and a factor becomes a sum."""

import math
from typing import NamedTuple

import numpy as np

from peaktrack_service.optimizers.domain import Vector

# At this bend the slope at one end of the readings is e^6, or 400, times that at the other.
GREATEST_BEND = 6.0


class Warp(NamedTuple):
    """A positive `bend` compresses the high readings, a negative one the low, and 0 is a straight line.

    The slope is 1 / `unit` at `middle`, whatever the bend, so that the size of the noise there stays the same.
    """

    low: float
    middle: float
    high: float
    unit: float
    bend: float = 0.0

    def __call__(self, readings: Vector) -> Vector:
        edge, knee = self._pole()
        logs = _signed_log((readings - edge) / knee) - _signed_log(np.float64((self.middle - edge) / knee))
        return logs * ((knee + abs(self.middle - edge)) / self.unit)

    def inverse(self, warped: Vector) -> Vector:
        edge, knee = self._pole()
        logs = warped * (self.unit / (knee + abs(self.middle - edge)))
        logs = logs + _signed_log(np.float64((self.middle - edge) / knee))
        readings: Vector = edge + knee * np.sign(logs) * np.expm1(np.minimum(np.abs(logs), 10 * GREATEST_BEND))
        return readings

    def log_slope(self, readings: Vector) -> Vector:
        """Without the constant share of `unit`."""
        edge, knee = self._pole()
        slopes: Vector = np.log((knee + abs(self.middle - edge)) / (knee + np.abs(readings - edge)))
        return slopes

    def refitted(self, readings: Vector, least_unit: float, least_knee: float) -> "Warp":
        """The warp with the same knee that spans `readings`, and gives them a deviation of 1.

        The knee has a least size, since the likelihood grows without end as it closes in on readings that are cut off.
        """
        low, middle, high = float(readings.min()), float(np.median(readings)), float(readings.max())
        span = max(high - low, least_unit)
        bend = math.copysign(min(math.log1p(span / max(self._pole()[1], least_knee)), GREATEST_BEND), self.bend)
        spanning = Warp(low, middle, low + span, span, bend)
        return spanning._replace(unit=max(span * float(spanning(readings).std()), least_unit))

    def _pole(self) -> tuple[float, float]:
        """The steep end, and the distance from it at which the slope has halved."""
        span = max(self.high - self.low, 1e-9 * self.unit)
        return self.low if self.bend > 0 else self.high, span / max(math.expm1(abs(self.bend)), 1e-4)


def _signed_log(values: Vector | np.float64) -> Vector:
    logs: Vector = np.copysign(np.log1p(np.abs(values)), values)
    return logs
