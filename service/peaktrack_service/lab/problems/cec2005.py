"""The 25 functions of the CEC 2005 session on real-parameter optimization, with opfunu's data.

The data are opfunu's, and so are F1, F3, F5 to F10, F13 and F14. We compute the rest, which is some twenty times as
fast for F15 to F25, and corrects three slips: its F2 and F4 ignore the last parameter, it rounds negative numbers
towards zero, and its F24 and F25 lack their noise. Its ranges for F7 and F25 leave out the optimum, so we widen them
to ±600 and ±10: the competition gives them no bounds, and its ranges only say where to start. The experiment
`dms-pso` starts the swarms there, which is what sets F25 apart from F24. opfunu draws half of F8's optimum at random,
which we tie to the seed.
"""

import threading
import warnings
from dataclasses import dataclass

import numpy as np

from peaktrack_service.lab.extras import require
from peaktrack_service.lab.problems.base import Point, Preset
from peaktrack_service.lab.problems.composition import PARTS, Composition, in_halves, weierstrass
from peaktrack_service.lab.problems.functions import Static, StaticSettings
from peaktrack_service.optimizers.options import OptionError, option
from peaktrack_service.sessions.spec import Value
from peaktrack_service.testing.driver import box

# These two have no bounds, only a range to start from that leaves out the optimum. A session needs bounds, so theirs
# are the usual ones of Griewank's function, and twice those of F24, which F25 otherwise equals.
_WIDENED = {7: (-600.0, 600.0), 25: (-10.0, 10.0)}
_START_RANGES = {7: (0.0, 600.0), 25: (2.0, 5.0)}
# The weight of the noise that multiplies the value, or in F24 and F25 that of their last part.
_NOISE = {4: 0.4, 17: 0.2, 24: 0.1, 25: 0.1}
# The competition asks for the error after so many evaluations.
MILESTONES = {1000: "error_at_1e3", 10_000: "error_at_1e4", 100_000: "error_at_1e5"}
# opfunu draws from NumPy's global generator, which the threads of a Dask worker share.
_GLOBAL_GENERATOR = threading.Lock()


@dataclass(frozen=True)
class CECSettings(StaticSettings):
    function: int = option(1, "Which function", low=1, high=25)
    dims: int = option(10, "Number of parameters: 10, 30 or 50")

    def __post_init__(self) -> None:
        if self.dims not in (10, 30, 50):
            raise OptionError(f"dims is {self.dims}: give 10, 30 or 50")


class CEC2005(Static):
    """The noise of a noisy function is part of its value and so of the error, as in the competition."""

    settings_model = CECSettings
    progress = (*Static.progress, "_milestones")

    def __init__(self, settings: CECSettings, seed: int) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "pkg_resources is deprecated")
            library = require("opfunu.cec_based.cec2005", "the problem cec2005")
        self._number = settings.function
        with _GLOBAL_GENERATOR:
            np.random.seed(seed % 2**32)
            self.function = getattr(library, f"F{self._number}2005")(settings.dims)
        bounds = _WIDENED.get(self._number) or self.function.bounds[0]
        super().__init__(box(settings.dims, *bounds), settings, seed)
        self.optimum = float(self.function.f_global)
        self._milestones: dict[str, float] = {}
        if self._number in PARTS:
            self._composition = Composition(PARTS[self._number], self.function)

    def value(self, point: Point) -> float:
        x, number, function = np.array(point), self._number, self.function
        gain = 1 + _NOISE[number] * abs(self.noise_rng.standard_normal()) if number in _NOISE else 1.0
        if number in (2, 4):
            # opfunu's sums stop one short, so its last axis has no effect.
            error = gain * np.square(np.cumsum(x - function.x_global)).sum()
        elif number == 11:
            error = weierstrass(((x - function.x_global) @ function.f_matrix)[None])[0]
        elif number == 12:
            sines, cosines = (wave(function.x_global) - wave(x) for wave in (np.sin, np.cos))
            error = np.square(function.f_matrix_a @ sines + function.f_matrix_b @ cosines).sum()
        elif number in (24, 25):
            error = self._composition(x, gain)
        elif number in PARTS:
            error = gain * self._composition(in_halves(x, function.x_global) if number == 23 else x)
        else:
            return float(function.evaluate(x))
        return float(error + self.optimum)

    def measure(self, point: Point) -> float | None:
        reading = super().measure(point)
        if self.count in MILESTONES:
            self._milestones[MILESTONES[self.count]] = self.error
        return reading

    def measures(self) -> dict[str, float]:
        return super().measures() | self._milestones


def start_options(function: int) -> dict[str, Value]:
    """The options that make `pso` and `dms-pso` begin where the competition has them begin."""
    if function not in _START_RANGES:
        return {}
    (first, last), (low, high) = _START_RANGES[function], _WIDENED[function]
    return {"start_centre": ((first + last) / 2 - low) / (high - low), "start_width": (last - first) / (high - low)}


PROBLEMS = {"cec2005": Preset(CEC2005, "One of the 25 functions of CEC 2005, which stand still")}
