"""A VOCS as the spec of a session, and its points and results as the session's."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from gest_api import vocs as standard

from peaktrack.errors import shown
from peaktrack.moves import OVERRANGE
from peaktrack.space import Choice, Dimension, Float, Int, Limit
from peaktrack.types import Failure, Infeasible, Params, Reading

_GOALS = {standard.MinimizeObjective: "minimize", standard.MaximizeObjective: "maximize"}


@dataclass(frozen=True)
class _Variable:
    """Discrete numbers have an order but need not be evenly spaced, so the session gets their rank among `levels`."""

    dimension: Dimension
    levels: tuple[Any, ...] = ()

    def suggested(self, tracked: Any) -> Any:
        return self.levels[tracked] if self.levels else tracked

    def tracked(self, value: Any) -> Any:
        return self.levels.index(value) if self.levels else value

    def bounded(self, value: Any) -> Any:
        if not (isinstance(self.dimension, Float) and isinstance(value, Real)):
            return value
        low, high = self.dimension.low, self.dimension.high
        bound = min(max(float(value), low), high)
        return bound if 0 < abs(bound - float(value)) <= OVERRANGE * (high - low) else value

    def allows(self, value: Any) -> bool:
        if isinstance(self.dimension, Choice):
            return value in self.dimension.choices
        if self.levels:
            return value in self.levels
        return isinstance(value, Real) and self.dimension.low <= float(value) <= self.dimension.high


class Problem:
    """Raises `ValueError` for a VOCS that a session cannot hold."""

    def __init__(self, vocs: standard.VOCS) -> None:
        if len(vocs.objectives) != 1:
            raise ValueError(f"the VOCS has {len(vocs.objectives)} objectives, and peaktrack follows exactly one")
        ((self._objective, kind),) = vocs.objectives.items()
        if type(kind) not in _GOALS:
            raise ValueError(f"objective {self._objective!r} is a {type(kind).__name__}: use MINIMIZE or MAXIMIZE")
        self._goal = _GOALS[type(kind)]
        self.context = [name for name, each in vocs.variables.items() if isinstance(each, standard.ContextualVariable)]
        chosen = {name: each for name, each in vocs.variables.items() if name not in self.context}
        if not chosen:
            raise ValueError("the VOCS has no variable to choose: give one that is not contextual")
        self._variables = {name: _variable(name, each) for name, each in chosen.items()}
        self._defaults = {name: each.default_value for name, each in chosen.items()}
        self._limits = {name: _limit(name, each) for name, each in vocs.constraints.items()}
        self._constants = {name: each.value for name, each in vocs.constants.items()}
        self._observables = list(vocs.observables)

    def spec(self) -> dict[str, Any]:
        """Arguments of `create_session`."""
        has_start = None not in self._defaults.values() and not self.outside(self._defaults)
        return {
            "space": {name: variable.dimension for name, variable in self._variables.items()},
            "goal": self._goal,
            "constraints": self._limits,
            "context": self.context,
            "start": self.params(self._defaults) if has_start else None,
        }

    def point(self, params: Params) -> dict[str, Any]:
        return {name: variable.suggested(params[name]) for name, variable in self._variables.items()} | self._constants

    def bounded(self, result: Mapping[str, Any]) -> dict[str, Any]:
        """With each readback that is just beyond a bound put on it."""
        return {**result, **{name: each.bounded(_field(result, name)) for name, each in self._variables.items()}}

    def outside(self, result: Mapping[str, Any]) -> list[str]:
        """The variables whose value in a result is not in their domain."""
        return [name for name, variable in self._variables.items() if not variable.allows(_field(result, name))]

    def params(self, result: Mapping[str, Any]) -> Params:
        return {name: variable.tracked(result[name]) for name, variable in self._variables.items()}

    def reading(self, result: Mapping[str, Any], applied: Params | None = None) -> Reading:
        # An evaluator that raised leaves no outputs at all, and Xopt then says so.
        failed = result.get("xopt_error") is True
        outputs = {name: math.nan if failed else _number(result, name) for name in (self._objective, *self._limits)}
        finite = {name: number for name, number in outputs.items() if math.isfinite(number)}
        observed = {name: _scalar(result.get(name)) for name in self._observables}
        context = {name: _scalar(result.get(name)) for name in self.context}
        return Reading(
            self._value(outputs),
            {name: finite[name] for name in self._limits if name in finite},
            # A suggested point that failed keeps the conditions that it was asked for.
            context=None if failed and applied is not None else context,
            applied=applied,
            extras={name: value for name, value in observed.items() if value is not None},
        )

    def _value(self, outputs: dict[str, float]) -> float | Failure | Infeasible:
        value = outputs[self._objective]
        if missing := [name for name, number in outputs.items() if math.isnan(number)]:
            return Failure(f"no number for {shown(missing)}")
        for name, limit in self._limits.items():
            if math.isinf(outputs[name]) and (limit.high if outputs[name] > 0 else limit.low) is not None:
                return Infeasible()
        if math.isfinite(value):
            return value
        return Infeasible() if (value > 0) == (self._goal == "minimize") else Failure(f"the objective is {value}")


def _variable(name: str, given: Any) -> _Variable:
    if isinstance(given.dtype, tuple):
        raise ValueError(f"variable {name!r} is an array: declare a variable for each element")
    if isinstance(given, standard.DiscreteVariable):
        if all(isinstance(value, Real) for value in given.values):
            return _Variable(Int(0, len(given.values) - 1), tuple(sorted(given.values)))
        if all(isinstance(value, str | Real | None) for value in given.values):
            # A set's order differs between processes.
            return _Variable(Choice(sorted(given.values, key=repr)))
        raise ValueError(f"variable {name!r} has the values {shown(given.values)}: use numbers, text or None")
    if not isinstance(given, standard.ContinuousVariable) or not all(map(math.isfinite, given.domain)):
        raise ValueError(f"variable {name!r} has no finite domain: give one, or declare it as CONTEXTUAL")
    low, high = given.domain
    if str(getattr(given.dtype, "__name__", given.dtype)).startswith(("int", "uint")):
        return _Variable(Int(math.ceil(low), math.floor(high)))
    return _Variable(Float(low, high))


def _limit(name: str, given: Any) -> Limit:
    # The standard's one-sided constraints are strict, and a Limit is inclusive.
    if isinstance(given, standard.LessThanConstraint):
        return Limit(high=math.nextafter(given.value, -math.inf))
    if isinstance(given, standard.GreaterThanConstraint):
        return Limit(low=math.nextafter(given.value, math.inf))
    if isinstance(given, standard.BoundsConstraint):
        low, high = (end if math.isfinite(end) else None for end in given.range)
        return Limit(low=low, high=high)
    raise ValueError(f"constraint {name!r} is a {type(given).__name__}: use LESS_THAN, GREATER_THAN or BOUNDS")


def _field(result: Mapping[str, Any], name: str) -> Any:
    if name not in result:
        raise ValueError(f"a result lacks {name!r}: it has {shown(list(result))}")
    return result[name]


def _number(result: Mapping[str, Any], name: str) -> float:
    value = _field(result, name)
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name!r} of a result is {shown(value)}: give a number, or NaN if there is none") from None


def _scalar(value: Any) -> Any:
    """None for what a session cannot keep, such as an image or NaN."""
    if isinstance(value, str | Integral):
        return value
    return float(value) if isinstance(value, Real) and math.isfinite(value) else None
