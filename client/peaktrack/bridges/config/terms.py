"""What a bridge needs to know of its session, also while the service is away."""

from collections.abc import Container, Mapping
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
    text_context: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, definition: Mapping[str, Any], amended: Container[str] = ()) -> "Terms":
        """From the arguments of `create_session`, or the attributes of a `SessionInfo`.

        The constraints that are `amended` are measured elsewhere, and are none of the bridge's.
        """
        given = {each.name: definition[each.name] for each in fields(cls) if definition.get(each.name)}
        given["constraints"] = {
            name: each for name, each in given.get("constraints", {}).items() if name not in amended
        }
        if isinstance(kinds := given.get("context"), Mapping):
            given |= {"context": list(kinds), "text_context": [name for name, kind in kinds.items() if kind is str]}
        return cls(**given)

    def is_valid(self, name: str, number: float) -> bool:
        return _allows(self.valid.get(name, Limit()), number)

    def broken(self, constraints: Mapping[str, float]) -> bool:
        """Whether a measurement that can be believed is beyond a limit that allows no share of breaks."""
        return any(is_break and not self.constraints[name].share for name, is_break in self.breaks(constraints).items())

    def breaks(self, constraints: Mapping[str, float]) -> dict[str, bool]:
        """For each measurement of a constraint that can be believed, whether it is beyond its limit."""
        believed = ((name, read) for name, read in constraints.items() if self.is_valid(name, read))
        return {name: not _allows(self.constraints[name], read) for name, read in believed if name in self.constraints}


def _allows(limit: Limit, number: float) -> bool:
    return (limit.low is None or number >= limit.low) and (limit.high is None or number <= limit.high)
