"""Why the setpoint is where it is, for the operator."""

import numpy as np

from peaktrack_service.optimizers.base import Explanation
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.planning.constrained import ConstrainedPosterior

# A limit binds if a step uphill of this share of a range would come too near to it.
_STEP = 0.02


def explained(posterior: ConstrainedPosterior, centre: Vector, home: Vector, condition: int | None) -> Explanation:
    domain = posterior.domain
    values = posterior.value.settled(np.vstack([centre, home, centre + _STEP / 10 * np.diag(~domain.unordered)]))
    slope = values[2:] - values[0]
    uphill = domain.confine(centre + _STEP * slope / (np.abs(slope).max() or 1.0))[None]
    shortfalls = {limit.constraint: float(limit.shortfall(uphill)[0]) for limit in posterior.limits}
    binding = max(shortfalls, key=shortfalls.__getitem__) if any(shortfalls.values()) else None
    return Explanation(float(values[0] - values[1]), binding, condition, bool(posterior.permitted.excess(uphill)[0]))
