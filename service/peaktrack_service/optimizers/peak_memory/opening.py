"""The first ascent of a session, when readings are few and each is worth some thought.

In d dimensions the first d + 5 readings are random, in the middle 60% of each range. With a `start`, it and d + 1
points around it come first among them. Then a Gaussian process with a Matérn 5/2 kernel is fitted to the nearest
readings. It learns a whole metric, the noise and a transform of the values. The next point has the best confidence
bound in an ellipsoid around the best one, which grows after a gain and shrinks after a miss that noise does not
explain. Under noise, the repeats that measure it wait until there are 3 (d + 5) readings.

- Many workers: The newest 64 candidates that are out count as turning out as forecast, so they spread. A miss among
  `n` shrinks the region by `1 / √n` of the usual.
- Whole numbers and steps: The region stays most of a step wide, and without noise no point is read twice.
- Measured limits: The 8 that are nearest to binding each have a model: a plane plus a Matérn process. A point must be
  inside by one deviation of that forecast. Values from beyond a limit teach the value's model too.
- Rules, `max_move`: It chooses among the points that they allow.

An ordinary climb takes over when the model's points have stopped gaining, which closes the region. It also does so at
a change, on an exact bowl, on a plateau, after a few points that were only marked infeasible, and after 1,000
readings. Under noise it goes on from the model's best point.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peaktrack_service.optimizers.base import Attractor, Reading
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.peak_memory import quadric
from peaktrack_service.optimizers.peak_memory.geometry import reflected
from peaktrack_service.optimizers.peak_memory.margins import MarginModel
from peaktrack_service.optimizers.peak_memory.peak import WILD
from peaktrack_service.optimizers.peak_memory.region import Region
from peaktrack_service.optimizers.peak_memory.scores import feasible, score
from peaktrack_service.optimizers.peak_memory.shape import Directions, Shape
from peaktrack_service.optimizers.peak_memory.surrogate import Posterior, Sample, Surrogate
from peaktrack_service.optimizers.state import State, savable

# Beyond these a fit is too slow. Only the limits that are nearest to binding get a model.
_MOST_FEATURES, _MOST_READINGS, _MOST_LIMITS = 24, 1000, 8
# The newest of the candidates that are out, which the model allows for.
_PENDING_MODELLED = 64
# The model takes the nearest readings, this many for each axis and two more, and half as many again under noise.
_READINGS_PER_AXIS, _UNDER_NOISE = 8, 1.5
# Hyperparameters change slowly, so they are learned at every reading only while there are few.
_LEARN_EVERY, _FEW_READINGS = 5, 20
# A miss within so many deviations of the noise shows a region too small to learn from, and undoes this much of one.
_DROWNED, _REGROWTH = 1, 0.5
# A miss counts for less by this power of the number of candidates that were chosen in ignorance of each other.
_BATCH_DISCOUNT = 0.5
# For this many times its first random readings, each reading gains far more than knowing the noise would.
_YOUNG_DESIGNS = 3
# The first random readings keep this share of each range from the walls, where readings are often extreme.
_MARGIN = 0.2


def suits(domain: Domain) -> bool:
    """Whether the space has an axis with an order, is small enough, and has too many points to try them all."""
    features = np.where(domain.unordered, domain.levels, 1).sum()
    points = math.prod(int(levels) or math.inf for levels in domain.levels[:_MOST_FEATURES])
    has_room = points > _YOUNG_DESIGNS * quadric.fewest_readings(domain.dims)
    return bool(not domain.unordered.all() and features <= _MOST_FEATURES and has_room)


@savable
class Measurement(NamedTuple):
    """`value` is as measured, also beyond a limit. `score` then ranks it below every feasible one."""

    point: Vector
    value: float
    score: float
    margins: tuple[float, ...]


class Opening(State):
    """Bayesian optimization in a trust region around the best point, shaped by the model's metric.

    It is `over` once it has had its readings, or meets something that the cheaper climb does as well.
    """

    def __init__(self, domain: Domain, directions: Directions) -> None:
        self.domain = domain
        self.directions = directions
        self.region = region = Region(domain)
        size = region.features(region.centre[None], region.centre).shape[1]
        self.surrogate = Surrogate(size, len(region.ordered), region.radius)
        self.readings: list[Measurement] = []
        # Infeasible readings that had no value.
        self.marks = 0
        # A point whose reading was too good to believe until it is repeated.
        self.doubted: Vector | None = None
        # The best reading. While none is feasible it is the one that comes nearest, with its score.
        self.lead: Attractor | None = None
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
    def best(self) -> Attractor | None:
        return self.lead if self.lead and feasible(self.lead.value) else None

    @property
    def points(self) -> Vector:
        return np.array([each.point for each in self.readings]).reshape(-1, self.domain.dims)

    @property
    def young(self) -> bool:
        return len(self.readings) < _YOUNG_DESIGNS * self._design_size

    @property
    def _ready(self) -> bool:
        return len(self.readings) >= self._design_size

    @property
    def _design_size(self) -> int:
        """Enough to tell an exact bowl or cone, which needs no Gaussian process."""
        return quadric.fewest_readings(len(self.region.ordered)) + 2

    def shape(self) -> Shape:
        """The peak's contour, as far as it is known."""
        factor, ordered = np.eye(self.domain.dims), self.region.ordered
        factor[np.ix_(ordered, ordered)] = self._contour()
        return Shape(factor)

    def start_at(self, point: Vector) -> None:
        """Take the first readings around a point that the user gave, instead of at random."""
        if not (self.readings or self.pending):
            frame = np.linalg.qr(self.directions.rng.standard_normal((len(self.region.ordered),) * 2))[0]
            steps = np.vstack((frame, -frame.sum(0) / math.sqrt(len(frame)))) * self.region.radius / 2
            self.simplex = list(reflected(self.domain, self.region.moved(point, steps)))

    def propose(self, number: int, noise: float) -> Vector | None:
        """The next point. None if it is over, or if a random reading should come first."""
        self.over |= number > _MOST_READINGS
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
        if not self._ready:
            return self._design(number)
        if (point := self._most_promising(noise)) is None:
            self.over = True
        else:
            self.pending[number] = point
        return point

    def _design(self, number: int) -> Vector | None:
        """A first reading: around the user's point, or else at random but clear of the walls."""
        if self.simplex:
            return self.simplex.pop()
        # Where the middle has failed to give readings, or a huge batch has filled it, the whole space is surveyed.
        if number > (self._design_size if self.marks else _PENDING_MODELLED):
            return None
        domain, draw = self.domain, self.directions.rng.random(self.domain.dims)
        inner = np.where(domain.unordered | domain.wrap, draw, _MARGIN + (1 - 2 * _MARGIN) * draw)
        # A far point would take many readings to walk to.
        origin = self.lead.point if self.lead else self.region.centre
        near = domain.confine(origin + (2 * draw - 1) * np.minimum(domain.max_move, 1))
        return np.where(domain.max_move < 1, near, inner)

    def add(self, reading: Reading, noise: float, proposed: bool = False) -> None:
        """Take a reading. It was `proposed` if the model chose it."""
        point, ranked = reading.point, score(reading)
        value = ranked if feasible(ranked) else reading.measured
        if proposed and self.doubted is not None:
            self.doubted = None
        elif noise and self._ready and self._too_good(value, noise):
            self.doubted = point
            return
        if proposed:
            self.trials.append((point, ranked))
        if not (feasible(ranked) or (math.isfinite(value) and any(margin < 0 for margin in reading.margins))):
            # The model knows nothing of an edge that is not measured, whereas the strategy can follow one.
            self.marks += 1
            self.over |= self.marks > len(self.region.ordered)
            return
        measurement = Measurement(point, value, ranked, reading.margins)
        earlier = np.flatnonzero((self.points == point).all(1))
        # Without noise a repeat adds nothing. With it, a single reading that the next one contradicts was an outlier.
        if len(earlier) and (
            not noise or (len(earlier) == 1 and abs(value - self.readings[earlier[0]].value) > WILD * noise)
        ):
            self.readings[earlier[0]] = measurement
        else:
            self.readings.append(measurement)
        if not (noise and self.updated_at):
            top = max(self.readings, key=lambda each: each.score)
            self.lead = Attractor(top.point, top.score)
        self.over |= len(self.readings) >= _MOST_READINGS

    def _too_good(self, value: float, noise: float) -> bool:
        values = [each.value for each in self.readings]
        return value > max(values) + WILD * max(max(values) - float(np.median(values)), noise)

    def update(self, noise: float) -> None:
        """Bring the model, the best point and the region up to date with the readings."""
        try:
            self._update(noise)
        except np.linalg.LinAlgError:
            self.over = True

    def _update(self, noise: float) -> None:
        count = len(self.readings)
        if not (self._ready and self.lead) or (count == self.updated_at and not self.trials):
            return
        self.updated_at = count
        scores = np.array([each.score for each in self.readings])
        if not noise and feasible(scores.min()):
            order = np.argsort(scores)[::-1]
            summit = quadric.find_summit(self.domain, self.points[order], scores[order], Shape.round(self.domain.dims))
            if summit and summit.exact and self._is_allowed(summit.point):
                self.summit, self.over = summit, True
                return
        sample, near = self._sample(self.lead.point, noise)
        if not sample.unit:
            # The strategy crosses a plateau by widening its step.
            self.over = True
            return
        if count < _FEW_READINGS or count >= self.learned_at + _LEARN_EVERY:
            self.surrogate.learn(sample)
            self.learned_at = count
        if noise:
            self.lead = self._likeliest_top(sample, near, scores[near], noise)
        self._resize(self.lead, noise)

    def _likeliest_top(self, sample: Sample, near: NDArray[np.intp], scores: Vector, noise: float) -> Attractor:
        if not feasible(scores.max()):
            return Attractor(self.readings[near[scores.argmax()]].point, float(scores.max()))
        posterior = Posterior(self.surrogate, sample, sample.features[:0])
        means = posterior.predict(sample.features)[0]
        # The model may put a deep reading down to noise, so only those near the highest are in the running.
        at = np.where(scores >= scores.max() - WILD * noise, means, np.inf).argmin()
        return Attractor(self.readings[near[at]].point, posterior.value(float(means[at])))

    def _resize(self, top: Attractor, noise: float) -> None:
        trials, self.trials = self.trials, []
        if any(np.array_equal(point, top.point) for point, _ in trials):
            self.region.grow_to(top.point, self._contour())
        elif trials:
            drowned = sum(value > top.value - _DROWNED * noise for _, value in trials) if noise else 0
            self.region.shrink(
                (len(trials) - drowned - _REGROWTH * drowned) / (len(trials) + len(self.pending)) ** _BATCH_DISCOUNT
            )
        self.region.centre = top.point
        self.over |= self.region.is_closed

    def _sample(self, centre: Vector, noise: float) -> tuple[Sample, NDArray[np.intp]]:
        """The readings nearest to `centre`, and their places in the record."""
        features = self.region.features(self.points, centre)
        distances = np.linalg.norm(features @ self.surrogate.metric(), axis=1)
        kept = int(_READINGS_PER_AXIS * (self.domain.dims + 2) * (_UNDER_NOISE if noise else 1))
        near = distances.argsort(kind="stable")[:kept]
        return Sample.of(features[near], np.array([self.readings[at].value for at in near])), near

    def _limits(self, features: Vector, near: NDArray[np.intp]) -> list[MarginModel]:
        margins = np.array([self.readings[at].margins for at in near])
        measured = [(features[known], each[known]) for each in margins.T if (known := ~np.isnan(each)).any()]
        # One whose least margin is large beside its span is far from binding.
        measured.sort(key=lambda pair: pair[1].min() / (np.ptp(pair[1]) or 1e-30))
        return [MarginModel(*pair) for pair in measured[:_MOST_LIMITS] if np.ptp(pair[1])]

    def _is_allowed(self, point: Vector) -> bool:
        """An exact top beyond a limit or a rule says nothing of where the best allowed point is."""
        sample, near = self._sample(self.region.centre, 0.0)
        features = self.region.features(point[None], self.region.centre)
        is_ruled_out = self.domain.rules and not np.allclose(self.domain.repair(point[None]), self.domain.snap(point))
        return not (is_ruled_out or any(limit.excess(features)[0] for limit in self._limits(sample.features, near)))

    def _contour(self) -> Vector:
        """The map of unit determinant that turns a ball into the region, over the ordered axes."""
        dims = len(self.region.ordered)
        logs, axes = np.linalg.eigh(self.surrogate.log_metric[:dims, :dims])
        return np.asarray((axes * np.exp(logs.mean() - logs)) @ axes.T, float)

    def _most_promising(self, noise: float) -> Vector | None:
        """The point of the region with the best confidence bound, of those that should keep the limits."""
        region, pending = self.region, np.array(list(self.pending.values())).reshape(-1, self.domain.dims)
        sample, near = self._sample(region.centre, noise)
        if not sample.unit:
            return None
        posterior = Posterior(self.surrogate, sample, region.features(pending[-_PENDING_MODELLED:], region.centre))
        limits = self._limits(sample.features, near)
        # Without noise, a point that is known or out has nothing more to show.
        known = set() if noise else {point.tobytes() for point in (*self.points, *pending)}

        def judge(points: Vector) -> tuple[Vector, Vector]:
            features = region.features(points, region.centre)
            mean, deviation = posterior.predict(features)
            costs = np.where([point.tobytes() in known for point in points], np.inf, mean - deviation)
            return sum((limit.excess(features) for limit in limits), np.zeros(len(points))), costs

        return region.best_point(judge, self._contour(), self.directions.rng)
