"""A recorded outcome in the optimizer's terms."""

import math

from peaktrack_service.optimizers.base import INFEASIBLE, LARGEST_VALUE, Context, Reading
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.records import Outcome, Result
from peaktrack_service.sessions.spec import NamedContext, Spec, Values


def point_of(spec: Spec, result: Result) -> Values:
    """Where the reading was really taken."""
    applied = result.outcome.applied
    if not applied:
        return result.values
    return [applied.get(each.name, value) for each, value in zip(spec.parameters, result.values, strict=True)]


def context_of(spec: Spec, named: NamedContext | None) -> Context:
    values = ((named or {}).get(name) for name in spec.context)
    return tuple(math.nan if value is None else _clipped(value) for value in values)


def margins_of(spec: Spec, outcome: Outcome) -> tuple[float, ...]:
    measured = outcome.constraints or {}
    return tuple(
        _clipped(limit.margin(measured[limit.name])) if limit.name in measured else math.nan
        for limit in spec.constraints
    )


def reading_of(spec: Spec, point: Vector, outcome: Outcome, margins: tuple[float, ...]) -> Reading:
    """For an outcome that is no failure."""
    if outcome.value is None:
        return Reading(point, INFEASIBLE, math.nan, margins)
    measured = _clipped(outcome.value if spec.goal == "maximize" else -outcome.value)
    broken = margins and any(margin < 0 for margin in margins)
    return Reading(point, INFEASIBLE if broken else measured, measured, margins)


def _clipped(number: float) -> float:
    return math.copysign(LARGEST_VALUE, number) if abs(number) > LARGEST_VALUE else number
