"""Where the plant is by its readbacks, and whether its actuators follow."""

import math
from typing import Any

from msgspec import Struct, field

from peaktrack_service.sessions.live.supervisor.terms import LASTING
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Values

# As shares of a range. A readback is this exact, and under an unchanged command it may wander three times as far.
_PRECISION, _WANDERING = 0.01, 3
# An actuator that moves may miss its command by this much, through its calibration.
_LARGEST_OFFSET = 0.1


class Actuator(Struct, array_like=True):
    # The command and the readback when it last moved.
    asked: Any
    applied: Any
    # The readings since then in which it should have been somewhere else.
    misses: int = 0


class Actuators(Struct, omit_defaults=True):
    # One for each parameter. Empty while every readback is just what was asked for.
    each: list[Actuator] = field(default_factory=list)
    asked: Values | None = None
    # The last reading found one that has not answered its command.
    lagging: bool = False
    # The command that keeps the plant where it is, if that is not the point itself.
    holding: Values | None = None

    @property
    def stuck(self) -> list[int]:
        """The indices of the parameters."""
        return [index for index, actuator in enumerate(self.each) if actuator.misses >= LASTING]

    def see(self, space: Space, asked: Values, applied: Values, before: Values | None) -> Values:
        """Return where the plant is, without the readback's noise. It was at `before` in the last reading."""
        repeated, earlier, self.asked = asked == self.asked, self.asked, asked
        self.lagging, self.holding = False, None
        if applied == asked and not any(actuator.misses for actuator in self.each):
            self.each = []
            return asked
        self.each = self.each or [Actuator(*pair) for pair in zip(earlier or asked, before or applied, strict=True)]
        place, largest = [], 0.0
        for index, actuator in enumerate(self.each):
            precision = min(_PRECISION, space.axes[index].unit_max_move / 2)
            wanted, found = asked[index], applied[index]
            miss = _apart(space, index, wanted, found)
            if _apart(space, index, found, actuator.applied) > precision:
                actuator.asked, actuator.applied, actuator.misses = wanted, found, 0
            elif miss > precision and (
                miss > _LARGEST_OFFSET or _apart(space, index, wanted, actuator.asked) > precision
            ):
                actuator.misses, self.lagging = actuator.misses + 1, True
            noise = precision * (_WANDERING if repeated else bool(actuator.misses))
            if miss and before and _apart(space, index, found, before[index]) <= noise:
                place.append(before[index])
            else:
                place.append(wanted if miss <= precision and not actuator.misses else found)
            largest = max(largest, miss)
        if repeated and not self.lagging and largest <= _LARGEST_OFFSET and place != asked:
            self.holding = asked
        return place


def _apart(space: Space, index: int, one: Any, other: Any) -> float:
    """Two values of a parameter, as a share of its range. An update may have left them outside that."""
    parameter: Any = space.parameters[index]
    axis = space.axes[index]
    if one == other:
        return 0.0
    if axis.fixed or not hasattr(parameter, "low"):
        return 1.0
    if parameter.log and min(one, other) > 0:
        return abs(math.log(one) - math.log(other)) / (math.log(parameter.high) - math.log(parameter.low))
    share = float(abs(one / 2 - other / 2) / (parameter.high / 2 - parameter.low / 2))
    return min(share, abs(1 - share)) if axis.wrap else share
