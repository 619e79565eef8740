"""A plant given by its steady-state equations and its disturbances, whose best allowed point is solved for."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from peaktrack_service.lab.problems.base import Point
from peaktrack_service.lab.problems.interior_point import least_costs
from peaktrack_service.lab.problems.live import LiveProblem, LiveSettings
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.options import option
from peaktrack_service.sessions.spec import FloatParameter

# A float, or an array of them: the same equations give one reading and the optima of many instants.
Number = Any
_INSTANTS_SOLVED_TOGETHER = 500


@dataclass(frozen=True)
class ProcessSettings(LiveSettings):
    evaluations: int = option(4000, "Length of a run", low=1, high=10_000_000)
    noise: float = option(1.0, "Factor on the noise of the value and of the constraints", low=0)


class Process(LiveProblem):
    """`start` must keep every limit under all disturbances, as an operator's cautious setting does."""

    settings_model: ClassVar[type[ProcessSettings]] = ProcessSettings
    # Each parameter's name, range and start.
    setpoints: ClassVar[Mapping[str, tuple[float, float, float]]]
    # The usual variation of each disturbance that is measured.
    spreads: ClassVar[Mapping[str, float]]
    unit: ClassVar[str]
    value_noise: ClassVar[float]
    # As a share of the reading.
    constraint_noise: ClassVar[float]

    def __init__(self, settings: ProcessSettings, seed: int) -> None:
        axes = self.setpoints.items()
        parameters = [FloatParameter(name, low, high) for name, (low, high, _) in axes]
        super().__init__([*parameters], settings.evaluations, seed, settings, self.spreads)
        self.start = [start for _, (_, _, start) in axes]
        self.noise, self._constraint_noise = settings.noise * self.value_noise, settings.noise * self.constraint_noise
        self.traced = f"loss, {self.unit}"
        paths = self.disturbances(settings.evaluations)
        self._names, self._paths = tuple(paths), np.column_stack(list(paths.values()))
        self.change()

    @abstractmethod
    def disturbances(self, length: int) -> dict[str, Vector]:
        """The course of every disturbance, measured or not."""

    @staticmethod
    @abstractmethod
    def steady(point: Sequence[Number], now: Mapping[str, Number]) -> tuple[Number, dict[str, Number]]:
        """The value and the constraints' quantities at which `point` settles under the disturbances `now`."""

    def courses(self) -> dict[str, Vector]:
        """What `disturbances` drew for this run."""
        return dict(zip(self._names, self._paths.T, strict=True))

    def change(self) -> None:
        block, offset = divmod(self.count % self.evaluations, _INSTANTS_SOLVED_TOGETHER)
        rows = self._paths[block * _INSTANTS_SOLVED_TOGETHER :][:_INSTANTS_SOLVED_TOGETHER]
        if not offset:
            kind: type = type(self)
            self._optima = _best_values(kind, self._names, rows.tobytes())
        self.optimum = float(self._optima[offset])
        self.conditions = dict(zip(self._names, rows[offset].tolist(), strict=True))
        self._settled: dict[tuple[float, ...], tuple[float, dict[str, float]]] = {}

    def value(self, point: Point) -> float:
        return self._settle(point)[0]

    def quantities(self, point: Point) -> dict[str, float]:
        return self._settle(point)[1]

    def read(self, value: float) -> float | None:
        self.measured_constraints = {
            name: float(quantity * (1 + self._constraint_noise * self.noise_rng.standard_normal()))
            for name, quantity in (self.measured_constraints or {}).items()
        }
        return super().read(float(value))

    def _settle(self, point: Point) -> tuple[float, dict[str, float]]:
        key = tuple(point)
        if key not in self._settled:
            value, quantities = self.steady(point, self.conditions)
            self._settled[key] = float(value), {name: float(quantity) for name, quantity in quantities.items()}
        return self._settled[key]


# Contenders meet the same disturbances on a seed, and solving costs more than a peer's whole run.
@lru_cache(maxsize=256)
def _best_values(kind: type[Process], names: tuple[str, ...], rows: bytes) -> Vector:
    paths = np.frombuffer(rows).reshape(-1, len(names))
    now = dict(zip(names, paths.T, strict=True))
    low, high, start = np.array(list(kind.setpoints.values())).T
    # What a setting can win is some tens of times the noise.
    unit_cost = 30 * kind.value_noise * (-1 if kind.goal == "maximize" else 1)

    def model(points: Vector) -> tuple[Vector, Vector]:
        value, quantities = kind.steady(list(np.moveaxis(low + (high - low) * points, -1, 0)), now)
        margins = [limit.high - quantities[limit.name] for limit in kind.constraints if limit.high is not None]
        margins += [quantities[limit.name] - limit.low for limit in kind.constraints if limit.low is not None]
        return value / unit_cost, np.stack(margins, axis=-1)

    return unit_cost * least_costs(model, np.tile((start - low) / (high - low), (len(paths), 1)))
