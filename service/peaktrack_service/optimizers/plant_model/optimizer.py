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
    Explanation,
    Jump,
    Obstacle,
    Optimizer,
    PastReading,
    Prediction,
    Proposal,
    Reading,
    Toss,
)
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.gp.threads import one_thread
from peaktrack_service.optimizers.plant_model.models import Models
from peaktrack_service.optimizers.plant_model.options import PlantModelOptions
from peaktrack_service.optimizers.plant_model.planning.constrained import ConstrainedPosterior
from peaktrack_service.optimizers.plant_model.planning.peaks import distinct_peaks
from peaktrack_service.optimizers.plant_model.planning.planner import Planner
from peaktrack_service.optimizers.plant_model.record import Record

# A normal variable is within this many deviations of its mean 90% of the time.
_NINETY_PERCENT = 1.645


class PlantModel(Optimizer[PlantModelOptions]):
    """Learns a running plant's delay, conditions and constraints, and holds it at its best."""

    options_model = PlantModelOptions
    # 1 was `kalman-probe`, whose name now leads here.
    state_version = 3
    detects_changes = True

    def __init__(
        self, domain: Domain, options: PlantModelOptions, rng: np.random.Generator, conditions: Conditions
    ) -> None:
        super().__init__(domain, options, rng, conditions)
        self.models = Models(domain, options, conditions)
        self.planner = Planner(self.models, options, conditions)
        # The answer while the models have none.
        self.last_feasible: Attractor | None = None

    def __saved__(self) -> Record:
        given = {"domain": self.domain, "options": self.options, "rng": self.rng, "conditions": self.conditions}
        learned = {"models": self.models.record(), "planner": self.planner.record(), "best": self.last_feasible}
        return {"version": self.state_version, "given": given, **learned}

    def __restore__(self, saved: Record) -> None:
        if saved["version"] != self.state_version:
            raise KeyError(f"the record is of version {saved['version']}, and not {self.state_version}")
        PlantModel.__init__(self, **saved["given"])
        self.models.restore(saved["models"])
        self.planner.restore(saved["planner"])
        self.last_feasible = saved["best"]

    @one_thread
    def ask(self) -> Proposal:
        return self.planner.propose(self.rng)

    def tell(self, ticket: Any, reading: Reading) -> None:
        self.observe(reading)

    def forget(self, ticket: Any) -> None:
        self.planner.abandon_look()

    @one_thread
    def observe(self, reading: Reading) -> None:
        if not (self.conditions.live or self.models.log.end):
            self.planner.start_at(reading.point)
        self.models.read(PastReading(reading, self.conditions.context), self.conditions.baseline, self.rng)
        if self.conditions.live:
            self.planner.evidence.on_reading(self.planner.centre, self.rng)
        if reading.value > INFEASIBLE:
            self.last_feasible = Attractor(reading.point, reading.value)
        elif reading.value == INFEASIBLE:
            self.planner.interrupt()

    def on_recheck(self, reading: Reading) -> None:
        self.observe(reading)

    def on_unread(self, point: Vector) -> None:
        self.observe(Reading(point, math.nan))

    @one_thread
    def on_late(self, reading: Reading, age: int) -> None:
        self.models.read_late(reading, age, self.rng)
        self.planner.evidence.settle_bets(self.planner.centre)
        if reading.value > INFEASIBLE and not (age and self.last_feasible):
            self.last_feasible = Attractor(reading.point, reading.value)

    def on_change(self) -> None:
        for model in self.models.all:
            model.begin_epoch(self.models.log.end)
        self.planner.on_announcement()

    def on_setpoint(self, point: Vector) -> None:
        self.planner.start_at(point)

    def start_from(self, history: Sequence[PastReading]) -> None:
        self.start_from_record(history, [None] * len(history))

    @one_thread
    def start_from_record(self, history: Sequence[PastReading], baselines: Sequence[Vector | None]) -> None:
        # A record of one setpoint says nothing of the curve, and would only outweigh the first answers to its probes.
        if len({past.reading.point.tobytes() for past in history}) > 1:
            self.models.recall(history, baselines, self.rng)
        products: dict[tuple[float, ...], tuple[list[Vector], Vector | None]] = {}
        for (reading, context, _), baseline in zip(history, baselines, strict=True):
            if reading.value > INFEASIBLE:
                self.last_feasible = Attractor(reading.point, reading.value)
                texts = tuple(np.nan_to_num(np.array(context))[self.models.log.is_text].tolist())
                points, _ = products.pop(texts, ([], None))
                points.append(reading.point)
                products[texts] = (points, baseline)
        self.planner.recall({texts: (np.array(points), baseline) for texts, (points, baseline) in products.items()})

    def jump(self) -> Jump | None:
        return self.models.value.last_jump

    def learned_noise(self) -> float | None:
        if (fitted := self.models.value.fitted) is None:
            return None
        return fitted.warp.unit * fitted.kernel.noise()

    def toss(self) -> Toss | None:
        return self.planner.toss

    def explanation(self) -> Explanation:
        return self.planner.explanation

    @one_thread
    def advice(self) -> tuple[Vector, Explanation] | None:
        return self.planner.advice()

    def obstacles(self) -> list[Obstacle]:
        return self.planner.standing_obstacles()

    def activity(self) -> Activity:
        return self.planner.activity()

    def best(self) -> Attractor | None:
        return self.best_for(self.conditions.context)

    @one_thread
    def best_for(self, context: Context) -> Attractor | None:
        return self._best_of(self.planner.posterior(context))

    def _best_of(self, found: tuple[ConstrainedPosterior, Vector] | None) -> Attractor | None:
        if found is None or self.last_feasible is None:
            return self.last_feasible
        posterior, point = found[0], found[1][None]
        if posterior.marks and posterior.shortfall(point)[0]:
            return self.last_feasible
        return Attractor(point[0], float(posterior.value.settled(point)[0]))

    @one_thread
    def attractors(self) -> list[Attractor]:
        best = self._best_of(found := self.planner.posterior(self.conditions.context))
        if best is None or found is None:
            return [best] if best else []
        posterior = found[0]
        peaks = distinct_peaks(posterior, best.point, self.models.visited(posterior.regime))
        values = np.minimum(posterior.value.settled(peaks), best.value).tolist()
        return [best, *map(Attractor, peaks[1:], values[1:])]

    def delays(self) -> list[Delay | None]:
        models = self.models.all
        return [Delay(each.dynamics.dead_time, each.dynamics.lag) if each.knows_delay else None for each in models]

    @one_thread
    def forecast(self, points: Vector, context: Context) -> Prediction | None:
        forecast = self.models.value.forecast(context)
        if forecast is None:
            return None
        mean, deviation, _ = forecast.belief(points)
        spread = _NINETY_PERCENT * deviation
        return Prediction(*map(forecast.fitted.warp.inverse, (mean, mean - spread, mean + spread)))
