"""Improves a signal's hyperparameters by the marginal likelihood of its samples, and chooses the samples to keep.

The warp's bend, every variance, length and time scale, and the output lag are learned under wide priors, one step of
Fisher scoring at a time. Steps come at every reading at first and after a jump, and later at every 32nd. A model
rests on 200 samples and 8 more for each input. Half are the newest, and the others say most about the curve as it is
now.
"""

import math

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.dynamics.response import LONGEST_DELAY, Dynamics
from peaktrack_service.optimizers.plant_model.gp import screening
from peaktrack_service.optimizers.plant_model.gp.embedding import ContextScale, Embedding
from peaktrack_service.optimizers.plant_model.gp.hyperparameters import Hyperparameters
from peaktrack_service.optimizers.plant_model.gp.kernel import Kernel
from peaktrack_service.optimizers.plant_model.gp.posterior import Posterior
from peaktrack_service.optimizers.plant_model.gp.samples import Samples
from peaktrack_service.optimizers.plant_model.gp.terms import TERMS
from peaktrack_service.optimizers.plant_model.gp.warp import GREATEST_BEND, Warp
from peaktrack_service.optimizers.plant_model.logbook import RECENT_ROWS, Rows

# No logarithm of a hyperparameter goes farther from its prior than this many deviations.
_MOST_PRIOR_DEVIATIONS = 4.0
# The samples' places that stand for "wherever the plant may go" when samples are weighed.
_TEST_PLACES = 96
# The warp bends over no less than this many usual steps from one reading to the next.
_LEAST_KNEE = 3.0


def rescaled(
    fitted: Hyperparameters | None, samples: Samples, embedding: Embedding, dynamics: Dynamics
) -> Hyperparameters:
    """With scales that fit the samples as they are now. Without `fitted`, the priors."""
    log, readings = samples.log, samples.readings(samples.rows)
    size = float(np.abs(readings).max())
    # Finer differences are rounding errors. Readings that are all the same give no scale at all.
    least = max(1e-13 * size, 1e-150) if np.ptp(readings) > 0 or size == 0 else 1e-6 * size
    knee = _LEAST_KNEE * float(np.median(np.abs(readings - samples.readings(samples.before))))
    if fitted is None:
        kernel = Kernel(embedding.axis_of, log.contexts.shape[1])
        warp = Warp(0.0, 0.0, 1.0, 1.0).refitted(readings, least, knee)._replace(bend=0.0)
    else:
        warp = fitted.warp.refitted(readings, least, knee)
        kernel = fitted.kernel.rescaled(min(max(fitted.warp.unit / warp.unit, 1e-3), 1e3) ** 2)
    origin = embedding(log.points[log.latest(RECENT_ROWS)]).mean(0)
    return Hyperparameters(kernel, dynamics, warp, embedding, ContextScale.of(log), origin)


def with_a_curve(kernel: Kernel) -> Kernel:
    """Where no curve shows through the noise, the likelihood favours none at all. This allows the usual one again."""
    return kernel.at_least({name: TERMS[name].variance.median for name in ("slope", "bowl")})


def scoring_step(
    fitted: Hyperparameters, samples: Samples, longest_lag: float, difference: float = 1e-4
) -> Hyperparameters:
    """One step of Fisher scoring with the average information (Gilmour, Thompson and Cullis, 1995).

    It moves the kernel's logarithms, the warp's bend and log(1 + output lag), each by at most 1. The last
    two have standard normal priors.
    """
    kernel, inputs, targets = fitted.kernel, fitted.inputs(samples), fitted.targets(samples)
    covariance = kernel.between(inputs, inputs)
    posterior = Posterior(kernel, inputs, targets, covariance.matrix())
    weights, inverse = posterior.weights, posterior.inverse()
    noises = {"sensor_noise": targets.noise(1.0), "process_noise": np.eye(len(weights))}
    traces, products = covariance.sensitivity(inverse, weights, noises)
    gradient = (products @ weights - traces) / 2
    now = np.array([fitted.warp.bend, math.log1p(fitted.dynamics.output_lag)])
    for nudge in difference * np.eye(2):
        # The warp has a corner at a bend of 0, so the difference is taken away from it.
        nudge[0] *= 1 if now[0] > 0 else -1
        nudged = _reshaped(fitted, now + nudge).targets(samples)
        moved = nudged.values - targets.values
        noise = kernel.named["sensor_noise"] * (nudged.noise(1.0) - noises["sensor_noise"])
        gain = nudged.log_jacobian - targets.log_jacobian - weights @ moved
        gain += (weights @ noise @ weights - np.vdot(inverse, noise)) / 2
        gradient = np.append(gradient, gain / nudge.sum())
        products = np.vstack([products, (noise @ weights - 2 * moved) / nudge.sum()])
    precision = np.append(kernel.prior_precision, [1.0, 1.0])
    gradient -= precision * np.append(kernel.logs - kernel.prior_logs, now)
    whitened = products @ posterior.whitener.T
    information = whitened @ whitened.T / 2
    # Damping by the gradient itself bounds the step where the information is slight.
    damping = precision + np.minimum(np.abs(gradient), np.append(np.abs(traces), [1.0, 1.0]) + 1)
    longest = math.log1p(min(longest_lag, LONGEST_DELAY))
    free = slice(None) if (now[1] < longest - 1e-9 if gradient[-1] > 0 else now[1] > 0) else slice(-1)
    step = np.zeros(len(gradient))
    step[free] = np.clip(np.linalg.lstsq((information + np.diag(damping))[free, free], gradient[free])[0], -1, 1)
    room = _MOST_PRIOR_DEVIATIONS / np.sqrt(kernel.prior_precision)
    stepped = kernel.at(np.clip(kernel.logs + step[:-2], kernel.prior_logs - room, kernel.prior_logs + room))
    rounding = (screening.resolution(samples) / fitted.warp.unit) ** 2 / 12
    return _reshaped(fitted, np.minimum(now + step[-2:], [np.inf, longest]))._replace(kernel=stepped.bounded(rounding))


def _reshaped(fitted: Hyperparameters, bend_and_lag: Vector) -> Hyperparameters:
    bend, log_lag = bend_and_lag.tolist()
    return fitted._replace(
        warp=fitted.warp._replace(bend=min(max(bend, -GREATEST_BEND), GREATEST_BEND)),
        dynamics=fitted.dynamics._replace(output_lag=max(math.expm1(log_lag), 0.0)),
    )


def most_telling(posterior: Posterior, keep: int, newest: int) -> Rows:
    """The `keep` samples to go on with: the `newest`, and the older ones that say most about the curve as it is now.

    One at a time, it drops the sample whose loss adds least variance at the places where the plant has been. So
    repeats and what has drifted out of date go first, and a condition that was seen once is kept.
    """
    inputs, count = posterior.inputs, len(posterior.weights)
    places = inputs.only(slice(None, None, count // _TEST_PLACES + 1))
    places = places._replace(time=inputs.time[-1:], epoch=inputs.epoch[-1:], shocks=inputs.shocks[-1:], transients={})
    inverse = posterior.inverse()
    influence = inverse @ posterior.kernel.between(places, inputs).matrix().T
    old = count - newest
    inverse, influence, kept = inverse[:old, :old], influence[:old], np.ones(count, bool)
    for _ in range(count - keep):
        worth = np.vecdot(influence, influence) / np.maximum(inverse.diagonal(), np.finfo(float).tiny ** 0.5)
        drop = int(np.where(kept[:old], worth, np.inf).argmin())
        kept[drop] = False
        share = inverse[:, drop] / max(inverse[drop, drop], 1e-100)
        influence, inverse = influence - share[:, None] * influence[drop], inverse - share[:, None] * inverse[drop]
    return np.flatnonzero(kept)
