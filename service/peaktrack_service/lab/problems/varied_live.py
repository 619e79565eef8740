"""Running plants that are harder than a drifting bowl: other shapes, jumps, bad sensors, coarse axes, constraints."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from msgspec import structs

from peaktrack_service.lab.problems.base import Point, Preset
from peaktrack_service.lab.problems.drift import Drift, DriftSettings
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.options import OptionError, option
from peaktrack_service.sessions.spec import ChoiceParameter, Constraint, FloatParameter, IntParameter

_SHAPES: dict[str, Callable[[Vector], Any]] = {
    "bowl": lambda u: u @ u,
    "cone": lambda u: math.sqrt(u @ u),
    "hill": lambda u: 2 - 2 / (1 + u @ u),
    "skewed": lambda u: (np.expm1(1.5 * u) - 1.5 * u).sum(),
}
_FUELS = ["gas", "oil", "wood"]


@dataclass(frozen=True)
class PlantSettings(DriftSettings):
    shape: Literal["bowl", "cone", "hill", "skewed"] = option("bowl", "How the loss grows away from the best setting")
    jump_every: int = option(0, "Mean evaluations between jumps of the best setting; 0 for none", low=0)
    load_step_every: int = option(0, "Mean evaluations between sudden steps of the load; 0 for none", low=0)
    max_move: float | None = option(None, "Limit on each move. The range is 2 wide", low=1e-6)
    scale: float = option(1.0, "Factor on every reading. The loss is reported without it", low=1e-100, high=1e100)
    offset: float = option(0.0, "Added to every reading")
    resolution: float = option(0.0, "The sensor rounds to this; 0 for no rounding", low=0)
    wild_share: float = option(0.0, "Share of readings that are wildly wrong", low=0, high=1)


class Plant(Drift):
    """The drifting bowl, with the troubles that its settings add."""

    settings_model = PlantSettings
    settings: PlantSettings

    def __init__(self, settings: PlantSettings, seed: int) -> None:
        self._jumped, self._load_step = np.zeros(settings.dims), 0.0
        super().__init__(settings, seed)
        self.parameters = [structs.replace(axis, max_move=settings.max_move) for axis in self.parameters]

    def change(self) -> None:
        super().change()
        settings = self.settings
        if settings.jump_every and self.rng.random() * settings.jump_every < 1:
            self._jumped = self.rng.uniform(-0.3, 0.3, settings.dims)
        if settings.load_step_every and self.rng.random() * settings.load_step_every < 1:
            self._load_step = self.rng.normal()
        self.centre = self.centre + self._jumped
        self.optimum = self.top = self.optimum + self._load_step

    def stretched(self, point: Point) -> Vector:
        offset: Vector = self._stretch @ np.subtract(point, self.centre)
        return offset

    def value(self, point: Point) -> float:
        return self.top - float(_SHAPES[self.settings.shape](self.stretched(point)))

    def read(self, value: float) -> float | None:
        settings = self.settings
        value += self.noise * self.noise_rng.standard_normal()
        if settings.wild_share and self.noise_rng.random() < settings.wild_share:
            value += 10 * self.noise_rng.standard_normal()
        if settings.resolution:
            value = settings.resolution * round(value / settings.resolution)
        return settings.scale * value + settings.offset


class MixedPlant(Plant):
    """The first parameter has 21 steps, the second is an Int of 11 values, and a last one is a Choice of fuel."""

    def __init__(self, settings: PlantSettings, seed: int) -> None:
        if settings.dims < 3 or settings.shape != "bowl" or settings.max_move:
            raise OptionError("a mixed plant is a bowl with dims of 3 or more and no max_move: change the settings")
        super().__init__(settings, seed)
        self.parameters[:2] = FloatParameter("x0", -1.0, 1.0, step=0.1), IntParameter("x1", -5, 5)
        self.parameters.append(ChoiceParameter("fuel", list(_FUELS)))
        self.start = [0.0, 0, *[0.0] * (settings.dims - 2), _FUELS[seed % len(_FUELS)]]

    def change(self) -> None:
        super().change()
        turns = self.settings.pace * self.count / 8000 + np.arange(len(_FUELS)) / len(_FUELS)
        self._fuel_costs = 0.2 * np.sin(math.tau * turns)
        # The loss at each pair of steps, with the other parameters at their best for it.
        misses = np.stack(np.meshgrid(np.linspace(-1, 1, 21), np.linspace(-1, 1, 11)), -1) - self.centre[:2]
        bowl = np.linalg.inv(np.linalg.inv(self._stretch.T @ self._stretch)[:2, :2])
        self.optimum -= float(((misses @ bowl) * misses).sum(-1).min() + self._fuel_costs.min())

    def value(self, point: Point) -> float:
        stepped, whole, *others, fuel = point
        return super().value([stepped, whole / 5, *others]) - float(self._fuel_costs[_FUELS.index(fuel)])


@dataclass(frozen=True)
class EdgeSettings(PlantSettings):
    bend: float = option(0.0, "Curvature of the edge; 0 is a plane", low=0)
    edge_noise: float = option(0.5, "Standard deviation of a reading of CO, which changes by 50 over 0.5", low=0)
    measured: bool = option(True, "Whether CO is told. If not, a violating point is only called infeasible")


class EdgePlant(Plant):
    """CO must stay below 50, which cuts off the top of the bowl, so the best setting lies on the limit."""

    settings_model = EdgeSettings
    settings: EdgeSettings
    constraints = (Constraint("co", high=50.0),)

    def __init__(self, settings: EdgeSettings, seed: int) -> None:
        self._cut = 0.0
        super().__init__(replace(settings, shape="bowl"), seed)
        # The edge faces the start, which is feasible.
        away = -self.stretched([0.0] * settings.dims)
        distance = float(np.linalg.norm(away))
        self._normal, self._cut = away / distance, min(0.3, distance / 2)
        self.optimum -= self._cut**2

    @property
    def told_constraints(self) -> Sequence[Constraint]:
        return self.constraints if self.settings.measured else ()

    def change(self) -> None:
        super().change()
        self.optimum -= self._cut**2

    def quantities(self, point: Point) -> dict[str, float]:
        offset = self.stretched(point)
        across = float(offset @ self._normal)
        return {"co": 50 + 100 * (across + self._cut + self.settings.bend * (float(offset @ offset) - across**2))}

    def read(self, value: float) -> float | None:
        assert self.measured_constraints is not None
        co = self.measured_constraints["co"]
        if not self.settings.measured:
            self.measured_constraints = None
            return None if co > 50 else super().read(value)
        self.measured_constraints = {"co": co + self.settings.edge_noise * self.noise_rng.standard_normal()}
        return super().read(value)


PROBLEMS = {
    "plant": Preset(Plant, "Live: drift with other shapes, jumps, load steps, units, max_move or a bad sensor"),
    "plant-mixed": Preset(MixedPlant, "Live: drift with a stepped, an Int and a Choice parameter"),
    "plant-edge": Preset(EdgePlant, "Live: drift with the best setting on a constraint"),
}
