"""The opening's trust region: an ellipsoid around the best point, and the search for the next point inside it."""

import math
from collections.abc import Callable

import numpy as np

from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.state import State

# The half-width along an average axis: at first, at most, and when the region has closed.
_FIRST_WIDTH, _WIDEST, _NARROWEST = 0.15, 0.4, 1e-4
# Where every axis has steps, it stays this share of a step wide, so that several axes can still move together.
_LEAST_STEPS = 0.7
# After a gain the region is at least this many times the step. It halves in so many misses for each axis.
_GROWTH = 1.5
_MISSES_PER_HALVING = 0.85
# How unlike two choices are taken to be at first, as a distance along a range.
_CHOICE_DISTANCE = 0.2
# The search for the next point: rounds, points a round, how fast it narrows, and the share with a discrete move.
_ROUNDS, _DRAWS, _NARROWING, _SWITCHED = 5, 64, 0.55, 0.25
# Under rules each point costs a projection, so fewer are drawn.
_DRAWS_UNDER_RULES = 16

# For some points: how far each is expected to be beyond the limits, and its cost. The first counts before the second.
Judge = Callable[[Vector], tuple[Vector, Vector]]


class Region(State):
    """A `contour` is the map of unit determinant that turns a ball into the region, over the ordered axes."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.ordered = np.flatnonzero(~domain.unordered)
        self.centre: Vector = np.full(domain.dims, 0.5)
        # Under `max_move`, where the next move counts from.
        self.position: Vector | None = None
        self.widest = min(_WIDEST, float(domain.max_move.min()))
        self.width = min(_FIRST_WIDTH, self.widest)

    @property
    def radius(self) -> float:
        return self.width * math.sqrt(len(self.ordered))

    @property
    def is_closed(self) -> bool:
        return self.width < max(_NARROWEST, self._least_width / 16)

    @property
    def _least_width(self) -> float:
        levels = self.domain.levels[self.ordered]
        return _LEAST_STEPS / float(levels.max()) if levels.all() else 0.0

    def grow_to(self, point: Vector, contour: Vector) -> None:
        step = np.linalg.solve(contour, self.domain.offset(self.centre, point)[self.ordered])
        self.width = min(max(self.width, _GROWTH * math.sqrt(float(step @ step) / len(step))), self.widest)

    def shrink(self, misses: float) -> None:
        self.width = min(self.width * 0.5 ** (misses / (_MISSES_PER_HALVING * len(self.ordered))), self.widest)

    def features(self, points: Vector, centre: Vector) -> Vector:
        """Offsets from `centre`: one for each ordered axis, and one for each setting of a choice."""
        domain = self.domain
        columns = [domain.offset(centre, points)[:, self.ordered]]
        for axis in np.flatnonzero(domain.unordered):
            levels = int(domain.levels[axis])
            chosen = np.minimum(np.append(points[:, axis], centre[axis]) * levels, levels - 1).astype(int)
            indicators = np.eye(levels)[chosen] * _CHOICE_DISTANCE
            columns.append(indicators[:-1] - indicators[-1])
        return np.hstack(columns)

    def moved(self, point: Vector, offsets: Vector) -> Vector:
        points = np.tile(point, (len(offsets), 1))
        points[:, self.ordered] += offsets
        return points

    def within_reach(self, points: Vector) -> Vector:
        if self.position is None:
            return points
        domain = self.domain
        offsets = domain.offset(self.position, points)
        return domain.confine(points + np.clip(offsets, -domain.max_move, domain.max_move) - offsets)

    def best_point(self, judge: Judge, contour: Vector, rng: np.random.Generator) -> Vector | None:
        """By a random search that narrows. None if every point that it tried has an infinite cost."""
        domain, dims = self.domain, len(self.ordered)
        draws, spread = _DRAWS_UNDER_RULES if domain.rules else _DRAWS, max(self.width, self._least_width)
        step, base, radius = np.zeros(dims), self.centre, spread * math.sqrt(dims)
        found, to_beat = None, (math.inf, math.inf)
        for _ in range(_ROUNDS):
            steps = step + rng.standard_normal((draws, dims)) * rng.uniform(0.1, 1.0, (draws, 1)) * spread
            steps *= np.minimum(radius / np.linalg.norm(steps, axis=1, keepdims=True), 1.0)
            points = self._switch_some(self.moved(base, steps @ contour), rng)
            points = domain.repair(domain.snap(self.within_reach(points)))
            excesses, costs = judge(points)
            excesses = np.where(np.isinf(costs), np.inf, excesses)
            at = int(np.lexsort((costs, excesses))[0])
            if (excesses[at], costs[at]) < to_beat:
                found, to_beat, step = points[at].copy(), (excesses[at], costs[at]), steps[at]
                base = np.where(domain.unordered, found, self.centre)
            spread = max(spread * _NARROWING, self._least_width)
        return found

    def _switch_some(self, points: Vector, rng: np.random.Generator) -> Vector:
        """Give some points another choice, or the next whole number, which a narrow region would never reach."""
        domain, points = self.domain, self.domain.confine(points)
        if not domain.has_levels:
            return points
        rows = np.arange(int(_SWITCHED * len(points)))
        axes = rng.choice(np.flatnonzero(domain.levels), len(rows))
        neighbours = points[rows, axes] + rng.choice([-1, 1], len(rows)) / domain.levels[axes]
        points[rows, axes] = np.where(domain.unordered[axes], rng.random(len(rows)), neighbours)
        return domain.confine(points)
