"""The parameters as the bridge needs them: which readback is the same setpoint, and the steps of a walk."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from peaktrack.moves import ROUNDING, Continuum, Grid
from peaktrack.rules import Rulebook, Span
from peaktrack.space import Choice, Dimension, Float, Int, Linear
from peaktrack.types import Params

# As a share of the value.
_SINGLE_PRECISION = 2e-7
# The default tolerance, as a share of the range: ten times the jitter of an ordinary analogue readback.
_JITTER = 0.005
# It also allows for a plant that rounds to a decimal place, if that leaves the range this many values.
_FEWEST_LEVELS = 20
# No tolerance may hide a whole step or a whole move, so it is less than this share of either.
_SHARE_OF_A_MOVE = 0.49


def alike(one: Any, other: Any) -> bool:
    """Whether two values are the same but for single precision."""
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_SINGLE_PRECISION)
    return bool(one == other) and isinstance(one, bool) == isinstance(other, bool)


def limits_moves(space: Mapping[str, Dimension]) -> bool:
    return any(getattr(dimension, "max_move", None) is not None for dimension in space.values())


class NumericAxis:
    """A Float or an Int."""

    def __init__(self, dimension: Float | Int, tolerance: float | None, resolution: float) -> None:
        self._dimension, self._tolerance, self._resolution = dimension, tolerance, resolution
        self._kind = int if isinstance(dimension, Int) else float
        self._step = dimension.step
        self._scale = Continuum(dimension) if dimension.step is None else Grid(dimension, whole=self._kind is int)
        self._ranges = dimension.ranges or [(dimension.low, dimension.high)]

    def allowed(self) -> str:
        steps = f" in steps of {self._dimension.step}" if self._step else ""
        return "a value " + " or ".join(f"from {low} to {high}" for low, high in self._ranges) + steps

    def first(self) -> Any:
        return self._scale.parts()[0][0]

    def span(self) -> Span:
        return Span(self.first(), self._scale.parts()[-1][1], self._step and self._kind(self._step))

    def holds(self, value: Any) -> bool:
        return self.nearest(value) is not None

    def nearest(self, value: Any) -> Any:
        """The allowed value nearest to a plant's own, or None if that is out of range."""
        if type(value) not in (int, float) or not math.isfinite(value):
            return None
        for low, high in self._ranges:
            if low <= value <= high or self.same(low, value) or self.same(high, value):
                return self.confined(value)
        return None

    def confined(self, value: Any) -> Any:
        """The allowed value nearest to any number."""
        return self._scale.nearest(value)

    def same(self, one: Any, other: Any) -> bool:
        """Whether a plant that was given `one` has it, if it says `other`."""
        if not all(type(value) in (int, float) and math.isfinite(value) for value in (one, other)):
            return False
        slack = self._default_tolerance(one, other) if self._tolerance is None else self._tolerance
        single = min(_SINGLE_PRECISION * abs(one), _SHARE_OF_A_MOVE * (self._step or math.inf))
        return self._scale.distance(one, other) <= max(slack * (1 + ROUNDING), single)

    def _default_tolerance(self, written: float, found: float) -> float:
        dimension = self._dimension
        scale = abs(written) if dimension.log else dimension.high - dimension.low
        place = Fraction(10) ** math.floor(math.log10(scale / _FEWEST_LEVELS)) if scale > 0 else 0
        rounded = place and abs(round(found / place) * place - found) <= _SINGLE_PRECISION * abs(found)
        slack = max(_JITTER * scale, place / 2 if rounded else 0)
        slack = min(slack, _SHARE_OF_A_MOVE * min(self._step or math.inf, dimension.max_move or math.inf))
        return float(max(slack, 0 if self._step else self._resolution))

    def toward(self, origin: Any, target: Any) -> Any:
        # A walk may end at an operator's point between two steps, and takes no further step for a rounding error.
        return target if self._scale.reaches(origin, target) else self._scale.toward(origin, target)

    def joins(self, one: Any, other: Any) -> bool:
        return self._scale.joins(one, other)


class ChoiceAxis:
    def __init__(self, dimension: Choice) -> None:
        self._choices = list(dimension.choices)

    def allowed(self) -> str:
        return f"one of {self._choices}"

    def first(self) -> Any:
        return self._choices[0]

    def nearest(self, value: Any) -> Any:
        return next((choice for choice in self._choices if self.same(choice, value)), None)

    def confined(self, value: Any) -> Any:
        return self.nearest(value) if self.holds(value) else self.first()

    def same(self, one: Any, other: Any) -> bool:
        return alike(one, other)

    def toward(self, origin: Any, target: Any) -> Any:
        return target

    def joins(self, one: Any, other: Any) -> bool:
        return True

    def holds(self, value: Any) -> bool:
        return any(self.same(choice, value) for choice in self._choices)


class Axes:
    def __init__(
        self,
        space: Mapping[str, Dimension],
        tolerances: Mapping[str, float] | None = None,
        resolution: Callable[[str], float] = lambda name: 0.0,
        rules: Sequence[Linear] = (),
    ) -> None:
        self.named = {
            name: ChoiceAxis(d)
            if isinstance(d, Choice)
            else NumericAxis(d, (tolerances or {}).get(name), resolution(name))
            for name, d in space.items()
        }
        self.limited = limits_moves(space)
        ruled = {name for rule in rules for name in rule.weights}
        numeric = {name: axis for name, axis in self.named.items() if isinstance(axis, NumericAxis)}
        self.rules = Rulebook(rules, {name: axis.span() for name, axis in numeric.items() if name in ruled})

    def outside(self, params: Params) -> list[str]:
        """The parameters that are out of range."""
        return [name for name, axis in self.named.items() if not axis.holds(params[name])]

    def nearest(self, params: Params) -> Params:
        return {name: axis.nearest(params[name]) for name, axis in self.named.items()}

    def confined(self, params: Params) -> Params:
        return {name: axis.confined(params[name]) for name, axis in self.named.items()}

    def same(self, one: Params, other: Params) -> bool:
        return all(axis.same(one[name], other[name]) for name, axis in self.named.items())

    def toward(self, origin: Params, target: Params) -> Params:
        """The point nearest to `target` that one move from `origin` reaches within the rules."""
        reached = {name: axis.toward(origin[name], target[name]) for name, axis in self.named.items()}
        return target if reached == target else self.rules.held(origin, target, reached)

    def path(self, origin: Params, target: Params) -> Iterator[Params]:
        """The steps to `target`. They end short of it at a gap that is wider than `max_move`."""
        while (step := self.toward(origin, target)) != origin:
            yield (origin := step)
