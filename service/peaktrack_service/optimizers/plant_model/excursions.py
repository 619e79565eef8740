"""Looks for a taller peak far from the setpoint, where what may be won outweighs what the look will lose.

A smooth model says little of far ground, so that is judged by what the logbook has read there.
"""

import math

import numpy as np
from scipy.special import ndtr

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.kernel import squared_distances
from peaktrack_service.optimizers.plant_model.logbook import Logbook
from peaktrack_service.optimizers.plant_model.outlook import Outlook
from peaktrack_service.optimizers.plant_model.signal_model import SignalModel
from peaktrack_service.optimizers.state import State

_CANDIDATES = 40
# A better peak is assumed to pay for this many readings at most, and for no longer than jumps have been apart.
_HORIZON = 200
# A reading speaks for the ground within this share of the ranges, and settles the ground within this one.
_NEAR, _SAME = 0.08, 0.025
# The chance that a plant that changes by itself has a taller peak somewhere that was not seen since.
_CHANCE_OF_ANOTHER_PEAK = 0.5
# On a plant that has never shown another peak, this many looks halve the hope of one.
_FRUITLESS_TO_HALVE = 3
# Ground where it stayed for this many readings was a peak, and has this chance to be the best again after a jump.
_HELD, _CHANCE_OF_RETURN = 30, 0.15
# It may then be better by at least this share of what the plant has been seen to change by.
_LEAST_POTENTIAL = 0.25
# A change of the plant's own that is this many deviations of the noise is no error of the model.
_CLEAR_CHANGE = 5.0
# For each jump that shows at the setpoint, this many are taken to happen only elsewhere.
_HIDDEN_JUMPS = 0.15
# For this many readings after a jump it also seeks the very tops of rival peaks.
_SURVEY = 32
# Looks end after this many usual intervals without a jump.
_QUIET_INTERVALS = 5
# However good they seem, looks may lose no more than a budget, in multiples of what the plant has been seen to change
# by itself: this much at a jump, which is also the most that is saved up, and this much for each reading.
_BUDGET_PER_JUMP, _BUDGET_PER_READING = 10.0, 0.004
# Even a look that seems to have lost nothing is charged this much, so that their number is bounded too.
_LEAST_CHARGE = 0.1
# A change that it has seen counts half after this many readings.
_STAKE_HALF_LIFE = 3000
# The share of the readings, at either end, that may be wild without counting as the worst or the best.
_WILD_SHARE = 0.003
# The readings until it weighs a look again, when none paid, and the rows of the logbook that it goes by.
_WEIGH_EVERY, _ROWS_CONSIDERED = 16, 4096


class Excursions(State):
    def __init__(self, farthest: float) -> None:
        self._farthest = farthest
        # How much the plant has been seen to change by itself, in the value's unit.
        self._stake = 0.0
        self._budget = _BUDGET_PER_JUMP
        self._due = self._jumps = self._weighed_at = 0
        self._announced = False
        # The last look with its readings, and the setpoint that it left.
        self._last: tuple[Vector, int] | None = None
        self._left = np.empty(0)
        # How many looks there have been. None once one has led to another peak.
        self._fruitless: int | None = 0

    def on_announcement(self) -> None:
        """The user says that the plant has changed, which holds even if the setpoint shows nothing of it."""
        self._announced = True

    def next(
        self, outlook: Outlook, model: SignalModel, centre: Vector, dwell: int, rng: np.random.Generator
    ) -> tuple[Vector, int] | None:
        """The point to look at and the readings that it takes, or None if no look pays now."""
        now, domain = model.samples.log.end, outlook.domain
        if (now < self._due and model.jumps_seen == self._jumps) or not (self._farthest and model.responsive):
            return None
        self._take_stock(outlook, model, centre, rng)
        noise = outlook.value.noise * outlook.value.hypothesis.warp.unit
        if self._stake <= _CLEAR_CHANGE * noise:
            return None
        candidates = self._candidates(outlook, model.samples.log, centre, rng)
        prize, loss = _prospects(outlook, model, candidates, self._stake, wary=self._fruitless is not None)
        readings = dwell + np.floor(np.abs(domain.offset(centre, candidates) / domain.max_move).max(1))
        cost = readings * loss
        possible = (cost <= self._stake * self._budget) & (outlook.shortfall(candidates) == 0)
        profit = np.where(possible, prize / (1 + (self._fruitless or 0) / _FRUITLESS_TO_HALVE) - cost, 0.0)
        profit[0] = noise
        if not (best := int(profit.argmax())):
            return None
        self._last, self._left = (candidates[best], int(readings[best])), centre
        self._due = now + int(readings[best]) + model.dynamics.dead_time
        return self._last

    def _settle(self, outlook: Outlook, centre: Vector, point: Vector, readings: int) -> None:
        """Charge a look with what it lost, now that the model has seen it."""
        here, there = outlook.value.settled(np.array([centre, point]))
        self._budget -= max(readings * (here - there) / self._stake, _LEAST_CHARGE)
        if self._fruitless is not None:
            self._fruitless = None if outlook.domain.distance(centre, self._left) > 2 * _NEAR else self._fruitless + 1

    def _take_stock(self, outlook: Outlook, model: SignalModel, centre: Vector, rng: np.random.Generator) -> None:
        if self._last:
            self._settle(outlook, centre, *self._last)
        now, self._last = model.samples.log.end, None
        elapsed = now - self._weighed_at
        self._stake = max(model.own_change(), self._stake * 0.5 ** (elapsed / _STAKE_HALF_LIFE))
        if self._announced:
            # With no size to go by, the change is taken to be as large as the setpoint's own hill.
            around = outlook.placed(centre + _NEAR * rng.normal(size=(_CANDIDATES, len(centre))) * outlook.free)
            self._stake = max(self._stake, float(np.ptp(outlook.value.settled(around)) / 2))
        earned = _BUDGET_PER_JUMP * (model.jumps_seen - self._jumps) + _BUDGET_PER_READING * elapsed
        self._budget = min(self._budget + earned, _BUDGET_PER_JUMP)
        self._jumps, self._weighed_at, self._due, self._announced = model.jumps_seen, now, now + _WEIGH_EVERY, False

    def _candidates(self, outlook: Outlook, log: Logbook, centre: Vector, rng: np.random.Generator) -> Vector:
        """The setpoint, points where the plant has been, and random ones."""
        domain = outlook.domain
        former = log.points[rng.choice(log.latest(_ROWS_CONSIDERED), _CANDIDATES // 2)]
        offsets = domain.offset(centre, np.vstack([former, rng.random(former.shape)])) * outlook.free
        offsets = offsets[np.abs(offsets * ~domain.unordered).max(1) <= self._farthest]
        return np.vstack([centre, outlook.placed(centre + offsets[np.abs(offsets).max(1) > _NEAR])])


def _prospects(
    outlook: Outlook, model: SignalModel, candidates: Vector, stake: float, wary: bool
) -> tuple[Vector, Vector]:
    """What a look at each may win in all, and what it loses a reading, against the first and in the value's unit."""
    samples, hypothesis, log = model.samples, outlook.value.hypothesis, model.samples.log
    rows = np.arange(max(log.end - _ROWS_CONSIDERED, log.first), log.end)
    values = samples.readings(np.minimum(rows + round(model.dynamics.delay), log.end - 1))
    worst, best = np.quantile(np.append(values[~np.isnan(values)], hypothesis.warp.low), [_WILD_SHARE, 1 - _WILD_SHARE])
    # A point that gave no reading has been tried all the same.
    values = np.where(np.isnan(values), worst, values)
    distances = squared_distances(hypothesis.embedding(candidates), hypothesis.embedding(log.points[log.slots(rows)]))
    near = distances < _NEAR**2
    seen, last_seen = near.any(1), rows[-1] - near[:, ::-1].argmax(1)
    visits = (near[:, 1:] & ~near[:, :-1]).sum(1)
    mean, _, contrast = outlook.value.belief(candidates)
    settled = hypothesis.warp.inverse(mean)

    # 1. The loss is the model's, or its pessimistic one if `wary`. Far out it exaggerates, so the readings bound it.
    feared = hypothesis.warp.inverse(mean - wary * contrast)
    loss = np.clip(settled[0] - feared, 0.0, max((best if wary else settled[0]) - worst, 0.0) + wary * stake)

    # 2. Ground may be as good again as it ever was, and better by a margin that shrinks with each visit.
    potential = np.clip(np.where(near, values, -np.inf).max(1) + stake / (1 + visits) - settled[0], 0.0, stake)
    share = (2 * _NEAR) ** outlook.free.sum()
    held = (distances < _SAME**2).sum(1) >= _HELD
    chance = np.where(held, _CHANCE_OF_RETURN, _CHANCE_OF_ANOTHER_PEAK * share / np.sqrt(1 + visits))
    expected = chance * np.where(seen, np.maximum(potential, held * _LEAST_POTENTIAL * stake), stake)
    if not model.jumps_seen:
        return _HORIZON * expected * ~seen, loss

    # 3. Ground that was seen since the last jump may have had a hidden one. A later look would find that too, so this
    # one wins only what has been missed so far.
    interval, quiet = max(model.jumped_at / model.jumps_seen, _SURVEY), log.end - model.jumped_at
    horizon, fresh = min(_HORIZON, interval), seen & (last_seen >= model.jumped_at)
    missed = (quiet < _QUIET_INTERVALS * interval) * _HIDDEN_JUMPS * (log.end - last_seen) ** 2 / (2 * interval)
    prize = expected * np.where(fresh, missed, horizon)

    # 4. Between fresh readings the model can tell where the top of a rival peak is.
    if quiet < _SURVEY:
        unsettled = fresh & ~(distances[:, rows >= model.jumped_at] < _SAME**2).any(1)
        doubt = hypothesis.warp.inverse(mean + contrast) - settled
        prize += horizon * unsettled * _expected_improvement(settled - settled[0], doubt)
    return prize, loss


def _expected_improvement(gain: Vector, deviation: Vector) -> Vector:
    score = np.clip(gain / (deviation + 1e-30), -30, 30)
    expected: Vector = deviation * (score * ndtr(score) + np.exp(-(score**2) / 2) / math.sqrt(math.tau))
    return expected
