"""The Williams-Otto reactor: a stirred tank in which A + B -> C, B + C -> P + E and C + P -> G.

Parameters: one feed, temperature. Measured: the other feed. Not measured: a catalyst that decays and is replaced.
Limits: waste.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from peaktrack_service.lab.problems.base import Point, Preset
from peaktrack_service.lab.problems.process import Number, Process, ProcessSettings
from peaktrack_service.lab.problems.signals import Delay, stepping, wandering, wearing
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.options import option
from peaktrack_service.sessions.spec import Constraint

_HOLDUP_KG = 2105.0
# Each reaction's rate constant in 1/s, and its activation temperature in K.
_ARRHENIUS = ((1.6599e6, 6666.7), (7.2117e8, 8333.3), (2.6745e12, 11111.0))
_PRICE_P, _PRICE_E, _PRICE_A, _PRICE_B = 1143.38, 25.92, 76.23, 114.34
_SECONDS_A_READING = 120
# Euler steps of 5 s are stable at the highest temperature.
_EULER_STEPS = 24
_JACKET_LAG = 1.5
_NEWTON_STEPS = 5
_NUDGE = 1e-7


class Fractions(NamedTuple):
    """The mass fraction of each species in the tank."""

    a: Number
    b: Number
    c: Number
    e: Number
    g: Number
    p: Number


def _rate_factors(celsius: Number, catalyst: Number) -> list[Number]:
    """In kg/s. The catalyst serves the two wanted reactions only."""
    first, second, third = (_HOLDUP_KG * rate * math.e ** (-heat / (celsius + 273.15)) for rate, heat in _ARRHENIUS)
    return [catalyst * first, catalyst * second, third]


def settled_fractions(feed_a: Number, feed_b: Number, celsius: Number, catalyst: Number) -> Fractions:
    k1, k2, k3 = _rate_factors(celsius, catalyst)
    flow = feed_a + feed_b

    def given(b: Number) -> tuple[Number, Number, Number]:
        """A and C from their balances, of which C's is a quadratic once P is put in, and what is left of B's."""
        a = feed_a / (flow + k1 * b)
        made, drain = 2 * k1 * a * b, 2 * k2 * b + flow
        square, linear = k3 * (drain / 2 + k2 * b), drain * flow - made * k3 / 2
        c = ((linear * linear + 4 * square * made * flow) ** 0.5 - linear) / (2 * square)
        return a, c, feed_b - b * (flow + k1 * a + k2 * c)

    b = 0.6 * feed_b / flow
    for _ in range(_NEWTON_STEPS):
        excess = given(b)[2]
        b = b - excess * _NUDGE / (given(b + _NUDGE)[2] - excess)
    a, c, _ = given(b)
    p = k2 * b * c / (flow + k3 * c / 2)
    return Fractions(a, b, c, 2 * k2 * b * c / flow, 1.5 * k3 * c * p / flow, p)


def _sales(tank: Fractions, flow: Number) -> Number:
    return flow * (_PRICE_P * tank.p + _PRICE_E * tank.e)


def _purchases(feed_a: Number, feed_b: Number) -> Number:
    return _PRICE_A * feed_a + _PRICE_B * feed_b


@dataclass(frozen=True)
class ReactorSettings(ProcessSettings):
    separation_lag: float = option(1.5, "Lag from the tank to the sale of its product, in readings", low=0)


class Reactor(Process):
    """Feed is paid for at once and its product is sold later, so the profit first moves the wrong way."""

    settings_model = ReactorSettings
    setpoints: ClassVar = {"feed_b": (3.0, 7.0, 5.0), "celsius": (70.0, 100.0, 79.0)}
    spreads: ClassVar = {"feed_a": 0.25}
    constraints = (Constraint("waste", high=9.0),)
    unit = "$ a second"
    value_noise = 1.0
    constraint_noise = 0.01

    def __init__(self, settings: ReactorSettings, seed: int) -> None:
        super().__init__(settings, seed)
        feed_a, (feed_b, celsius) = self.conditions["feed_a"], self.start
        self._tank = settled_fractions(feed_a, feed_b, celsius, self.conditions["catalyst"])
        self._jacket = Delay(celsius, lag=_JACKET_LAG)
        self._separation = Delay(_sales(self._tank, feed_a + feed_b), lag=settings.separation_lag)

    def disturbances(self, length: int) -> dict[str, Vector]:
        ripple = np.tanh(wandering(self.rng, length, 30))
        return {
            "feed_a": 1.4 + 0.8 * stepping(self.rng, length, 150) + 0.05 * ripple,
            "catalyst": 1.1 - 0.3 * wearing(self.rng, length, 3000),
        }

    @staticmethod
    def steady(point: Sequence[Number], now: Mapping[str, Number]) -> tuple[Number, dict[str, Number]]:
        feed_a, (feed_b, celsius) = now["feed_a"], point
        tank = settled_fractions(feed_a, feed_b, celsius, now["catalyst"])
        return _sales(tank, feed_a + feed_b) - _purchases(feed_a, feed_b), {"waste": 100 * tank.g}

    def transient(self, position: Point) -> tuple[float, dict[str, float]]:
        feed_a, (feed_b, celsius) = self.conditions["feed_a"], position
        k1, k2, k3 = _rate_factors(self._jacket.step(celsius), self.conditions["catalyst"])
        flow, step = feed_a + feed_b, _SECONDS_A_READING / _EULER_STEPS / _HOLDUP_KG
        a, b, c, e, g, p = self._tank
        for _ in range(_EULER_STEPS):
            first, second, third = k1 * a * b, k2 * b * c, k3 * c * p
            a += step * (feed_a - flow * a - first)
            b += step * (feed_b - flow * b - first - second)
            c += step * (2 * first - 2 * second - third - flow * c)
            e += step * (2 * second - flow * e)
            g += step * (1.5 * third - flow * g)
            p += step * (second - third / 2 - flow * p)
        self._tank = Fractions(a, b, c, e, g, p)
        return self._separation.step(_sales(self._tank, flow)) - _purchases(feed_a, feed_b), {"waste": 100 * g}


PROBLEMS = {
    "reactor": Preset(
        Reactor,
        "Live: a stirred reactor whose profit first moves the wrong way, with a late analyser for its waste",
        {"constraint_dead_time": 4, "constraint_lag": 1},
    )
}
