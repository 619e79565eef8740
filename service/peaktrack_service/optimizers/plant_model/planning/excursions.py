"""Looks for a taller peak far from the setpoint, where what may be won outweighs what the look will lose."""

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.logbook import RECENT_ROWS, Logbook
from peaktrack_service.optimizers.plant_model.planning.constrained import ConstrainedPosterior
from peaktrack_service.optimizers.plant_model.planning.acquisition import NEAR, ROWS_CONSIDERED, Evidence, prospects
from peaktrack_service.optimizers.plant_model.record import Recorded
from peaktrack_service.optimizers.plant_model.signal_model import SignalModel

_CANDIDATES = 40
# The readings until it weighs a look again, when none paid.
_WEIGH_EVERY = 16
# A change of the plant's own that is this many deviations of the noise is no error of the model.
_CLEAR_CHANGE = 2.0
# A change that it has seen counts half after this many readings.
_STAKE_HALF_LIFE = 3000
# On a plant that has never shown another peak, this many looks halve the hope of one.
_FRUITLESS_TO_HALVE = 3
# However good they seem, looks may lose no more than a budget, in multiples of the hope: this much at a jump, which is
# also the most that is saved up, and this much for each reading.
_BUDGET_PER_JUMP, _BUDGET_PER_READING = 10.0, 0.004
# A jump that comes sooner than this after the last earns less, as a peak that is found will not last.
_FULL_INTERVAL = 400
# Even a look that seems to have lost nothing is charged this much, so that their number is bounded too.
_LEAST_CHARGE = 0.1


# A far point, and the readings for which it is held.
Look = tuple[Vector, int]


class Excursions(Recorded):
    recorded = ("_stake", "_budget", "_due", "_weighed_at", "_jumps", "_jumped_at", "_announced", "_centre", "_look", "_fruitless")

    def __init__(self, farthest: float) -> None:
        self._farthest = farthest
        self._stake, self._budget = 0.0, _BUDGET_PER_JUMP
        self._due = self._weighed_at = self._jumps = self._jumped_at = 0
        self._announced = False
        # The setpoint and the look, when it last weighed one.
        self._centre: Vector | None = None
        self._look: Look | None = None
        # How many looks there have been. None once one has led to another peak.
        self._fruitless: int | None = 0

    def on_announcement(self) -> None:
        """The user says that the plant has changed, which holds even if the setpoint shows nothing of it."""
        self._announced = True

    def on_failure(self) -> None:
        """A look gave no reading, so its loss is unknown, and is taken to be as large as its hope."""
        self._budget -= 1

    def next(
        self, posterior: ConstrainedPosterior, model: SignalModel, centre: Vector, dwell: int, rng: np.random.Generator
    ) -> Look | None:
        """None if no look pays now."""
        now, domain = model.samples.log.end, posterior.domain
        if (now < self._due and model.jumps_seen == self._jumps) or not self._farthest:
            return None
        evidence = self._take_stock(posterior, model, centre, rng)
        self._weighed_at, self._due, self._centre, self._look = now, now + _WEIGH_EVERY, centre, None
        noise = posterior.value.noise * posterior.value.fitted.warp.unit
        if evidence.stake <= _CLEAR_CHANGE * noise:
            return None
        candidates = self._candidates(posterior, model.samples.log, centre, rng)
        prize, loss = prospects(posterior, model, candidates, evidence)
        readings = dwell + np.floor(np.abs(domain.offset(centre, candidates) / domain.max_move).max(1))
        cost = readings * loss
        possible = (cost <= evidence.hope * self._budget) & (posterior.shortfall(candidates) == 0)
        if posterior.limits:
            # Far from where a constraint has been measured, its forecast is a guess.
            possible &= posterior.trust.holds(candidates)
        profit = np.where(possible, prize / (1 + (self._fruitless or 0) / _FRUITLESS_TO_HALVE) - cost, 0.0)
        profit[0] = noise
        if best := int(profit.argmax()):
            self._look = (candidates[best], int(readings[best]))
            self._due = now + self._look[1] + model.dynamics.dead_time
        return self._look

    def _take_stock(self, posterior: ConstrainedPosterior, model: SignalModel, centre: Vector, rng: np.random.Generator) -> Evidence:
        """Bring the stake and the budget up to date."""
        log, settled = model.samples.log, posterior.value.settled
        elapsed = log.end - self._weighed_at
        self._stake = max(_own_change(model), self._stake * 0.5 ** (elapsed / _STAKE_HALF_LIFE))
        if model.last_jump:
            self._stake = max(self._stake, abs(model.last_jump.after - model.last_jump.before))
        if self._announced:
            # With no size to go by, the change is taken to be as large as the setpoint's own hill.
            around = posterior.placed(centre + NEAR * rng.normal(size=(_CANDIDATES, len(centre))) * posterior.free)
            self._stake, self._announced = max(self._stake, float(np.ptp(settled(around))) / 2), False
        # Measured conditions move the setpoint by themselves, and then its moves prove nothing.
        before = centre if self._centre is None or log.contexts.size else self._centre
        hope, moved = self._stake, posterior.domain.distance(before, centre)
        if self._fruitless is not None or not model.jumps_seen:
            # It may have begun on a lesser peak, and another may be as much higher as this one's foot is lower.
            hope = max(hope, float(np.ptp(settled(model.samples.points(model.samples.rows)))))
        if self._look:
            here, there = settled(np.array([centre, self._look[0]]))
            self._budget -= max(self._look[1] * (here - there) / hope, _LEAST_CHARGE)
            self._fruitless = None if self._fruitless is None or moved > 2 * NEAR else self._fruitless + 1
        earned = _BUDGET_PER_READING * elapsed
        if model.jumps_seen > self._jumps:
            earned += _BUDGET_PER_JUMP * min((model.jumped_at - self._jumped_at) / _FULL_INTERVAL, 1.0)
            self._jumped_at = model.jumped_at
        self._budget, self._jumps = min(self._budget + earned, _BUDGET_PER_JUMP), model.jumps_seen
        return Evidence(self._stake, hope, wary=self._fruitless is not None)

    def _candidates(self, posterior: ConstrainedPosterior, log: Logbook, centre: Vector, rng: np.random.Generator) -> Vector:
        """The setpoint, points where the plant has been, and random ones."""
        domain = posterior.domain
        former = log.points[rng.choice(log.latest(ROWS_CONSIDERED), _CANDIDATES // 2)]
        offsets = domain.offset(centre, np.vstack([former, rng.random(former.shape)])) * posterior.free
        offsets = offsets[np.abs(offsets * ~domain.unordered).max(1) <= self._farthest]
        return np.vstack([centre, posterior.placed(centre + offsets[np.abs(offsets).max(1) > NEAR])])


def _own_change(model: SignalModel) -> float:
    """How far the signal has been seen to move for no measured reason, in its own unit."""
    assert model.fitted
    inputs, warp = model.posterior.inputs, model.fitted.warp
    some = inputs.only(slice(None, None, len(inputs.time) // RECENT_ROWS + 1))
    here = np.tile(inputs.setpoints[-1], (len(some.time), 1))
    then = some._replace(setpoints=here, context=inputs.context[-1:], outage=inputs.outage[-1:], transients={})
    levels = model.fitted.kernel.between(then, inputs).matrix() @ model.posterior.weights
    return float(np.ptp(np.clip(warp.inverse(levels), warp.low, warp.high)))
