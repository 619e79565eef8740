"""The sphere of Blackwell's study of swarm diversity, with the measures that he takes of a swarm on it.

Blackwell's centre moves on without bound. Ours turns back at the walls.
"""

import math
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from peaktrack_service.lab.problems.base import Landscape, Point, Preset, View
from peaktrack_service.optimizers.options import Options, option
from peaktrack_service.testing.driver import box

RANGE = 10.0
_SETTLING_ITERATIONS = 100
# Below this an extent is mostly rounding error.
_SMALLEST_EXTENT = 1e-12 * RANGE


@dataclass(frozen=True)
class SphereSettings(Options):
    dims: int = option(3, "Number of parameters", low=1, high=1000)
    evaluations: int = option(40_000, "Length of a run", low=1)


@dataclass(frozen=True)
class JumpingSettings(SphereSettings):
    jump: float = option(5.0, "Move of the centre along every axis at a change", low=0, high=RANGE)
    period: int = option(4000, "Evaluations between changes", low=1)


class Bowl(Landscape):
    goal = "minimize"

    def __init__(self, settings: SphereSettings, seed: int) -> None:
        super().__init__(box(settings.dims, -RANGE / 2, RANGE / 2), settings.evaluations, seed)
        self.centre = 0.0

    def value(self, point: Point) -> float:
        return math.fsum([(x - self.centre) ** 2 for x in point])


class Sphere(Bowl):
    """Stands still. A swarm's extent is its largest spread along any axis; an iteration moves each particle once.

    `shrink_factor` is fitted to the extent of all particles. `charged_extent` is the mean extent of the swarm
    labelled "charged", once it has settled. Each is left out for a contender that has no such particles.
    """

    settings_model = SphereSettings
    reported = ("final_error",)
    watch_every = 20

    def __init__(self, settings: SphereSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self._log_extents: dict[float, float] = {}
        self._charged_extents: list[float] = []

    def watch(self, view: View) -> None:
        swarms = [swarm for swarm in view.swarms() if len(swarm.positions)]
        if not swarms:
            return
        particles = np.concatenate([swarm.positions for swarm in swarms])
        iteration = (self.count - view.rechecks) / len(particles)
        extent = RANGE * np.ptp(particles, axis=0).max()
        if extent > _SMALLEST_EXTENT:
            self._log_extents[iteration] = math.log(extent)
        if iteration >= _SETTLING_ITERATIONS:
            charged = (swarm.positions for swarm in swarms if swarm.label == "charged")
            self._charged_extents += [RANGE * np.ptp(positions, axis=0).max() for positions in charged]

    def measures(self) -> dict[str, float]:
        measures = super().measures()
        if len(self._log_extents) > 1:
            slope = np.polyfit(list(self._log_extents), list(self._log_extents.values()), 1)[0]
            measures["shrink_factor"] = math.exp(slope)
        if self._charged_extents:
            measures["charged_extent"] = fmean(self._charged_extents)
        return measures


class JumpingSphere(Bowl):
    """Jumps along the diagonal. Blackwell's space has no walls; here the centre turns back before it would leave."""

    settings_model = JumpingSettings

    def __init__(self, settings: JumpingSettings, seed: int) -> None:
        super().__init__(settings, seed)
        self.period, self._jump, self.centre = settings.period, settings.jump, -settings.jump / 2
        self._distances: list[float] = []

    def measure(self, point: Point) -> float | None:
        reading = super().measure(point)
        if self.count % self.period == 0 or self.count == self.evaluations:
            self._distances.append(math.sqrt(self.error))
        return reading

    def change(self) -> None:
        if abs(self.centre + self._jump) > RANGE / 2:
            self._jump = -self._jump
        self.centre += self._jump

    def measures(self) -> dict[str, float]:
        return super().measures() | {"distance_before_change": fmean(self._distances)}


PROBLEMS = {
    "sphere": Preset(Sphere, "A sphere that stands still, to measure how a swarm's extent develops"),
    "jumping-sphere": Preset(JumpingSphere, "A sphere that jumps by half the range every 4,000 evaluations"),
}
