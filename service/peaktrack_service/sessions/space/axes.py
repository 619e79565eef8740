"""One parameter's mapping between its own values and the unit interval."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate
from typing import Any

from peaktrack.errors import shown
from peaktrack.moves import ROUNDING, Continuum, Grid
from peaktrack_service.sessions.spec import ChoiceParameter, FloatParameter, IntParameter, Value

# Finer grids than this cannot be told from a continuum through a float.
_MOST_LEVELS = 2**40
# A step of this share of a range is far smaller than any probe.
_FINEST_UNEVEN_STEP = 0.002


class Axis(ABC):
    """See `Domain` for the meaning of the attributes."""

    levels = 0
    wrap = False
    unordered = False
    unit_max_move = math.inf
    unit_min_move = 0.0
    fixed = False
    # Whether many places on the unit interval give one value.
    discrete = True

    @abstractmethod
    def decode(self, unit: float) -> Value: ...

    @abstractmethod
    def encode(self, value: Any) -> float: ...

    @abstractmethod
    def check(self, value: Value) -> Value:
        """Return a user's value in the axis's own form, or raise `ValueError` with the remedy."""

    def toward(self, origin: Any, target: Any) -> Value:
        """The value nearest to `target` that one move from `origin` can reach."""
        reached: Value = target
        return reached

    def uneven(self) -> list[float]:
        """Where the settings of a logarithmic grid lie, up to where they are as good as continuous."""
        return []

    def among(self, seen: Sequence[Any], target: Any) -> Value:
        """The value nearest to `target` within the span of `seen`. A Choice that is not among them gives the last."""
        if self.unordered:
            within: Value = target if choice_key(target) in map(choice_key, seen) else seen[-1]
        elif self.wrap:
            opposite = self.encode(seen[-1]) + 0.5
            ordered = sorted([*seen, target], key=lambda value: (self.encode(value) - opposite) % 1)
            within = ordered[1] if ordered[0] == target else ordered[-2] if ordered[-1] == target else target
        else:
            within = min(max(target, min(seen)), max(seen))
        return within


class _Pieces:
    """Disjoint intervals laid end to end over the unit interval."""

    def __init__(self, intervals: Sequence[tuple[float, float]]) -> None:
        self._intervals = intervals
        self._lows = [low for low, _ in intervals]
        # Halves, because the whole width of a very wide range overflows.
        ends = list(accumulate(high / 2 - low / 2 for low, high in intervals))
        self._half_width = ends[-1] or 1.0
        self._edges = [0.0, *(end / self._half_width for end in ends[:-1]), 1.0]

    def locate(self, unit: float) -> tuple[int, float]:
        """The interval that `unit` falls in, and the position there."""
        index = min(bisect_right(self._edges, unit), len(self._intervals)) - 1
        share = (unit - self._edges[index]) / (self._edges[index + 1] - self._edges[index] or 1.0)
        low, high = self._intervals[index]
        return index, min(max(low * (1 - share) + high * share, low), high)

    def unit(self, position: float) -> float:
        index = max(bisect_right(self._lows, position) - 1, 0)
        return min(max(self._edges[index] + (position / 2 - self._lows[index] / 2) / self._half_width, 0.0), 1.0)


def _allowed(ranges: Sequence[tuple[float, float]]) -> str:
    return " or ".join(f"from {low} to {high}" for low, high in ranges[:5]) + (" ..." if len(ranges) > 5 else "")


def _require_number(value: Value) -> int | float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError("give a finite number")
    return value


class ContinuousAxis(Continuum, Axis):
    """A Float without a step."""

    discrete = False

    def __init__(self, parameter: FloatParameter) -> None:
        super().__init__(parameter)
        self._log = parameter.log
        self._pieces = _Pieces([(self._scaled(low), self._scaled(high)) for low, high in self._ranges])
        # The bounds, if the unit interval maps straight onto them.
        self.interval = None if parameter.log or parameter.ranges or parameter.wrap else (self._low, self._high)
        self.wrap, self.fixed = parameter.wrap, self._low == self._high
        if self._max_move is not None and not self.fixed:
            middle = math.sqrt(self._low) * math.sqrt(self._high) if self._log else self._low
            width = self._scaled(self._high) - self._scaled(self._low)
            self.unit_max_move = min((self._scaled(middle + self._max_move) - self._scaled(middle)) / (width or 1), 1.0)
        if parameter.min_move is not None and not self.fixed:
            # On a log scale, where that takes the most room.
            self.unit_min_move = self._pieces.unit(self._scaled(min(self._low + parameter.min_move, self._high)))

    def _scaled(self, value: float) -> float:
        return math.log(value) if self._log else value

    def decode(self, unit: float) -> float:
        if self.interval:
            value = self._low * (1 - unit) + self._high * unit
            return self._low if value < self._low else self._high if value > self._high else value
        index, position = self._pieces.locate(unit)
        low, high = self._ranges[index]
        if self._log:
            position = low if unit == 0 else high if unit == 1 else math.exp(position)
        return self._low if self.wrap and position >= self._high else min(max(position, low), high)

    def encode(self, value: float) -> float:
        return self._pieces.unit(self._scaled(value))

    def check(self, value: Value) -> float:
        number = float(_require_number(value))
        if not any(low <= number <= high for low, high in self._ranges):
            raise ValueError(f"give a value {_allowed(self._ranges)}")
        return number


class GridAxis(Grid, Axis):
    """An Int, or a Float with a step."""

    def __init__(self, parameter: FloatParameter | IntParameter) -> None:
        super().__init__(parameter, whole=isinstance(parameter, IntParameter))
        self._starts = [0, *accumulate(last - first + 1 for first, last in self._runs)]
        self._log_pieces = _Pieces([self._log_cell(*run) for run in self._runs]) if parameter.log else None
        self.wrap, self.fixed = parameter.wrap, self._count == 1
        self.levels = self._count if self._count <= _MOST_LEVELS and not parameter.log else 0
        if self._max_steps is not None:
            self.unit_max_move = min(self._max_steps, self._count) / self._count
        if parameter.min_move is not None and parameter.min_move > self._step:
            self.unit_min_move = math.ceil(parameter.min_move / self._step - ROUNDING) / self._count

    def uneven(self) -> list[float]:
        if not self._log_pieces or self.fixed:
            return []
        places: list[float] = []
        for first, last in self._runs:
            for index in range(first, last + 1):
                places.append(self.encode(self._value(index)))
                if index > first and places[-1] - places[-2] < _FINEST_UNEVEN_STEP:
                    return places
        return places

    def _log_cell(self, first: int, last: int) -> tuple[float, float]:
        low, high, half = self._value(first), self._value(last), float(self._step) / 2
        return math.log(max(low - half, low / 2) or low), math.log(high) + math.log1p(min(half / high, 1.0))

    def decode(self, unit: float) -> int | float:
        if self._log_pieces:
            run, position = self._log_pieces.locate(unit)
            first, last = self._runs[run]
            nearest = self._index(math.exp(min(position, math.log(self._parameter.high))))
            return self._value(last if unit == 1 else min(max(nearest, first), last))
        numerator, denominator = unit.as_integer_ratio()
        level = min(numerator * self._count // denominator, self._count - 1)
        run = bisect_right(self._starts, level) - 1
        return self._value(self._runs[run][0] + level - self._starts[run])

    def encode(self, value: float) -> float:
        if self._log_pieces:
            return self._log_pieces.unit(math.log(value))
        index = self._index(value)
        run = max(bisect_right(self._runs, (index, math.inf)) - 1, 0)
        half_cells = 2 * (self._starts[run] + index - self._runs[run][0]) + 1
        # Clipped first, since with a step far finer than a float resolves the quotient can overflow.
        return min(max(half_cells, 0), 2 * self._count) / (2 * self._count)

    def check(self, value: Value) -> int | float:
        number = _require_number(value)
        if self._whole and number != int(number):
            raise ValueError("give a whole number")
        steps: Fraction = self._steps(int(number) if self._whole else number)
        index = round(steps)
        if not self._whole:
            # Where the step is finer than a float resolves, the end of a range rounds to an index past it.
            index = next((end for run in self._runs for end in run if self._value(end) == number), index)
        on_grid = abs(steps - index) <= self._tolerance or number == self._value(index)
        if on_grid and self.wrap and not self._whole and number == self._parameter.high:
            index = 0
        if on_grid and any(first <= index <= last for first, last in self._runs):
            return self._value(index)
        if on_grid or not any(low <= number <= high for low, high in self._ranges):
            raise ValueError(f"give a value {_allowed(self._ranges)}")
        below = self._value(math.floor(steps))
        raise ValueError(f"give {self._parameter.low} plus a multiple of {self._parameter.step}, such as {below}")


class ChoiceAxis(Axis):
    unordered = True

    def __init__(self, parameter: ChoiceParameter) -> None:
        self._choices = parameter.choices
        self._indexes = {choice_key(choice): index for index, choice in enumerate(self._choices)}
        self.levels, self.fixed = len(self._choices), len(self._choices) == 1

    def decode(self, unit: float) -> Value:
        return self._choices[min(int(unit * self.levels), self.levels - 1)]

    def encode(self, value: Value) -> float:
        return (self._indexes[choice_key(value)] + 0.5) / self.levels

    def check(self, value: Value) -> Value:
        if choice_key(value) not in self._indexes:
            raise ValueError(f"give one of {shown(self._choices)}")
        return self._choices[self._indexes[choice_key(value)]]


def choice_key(choice: Value) -> tuple[bool, Value]:
    """1 and 1.0 are one choice, as in most languages, but True is another."""
    return isinstance(choice, bool), choice
