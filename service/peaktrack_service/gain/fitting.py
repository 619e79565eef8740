"""Fits the live tracker's model of the value to a whole record, where the tracker itself cares only for the present."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from peaktrack_service.gain.randomized import SURROUNDINGS, likely_delays
from peaktrack_service.gain.record import Record
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.dynamics.identification import Hints, likelier, reversed_rival
from peaktrack_service.optimizers.plant_model.dynamics.response import LONGEST_DELAY, Dynamics
from peaktrack_service.optimizers.plant_model.evidence import correlation
from peaktrack_service.optimizers.plant_model.gp import fitting, screening
from peaktrack_service.optimizers.plant_model.gp.embedding import Embedding
from peaktrack_service.optimizers.plant_model.gp.hyperparameters import Hyperparameters
from peaktrack_service.optimizers.plant_model.gp.innovations import InnovationMonitor
from peaktrack_service.optimizers.plant_model.gp.samples import Samples
from peaktrack_service.optimizers.plant_model.logbook import Logbook, Rows
from peaktrack_service.optimizers.plant_model.signal_model import SignalModel
from peaktrack_service.sessions.spec import Value

# The cost of a fit grows with the cube of this.
_SAMPLES = 800
# The way from `start` is seldom gone again: all of its first readings are kept, and some of those that follow.
_OPENING = np.r_[0:40, 40:240:4]
# The same for up to this many other products.
_PRODUCTS, _PRODUCT_OPENING = 8, np.r_[0:8, 8:40:4]
# A reading unlike its neighbours is believed after a move of this share of the ranges, if it is not absurd: no more
# than this many times the others' whole span beyond them.
_FAR_MOVE, _ABSURD = 0.05, 10.0
# Rounds on half of the samples, each of so many steps of Fisher scoring and then a search for other dynamics.
_ROUNDS, _SCORING_STEPS = 4, 4
# Rival dynamics put these shares of the lag before the curve, or stretch that part by this factor.
_SPLITS, _STRETCH = (0.0, 0.5, 0.8, 1.0), 1.3
# Behind a moving top, a flatter curve needs less drift to explain, and the likelihood favours it for that alone. With
# the drift left this much freer than it was fitted, in variance, the probes decide the curvature.
_FREER_DRIFT = 30.0
# The readings for which an inverse response usually goes the wrong way.
_WRONG_WAY = 4


def logbook_of(record: Record, points: Vector) -> Logbook:
    """As long as the record, so that nothing is overwritten."""
    log = Logbook(points.shape[1], record.contexts.shape[1], 1, len(points), record.is_text)
    if record.has_baselines:
        log.begin_baselines(record.baselines[0])
    for row, point in enumerate(points):
        log.write(
            point,
            tuple(record.contexts[row]),
            record.values[[row]],
            record.follows[row],
            record.baselines[row] if record.has_baselines else None,
        )
    return log


def fits(record: Record, domain: Domain, options: Mapping[str, Value]) -> list[tuple[Hyperparameters, Samples]]:
    """The fit with a direct response, and one with an inverse response if that is likelier.

    The tracker's own way gives a first guess. The fit goes on without its warp, since a gain is a plain mean.
    """
    given = (options.get(name) for name in ("dead_time", "lag"))
    hints = tuple(hint if isinstance(hint, int | float) else None for hint in given)
    likely, rng = likely_delays(record, domain), np.random.default_rng(0)
    if likely and hints == (None, None):
        hints = (likely[0].dead_time, likely[0].lag)
    model = SignalModel(logbook_of(record, record.points), 0, Embedding(domain), hints, tries_inverse=False)
    longest_lag = correlation.longest_lag([*likely, model.dynamics]) if record.tosses else LONGEST_DELAY
    model.samples = model.samples._replace(jumps=np.flatnonzero(record.jumped)[1:])
    model.catch_up(rng, longest_lag)
    fitted = model.fitted
    assert fitted
    half = _telling(fitted, model.samples, record, _SAMPLES // 2)
    unit = max(float(half.readings(half.rows).std()), fitted.warp.unit)

    def refined(fitted: Hyperparameters, rounds: int) -> Hyperparameters:
        for _ in range(rounds):
            fitted = _likeliest_dynamics(_scored(fitted, half, longest_lag), half, hints, longest_lag)
        return fitted

    found = [direct := refined(fitted._replace(warp=fitted.warp._replace(bend=0.0, unit=unit)), _ROUNDS)]
    inverse = _with_inverse_response(direct, half, longest_lag, rng)
    if inverse.dynamics.inverse:
        found.append(refined(inverse._replace(warp=direct.warp), _ROUNDS // 2))
    samples = _with_disturbances(direct, _telling(direct, model.samples, record, _SAMPLES))
    return [(_freed(_scored(each, samples, longest_lag)), samples) for each in found]


def _with_inverse_response(
    direct: Hyperparameters, samples: Samples, longest_lag: float, rng: np.random.Generator
) -> Hyperparameters:
    """Or `direct` itself, if that is likelier. It mimics one by its first part, or by its second after a dead time."""
    starts, posterior = [direct.dynamics], direct.posterior(samples)
    if direct.dynamics.delay > _WRONG_WAY:
        dead_time, lag = max(direct.dynamics.dead_time - _WRONG_WAY, 0), min(direct.dynamics.output_lag, _WRONG_WAY / 2)
        starts.append(direct.dynamics._replace(dead_time=dead_time, input_lag=0.0, output_lag=lag))
    rivals = [reversed_rival(direct._replace(dynamics=each), posterior, samples, longest_lag, rng) for each in starts]
    return max([(direct, 0.0), *rivals], key=lambda pair: pair[1])[0]


def _freed(fitted: Hyperparameters) -> Hyperparameters:
    freer = dict.fromkeys(("level_drift", "slope_drift"), _FREER_DRIFT)
    # A model with no curve would make probing seem free.
    return fitted._replace(kernel=fitting.with_a_curve(fitted.kernel.times(freer)))


def _with_disturbances(fitted: Hyperparameters, samples: Samples) -> Samples:
    """With the gusts of noise and the shocks that the tracker would have seen in them."""
    posterior, monitor = fitted.posterior(samples), InnovationMonitor(has_shocks=True)
    deviations = fitted.warp.unit / posterior.whitener.diagonal()
    errors = (posterior.residuals * deviations).tolist()
    verdicts = [monitor.see(*each) for each in zip(samples.rows.tolist(), errors, deviations.tolist(), strict=True)]
    excess = [
        verdict.excess if verdict.believed else abs(error) for verdict, error in zip(verdicts, errors, strict=True)
    ]
    return samples._replace(excess=np.array(excess), shocks=np.hypot.accumulate([each.shock for each in verdicts]))


def _scored(fitted: Hyperparameters, samples: Samples, longest_lag: float) -> Hyperparameters:
    """With likelier variances, lengths and output lag."""
    for _ in range(_SCORING_STEPS):
        fitted = fitting.scoring_step(fitted, samples, longest_lag)._replace(warp=fitted.warp)
    return fitted


def _likeliest_dynamics(fitted: Hyperparameters, samples: Samples, hints: Hints, longest_lag: float) -> Hyperparameters:
    """A lag on the wrong side of the curve serves a tracker well enough, but can halve the curvature."""
    posterior = fitted.posterior(samples)
    for rival in _rivals(fitted.dynamics):
        if rival.output_lag <= longest_lag:
            fitted, posterior = likelier(fitted, posterior, fitted._replace(dynamics=rival), samples, hints)
    return fitted


def _rivals(dynamics: Dynamics) -> list[Dynamics]:
    """Dead time traded for lag, the lag split otherwise about the curve, and more or less of it before the curve."""
    lag, before = min(dynamics.first_order_lag, LONGEST_DELAY), dynamics.input_lag
    slower = "input_lag" if before > dynamics.output_lag else "output_lag"
    changes = [(step, {slower: getattr(dynamics, slower) - step}) for step in (-1, 1)]
    changes += [(step, {}) for step in (-1, 1)]
    for step, total in ((0, lag), (-1, lag + 1)) if dynamics.dead_time else ((0, lag),):
        changes += [(step, {"input_lag": share * total, "output_lag": (1 - share) * total}) for share in _SPLITS]
    changes += [(0, {"input_lag": before * factor}) for factor in (1 / _STRETCH, _STRETCH)]
    if dynamics.inverse:
        factors = (1 / _STRETCH, _STRETCH)
        changes += [(0, {name: getattr(dynamics, name) * by}) for name in ("inverse", "inverse_lag") for by in factors]
    rivals = (dynamics.delayed(step)._replace(**_within_bounds(lags)) for step, lags in changes)
    return list(dict.fromkeys(rivals))


def _within_bounds(lags: dict[str, float]) -> dict[str, Any]:
    return {name: min(max(lag, 0.0), LONGEST_DELAY) for name, lag in lags.items()}


def _telling(fitted: Hyperparameters, varied: Samples, record: Record, count: int) -> Samples:
    """The opening, the tracker's choice of unusual places, a quarter evenly in time, and the largest moves.

    Only moves tell the setpoints' effect from drift. The choice is blind to the values, so it biases nothing.
    """
    moves = _moves(fitted, record.points)
    rows = _believed(varied, record.values, moves)
    samples = varied.at(rows)
    if len(rows) <= count:
        return samples
    # The reading before a move is what the move is measured against.
    worth = np.maximum(moves[rows], np.append(moves[rows[1:]], 0.0) / np.sqrt(2))
    worth[np.isin(rows, varied.rows[: -len(varied.rows) // 3 : _SAMPLES // count])] = np.inf
    worth[_openings(record, rows)] = worth[np.linspace(0, len(rows) - 1, count // 4).astype(int)] = np.inf
    return samples.only(np.sort(np.argsort(-worth, kind="stable")[:count]))


def _openings(record: Record, rows: Rows) -> Rows:
    """Among `rows`, the way from the baseline at the beginning, and the first readings of each other product."""
    texts = np.nan_to_num(record.contexts[rows][:, np.array(record.is_text, bool)])
    firsts = (
        np.sort(np.unique(texts, axis=0, return_index=True)[1])[1 : _PRODUCTS + 1] if texts.size else np.zeros(0, int)
    )
    openings: Rows = np.minimum(np.append(_OPENING, firsts[:, None] + _PRODUCT_OPENING), len(rows) - 1)
    return openings


def _moves(fitted: Hyperparameters, points: Vector) -> Vector:
    """For each row, how far the point that it shows was from those around it."""
    places = fitted.embedding(points)
    distances = np.linalg.norm(places - uniform_filter1d(places, SURROUNDINGS, axis=0, mode="nearest"), axis=1)
    return np.convolve(distances, fitted.dynamics.setpoint_filters()[0])[: len(points)]


def _believed(samples: Samples, values: Vector, moves: Vector) -> Rows:
    tame = screening.believable(samples, fewest=0)
    readings = samples.readings(tame.rows)
    explained = (moves > _FAR_MOVE) & (np.abs(values - np.median(readings)) <= _ABSURD * np.ptp(readings))
    return np.union1d(tame.rows, np.flatnonzero(explained))
