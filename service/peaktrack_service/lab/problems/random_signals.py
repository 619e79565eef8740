"""A random plant's upsets, noise and responses, by the names of its traits. Time is counted in readings."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit

from peaktrack_service.lab.problems.signals import Delay, stepping, wandering, wearing
from peaktrack_service.optimizers.domain import Vector

Course = Callable[[np.random.Generator, int], Vector]
# Takes the input of one reading, and gives the output.
Response = Callable[[float], float]

_OUTLIER_SHARE = 0.02
_OUTLIER_FACTOR = 15.0
_NOISE_MEMORY = 5
_TRIP_SHARE = 0.1


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _rise(rng: np.random.Generator, length: int) -> Vector:
    middle, width = length * rng.uniform(0.05, 0.6), _log_uniform(rng, 5, 80)
    course: Vector = expit((np.arange(length) - middle) / width)
    return course


_UPSETS: dict[str, Course] = {
    "none": lambda rng, length: np.zeros(length),
    "wander": lambda rng, length: wandering(rng, length, _log_uniform(rng, 20, 1000)),
    "steps": lambda rng, length: stepping(rng, length, _log_uniform(rng, 30, 200)),
    # The shortest cycles are about as long as a probe, which they may be taken for.
    "cycle": lambda rng, length: np.sin(math.tau * (rng.random() + np.arange(length) / _log_uniform(rng, 8, 600))),
    "rise": _rise,
    "sawtooth": lambda rng, length: wearing(rng, length, _log_uniform(rng, 100, 600)),
    "trips": lambda rng, length: 1.0 * (stepping(rng, length, _log_uniform(rng, 4, 15)) < _TRIP_SHARE),
}
NOISES: dict[str, Course] = {
    "white": lambda rng, length: rng.standard_normal(length),
    "outliers": lambda rng, length: rng.normal(0, np.where(rng.random(length) < _OUTLIER_SHARE, _OUTLIER_FACTOR, 1)),
    "correlated": lambda rng, length: wandering(rng, length, _NOISE_MEMORY),
}


def upset_course(kind: str, rng: np.random.Generator, length: int) -> Vector:
    """It begins at 0, and at its furthest is 1 or -1."""
    course = _UPSETS[kind](rng, length)
    course = course - course[0]
    scaled: Vector = rng.choice([-1, 1]) * course / (np.abs(course).max() or 1)
    return scaled


def _inverse(rng: np.random.Generator, level: float) -> Response:
    """(1 - Ts) / (1 + Ts): a step first shows with the wrong sign."""
    slow = Delay(level, lag=rng.uniform(3, 8))
    return lambda entering: 2 * slow.step(entering) - entering


def _oscillating(rng: np.random.Generator, level: float) -> Response:
    """A second-order lag with a damping ratio of 0.15 to 0.35: a step overshoots by about 30% to 60%."""
    turn, damping = math.tau / rng.uniform(8, 24), rng.uniform(0.15, 0.35)
    radius = math.exp(-turn * damping / math.sqrt(1 - damping**2))
    last = before = level

    def step(entering: float) -> float:
        nonlocal last, before
        last, before = (
            entering + 2 * radius * math.cos(turn) * (last - entering) - radius**2 * (before - entering),
            last,
        )
        return last

    return step


# Each makes a response with a steady gain of 1, at rest at the given level.
RESPONSES: dict[str, Callable[[np.random.Generator, float], Response]] = {
    "direct": lambda rng, level: float,
    "inverse": _inverse,
    "oscillating": _oscillating,
}
