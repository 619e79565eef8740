"""The gain from a Gaussian-process model of the plant, in which it is a linear functional with a normal posterior.

It is worked out twice. The first time every reading counts. The second time the model may explain anything that goes
along with the chosen path as a disturbance, so only what followed the coin tosses is left to tell of the curve.

Let x be the path as it ran, and y as it would have run had every coin fallen the other way. The second model adds the
disturbance (g(x) + g(y)) / 2, where g is a curve of the same kind as the plant's, with 30 times its variance. An
algorithm that tosses no coins has its quick moves about a 41-reading mean in their place. A condition that follows
the tosses is a result of the setpoints, and is not adjusted for in either model.

The posterior alone is overconfident. Four corrections were set on simulated plants:

- The drift is left 30 times freer, in variance, than it was fitted. Behind a moving optimum a flatter curve needs
  less drift, and the likelihood favours it for that alone.
- The posterior is widened 1.4 times, and the differences may be off by a log-normal factor with a deviation of 0.25.
  The model's form and its fitted variances are not certain.
- The slope and the curvature may be as large as their priors say. Where no curve shows through the noise the fit
  takes it for flat, and probing would seem free.
- The interval reaches down to the gain over a baseline that never did worse than the worst reading. A curve may level
  off beyond what was read.

It is also fitted with an inverse response. That fit is believed if its log-likelihood is higher by 30, and from 4 on
the interval covers both fits.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from peaktrack_service.gain.estimate import CONFIDENCE, Interval, Untold
from peaktrack_service.gain.fitting import fits, logbook_of
from peaktrack_service.gain.randomized import chosen_paths
from peaktrack_service.gain.record import Record
from peaktrack_service.optimizers.domain import Domain
from peaktrack_service.optimizers.gp.threads import one_thread
from peaktrack_service.optimizers.plant_model.dynamics.identification import RARITY
from peaktrack_service.optimizers.plant_model.gp.hyperparameters import Hyperparameters
from peaktrack_service.optimizers.plant_model.gp.posterior import Posterior
from peaktrack_service.optimizers.plant_model.gp.samples import Samples
from peaktrack_service.optimizers.plant_model.gp.terms import TERMS
from peaktrack_service.sessions.spec import Value

# The readings at which the plant is compared with the baseline, evenly over the range.
_INSTANTS = 600
# The posterior takes the model's form and its fitted variances as certain. What they miss acts as a factor on the
# differences from the baseline, whose logarithm has this deviation, and widens the posterior by this factor. Both were
# set from runs with a known true gain.
_MODEL_ERROR, _WIDENING = 0.25, 1.4
_DEVIATIONS = float(ndtri((1 + CONFIDENCE) / 2))
# A point this near to the baseline, as a share of the ranges, shows what the baseline gives.
_NEAR_START = 0.05
# What goes along with the chosen path may be this many times the curve, in variance, which leaves the path no say.
_CONFOUNDING = 30.0
# The log-likelihood by which an inverse response must win to be believed. A direct plant that is modelled poorly has
# given it up to 21, on random plants.
_DECISIVE = 30.0


@one_thread
def gain(record: Record, domain: Domain, options: Mapping[str, Value]) -> Interval | Untold:
    read = ~np.isnan(record.values)
    if np.abs(record.points[read] - record.baselines[read]).max(1).min() > _NEAR_START:
        return Untold("the plant has not been read at or near its baseline")
    direct, *inverse = (_estimate(fitted, samples, record, domain) for fitted, samples in fits(record, domain, options))
    found = direct.interval
    for rival in inverse:
        if rival.randomized_fit > direct.randomized_fit + _DECISIVE:
            found = rival.interval
        elif rival.fit > direct.fit + RARITY:
            # The two often differ in sign, so the interval holds both, and nothing counts as measured.
            low, high = min(found.low, rival.interval.low), max(found.high, rival.interval.high)
            found = found._replace(low=low, high=high, measured=0.0)
    if found.low < 0 < found.high and found.high - found.low > direct.span:
        return Untold("the readings say too little of what the baseline would have given; an on/off trial would tell")
    return found


class _Estimate(NamedTuple):
    """One model's gain, its log-likelihood with and without a say for the path, and the span of its readings."""

    interval: Interval
    fit: float
    randomized_fit: float
    span: float


def _estimate(fitted: Hyperparameters, samples: Samples, record: Record, domain: Domain) -> _Estimate:
    comparison, posterior = _Comparison(fitted, samples, record), fitted.posterior(samples)
    blind = _blind_to_path(fitted, samples, posterior, record, domain)
    inferred, randomized = comparison.interval(posterior), comparison.interval(blind)
    low, high = min(inferred.low, randomized.low), max(inferred.high, randomized.high)
    mean = min(max(inferred.mean, randomized.low), randomized.high)
    measured = min(max(0.0, randomized.low), randomized.high) if record.tosses else 0.0
    interval = Interval(mean, low, high, inferred.baseline + inferred.mean - mean, measured)
    span = float(np.ptp(samples.readings(samples.rows)))
    return _Estimate(interval, posterior.log_likelihood(), blind.log_likelihood(), span)


def _blind_to_path(
    fitted: Hyperparameters, samples: Samples, posterior: Posterior, record: Record, domain: Domain
) -> Posterior:
    logs = (logbook_of(record, path) for path in chosen_paths(record, domain))
    ran, mirrored = (fitted.inputs(samples._replace(log=log))._replace(transients={}) for log in logs)
    curve = fitted.kernel.times(
        {name: 1e-12 if term.curve == "level" else _CONFOUNDING for name, term in TERMS.items()}
    )
    across = curve.between(ran, mirrored).matrix()
    common = (curve.between(ran, ran).matrix() + curve.between(mirrored, mirrored).matrix() + across + across.T) / 4
    prior = fitted.kernel.between(posterior.inputs, posterior.inputs).matrix() + common
    return Posterior(fitted.kernel, posterior.inputs, posterior.targets, prior)


class _Comparison:
    """The plant as it ran, against a twin that follows the baseline through the same times and conditions."""

    def __init__(self, fitted: Hyperparameters, samples: Samples, record: Record) -> None:
        counted = np.flatnonzero(record.counted)
        self._count = count = min(len(counted), _INSTANTS)
        rows = counted[((np.arange(count) + 0.5) * len(counted) / count).astype(int)]
        shocks = np.interp(rows, samples.rows, samples.shocks)
        instants = samples.at(rows)._replace(shocks=shocks)
        both = fitted.inputs(instants).then(fitted.inputs(instants._replace(log=logbook_of(record, record.baselines))))
        self._warp, self._unsampled = fitted.warp, 1 - count / len(counted)
        self._worst = samples.readings(samples.rows).min()
        self._across = fitted.kernel.between(both, fitted.inputs(samples)).matrix()
        self._weights = np.repeat([fitted.warp.unit, -fitted.warp.unit], count) / count
        self._prior = float(self._weights @ fitted.kernel.between(both, both).matrix() @ self._weights)

    def interval(self, posterior: Posterior) -> Interval:
        run, held = (self._warp.middle + self._warp.unit * (self._across @ posterior.weights)).reshape(2, self._count)
        explained, gains = posterior.whitener @ (self._weights @ self._across), run - held
        variance = max(self._prior - explained @ explained, 0.0)
        # The instants are a systematic sample of the range.
        variance += np.mean(np.diff(gains) ** 2) / 2 / self._count * self._unsampled
        mean, doubt = float(gains.mean()), _DEVIATIONS * _WIDENING * math.sqrt(variance)
        won, lost = float(np.maximum(gains, 0).mean()), float(np.maximum(-gains, 0).mean())
        more, less = math.expm1(_DEVIATIONS * _MODEL_ERROR), -math.expm1(-_DEVIATIONS * _MODEL_ERROR)
        below, above = math.hypot(doubt, less * won + more * lost), math.hypot(doubt, more * won + less * lost)
        # A curve may level off beyond what was read, as a peak does in the dark. So the interval also holds the gain
        # over a twin that never did worse than the plant's worst reading.
        cautious = float((run - np.maximum(held, self._worst)).mean())
        return Interval(mean, min(mean - below, cautious), mean + above, float(held.mean()))
