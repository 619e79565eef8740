"""A power plant's cooling-water pumps, under a recorded sea temperature. The plant's constants are only plausible.

The recording is from buoy B01 of NERACOOS on the Western Maine Shelf, as `bokeh_sampledata` ships it.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import ClassVar

import numpy as np

from peaktrack_service.lab.extras import require
from peaktrack_service.lab.problems.base import Preset
from peaktrack_service.lab.problems.process import Number, Process, ProcessSettings
from peaktrack_service.lab.problems.signals import wearing
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.spec import Constraint

_SECONDS_A_READING = 1800
# Multiples of the golden ratio spread any run of seeds evenly over the recording, where random draws would bunch.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# The tubes are cleaned once a month.
_READINGS_BETWEEN_CLEANINGS = 1440
_GROSS_MEGAWATTS = 500.0
_REJECTED_MEGAWATTS = 650.0
# Heat carried by one pump's water at full speed, and heat passed by clean tubes at that flow from both pumps, in MW/K.
_PUMP_CAPACITY = 42.0
_CONDUCTANCE = 100.0
_PUMP_MEGAWATTS = 3.0
# The second pump is worn: this is its share of the first one's flow, at the same speed and power.
_WORN_FLOW = 0.85
# The turbine loses this for each kPa of back pressure, but gains little below the pressure at which it chokes.
_MEGAWATTS_PER_KPA = 4.0
_CHOKING_KPA = 2.5


@cache
def sea_temperatures() -> Vector:
    """In °C, every half hour. The recording's few gaps are bridged by straight lines."""
    table = require("bokeh_sampledata.sea_surface_temperature", "problem 'condenser'").sea_surface_temperature
    seconds = (table.index - table.index[0]).total_seconds().to_numpy()
    celsius: Vector = np.interp(np.arange(0, seconds[-1] + 1, _SECONDS_A_READING), seconds, table["temperature"])
    return celsius


class Condenser(Process):
    """More water lowers the turbine's back pressure, and costs the cube of the pumps' speed. That pays in a warm sea.
    In a cold one the pumps should run as slowly as the permitted warming of the water allows.
    """

    setpoints: ClassVar = {"pump_a": (0.4, 1.0, 0.85), "pump_b": (0.4, 1.0, 0.85)}
    spreads: ClassVar = {"sea": 2.0}
    constraints = (Constraint("water_warming", high=13.0),)
    unit = "MW"
    value_noise = 0.05
    constraint_noise = 0.005

    def __init__(self, settings: ProcessSettings, seed: int) -> None:
        self._place = seed * Fraction(_GOLDEN_RATIO) % 1
        super().__init__(settings, seed)

    def disturbances(self, length: int) -> dict[str, Vector]:
        recording = sea_temperatures()
        spare = len(recording) - length
        first = round(self._place * max(spare, 0))
        # A run that outlasts the recording plays it back and forth, which makes no jump.
        sea = np.pad(recording, (0, max(-spare, 0)), "reflect")[first : first + length]
        return {"sea": sea, "cleanliness": 1 - 0.2 * wearing(self.rng, length, _READINGS_BETWEEN_CLEANINGS)}

    @staticmethod
    def steady(point: Sequence[Number], now: Mapping[str, Number]) -> tuple[Number, dict[str, Number]]:
        pump_a, pump_b = point
        capacity = _PUMP_CAPACITY * (pump_a + _WORN_FLOW * pump_b)
        conductance = _CONDUCTANCE * now["cleanliness"] * (capacity / (2 * _PUMP_CAPACITY)) ** 0.5
        warming = _REJECTED_MEGAWATTS / capacity
        steam_celsius = now["sea"] + warming / (1 - math.e ** (-conductance / capacity))
        # Tetens's formula for the pressure of saturated steam.
        kilopascals = 0.611 * math.e ** (17.27 * steam_celsius / (steam_celsius + 237.3))
        turbine_loss = _MEGAWATTS_PER_KPA * np.logaddexp(0, 2 * (kilopascals - _CHOKING_KPA)) / 2
        return _GROSS_MEGAWATTS - turbine_loss - _PUMP_MEGAWATTS * (pump_a**3 + pump_b**3), {"water_warming": warming}


PROBLEMS = {
    "condenser": Preset(
        Condenser, "Live: a power plant's cooling-water pumps, under a real recording of the sea's warmth", {"lag": 1}
    )
}
