"""The search space: a user's named parameters on one side, the optimizer's unit cube on the other."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, cast

import numpy as np
from msgspec import structs

from peaktrack.errors import InvalidArgument, shown
from peaktrack.moves import ROUNDING
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.sessions import limits
from peaktrack_service.sessions.limits import require_at_most
from peaktrack_service.sessions.space.axes import Axis, ChoiceAxis, ContinuousAxis, GridAxis, choice_key
from peaktrack_service.sessions.space.rules import Rules
from peaktrack_service.sessions.spec import (
    ChoiceParameter,
    FloatParameter,
    IntParameter,
    Parameter,
    Rule,
    Value,
    Values,
)

# A point within this share of each range of one that keeps the rules is taken to be that one, rounded.
_ROUNDED = 0.005
# Numbers in single precision may miss a rule by this share of each range.
_SINGLE_PRECISION = 1e-6


class Space:
    """Values are lists in the order of the parameters. A fixed parameter has a value but no axis of the cube."""

    def __init__(self, parameters: list[Parameter], rules: Sequence[Rule] = ()) -> None:
        if not parameters:
            raise InvalidArgument("space is empty: give at least one parameter")
        require_at_most(len(parameters), limits.PARAMETERS, "parameters in space", "split the problem")
        self.parameters = parameters
        self.names = [parameter.name for parameter in parameters]
        self._name_set = set(self.names)
        if len(self._name_set) < len(self.names) or "" in self._name_set:
            name = next(name for name in self.names if not name or self.names.count(name) > 1)
            raise InvalidArgument(f"space[{shown(name)}] is empty or named twice: give each parameter its own name")
        self.axes = [_axis(parameter) for parameter in parameters]
        # The cube needs an axis even when nothing can move.
        self.free = [index for index, axis in enumerate(self.axes) if not axis.fixed] or [0]
        self._free_axes = [self.axes[index] for index in self.free]
        self._decoders = [axis.decode for axis in self._free_axes]
        self._template = [axis.decode(0.0) for axis in self.axes] if len(self.free) < len(self.axes) else None
        self._discrete = [(dim, index) for dim, index in enumerate(self.free) if self.axes[index].discrete]
        self.discrete = all(axis.discrete or axis.fixed for axis in self.axes)
        self.has_max_move = any(getattr(parameter, "max_move", None) is not None for parameter in parameters)
        self.spares_equipment = any(each.min_hold or getattr(each, "min_move", None) for each in parameters)
        self.point_bytes = sum(map(_wire_bytes, parameters))
        self.rules = Rules(rules, parameters, self.axes, self.free) if rules else None

    def domain(self) -> Domain:
        axes = self._free_axes
        return Domain(
            len(axes),
            levels=[0 if axis.fixed else axis.levels for axis in axes],
            wrap=[axis.wrap for axis in axes],
            unordered=[axis.unordered and not axis.fixed for axis in axes],
            max_move=[axis.unit_max_move for axis in axes],
            min_move=[axis.unit_min_move for axis in axes],
            rules=self.rules.polytope if self.rules else None,
            uneven={dim: np.array(places) for dim, axis in enumerate(axes) if len(places := axis.uneven()) > 1},
        )

    def decode(self, point: Vector) -> Values:
        values = [decode(unit) for decode, unit in zip(self._decoders, point.tolist(), strict=True)]
        if self._template is None:
            return values
        filled = self._template.copy()
        for index, value in zip(self.free, values, strict=True):
            filled[index] = value
        return filled

    def encode(self, values: Values) -> Vector:
        return np.array([self.axes[index].encode(values[index]) for index in self.free])

    def applied(self, point: Vector, values: Values) -> Vector:
        """A copy of `point`, moved on each discrete axis to where its decoded value lies."""
        snapped = point.copy()
        for dim, index in self._discrete:
            snapped[dim] = self.axes[index].encode(values[index])
        return snapped

    def toward(self, origin: Values, target: Values) -> Values:
        """The values nearest to `target` that one move from `origin` can reach."""
        return [axis.toward(here, there) for axis, here, there in zip(self.axes, origin, target, strict=True)]

    def among(self, points: list[Values], target: Values) -> Values:
        """The values nearest to `target` that lie, on each axis, within the span of `points`."""
        return [axis.among(seen, wanted) for axis, wanted, *seen in zip(self.axes, target, *points, strict=True)]

    def named(self, values: Values) -> dict[str, Value]:
        return dict(zip(self.names, values, strict=True))

    def nearest(self, values: Values) -> Values:
        """The point itself, or the nearest one in the space if an update has left it outside."""
        return [_nearest(*each) for each in zip(self.parameters, self.axes, values, strict=True)]

    def holds(self, values: Values) -> bool:
        return self.nearest(values) == values

    def allowed(self, values: Values) -> Values:
        """As `nearest`, but the point keeps the rules too. A reading may be of any point, and a candidate of these."""
        return self.rules.nearest(self.nearest(values)) if self.rules else self.nearest(values)

    def allows(self, values: Values) -> bool:
        return self.holds(values) and (self.rules is None or self.rules.kept_by(values))

    def strays(self, values: Values) -> bool:
        """Whether a point breaks a rule by more than its rounding would explain."""
        if self.rules is None or self.rules.kept_by(values):
            return False
        return bool(np.abs(self.encode(self.allowed(values)) - self.encode(self.nearest(values))).max() > _ROUNDED)

    def check_allowed(self, params: Mapping[str, Value], field: str) -> Values:
        """As `check`, for a point that is to be a candidate."""
        values = self.check(params, field)
        if self.rules and not self.rules.kept_by(values):
            near = self.allowed(values)
            if all(_is_single(value) for value, kept in zip(values, near, strict=True) if value != kept) and (
                np.abs(self.encode(near) - self.encode(values)).max() <= _SINGLE_PRECISION
            ):
                return near
            self.rules.require_kept(values, field)
        return values

    def check(
        self, params: Mapping[str, Value], field: str, known: Values | None = None, extent: Sequence[Parameter] = ()
    ) -> Values:
        """Return the values of a point that a user gave in `field`. Fixed parameters may be left out.

        With `known`, so may any other. With an `extent` from `widened`, a value may also be anywhere in that.
        """
        for name in params:
            if name not in self._name_set:
                close = difflib.get_close_matches(name[: limits.NAME_LENGTH], self.names, n=1)
                remedy = f"did you mean {shown(close[0])}?" if close else f"the space has {shown(self.names)}"
                raise InvalidArgument(f"{field}[{shown(name)}] is not a parameter; {remedy}")
        values = []
        for index, (name, axis) in enumerate(zip(self.names, self.axes, strict=True)):
            if known and name not in params:
                values.append(known[index])
                continue
            if name not in params and not axis.fixed:
                raise InvalidArgument(f"{field} lacks {shown(name)}: give a value for every parameter")
            try:
                values.append(axis.check(params[name]) if name in params else axis.decode(0.0))
            except ValueError as remedy:
                updated = extent and extent[index] != self.parameters[index]
                found = _within(extent[index], params[name]) if updated else []
                found = found or _unrounded(self.parameters[index], axis, params[name])
                if not found:
                    raise InvalidArgument(f"{field}[{shown(name)}] is {shown(params[name])}: {remedy}") from None
                values.append(found[0])
        return values


def widened(extent: Sequence[Parameter], parameters: Sequence[Parameter]) -> list[Parameter]:
    """Parameters whose bounds and choices take in those of both. The later ones may be more."""
    both: list[Parameter] = []
    for old, new in cast(Iterable[tuple[Any, Any]], zip(extent, parameters, strict=False)):
        if isinstance(old, ChoiceParameter):
            choices = {choice_key(choice): choice for choice in (*old.choices, *new.choices)}
            both.append(ChoiceParameter(old.name, list(choices.values())))
        elif structs.replace(old, max_move=new.max_move, min_move=new.min_move, min_hold=new.min_hold) == new:
            # Its steps and ranges have always held.
            both.append(new)
        else:
            both.append(type(old)(old.name, min(old.low, new.low), max(old.high, new.high)))
    return [*both, *parameters[len(extent) :]]


def _within(extent: Parameter, value: Any) -> Values:
    """The value as it is stored, in a list that is empty if it is not within the extent."""
    if isinstance(extent, ChoiceParameter):
        return [choice for choice in extent.choices if choice_key(choice) == choice_key(value)]
    if type(value) not in (int, float) or not extent.low <= value <= extent.high:
        return []
    if isinstance(extent, FloatParameter):
        return [float(value)]
    return [int(value)] if value == int(value) else []


def _unrounded(parameter: Parameter, axis: Axis, value: Any) -> Values:
    """The bound, step or choice that `value` is in single precision, in a list that is empty if there is none."""
    if not _is_single(value) or isinstance(parameter, IntParameter):
        return []
    if isinstance(parameter, ChoiceParameter):
        return [choice for choice in parameter.choices if type(choice) is float and _single(choice) == value]
    near: Any = _nearest(parameter, axis, value)
    return (
        [near]
        if _single(near) == value and abs(near - value) <= _ROUNDED * (parameter.high - parameter.low or math.inf)
        else []
    )


def _single(number: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.float32(number))


def _is_single(value: Value) -> bool:
    return type(value) is float and math.isfinite(value) and _single(value) == value


def _nearest(parameter: Parameter, axis: Axis, value: Any) -> Value:
    try:
        return axis.check(value)
    except ValueError:
        if isinstance(parameter, ChoiceParameter):
            return parameter.choices[0]
    ranges = parameter.ranges or [(parameter.low, parameter.high)]
    clamped = min((min(max(value, low), high) for low, high in ranges), key=lambda near: abs(near - value))
    return axis.decode(axis.encode(clamped)) if axis.discrete else float(clamped)


def _wire_bytes(parameter: Parameter) -> int:
    """At most how much one value of the parameter adds to a message."""
    choices = parameter.choices if isinstance(parameter, ChoiceParameter) else []
    return 20 + len(parameter.name.encode()) + max((len(str(choice).encode()) for choice in choices), default=0)


def _axis(parameter: Parameter) -> Axis:
    where = f"space[{shown(parameter.name)}]"
    require_at_most(len(parameter.name), limits.NAME_LENGTH, f"characters in {where}", "shorten the name")
    try:
        if parameter.min_hold is not None and not 1 <= parameter.min_hold <= limits.WAIT:
            raise ValueError(f"min_hold is {parameter.min_hold}: give 1 to {limits.WAIT:,} readings, or leave it out")
        if isinstance(parameter, ChoiceParameter):
            _check_choices(parameter.choices, where)
            return ChoiceAxis(parameter)
        _check_numeric(parameter, where)
        if isinstance(parameter, FloatParameter) and parameter.step is None:
            return ContinuousAxis(parameter)
        return GridAxis(parameter)
    except ValueError as problem:
        raise InvalidArgument(f"{where}: {problem}") from None


def _check_choices(choices: Values, where: str) -> None:
    if not choices:
        raise ValueError("choices is empty: give at least one")
    require_at_most(len(choices), limits.CHOICES, f"choices in {where}", "use an Int that indexes your own list")
    seen = set()
    for choice in choices:
        if isinstance(choice, float) and not math.isfinite(choice):
            raise ValueError(f"the choice {choice} is not finite: use text for it")
        require_at_most(len(str(choice)), limits.TEXT_LENGTH, f"characters in a choice of {where}", "shorten it")
        if choice_key(choice) in seen:
            raise ValueError(f"the choice {shown(choice)} is listed twice: list it once")
        seen.add(choice_key(choice))


def _check_numeric(parameter: FloatParameter | IntParameter, where: str) -> None:
    low, high, step, max_move = parameter.low, parameter.high, parameter.step, parameter.max_move
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError(f"low is {low} and high is {high}: give finite bounds")
    if low > high:
        raise ValueError(f"low {low} is above high {high}: swap them")
    if parameter.log and low <= 0:
        raise ValueError(f"low is {low} on a log scale: give a low above 0")
    if step is not None and not 0 < step < math.inf:
        raise ValueError(f"step is {step}: give a finite step above 0")
    if max_move is not None and not 0 < max_move < math.inf:
        raise ValueError(f"max_move is {max_move}: give a finite limit above 0, or leave it out")
    if max_move is not None and step is not None and max_move < step:
        raise ValueError(f"max_move {max_move} is below step {step}, so nothing could move: allow at least one step")
    _check_min_move(parameter)
    if parameter.wrap and (parameter.log or parameter.ranges or not math.isfinite(high - low)):
        raise ValueError("wrap cannot go with log, ranges or a width that overflows: drop one")
    require_at_most(len(parameter.ranges), limits.RANGES, f"ranges in {where}", "join some")
    for start, end in parameter.ranges:
        if not low <= start <= end <= high or (start == end and step is None):
            raise ValueError(f"the range from {start} to {end} is empty or outside {low} to {high}: correct it")
    for (_, end), (start, _) in pairwise(parameter.ranges):
        if start <= end:
            raise ValueError(f"a range starts at {start} but the one before ends at {end}: list them apart, in order")


def _check_min_move(parameter: FloatParameter | IntParameter) -> None:
    least, most, step = parameter.min_move, parameter.max_move, parameter.step
    if least is None:
        return
    if not 0 < least < math.inf:
        raise ValueError(f"min_move is {least}: give a finite size above 0, or leave it out")
    if most is not None and least > most:
        raise ValueError(f"min_move {least} is above max_move {most}, so nothing could move: lower it")
    if most is not None and step and math.ceil(least / step - ROUNDING) > math.floor(most / step + ROUNDING):
        raise ValueError(f"no multiple of step {step} lies from min_move {least} to max_move {most}: allow one")
    if 0 < parameter.high - parameter.low < least:
        raise ValueError(f"min_move {least} is wider than the range, so nothing could move: lower it")
