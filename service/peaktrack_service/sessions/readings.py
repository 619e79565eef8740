"""A recorded outcome in the terms of the optimizer."""

import math
from collections.abc import Mapping
from typing import Any

from peaktrack_service.optimizers.base import INFEASIBLE, LARGEST_VALUE, Context, Reading
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.journal.records import Outcome, Result
from peaktrack_service.sessions.spec import NamedContext, Spec, Values


def point_of(spec: Spec, result: Result) -> Values:
    """Where the reading was really taken."""
    applied = result.outcome.applied
    if not applied:
        return result.values
    return [applied.get(each.name, value) for each, value in zip(spec.parameters, result.values, strict=True)]


def context_of(spec: Spec, named: NamedContext | None) -> Context:
    believed = _valid(spec, named or {})
    values = (believed.get(name) for name in spec.context)
    return tuple(math.nan if value is None else _clipped(value) for value in values)


def margins_of(spec: Spec, outcome: Outcome) -> tuple[float, ...]:
    measured = _valid(spec, outcome.constraints or {})
    return tuple(
        _clipped(limit.margin(measured[limit.name])) if limit.name in measured else math.nan
        for limit in spec.constraints
    )


def reading_of(spec: Spec, point: Vector, outcome: Outcome, margins: tuple[float, ...]) -> Reading:
    """For an outcome that is no failure, or one that broke a limit all the same."""
    if outcome.value is None:
        return Reading(point, INFEASIBLE, math.nan, margins)
    measured = _clipped(outcome.value if spec.goal == "maximize" else -outcome.value)
    broken = margins and any(margin < 0 for margin in margins)
    return Reading(point, INFEASIBLE if broken else measured, measured, margins)


def _valid(spec: Spec, measured: Mapping[str, Any]) -> Mapping[str, Any]:
    """Without what is outside its valid range."""
    if not spec.valid:
        return measured
    invalid = [
        each.name for each in spec.valid if (read := measured.get(each.name)) is not None and each.margin(read) < 0
    ]
    return {name: read for name, read in measured.items() if name not in invalid}


def _clipped(number: float) -> float:
    return math.copysign(LARGEST_VALUE, number) if abs(number) > LARGEST_VALUE else number
