"""A session's rules among parameters: which can be held, and the points that keep them."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from peaktrack.errors import InvalidArgument, shown
from peaktrack.rules import ROUNDING, Group, Rulebook, Span, described, total
from peaktrack.space import Linear
from peaktrack_service.optimizers.polytope import Polytope, Scale, Vector
from peaktrack_service.sessions import limits
from peaktrack_service.sessions.limits import require_at_most
from peaktrack_service.sessions.space.axes import Axis
from peaktrack_service.sessions.spec import ChoiceParameter, Parameter, Rule, Values

# Beyond these, a sum in floating point loses a step, or its square overflows.
_MOST_STEPS, _LARGEST_TERM = 1e9, 1e100


class Rules:
    """Values are lists in the order of the parameters, as in `Space`. `free` lists those that the cube has."""

    def __init__(self, rules: Sequence[Rule], parameters: list[Parameter], axes: list[Axis], free: list[int]) -> None:
        require_at_most(len(rules), limits.RULES, "rules", "combine some")
        self._parameters: dict[str, Any] = {parameter.name: parameter for parameter in parameters}
        self._axes = dict(zip(self._parameters, axes, strict=True))
        linear = [self._checked(rule, f"rules[{index}]") for index, rule in enumerate(rules)]
        spans = {name: self._span(name) for name in self._parameters if any(name in rule.weights for rule in linear)}
        require_at_most(len(spans), limits.RULED_PARAMETERS, "parameters in rules", "split the problem")
        self._book = Rulebook(linear, spans)
        self._dims = {parameters[index].name: dim for dim, index in enumerate(free)}
        self._moving = [name for name in spans if not self._axes[name].fixed]
        self.polytope = self._polytope(linear)

    def require_possible(self) -> None:
        """Refuse rules that no point keeps, or that could stop a move halfway."""
        book = self._book
        for rule in book.rules:
            ends = [sorted(weight * end for end in book.spans[name][:2]) for name, weight in rule.weights.items()]
            if not self._has_room(self._polytope([rule])):
                least, most = map(math.fsum, zip(*ends, strict=True))
                raise InvalidArgument(
                    f"{_named([rule])} cannot be met: within the bounds its sum is from {least:.12g} to {most:.12g}; "
                    "change the rule or the bounds"
                )
        for group in book.groups:
            polytope = self._polytope(group.rules)
            if not self._has_room(polytope):
                raise InvalidArgument(f"{_named(group.rules)} cannot all be met within the bounds: loosen one")
            if polytope.nearest((polytope.low + polytope.high) / 2) is None:
                raise InvalidArgument(
                    f"no setting on the steps of {shown(group.names)} was found to meet {_named(group.rules)}: "
                    "make the steps finer, or leave more room between low and high"
                )
            self._require_passable(group)
        if self._anchor is None:
            raise InvalidArgument(f"no setting on the steps was found to meet {_named(book.rules)}: make them finer")

    def require_kept(self, values: Values, field: str) -> None:
        if rule := self._book.broken(point := self._point(values)):
            raise InvalidArgument(
                f"{field} breaks {_named([rule])}, whose sum is {total(rule, point):.15g} there: "
                "give a point that keeps it"
            )

    def kept_by(self, values: Values) -> bool:
        return self._book.broken(self._point(values)) is None

    def nearest(self, values: Values) -> Values:
        """The point itself if it keeps the rules, or else one nearby that does."""
        if self.kept_by(values):
            return values
        found = self.polytope.nearest(self._vector(values))
        settings = self._anchor if found is None else found
        assert settings is not None, "require_possible found one"
        return self.polished(self._with(values, settings))

    def within(self, values: Values, corner: Values, opposite: Values) -> Values | None:
        """The same in the box between two corners. None if that has no such point."""
        low, high = np.sort([self._vector(corner), self._vector(opposite)], axis=0)
        found = self.polytope.nearest(self._vector(values), low, high)
        if found is None:
            return None
        box = {name: Span(*ends) for name, *ends in zip(self._moving, low.tolist(), high.tolist(), strict=True)}
        return list(self._book.polished(self._point(self._with(values, found)), {**self._book.spans, **box}).values())

    def polished(self, values: Values) -> Values:
        return list(self._book.polished(self._point(values)).values())

    def held(self, origin: Values, target: Values, reached: Values) -> Values:
        """See `Rulebook.held`."""
        point = self._book.held(*map(self._point, (origin, target, reached)))
        return self._on_steps(point)

    @cached_property
    def _anchor(self) -> Vector | None:
        """A point that keeps the rules, for when branch and bound gives up."""
        return self.polytope.nearest((self.polytope.low + self.polytope.high) / 2)

    def _point(self, values: Values) -> dict[str, Any]:
        return dict(zip(self._parameters, values, strict=True))

    def _vector(self, values: Values) -> Vector:
        point = self._point(values)
        return np.array([point[name] for name in self._moving], float)

    def _with(self, values: Values, settings: Vector) -> Values:
        return self._on_steps(self._point(values) | dict(zip(self._moving, settings.tolist(), strict=True)))

    def _on_steps(self, point: Mapping[str, Any]) -> Values:
        """Each stepped value as its axis spells it. One that an update has left outside the bounds stays there."""
        spelled = dict(point)
        for name in self._moving:
            (low, high, step), axis, value = self._book.spans[name], self._axes[name], point[name]
            if step and low - step / 2 < value < high + step / 2:
                near: Any = axis.decode(axis.encode(min(max(value, low), high)))
                # Farther off, it is between the steps because an update has changed them.
                value = near if abs(near - value) < step / 1000 else value
            spelled[name] = round(value) if isinstance(step, int) else value
        return list(spelled.values())

    def _span(self, name: str) -> Span:
        axis: Any = self._axes[name]
        return Span(axis.decode(0.0), axis.decode(1.0), self._parameters[name].step)

    def _polytope(self, rules: list[Linear]) -> Polytope:
        spans, scales = self._book.spans, []
        for name in self._moving:
            (low, high, step), log = spans[name], self._parameters[name].log
            # Each step has a cell of the cube's axis, which reaches half a step to either side.
            half = (step or 0) / 2
            first = max(low - half, low / 2) if log else low - half
            scales.append(Scale(self._dims[name], low, high, step or 0, first, high + half, log))
        fixed = {name: 0 if name in self._moving else span.low for name, span in spans.items()}
        offsets = np.array([total(rule, fixed) for rule in rules])
        return Polytope(
            scales,
            np.array([[rule.weights.get(name, 0.0) for name in self._moving] for rule in rules]),
            np.array([-math.inf if rule.low is None else rule.low for rule in rules]) - offsets,
            np.array([math.inf if rule.high is None else rule.high for rule in rules]) - offsets,
            np.array([self._book.tolerance(rule) for rule in rules]),
        )

    def _has_room(self, polytope: Polytope) -> bool:
        return polytope.projected((polytope.low + polytope.high) / 2, polytope.low, polytope.high) is not None

    def _require_passable(self, group: Group) -> None:
        """In small whole steps, there may be no way between two points that keeps the rules throughout."""
        steps = [self._book.spans[name].step or 0 for name in group.names]
        if not any(steps) or all(self._parameters[name].max_move is None for name in group.names):
            return
        rule, *others = group.rules
        if not others:
            effects = [abs(rule.weights[name] * step) for name, step in zip(group.names, steps, strict=True)]
            if None in (rule.low, rule.high) or math.isclose(min(effects), max(effects), rel_tol=ROUNDING / 10):
                return
        raise InvalidArgument(
            f"{_named(group.rules)} cannot be held on {shown(group.names)}, where steps and max_move together could "
            "bar the way between two allowed points: drop the steps or max_move, or use one rule that has either one "
            "limit, or the same weight times step for each parameter"
        )

    def _checked(self, rule: Rule, where: str) -> Linear:
        bounds = [bound for bound in (rule.low, rule.high) if bound is not None]
        if not bounds or not all(abs(bound) <= _LARGEST_TERM for bound in bounds) or bounds != sorted(bounds):
            raise InvalidArgument(
                f"{where} has low {rule.low} and high {rule.high}: give one or both, finite and in order"
            )
        for name, given in rule.weights.items():
            if name not in self._parameters:
                known = shown(list(self._parameters))
                raise InvalidArgument(f"{where} names {shown(name)}, which is not a parameter; the space has {known}")
            if not math.isfinite(given):
                raise InvalidArgument(f"{where} gives {shown(name)} the weight {given}: give a finite number")
            if given and (cause := _unfit(self._parameters[name], given)):
                raise InvalidArgument(f"{where} cannot be held on {shown(name)}, {cause}")
        weights = {name: weight for name in self._parameters if (weight := rule.weights.get(name))}
        if not weights:
            raise InvalidArgument(f"{where} has no weight other than 0: name at least one parameter")
        return Linear(weights, low=rule.low, high=rule.high)


def _unfit(parameter: Parameter, weight: float) -> str:
    if isinstance(parameter, ChoiceParameter):
        return "a Choice, whose settings have no order: use an Int or a Float with a step"
    if parameter.wrap:
        return "which wraps, so that a sum would jump: drop wrap"
    if len(parameter.ranges) > 1:
        return "whose ranges have gaps: give it one range"
    size = max(abs(parameter.low), abs(parameter.high))
    if parameter.step and size > _MOST_STEPS * parameter.step:
        return f"whose values are over {_MOST_STEPS:,.0f} times its step: use a Float without a step"
    if size and not 1 / _LARGEST_TERM <= size * abs(weight) <= _LARGEST_TERM:
        return "whose weighted values are too large or too small to be summed: change its unit"
    return ""


def _named(rules: list[Linear]) -> str:
    return f"the rule{'s' * (len(rules) > 1)} " + " and ".join(shown(described(rule)) for rule in rules[:5])
