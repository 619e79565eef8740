"""Improves a hypothesis a step at a time, by the marginal likelihood of its samples."""

import copy
import math

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.dynamics import LONGEST_DEAD_TIME, LONGEST_LAG, Dynamics
from peaktrack_service.optimizers.plant_model.hypothesis import Hypothesis, Samples
from peaktrack_service.optimizers.plant_model.kernel import Inputs
from peaktrack_service.optimizers.plant_model.logbook import Rows
from peaktrack_service.optimizers.plant_model.posterior import Posterior
from peaktrack_service.optimizers.plant_model.warp import GREATEST_BEND

# No logarithm of a hyperparameter moves by more than this in a step, nor farther than this from its prior.
_LONGEST_STEP = 1.0
_MOST_PRIOR_DEVIATIONS = 4.0
# The deviations of the priors on the warp's bend and on log(1 + output lag). Both are centred on 0.
_BEND_SPREAD, _LAG_SPREAD = 1.0, 1.0
_DIFFERENCE = 1e-4
# The log-likelihood by which other dynamics must win, so that noise alone seldom replaces them.
_HYSTERESIS = 1.0
# What it costs in log-likelihood to be a factor of e from the dynamics expected: none at all, or the user's hint.
_SIMPLICITY, _TRUST_IN_HINT = 1.5, 10.0
# The samples' places that stand for "wherever the plant may go" when samples are weighed.
_TEST_PLACES = 96


def scoring_step(hypothesis: Hypothesis, samples: Samples, posterior: Posterior, lags: bool) -> Hypothesis:
    """One step of Fisher scoring with the average information (Gilmour, Thompson and Cullis, 1995).

    It moves the kernel's parameters, the warp's bend and, if `lags`, the output lag.
    """
    kernel, weights, inverse = hypothesis.kernel, posterior.weights, posterior.inverse()
    traces, products = posterior.covariance.sensitivity(inverse, weights, posterior.noise)
    gradient = (products @ weights - traces) / 2
    now = np.array([hypothesis.warp.bend, math.log1p(hypothesis.dynamics.output_lag)])
    for nudge in _DIFFERENCE * np.eye(2):
        # The warp has a corner at a bend of 0, so the difference is taken away from it.
        nudge[0] *= 1 if now[0] > 0 else -1
        targets = _reshaped(hypothesis, now + nudge).targets(samples)
        moved = targets.values - posterior.targets.values
        noise = kernel.variance("sensor_noise") * (
            targets.noise_terms()["sensor_noise"] - posterior.noise["sensor_noise"]
        )
        gain = targets.log_jacobian - posterior.targets.log_jacobian - weights @ moved
        gain += (weights @ noise @ weights - np.vdot(inverse, noise)) / 2
        gradient = np.append(gradient, gain / nudge.sum())
        products = np.vstack([products, (noise @ weights - 2 * moved) / nudge.sum()])
    precision = np.append(kernel.prior_precision, [_BEND_SPREAD**-2, _LAG_SPREAD**-2])
    gradient -= precision * np.append(kernel.logs - kernel.prior_logs, now)
    whitened = products @ posterior.whitener.T
    information = whitened @ whitened.T / 2
    # Damping by the gradient itself bounds the step where the information is slight.
    damping = precision + np.minimum(np.abs(gradient), np.append(np.abs(traces), [1.0, 1.0]) + 1) / _LONGEST_STEP
    free = slice(None) if lags and (now[1] > 0 or gradient[-1] > 0) else slice(-1)
    step = np.zeros(len(gradient))
    step[free] = np.linalg.lstsq((information + np.diag(damping))[free, free], gradient[free])[0]
    step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    stepped, room = copy.copy(kernel), _MOST_PRIOR_DEVIATIONS / np.sqrt(kernel.prior_precision)
    stepped.logs = np.clip(kernel.logs + step[:-2], kernel.prior_logs - room, kernel.prior_logs + room)
    return _reshaped(hypothesis, now + step[-2:])._replace(kernel=stepped)


def _reshaped(hypothesis: Hypothesis, bend_and_lag: Vector) -> Hypothesis:
    bend, log_lag = bend_and_lag.tolist()
    return hypothesis._replace(
        warp=hypothesis.warp._replace(bend=min(max(bend, -GREATEST_BEND), GREATEST_BEND)),
        dynamics=hypothesis.dynamics._replace(output_lag=min(max(math.expm1(log_lag), 0.0), LONGEST_LAG)),
    )


def best_shift(hypothesis: Hypothesis, samples: Samples, posterior: Posterior, longest: int) -> int:
    """By how many readings the dead times seem too short. Shifting the readings tries all with one factorization."""
    log, dynamics = samples.log, hypothesis.dynamics
    shifts = np.arange(-dynamics.dead_time, max(min(longest, LONGEST_DEAD_TIME) - dynamics.dead_time, 1) + 1)
    count = int(np.searchsorted(samples.rows, log.end - shifts[-1]))
    later, earlier = (
        hypothesis.warp(samples.readings(np.maximum(rows[:count, None] + shifts, log.first)))
        for rows in (samples.rows, samples.before)
    )
    lead = posterior.targets.lead[:count, None]
    values = (1 + lead) * later - lead * earlier
    values = np.where(np.isnan(values), posterior.targets.values[:count, None], values)
    misfits = ((posterior.whitener[:count, :count] @ values) ** 2).sum(0)
    misfits[shifts == 0] = np.inf
    return int(shifts[misfits.argmin()])


def better_dynamics(
    hypothesis: Hypothesis, samples: Samples, posterior: Posterior, rival: Dynamics, hints: tuple[float | None, ...]
) -> tuple[Hypothesis, Posterior]:
    """The hypothesis with the `rival` dynamics if they explain the samples better, and else the one given."""
    if rival == hypothesis.dynamics:
        return hypothesis, posterior
    other = hypothesis._replace(dynamics=rival)
    challenger = other.posterior(samples)
    gain = challenger.log_likelihood() - posterior.log_likelihood()
    gain += _log_prior(rival, hints) - _log_prior(hypothesis.dynamics, hints)
    return (other, challenger) if gain > _HYSTERESIS else (hypothesis, posterior)


def _log_prior(dynamics: Dynamics, hints: tuple[float | None, ...]) -> float:
    cost = _SIMPLICITY * math.log1p(abs(dynamics.dead_time - dynamics.context_dead_time)) / 2
    for readings, hint in zip((dynamics.dead_time, dynamics.lag), hints, strict=True):
        cost += abs(math.log1p(readings) - math.log1p(hint or 0)) * (_SIMPLICITY if hint is None else _TRUST_IN_HINT)
    return -cost


def most_telling(posterior: Posterior, keep: int, newest: int) -> Rows:
    """The `keep` samples to go on with: the `newest`, and the older ones that say most about the curve as it is now.

    One at a time, it drops the sample whose loss adds least variance at the places where the plant has been. So
    repeats and what has drifted out of date go first, and a condition that was seen once is kept.
    """
    inputs, count = posterior.inputs, len(posterior.weights)
    some = slice(None, None, count // _TEST_PLACES + 1)
    places = Inputs(
        inputs.setpoints[some], inputs.context[some], inputs.outage[some], inputs.time[-1:], inputs.epoch[-1:]
    )
    inverse = posterior.inverse()
    influence = inverse @ posterior.kernel.between(places, inputs).matrix().T
    old = count - newest
    inverse, influence, kept = inverse[:old, :old], influence[:old], np.ones(count, bool)
    for _ in range(count - keep):
        worth = (influence**2).sum(1) / np.maximum(inverse.diagonal(), np.finfo(float).tiny ** 0.5)
        drop = int(np.where(kept[:old], worth, np.inf).argmin())
        kept[drop] = False
        share = inverse[:, drop] / max(inverse[drop, drop], 1e-100)
        influence, inverse = influence - share[:, None] * influence[drop], inverse - share[:, None] * inverse[drop]
    return np.flatnonzero(kept)
