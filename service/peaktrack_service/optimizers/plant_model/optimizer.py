"""The live tracker. It logs each reading, has a model for each signal learn from it, and plans the next point."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from peaktrack_service.optimizers.base import (
    INFEASIBLE,
    Activity,
    Attractor,
    Conditions,
    Context,
    Delay,
    Jump,
    Optimizer,
    PastReading,
    Prediction,
    Proposal,
    Reading,
)
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.numerics import one_thread
from peaktrack_service.optimizers.plant_model.options import PlantModelOptions
from peaktrack_service.optimizers.plant_model.peaks import distinct_peaks
from peaktrack_service.optimizers.plant_model.planner import Planner
from peaktrack_service.optimizers.plant_model.plant import Plant

# A normal variable is within this many deviations of its mean 90% of the time.
_NINETY_PERCENT = 1.645


class PlantModel(Optimizer[PlantModelOptions]):
    """Learns a running plant's delay, conditions and constraints, and holds it at its best."""

    options_model = PlantModelOptions
    # 1 was `kalman-probe`, whose name now leads here.
    state_version = 2
    detects_changes = True

    def __init__(
        self, domain: Domain, options: PlantModelOptions, rng: np.random.Generator, conditions: Conditions
    ) -> None:
        super().__init__(domain, options, rng, conditions)
        self.plant = Plant(domain, options, conditions)
        self.planner = Planner(self.plant, options, conditions)
        # The answer while the models have none.
        self.last_feasible: Attractor | None = None

    @one_thread
    def ask(self) -> Proposal:
        return self.planner.propose(self.rng)

    def tell(self, ticket: Any, reading: Reading) -> None:
        self.observe(reading)

    def forget(self, ticket: Any) -> None:
        self.planner.abandon_look()

    @one_thread
    def observe(self, reading: Reading) -> None:
        if not (self.conditions.live or self.plant.log.end):
            self.planner.start_at(reading.point)
        self.plant.record(reading, self.conditions.context, self.rng)
        if reading.value > INFEASIBLE:
            self.last_feasible = Attractor(reading.point, reading.value)
        elif reading.value == INFEASIBLE:
            self.planner.interrupt()

    def on_recheck(self, reading: Reading) -> None:
        self.observe(reading)

    def on_unread(self, point: Vector) -> None:
        self.observe(Reading(point, math.nan))

    def on_change(self) -> None:
        for model in self.plant.models:
            model.begin_epoch(self.plant.log.end)
        self.planner.on_announcement()

    def on_setpoint(self, point: Vector) -> None:
        self.planner.start_at(point)

    @one_thread
    def start_from(self, history: Sequence[PastReading]) -> None:
        self.plant.recall(history, self.rng)
        if last := next((past.reading for past in reversed(history) if past.reading.value > INFEASIBLE), None):
            self.last_feasible = Attractor(last.point, last.value)
            self.planner.start_at(last.point)

    def jump(self) -> Jump | None:
        return self.plant.value.last_jump

    def learned_noise(self) -> float | None:
        if (hypothesis := self.plant.value.hypothesis) is None:
            return None
        return hypothesis.warp.unit * hypothesis.kernel.noise()

    def activity(self) -> Activity:
        return self.planner.activity()

    def best(self) -> Attractor | None:
        return self.best_for(self.conditions.context)

    @one_thread
    def best_for(self, context: Context) -> Attractor | None:
        outlook = self.planner.outlook(context)
        if outlook is None or self.last_feasible is None:
            return self.last_feasible
        point = self.planner.setpoint(outlook)[None]
        if outlook.marks and outlook.shortfall(point)[0]:
            return self.last_feasible
        return Attractor(point[0], float(outlook.value.settled(point)[0]))

    @one_thread
    def attractors(self) -> list[Attractor]:
        best, outlook = self.best(), self.planner.outlook(self.conditions.context)
        if best is None or outlook is None:
            return [best] if best else []
        peaks = distinct_peaks(outlook, best.point, self.plant.visited())
        values = np.minimum(outlook.value.settled(peaks), best.value).tolist()
        return [best, *map(Attractor, peaks[1:], values[1:])]

    def delays(self) -> list[Delay | None]:
        models = self.plant.models
        return [Delay(each.dynamics.dead_time, each.dynamics.lag) if each.responsive else None for each in models]

    @one_thread
    def forecast(self, points: Vector, context: Context) -> Prediction | None:
        forecast = self.plant.value.forecast(context)
        if forecast is None:
            return None
        mean, deviation, _ = forecast.belief(points)
        spread = _NINETY_PERCENT * deviation
        return Prediction(*map(forecast.hypothesis.warp.inverse, (mean, mean - spread, mean + spread)))
