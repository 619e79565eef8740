"""Whether a series follows the tosses, and with which delay. It needs no model of the plant.

Let c be the match of the whitened series with one toss's delayed pulse, and d the toss's offset. If the series does
not follow the tosses, S = sum(c d) adds up fixed vectors with random signs. With V = sum(c² d d') and a ridge r,

    E = exp(S' (V + r)⁻¹ S / 2) / sqrt(det(1 + V / r))

then has a mean of at most 1 (de la Peña, Klass and Lai, 2009). So E is the odds against that series being unaffected.
"""

import math
from collections.abc import Collection, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from peaktrack_service.optimizers.base import Toss
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.dynamics.response import LONGEST_DELAY, Dynamics
from peaktrack_service.optimizers.plant_model.gp.embedding import Embedding
from peaktrack_service.optimizers.plant_model.logbook import RECENT_ROWS, Dither

# Dead times and lags that are close enough together for any delay to match one of them well.
_DELAYS = tuple(Dynamics(dead, lag) for dead in (*range(16), *range(16, 31, 2)) for lag in (0.0, 2.0, 5.0, 12.0, 30.0))
# The past readings that forecast the next one, in whitening.
_WHITENING_ORDER = 3
# The rows that it looks back over, and the odds that leave no doubt.
ROWS, _CLEAR_ODDS = 600, 1000.0
# The log-likelihood by which a delay may trail the best and still be likely.
_LIKELY = 2.0
# Chance gives the best delay no more log-likelihood than this, plus one for each axis, in about 30 fits of 31.
_BY_CHANCE = 5.0


def dither_of(toss: Toss, row: int, embedding: Embedding) -> Dither:
    heads, tails = embedding(np.array([toss.heads, toss.tails]))
    return row, toss.length, (heads - tails if toss.fell_heads else tails - heads) / 2


def follows(series: Vector, first: int, dithers: Collection[Dither]) -> bool:
    """Beyond doubt, with any delay. The odds needed grow with age, so the chance of ever erring stays small."""
    odds = log_odds(series, first, dithers)
    return bool(np.logaddexp.reduce(odds) > math.log(len(odds) * _CLEAR_ODDS * (1 + first / ROWS) ** 2))


class DelayFit(NamedTuple):
    """The delays with which a series best follows the tosses, the likeliest first."""

    likely: list[Dynamics]
    # Those that the tosses bear out: the likely ones, and a second part of the answer, such as a late yield.
    shown: list[Dynamics]
    # The first one's log-likelihood, beyond what chance gives to the best of so many.
    support: float = -math.inf


def likely_delays(series: Vector, first: int, dithers: Collection[Dither]) -> DelayFit:
    """By least squares, since E is as large for any delay that gets the signs right, and needs far more tosses."""
    (news, taps), responses = _whitened(series), _impulse_responses()
    if not (dithers and news.any()):
        return DelayFit([Dynamics()], [])
    offsets = np.zeros((responses.shape[1] + len(series) + len(taps) - 2, len(next(iter(dithers))[2])))
    for row, length, offset in dithers:
        begins = row - first + len(offsets) - len(series)
        offsets[max(begins, 0) : max(begins + length, 0)] = offset
    whitened = sliding_window_view(offsets, len(taps), axis=0) @ taps[::-1]
    answers = (sliding_window_view(whitened, responses.shape[1], axis=0) @ responses[:, ::-1].T).transpose(2, 0, 1)
    gains, support = _least_squares(news, answers)
    # The slope changes as the plant moves, so a fit within a tenth of the best is as good.
    good, best = gains.max() - max(_LIKELY, gains.max() / 10), gains.argmax()
    likely = [_DELAYS[each] for each in np.argsort(-gains) if gains[each] > good]
    if support < 0 or log_odds(series, first, dithers)[best] < _LIKELY:
        return DelayFit(likely, [])
    explained = np.linalg.qr(answers[best])[0]
    gains, more = _least_squares(*(part - explained @ (explained.T @ part) for part in (news, answers)))
    return DelayFit(likely, likely + [_DELAYS[gains.argmax()]] * (more > 0), support)


def _least_squares(news: Vector, answers: Vector) -> tuple[Vector, float]:
    """The log-likelihood that each delay's `answers` gain, and by how much the best beats what chance gives."""
    matches = news @ answers
    slopes = (np.linalg.pinv(answers.mT @ answers, hermitian=True) @ matches[..., None])[..., 0]
    gains = -len(news) / 2 * np.log1p(-np.minimum(np.vecdot(matches, slopes) / (news @ news + 1e-30), 0.999))
    # A ramp leaves errors that stay on one side, and those count as fewer.
    errors = news - answers[gains.argmax()] @ slopes[gains.argmax()]
    persistence = np.sum(np.convolve(errors, np.ones(RECENT_ROWS)) ** 2) / RECENT_ROWS / (errors @ errors + 1e-30)
    return gains, float(gains.max() / max(persistence, 1.0)) - answers.shape[2] - _BY_CHANCE


def longest_lag(likely: Iterable[Dynamics]) -> float:
    """A lag after the curve would smooth a disturbance too, so the readings alone can make it seem far too long. It
    may be only about as long as the tosses show."""
    return 1.5 * max(each.lag for each in likely) + 1


def log_odds(series: Vector, first: int, dithers: Collection[Dither]) -> Vector:
    """log E for each of `_DELAYS`. `series` begins at the row `first`, and is NaN where it was not measured."""
    dithers = [dither for dither in dithers if first <= dither[0] < first + len(series)]
    news, taps = _whitened(series)
    if not (dithers and news.any()):
        return np.zeros(len(_DELAYS))
    responses = _impulse_responses()
    # The match of the whitened series with a whitened pulse at each row.
    weighted = np.correlate(np.pad(news, (0, responses.shape[1] + len(taps) - 2)), taps, "valid")
    sums = np.pad(np.cumsum(sliding_window_view(weighted, responses.shape[1]) @ responses.T, 0), ((1, 0), (0, 0)))
    starts, lengths, offsets = map(np.array, zip(*dithers, strict=True))
    matches = sums[np.minimum(starts + lengths - first, len(series))] - sums[starts - first]
    scores = matches.T[:, :, None] * offsets
    total, size = scores.sum(1), scores.mT @ scores
    # The ridge is worth a few tosses, which suits an effect that a few dozen can show.
    ridge = 4 * np.trace(size, axis1=1, axis2=2)[:, None, None] / offsets.size + 1e-200
    ridged = size / ridge + np.eye(offsets.shape[1])
    explained = np.vecdot(total, np.linalg.solve(ridged, total[:, :, None] / ridge)[:, :, 0])
    odds: Vector = (explained - np.linalg.slogdet(ridged)[1]) / 2
    return odds


def _whitened(series: Vector) -> tuple[Vector, Vector]:
    """The errors of an autoregression, limited so that a burst cannot outweigh the rest, and the filter's taps."""
    known = np.flatnonzero(~np.isnan(series))
    if len(known) < 4 * _WHITENING_ORDER or not (span := float(np.ptp(series[known]))):
        return np.zeros(len(series)), np.ones(1)
    filled = np.interp(np.arange(len(series)), known, (series[known] - np.median(series[known])) / span)
    windows = sliding_window_view(filled, _WHITENING_ORDER + 1)[:, ::-1]
    windows = windows - windows.mean(0)
    taps = np.append(1.0, -np.linalg.lstsq(windows[:, 1:], windows[:, 0])[0])
    errors = windows @ taps
    usual = float(np.abs(errors).mean())
    return np.pad(np.clip(errors / (usual + 1e-200), -3, 3), (_WHITENING_ORDER, 0)), taps


@cache
def _impulse_responses() -> Vector:
    return np.array([delay.impulse_response(LONGEST_DELAY) for delay in _DELAYS])
