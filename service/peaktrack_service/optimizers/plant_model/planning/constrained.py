"""All that the models say of any point under one set of conditions: what it is worth, and whether it is allowed.

Points that were only marked infeasible are fenced off by a plane that may drift. So are those that break a constraint
which at best reads exactly its limit, such as a count of faults. A quantity with a lag of 20 readings or more, such
as a tank's level, never settles under the passing conditions. While it would stay inside its limit at the baseline
for 5 more readings, a point need only be no worse for it than that.

- `min_hold`, `min_move`: The setpoint and the probes are chosen among the points that they allow.
- A limit with a share `p`: Its clearance is at most the normal quantile of `1 - p / 2`. While it has breaks to spare,
  a probe needs no clearance.
- A limit with too few samples for a model: A step may use half of the last sample's margin, at the steepest fall yet
  seen.
- A limit that is seldom sampled: Half of the margin that its last sample had beyond the noise may be used, whatever
  the model's doubt. Seven samples in ten are drawn beside the setpoint, at a point of equal value, to show which way
  there is more room.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from peaktrack_service.optimizers.base import Context
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.dynamics.response import retention
from peaktrack_service.optimizers.plant_model.evidence.permit import Permit
from peaktrack_service.optimizers.plant_model.gp.forecast import Forecast
from peaktrack_service.optimizers.plant_model.logbook import RECENT_ROWS, Regime, Rows
from peaktrack_service.optimizers.plant_model.models import Models
from peaktrack_service.optimizers.plant_model.planning import grid
from peaktrack_service.optimizers.plant_model.planning.feasibility import FeasibilityClassifier
from peaktrack_service.optimizers.plant_model.planning.regions import PermittedRegion, TrustRegion
from peaktrack_service.optimizers.plant_model.signal_model import SignalModel

# How far beyond tried ground a point may be, as a share of the ranges. With a strict limit it is half as far.
_REACH = 0.1
# The shortest step from a sample that was all but on its limit.
_LEAST_REACH = 0.002
# A slow quantity is looked ahead for this many readings beyond its dead time.
_AHEAD = 5


class Limit(NamedTuple):
    """A constraint's forecast, and the level that its warped margin must keep."""

    constraint: int
    forecast: Forecast
    floor: float
    clearance: float
    # What a probe needs. It is less while a limit with a share has breaks to spare.
    probe_clearance: float

    def slack(self, points: Vector) -> Vector:
        """How far the pessimistic forecast is inside the limit."""
        mean, deviation = self.forecast.reading(points)
        slack: Vector = mean - self.clearance * deviation - self.floor
        return slack

    def shortfall(self, points: Vector, probing: bool = False) -> Vector:
        """In deviations, so that a point that is known to violate is worse than one that only may."""
        mean, deviation = self.forecast.reading(points)
        inside: Vector = (mean - self.floor) / deviation
        return np.maximum((self.probe_clearance if probing else self.clearance) - inside, 0.0)


class Wear(NamedTuple):
    """Under `min_hold` or `min_move`: the last point that was asked for, and 1 for each axis that must stay there."""

    commanded: Vector
    held: Vector


class Standpoint(NamedTuple):
    """Where a plan sets out from. `home` is the baseline, or a point that the operator chose."""

    centre: Vector
    home: Vector
    largest_move: float
    permit: Permit | None
    wear: Wear | None = None


class ConstrainedPosterior(NamedTuple):
    domain: Domain
    # 1 for each axis that may move, and 0 for the others.
    free: Vector
    value: Forecast
    limits: Sequence[Limit]
    marks: FeasibilityClassifier | None
    trust: TrustRegion
    permitted: PermittedRegion
    regime: Regime
    wear: Wear | None

    @classmethod
    def of(cls, models: Models, context: Context, standpoint: Standpoint) -> "ConstrainedPosterior | None":
        """None until the value has a model, and each constraint of a live plant has been measured."""
        (centre, home, largest_move, permit, wear), domain, log = standpoint, models.domain, models.log
        value, regime = models.value.forecast(context, home), log.regime(context, home)
        if value is None or (models.live and not all(len(model.samples.rows) for model in models.margins)):
            return None
        free = models.free_axes() * (1 - wear.held) if wear else models.free_axes()
        reach = min(_REACH / 2 if (models.shares == 0).any() else _REACH, largest_move)
        limits, samples = [], models.value.samples
        tried = models.in_regime(samples.rows[samples.rows < log.end - models.value.dynamics.delay], regime)
        for constraint, model in enumerate(models.margins):
            forecast = model.forecast(context, home)
            if forecast and models.most_room[constraint]:
                limit = _eased(_limit(models, constraint, forecast, centre, free), model, home)
                limits.append(_from_last_sample(limit, model) if model.is_rare else limit)
            if models.shares[constraint]:
                # A break is no harm, so its answer need not be waited for.
                continue
            if forecast:
                tried = tried[tried < model.samples.rows[-1] + 1 - models.live * _time_to_answer(model)]
            elif models.live:
                tried, reach = _by_few_samples(model, reach)
        steps = grid.steps(domain, centre)
        trust = TrustRegion(domain, models.embedding, np.vstack([samples.points(tried), home]), reach, steps)
        marks = FeasibilityClassifier.of(log, models.embedding, centre, models.back_off, regime)
        permitted = PermittedRegion(domain, models.embedding, permit, steps)
        return cls(domain, free, value, limits, marks, trust, permitted, regime, wear)

    def slacks(self, points: Vector) -> Vector:
        """A row for each limit and for the fence. A point is allowed where all are positive."""
        rows = [limit.slack(points) for limit in self.limits]
        if self.marks and self.marks.fence:
            rows.append(self.marks.fence.slack(self.value.fitted.embedding(points)))
        return np.array(rows).reshape(len(rows), len(points))

    def shortfall(self, points: Vector, probing: bool = False) -> Vector:
        """0 where a point is allowed."""
        shortfall = sum((limit.shortfall(points, probing) for limit in self.limits), np.zeros(len(points)))
        if self.marks:
            shortfall += self.marks.shortfall(self.value.fitted.embedding(points))
        return shortfall

    def placed(self, points: Vector) -> Vector:
        return self.spared(grid.snapped(self.domain, self.domain.repair(self.domain.confine(points))))

    def spared(self, points: Vector) -> Vector:
        return points if self.wear is None else grid.spared(self.domain, points, *self.wear)


def _limit(models: Models, constraint: int, forecast: Forecast, centre: Vector, free: Vector) -> Limit:
    warp, clearance = forecast.fitted.warp, models.clearance
    floor = float(warp(np.zeros(1))[0])
    if share := models.shares[constraint]:
        # Half of the share is left for spikes, which the forecast's deviation does not hold, and for probes.
        clearance = min(clearance, float(-ndtri(share / 2)))
        return Limit(constraint, forecast, floor, clearance, clearance * (not models.has_breaks_to_spare(constraint)))
    # A reading far on the wrong side of its forecast is heeded before the next shows whether it was wild.
    _, error = models.margins[constraint].monitor.suspect or (0, 0.0)
    back_off = models.live * models.back_off * float(np.linalg.norm(forecast.slope(centre, free)))
    floor += back_off - min(error, 0.0) / warp.unit
    return Limit(constraint, forecast, floor, clearance, clearance)


def _by_few_samples(model: SignalModel, reach: float) -> tuple[Rows, float]:
    """The rows to set out from, and how far, while a constraint has too few samples for a model.

    A step may use up half of the margin that is left, if the margin falls as fast as it has yet been seen to.
    """
    rows = model.samples.rows
    margins, points = model.samples.readings(rows), model.samples.points(rows)
    fall = np.max(-np.diff(margins) / np.maximum(np.abs(np.diff(points, axis=0)).max(1), reach), initial=0.0)
    affordable = max(float(margins[-1]), 0.0) / (2 * fall) if fall else reach
    return rows[margins >= 0], max(min(reach, affordable), _LEAST_REACH)


def _from_last_sample(limit: Limit, model: SignalModel) -> Limit:
    """A few dozen samples leave so much doubt that the plant would flee from a point that has just tested well.

    So half of the margin that the last sample had beyond the noise may be used, whatever the doubt there.
    """
    last = model.samples.rows[-1:]
    forecast, point = limit.forecast, model.samples.points(np.maximum(last - round(model.dynamics.delay), 0))
    measured = float(forecast.fitted.warp(model.samples.readings(last))[0])
    spare = min(measured, float(forecast.mean(point)[0])) - limit.floor - limit.clearance * forecast.noise
    lacking = spare / 2 - float(limit.slack(point)[0])
    return limit._replace(floor=limit.floor - lacking) if spare > 0 and lacking > 0 else limit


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
