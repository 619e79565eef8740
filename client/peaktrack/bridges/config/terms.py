"""What a bridge needs to know of its session, also while the service is away."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from peaktrack.space import Dimension, Limit, Linear
from peaktrack.types import Params


@dataclass(frozen=True)
class Terms:
    space: dict[str, Dimension] = field(default_factory=dict)
    constraints: dict[str, Limit] = field(default_factory=dict)
    context: list[str] = field(default_factory=list)
    valid: dict[str, Limit] = field(default_factory=dict)
    start: Params | None = None
    safe: Params | None = None
    rules: list[Linear] = field(default_factory=list)

    @classmethod
    def of(cls, definition: Mapping[str, Any]) -> "Terms":
        """From the arguments of `create_session`, or the attributes of a `SessionInfo`."""
        return cls(**{each.name: definition[each.name] for each in fields(cls) if definition.get(each.name)})

    def is_valid(self, name: str, number: float) -> bool:
        return _allows(self.valid.get(name, Limit()), number)

    def broken(self, constraints: Mapping[str, float]) -> bool:
        """Whether a measurement that can be believed is beyond its limit."""
        believed = {name: number for name, number in constraints.items() if self.is_valid(name, number)}
        return not all(_allows(self.constraints.get(name, Limit()), number) for name, number in believed.items())


def _allows(limit: Limit, number: float) -> bool:
    return (limit.low is None or number >= limit.low) and (limit.high is None or number <= limit.high)
