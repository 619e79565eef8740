"""A recorded outcome in the terms of the optimizer."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any

from peaktrack_service.optimizers.base import INFEASIBLE, LARGEST_VALUE, Context, Reading
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.journal.actions import Amend
from peaktrack_service.sessions.journal.records import Outcome, Result
from peaktrack_service.sessions.spec import NamedContext, Spec, Values


def point_of(spec: Spec, result: Result) -> Values:
    """Where the reading was really taken."""
    applied, values = result.outcome.applied, spec.padded(result.values) if spec.added else result.values
    if not applied:
        return values
    return [applied.get(each.name, value) for each, value in zip(spec.parameters, values, strict=False)]


def context_of(spec: Spec, named: NamedContext | None) -> Context:
    believed = _valid(spec, named or {})
    values = (believed.get(name) for name in spec.context)
    return tuple(math.nan if v is None else float(code_of(v)) if isinstance(v, str) else _clipped(v) for v in values)


def code_of(text: str) -> int:
    """A number that stands for a text, and that a float holds exactly."""
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=6).digest())


def margins_of(spec: Spec, outcome: Outcome) -> tuple[float, ...]:
    measured = _valid(spec, outcome.constraints or {})
    return tuple(
        _clipped(limit.margin(measured[limit.name])) if limit.name in measured else math.nan
        for limit in spec.constraints
    )


def breaks_strict_limit(spec: Spec, margins: tuple[float, ...]) -> bool:
    """One that allows no share of breaks."""
    return any(margin < 0 and not limit.share for margin, limit in zip(margins, spec.constraints, strict=False))


def amendment_reading(spec: Spec, point: Vector, amendment: Amend) -> Reading:
    """Only what is new. All else is NaN."""
    is_valid = "value" in _valid(spec, {"value": amendment.value})
    outcome = Outcome(amendment.value if is_valid else None, constraints=amendment.constraints)
    return reading_of(spec, point, outcome, margins_of(spec, outcome), for_model=True)


def reading_of(spec: Spec, point: Vector, outcome: Outcome, margins: tuple[float, ...], for_model: bool) -> Reading:
    """A model judges a limit with a share for itself, so to that one break of it is no violation."""
    broken = breaks_strict_limit(spec, margins) if for_model else margins and any(margin < 0 for margin in margins)
    if outcome.value is None:
        return Reading(point, INFEASIBLE if broken or outcome.infeasible else math.nan, math.nan, margins)
    measured = _clipped(outcome.value if spec.goal == "maximize" else -outcome.value)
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
