"""The gain from an on/off trial. It rests on the blocks' random timing, and on no model of the plant."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from peaktrack_service.gain.estimate import CONFIDENCE, Interval
from peaktrack_service.gain.record import Record
from peaktrack_service.optimizers.domain import Vector

FEWEST_BLOCKS = 6
# A block stands for the readings nearest to it. One that has this many times the usual number marks a time without
# the trial, and the trial does not speak for a range of which such times are more than this share.
_LARGEST_CELL, _MOST_UNTRIED = 3.0, 0.1
# The conditions are also taken as they were this many readings before, since the value lags them.
_CONTEXT_AGES = (0, 1, 2, 4, 8, 16)
# Enough readings for each regressor that the fit takes up little of the blocks' own difference.
_READINGS_PER_REGRESSOR = 20
# The texts of one condition that are adjusted for.
_TEXTS = 16


def gain(record: Record) -> Interval | None:
    """Each block is compared with the readings around it, its own included. None if the trial does not cover them."""
    rows = np.flatnonzero(record.counted)
    baseline = record.baseline[rows]
    begins = baseline & ~np.append(False, baseline[:-1])
    blocks = int(begins.sum())
    if blocks < FEWEST_BLOCKS:
        return None
    block = (np.cumsum(begins) - 1)[baseline]
    centres = _means(block, np.flatnonzero(baseline).astype(float))
    cell = np.searchsorted((centres[1:] + centres[:-1]) / 2, np.arange(len(rows)))
    shares = np.bincount(cell) / len(rows)
    if shares[shares > _LARGEST_CELL * np.median(shares)].sum() > _MOST_UNTRIED:
        return None
    values = record.values[rows] - _effect_of_conditions(record)
    differences = _means(cell, values) - _means(block, values[baseline])
    # Successive differences, as for a systematic sample: a gain that changes slowly is no error.
    variance = float(np.mean(np.diff(differences) ** 2)) / 2 * float(shares @ shares)
    spread = float(stdtrit(2 * (blocks - 1) / 3, (1 + CONFIDENCE) / 2)) * math.sqrt(variance)
    mean = float(shares @ differences)
    return Interval(mean, mean - spread, mean + spread, float(record.values[rows].mean()) - mean, mean)


def _means(group: np.ndarray, values: Vector) -> Vector:
    means: Vector = np.bincount(group, values) / np.bincount(group)
    return means


def _effect_of_conditions(record: Record) -> Vector:
    """Regression adjustment. The blocks' timing is blind to the conditions, so a poor fit only widens the interval."""
    rows = np.flatnonzero(record.counted)
    known = [column for column in _as_numbers(record) if np.isfinite(column[rows]).any()]
    scores = [_standard_scores(column) for column in known]
    columns = [score[np.maximum(rows - age, 0)] for age in _CONTEXT_AGES for score in scores]
    room = len(rows) // _READINGS_PER_REGRESSOR
    columns += [one[rows] * other[rows] for index, one in enumerate(scores[:room]) for other in scores[: index + 1]]
    design = np.column_stack([np.ones(len(rows)), record.baseline[rows], *columns[:room]])
    effect: Vector = design[:, 2:] @ np.linalg.lstsq(design, record.values[rows])[0][2:]
    return effect


def _as_numbers(record: Record) -> Iterator[Vector]:
    """The conditions. A text gives a column of ones and zeros for each of its commonest values."""
    for column, is_text in zip(record.contexts.T, record.is_text, strict=True):
        codes, counts = np.unique(column[np.isfinite(column)], return_counts=True)
        yield from ((column == code) * 1.0 for code in codes[np.argsort(-counts)[:_TEXTS]]) if is_text else [column]


def _standard_scores(column: Vector) -> Vector:
    """0 where the sensor was down."""
    scores: Vector = np.nan_to_num((column - np.nanmean(column)) / (np.nanstd(column) or 1.0))
    return scores
