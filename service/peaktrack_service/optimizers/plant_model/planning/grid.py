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


def steps(domain: Domain, centre: Vector) -> Vector:
    """For each axis, the longer of the steps from `centre` to the settings beside it. 0 where it is continuous."""
    sizes: Vector = (domain.levels > 0) / np.maximum(domain.levels, 1)
    for axis in domain.uneven:
        sizes[axis] = np.abs(_beside(domain, axis, centre[axis]) - centre[axis]).max()
    return sizes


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
    levels = int(domain.levels[axis])
    if domain.unordered[axis]:
        return (setting + np.arange(1, min(levels, _MOST_CHOICES)) / levels) % 1.0
    return np.array([setting - 1 / levels, setting + 1 / levels])
