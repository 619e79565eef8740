"""The composition functions of CEC 2005, F15 to F25. opfunu has their data, but takes a millisecond for each value."""

import math
from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np

from peaktrack_service.optimizers.domain import Vector

# Takes a point in each row, and gives their values.
Basic = Callable[[Vector], Any]

_HARMONICS = np.arange(21)
_FREQUENCIES, _AMPLITUDES = 3.0**_HARMONICS, 0.5**_HARMONICS
# Each part is scaled to this height at this distance from its optimum along every axis.
_HEIGHT, _REACH = 2000.0, 5.0


def sphere(z: Vector) -> Any:
    return np.einsum("ij,ij->i", z, z)


def elliptic(z: Vector) -> Any:
    return (z * z) @ 1e6 ** (np.arange(z.shape[1]) / (z.shape[1] - 1))


def rastrigin(z: Vector) -> Any:
    return (z * z + 10 - 10 * np.cos(math.tau * z)).sum(1)


def weierstrass(z: Vector) -> Any:
    turns = z[..., None] * _FREQUENCIES
    # The cosine of a huge angle is slow, so whole turns are taken off first.
    return ((1 - np.cos(math.tau * (turns - np.rint(turns)))) @ _AMPLITUDES).sum(1)


def griewank(z: Vector) -> Any:
    return sphere(z) / 4000 + 1 - np.cos(z / np.sqrt(np.arange(1, z.shape[1] + 1))).prod(1)


def ackley(z: Vector) -> Any:
    dims = z.shape[1]
    return 20 + math.e - 20 * np.exp(-0.2 * np.sqrt(sphere(z) / dims)) - np.exp(np.cos(math.tau * z).sum(1) / dims)


def schaffer(z: Vector) -> Any:
    squares = z * z + _next_axes(z) ** 2
    return (0.5 + (np.sin(np.sqrt(squares)) ** 2 - 0.5) / (1 + squares / 1000) ** 2).sum(1)


def griewank_of_rosenbrock(z: Vector) -> Any:
    valley = 100 * (z * (z + 2) - _next_axes(z)) ** 2 + z * z
    return (valley * valley / 4000 + 1 - np.cos(valley)).sum(1)


def stepped_schaffer(z: Vector) -> Any:
    return schaffer(in_halves(z, 0.0))


def stepped_rastrigin(z: Vector) -> Any:
    return rastrigin(in_halves(z, 0.0))


def in_halves(z: Vector, centre: Vector | float) -> Vector:
    """Rounded to halves, with ties away from zero, on each axis where it is half a unit or more from `centre`."""
    return np.where(np.abs(z - centre) < 0.5, z, np.trunc(2 * z + np.copysign(0.5, z)) / 2)


def _next_axes(z: Vector) -> Vector:
    return np.concatenate((z[:, 1:], z[:, :1]), axis=1)


def _twice(*basics: Basic) -> list[Basic]:
    return [basic for basic in basics for _ in range(2)]


_STEPPED: list[Basic] = [stepped_schaffer, stepped_rastrigin]
PARTS: dict[int, list[Basic]] = {
    number: parts
    for numbers, parts in (
        ((15, 16, 17), _twice(rastrigin, weierstrass, griewank, ackley, sphere)),
        ((18, 19, 20), _twice(ackley, rastrigin, sphere, weierstrass, griewank)),
        ((21, 22, 23), _twice(schaffer, rastrigin, griewank_of_rosenbrock, weierstrass, griewank)),
        (
            (24, 25),
            [weierstrass, schaffer, griewank_of_rosenbrock, ackley, rastrigin, griewank, *_STEPPED, elliptic, sphere],
        ),
    )
    for number in numbers
}


class Composition:
    """Ten shifted and rotated parts, each of which prevails near its own optimum. The least value is 0."""

    def __init__(self, parts: list[Basic], published: Any) -> None:
        """`published` is opfunu's object for the function."""
        count, dims = published.f_shift.shape
        self._optima, self._offsets = published.f_shift, published.bias
        self._spreads = 2 * dims * np.resize(published.xichmas, count) ** 2
        self._maps = np.resize(published.M, (count, dims, dims)) / published.lamdas[:, None, None]
        self._runs: list[tuple[Basic, slice]] = []
        for basic, run in groupby(range(count), parts.__getitem__):
            rows = list(run)
            self._runs.append((basic, slice(rows[0], rows[-1] + 1)))
        self._scales = _HEIGHT / self._part_values(np.full((count, dims), _REACH))

    def __call__(self, x: Vector, gain_of_last: float = 1.0) -> float:
        offsets = x - self._optima
        weights = np.exp(-sphere(offsets) / self._spreads)
        nearest = weights.argmax()
        greatest = float(weights[nearest])
        weights *= 1 - greatest**10
        weights[nearest] = greatest
        values = self._scales * self._part_values(offsets)
        values[-1] *= gain_of_last
        return float(weights @ (values + self._offsets) / weights.sum())

    def _part_values(self, offsets: Vector) -> Vector:
        z = (offsets[:, None] @ self._maps)[:, 0]
        return np.concatenate([basic(z[rows]) for basic, rows in self._runs])
