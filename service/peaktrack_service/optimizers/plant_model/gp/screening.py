"""Chooses samples from the logbook without a model: at the very beginning, and from a long record."""

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.gp.embedding import ContextScale, Embedding
from peaktrack_service.optimizers.plant_model.gp.samples import Samples
from peaktrack_service.optimizers.plant_model.logbook import Rows

# A reading is wild if it is this many large steps from both its neighbours. One wild reading makes two steps, so a
# large step is the upper quartile, and at most the third largest.
_WILD = 12.0
# A short stretch of readings is a burst if it is this many times the others' whole span away from them.
ABSURD = 30.0
# Readings of which no more than this share differ come from a sensor that rounds.
_DISTINCT_SHARE = 0.7
# A condition's deviation counts as this share of a range, so that both spread about equally.
_CONDITION_WEIGHT = 0.1
# A lag lets a sample lean on the reading before it. Where that is no sample itself, this is news that only a lag can
# use, so lone samples make a plant seem far slower than it is. They are taken this many in a row.
_STRETCH = 16


def believable(samples: Samples, fewest: int) -> Samples:
    """All the signal's readings in the logbook but the wild ones, if there are `fewest` to judge by."""
    log = samples.log
    rows = np.arange(log.first, log.end)
    rows = rows[~np.isnan(samples.readings(rows))]
    if len(rows) >= fewest:
        readings = samples.readings(rows)
        off = np.abs(readings - _running_median(readings, 3))
        steps = np.sort(np.abs(np.diff(readings)))
        # A coarse sensor mostly does not step at all, and then its least step is the measure.
        large = steps[min(-3, -len(steps) // 4)] or steps[steps > 0].min(initial=np.inf)
        tame = off <= _WILD * large
        # A constraint's burst may be a wall, which must not be forgotten.
        if len(rows) > 2 * _STRETCH and not samples.signal:
            smooth = _running_median(readings, _STRETCH + 1)
            tame &= np.abs(readings - smooth) <= ABSURD * max(float(np.ptp(smooth)), large)
        rows = rows[tame]
    return samples.at(rows)


def _running_median(readings: Vector, width: int) -> Vector:
    windows = np.lib.stride_tricks.sliding_window_view(readings, width)
    return np.pad(np.median(windows, axis=1), width // 2, mode="edge")


def resolution(samples: Samples) -> float:
    """The step of a sensor that rounds, which shows as readings that repeat. 0 for any other."""
    distinct = np.unique(samples.readings(samples.rows))
    return float(np.diff(distinct).min()) if 1 < len(distinct) <= _DISTINCT_SHARE * len(samples.rows) else 0.0


def varied(samples: Samples, embedding: Embedding, count: int) -> Samples:
    """Up to `count` of them, in stretches of consecutive readings."""
    log, total = samples.log, len(samples.rows)
    if total <= count:
        return samples
    stretches = np.arange(total % _STRETCH, total).reshape(-1, _STRETCH)
    slots = log.slots(samples.rows[stretches])
    setpoints, conditions = embedding(log.points[slots]), ContextScale.of(log)(log.contexts[slots])
    traits = np.hstack([setpoints.mean(1), np.ptp(setpoints, axis=1), _CONDITION_WEIGHT * conditions.mean(1)])
    texts = log.contexts[slots[:, 0]][:, log.is_text]
    traits = np.hstack([traits, *(column[:, None] == np.unique(column)[:_STRETCH] for column in texts.T)])
    return samples.only(stretches[_spread(traits, count // _STRETCH)].ravel())


def _spread(traits: Vector, count: int) -> Rows:
    """A third are the newest rows, a third evenly spread in time, and the rest as far apart as can be."""
    total = len(traits)
    chosen = np.zeros(total, bool)
    chosen[-count // 3 :] = chosen[np.linspace(0, total - 1, count // 3).astype(int)] = True
    nearest, latest = np.full(total, np.inf), total - 1
    for _ in range(count - int(chosen.sum())):
        nearest = np.minimum(nearest, ((traits - traits[latest]) ** 2).sum(1))
        latest = int(np.where(chosen, -1.0, nearest).argmax())
        chosen[latest] = True
    return np.flatnonzero(chosen)
