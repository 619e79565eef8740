"""A water electrolyser that buys its power on the spot market. Its constants are plausible, and of no real stack.

Parameters: current, temperature. Measured: price of power. Not measured: the membrane's state. Limits: hydrogen in
the oxygen.
"""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from peaktrack_service.lab.problems.base import Preset
from peaktrack_service.lab.problems.process import Number, Process
from peaktrack_service.lab.problems.signals import wandering
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.spec import Constraint

_READINGS_A_DAY = 288
# Currents are in A/cm². With this much membrane, 1 A/cm² at 1 V is 5 MW.
_MEGAWATTS = 5.0
# What the hydrogen sells for, in $ for each MWh that a cell would use at 1 V.
_HYDROGEN_PRICE = 150.0


class Electrolyser(Process):
    """Cheap power calls for more current. Heat lowers the voltage, but wears the stack and lets hydrogen cross into
    the oxygen, which matters most at a low current. It has no dynamics but its instruments'.
    """

    setpoints: ClassVar = {"current": (0.4, 3.5, 1.6), "celsius": (45.0, 95.0, 65.0)}
    spreads: ClassVar = {"price": 10.0}
    constraints = (Constraint("hydrogen_in_oxygen", high=2.0),)
    unit = "$ an hour"
    value_noise = 2.0
    constraint_noise = 0.015

    def disturbances(self, length: int) -> dict[str, Vector]:
        days = self.rng.random() + np.arange(length) / _READINGS_A_DAY
        return {
            "price": 66 + 11 * np.sin(math.tau * days) + 6 * np.tanh(wandering(self.rng, length, 80)),
            "membrane": 1 + 0.12 * np.tanh(wandering(self.rng, length, 2000)),
        }

    @staticmethod
    def steady(point: Sequence[Number], now: Mapping[str, Number]) -> tuple[Number, dict[str, Number]]:
        current, celsius = point
        warmer = celsius - 60
        resistance = 0.26 * now["membrane"] * math.e ** (-warmer / 70)
        volts = 1.55 - 0.002 * warmer + 0.04 * np.log(current) + resistance * current
        crossing = 0.009 / now["membrane"] * math.e ** (warmer / 35)
        wear = 14 * math.e ** (warmer / 14)
        profit = _MEGAWATTS * (_HYDROGEN_PRICE * (current - crossing) - now["price"] * volts * current) - wear
        # A current makes half as much oxygen as hydrogen.
        return profit, {"hydrogen_in_oxygen": 100 * crossing / (crossing + current / 2)}


PROBLEMS = {
    "electrolyser": Preset(
        Electrolyser,
        "Live: an electrolyser under a measured price, read late, with a later analyser for its safety limit",
        {"dead_time": 1, "lag": 2, "constraint_dead_time": 3, "constraint_lag": 3},
    )
}
