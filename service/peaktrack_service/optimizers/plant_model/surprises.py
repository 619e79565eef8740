"""Watches the errors of a signal's forecasts, and tells noise from a wild reading and from a jump."""

import math
from typing import NamedTuple

import numpy as np

from peaktrack_service.optimizers.plant_model.hypothesis import Hypothesis, Samples
from peaktrack_service.optimizers.plant_model.kernel import squared_distances
from peaktrack_service.optimizers.plant_model.posterior import Innovation
from peaktrack_service.optimizers.state import State, savable

# A normal error is this many deviations off once in two million readings.
_WILD = 5.0
# An error of this many deviations is worth a new plan.
_NEWS = 2.0
# Errors on one side, each less the slack, must add up to the limit. By chance that is once in a million readings.
_CUSUM_SLACK, _CUSUM_LIMIT = 1.0, 6.0
# The readings over which the size of the errors is averaged.
_MISFIT_MEMORY = 30
# No error counts as more than this many usual ones, or a few on new ground would hide the next jump.
_LARGEST_COUNTED = 2.5
# A place within this many length scales of a sample is one that the model claims to know.
_FAMILIAR = 0.3
# At a corner the slope turns right round, which doubles it, and the steepest seen need not be the steepest there is.
_CORNER = 3.0
# Under noise only the slopes count that lead to samples within this many times the distance to the nearest.
_AROUND = 5.0


@savable
class Suspect(NamedTuple):
    """A reading far from its forecast. The next shows whether it was wild or the plant has changed."""

    row: int
    error: float


class Surprises(State):
    def __init__(self) -> None:
        self.suspect: Suspect | None = None
        # The last row whose reading was clearly off its forecast.
        self.news_at = -1
        # The mean square of recent errors, in their own deviations. It is 1 while the forecasts are honest.
        self._misfit = 1.0
        self._cusum, self._run = 0.0, Suspect(0, 0.0)

    @property
    def inflation(self) -> float:
        """How many times larger the recent errors are than the model says, and at least 1."""
        return math.sqrt(max(self._misfit, 1.0))

    @property
    def limit(self) -> float:
        """The deviations beyond which one reading alone is not believed."""
        return _WILD * self.inflation

    def see(self, row: int, innovation: Innovation) -> Suspect | None:
        """If this reading ends a run that is far to one side, return its first row and its largest error."""
        size, limit, earlier = abs(innovation.score), self.limit, self.suspect
        self._misfit += (min(size, _LARGEST_COUNTED * self.inflation) ** 2 - self._misfit) / _MISFIT_MEMORY
        self.suspect = None
        if size > _NEWS:
            self.news_at = row
        if size <= limit:
            return self._accumulate(row, innovation)
        if earlier and earlier.error * innovation.error > 0:
            self._cusum = 0.0
            return earlier
        self.suspect = Suspect(row, innovation.error)
        return None

    def _accumulate(self, row: int, innovation: Innovation) -> Suspect | None:
        """Page's cumulative sum, for a jump that is too small to show in any one reading."""
        score = innovation.score / self.inflation
        if self._cusum * score <= 0:
            self._cusum, self._run = 0.0, Suspect(row, 0.0)
        self._run = self._run._replace(error=max(self._run.error, innovation.error, key=abs))
        self._cusum = math.copysign(max(abs(self._cusum + score) - _CUSUM_SLACK, 0.0), score)
        if abs(self._cusum) <= _CUSUM_LIMIT:
            return None
        self._cusum = 0.0
        return self._run


def is_jump(hypothesis: Hypothesis, samples: Samples, run: Suspect) -> bool:
    """Whether a run of errors is the plant's doing, and not that of new ground or of a corner in the curve.

    A corner could explain the distance to the nearest earlier sample, times the steepest slope from that to any other.
    """
    kernel, count = hypothesis.kernel, int(np.searchsorted(samples.rows, run.row))
    if not count:
        return False
    earlier, first = hypothesis.posterior(samples.only(slice(count))), samples.only(slice(count, count + 1))
    inputs, places = earlier.inputs, kernel.in_lengths(earlier.inputs)
    gaps = np.sqrt(squared_distances(kernel.in_lengths(hypothesis.inputs(first)), places))[0]
    gaps[inputs.epoch < inputs.epoch[-1]] = np.inf
    nearest = count - 1 - int(gaps[::-1].argmin())
    gap, apart = gaps[nearest], np.sqrt(squared_distances(places[nearest, None], places))[0]
    now = inputs._replace(time=inputs.time[-1:], epoch=inputs.epoch[-1:], transients=None)
    curve = kernel.between(now, inputs).matrix() @ earlier.weights
    readings = samples.readings(samples.rows)
    if len(np.unique(readings)) < len(readings):
        # Readings that repeat exactly have no noise to be smoothed, and show a corner better than the model does.
        curve = np.where(inputs.epoch == inputs.epoch[-1], earlier.targets.values, curve)
    else:
        apart[apart > _AROUND * gap] = np.inf
    # In the signal's own unit, since the warp flattens the slopes far from the top.
    target = hypothesis.targets(first).values[0]
    curve, (read, expected) = map(hypothesis.warp.inverse, (curve, np.array([target, target - run.error])))
    explicable = _CORNER * (np.abs(curve - curve[nearest]) * gap / np.maximum(apart, gap + 1e-30)).max()
    return bool(gap < _FAMILIAR and min(abs(read - curve[nearest]), abs(read - expected)) > explicable)
