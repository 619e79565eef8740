"""An aerated wastewater basin, read every five minutes. Its constants are plausible, and of no real works.

Parameters: air, recycle. Measured: inflow, temperature, tariff. Not measured: strength of the sewage, fouling.
Limits: ammonia.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from peaktrack_service.lab.problems.base import Point, Preset
from peaktrack_service.lab.problems.process import Number, Process, ProcessSettings
from peaktrack_service.lab.problems.signals import lag_share, stepping, wandering, wearing
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.spec import Constraint

_READINGS_A_DAY = 288
# Concentrations are in mg/l, and flows are shares of the mean inflow.
_SATURATED_OXYGEN = 9.0
_INFLUENT_AMMONIA = 30.0
_OXYGEN_TRANSFER, _OXYGEN_DEMAND, _NITRIFYING_CAPACITY = 0.3, 1.0, 75.0
_UPTAKE_HALF_OXYGEN, _NITRIFYING_HALF_OXYGEN, _NITRIFYING_HALF_AMMONIA = 0.3, 1.0, 1.0
_NITRIFYING_GROWTH_A_KELVIN = 1.04
# Oxygen that the recycle carries back halves denitrification at this flow times concentration.
_RETURNED_OXYGEN_HALVING = 15.0
_BLOWER_KW, _PUMP_KW, _NITRATE_FEE = 250.0, 1.5, 1.2
# The volumes of the mixed tank and of the channel to the outfall, in readings of the mean inflow.
_TANK_VOLUME, _CHANNEL_VOLUME = 4.0, 10.0


def _monod_balance(supply: Number, ceiling: Number, capacity: Number, half: float) -> Number:
    """The concentration x at which supply * (ceiling - x) equals capacity * x / (half + x)."""
    middle = (ceiling - half - capacity / supply) / 2
    return middle + (middle * middle + ceiling * half) ** 0.5


def _effluent(point: Sequence[Number], now: Mapping[str, Number]) -> tuple[Number, Number]:
    """The settled ammonia and nitrate."""
    (air, recycle), inflow = point, now["inflow"]
    transfer, demand = _OXYGEN_TRANSFER * now["diffusers"] * air, _OXYGEN_DEMAND * inflow * now["strength"]
    oxygen = _monod_balance(transfer, _SATURATED_OXYGEN, demand, _UPTAKE_HALF_OXYGEN)
    warmth = _NITRIFYING_GROWTH_A_KELVIN ** (now["celsius"] - 15)
    capacity = _NITRIFYING_CAPACITY * warmth * oxygen / (_NITRIFYING_HALF_OXYGEN + oxygen)
    entering = _INFLUENT_AMMONIA * now["strength"]
    ammonia = _monod_balance(inflow, entering, capacity, _NITRIFYING_HALF_AMMONIA)
    denitrified = recycle / (inflow + recycle) / (1 + recycle * oxygen / _RETURNED_OXYGEN_HALVING)
    return ammonia, (entering - ammonia) * (1 - denitrified)


def _cost(point: Sequence[Number], now: Mapping[str, Number], nitrate: Number) -> Number:
    air, recycle = point
    return now["tariff"] * (_BLOWER_KW * air**1.3 + _PUMP_KW * recycle**2.5) + _NITRATE_FEE * now["inflow"] * nitrate


class Basin(Process):
    """Less air is cheaper until ammonia rises like a wall. Power shows at once, and the effluent once it has flowed
    to the outfall, so its dead time changes with the inflow. The water cools all through the run.
    """

    goal = "minimize"
    setpoints: ClassVar = {"air": (0.1, 1.2, 0.9), "recycle": (0.5, 5.0, 3.0)}
    spreads: ClassVar = {"inflow": 0.25, "celsius": 1.5, "tariff": 0.04}
    constraints = (Constraint("ammonia", high=4.0),)
    unit = "$ an hour"
    value_noise = 0.3
    constraint_noise = 0.04

    def __init__(self, settings: ProcessSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._tank = _effluent(self.start, self.conditions)
        # Each parcel in the channel, with the total inflow at which it will have passed the outfall.
        self._channel = deque([(_CHANNEL_VOLUME, self._tank)])
        self._total_inflow = 0.0

    def disturbances(self, length: int) -> dict[str, Vector]:
        rng = self.rng
        days = rng.random() + np.arange(length) / _READINGS_A_DAY
        daily = 0.25 * np.sin(math.tau * (days - 0.35)) + 0.1 * np.sin(2 * math.tau * (days - 0.25))
        rain = 0.3 * (stepping(rng, length, 100) > 0.9)
        return {
            "inflow": 1 + daily + rain + 0.05 * np.tanh(wandering(rng, length, 20)),
            "celsius": 18 - 5 * np.arange(length) / length + 0.3 * np.sin(math.tau * days),
            "tariff": np.where(np.abs(days % 1 - 0.6) < 0.3, 0.18, 0.1),
            "strength": (1 + 0.1 * np.tanh(wandering(rng, length, 600))) / (1 + rain / 2),
            "diffusers": 1 - 0.15 * wearing(rng, length, 3500),
        }

    @staticmethod
    def steady(point: Sequence[Number], now: Mapping[str, Number]) -> tuple[Number, dict[str, Number]]:
        ammonia, nitrate = _effluent(point, now)
        return _cost(point, now, nitrate), {"ammonia": ammonia}

    def transient(self, position: Point) -> tuple[float, dict[str, float]]:
        inflow = self.conditions["inflow"]
        share = lag_share(_TANK_VOLUME / inflow)
        settled = _effluent(position, self.conditions)
        ammonia, nitrate = (was + share * (to - was) for was, to in zip(self._tank, settled, strict=True))
        self._tank = (ammonia, nitrate)
        self._total_inflow += inflow
        self._channel.append((self._total_inflow + _CHANNEL_VOLUME, self._tank))
        while self._channel[0][0] < self._total_inflow:
            self._channel.popleft()
        ammonia, nitrate = self._channel[0][1]
        return _cost(position, self.conditions, nitrate), {"ammonia": ammonia}


PROBLEMS = {
    "basin": Preset(
        Basin, "Live: a wastewater basin with a daily load, a wall of ammonia and a long, varying dead time"
    )
}
