"""What the supervisor is given, and the little that it assumes of a plant."""

from typing import NamedTuple

from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Constraint, Values

# The longest dead time that is allowed for, in readings.
DEAD_TIME = 30
# After this many readings at one point, a reading is taken to belong to it: the dead time, and some lag.
SETTLING = DEAD_TIME + 10
# Trouble that lasts this many readings is neither noise nor a glitch, and raises an alarm.
LASTING = 8
# The value's key among the sensors. No constraint can have this name.
VALUE = ""


class Sample(NamedTuple):
    """One interval of the plant."""

    # The point that was asked for, and what the actuators made of it: None if a failure leaves that in doubt.
    point: Values
    applied: Values | None
    value: float | None
    constraints: dict[str, float]
    context: dict[str, float]
    infeasible: bool = False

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
    # `safe`, or else `start`.
    safe: Values | None

    def invalid(self, sample: Sample) -> list[str]:
        """The sensors that read outside their valid range."""
        if not self.valid:
            return []
        readings = sample.context | sample.sensors
        ranges = ((VALUE if valid.name == "value" else valid.name, valid) for valid in self.valid)
        return [name for name, valid in ranges if name in readings and valid.margin(readings[name]) < 0]
