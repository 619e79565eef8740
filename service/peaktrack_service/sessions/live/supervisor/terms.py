"""What the supervisor is given, and the little that it assumes of a plant."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from peaktrack_service.optimizers.base import Delay
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Constraint, Value, Values

# The longest dead time that is allowed for without a hint, in readings.
DEAD_TIME = 30
# After this many readings at one point, a reading is taken to belong to it: the dead time, and some lag.
SETTLING = DEAD_TIME + 10
# After this many of its time constants, a lag has let 95% of a move through.
_LAGS_TO_SETTLE = 3
# Trouble that lasts this many readings is neither noise nor a glitch, and raises an alarm.
LASTING = 8
# The value's key among the sensors. No constraint can have this name.
VALUE = ""


class Sample(NamedTuple):
    """One interval of the plant."""

    # The point that was asked for, until the supervisor has put in its place where it finds the plant to be.
    point: Values
    # What the actuators made of it. None if a failure leaves that in doubt.
    applied: Values | None
    value: float | None
    constraints: dict[str, float]
    context: dict[str, float]
    infeasible: bool = False
    # That of its result.
    id: int = 0

    @property
    def failed(self) -> bool:
        return self.value is None and not self.infeasible

    @property
    def sensors(self) -> dict[str, float]:
        return self.constraints if self.value is None else {VALUE: self.value, **self.constraints}


class Envelope(NamedTuple):
    """What the user allows."""

    space: Space
    limits: list[Constraint]
    # The range in which a reading is believed, by "value" or by the name of a constraint or a context.
    valid: list[Constraint]
    # `safe`, or else the baseline.
    safe: Values | None
    # The algorithm's options, of which the hints `dead_time` and `lag` can lengthen every wait.
    options: Mapping[str, Value]
    warm_up: int = 0
    # What the site's own control would set, if the session has been told.
    baseline: Values | None = None

    @property
    def dead_time(self) -> int:
        return max(DEAD_TIME, self._hint("dead_time"))

    @property
    def settling(self) -> int:
        return self.dead_time + max(SETTLING - DEAD_TIME, _LAGS_TO_SETTLE * self._hint("lag"))

    @property
    def hinted(self) -> Delay:
        return Delay(self._hint("dead_time"), self._hint("lag"))

    def while_off(self) -> "Envelope":
        """The plant may have been started and not reported, so a limit that zero would meet is still watched."""
        return self._replace(limits=[limit for limit in self.limits if limit.margin(0.0) >= 0])

    def shortfall(self, margins: Mapping[str, float]) -> float:
        """By how much the limits are missed: as shares of them, since their units differ."""
        sizes = {limit.name: max(abs(limit.low or 0), abs(limit.high or 0)) or 1.0 for limit in self.limits}
        return sum(-margin / sizes[name] for name, margin in margins.items() if margin < 0)

    def invalid(self, sample: Sample) -> list[str]:
        """The sensors that read outside their valid range."""
        if not self.valid:
            return []
        readings = sample.context | sample.sensors
        ranges = ((VALUE if valid.name == "value" else valid.name, valid) for valid in self.valid)
        return [name for name, valid in ranges if name in readings and valid.margin(readings[name]) < 0]

    def _hint(self, name: str) -> int:
        hint = self.options.get(name)
        return math.ceil(hint) if isinstance(hint, int | float) and math.isfinite(hint) else 0
