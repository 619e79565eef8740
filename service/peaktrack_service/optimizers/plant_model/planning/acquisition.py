"""What a look at far ground may win and lose. A smooth model says little of it, so the logbook's readings count too."""

import math

import numpy as np
from scipy.special import ndtr

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.gp.matern import squared_distances
from peaktrack_service.optimizers.plant_model.gp.embedding import WILD_SHARE
from peaktrack_service.optimizers.plant_model.planning.constrained import ConstrainedPosterior
from peaktrack_service.optimizers.plant_model.signal_model import SignalModel

# A reading speaks for the ground within this share of the ranges, and settles the ground within this one.
NEAR, _SAME = 0.08, 0.025
# The rows of the logbook that it goes by.
ROWS_CONSIDERED = 4096
# For this many readings after a jump it also seeks the very tops of rival peaks.
_SURVEY = 32
# A better peak is assumed to pay for this many readings at most, and for no longer than jumps have been apart.
HORIZON = 200
# The chance that a plant that changes by itself has a taller peak somewhere that was not seen since.
_CHANCE_OF_ANOTHER_PEAK = 0.5
# Ground where it stayed for this many readings was a peak, and has this chance to be the best again after a jump.
_HELD, _CHANCE_OF_RETURN = 30, 0.15
# It may then be better by at least this share of the stake.
_LEAST_POTENTIAL = 0.25
# For each jump that shows at the setpoint, this many are taken to happen only elsewhere.
_HIDDEN_JUMPS = 0.12
# Looks end after this many usual intervals without a jump.
_QUIET_INTERVALS = 5


def prospects(
    posterior: ConstrainedPosterior, model: SignalModel, candidates: Vector, stake: float, wary: bool
) -> tuple[Vector, Vector]:
    """What a look at each may win in all, and what it loses a reading, against the first and in the value's unit.

    `stake` is how much better new ground may be. It is `wary` until the plant has shown a second peak.
    """
    samples, fitted, log = model.samples, posterior.value.fitted, model.samples.log
    rows = np.arange(max(log.end - ROWS_CONSIDERED, log.first), log.end)
    values = samples.readings(np.minimum(rows + round(model.dynamics.delay), log.end - 1))
    worst, best = np.quantile(np.append(values[~np.isnan(values)], fitted.warp.low), [WILD_SHARE, 1 - WILD_SHARE])
    # A point that gave no reading has been tried all the same.
    values = np.where(np.isnan(values), worst, values)
    distances = squared_distances(fitted.embedding(candidates), fitted.embedding(samples.points(rows)))
    near = distances < NEAR**2
    seen, last_seen = near.any(1), rows[-1] - near[:, ::-1].argmax(1)
    visits = (near[:, 1:] & ~near[:, :-1]).sum(1)
    mean, _, contrast = posterior.value.belief(candidates)
    settled = fitted.warp.inverse(mean)

    # 1. The loss is the model's, or its pessimistic one if `wary`. Far out it exaggerates, so the readings bound it.
    feared = fitted.warp.inverse(mean - wary * contrast)
    loss = np.clip(settled[0] - feared, 0.0, max((best if wary else settled[0]) - worst, 0.0))
    # A model that is sure of flat ground may only be blind, so a wary look is taken to lose the stake at least.
    loss = np.maximum(loss, wary * stake / 2)
    # Of two that seem equally bad, the farther is likelier to be so.
    loss *= 1 + posterior.domain.distance(candidates[0], candidates)

    # 2. Ground may be as good again as it ever was, and better by a margin that shrinks with each visit.
    potential = np.clip(np.where(near, values, -np.inf).max(1) + stake / (1 + visits) - settled[0], 0.0, stake)
    # Another Choice at the same setpoints is a likely place for a peak, however many axes there are.
    is_choice = ~((candidates != candidates[0]) & ~posterior.domain.unordered).any(1)
    share = (2 * NEAR) ** np.where(is_choice, 1, posterior.free.sum())
    held = ((distances < _SAME**2).sum(1) >= _HELD) & (not wary)
    chance = np.where(held, _CHANCE_OF_RETURN, _CHANCE_OF_ANOTHER_PEAK * share / np.sqrt(1 + visits))
    expected = chance * np.where(seen, np.maximum(potential, held * _LEAST_POTENTIAL * stake), stake)

    # 3. Ground that was seen since the last jump may have had a hidden one. A later look would find that too, so this
    # one wins only what has been missed so far.
    interval, quiet = max(model.jumped_at / model.jumps_seen, _SURVEY), log.end - model.jumped_at
    horizon, fresh = min(HORIZON, interval), seen & (last_seen >= model.jumped_at)
    missed = (quiet < _QUIET_INTERVALS * interval) * _HIDDEN_JUMPS * (log.end - last_seen) ** 2 / (2 * interval)
    prize = expected * np.where(fresh, missed, horizon)

    # 4. Between fresh readings the model can tell where the top of a rival peak is.
    if quiet < _SURVEY:
        unsettled = fresh & ~(distances[:, rows >= model.jumped_at] < _SAME**2).any(1)
        doubt = fitted.warp.inverse(mean + contrast) - settled
        prize += horizon * unsettled * _expected_improvement(settled - settled[0], doubt)
    return prize, loss


def _expected_improvement(gain: Vector, deviation: Vector) -> Vector:
    score = np.clip(gain / (deviation + 1e-30), -30, 30)
    expected: Vector = deviation * (score * ndtr(score) + np.exp(-(score**2) / 2) / math.sqrt(math.tau))
    return expected
