"""The voltage at which to run a string of solar panels, while the sun varies and shadows come and go."""

import math
from dataclasses import dataclass

import numpy as np

from peaktrack_service.lab.problems.base import Point, Preset
from peaktrack_service.lab.problems.live import LiveProblem, LiveSettings
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.options import option
from peaktrack_service.sessions.spec import FloatParameter

# A panel of 60 silicon cells at 1,000 W/m² and 25 °C.
_SHORT_CIRCUIT_AMPS = 9.4
_OPEN_CIRCUIT_VOLTS = 39.0
_THERMAL_VOLTS = 60 * 0.0257
_SERIES_OHMS = 0.3
_VOLTS_PER_KELVIN = -0.13
_RATED_WATTS = 250.0
_BYPASS_VOLTS = -0.5
_HIGHEST_VOLTS = 38.0
_KELVIN = 298.15
_SUN_SPREAD = 0.1
_WARMING_IN_FULL_SUN = 25.0
# The curve is worked out at these shares of an unshaded panel's current, in order of rising voltage.
_CURRENT_SHARES = np.linspace(1, 0, 400)


@dataclass(frozen=True)
class SolarSettings(LiveSettings):
    panels: int = option(6, "Panels in the string", low=1, high=100)
    evaluations: int = option(6000, "Length of a run", low=1)
    noise: float = option(0.003, "Standard deviation of a reading, as a share of the rated power", low=0)
    dwell: int = option(550, "Mean evaluations for which a pattern of shadows stays", low=1)
    shaded: float = option(0.35, "Chance that a panel lies in shadow", low=0, high=1)


def string_volts(amps: Vector, suns: Vector, warming: float) -> Vector:
    """The voltage at each current, of panels in series that get `suns` times 1,000 W/m² each.

    A panel is a current source beside one diode, behind a resistance. Its bypass diode carries what it cannot.
    """
    thermal = _THERMAL_VOLTS * (1 + warming / _KELVIN)
    saturation = _SHORT_CIRCUIT_AMPS / math.expm1((_OPEN_CIRCUIT_VOLTS + _VOLTS_PER_KELVIN * warming) / thermal)
    diode_amps = np.maximum(_SHORT_CIRCUIT_AMPS * suns[:, None] - amps, 0.0)
    volts: Vector = np.maximum(thermal * np.log1p(diode_amps / saturation) - _SERIES_OHMS * amps, _BYPASS_VOLTS).sum(0)
    return volts


class Solar(LiveProblem):
    """Each depth of shadow adds a peak to the power curve."""

    settings_model = SolarSettings
    traced = "watts lost"

    def __init__(self, settings: SolarSettings, seed: int) -> None:
        highest = _HIGHEST_VOLTS * settings.panels
        super().__init__(
            [FloatParameter("volts", 10.0, highest)], settings.evaluations, seed, settings, {"sun": _SUN_SPREAD}
        )
        self.settings, self.start = settings, [0.75 * highest]
        self.noise = settings.noise * _RATED_WATTS * settings.panels
        self._cloud_periods, self._cloud_turns = self.rng.uniform(400, 4000, 3), self.rng.random(3)
        self._shadows_move_at, self._available = 0, 0.0
        self.change()

    def change(self) -> None:
        if self.count >= self._shadows_move_at:
            self._cast_shadows()
        sun = 0.75 + 0.08 * np.sin(math.tau * (self._cloud_turns + self.count / self._cloud_periods)).sum()
        self.conditions = {"sun": float(sun)}
        self._amps = _SHORT_CIRCUIT_AMPS * sun * _CURRENT_SHARES
        self._volts = string_volts(self._amps, sun * self._light, _WARMING_IN_FULL_SUN * sun)
        self.optimum = float((self._volts * self._amps).max())
        self._available += self.optimum

    def value(self, point: Point) -> float:
        return float(point[0] * np.interp(point[0], self._volts, self._amps))

    def measures(self) -> dict[str, float]:
        return {"energy_lost_percent": 100 * super().measures()["mean_loss"] * self.count / self._available}

    def _cast_shadows(self) -> None:
        panels, dwell = self.settings.panels, self.settings.dwell
        self._light = np.ones(panels)
        shaded = self.rng.random(panels) < self.settings.shaded
        self._light[shaded] = self.rng.uniform(0.15, 0.8, shaded.sum())
        # A tenth of the stay is certain, so that no shadow is only a flicker.
        self._shadows_move_at = self.count + round(dwell * (0.1 + 0.9 * self.rng.exponential()))


PROBLEMS = {
    "solar": Preset(
        Solar, "Live: the voltage of a partly shaded solar string, whose power has several peaks", {"context": False}
    )
}
