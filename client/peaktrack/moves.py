"""The values of one numeric parameter, and how far `max_move` lets it go. The service and the bridges share it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any, Protocol

# A number that was computed, such as a step of 1/3, misses its own multiples by less than this share.
ROUNDING = Fraction(1, 10**9)
# A transmitter reads a few percent of its range beyond each end before it counts as faulty.
OVERRANGE = 0.03


class Numeric(Protocol):
    """A Float or an Int, as the client or the service declares it."""

    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...
    @property
    def step(self) -> float | None: ...
    @property
    def wrap(self) -> bool: ...
    @property
    def max_move(self) -> float | None: ...
    @property
    def min_move(self) -> float | None: ...
    @property
    def ranges(self) -> Sequence[tuple[float, float]]: ...


class Scale(ABC):
    def __init__(self, parameter: Numeric) -> None:
        self._parameter = parameter

    @abstractmethod
    def parts(self) -> Sequence[tuple[Any, Any]]:
        """The first and the last value of each allowed range."""

    @abstractmethod
    def toward(self, origin: Any, target: Any) -> Any:
        """The value nearest to `target` that one move from `origin` can reach."""

    @abstractmethod
    def _circumference(self) -> Fraction: ...

    def _rounded(self, value: Any) -> Any:
        return value

    def nearest(self, value: float) -> Any:
        """The allowed value nearest to any number."""
        rounded = self._rounded(value)
        ends = (min(max(rounded, first), last) for first, last in self.parts())
        return min(ends, key=lambda allowed: abs(_exact(allowed) - _exact(value)))

    def distance(self, one: float, other: float) -> Fraction:
        """On a circle, the shorter way round. A value that an update has left outside the bounds is not on it."""
        direct, parameter = abs(_exact(one) - _exact(other)), self._parameter
        if parameter.wrap and parameter.low <= one <= parameter.high:
            return min(direct, abs(self._circumference() - direct))
        return direct

    def reaches(self, origin: float, target: float) -> bool:
        """Whether going straight to `target` keeps `max_move`, but for rounding. Neither need be an allowed value."""
        most = self._parameter.max_move
        return most is None or self.distance(origin, target) <= _exact(most) * (1 + ROUNDING)

    def is_worth_moving(self, origin: float, target: float) -> bool:
        """Whether the move keeps `min_move`, but for rounding."""
        least = self._parameter.min_move
        return least is None or self.distance(origin, target) >= _exact(least) * (1 - ROUNDING)

    def joins(self, one: float, other: float) -> bool:
        """Whether no gap wider than `max_move` lies between two values."""
        low, high = sorted((one, other))
        gaps = [(end, start) for (_, end), (start, _) in pairwise(self.parts()) if low < end / 2 + start / 2 < high]
        return all(self.reaches(*gap) for gap in gaps)


class Continuum(Scale):
    """A Float without a step."""

    def __init__(self, parameter: Numeric) -> None:
        super().__init__(parameter)
        self._low, self._high, self._max_move = float(parameter.low), float(parameter.high), parameter.max_move
        self._ranges = [(float(low), float(high)) for low, high in parameter.ranges or [(self._low, self._high)]]

    def parts(self) -> Sequence[tuple[float, float]]:
        return self._ranges

    def toward(self, origin: float, target: float) -> float:
        if self._max_move is None:
            return target
        period, delta = self._high - self._low, target - origin
        around = self._parameter.wrap and self._low <= origin <= self._high and abs(delta) > period / 2
        if around:
            delta -= math.copysign(period, delta)
        if abs(delta) <= self._max_move:
            return target
        reached = origin + math.copysign(self._max_move, delta)
        while abs(reached - origin) > self._max_move:
            reached = math.nextafter(reached, origin)
        if around and not self._low <= reached <= self._high:
            return min(max(reached - math.copysign(period, delta), self._low), self._high)
        return float(_short_of_gap(self._ranges, origin, reached))

    def _circumference(self) -> Fraction:
        return _exact(self._high) - _exact(self._low)

    def _rounded(self, value: float) -> float:
        return float(value)


class Grid(Scale):
    """An Int if `whole`, or a Float with a step. Values are `low + index * step` in exact decimal arithmetic."""

    def __init__(self, parameter: Numeric, whole: bool) -> None:
        super().__init__(parameter)
        self._whole = whole
        self._tolerance = 0 if whole else ROUNDING
        self._low, self._step = _exact(parameter.low), _exact(parameter.step)
        self._denominator = math.lcm(self._low.denominator, self._step.denominator)
        self._scaled_low, self._scaled_step = int(self._low * self._denominator), int(self._step * self._denominator)
        self._ranges = parameter.ranges or [(parameter.low, parameter.high)]
        self._runs = self._index_runs()
        self._count = sum(last - first + 1 for first, last in self._runs)
        self._max_steps = None
        if parameter.max_move is not None:
            self._max_steps = math.floor(_exact(parameter.max_move) / self._step + self._tolerance)

    def parts(self) -> Sequence[tuple[float, float]]:
        return [(self._value(first), self._value(last)) for first, last in self._runs]

    def toward(self, origin: float, target: float) -> int | float:
        if self._max_steps is None:
            return target
        start = self._index(origin)
        delta = self._index(target) - start
        around = self._parameter.wrap and 0 <= start < self._count
        if around:
            delta = (delta + self._count // 2) % self._count - self._count // 2
        # An update can leave the origin outside the bounds, or between two steps, which uses up part of the move.
        most = self._max_steps - (origin not in (self._value(start), self._unbounded(start)))
        reached = start + max(-most, min(delta, most))
        reached = reached % self._count if around else _short_of_gap(self._runs, start, reached)
        return self._value(reached) if reached <= self._runs[-1][1] else self._unbounded(reached)

    def _circumference(self) -> Fraction:
        return self._count * self._step

    def _rounded(self, value: float) -> int | float:
        index, parameter = self._index(value), self._parameter
        return self._value(
            index % self._count if parameter.wrap and parameter.low <= value <= parameter.high else index
        )

    def _index_runs(self) -> list[tuple[int, int]]:
        runs = []
        for low, high in self._ranges:
            first, last = math.ceil(self._steps(low) - self._tolerance), math.floor(self._steps(high) + self._tolerance)
            if first > last:
                raise ValueError(f"the range from {low} to {high} holds no step: widen it or make the step smaller")
            # On a circle the top of a Float is its bottom again.
            if self._parameter.wrap and not self._whole and last and self._steps(high) - last <= self._tolerance:
                last -= 1
            runs.append((first, last))
        return runs

    def _steps(self, value: float) -> Fraction:
        return (_exact(value) - self._low) / self._step

    def _index(self, value: float) -> int:
        numerator, denominator = value.as_integer_ratio()
        above = numerator * self._denominator - self._scaled_low * denominator
        step = self._scaled_step * denominator
        return (2 * above + step) // (2 * step)

    def _unbounded(self, index: int) -> int | float:
        scaled = self._scaled_low + index * self._scaled_step
        return scaled if self._whole else scaled / self._denominator

    def _value(self, index: int) -> int | float:
        return self._unbounded(index) if self._whole else min(self._unbounded(index), float(self._parameter.high))


def _short_of_gap(ranges: Sequence[tuple[Any, Any]], origin: Any, reached: Any) -> Any:
    """`reached` if a range holds it, or else the last allowed value on the way from `origin`.

    An origin that an update has left outside has no such value, and walks in.
    """
    if any(low <= reached <= high for low, high in ranges) or not any(low <= origin <= high for low, high in ranges):
        return reached
    if reached > origin:
        return max(high for _, high in ranges if high < reached)
    return min(low for low, _ in ranges if low > reached)


def _exact(number: float | None) -> Fraction:
    return Fraction(str(number))
