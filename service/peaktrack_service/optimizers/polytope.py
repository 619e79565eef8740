"""The part of a box that linear rules allow, and the nearest point in it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, lsq_linear, milp, nnls

from peaktrack_service.optimizers.state import State, savable

Vector = NDArray[np.float64]
# A projection aims within this share of the tolerance, so that rounding cannot make an equality contradict itself.
_LEEWAY = 0.1
# A count and not a time, so that the answer is the same on every machine.
_MOST_NODES = 2000
# Of two steps that are equally near, the one toward the wanted value is taken.
_TIE_BREAK = 1e-6


@savable
class Scale(NamedTuple):
    """One parameter that a rule names, in its own unit."""

    dim: int
    low: float
    high: float
    # 0 if it is continuous.
    step: float
    # The values at 0 and 1 of the cube's axis, and whether the way between them is logarithmic.
    first: float
    last: float
    log: bool


class Polytope(State):
    """`floors <= weights @ values <= ceilings`, each within its tolerance. Distances are in shares of the ranges."""

    def __init__(
        self, scales: list[Scale], weights: Vector, floors: Vector, ceilings: Vector, tolerances: Vector
    ) -> None:
        dims, self.low, self.high, self._step, first, last, log = np.array(scales, float).reshape(-1, 7).T.copy()
        self.dims, self._log, self._width = dims.astype(int), log > 0, self.high - self.low
        self._first, self._last = self._warped(first), self._warped(last)
        # As `rows @ values >= needed`.
        needed = np.concatenate([floors, -ceilings])
        given = np.isfinite(needed)
        self._rows, self._needed = np.vstack([weights, -weights])[given], needed[given]
        self._tolerances = np.tile(tolerances, 2)[given]

    def repaired(self, points: Vector) -> Vector:
        """Points of the cube, each moved to the nearest that keeps the rules."""
        moved = points.reshape(-1, points.shape[-1]).copy()
        for point, values in zip(moved, self._values(moved), strict=True):
            if not self.holds(self._rounded(values)) and (near := self.nearest(values)) is not None:
                point[self.dims] = np.clip((self._warped(near) - self._first) / (self._last - self._first), 0.0, 1.0)
        return moved.reshape(points.shape)

    def slacks(self, points: Vector) -> Vector:
        """A row for each limit: how far inside it each point of the cube is, in shares of the ranges."""
        lengths = np.linalg.norm(self._rows * self._width, axis=1)
        inside = self._values(points) @ self._rows.T - self._needed + self._tolerances
        slacks: Vector = (inside[:, lengths > 0] / lengths[lengths > 0]).T
        return slacks

    def holds(self, values: Vector) -> bool:
        # Half, so that a sum that is rounded otherwise still agrees.
        return bool((self._rows @ values >= self._needed - self._tolerances / 2).all())

    def nearest(self, wanted: Vector, low: Vector | None = None, high: Vector | None = None) -> Vector | None:
        """Values near `wanted` that keep the rules, the steps and the bounds. None if none are found."""
        low, high = self.low if low is None else low, self.high if high is None else high
        relaxed = self.projected(wanted, low, high)
        if relaxed is None or not self._step.any():
            return relaxed
        dived = self._dive(wanted, relaxed, low.copy(), high.copy())
        return self._branch(wanted, low, high) if dived is None else dived

    def projected(self, wanted: Vector, low: Vector, high: Vector) -> Vector | None:
        """The nearest values if there were no steps."""
        values, free = np.clip(wanted, low, high), low < high
        if self.holds(values):
            return values
        values, width = np.where(free, wanted, low), self._width[free]
        rows, walls = self._rows[:, free] * width, np.eye(len(width))
        lengths = np.linalg.norm(rows, axis=1)
        lacking, used = self._needed - _LEEWAY * self._tolerances - self._rows @ values, lengths > 0
        shift = least_distance(
            np.vstack([rows[used] / lengths[used, None], walls, -walls]),
            np.concatenate(
                [lacking[used] / lengths[used], (low - values)[free] / width, (values - high)[free] / width]
            ),
        )
        if shift is None:
            return None
        values[free] += shift * width
        values = np.clip(values, low, high)
        return values if self.holds(values) else None

    def _dive(self, wanted: Vector, relaxed: Vector, low: Vector, high: Vector) -> Vector | None:
        """Round one stepped parameter at a time, and let the others make up for it."""
        for axis in np.flatnonzero(self._step * (low < high)).tolist():
            rounded = self._rounded(relaxed + _TIE_BREAK * self._step * np.sign(wanted - relaxed))[axis]
            other = rounded + np.copysign(self._step[axis], relaxed[axis] - rounded)
            for setting in np.clip([rounded, other], low[axis], high[axis]):
                low[axis] = high[axis] = setting
                if (found := self.projected(wanted, low, high)) is not None:
                    relaxed = found
                    break
            else:
                return None
        return relaxed

    def _branch(self, wanted: Vector, low: Vector, high: Vector) -> Vector | None:
        """Branch and bound on the sum of the distances. The unknowns are the counts of steps, then the distances."""
        stepped, count = self._step > 0, len(wanted)
        unit = np.where(stepped, self._step, self._width)
        rows, aim, eye = self._rows * unit, (wanted - low) / unit, np.eye(count)
        sizes = np.abs(rows).max(1) + self._tolerances + np.finfo(float).tiny
        most = (high - low) / unit
        found = milp(
            np.concatenate([np.zeros(count), unit / self._width]),
            constraints=LinearConstraint(
                np.block([[rows / sizes[:, None], np.zeros_like(rows)], [eye, eye], [-eye, eye]]),
                np.concatenate([(self._needed - self._rows @ low) / sizes, aim, -aim]),
            ),
            integrality=np.concatenate([stepped, np.zeros(count)]),
            bounds=Bounds(0, np.concatenate([np.where(stepped, np.round(most), most), np.full(count, np.inf)])),
            options={"node_limit": _MOST_NODES},
        )
        if found.x is None:
            return None
        # The solver's tolerances are far wider than a rule's.
        settings = low + np.round(found.x[:count]) * unit
        return self.projected(wanted, np.where(stepped, settings, low), np.where(stepped, settings, high))

    def _values(self, points: Vector) -> Vector:
        values: Vector = self._first + points[:, self.dims] * (self._last - self._first)
        return np.exp(values, out=values, where=self._log)

    def _warped(self, values: Vector) -> Vector:
        return np.log(values, out=values.copy(), where=self._log)

    def _rounded(self, values: Vector) -> Vector:
        steps = np.round((values - self.low) / np.where(self._step, self._step, 1.0))
        return np.where(self._step, np.clip(self.low + steps * self._step, self.low, self.high), values)


def least_distance(rows: Vector, bounds: Vector) -> Vector | None:
    """The shortest x with rows @ x >= bounds, by Lawson and Hanson's reduction to non-negative least squares."""
    if (bounds <= 0).all():
        return np.zeros(rows.shape[1])
    system = np.vstack([rows.T, bounds])
    system /= np.linalg.norm(system, axis=0) + 1e-30
    wanted = np.append(np.zeros(rows.shape[1]), 1.0)
    try:
        weights = nnls(system, wanted, maxiter=30 * len(bounds))[0]
    except RuntimeError:
        # It can cycle where two rows are all but opposite, as those of an equality are.
        weights = lsq_linear(system, wanted, bounds=(0, np.inf), method="bvls").x
    residual = system @ weights - wanted
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-6 else None
