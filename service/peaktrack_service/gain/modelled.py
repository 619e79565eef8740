"""The gain from a Gaussian-process model of the plant, in which it is a linear functional with a normal posterior."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from peaktrack_service.gain.estimate import CONFIDENCE, Interval, Untold
from peaktrack_service.gain.fitting import fitted
from peaktrack_service.gain.record import Record
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.dynamics import TRANSIENTS
from peaktrack_service.optimizers.plant_model.hypothesis import Hypothesis, Samples
from peaktrack_service.optimizers.plant_model.kernel import Inputs
from peaktrack_service.optimizers.plant_model.numerics import one_thread
from peaktrack_service.sessions.spec import Value

# The readings at which the plant is compared with `start`, evenly over the range.
_INSTANTS = 600
# The posterior takes the model's form and its fitted variances as certain. What they miss acts as a factor on the
# differences from `start`, and this is the deviation of its logarithm. It was set from runs with a known true gain.
_MODEL_ERROR = 0.23
_DEVIATIONS = float(ndtri((1 + CONFIDENCE) / 2))
# A point this near to `start`, as a share of the ranges, shows what `start` gives.
_NEAR_START = 0.05


@one_thread
def gain(record: Record, domain: Domain, start: Vector, options: Mapping[str, Value]) -> Interval | Untold:
    read = ~np.isnan(record.values)
    if np.abs(record.points[read] - start).max(1).min() > _NEAR_START:
        return Untold("the plant has not been read at or near start")
    hypothesis, samples = fitted(record, domain, options)
    found = _interval(hypothesis, samples, record, start)
    if found.low < 0 < found.high and found.high - found.low > np.ptp(samples.readings(samples.rows)):
        return Untold("the readings say too little of what start would have given; an on/off trial would tell")
    return found


def _interval(hypothesis: Hypothesis, samples: Samples, record: Record, start: Vector) -> Interval:
    counted = np.flatnonzero(record.counted)
    count = min(len(counted), _INSTANTS)
    rows = counted[((np.arange(count) + 0.5) * len(counted) / count).astype(int)]
    both = _with_twin(hypothesis, hypothesis.inputs(samples._replace(rows=rows, before=rows)), start)
    kernel, posterior, warp = hypothesis.kernel, hypothesis.posterior(samples), hypothesis.warp
    across = kernel.between(both, posterior.inputs).matrix()
    run, held = (warp.middle + warp.unit * (across @ posterior.weights)).reshape(2, count)
    weights = np.repeat([warp.unit, -warp.unit], count) / count
    explained = posterior.whitener @ (weights @ across)
    variance = max(weights @ kernel.between(both, both).matrix() @ weights - explained @ explained, 0.0)
    gains = run - held
    # The instants are a systematic sample of the range.
    variance += np.mean(np.diff(gains) ** 2) / 2 / count * (1 - count / len(counted))
    mean, doubt = float(gains.mean()), _DEVIATIONS * math.sqrt(variance)
    won, lost = float(np.maximum(gains, 0).mean()), float(np.maximum(-gains, 0).mean())
    more, less = math.expm1(_DEVIATIONS * _MODEL_ERROR), -math.expm1(-_DEVIATIONS * _MODEL_ERROR)
    low, high = mean - math.hypot(doubt, less * won + more * lost), mean + math.hypot(doubt, more * won + less * lost)
    # A curve may level off beyond what was read, as a peak does in the dark. So the interval also holds the gain
    # over a twin that never did worse than the plant's worst reading.
    cautious = float((run - np.maximum(held, samples.readings(samples.rows).min())).mean())
    return Interval(mean, min(low, cautious), high, float(held.mean()))


def _with_twin(hypothesis: Hypothesis, run: Inputs, start: Vector) -> Inputs:
    """The plant as it ran, and then a twin that rests at `start` through the same times and conditions."""
    assert run.transients
    held = np.broadcast_to(hypothesis.embedding(start[None]) - hypothesis.origin, run.setpoints.shape)
    return Inputs(
        np.vstack([run.setpoints, held]),
        np.tile(run.context, (2, 1)),
        np.tile(run.outage, 2),
        np.tile(run.time, 2),
        np.tile(run.epoch, 2),
        {name: np.vstack([part, part * (name not in TRANSIENTS)]) for name, part in run.transients.items()},
    )
