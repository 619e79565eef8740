"""The settings of stepped axes: Ints, Floats with a step, and Choices, evenly spaced or logarithmic."""

import numpy as np

from peaktrack_service.optimizers.domain import Domain, Vector

# Of a longer list of choices, only this many after the present one are weighed at a time.
_MOST_CHOICES = 8


def snapped(domain: Domain, points: Vector) -> Vector:
    """At the nearest settings."""
    points = domain.snap(points)
    if domain.uneven:
        points = points.copy()
    for axis, settings in domain.uneven.items():
        nearest = settings[np.searchsorted((settings[1:] + settings[:-1]) / 2, points[..., axis])]
        points[..., axis] = np.where(points[..., axis] > 2 * settings[-1] - settings[-2], points[..., axis], nearest)
    return points


def spared(domain: Domain, points: Vector, commanded: Vector, held: Vector) -> Vector:
    """The nearest that leave the `held` axes as they were `commanded`, and move no axis by less than `min_move`."""
    moves = domain.offset(commanded, points)
    stays = np.broadcast_to(held > 0, moves.shape)
    if domain.min_move is not None:
        # A little more, so that rounding does not make it too small.
        least = domain.min_move * (1 + 1e-6)
        lengthened = commanded + np.copysign(least, moves)
        is_short, has_room = np.abs(moves) < least, domain.wrap | ((lengthened >= 0) & (lengthened <= 1))
        stays = stays | (is_short & ~((np.abs(moves) > least / 2) & has_room))
        points = domain.confine(np.where(is_short, lengthened, points))
    return np.where(stays, commanded, points)


def steps(domain: Domain, centre: Vector) -> Vector:
    """For each axis, the longer of the steps from `centre` to the settings beside it. 0 where it is continuous.

    A `min_move` counts as a step.
    """
    sizes: Vector = (domain.levels > 0) / np.maximum(domain.levels, 1)
    for axis in domain.uneven:
        sizes[axis] = np.abs(_beside(domain, axis, centre[axis]) - centre[axis]).max()
    return sizes if domain.min_move is None else np.maximum(sizes, domain.min_move)


def neighbours(domain: Domain, centre: Vector, free: Vector) -> Vector:
    """The points one step away on one of the `free` stepped axes, and those with another setting of one Choice."""
    found = []
    for axis in np.flatnonzero(free * steps(domain, centre)).tolist():
        for setting in _beside(domain, axis, centre[axis]):
            found.append(centre.copy())
            found[-1][axis] = setting
    return np.array(found).reshape(-1, domain.dims)


def _beside(domain: Domain, axis: int, setting: float) -> Vector:
    if (settings := domain.uneven.get(axis)) is not None:
        index = int(np.abs(settings - setting).argmin())
        return np.array([setting]) if setting > settings[-1] + 1e-9 else settings[max(index - 1, 0) : index + 2]
    if domain.min_move is not None and (least := domain.min_move[axis]):
        return np.array([setting - least, setting + least])
    levels = int(domain.levels[axis])
    if domain.unordered[axis]:
        return (setting + np.arange(1, min(levels, _MOST_CHOICES)) / levels) % 1.0
    return np.array([setting - 1 / levels, setting + 1 / levels])
