"""Chooses the two points between which a coin is tossed, how long the winner is held, and how often it probes.

One side is the nearby point whose gain has the highest upper confidence bound. The other is its mirror image, or the
setpoint where that is not allowed or the step is coarse. The doubt is never taken for less than a tenth of a
forecast's usual error, so probes do not stop. Nor may one be expected to lose more than three such errors. On a
bound, one probe in ten steps inward if that should lose less than one.

After n readings without an answer, the probes' mean square per axis is at most 0.05² * max(250 / n, 0.1), unless the
model is sure of the outcome. A stepped axis that promises nothing is probed 8 times each time that its setting's age
doubles.

A tenth of the time goes to tosses that are about 4, 8 or 16 readings longer than the lag. That share rises to 70%
within 50 readings in which the plant does not answer. With a value that is only sampled, a toss lasts until the next
sample.
"""

import math

import numpy as np
from numpy.typing import NDArray

from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.planning import grid
from peaktrack_service.optimizers.plant_model.planning.constrained import ConstrainedPosterior
from peaktrack_service.optimizers.plant_model.planning.setpoint import ascent
from peaktrack_service.optimizers.plant_model.record import Recorded

# From the setpoint to the two sides of a toss.
Offsets = tuple[Vector, Vector]
# Sizes to choose from, as shares of the largest that is allowed.
_SIZES = np.geomspace(0.01, 1, 10)
# However sure the model is, the largest probe may gain this share of a forecast's usual error, so probing goes on.
_LEAST_DOUBT = 0.1
# A probe that is expected to lose this many of those errors shows plainly, so no larger one is needed.
_MOST_LOSS = 3.0
# The readings within which most plants answer. Waits that should outlast that are multiples of it.
PATIENCE = 100
# After this many readings without an answer, probes move each axis by no more than this, as a root mean square over
# time. That mean square falls as the silence goes on, to this share of it. Tuned on random plants.
_THINNING, _UNANSWERED_SIZE, _LEAST_SHARE = 250, 0.05, 0.1
# A long toss is held for this many readings more than the lag, so that it shows a slower response.
# Such tosses take `_LEAST_SHARE` of the time, and this share after so many readings without an answer.
_LONGER, _MOST_LONG, _LENGTHENING = np.array([4.0, 8.0, 16.0]), 0.7, 50
# A stepped axis that promises nothing is probed this many times each time that its setting's age doubles.
_STEPS_PER_DOUBLING = 8
# Under a limit that is seldom measured, this share of the samples is drawn beside the setpoint. It is taken as far as
# one of these shares of the reach allows, and may give up this many deviations of the clearance. Tuned on a column.
CONTOUR_SHARE, _CONTOUR_SIZES, CONTOUR_RISK = 0.7, np.array([1.0, 0.6, 0.3]), 1.0


def random_directions(domain: Domain, free: Vector, count: int, rng: np.random.Generator) -> Vector:
    """Along the `free` axes, and by much the same on each, which shows most for a given bound. No Choice is moved."""
    return normalized(np.tanh(1.5 * rng.normal(size=(count, domain.dims))) * free * ~domain.unordered)


def normalized(directions: Vector) -> Vector:
    """So that the largest move on any axis is 1."""
    unit: Vector = directions / (np.abs(directions).max(-1, keepdims=True) + 1e-30)
    return unit


def short_length(lag: float, rng: np.random.Generator) -> int:
    """About the lag. It is random, so that one delay cannot be mistaken for another."""
    return max(1, round(lag * rng.uniform(0.6, 1.6)))


def long_length(lag: float, unanswered: float, rng: np.random.Generator) -> int | None:
    """The length of a long toss, if this is to be one. They take more of the time while the plant does not answer."""
    share, lengths = min(_LEAST_SHARE + _MOST_LONG * unanswered / _LENGTHENING, _MOST_LONG), lag + _LONGER
    chances = share / len(lengths) / lengths
    drawn = rng.random() * (chances.sum() + (1 - share) / max(lag, 1.0))
    return short_length(lengths[(drawn > chances.cumsum()).sum()], rng) if drawn < chances.sum() else None


def is_affordable(
    posterior: ConstrainedPosterior, centre: Vector, offsets: Offsets, unanswered: float, rng: np.random.Generator
) -> bool:
    """Large probes thin out while the plant does not answer. A stepped axis has its own rests."""
    size = float(np.mean((offsets[0] * (grid.steps(posterior.domain, centre) < _UNANSWERED_SIZE)) ** 2))
    allowed = _UNANSWERED_SIZE**2 * max(_THINNING / (1 + unanswered), _LEAST_SHARE)
    return rng.random() * size <= max(allowed, _LEAST_SHARE * size)


def is_outcome_sure(posterior: ConstrainedPosterior, centre: Vector, offsets: Offsets) -> bool:
    mean, _, contrast = posterior.value.belief(posterior.domain.confine(centre + np.array(offsets)))
    return bool(abs(mean[1] - mean[0]) > 2 * contrast[1])


def along_contour(posterior: ConstrainedPosterior, centre: Vector, rng: np.random.Generator) -> Offsets | None:
    """Two points of equal value, to show which way a limit that is seldom measured leaves more room."""
    domain, slope = posterior.domain, posterior.value.slope(centre, posterior.free)
    direction = random_directions(domain, posterior.free, 1, rng)[0]
    direction -= slope * (direction @ slope) / (slope @ slope + 1e-30)
    # With one axis there is no such way.
    for size in posterior.trust.reach * _CONTOUR_SIZES if np.abs(direction).max() > 1e-3 else ():
        sides = posterior.placed(centre + size * normalized(np.array([direction, -direction])))
        here, *there = posterior.shortfall(np.vstack([centre, sides]))
        if max(there) <= here + CONTOUR_RISK and posterior.trust.holds(sides).all():
            return domain.offset(centre, sides[0]), domain.offset(centre, sides[1])
    return None


class Prober(Recorded):
    recorded = ("_settings", "_set_at", "_stepped_at")

    def __init__(self, dims: int) -> None:
        # For each axis: the setpoint's setting, the row since which it has had it, and the row of the last probe.
        self._settings = np.zeros(dims)
        self._set_at, self._stepped_at = np.zeros(dims, np.int64), np.zeros(dims, np.int64)

    def renew(self, now: int) -> None:
        """The plant has changed, so every step is worth trying again."""
        self._set_at = np.full(len(self._settings), now)

    def offsets(
        self,
        posterior: ConstrainedPosterior,
        centre: Vector,
        largest: float,
        now: int,
        has_answered: bool,
        rng: np.random.Generator,
    ) -> Offsets | None:
        """The point with the highest upper confidence bound, and its mirror image or else `centre`.

        `largest` bounds the offset on any axis. None says that no probe is allowed. The confidence bound is
        the root of the number of axes, in deviations: probing then loses about as much as the doubt about the optimum
        does, which is where their sum is least.
        """
        domain, warp = posterior.domain, posterior.value.fitted.warp
        steps, directions = grid.steps(domain, centre), random_directions(domain, posterior.free, 3, rng)
        directions[2] = -directions[1]
        if posterior.permitted.binds(centre):
            # A toss along the way that the model wants to go is what can earn it.
            directions[0] = normalized(ascent(posterior, centre, heed_permit=False)[0])
        # At a bound the best probe is the smallest or none. That could never prove the model wrong,
        # so some probes leave every bound, and may lose a forecast's usual error for free.
        inward = ((centre <= 0) * 1.0 - (centre >= 1)) * ~domain.wrap
        if must_show := bool(inward.any()) and rng.random() < _LEAST_SHARE:
            directions = np.where(inward, inward * np.abs(directions), directions)
        offsets = (largest * _SIZES[:, None, None] * directions).reshape(-1, domain.dims)
        beside = grid.neighbours(domain, centre, posterior.free)
        if (steps > largest).any() and not has_answered:
            # A long step has the most doubt, and would leave the other axes no turn. So they may come along.
            beside = np.vstack([beside, beside + largest * directions[1] * (steps <= largest)])
        candidates = np.vstack([centre, posterior.placed(np.vstack([centre + offsets, beside]))])
        mean, _, contrast = posterior.value.belief(candidates)
        moves = np.abs(domain.offset(centre, candidates))
        doubt = _LEAST_DOUBT * posterior.value.surprise * np.minimum(moves.max(1) / largest, 1.0)
        # The warp makes light of a large loss, so the loss is counted in the value's own unit.
        values = warp.inverse(mean)
        gain = np.minimum(mean - mean[0], (values - values[0]) * np.exp(warp.log_slope(values[:1])) / warp.unit)
        excused = np.clip(-gain, 0.0, must_show * posterior.value.surprise)
        bound = gain + excused + np.hypot(math.sqrt(posterior.free.sum()) * contrast, doubt)
        bound[0], moved = -1e300, moves > 0
        is_coarse, is_due = steps > largest / 2, now - self._stepped_at >= 2 * PATIENCE
        resting = self._resting(centre, now) & is_coarse
        shortfall = posterior.shortfall(candidates, probing=True)
        allowed = posterior.trust.holds(candidates) & (shortfall <= shortfall[0]) & moved.any(1)
        allowed &= ~(moved & resting).any(1) | (mean - mean[0] > contrast)
        # Steps wear things out, so one that is sure to lose waits for the longest pause.
        allowed &= ~(moved & is_coarse & ~is_due).any(1) | (mean - mean[0] > -2 * contrast)
        # Beside a narrow peak the doubt is largest far out in the dark. The smallest probes are always allowed.
        sized = slice(1 + len(directions), 1 + len(offsets))
        allowed[sized] &= gain[sized] > -_MOST_LOSS * posterior.value.surprise
        allowed[0] = True
        if not (best := int(np.where(allowed, bound, -np.inf).argmax())):
            return None
        self._stepped_at = np.where(moved[best], now, self._stepped_at)
        offset = domain.offset(centre, candidates[best])
        mirror = posterior.placed(centre - offset * (steps <= largest / 2))[None]
        if posterior.trust.holds(mirror)[0] and posterior.shortfall(mirror, probing=True)[0] <= shortfall[0]:
            return offset, domain.offset(centre, mirror[0])
        return offset, np.zeros(domain.dims)

    def _resting(self, centre: Vector, now: int) -> NDArray[np.bool_]:
        self._set_at, self._settings = np.where(centre != self._settings, now, self._set_at), centre
        pause = np.minimum((now - self._set_at) * math.log(2) / _STEPS_PER_DOUBLING, 2 * PATIENCE)
        resting: NDArray[np.bool_] = now - self._stepped_at < pause
        return resting
