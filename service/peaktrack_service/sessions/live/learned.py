"""What a live session's algorithm has learned of its plant, in the user's own units."""

from typing import NamedTuple

import numpy as np

from peaktrack_service.optimizers.base import Delay
from peaktrack_service.sessions import readings
from peaktrack_service.sessions.core import Core
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Value, Values

_CURVE_POINTS = 41


class Curve(NamedTuple):
    """The value at which the plant would settle at each of one parameter's `settings`, with its 90% interval."""

    settings: Values
    mean: list[float]
    low: list[float]
    high: list[float]


def delays(core: Core) -> list[tuple[str, Delay | None]] | None:
    """Of the value and of each constraint. None if the algorithm learns none."""
    found = core.tracker.optimizer.delays()
    names = ["value", *(constraint.name for constraint in core.spec.constraints)]
    return None if found is None else list(zip(names, found, strict=True))


def value_curve(core: Core, index: int, through: Values) -> Curve | None:
    """Along the parameter `index`, with the others as near `through` as the rules let, under the latest context."""
    space, axis = core.space, core.space.axes[index]
    units = np.linspace(0.0, 1.0, _CURVE_POINTS).tolist()
    if axis.wrap:
        # The top of a circle is its bottom again.
        units.pop()
    # A discrete axis gives one setting for many units, and 1 and True are one key of a dict.
    settings = list({repr(setting): setting for setting in map(axis.decode, units)}.values())
    places = [place for setting in settings if (place := _with_setting(space, through, index, setting))]
    if not places:
        return None
    settings, points = [place[index] for place in places], np.array([space.encode(place) for place in places])
    prediction = core.tracker.optimizer.forecast(points, readings.context_of(core.spec, core.ledger.context))
    if prediction is None:
        return None
    mean, one_end, other_end = (core.sign * each for each in prediction)
    low, high = np.minimum(one_end, other_end), np.maximum(one_end, other_end)
    return Curve(settings, mean.tolist(), low.tolist(), high.tolist())


def _with_setting(space: Space, through: Values, index: int, setting: Value) -> Values | None:
    ends = (space.decode(np.full(len(space.free), end)) for end in (0.0, 1.0))
    place, low, high = ([*values[:index], setting, *values[index + 1 :]] for values in (through, *ends))
    return space.rules.within(place, low, high) if space.rules else place
