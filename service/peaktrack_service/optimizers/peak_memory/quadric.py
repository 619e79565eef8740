"""A local model that says where a peak's top is.

It is `y + k y^2 = a quadratic in x`, where `y` is the reading. That is linear in its unknowns, and exact for bowls,
cones and the rounded cones between them. Any other smooth peak is close to one of those near its top.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.peak_memory.shape import Shape
from peaktrack_service.optimizers.state import State

# The most axes for which the model learns a whole shape. Above that it learns one length an axis.
_FULL_FIT_DIMS = 20
# Misfits: one that is trusted at any distance, one whose shape is kept, and the worst that is used at all.
_EXACT, _CLOSE, _LOOSE = 1e-4, 0.05, 0.15
# How far an inexact fit is trusted, against the extent of its readings.
_TRUSTED_REACH = 2.0
# A fit takes this many readings for each unknown, and two more, so that its misfit means something.
_READINGS_PER_UNKNOWN = 1.3
# Against the greatest: the least curvature, and the least singular value of a fit.
_FLATTEST, _RANK_LIMIT = 1e-10, 1e-11
# A cone's left side is flat at its very tip, so rounding may tilt it this much.
_TIP_SLACK = 0.05
# Newton's method finds the trust region's edge to within this factor, in at most so many steps.
_EDGE_TOLERANCE, _EDGE_STEPS = 1.1, 8


@dataclass
class Summit(State):
    """Where the model puts the top, and what it expects there."""

    point: Vector
    value: float
    # How far below the top, and how far from it, the readings typically were.
    depth: float
    reach: float
    shape: Shape
    # Whether the model has a top, and explains its readings to the last digits.
    exact: bool


class _Fit(NamedTuple):
    """`y + bend y^2 = level + slope u - u curvature u / 2`, of so many of the best `readings`.

    `u` is in `unit`s, and `y` in `spread`s from `middle`. `misfit` is the share of y that is left unexplained.
    """

    readings: int
    unit: float
    middle: float
    spread: float
    bend: float
    level: float
    slope: Vector
    curvature: Vector
    own_shape: bool
    misfit: float


def fewest_readings(dims: int) -> int:
    """What the model needs when the shape is known."""
    return dims + 3


def most_readings(dims: int) -> int:
    """What it can use."""
    return _wanted(_terms(dims)[-1] + dims + 2)


def _terms(dims: int) -> list[int]:
    """The number of second-order terms with a known shape, with its axes' lengths free, and with all of it free."""
    return sorted({1, dims, dims * (dims + 1) // 2 if dims <= _FULL_FIT_DIMS else dims})


def _wanted(unknowns: int) -> int:
    return int(_READINGS_PER_UNKNOWN * unknowns) + 2


def find_summit(domain: Domain, points: Vector, values: Vector, shape: Shape) -> Summit | None:
    """Fit the readings, which come best first. None if no model explains them."""
    try:
        return _find_summit(domain, points, values, shape)
    except np.linalg.LinAlgError:
        return None


def _find_summit(domain: Domain, points: Vector, values: Vector, shape: Shape) -> Summit | None:
    offsets, factor = domain.offset(points[0], points), shape.factor
    moved = np.flatnonzero(offsets.any(0))
    dims = len(moved)
    if not dims or len(values) < fewest_readings(dims):
        return None
    if dims < domain.dims:
        offsets, factor = offsets[:, moved], np.asarray(np.linalg.cholesky(factor[moved] @ factor[moved].T), float)
    fit = _simplest_fit(_solve(factor, offsets.T).T, values)
    if fit is None:
        return None
    bends, turn = np.linalg.eigh(fit.curvature) if fit.own_shape else (fit.curvature.diagonal(), np.eye(dims))
    if bends[-1] <= 0:
        return None
    # Two flat faces fit exactly as a level ridge. Its shape is a line, which a climb could never leave.
    has_top = bends[0] > _FLATTEST * bends[-1]
    bends = np.maximum(np.abs(bends), _FLATTEST * bends[-1])
    exact = bool(has_top and fit.misfit < _EXACT)
    top = turn @ _best_within(fit.slope @ turn, bends, math.inf if exact else _TRUSTED_REACH)
    basis, contour = fit.unit * factor, turn / np.sqrt(bends)
    point = points[0].copy()
    point[moved] = _within_walls(point[moved] + basis @ top, basis @ contour, domain.wrap[moved], domain.levels[moved])
    point = domain.snap(domain.confine(point))
    leap = domain.offset(points[0], point)[moved]
    height = _height(fit, _solve(basis, leap))
    reach = _extent(offsets[: fit.readings] - leap)
    if not (height > 0 and math.isfinite(height + reach)):
        return None
    if fit.own_shape and has_top and dims == domain.dims and fit.misfit < _CLOSE:
        shape = Shape(factor @ contour)
    return Summit(point, fit.middle + fit.spread * height, fit.spread * height, reach, shape, exact)


def _solve(matrix: Vector, right: Vector) -> Vector:
    return np.asarray(np.linalg.solve(matrix, right), float)


def _extent(offsets: Vector) -> float:
    return math.sqrt(float(np.vdot(offsets, offsets)) / len(offsets))


def _simplest_fit(steps: Vector, values: Vector) -> _Fit | None:
    """Free more and more of the shape, as far as there are readings for it, until the fit is exact."""
    dims = steps.shape[1]
    best = None
    for terms in _terms(dims):
        unknowns = terms + dims + 2
        if terms > 1 and len(values) < unknowns + 2:
            break
        fit = _regress(steps[: _wanted(unknowns)], values[: _wanted(unknowns)], terms)
        if fit and fit.misfit < (best.misfit if best else _LOOSE):
            best = fit
            if fit.misfit < _EXACT:
                break
    return best


def _regress(steps: Vector, values: Vector, terms: int) -> _Fit | None:
    count, dims = steps.shape
    unit, middle, spread = _extent(steps), float(values.sum()) / count, float(values[0] - values[-1])
    if not (unit > 0 and spread > 0):
        return None
    steps, heights = steps / unit, (values - middle) / spread
    rows, columns = _products(dims, terms > dims)
    design = np.empty((count, 2 + dims + terms))
    design[:, 0], design[:, 1], design[:, 2 : 2 + dims] = -heights * heights, 1.0, steps
    products = steps[:, rows] * steps[:, columns]
    design[:, 2 + dims :] = products if terms > 1 else products.sum(1, keepdims=True)
    solution, _, rank, _ = np.linalg.lstsq(design, heights, rcond=_RANK_LIMIT)
    bend, level = solution[:2].tolist()
    # The left side must rise with the reading, or the fit is of the readings to themselves.
    if 1 + 2 * bend * heights[0] < -_TIP_SLACK or 1 + 2 * bend * heights[-1] < 0:
        return None
    errors = design @ solution - heights
    misfit = math.sqrt(float(errors @ errors) / max(count - int(rank), 1) * count / float(heights @ heights))
    half = np.zeros((dims, dims))
    half[rows, columns] = solution[2 + dims :]
    return _Fit(count, unit, middle, spread, bend, level, solution[2 : 2 + dims], -half - half.T, terms > 1, misfit)


@cache
def _products(dims: int, mixed: bool) -> tuple[NDArray[np.intp], ...]:
    """The pairs of axes whose products are the second-order terms."""
    return np.triu_indices(dims) if mixed else np.diag_indices(dims)


def _height(fit: _Fit, step: Vector) -> float:
    right = fit.level + float(fit.slope @ step - step @ fit.curvature @ step / 2)
    root = 1 + 4 * fit.bend * right
    return 2 * right / (1 + math.sqrt(root)) if root > 0 else -1 / (2 * fit.bend)


def _best_within(slope: Vector, bends: Vector, radius: float) -> Vector:
    """The model's best point within about `radius`, along its own axes."""
    damping = 0.0
    for _ in range(_EDGE_STEPS):
        step = slope / (bends + damping)
        length = math.sqrt(step @ step)
        if length < _EDGE_TOLERANCE * radius:
            break
        damping += (length / radius - 1) * length * length / float(step @ (step / (bends + damping)))
    return step


def _within_walls(free_top: Vector, contour: Vector, wrap: NDArray[np.bool_], levels: NDArray[np.int64]) -> Vector:
    """Pin the discrete axes and those on which the top is outside the cube. The others settle as the shape says."""
    top = free_top
    pinned = np.zeros(len(top), dtype=bool)
    while (outside := ((((top < 0) | (top > 1)) & ~wrap) | (levels > 0)) & ~pinned).any():
        pinned |= outside
        cells = np.maximum(levels, 1)
        walls = np.where(wrap, top, np.clip(top, 0, 1 - 1e-15 * (levels > 0)))
        walls = np.where(levels > 0, (np.floor(walls * cells) + 0.5) / cells, walls)[pinned]
        coupling = contour @ contour[pinned].T
        top = free_top + coupling @ np.linalg.solve(coupling[pinned], walls - free_top[pinned])
        top[pinned] = walls
    return top
