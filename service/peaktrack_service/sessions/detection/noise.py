"""Learns the size of the noise from repeated readings.

The noise is learned from the last 64 repeats, with wild ones left out. Steady drift is taken out of the estimate, a
sensor's step is a floor under it, and it starts afresh when the noise grows or stops. A point that is clearly noisier
or quieter than the rest is tested against its own repeats. Under noise, one wild recheck is neither an alarm nor
shown to the algorithm.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from peaktrack_service.optimizers.state import State

_SAMPLES_KEPT = 64
_MEDIAN_DEVIATION = 0.6745
# Samples beyond this many deviations are outliers or changes.
_WILD = 4.5
# So many samples in a row that are far too large, or that are zero, mean that the old ones no longer hold.
_GROWN_AFTER = 4
_SILENT_AFTER = 8
_STATED_FREEDOM = 200.0
_NOISIER = 3.0
_EVEN_AFTER = 8
_GRID_VALUES = 3
_FEW_STEPS = 4


class Spread(NamedTuple):
    """A standard deviation, and the degrees of freedom behind it."""

    deviation: float
    freedom: float


def jump(values: Sequence[float], index: int) -> float:
    """A sample of the noise: how far a reading is from the one before."""
    return abs(values[index] - values[index - 1]) * math.sqrt(0.5)


def bend(values: Sequence[float], times: Sequence[int], index: int) -> float:
    """A sample that steady drift does not enter: how far the three readings up to `index` are from a line."""
    share = (times[index - 1] - times[index - 2]) / max(times[index] - times[index - 2], 1)
    off_line = values[index - 1] - values[index - 2] - share * (values[index] - values[index - 2])
    return abs(off_line) / math.sqrt(1 + share**2 + (1 - share) ** 2)


def scale(samples: Iterable[float], resolution: float = 0.0) -> float:
    """The root mean square of the samples that are not wild. Zero if half are zero and rounding is not the cause."""
    ordered = sorted(samples)
    if not ordered or not (resolution or ordered[(len(ordered) - 1) // 2]):
        return 0.0
    # The median of a few samples is often far too small.
    limit = max(ordered[len(ordered) // 2], resolution / 2) / _MEDIAN_DEVIATION * _WILD * (1 + 4 / len(ordered))
    while ordered[-1] > limit:
        ordered.pop()
    return math.hypot(*ordered) / math.sqrt(len(ordered))


def spread(jumps: Sequence[float], bends: Sequence[float], resolution: float) -> Spread:
    """Jumps say more than bends, so they are used unless they are clearly inflated by drift."""
    by_jumps = scale(jumps, resolution)
    if len(bends) >= 2:
        by_bends = scale(bends, resolution)
        if by_bends < by_jumps * (1 - 1.4 / math.sqrt(len(bends))):
            return Spread(by_bends, (len(bends) + 1) / 2)
    # Neighbouring samples share a reading, so each is worth less than one degree of freedom.
    return Spread(by_jumps, (2 * len(jumps) + 1) / 3)


def on_grid(origin: float, step: float, values: Iterable[float]) -> bool:
    """Whether the values nearest to `origin` are all a whole number of steps from it."""
    error = 2 * math.ulp(origin) / step
    if error >= 1:
        return True
    taken = {0}
    for offset in sorted({value - origin for value in values} - {0.0}, key=abs)[:8]:
        steps = offset / step
        tolerance = 0.01 + error * abs(steps)
        if tolerance > 0.2 or round(steps) in taken or abs(steps - round(steps)) > tolerance:
            return False
        taken.add(round(steps))
    return True


def grid_step(origin: float, difference: float, values: Iterable[float]) -> float:
    """The step of a grid that the values lie on, if `difference` is just a few such steps. Otherwise 0."""
    steps = (difference / count for count in range(1, _FEW_STEPS + 1))
    return next((step for step in steps if on_grid(origin, step, values)), 0.0)


class Noise(State):
    """The noise around the best attractor."""

    def __init__(self, stated: float | None) -> None:
        self.stated = stated
        # Both by the evaluation that gave them.
        self.jumps: dict[int, float] = {}
        self.bends: dict[int, float] = {}
        # The sensor's step, once readings have been seen to flicker by it, and the last such flicker.
        self.resolution = 0.0
        self.flicker = 0.0
        self.deviation, self.freedom = stated or 0.0, _STATED_FREEDOM if stated else 0.0
        # Whether a repeat gives the very same value, for all that is known.
        self.exact = not stated
        # The evaluation at which the noise last took on another size.
        self.since = 0
        # Jumps at other places, in deviations.
        self.elsewhere: dict[int, float] = {}

    @property
    def uneven(self) -> bool:
        """Whether other places have been far noisier."""
        return sum(size > _NOISIER for size in self.elsewhere.values()) > len(self.elsewhere) / 16 + 1

    @property
    def even(self) -> bool:
        """Whether other places have shown that they are no noisier."""
        return len(self.elsewhere) >= _EVEN_AFTER and not self.uneven

    def learn_elsewhere(self, values: Sequence[float], time: int) -> None:
        if self.deviation:
            _keep(self.elsewhere, time, jump(values, -1) / self.deviation)

    def learn(self, values: Sequence[float], times: Sequence[int], others: Iterable[float]) -> None:
        """Take the last of a point's readings. `others` are recent values from anywhere."""
        _keep(self.jumps, times[-1], jump(values, -1))
        if self.exact and values[-1] == values[-2]:
            return
        if len(values) > 2:
            _keep(self.bends, times[-1], bend(values, times, -1))
        self._learn_resolution(values, others)
        self._drop_outdated()
        self._estimate()

    def on_flicker(self, step: float) -> None:
        """A reading was off by one step of the sensor. Once could be an outlier or a change; twice is noise."""
        if math.isclose(step, self.flicker, rel_tol=0.01):
            self.resolution = step
            self._estimate()
        self.flicker = step

    def discard(self, time: int) -> None:
        """The jump at this evaluation was a change."""
        self.jumps.pop(time, None)
        self.elsewhere.pop(time, None)
        self._estimate()

    def without(self, time: int) -> Spread:
        """The spread if the jump at this evaluation was a change."""
        learned = spread(
            [size for at, size in self.jumps.items() if at != time], list(self.bends.values()), self.resolution
        )
        if self.stated and (learned.freedom < 3 or learned.deviation < self.stated * (1.3 + 3 / learned.freedom)):
            learned = Spread(self.stated, _STATED_FREEDOM)
        if learned.deviation < self.resolution / 2:
            return Spread(self.resolution / 2, learned.freedom)
        return learned

    def _estimate(self) -> None:
        self.deviation, self.freedom = self.without(-1)
        self.exact = not (self.deviation or scale(self.jumps.values()))

    def _learn_resolution(self, values: Sequence[float], others: Iterable[float]) -> None:
        step = abs(values[-1] - values[-2])
        if 0 < step < 0.9 * self.resolution:
            self.resolution = 0.0
        if not step or self.resolution:
            return
        # Among several other values a grid is no accident, and two jumps on it are no change.
        if len({*others, *values}) >= _GRID_VALUES and sum(map(bool, self.jumps.values())) >= 2:
            self.resolution = grid_step(values[-1], step, {*others, *values})
        elif values[-1] in values[-6:-2] and on_grid(values[-1], step, others):
            self.on_flicker(step)

    def _drop_outdated(self) -> None:
        times, sizes = list(self.jumps), list(self.jumps.values())
        if len(sizes) > _SILENT_AFTER and not self.exact and not any(sizes[-_SILENT_AFTER:]):
            since = times[-_SILENT_AFTER]
        elif len(sizes) > _GROWN_AFTER and min(sizes[-_GROWN_AFTER:]) > 2.5 * scale(sizes[:-_GROWN_AFTER]):
            since = times[-_GROWN_AFTER]
        else:
            return
        self.since = since
        self.jumps = {at: size for at, size in self.jumps.items() if at >= since}
        self.bends = {at: size for at, size in self.bends.items() if at >= since}


def _keep(samples: dict[int, float], time: int, size: float) -> None:
    samples[time] = size
    if len(samples) > _SAMPLES_KEPT:
        del samples[next(iter(samples))]
