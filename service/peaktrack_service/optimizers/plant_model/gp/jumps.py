"""Tells a jump of the plant from a surprise that new ground or a corner in the curve could explain."""

import numpy as np

from peaktrack_service.optimizers.gp.matern import squared_distances
from peaktrack_service.optimizers.plant_model.gp.hyperparameters import Hyperparameters
from peaktrack_service.optimizers.plant_model.gp.kernel import likeness
from peaktrack_service.optimizers.plant_model.gp.samples import Samples

# A place within this many length scales of a sample is one that the model claims to know.
_FAMILIAR = 0.3
# At a corner the slope turns right round, which doubles it, and the steepest seen need not be the steepest there is.
_CORNER = 3.0
# Under noise only the slopes count that lead to samples within this many times the distance to the nearest.
_AROUND = 5.0
# A sample of another product, or under another recipe, is no witness.
_SAME_REGIME = 0.9


def is_jump(fitted: Hyperparameters, samples: Samples, row: int, error: float) -> bool:
    """Whether a run of errors from `row` on, of which `error` is the largest, is the plant's doing.

    A corner could explain the distance to the nearest earlier sample, times the steepest slope from that to any other.
    """
    kernel, count = fitted.kernel, int(np.searchsorted(samples.rows, row))
    if not 0 < count < len(samples.rows):
        return False
    earlier, first = fitted.posterior(samples.only(slice(count))), samples.only(slice(count, count + 1))
    inputs, places = earlier.inputs, kernel.in_lengths(earlier.inputs)
    gaps = np.sqrt(squared_distances(kernel.in_lengths(fitted.inputs(first)), places))[0]
    gaps[inputs.epoch < inputs.epoch[-1]] = np.inf
    if inputs.regime and (own := fitted.inputs(first).regime):
        gaps[likeness(own, inputs.regime)[0] < _SAME_REGIME] = np.inf
    nearest = count - 1 - int(gaps[::-1].argmin())
    gap, apart = gaps[nearest], np.sqrt(squared_distances(places[nearest, None], places))[0]
    if gap >= _FAMILIAR:
        return False
    now = inputs._replace(time=inputs.time[-1:], epoch=inputs.epoch[-1:], shocks=inputs.shocks[-1:], transients={})
    curve = kernel.between(now, inputs).matrix() @ earlier.weights
    readings = samples.readings(samples.rows)
    if len(np.unique(readings)) < len(readings):
        # Readings that repeat exactly have no noise to be smoothed, and show a corner better than the model does.
        curve = np.where(inputs.epoch == inputs.epoch[-1], earlier.targets.values, curve)
    else:
        apart[apart > _AROUND * gap] = np.inf
    # In the signal's own unit, since the warp flattens the slopes far from the top.
    target = fitted.targets(first).values[0]
    curve, (read, expected) = map(fitted.warp.inverse, (curve, np.array([target, target - error])))
    explicable = _CORNER * (np.abs(curve - curve[nearest]) * gap / np.maximum(apart, gap + 1e-30)).max()
    return bool(min(abs(read - curve[nearest]), abs(read - expected)) > explicable)
