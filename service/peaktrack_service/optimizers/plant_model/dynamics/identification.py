"""Finds a signal's dead times and lags, by trying one rival at a time against those that it has.

A smooth disturbance would pass for a long output lag, so that lag may be at most 1 + 1.5 times the longest that a
hint gives or the tosses show. They are searched for a second, slower part of the answer too, such as a yield that
comes after its cost. Every fourth rival has an inverse response, and must win by a log-likelihood of 4. While one
comes near that, most tosses are long.
"""

import math

import numpy as np

from peaktrack_service.optimizers.plant_model.dynamics.response import LONGEST_DELAY, Dynamics
from peaktrack_service.optimizers.plant_model.gp import fitting
from peaktrack_service.optimizers.plant_model.gp.hyperparameters import Hyperparameters
from peaktrack_service.optimizers.plant_model.gp.posterior import Posterior
from peaktrack_service.optimizers.plant_model.gp.samples import Samples

# The user's dead time and lag, where they are given.
Hints = tuple[float | None, ...]
# What it costs in log-likelihood to be a factor of e from the dynamics expected: none at all, or the user's hint.
_SIMPLICITY, _TRUST_IN_HINT = 1.5, 10.0
# The log-odds against an inverse response. Tuned on random plants.
RARITY = 4.0
# The steps of Fisher scoring that a reversed rival may get, and the log-likelihood that the first is hoped to gain.
_STEPS_TO_CATCH_UP, _FIRST_PACE = 6, 8.0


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


def reversed_rival(
    fitted: Hyperparameters, posterior: Posterior, samples: Samples, longest_lag: float, rng: np.random.Generator
) -> tuple[Hyperparameters, float]:
    """One under which the same first answer ends with the opposite sign, and the log-likelihood that this gains.

    Short tosses read alike under both. But the wrong one leads the plant downhill, and must put that down to drift.
    """
    kernel, to_beat = fitting.with_a_curve(fitted.kernel), posterior.log_likelihood()
    rivals = [fitted._replace(dynamics=each, kernel=kernel) for each in fitted.dynamics.reversals(rng)]
    fits = [rival.posterior(samples).log_likelihood() for rival in rivals]
    rival, fit, pace = rivals[int(np.argmax(fits))], max(fits), _FIRST_PACE
    # The variances are those that suit the other sign, so they are fitted anew while it may still catch up.
    for remaining in range(_STEPS_TO_CATCH_UP, 0, -1):
        if pace < 1 or fit + remaining * pace < to_beat:
            break
        rival = fitting.scoring_step(rival, samples, longest_lag)
        pace = rival.posterior(samples).log_likelihood() - fit
        fit += pace
    if fit > to_beat:
        # The further steps must not be what wins, so the present dynamics are tried with its variances too.
        unreversed = rival._replace(dynamics=fitted.dynamics._replace(output_lag=rival.dynamics.output_lag))
        if (also := unreversed.posterior(samples).log_likelihood()) > fit - RARITY * (
            1 if rival.dynamics.inverse else -1
        ):
            return unreversed, fit - max(also, to_beat)
    return rival, fit - to_beat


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
    cost = _SIMPLICITY * math.log1p(abs(dynamics.dead_time - dynamics.context_dead_time)) / 2 + RARITY * bool(
        dynamics.inverse
    )
    for readings, hint in zip((dynamics.dead_time, dynamics.first_order_lag), hints, strict=True):
        cost += abs(math.log1p(readings) - math.log1p(hint or 0)) * (_SIMPLICITY if hint is None else _TRUST_IN_HINT)
    return -cost
