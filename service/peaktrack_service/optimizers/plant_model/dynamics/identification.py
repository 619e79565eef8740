"""Finds a signal's dead times and lags, by trying one rival at a time against those that it has."""

import math

import numpy as np

from peaktrack_service.optimizers.plant_model.dynamics.response import LONGEST_DELAY, Dynamics
from peaktrack_service.optimizers.plant_model.gp.hyperparameters import Hyperparameters
from peaktrack_service.optimizers.plant_model.gp.posterior import Posterior
from peaktrack_service.optimizers.plant_model.gp.samples import Samples

# The user's dead time and lag, where they are given.
Hints = tuple[float | None, ...]
# What it costs in log-likelihood to be a factor of e from the dynamics expected: none at all, or the user's hint.
_SIMPLICITY, _TRUST_IN_HINT = 1.5, 10.0


def shifted(fitted: Hyperparameters, samples: Samples, posterior: Posterior, longest: int) -> Dynamics:
    """The likeliest other dead time up to `longest`. Shifting the readings tries all with one factorization."""
    log, dynamics = samples.log, fitted.dynamics
    shifts = np.arange(-dynamics.dead_time, max(min(longest, LONGEST_DELAY) - dynamics.dead_time, 1) + 1)
    count = int(np.searchsorted(samples.rows, log.end - shifts[-1]))
    later, earlier = (
        fitted.warp(samples.readings(np.maximum(rows[:count, None] + shifts, log.first)))
        for rows in (samples.rows, samples.before)
    )
    lead = posterior.targets.lead[:count, None]
    values = (1 + lead) * later - lead * earlier
    values = np.where(np.isnan(values), posterior.targets.values[:count, None], values)
    misfits = ((posterior.whitener[:count, :count] @ values) ** 2).sum(0)
    misfits[shifts == 0] = np.inf
    return dynamics.delayed(int(shifts[misfits.argmin()]))


def likelier(
    fitted: Hyperparameters, posterior: Posterior, rival: Hyperparameters, samples: Samples, hints: Hints
) -> tuple[Hyperparameters, Posterior]:
    """The `rival` must be e times as likely, so that noise alone seldom replaces the dynamics."""
    if rival.dynamics == fitted.dynamics:
        return fitted, posterior
    challenger = rival.posterior(samples)
    gain = challenger.log_likelihood() - posterior.log_likelihood()
    gain += _log_prior(rival.dynamics, hints) - _log_prior(fitted.dynamics, hints)
    return (rival, challenger) if gain > 1 else (fitted, posterior)


def _log_prior(dynamics: Dynamics, hints: Hints) -> float:
    cost = _SIMPLICITY * math.log1p(abs(dynamics.dead_time - dynamics.context_dead_time)) / 2
    for readings, hint in zip((dynamics.dead_time, dynamics.lag), hints, strict=True):
        cost += abs(math.log1p(readings) - math.log1p(hint or 0)) * (_SIMPLICITY if hint is None else _TRUST_IN_HINT)
    return -cost
