"""A running plant whose best setting never stands still."""

import math
from dataclasses import dataclass

import numpy as np

from peaktrack_service.lab.problems.base import Point, Preset
from peaktrack_service.lab.problems.live import LiveProblem, LiveSettings
from peaktrack_service.lab.problems.signals import wandering
from peaktrack_service.optimizers.options import option
from peaktrack_service.testing.driver import box

_SWING = 0.5
_SWING_PERIODS = (3000, 8000)
# A condition wanders too fast for probing to follow. Together they move each axis by about a tenth of its range.
_CONDITION_MEMORY = 100
_CONDITION_SHIFT = 0.2


@dataclass(frozen=True)
class DriftSettings(LiveSettings):
    dims: int = option(4, "Number of parameters", low=1, high=1000)
    evaluations: int = option(4000, "Length of a run", low=1)
    noise: float = option(0.02, "Standard deviation of a reading", low=0)
    pace: float = option(1.0, "Speed of the drift. At 1 an axis swings once in 3,000 to 8,000 evaluations", low=0)
    conditioning: float = option(10.0, "Steepest curvature of the bowl over its flattest", low=1)
    load: float = option(0.5, "Amplitude of the load, which moves every reading alike", low=0)
    load_period: float = option(940.0, "Evaluations in one cycle of the load", low=1)
    conditions: int = option(0, "Measured conditions, which move the best setting and the value", low=0, high=100)


class Drift(LiveProblem):
    """A tilted bowl whose centre swings along each axis at a rate of its own. The load is no fault of the setting."""

    settings_model = DriftSettings

    def __init__(self, settings: DriftSettings, seed: int) -> None:
        dims = settings.dims
        spreads = {f"c{index}": 1.0 for index in range(settings.conditions)}
        super().__init__(box(dims, -1, 1), settings.evaluations, seed, settings, spreads)
        self.settings, self.noise, self.start = settings, settings.noise, [0.0] * dims
        axes = np.linalg.qr(self.rng.normal(size=(dims, dims)))[0]
        # Maps an offset from the centre to a vector whose squared length is the loss.
        self._stretch = np.sqrt(np.geomspace(1, settings.conditioning, dims))[:, None] * axes
        self._turns_per_reading = settings.pace / self.rng.uniform(*_SWING_PERIODS, dims)
        self._first_turns = self.rng.random(dims)
        self._paths = {name: wandering(self.rng, settings.evaluations, _CONDITION_MEMORY) for name in spreads}
        self._shifts = self.rng.normal(size=(dims, len(spreads))) * _CONDITION_SHIFT / math.sqrt(len(spreads) or 1)
        self.change()

    def change(self) -> None:
        self.centre = _SWING * np.sin(math.tau * (self._first_turns + self.count * self._turns_per_reading))
        self.optimum = self.settings.load * math.sin(math.tau * self.count / self.settings.load_period)
        if self._paths:
            self.conditions = {name: path[self.count % self.evaluations] for name, path in self._paths.items()}
            self.centre += self._shifts @ list(self.conditions.values())
            # The best setting stays inside the range, so that the optimum can be reached.
            self.centre = np.clip(self.centre, -1, 1)
            self.optimum += sum(self.conditions.values())

    def value(self, point: Point) -> float:
        stretched = self._stretch @ np.subtract(point, self.centre)
        return self.optimum - float(stretched @ stretched)


PROBLEMS = {
    "drift": Preset(Drift, "Live: a tilted bowl that drifts, read with noise under a wandering load"),
    "drift-lagged": Preset(
        Drift, "Live: drift, read one reading late through a lag of two", {"dead_time": 1, "lag": 2}
    ),
}
