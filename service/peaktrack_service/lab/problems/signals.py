"""Disturbances over a run, and the delays that a signal passes through. Time is counted in readings."""

import math
from collections import deque
from itertools import accumulate

import numpy as np

from peaktrack_service.optimizers.domain import Vector


def wandering(rng: np.random.Generator, length: int, memory: float) -> Vector:
    """An Ornstein-Uhlenbeck process with a standard deviation of 1 and a correlation time of `memory`."""
    correlation = math.exp(-1 / memory)
    innovation = math.sqrt(1 - correlation**2)
    shocks = rng.standard_normal(length).tolist()
    return np.array(list(accumulate(shocks, lambda level, shock: correlation * level + innovation * shock)))


def stepping(rng: np.random.Generator, length: int, mean_stay: float) -> Vector:
    """Levels between 0 and 1, each held for a random time."""
    levels: Vector = rng.random(length + 1)[np.cumsum(rng.random(length) * mean_stay < 1)]
    return levels


def wearing(rng: np.random.Generator, length: int, life: float) -> Vector:
    """Wear that grows from 0 to 1 over `life`, when the part is replaced. It starts at a random age."""
    wear: Vector = (rng.random() + np.arange(length) / life) % 1
    return wear


def lag_share(lag: float) -> float:
    """The share of the way to its input that a first-order lag goes in one reading."""
    return -math.expm1(-1 / lag) if lag else 1.0


class Delay:
    """A dead time and a first-order lag, at rest at `level`. Its output is renewed once in `every` readings."""

    def __init__(self, level: float, dead_time: int = 0, lag: float = 0.0, every: int = 1) -> None:
        self._in_transit = deque([level] * dead_time)
        self._level = self._sample = level
        self._remaining, self._every, self._steps = 1 - lag_share(lag), every, 0

    def step(self, entering: float) -> float:
        self._in_transit.append(entering)
        arriving = self._in_transit.popleft()
        self._level = arriving + self._remaining * (self._level - arriving)
        self._steps += 1
        if self._steps % self._every == 0:
            self._sample = self._level
        return self._sample
