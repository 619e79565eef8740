"""Fits the live tracker's model of the value to a whole record, where the tracker itself cares only for the present."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from peaktrack_service.gain.record import Record
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model import learning, screening
from peaktrack_service.optimizers.plant_model.dynamics import LONGEST_LAG, Dynamics
from peaktrack_service.optimizers.plant_model.embedding import Embedding
from peaktrack_service.optimizers.plant_model.hypothesis import Hypothesis, Samples
from peaktrack_service.optimizers.plant_model.kernel import VARIANCES
from peaktrack_service.optimizers.plant_model.logbook import Logbook, Rows
from peaktrack_service.optimizers.plant_model.signal_model import SignalModel
from peaktrack_service.sessions.spec import Value

# The cost of a fit grows with the cube of this.
_SAMPLES = 800
# The way from `start` is seldom gone again: all of its first readings are kept, and some of those that follow.
_OPENING = np.r_[0:40, 40:240:4]
# A move counts from the mean setpoint of this many readings around it, which span a probe and its return.
_SURROUNDINGS = 41
# A reading unlike its neighbours is believed after a move of this share of the ranges, if it is not absurd: no more
# than this many times the others' whole span beyond them.
_FAR_MOVE, _ABSURD = 0.05, 10.0
# Rounds on half of the samples, each of so many steps of Fisher scoring and then a search for other dynamics.
_ROUNDS, _SCORING_STEPS = 4, 4
# Rival dynamics put these shares of the lag before the curve, or stretch that part by this factor.
_SPLITS, _STRETCH = (0.0, 0.5, 0.8, 1.0), 1.3
# The factor on the variances of drift: see `_loosened`.
_FREER_DRIFT = 30.0
_DRIFTS = [list(VARIANCES).index(name) for name in ("level_drift", "slope_drift")]


class _WholeLogbook(Logbook):
    """As long as the record, so that nothing is overwritten."""

    def __init__(self, record: Record) -> None:
        super().__init__(record.points.shape[1], record.contexts.shape[1], 1)
        self.capacity = length = len(record.values)
        self.points, self.contexts = np.zeros_like(record.points), np.zeros_like(record.contexts)
        self.outage, self.signals, self.run_start = np.zeros(length), np.zeros((length, 1)), np.zeros(length, np.int64)
        for row in range(length):
            self.write(record.points[row], tuple(record.contexts[row]), record.values[[row]], record.follows[row])


def fitted(record: Record, domain: Domain, options: Mapping[str, Value]) -> tuple[Hypothesis, Samples]:
    """The tracker's own way gives a first guess. The fit goes on without its warp, since a gain is a plain mean."""
    given = (options.get(name) for name in ("dead_time", "lag"))
    hints = tuple(hint if isinstance(hint, int | float) else None for hint in given)
    model = SignalModel(_WholeLogbook(record), 0, Embedding(domain), hints)
    model.samples = model.samples._replace(jumps=np.flatnonzero(record.jumped)[1:])
    model.catch_up(np.random.default_rng(0))
    hypothesis = model.hypothesis
    assert hypothesis
    samples = _telling(hypothesis, model.samples, record, _SAMPLES // 2)
    unit = max(float(samples.readings(samples.rows).std()), hypothesis.warp.unit)
    hypothesis = hypothesis._replace(warp=hypothesis.warp._replace(bend=0.0, unit=unit))
    for _ in range(_ROUNDS):
        hypothesis = _likeliest_dynamics(_scored(hypothesis, samples), samples, hints)
    samples = _telling(hypothesis, model.samples, record, _SAMPLES)
    return _loosened(_scored(hypothesis, samples)), samples


def _loosened(hypothesis: Hypothesis) -> Hypothesis:
    """Behind a moving top, a flatter curve needs less drift to explain, and the likelihood favours it for that alone.

    With the drift left freer than it was fitted, the probes decide the curvature.
    """
    kernel = copy.copy(hypothesis.kernel)
    kernel.logs = kernel.logs + np.log(_FREER_DRIFT) * np.isin(np.arange(len(kernel.logs)), _DRIFTS)
    return hypothesis._replace(kernel=kernel)


def _scored(hypothesis: Hypothesis, samples: Samples) -> Hypothesis:
    """With likelier variances, lengths and output lag."""
    warp = hypothesis.warp
    for _ in range(_SCORING_STEPS):
        hypothesis = learning.scoring_step(hypothesis, samples, hypothesis.posterior(samples), lags=True)
        hypothesis = hypothesis._replace(warp=warp)
        hypothesis.kernel.bound((screening.resolution(samples) / warp.unit) ** 2 / 12)
    return hypothesis


def _likeliest_dynamics(hypothesis: Hypothesis, samples: Samples, hints: tuple[float | None, ...]) -> Hypothesis:
    """A lag on the wrong side of the curve serves a tracker well enough, but can halve the curvature."""
    posterior = hypothesis.posterior(samples)
    for rival in _rivals(hypothesis.dynamics):
        hypothesis, posterior = learning.better_dynamics(hypothesis, samples, posterior, rival, hints)
    return hypothesis


def _rivals(dynamics: Dynamics) -> list[Dynamics]:
    """Dead time traded for lag, the lag split otherwise about the curve, and more or less of it before the curve."""
    lag, before = min(dynamics.lag, LONGEST_LAG), dynamics.input_lag
    slower = "input_lag" if before > dynamics.output_lag else "output_lag"
    changes = [(step, {slower: getattr(dynamics, slower) - step}) for step in (-1, 1)]
    changes += [(step, {}) for step in (-1, 1)]
    for step, total in ((0, lag), (-1, lag + 1)) if dynamics.dead_time else ((0, lag),):
        changes += [(step, {"input_lag": share * total, "output_lag": (1 - share) * total}) for share in _SPLITS]
    changes += [(0, {"input_lag": before * factor}) for factor in (1 / _STRETCH, _STRETCH)]
    rivals = (dynamics.delayed(step)._replace(**_within_bounds(lags)) for step, lags in changes)
    return list(dict.fromkeys(rivals))


def _within_bounds(lags: dict[str, float]) -> dict[str, Any]:
    return {name: min(max(lag, 0.0), LONGEST_LAG) for name, lag in lags.items()}


def _telling(hypothesis: Hypothesis, varied: Samples, record: Record, count: int) -> Samples:
    """The opening, the tracker's choice of unusual places, a quarter evenly in time, and the largest moves.

    Only moves tell the setpoints' effect from drift. The choice is blind to the values, so it biases nothing.
    """
    moves = _moves(hypothesis, record.points)
    rows = _believed(varied, record.values, moves)
    before = np.append(rows[0], rows[:-1])
    samples = varied._replace(rows=rows, before=np.where(before >= varied.log.run_start[rows], before, rows))
    if len(rows) <= count:
        return samples
    # The reading before a move is what the move is measured against.
    worth = np.maximum(moves[rows], np.append(moves[rows[1:]], 0.0) / np.sqrt(2))
    worth[np.isin(rows, varied.rows[: -len(varied.rows) // 3 : _SAMPLES // count])] = np.inf
    worth[_OPENING] = worth[np.linspace(0, len(rows) - 1, count // 4).astype(int)] = np.inf
    return samples.only(np.sort(np.argsort(-worth, kind="stable")[:count]))


def _moves(hypothesis: Hypothesis, points: Vector) -> Vector:
    """For each row, how far the point that it shows was from those around it."""
    places = hypothesis.embedding(points)
    distances = np.linalg.norm(places - uniform_filter1d(places, _SURROUNDINGS, axis=0, mode="nearest"), axis=1)
    return np.convolve(distances, hypothesis.dynamics.setpoint_filters()[0])[: len(points)]


def _believed(samples: Samples, values: Vector, moves: Vector) -> Rows:
    tame = screening.believable(samples, fewest=0)
    readings = samples.readings(tame.rows)
    explained = (moves > _FAR_MOVE) & (np.abs(values - np.median(readings)) <= _ABSURD * np.ptp(readings))
    return np.union1d(tame.rows, np.flatnonzero(explained))
