"""The least cost within limits, for many instants at once: Newton's method on a logarithmic barrier."""

from collections.abc import Callable

import numpy as np

from peaktrack_service.optimizers.domain import Vector

# From points of the unit cube, shaped (..., instants, dims), to their costs and their margins, shaped (..., instants)
# and (..., instants, limits). Costs should vary by about 1.
Model = Callable[[Vector], tuple[Vector, Vector]]

# A first weight as large as the cost keeps the path off a curved limit, along which it would crawl. The last is about
# the error that each binding limit leaves in the cost.
_BARRIER_WEIGHTS = np.geomspace(1, 1e-5, 30)
_STEP_LENGTHS = np.array([0.0, 0.003, 0.02, 0.1, 0.3, 0.6, 1.0, 1.5])
_DIFFERENCE = 1e-5
_LEAST_CURVATURE = 1e-6


def least_costs(model: Model, inside: Vector) -> Vector:
    """`inside` has a point for each instant that is strictly within every limit. The model must have one valley."""
    points, instants = inside, np.arange(len(inside))
    for weight in _BARRIER_WEIGHTS:
        trials = points + _STEP_LENGTHS[:, None, None] * _newton_step(model, points, weight)
        costs, margins = model(np.clip(trials, 0, 1))
        margins = np.concatenate([margins, trials, 1 - trials], axis=-1)
        with np.errstate(invalid="ignore", divide="ignore"):
            barriers = np.where((margins > 0).all(-1), costs - weight * np.log(margins).sum(-1), np.inf)
        points = trials[barriers.argmin(0), instants]
    return model(points)[0]


def _newton_step(model: Model, points: Vector, weight: float) -> Vector:
    dims = points.shape[-1]
    nudges = _DIFFERENCE * np.vstack([np.zeros(dims), np.eye(dims)])
    # The model is differenced and not the barrier, which is undefined a nudge beyond a limit.
    costs, margins = model(points + (nudges[:, None] + nudges)[:, :, None])
    outputs = np.concatenate([costs[..., None], margins], axis=-1)
    curvatures = (outputs[1:, 1:] - outputs[1:, :1] - outputs[:1, 1:] + outputs[0, 0]) / _DIFFERENCE**2
    slopes = (outputs[1:, 0] - outputs[0, 0]) / _DIFFERENCE
    multipliers = np.concatenate([np.ones((len(points), 1)), -weight / margins[0, 0]], axis=-1)
    gradient = np.einsum("itk,tk->ti", slopes, multipliers) - weight * (1 / points - 1 / (1 - points))
    pushes = slopes[..., 1:] / margins[0, 0]
    hessian = np.einsum("ijtk,tk->tij", curvatures, multipliers) + weight * np.einsum("itk,jtk->tij", pushes, pushes)
    hessian += weight * (points**-2 + (1 - points) ** -2)[:, None] * np.eye(dims)
    # Taking the eigenvalues' sizes makes the step go downhill where the model is not convex.
    sizes, axes = np.linalg.eigh(hessian)
    along = np.einsum("tij,ti->tj", axes, gradient) / np.maximum(np.abs(sizes), _LEAST_CURVATURE)
    step: Vector = -np.einsum("tij,tj->ti", axes, along)
    return step
