"""The Matérn 5/2 correlation: (1 + s + s² / 3) exp(-s), where s is the root of 5 times the distance in lengths."""

import numpy as np
from scipy.spatial.distance import cdist

from peaktrack_service.optimizers.domain import Vector


def squared_distances(left: Vector, right: Vector) -> Vector:
    squares: Vector = cdist(left, right, "sqeuclidean")
    return squares


def matern(squares: Vector) -> Vector:
    """The correlation at these squared distances."""
    stretched = np.sqrt(5 * squares)
    correlation: Vector = squares * (5 / 3)
    correlation += stretched
    correlation += 1
    correlation *= np.exp(-stretched)
    return correlation


def matern_growth(squares: Vector) -> Vector:
    """Its derivative by the logarithm of one length, divided by the squared distance along that length."""
    stretched = np.sqrt(5 * squares)
    growth: Vector = 5 / 3 * (1 + stretched) * np.exp(-stretched)
    return growth
