"""The press and dryers of a paper machine. Its constants are plausible, and of no real mill.

Parameters: speed, nip load, steam, hood air, refining. Measured: grade, humidity, price of steam. Not measured: felt
wear, pulp. Limits: moisture, strength.
"""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from peaktrack_service.lab.problems.base import Point, Preset
from peaktrack_service.lab.problems.process import Number, Process, ProcessSettings
from peaktrack_service.lab.problems.signals import Delay, stepping, wandering, wearing
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.spec import Constraint

_GRAMMAGES = np.array([70.0, 80.0, 90.0])
# The lag of each parameter, in readings. Drives are quick, and cast-iron cylinders and the stock chest are slow.
_ACTUATOR_LAGS = (0.5, 0.0, 6.0, 2.0, 10.0)
# Tonnes an hour at 1,000 m/min and 80 g/m².
_NOMINAL_TONNES = 30.0
_MARGIN_A_TONNE, _PRICE_A_MWH = 130.0, 90.0


class PaperMachine(Process):
    """Each parameter has a lag of its own, and the best setting is in the corner between two limits.

    Speed makes paper but leaves it wet. Refining makes it strong but slow to drain, and pressing dries it until it is
    crushed.
    """

    setpoints: ClassVar = {
        "speed": (600.0, 1500.0, 850.0),
        "nip": (40.0, 130.0, 85.0),
        "steam": (1.0, 6.0, 4.5),
        "hood_air": (0.3, 1.0, 0.75),
        "refining": (40.0, 160.0, 100.0),
    }
    spreads: ClassVar = {"grammage": 8.0, "humidity": 0.15, "steam_price": 4.0}
    constraints = (Constraint("moisture", high=8.0), Constraint("strength", low=40.0))
    unit = "$ an hour"
    value_noise = 10.0
    constraint_noise = 0.01

    def __init__(self, settings: ProcessSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._lags = [Delay(level, lag=lag) for level, lag in zip(self.start, _ACTUATOR_LAGS, strict=True)]

    def disturbances(self, length: int) -> dict[str, Vector]:
        rng = self.rng
        return {
            "grammage": _GRAMMAGES[(len(_GRAMMAGES) * stepping(rng, length, 200)).astype(int)],
            "humidity": 0.55 + 0.25 * np.tanh(wandering(rng, length, 300)),
            "steam_price": 25 + 7 * np.tanh(wandering(rng, length, 500)),
            "felt": 1 - 0.2 * wearing(rng, length, 2500),
            "pulp": 0.95 + 0.1 * stepping(rng, length, 900),
        }

    @staticmethod
    def steady(point: Sequence[Number], now: Mapping[str, Number]) -> tuple[Number, dict[str, Number]]:
        speed, nip, steam, hood_air, refining = point
        tonnes = _NOMINAL_TONNES * speed / 1000 * now["grammage"] / 80
        # Water is in tonnes to a tonne of fibre.
        press_impulse = now["felt"] * nip / speed * 1000 / (40 + 0.4 * refining)
        pressed_water = 0.8 + 1.2 / (1 + 1.5 * press_impulse)
        cylinder_celsius = 100 * (1 + steam) ** 0.25
        sheet_celsius = 60 + 20 * now["humidity"] / (0.2 + hood_air)
        # The last water is the hardest to drive out, so what is left falls exponentially.
        water = 0.03 + pressed_water * math.e ** (-1.35 * (cylinder_celsius - sheet_celsius) / tonnes)
        moisture = 100 * water / (1 + water)
        bonding = refining / (refining + 50) * (1 + nip / 200 - (nip / 170) ** 3)
        strength = 56 * now["pulp"] * bonding * (now["grammage"] / 80) ** 0.3 * (1 - 0.012 * steam)
        steam_tonnes = 1.1 * tonnes * (pressed_water - water) + 0.5 * steam**2 + 6 * hood_air
        megawatts = tonnes * refining / 1000 + 2 * (speed / 1000) ** 3 + 1.5 * hood_air**3 + nip * speed / 1e5
        sales = _MARGIN_A_TONNE * tonnes * (1 + water)
        profit = sales - now["steam_price"] * steam_tonnes - _PRICE_A_MWH * megawatts
        return profit, {"moisture": moisture, "strength": strength}

    def transient(self, position: Point) -> tuple[float, dict[str, float]]:
        return self.steady([lag.step(to) for lag, to in zip(self._lags, position, strict=True)], self.conditions)


PROBLEMS = {
    "paper-machine": Preset(
        PaperMachine,
        "Live: five parameters with unlike lags, changes of grade, and two limits that are sampled now and then",
        {"dead_time": 1, "constraint_dead_time": 2, "constraint_every": 5},
    )
}
