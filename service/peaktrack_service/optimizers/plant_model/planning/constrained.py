"""All that the models say of any point under one set of conditions: what it is worth, and whether it is allowed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peaktrack_service.optimizers.base import Context
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.dynamics.response import retention
from peaktrack_service.optimizers.plant_model.evidence.permit import Permit
from peaktrack_service.optimizers.plant_model.gp.forecast import Forecast
from peaktrack_service.optimizers.plant_model.logbook import RECENT_ROWS
from peaktrack_service.optimizers.plant_model.models import Models
from peaktrack_service.optimizers.plant_model.planning import grid
from peaktrack_service.optimizers.plant_model.planning.feasibility import FeasibilityClassifier
from peaktrack_service.optimizers.plant_model.planning.regions import PermittedRegion, TrustRegion
from peaktrack_service.optimizers.plant_model.signal_model import SignalModel

# How far beyond tried ground a point may be, as a share of the ranges. With constraints it is half as far.
_REACH = 0.1
# A slow quantity is looked ahead for this many readings beyond its dead time.
_AHEAD = 5


class Limit(NamedTuple):
    """A constraint's forecast, and the level that its warped margin must keep."""

    constraint: int
    forecast: Forecast
    floor: float
    clearance: float

    def slack(self, points: Vector) -> Vector:
        """How far the pessimistic forecast is inside the limit."""
        mean, deviation = self.forecast.reading(points)
        slack: Vector = mean - self.clearance * deviation - self.floor
        return slack

    def shortfall(self, points: Vector) -> Vector:
        """In deviations, so that a point that is known to violate is worse than one that only may."""
        mean, deviation = self.forecast.reading(points)
        inside: Vector = (mean - self.floor) / deviation
        return np.maximum(self.clearance - inside, 0.0)


class ConstrainedPosterior(NamedTuple):
    domain: Domain
    # 1 for each axis that may move, and 0 for the others.
    free: Vector
    value: Forecast
    limits: Sequence[Limit]
    marks: FeasibilityClassifier | None
    trust: TrustRegion
    permitted: PermittedRegion

    @classmethod
    def of(
        cls, models: Models, context: Context, centre: Vector, home: Vector, largest_move: float, permit: Permit | None
    ) -> "ConstrainedPosterior | None":
        """None until every signal has a model. `home` is a point that the operator chose."""
        value, domain, free = models.value.forecast(context), models.domain, models.free_axes()
        if value is None:
            return None
        limits, samples = [], models.value.samples
        answered = models.log.end - models.value.dynamics.delay
        for constraint, model in enumerate(models.margins):
            if (forecast := model.forecast(context)) is None:
                if models.live:
                    return None
                continue
            answered = min(answered, model.samples.rows[-1] + 1 - models.live * _time_to_answer(model))
            if models.most_room[constraint]:
                # A reading far on the wrong side of its forecast is heeded before the next shows whether it was wild.
                warp, (_, error) = forecast.fitted.warp, model.monitor.suspect or (0, 0.0)
                floor = float(warp(np.zeros(1))[0]) - min(error, 0.0) / warp.unit
                floor += models.live * models.back_off * forecast.steepness(centre, free)
                limits.append(_eased(Limit(constraint, forecast, floor, models.clearance), model, home))
        tried, steps = (
            np.vstack([samples.points(samples.rows[samples.rows < answered]), home]),
            grid.steps(domain, centre),
        )
        reach = min(_REACH / 2 if models.margins else _REACH, largest_move)
        trust = TrustRegion(domain, models.embedding, tried, reach, steps)
        marks = FeasibilityClassifier.of(models.log, models.embedding, centre, models.back_off)
        return cls(domain, free, value, limits, marks, trust, PermittedRegion(domain, models.embedding, permit, steps))

    def slacks(self, points: Vector) -> Vector:
        """A row for each limit and for the fence. A point is allowed where all are positive."""
        rows = [limit.slack(points) for limit in self.limits]
        if self.marks and self.marks.fence:
            rows.append(self.marks.fence.slack(self.value.fitted.embedding(points)))
        return np.array(rows).reshape(len(rows), len(points))

    def shortfall(self, points: Vector) -> Vector:
        """0 where a point is allowed."""
        shortfall = sum((limit.shortfall(points) for limit in self.limits), np.zeros(len(points)))
        if self.marks:
            shortfall += self.marks.shortfall(self.value.fitted.embedding(points))
        return shortfall

    def placed(self, points: Vector) -> Vector:
        return grid.snapped(self.domain, self.domain.repair(self.domain.confine(points)))


def _eased(limit: Limit, model: SignalModel, home: Vector) -> Limit:
    """A slow quantity, such as a tank's level, never settles at what the passing conditions would make of it.

    So while it would stay inside its limit at `home` for some time yet, it need only be no worse off than there.
    """
    lag, samples = model.dynamics.lag, model.samples
    if lag < RECENT_ROWS or not samples.log.contexts.size or (settled := float(limit.slack(home[None])[0])) >= 0:
        return limit
    now = float(limit.forecast.fitted.warp(samples.readings(samples.rows[-1:]))[0]) - limit.floor
    ahead = samples.log.end - samples.rows[-1] + model.dynamics.dead_time + _AHEAD
    is_distant = settled + (now - settled) * retention(lag) ** ahead > 0
    # A little more than is lacking, so that rounding does not forbid `home` itself.
    return limit._replace(floor=limit.floor + 1.01 * settled) if is_distant else limit


def _time_to_answer(model: SignalModel) -> float:
    """A constraint has answered a move after its dead time, two lags, and three readings to see it through noise."""
    if not model.knows_delay:
        return max(RECENT_ROWS, model.dynamics.delay)
    return model.dynamics.dead_time + 2 * model.dynamics.lag + 3
