"""The first ascent of a session, when readings are few and each is worth some thought."""

import math

import numpy as np
from numpy.typing import NDArray

from peaktrack_service.optimizers.base import Attractor
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.peak_memory import quadric
from peaktrack_service.optimizers.peak_memory.geometry import reflected
from peaktrack_service.optimizers.peak_memory.peak import WILD
from peaktrack_service.optimizers.peak_memory.scores import feasible
from peaktrack_service.optimizers.peak_memory.shape import Directions, Shape
from peaktrack_service.optimizers.peak_memory.surrogate import Posterior, Sample, Surrogate
from peaktrack_service.optimizers.state import State

# Beyond these a fit is too slow, and a batch does as well as a generation of the strategy.
_MOST_FEATURES = 24
_MOST_READINGS = 200
_MOST_PENDING = 16
# The model takes the nearest readings, this many for each axis and two more, and half as many again under noise.
_READINGS_PER_AXIS, _UNDER_NOISE = 8, 1.5
# Hyperparameters change slowly, so they are learned at every reading only while there are few.
_LEARN_EVERY, _FEW_READINGS = 5, 20
# The region's half-width along an average axis: at first, at most, and when it has closed.
_FIRST_WIDTH, _WIDEST, _NARROWEST = 0.15, 0.4, 1e-4
# After a gain the region is at least this many times the step. It halves in so many misses for each axis.
_GROWTH = 1.5
_MISSES_PER_HALVING = 0.85
# A miss within so many deviations of the noise shows a region too small to learn from, and undoes this much of one.
_DROWNED, _REGROWTH = 1, 0.5
# For this many times its first random readings, each reading gains far more than knowing the noise would.
_YOUNG_DESIGNS = 3
# The first random readings keep this share of each range from the walls, where readings are often extreme.
_MARGIN = 0.2
# How unlike two choices are taken to be at first, as a distance along a range.
_CHOICE_DISTANCE = 0.2
# The search for the next point: rounds, points a round, how fast it narrows, and the share with a discrete move.
_ROUNDS, _DRAWS, _NARROWING, _SWITCHED = 5, 64, 0.55, 0.25


def suits(domain: Domain) -> bool:
    """Whether the space has a continuous axis, is small enough, and lets a candidate lie anywhere."""
    features = np.where(domain.unordered, domain.levels, 1).sum()
    free = domain.rules is None and (domain.max_move >= 1).all()
    return bool((domain.levels == 0).any() and features <= _MOST_FEATURES and free)


class Opening(State):
    """Bayesian optimization in a trust region: an ellipsoid around the best point, shaped by the model's metric.

    It is `over` once it has had its readings, or meets something that the cheaper climb does as well.
    """

    def __init__(self, domain: Domain, directions: Directions) -> None:
        self.domain = domain
        self.directions = directions
        self.ordered = np.flatnonzero(~domain.unordered)
        self.centre: Vector = np.full(domain.dims, 0.5)
        self.width = _FIRST_WIDTH
        size = self._features(self.centre[None], self.centre).shape[1]
        self.surrogate = Surrogate(size, len(self.ordered), self._radius)
        self.points: list[Vector] = []
        self.values: list[float] = []
        self.infeasible = 0
        # A point whose reading was too good to believe until it is repeated.
        self.doubted: Vector | None = None
        self.best: Attractor | None = None
        # Candidates that are out, by number.
        self.pending: dict[int, Vector] = {}
        # The first points around a given one, and the model's own points that were told since it was last updated.
        self.simplex: list[Vector] = []
        self.trials: list[tuple[Vector, float]] = []
        # How many readings there were at the last update, and when the hyperparameters were last learned.
        self.updated_at = self.learned_at = 0
        # The top, if the readings lie exactly on a bowl or a cone.
        self.summit: quadric.Summit | None = None
        self.over = False

    @property
    def _radius(self) -> float:
        return self.width * math.sqrt(len(self.ordered))

    @property
    def _ready(self) -> bool:
        return len(self.values) >= self._design_size

    @property
    def _design_size(self) -> int:
        """Enough to tell an exact bowl or cone, which needs no Gaussian process."""
        return quadric.fewest_readings(len(self.ordered)) + 2

    @property
    def young(self) -> bool:
        return len(self.values) < _YOUNG_DESIGNS * self._design_size

    def shape(self) -> Shape:
        """The peak's contour, as far as it is known."""
        factor = np.eye(self.domain.dims)
        factor[np.ix_(self.ordered, self.ordered)] = self._contour()
        return Shape(factor)

    def start_at(self, point: Vector) -> None:
        """Take the first readings around a point that the user gave, instead of at random."""
        if not (self.values or self.pending):
            frame = np.linalg.qr(self.directions.rng.standard_normal((len(self.ordered),) * 2))[0]
            steps = np.vstack((frame, -frame.sum(0) / math.sqrt(len(frame)))) * self._radius / 2
            self.simplex = list(reflected(self.domain, self._moved(point, steps, confined=False)))

    def propose(self, number: int, noise: float) -> Vector | None:
        """The next point. None if it is over, or if a random reading should come first."""
        self.over |= len(self.pending) >= _MOST_PENDING
        self.update(noise)
        try:
            return None if self.over else self._choose(number, noise)
        except np.linalg.LinAlgError:
            self.over = True
            return None

    def _choose(self, number: int, noise: float) -> Vector | None:
        if self.doubted is not None and not any(point is self.doubted for point in self.pending.values()):
            self.pending[number] = self.doubted
            return self.doubted
        if not (self._ready and self.best):
            return self._design(number)
        pending = np.array(list(self.pending.values())).reshape(-1, self.domain.dims)
        sample, _ = self._sample(self.centre, noise)
        if not sample.unit:
            self.over = True
            return None
        posterior = Posterior(self.surrogate, sample, self._features(pending, self.centre))
        point = self._most_promising(posterior, self.centre)
        if not noise and any(np.array_equal(point, known) for known in (*self.points, *pending)):
            self.over = True
            return None
        self.pending[number] = point
        return point

    def _design(self, number: int) -> Vector | None:
        """A first reading: around the user's point, or else at random but clear of the walls."""
        if self.simplex:
            return self.simplex.pop()
        if number > self._design_size:
            return None
        draw = self.directions.rng.random(self.domain.dims)
        return np.where(self.domain.unordered | self.domain.wrap, draw, _MARGIN + (1 - 2 * _MARGIN) * draw)

    def add(self, point: Vector, value: float, noise: float, proposed: bool = False) -> None:
        """Take a reading. It was `proposed` if the model chose it."""
        if proposed and self.doubted is not None:
            self.doubted = None
        elif noise and self._ready and self._too_good(value, noise):
            self.doubted = point
            return
        if proposed:
            self.trials.append((point, value))
        if not feasible(value):
            # The model knows nothing of limits, whereas the strategy can follow one.
            self.infeasible += 1
            self.over |= self.infeasible > len(self.ordered)
            return
        earlier = [at for at, known in enumerate(self.points) if np.array_equal(known, point)]
        # Without noise a repeat adds nothing. With it, a single reading that the next one contradicts was an outlier.
        if earlier and (not noise or (len(earlier) == 1 and abs(value - self.values[earlier[0]]) > WILD * noise)):
            self.values[earlier[0]] = value
        else:
            self.points.append(point)
            self.values.append(value)
        if not (noise and self.updated_at):
            at = int(np.argmax(self.values))
            self.best = Attractor(self.points[at], self.values[at])
        self.over |= len(self.values) >= _MOST_READINGS

    def _too_good(self, value: float, noise: float) -> bool:
        top = max(self.values)
        return value > top + WILD * max(top - float(np.median(self.values)), noise)

    def update(self, noise: float) -> None:
        """Bring the model, the best point and the region up to date with the readings."""
        try:
            self._update(noise)
        except np.linalg.LinAlgError:
            self.over = True

    def _update(self, noise: float) -> None:
        count = len(self.values)
        if not (self._ready and self.best) or (count == self.updated_at and not self.trials):
            return
        self.updated_at = count
        if not noise:
            order = np.argsort(self.values)[::-1]
            points, values = np.array(self.points)[order], np.array(self.values)[order]
            summit = quadric.find_summit(self.domain, points, values, Shape.round(self.domain.dims))
            if summit and summit.exact:
                self.summit, self.over = summit, True
                return
        sample, near = self._sample(self.best.point, noise)
        if not sample.unit:
            # The strategy crosses a plateau by widening its step.
            self.over = True
            return
        if count < _FEW_READINGS or count >= self.learned_at + _LEARN_EVERY:
            self.surrogate.learn(sample)
            self.learned_at = count
        if noise:
            posterior = Posterior(self.surrogate, sample, sample.features[:0])
            means = posterior.predict(sample.features)[0]
            # The model may put a deep reading down to noise, so only those near the highest are in the running.
            at = np.where(sample.depths * sample.unit <= WILD * noise, means, np.inf).argmin()
            self.best = Attractor(self.points[near[at]], posterior.value(float(means[at])))
        self._resize(self.best, noise)

    def _resize(self, top: Attractor, noise: float) -> None:
        best, trials, self.trials = top.point, self.trials, []
        if any(np.array_equal(point, best) for point, _ in trials):
            step = np.linalg.solve(self._contour(), self.domain.offset(self.centre, best)[self.ordered])
            self.width = min(max(self.width, _GROWTH * math.sqrt(float(step @ step) / len(step))), _WIDEST)
        else:
            drowned = sum(value > top.value - _DROWNED * noise for _, value in trials) if noise else 0
            # The misses of one batch were chosen in ignorance of each other, so they count for less.
            misses = math.sqrt(len(trials) - drowned) - _REGROWTH * math.sqrt(drowned)
            self.width = min(self.width * 0.5 ** (misses / (_MISSES_PER_HALVING * len(self.ordered))), _WIDEST)
        self.centre = best
        self.over |= self.width < _NARROWEST

    def _sample(self, centre: Vector, noise: float) -> tuple[Sample, NDArray[np.intp]]:
        """The readings nearest to `centre`, and their places in the record."""
        features = self._features(np.array(self.points), centre)
        distances = np.linalg.norm(features @ self.surrogate.metric(), axis=1)
        kept = int(_READINGS_PER_AXIS * (self.domain.dims + 2) * (_UNDER_NOISE if noise else 1))
        near = distances.argsort(kind="stable")[:kept]
        return Sample.of(features[near], np.array(self.values)[near]), near

    def _features(self, points: Vector, centre: Vector) -> Vector:
        """Offsets from `centre`: one for each ordered axis, and one for each setting of a choice."""
        domain = self.domain
        columns = [domain.offset(centre, points)[:, self.ordered]]
        for axis in np.flatnonzero(domain.unordered):
            levels = int(domain.levels[axis])
            chosen = np.minimum(np.append(points[:, axis], centre[axis]) * levels, levels - 1).astype(int)
            indicators = np.eye(levels)[chosen] * _CHOICE_DISTANCE
            columns.append(indicators[:-1] - indicators[-1])
        return np.hstack(columns)

    def _contour(self) -> Vector:
        """The map of unit determinant that turns a ball into the region, over the ordered axes."""
        logs, axes = np.linalg.eigh(self.surrogate.log_metric[: len(self.ordered), : len(self.ordered)])
        return np.asarray((axes * np.exp(logs.mean() - logs)) @ axes.T, float)

    def _moved(self, point: Vector, offsets: Vector, confined: bool = True) -> Vector:
        points = np.tile(point, (len(offsets), 1))
        points[:, self.ordered] += offsets
        return self.domain.confine(points) if confined else points

    def _most_promising(self, posterior: Posterior, centre: Vector) -> Vector:
        """The point of the region with the best confidence bound, by a random search that narrows."""
        rng, contour, dims = self.directions.rng, self._contour(), len(self.ordered)
        step, base, spread = np.zeros(dims), centre, self.width
        found, bound = centre, math.inf
        for _ in range(_ROUNDS):
            steps = step + rng.standard_normal((_DRAWS, dims)) * rng.uniform(0.1, 1.0, (_DRAWS, 1)) * spread
            steps *= np.minimum(self._radius / np.linalg.norm(steps, axis=1, keepdims=True), 1.0)
            points = self.domain.snap(self._switch_some(self._moved(base, steps @ contour)))
            mean, deviation = posterior.predict(self._features(points, centre))
            at = int((mean - deviation).argmin())
            if mean[at] - deviation[at] < bound:
                found, bound, step = points[at].copy(), mean[at] - deviation[at], steps[at]
                base = np.where(self.domain.unordered, found, centre)
            spread *= _NARROWING
        return found

    def _switch_some(self, points: Vector) -> Vector:
        """Give some points another choice, or the next whole number, which a narrow region would never reach."""
        domain, rng = self.domain, self.directions.rng
        if not domain.has_levels:
            return points
        rows = np.arange(int(_SWITCHED * len(points)))
        axes = rng.choice(np.flatnonzero(domain.levels), len(rows))
        neighbours = points[rows, axes] + rng.choice([-1, 1], len(rows)) / domain.levels[axes]
        points[rows, axes] = np.where(domain.unordered[axes], rng.random(len(rows)), neighbours)
        return domain.confine(points)
