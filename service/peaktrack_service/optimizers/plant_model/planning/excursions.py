"""After a jump, looks for a taller peak far from the setpoint, where what may be won outweighs the look's cost.

What a look may win is at most the stake, which is the size of the largest recent change:

- A jump: Its size. It is 0 if a ramp, a far move of the setpoint or a condition's sensor that is down may explain it.
- `notify_change()`: The height of the hill that has been seen.
- The first clear drift of a plant that has no conditions: The same, since it may have begun on a lesser peak.
- A small step, on a plant that has shown a second peak: As before. A peak can vanish with little change at its top.

It also looks now and then between jumps, as a jump need not show at the setpoint, until five usual intervals have
passed without one. A plant that stands still gets no look. With constraints, a look stays near ground where they have
been measured.

Until a second peak has shown, a look is taken to lose at least half the stake at each reading, and it must beat the
setpoint by 3 deviations before the setpoint may follow. Each look that finds no better peak lowers the estimated
chance that there is one. Excursions have a budget of 10 stakes for each jump, and 0.004 for each reading.
"""

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.logbook import RECENT_ROWS, Logbook
from peaktrack_service.optimizers.plant_model.planning import grid
from peaktrack_service.optimizers.plant_model.planning.acquisition import HORIZON, NEAR, ROWS_CONSIDERED, prospects
from peaktrack_service.optimizers.plant_model.planning.constrained import ConstrainedPosterior
from peaktrack_service.optimizers.plant_model.record import Recorded
from peaktrack_service.optimizers.plant_model.signal_model import SignalModel

_CANDIDATES = 40
# However good they seem, looks may lose no more than a budget, in multiples of the stake: this much at a jump, which is
# also the most that is saved up, and this much for each reading.
_BUDGET_PER_JUMP, _BUDGET_PER_READING = 10.0, 0.004
# A difference of this many deviations is no chance.
_CLEAR = 3.0
# A far point, and the readings for which it is held.
Look = tuple[Vector, int]


class Excursions(Recorded):
    recorded = ("_stake", "_budget", "_due", "_weighed_at", "_jumps", "_jumped_at", "_look", "_fruitless", "_first")

    def __init__(self, farthest: float) -> None:
        self._farthest = farthest
        # The stake is the size of the plant's jumps, and so how much better another peak may have become.
        self._stake, self._budget = 0.0, _BUDGET_PER_JUMP
        self._due = self._weighed_at = self._jumps = self._jumped_at = 0
        # The look that it chose when it last weighed one.
        self._look: Look | None = None
        # How many looks there have been. None once one has led to another peak.
        self._fruitless: int | None = 0
        # The setpoint and its value, when the plant had first answered.
        self._first: tuple[Vector, float] | None = None

    def watch(self, posterior: ConstrainedPosterior, model: SignalModel, centre: Vector) -> None:
        """Count as a jump a lesser change that may stand for a large one elsewhere."""
        now, shock = model.samples.log.end, model.monitor.volatility / posterior.value.fitted.warp.unit
        is_step = shock > _CLEAR * posterior.value.noise and now - model.jumped_at > 2 * RECENT_ROWS
        if is_step and self._fruitless is None:
            # The plant has several peaks, and one can vanish with little change at its top.
            model.begin_epoch(now - 1, 0.0)
        elif not (model.jumps_seen or model.samples.log.contexts.size or shock):
            self._watch_drift(posterior, model, centre)

    def _watch_drift(self, posterior: ConstrainedPosterior, model: SignalModel, centre: Vector) -> None:
        """A plant that changes by itself may have begun on a lesser peak."""
        point, before = self._first or (centre, None)
        (mean,), (deviation,) = posterior.value.reading(point[None])
        low, value, high = posterior.value.fitted.warp.inverse(mean + _CLEAR * deviation * np.array([-1, 0, 1]))
        if before is None:
            self._first = (point, float(value))
        elif not low < before < high:
            model.count_jump(model.samples.log.end)

    def on_failure(self) -> None:
        """A look gave no reading, so its loss is unknown, and is taken to be as large as the stake."""
        self._budget -= 1

    def has_won(self, posterior: ConstrainedPosterior, centre: Vector) -> Vector | None:
        """The point of the last look, if it has proved better than the setpoint.

        A look is one large step at a moment of the tracker's choosing, so a clear result is evidence too.
        """
        if self._look is None:
            return None
        mean, _, contrast = posterior.value.belief(np.array([centre, self._look[0]]))
        # A look seldom hits the very top of another peak, so on a plant that has several it need only be as good.
        if mean[1] - mean[0] < (0.0 if self._fruitless is None else _CLEAR) * contrast[1]:
            return None
        self._fruitless = None
        return self._look[0]

    def next(
        self, posterior: ConstrainedPosterior, model: SignalModel, centre: Vector, length: int, rng: np.random.Generator
    ) -> Look | None:
        """None if no look pays now. One is held for `length` readings after the walk there."""
        now, domain = model.samples.log.end, posterior.domain
        if (now < self._due and model.jumps_seen == self._jumps) or not (
            self._farthest and model.jumps_seen and model.knows_delay
        ):
            return None
        self._take_stock(posterior, model, centre)
        self._weighed_at, self._due, self._look = now, now + RECENT_ROWS, None
        noise = posterior.value.noise * posterior.value.fitted.warp.unit
        if self._stake <= noise:
            return None
        candidates = self._candidates(posterior, model.samples.log, centre, rng)
        prize, loss = prospects(posterior, model, candidates, self._stake, wary=self._fruitless is not None)
        readings = length + np.floor(np.abs(domain.offset(centre, candidates) / domain.max_move).max(1))
        cost = (readings + model.dynamics.delay) * loss
        possible = (cost <= self._stake * self._budget) & (posterior.shortfall(candidates) == 0)
        if model.samples.log.signals.shape[1] > 2:
            # Far from where a constraint has been measured, its forecast is a guess.
            possible &= posterior.trust.holds(candidates)
        # Three looks that find no better peak halve the estimated chance that there is one.
        profit = np.where(possible, prize / (1 + (self._fruitless or 0) / 3) - cost, 0.0)
        profit[0] = noise
        if best := int(profit.argmax()):
            self._look = (candidates[best], int(readings[best]))
            self._due = now + int(readings[best]) + model.dynamics.dead_time
        return self._look

    def _take_stock(self, posterior: ConstrainedPosterior, model: SignalModel, centre: Vector) -> None:
        """Bring the stake and the budget up to date."""
        log, settled = model.samples.log, posterior.value.settled
        elapsed = log.end - self._weighed_at
        self._stake *= 0.5 ** (elapsed / ROWS_CONSIDERED)
        earned = _BUDGET_PER_READING * elapsed
        if model.jump_size is None and log.end - model.jumped_at < HORIZON:
            # An announced change has no size to go by, and is taken to be as large as the hill that has been seen.
            self._stake = max(self._stake, float(np.ptp(settled(model.samples.points(model.samples.rows)))))
        if model.jumps_seen != self._jumps:
            # A jump that has been taken back as a burst takes the stake with it.
            self._stake = max(self._stake, model.jump_size or 0.0) * (model.jumps_seen > self._jumps)
            # A jump that comes soon after the last earns less, as a peak that is found will not last.
            earned += _BUDGET_PER_JUMP * min((model.jumped_at - self._jumped_at) / (2 * HORIZON), 1.0)
            self._jumps, self._jumped_at = model.jumps_seen, model.jumped_at
        if self._look and self._stake:
            here, there = settled(np.array([centre, self._look[0]]))
            # Even a look that seems to have lost nothing is charged, so that their number is bounded too.
            self._budget -= max(self._look[1] * (here - there) / self._stake, 0.1 if self._fruitless is None else 0.5)
            self._fruitless = None if self._fruitless is None else self._fruitless + 1
        self._budget = min(self._budget + earned, _BUDGET_PER_JUMP)

    def _candidates(
        self, posterior: ConstrainedPosterior, log: Logbook, centre: Vector, rng: np.random.Generator
    ) -> Vector:
        """The setpoint, points where the plant has been, random ones, and the other settings of each Choice."""
        domain = posterior.domain
        former = log.points[rng.choice(log.latest(ROWS_CONSIDERED), _CANDIDATES // 2)]
        choices = grid.neighbours(domain, centre, domain.unordered * 1.0)
        offsets = domain.offset(centre, np.vstack([former, rng.random(former.shape), choices])) * posterior.free
        offsets = offsets[np.abs(offsets * ~domain.unordered).max(1) <= self._farthest]
        return np.vstack([centre, posterior.placed(centre + offsets[np.abs(offsets).max(1) > NEAR])])
