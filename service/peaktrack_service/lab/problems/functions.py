"""Functions that stand still, from Hendtlass's "The Particle Swarm Algorithm", and Himmelblau's.

- `origin`: Hendtlass gives no range. Ours is -100 to 100.
- `rastrigin`: the standard form, whose minimum is 0. The chapter's formula is garbled.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from peaktrack_service.lab.problems.base import Goal, Landscape, Point, Preset, View
from peaktrack_service.optimizers.options import Options, option
from peaktrack_service.sessions.spec import Parameter
from peaktrack_service.testing.driver import box


@dataclass(frozen=True)
class StaticSettings(Options):
    evaluations: int = option(100_000, "Length of a run", low=1)
    tolerance: float | None = option(None, "A run ends, and counts as solved, once its error is this or less", low=0)


@dataclass(frozen=True)
class FunctionSettings(StaticSettings):
    dims: int = option(100, "Number of parameters", low=1, high=1000)


class Static(Landscape):
    """Scored by the error of the best point read by the end. The mean of `solved` is the share of runs solved."""

    settings_model: ClassVar[type[Options]] = StaticSettings
    goal: Goal = "minimize"
    reported = ("final_error",)
    progress: tuple[str, ...] = ("count", "error", "trace", "noise_rng", "_begun", "_offline", "_losses")

    def __init__(self, parameters: list[Parameter], settings: StaticSettings, seed: int) -> None:
        super().__init__(parameters, settings.evaluations, seed)
        self._tolerance = settings.tolerance

    def measure(self, point: Point) -> float | None:
        reading = super().measure(point)
        self.end_if_solved()
        return reading

    def end_if_solved(self) -> None:
        self.finished = self._tolerance is not None and self.error <= self._tolerance

    def measures(self) -> dict[str, float]:
        if self._tolerance is None:
            return super().measures()
        return super().measures() | {"solved": float(self.finished), "evaluations": self.count}


class Function(Static):
    settings_model = FunctionSettings
    bounds: tuple[float, float]

    def __init__(self, settings: FunctionSettings, seed: int) -> None:
        super().__init__(box(settings.dims, *self.bounds), settings, seed)


class Origin(Function):
    # The chapter gives no range.
    bounds = (-100.0, 100.0)

    def value(self, point: Point) -> float:
        return math.fsum(map(abs, point))


class Rastrigin(Function):
    bounds = (-5.12, 5.12)

    def value(self, point: Point) -> float:
        x = np.array(point)
        return float(x.dot(x) + 10 * (1 - np.cos(math.tau * x)).sum())


class Schwefel(Function):
    bounds = (-512.03, 511.97)
    goal = "maximize"

    def __init__(self, settings: FunctionSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self.optimum = self.value([420.968746359982] * settings.dims)

    def value(self, point: Point) -> float:
        return math.fsum([x * math.sin(math.sqrt(abs(x))) for x in point])


class Himmelblau(Static):
    """Four equal minima. One is found if, at the end, one of the contender's peaks lies within 0.05 of it."""

    MINIMA = ((3.0, 2.0), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127))

    def __init__(self, settings: StaticSettings, seed: int) -> None:
        super().__init__(box(2, -6, 6), settings, seed)
        self.watch_every = self.evaluations
        self._found = 0

    def value(self, point: Point) -> float:
        x, y = point
        return float((x * x + y - 11) ** 2 + (x + y * y - 7) ** 2)

    def watch(self, view: View) -> None:
        peaks = view.peaks()
        self._found = sum(any(math.dist(peak, minimum) <= 0.05 for peak in peaks) for minimum in self.MINIMA)

    def measures(self) -> dict[str, float]:
        return {"minima_found": self._found} | super().measures()


PROBLEMS = {
    "origin": Preset(Origin, "The city-block distance to the origin in 100 dimensions"),
    "rastrigin": Preset(Rastrigin, "Rastrigin's function in 100 dimensions"),
    "schwefel": Preset(Schwefel, "Schwefel's function in 30 dimensions", {"dims": 30}),
    "himmelblau": Preset(Himmelblau, "Himmelblau's function: how many of its four minima", {"evaluations": 10_000}),
}
