"""How a signal follows its causes in time: dead time, and first-order lags, and a first move the wrong way."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from peaktrack_service.optimizers.domain import Vector

# In readings, of a dead time and of a lag.
LONGEST_DELAY = 60
# After this many time constants under 2% of a move is still to come, and it is counted as come.
_TIME_CONSTANTS = 4
# The response that a first-order model misses is sought up to this many times slower than the model's own.
_SLOW_TAIL = 4.0
# A smaller first move the wrong way is no more than a dead time, and after a larger one little lasts.
_INVERSES, _INVERSE_LAGS = (0.1, 5.0), (1.0, LONGEST_DELAY / 3)
# Each kind of transient has this many filters: see `setpoint_filters`.
TRANSIENT_FILTERS = {"direct": slice(1, 3), "near": slice(3, 5), "slow": slice(5, 6)}


class Dynamics(NamedTuple):
    """All in readings. The setpoints and the conditions each pass a dead time and a lag, then the curve, then a lag.

    A lag before the curve is a heater's, whose error is squared once it has lagged. One after it is an analyser's.
    With an inverse response the setpoints also pass (1 - b T s) / (1 + T s), where b is `inverse` and T `inverse_lag`.
    A step then first shows as -b times itself.
    """

    dead_time: int = 0
    input_lag: float = 0.0
    output_lag: float = 0.0
    context_dead_time: int = 0
    context_lag: float = 0.0
    inverse: float = 0.0
    inverse_lag: float = 0.0

    @property
    def first_order_lag(self) -> float:
        return self.input_lag + self.output_lag

    @property
    def lag(self) -> float:
        """The mean delay after the dead time."""
        return self.first_order_lag + (1 + self.inverse) * self.inverse_lag

    def without_inverse(self) -> "Dynamics":
        return self._replace(inverse=0.0, inverse_lag=0.0)

    @property
    def delay(self) -> float:
        """The readings until most of a move has shown."""
        return self.dead_time + self.lag

    def setpoint_filters(self) -> Vector:
        return _filters(self.dead_time, self.input_lag, self.output_lag, self.inverse, self.inverse_lag)

    def context_filters(self) -> Vector:
        return _filters(self.context_dead_time, self.context_lag, self.output_lag)

    def impulse_response(self, length: int) -> Vector:
        """How a move of one reading shows in the next `length`, if the curve is straight."""
        response: Vector = (np.arange(length) == self.dead_time).astype(float)
        for lag in (self.input_lag, self.output_lag):
            response = np.convolve(response, retention(lag) ** np.arange(length) / (1 + lag))[:length]
        return _inverted(response, self.inverse, self.inverse_lag)

    def resembles(self, other: "Dynamics") -> bool:
        """Whether a step's response under one is never more than a third of the step from that under the other."""
        return bool(
            np.abs(np.cumsum(self.impulse_response(LONGEST_DELAY) - other.impulse_response(LONGEST_DELAY))).max()
            < 1 / 3
        )

    def delayed(self, readings: int) -> "Dynamics":
        """The same, with both dead times longer by `readings`."""
        return self._replace(
            dead_time=_dead(self.dead_time + readings), context_dead_time=_dead(self.context_dead_time + readings)
        )

    def with_delay(self, other: "Dynamics", longest_output_lag: float, rng: np.random.Generator) -> "Dynamics":
        """With the dead time and the lag of `other`. Tosses cannot tell on which side of the curve that lag is."""
        lag = other.first_order_lag
        before = max(lag * int(rng.integers(2)), lag - longest_output_lag)
        return other._replace(
            input_lag=before,
            output_lag=lag - before,
            context_dead_time=self.context_dead_time,
            context_lag=self.context_lag,
        )

    def reversals(self, rng: np.random.Generator) -> list["Dynamics"]:
        """Rivals under which the same first answer ends with the opposite sign."""
        if self.inverse:
            return [self.without_inverse()]
        return [
            self._replace(inverse=math.exp(rng.normal(0, 0.4)), inverse_lag=lag * math.exp(rng.normal(0, 0.3)))
            for lag in (3.0, 7.0)
        ]

    def varied(self, rng: np.random.Generator, has_context: bool, longest: int) -> "Dynamics":
        """A rival to try against this one: mostly a near one, and now and then any with a dead time up to `longest`."""
        longest = min(longest, LONGEST_DELAY // 2)
        stretch = math.exp(rng.normal(0, rng.choice([0.15, 0.6])))
        step = int(rng.choice([-1, 1]))
        if self.inverse and rng.random() < 1 / 2:
            # Its size, its lag or both.
            by_size, by_lag = stretch ** rng.permutation(np.array([step, rng.integers(2)]))
            inverse = float(np.clip(self.inverse * by_size, *_INVERSES))
            return self._replace(inverse=inverse, inverse_lag=float(np.clip(self.inverse_lag * by_lag, *_INVERSE_LAGS)))
        match int(rng.integers(9 if has_context else 5)):
            case 0 | 1:
                return self._replace(input_lag=_lag((self.input_lag + 0.5) * stretch - 0.5))
            case 2:
                lag = self.first_order_lag
                before = lag * float(rng.choice([0.0, 1.0, rng.random()]))
                return self._replace(input_lag=_lag(before), output_lag=_lag(lag - before), context_lag=before)
            case 3:
                if self.input_lag > self.output_lag:
                    return self.delayed(step)._replace(input_lag=_lag(self.input_lag - step))
                return self.delayed(step)._replace(output_lag=_lag(self.output_lag - step))
            case 4:
                lag = _lag(math.exp(rng.uniform(0, math.log(1 + longest))) - 1)
                dead_time = self.dead_time if rng.random() < 0.5 else int(rng.integers(longest + 1) * rng.random())
                return self._replace(dead_time=dead_time, input_lag=lag)
            case 5:
                return self._replace(context_lag=_lag((self.context_lag + 0.5) * stretch - 0.5))
            case 6:
                return self._replace(dead_time=_dead(self.dead_time + step))
            case 7:
                return self._replace(
                    dead_time=int(rng.choice([self.context_dead_time, int(rng.integers(longest + 1))]))
                )
            case _:
                rivals = [0, self.dead_time, _dead(self.context_dead_time + step)]
                return self._replace(context_dead_time=int(rng.choice(rivals)))


def retention(lag: float) -> float:
    """The share of its last output that a first-order lag keeps. `lag` is its mean delay."""
    return lag / (1 + lag)


def _dead(readings: int) -> int:
    return min(max(readings, 0), LONGEST_DELAY)


def _lag(readings: float) -> float:
    return float(min(max(readings, 0.0), LONGEST_DELAY))


def _inverted(response: Vector, inverse: float, lag: float) -> Vector:
    if not inverse:
        return response
    lagged = np.convolve(response, retention(lag) ** np.arange(len(response)) / (1 + lag))[: len(response)]
    return (1 + inverse) * lagged - inverse * response


@lru_cache(maxsize=64)
def _filters(dead_time: int, lag: float, output_lag: float, inverse: float = 0.0, inverse_lag: float = 0.0) -> Vector:
    """Weights on past inputs, newest first. The first row gives the input that the curve sees.

    The others are differences from it that vanish at rest, so that a regression on them takes up what the model
    misses, such as a first move the wrong way, and leaves the steady curve alone.
    """
    slow = min(_SLOW_TAIL * (lag + output_lag + 1), LONGEST_DELAY)
    ages = np.arange(dead_time + 2 + math.ceil(max(_TIME_CONSTANTS * lag, 2 * slow) + _TIME_CONSTANTS * inverse_lag))

    def response(dead_time: int, lag: float) -> Vector:
        weights = np.where(ages >= dead_time, retention(lag) ** np.maximum(ages - dead_time, 0), 0.0)
        weights[-1] *= 1 + lag
        shares = _inverted(weights / weights.sum(), inverse, inverse_lag)
        shares[-1] += bool(inverse) * (1 - shares.sum())
        return shares

    main = response(dead_time, lag)
    others = [(0, 0.0), (1, 0.0), (max(dead_time - 1, 0), lag / 2), (dead_time + 1, lag), (dead_time, slow)]
    return np.array([main, *(response(*other) - main for other in others)])
