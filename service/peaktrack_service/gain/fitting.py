"""Fits the live tracker's model of the value to a whole record, where the tracker itself cares only for the present."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import uniform_filter1d

from peaktrack_service.gain.record import Record
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model import learning, screening
from peaktrack_service.optimizers.plant_model.embedding import Embedding
from peaktrack_service.optimizers.plant_model.hypothesis import Hypothesis, Samples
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
_SCORING_STEPS = 10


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
    """The tracker's own way finds the delays. The curve is then fitted without the warp, since a gain is a mean."""
    hints = (options.get(name) for name in ("dead_time", "lag"))
    numbers = tuple(hint if isinstance(hint, int | float) else None for hint in hints)
    model = SignalModel(_WholeLogbook(record), 0, Embedding(domain), numbers)
    model.samples = model.samples._replace(jumps=np.flatnonzero(record.jumped)[1:])
    model.catch_up(np.random.default_rng(0))
    hypothesis = model.hypothesis
    assert hypothesis
    samples = _telling(hypothesis, model.samples, record)
    unit = max(float(samples.readings(samples.rows).std()), hypothesis.warp.unit)
    straight = hypothesis.warp._replace(bend=0.0, unit=unit)
    hypothesis = hypothesis._replace(warp=straight)
    for _ in range(_SCORING_STEPS):
        hypothesis = learning.scoring_step(hypothesis, samples, hypothesis.posterior(samples), lags=True)
        hypothesis = hypothesis._replace(warp=straight)
        hypothesis.kernel.bound((screening.resolution(samples) / unit) ** 2 / 12)
    return hypothesis, samples


def _telling(hypothesis: Hypothesis, varied: Samples, record: Record) -> Samples:
    """The opening, the tracker's choice of unusual places, a quarter evenly in time, and the largest moves.

    Only moves tell the setpoints' effect from drift. The choice is blind to the values, so it biases nothing.
    """
    moves = _moves(hypothesis, record.points)
    rows = _believed(varied, record.values, moves)
    before = np.append(rows[0], rows[:-1])
    samples = varied._replace(rows=rows, before=np.where(before >= varied.log.run_start[rows], before, rows))
    if len(rows) <= _SAMPLES:
        return samples
    # The reading before a move is what the move is measured against.
    worth = np.maximum(moves[rows], np.append(moves[rows[1:]], 0.0) / np.sqrt(2))
    worth[np.isin(rows, varied.rows[: -len(varied.rows) // 3])] = np.inf
    worth[_OPENING] = worth[np.linspace(0, len(rows) - 1, _SAMPLES // 4).astype(int)] = np.inf
    return samples.only(np.sort(np.argsort(-worth, kind="stable")[:_SAMPLES]))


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
