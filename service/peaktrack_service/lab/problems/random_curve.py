"""A random plant's steady state: its start, its top at each reading, and the loss and the limit around that top.

Positions are in fifths of a range, from 0 to `SPAN`, on the axes that affect the value. The first axis is the one that
may have its top on a bound, and the last is the one that may be an integer.
"""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from peaktrack_service.lab.problems.random_traits import Traits
from peaktrack_service.optimizers.domain import Vector

SPAN = 5.0
INTEGER_STEP = 0.5
_TOP_RANGE = (1.75, 3.25)
_TOP_TRAVEL = 0.7
# Steepest curvature over flattest is at most the square of this.
_MOST_STRETCH = 2.5
# The slope at a top on a bound or on the limit, beside a bowl whose loss is about 1 at a distance of 1.
_EDGE_SLOPE = 0.6
_LIMIT_BEND = 0.5
# From the top to a limit that does not bind, and the least from the start to any limit.
_TOP_CLEARANCE = 0.3
_START_CLEARANCE = 0.1
_LOPSIDED_RATIO = 6.0

# Each is 0 at the top and positive elsewhere, but for the flat one.
_SHAPES: dict[str, Callable[[Vector], float]] = {
    "bowl": lambda offset: float(offset @ offset),
    "cone": lambda offset: math.sqrt(offset @ offset),
    "plateau": lambda offset: float(offset @ offset) ** 2,
    "bell": lambda offset: 2 - 2 / (1 + float(offset @ offset)),
    "lopsided": lambda offset: float(offset @ np.where(offset > 0, offset, offset / _LOPSIDED_RATIO)),
    "flat": lambda offset: 0.0,
}


class Curve:
    """The top is the best allowed point by construction: each term of the loss is 0 there, and negative nowhere within
    the bounds and the limit. The limit moves with the top.
    """

    def __init__(self, traits: Traits, rng: np.random.Generator, upset: Vector) -> None:
        self._traits, axes = traits, traits.axes
        rotation = np.linalg.qr(rng.normal(size=(axes, axes)))[0]
        self._stretch = rng.uniform(1, _MOST_STRETCH, (axes, 1)) * rotation
        self._stretch /= np.linalg.norm(self._stretch)
        top = rng.uniform(*_TOP_RANGE, axes)
        away, travel = rng.choice([-1, 1], (2, axes)) * rng.uniform(0.7, 1.3, (2, axes))
        # Which way the range lies from a top on a bound.
        self._inward = float(np.sign(away[0])) if traits.top_on_bound else 0.0
        if self._inward:
            top[0], travel[0] = (0.0 if self._inward > 0 else SPAN), 0.0
        top = self._on_grid(top)
        self.start = self._on_grid(np.clip(top + traits.start_distance * away, 0, SPAN))
        # The limit lies behind the top as seen from the start.
        facing = self.start - top if traits.start_distance else away
        self._normal = facing / np.linalg.norm(facing)
        travel *= _TOP_TRAVEL * traits.upset_moves_top
        self.tops = self._on_grid(top + np.outer(upset, travel))
        while traits.limit != "none" and self.margin(self.start - self.tops).min() < _START_CLEARANCE:
            travel *= 0.8
            self.tops = self._on_grid(top + np.outer(upset, travel))
        corners = [np.array(signs) for signs in product([-1.0, 1.0], repeat=axes) if signs[0] * self._inward >= 0]
        self._unit = float(np.mean([max(self._raw_loss(corner), 0.0) for corner in corners])) or 1.0

    def loss(self, offset: Vector) -> float:
        """At `offset` from the top. It is 1 on average a fifth off on every axis, and can be negative over a limit."""
        return self._raw_loss(offset) / self._unit

    def margin(self, offsets: Vector) -> Vector:
        """How far inside the limit each offset from the top is."""
        along = offsets @ self._normal
        bend = _LIMIT_BEND * (self._traits.limit == "curved")
        clearance = 0.0 if self._traits.top_on_limit else _TOP_CLEARANCE
        margins: Vector = clearance + along - bend * ((offsets**2).sum(-1) - along**2)
        return margins

    def _raw_loss(self, offset: Vector) -> float:
        loss = _SHAPES[self._traits.shape](self._stretch @ offset) + _EDGE_SLOPE * self._inward * float(offset[0])
        return loss + _EDGE_SLOPE * math.tanh(self.margin(offset)) if self._traits.top_on_limit else loss

    def _on_grid(self, positions: Vector) -> Vector:
        if self._traits.integer_axis:
            positions[..., -1] = INTEGER_STEP * np.round(positions[..., -1] / INTEGER_STEP)
        return positions
