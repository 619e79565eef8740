"""Judges a limit on a noisy quantity by the readings around a point, for an optimizer that has no model of its own.

One reading of such a quantity may be lucky or unlucky. So a plane is fitted to the margins of the nearest readings:

    margin = plane(x) + the `share` quantile of the plane's residuals, or 0 for a limit without a share

A quantity counts as noisy once readings of one point have differed. Until then, and wherever no plane fits to within
that noise, the reading itself stands. The best point must then have had each limit measured, and have kept it in most
of its readings.
"""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.sessions.spec import Constraint, Values

# When it holds this many readings, it keeps the newest and those nearest to the best point.
_MOST_KEPT, _NEWEST, _NEAREST = 512, 256, 128
# The differences between readings of one point that are kept, and the fewest that show noise.
_DIFFERENCES_KEPT, _DIFFERENCES_NEEDED = 31, 3
# The median difference between two readings of normal noise, in its deviations.
_MEDIAN_DIFFERENCE = 0.954
# A plane rests on this many readings for each of its coefficients, and on enough to hold this many allowed breaks.
_PER_COEFFICIENT, _BREAKS_SEEN, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 4, 5, 40, 200
# In deviations of the noise: a plane whose residuals are larger does not fit, and a residual beyond this is a spike.
_MISFIT, _SPIKE = 2.0, 4.0
# The best point must be inside by this many standard errors of the plane, which is so 19 times in 20.
_SURE = 1.645
# The best readings that are tried in turn, when the optimizer's own best is not surely inside.
_RIVALS = 256


class Measured(Struct, array_like=True, gc=False):
    values: Values
    point: list[float]
    # Signed, so that higher is better.
    value: float
    margins: list[float]


class _Estimate(NamedTuple):
    margin: float
    error: float
    # The plane at the point, and the residual of the latest reading before that is nearest to it.
    plane: float
    nearest_residual: float


class NoisyLimits(Struct, omit_defaults=True):
    """It lasts until the next change or update."""

    readings: list[Measured] = field(default_factory=list)
    # By the index of a constraint.
    differences: dict[int, list[float]] = field(default_factory=dict)

    def judged(
        self, reading: Measured, limits: Sequence[Constraint], domain: Domain, is_repeat: bool
    ) -> tuple[float, ...]:
        """Keep a reading, and return the margins that its point is taken to have."""
        margins = list(reading.margins)
        if is_repeat:
            self._note_differences(reading)
        self.readings.append(reading)
        for index in (index for index in self.differences if not math.isnan(margins[index])):
            if estimate := self._estimate(np.array(reading.point), index, limits[index].share, domain):
                spike = _SPIKE * self._noise(index)
                is_spike = abs(margins[index] - estimate.plane) > spike
                # Only a share excuses a spike, and two in a row at one place may be a change.
                if not is_spike or (limits[index].share and abs(estimate.nearest_residual) <= spike):
                    margins[index] = estimate.margin
        return tuple(margins)

    @property
    def is_full(self) -> bool:
        return len(self.readings) >= _MOST_KEPT

    def thin(self, best: Vector | None, domain: Domain) -> None:
        older = self.readings[:-_NEWEST]
        distances = np.empty(0) if best is None else domain.distance(best, self._points(older))
        kept = set(np.argsort(distances, kind="stable")[:_NEAREST].tolist())
        # The best that is known to be feasible is what is left if the limits are no longer measured.
        inside = [index for index, each in enumerate(older) if all(margin >= 0 for margin in each.margins)]
        kept.update(sorted(inside, key=lambda index: older[index].value)[-1:])
        self.readings = [older[index] for index in sorted(kept)] + self.readings[-_NEWEST:]

    def on_amendment(self, values: Values, margins: Sequence[float]) -> None:
        """Limits have been measured late, for the latest reading of this point that lacks them."""
        given = [(index, margin) for index, margin in enumerate(margins) if not math.isnan(margin)]
        for each in (each for each in reversed(self.readings) if each.values == values):
            if all(math.isnan(each.margins[index]) for index, _ in given):
                for index, margin in given:
                    each.margins[index] = margin
                return

    def refutes(self, point: Vector, limits: Sequence[Constraint]) -> bool:
        """Whether most readings of this very point broke a limit that has no share and no known noise."""
        return self._breaks_exact_limit(self._usual_margins(point.tolist()), limits)

    def better_founded(self, best: Vector, limits: Sequence[Constraint], domain: Domain) -> Measured | None:
        """The best reading that is surely inside every limit, if `best` is not."""
        if not self.readings or self._is_sure(best, None, limits, domain):
            return None
        ranked = sorted(self.readings, key=lambda each: -each.value)
        possible = [each for each in ranked if all(self._may_be_inside(*pair) for pair in enumerate(each.margins))]
        sure = (each for each in possible[:_RIVALS] if self._is_sure(np.array(each.point), each, limits, domain))
        return next(sure, None)

    def _may_be_inside(self, index: int, margin: float) -> bool:
        return margin >= -_MISFIT * self._noise(index)

    def _is_sure(self, point: Vector, own: Measured | None, limits: Sequence[Constraint], domain: Domain) -> bool:
        usual = self._usual_margins(point.tolist())
        if self._breaks_exact_limit(usual, limits) or any(map(math.isnan, usual)):
            return False
        for index in self.differences:
            if estimate := self._estimate(point, index, limits[index].share, domain):
                if estimate.margin < _SURE * estimate.error:
                    return False
            elif own and own.margins[index] < 0:
                return False
        return True

    def _breaks_exact_limit(self, margins: Sequence[float], limits: Sequence[Constraint]) -> bool:
        return any(each < 0 and not (limits[index].share or self._noise(index)) for index, each in enumerate(margins))

    def _usual_margins(self, point: list[float]) -> list[float]:
        """For each limit, the median of this point's readings, or NaN if none measured it. Empty if it has none."""
        by_limit = zip(*(each.margins for each in self.readings if each.point == point), strict=True)
        return [median([each for each in margins if not math.isnan(each)] or [math.nan]) for margins in by_limit]

    def _note_differences(self, reading: Measured) -> None:
        if earlier := next((each for each in reversed(self.readings) if each.point == reading.point), None):
            for index, (old, new) in enumerate(zip(earlier.margins, reading.margins, strict=True)):
                if not math.isnan(difference := abs(new - old)) and (difference or index in self.differences):
                    self.differences[index] = [*self.differences.get(index, [])[1 - _DIFFERENCES_KEPT :], difference]

    def _noise(self, index: int) -> float:
        differences = self.differences.get(index, [])
        return median(differences) / _MEDIAN_DIFFERENCE if len(differences) >= _DIFFERENCES_NEEDED else 0.0

    def _estimate(self, point: Vector, index: int, share: float, domain: Domain) -> _Estimate | None:
        """From as many of the nearest readings as a plane fits."""
        if not (noise := self._noise(index)):
            return None
        # Newest first, so that it is the newest of several readings of one point that count.
        known = [each for each in reversed(self.readings) if not math.isnan(each.margins[index])]
        offsets, fewest = domain.offset(point, self._points(known)), _PER_COEFFICIENT * (domain.dims + 1)
        # Two settings of a Choice are no nearer for being listed side by side.
        offsets = np.where(domain.unordered, offsets != 0, offsets)
        order = np.argsort(np.vecdot(offsets, offsets), kind="stable")
        count = max(fewest, min(round(_BREAKS_SEEN / share) if share else _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS))
        margins = np.array([known[each].margins[index] for each in order[:count]])
        while (count := min(count, len(margins))) >= fewest:
            plane, leverage, residuals = _robust_plane(offsets[order[:count]], margins[:count], noise)
            if np.quantile(np.abs(residuals), 0.68) <= _MISFIT * noise:
                allowance = float(np.quantile(residuals, share, method="higher")) if share else 0.0
                return _Estimate(plane + allowance, noise * math.sqrt(leverage), plane, float(residuals[1]))
            count //= 2
        return None

    @staticmethod
    def _points(readings: Sequence[Measured]) -> Vector:
        return np.array([each.point for each in readings])


def _robust_plane(offsets: Vector, margins: Vector, noise: float) -> tuple[float, float, Vector]:
    """Its height at an offset of 0, the variance of that in units of the noise's, and the residuals."""
    design = np.column_stack([np.ones(len(margins)), offsets / (np.abs(offsets).max() or 1.0)])
    solver, tamed = np.linalg.pinv(design, rcond=1e-6), margins
    # Huber's method, begun from margins whose extremes are cut off, so that a spike of any size has little say.
    low, high = np.quantile(margins, [0.1, 0.9])
    fitted = design @ (solver @ np.clip(margins, low, high))
    for _ in range(8):
        reach = max(_MISFIT * noise, float(np.quantile(np.abs(margins - fitted), 0.8)))
        tamed = fitted + np.clip(margins - fitted, -reach, reach)
        fitted = design @ (solver @ tamed)
    return float(solver[0] @ tamed), float(solver[0] @ solver[0]), margins - fitted
