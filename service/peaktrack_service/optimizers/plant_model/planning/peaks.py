"""Lists the distinct peaks of the value's model among the points that the plant has visited."""

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.planning.constrained import ConstrainedPosterior

_MOST_PEAKS = 8
# A valley must be this many deviations of the noise deep.
_DEPTH = 3.0


def distinct_peaks(posterior: ConstrainedPosterior, best: Vector, visited: Vector) -> Vector:
    """`best`, and then each highest allowed point that a valley parts from all before it."""
    # A valley is sought at these shares of the way from one point to another.
    domain, along = posterior.domain, np.linspace(0.1, 0.9, 5)[:, None, None]
    visited = domain.repair(visited)
    rivals = np.unique(visited[posterior.shortfall(visited) == 0], axis=0) if len(visited) else visited
    peaks, heights = [best], posterior.value.mean(rivals) if len(rivals) else np.empty(0)
    while len(rivals) and len(peaks) < _MOST_PEAKS:
        between = domain.snap(domain.confine(rivals + along * domain.offset(rivals, peaks[-1])))
        lowest = posterior.value.mean(between.reshape(-1, len(best))).reshape(len(along), -1).min(0)
        parted = lowest < heights - _DEPTH * posterior.value.noise
        rivals, heights = rivals[parted], heights[parted]
        if len(rivals):
            peaks.append(rivals[heights.argmax()])
    return np.array(peaks)
