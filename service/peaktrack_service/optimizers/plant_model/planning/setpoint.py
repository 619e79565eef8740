"""Finds the best allowed point, by steps of sequential quadratic programming from the last one."""

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.planning import grid
from peaktrack_service.optimizers.plant_model.planning.constrained import ConstrainedPosterior
from peaktrack_service.optimizers.polytope import least_distance

# The spacing of the differences that give slopes and curvatures, as a share of a range.
_STENCIL = 0.01
_STEP_SHARES = np.array([0.1, 0.25, 0.5, 0.75, 1.0, 1.5])[:, None]
_MOST_ROUNDS = 4
# A move must gain this many deviations of the doubt about its gain. A leap, or a step of a coarse axis, needs more.
_CAUTION, _LEAP_CAUTION = 0.3, 2.0


def best_setpoint(posterior: ConstrainedPosterior, centre: Vector, rivals: Vector, thorough: bool) -> Vector:
    """`rivals` are other points to consider, such as those where the plant has been. Unless `thorough`, few are."""
    domain, permitted = posterior.domain, posterior.permitted
    if not thorough:
        # With limits the best few may all be forbidden.
        rivals = rivals[np.argsort(-posterior.value.mean(rivals))]
        rivals = rivals[np.unique(np.geomspace(1, len(rivals), 8 if posterior.limits else 2).astype(int) - 1)]
    centre, rivals = (
        posterior.spared(domain.repair(centre)),
        posterior.placed(permitted.clipped(np.vstack([centre, rivals]))),
    )
    for _ in range(_MOST_ROUNDS):
        upward, inward = ascent(posterior, centre, heed_permit=True)
        near = [permitted.clipped(centre + upward * _STEP_SHARES), grid.neighbours(domain, centre, posterior.free)]
        if inward.any():
            # A limit outranks the permit.
            near.append(centre + inward * _STEP_SHARES)
        chosen = _choose(posterior, np.vstack([centre, posterior.placed(np.vstack(near)), rivals]))
        moved = np.abs(chosen - centre).max()
        centre, rivals = chosen, rivals[:0]
        if moved < 2 * _STENCIL:
            break
    return centre


def ascent(posterior: ConstrainedPosterior, centre: Vector, heed_permit: bool) -> Vector:
    """Two steps within the linearized limits: to the top of a quadratic like the value, and the shortest."""
    domain, reach = posterior.domain, posterior.trust.reach
    axes = np.flatnonzero(posterior.free * ~domain.unordered)
    steps = np.zeros((2, domain.dims))
    if not len(axes):
        return steps
    offsets = _STENCIL * np.eye(domain.dims)[axes]
    stencil = np.vstack([centre + offsets, centre - offsets, centre])
    mean, slacks = posterior.value.mean(stencil), posterior.slacks(stencil)
    if domain.rules:
        slacks = np.vstack([slacks, domain.rules.slacks(stencil)])
    up, down = slice(len(axes)), slice(len(axes), -1)
    slope = (mean[up] - mean[down]) / (2 * _STENCIL)
    normals = (slacks[:, up] - slacks[:, down]) / (2 * _STENCIL)
    cube = (centre[axes], 1 - centre[axes])
    permit = ((centre - posterior.permitted.low)[axes], (posterior.permitted.high - centre)[axes])
    below, above = np.maximum(permit, 0.0) if heed_permit else cube
    walled = ~domain.wrap[axes]
    at_wall = walled & (np.where(slope > 0, above, below) <= 0)
    # Where the curve is flat or hollow, the reach bounds the step.
    least = np.abs(slope[~at_wall]).max(initial=0.0) / reach + 1e-9 * np.abs(slope).max() + 1e-30
    curvature = np.maximum((2 * mean[-1] - mean[up] - mean[down]) / _STENCIL**2, least)
    upward = slope / curvature * ~at_wall
    if len(slacks):
        walls = np.eye(len(axes))[walled]
        rows, metric = np.vstack([normals, walls, -walls]), np.sqrt(curvature.min() / curvature)
        room = np.concatenate([slacks[:, -1], below[walled], above[walled]])
        upward = slope / curvature
        upward += metric * _correction(rows * metric, -room - rows @ upward)
        if (slacks[:, -1] < 0).any():
            steps[1, axes] = _correction(rows, -np.concatenate([slacks[:, -1], cube[0][walled], cube[1][walled]]))
    steps[0, axes] = upward
    return steps * reach / np.maximum(np.abs(steps).max(1, keepdims=True), reach) if len(slacks) else steps


def _choose(posterior: ConstrainedPosterior, candidates: Vector) -> Vector:
    """The first candidate is the present setpoint. If none is allowed, the one that is nearest to being so wins."""
    mean, _, contrast = posterior.value.belief(candidates)
    trusted = posterior.trust.holds(candidates)
    trusted[0] = True
    shortfall = np.where(trusted, posterior.shortfall(candidates), np.inf)
    domain, reach = posterior.domain, posterior.trust.reach
    gentle = np.where(grid.steps(domain, candidates[0]) > reach / 2, 0.0, 2 * reach)
    caution = np.where((np.abs(domain.offset(candidates[0], candidates)) > gentle).any(1), _LEAP_CAUTION, _CAUTION)
    order = np.lexsort((caution * contrast - mean, posterior.permitted.excess(candidates), shortfall))
    chosen: Vector = candidates[order[0]]
    return chosen


def _correction(rows: Vector, bounds: Vector) -> Vector:
    if (shortest := least_distance(rows, bounds)) is not None:
        return shortest
    # The limits contradict each other or the walls, so head up the slopes of those that are broken.
    uphill: Vector = rows[bounds > 0].sum(0)
    return uphill / (float(np.linalg.norm(uphill)) + 1e-30)
