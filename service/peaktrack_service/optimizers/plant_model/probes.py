"""Chooses the probe: the offset from the setpoint whose gain has the highest upper confidence bound."""

import math

import numpy as np

from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.outlook import Outlook
from peaktrack_service.optimizers.plant_model.setpoint import neighbours

_DIRECTIONS = 3
# Sizes to choose from, as shares of the largest that is allowed.
_SIZES = np.geomspace(0.01, 1, 10)
# The bound is this many deviations, times the root of the number of axes. Probing then loses about as much as the
# doubt about the optimum does, which is where their sum is least.
_OPTIMISM = 1.0
# A probe whose optimistic gain is below this share of the noise does not pay.
_WORTHWHILE = 0.002


def random_directions(domain: Domain, free: Vector, count: int, rng: np.random.Generator) -> Vector:
    """Of length 1, along the `free` axes. They leave every Choice alone."""
    directions = rng.normal(size=(count, domain.dims)) * free * ~domain.unordered
    unit: Vector = directions / (np.linalg.norm(directions, axis=1, keepdims=True) + 1e-30)
    return unit


def best_probe(
    outlook: Outlook, centre: Vector, largest: float, last: Vector, rng: np.random.Generator
) -> Vector | None:
    """Return the offset, or None if no probe pays. The opposite of the `last` is always considered."""
    domain = outlook.domain
    directions = random_directions(domain, outlook.free, _DIRECTIONS, rng)
    if length := float(np.linalg.norm(last * ~domain.unordered)):
        directions[0] = -last * ~domain.unordered / length
    if domain.dims <= 2:
        directions[2] = -directions[1]
    offsets = (largest * _SIZES[:, None, None] * directions).reshape(-1, domain.dims)
    candidates = np.vstack([centre, outlook.placed(centre + offsets), neighbours(outlook, centre)])
    mean, deviation, contrast = outlook.value.belief(candidates)
    bound = mean - mean[0] + _OPTIMISM * math.sqrt(outlook.free.sum()) * contrast
    bound[0] = _WORTHWHILE * outlook.value.noise
    allowed = outlook.trust.holds(candidates) & (outlook.shortfall(candidates) == 0)
    allowed[0] = True
    rival = int(np.where(allowed, bound, -np.inf).argmax())
    if not rival:
        return None
    # Their difference is in doubt, and a reading of the less known of the two does more to settle it.
    return domain.offset(centre, candidates[rival if deviation[rival] > deviation[0] else 0])
