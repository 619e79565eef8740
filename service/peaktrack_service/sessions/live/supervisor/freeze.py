"""Tells a frozen sensor from one that is exact or coarse. All three repeat themselves.

A suspect is tested by a move to an earlier feasible point or to `safe`. If the plant is there already, or was paused
or retreating at the time, the test is one nudge: about 1% of each range, or else one step, for three readings. A
sensor that used to change with nearly every reading, and repeats itself 8 times while others go on, is tested in the
same way.

One that stops at the highest or lowest value it has shown passes for saturated while the others still change, if that
value is whole, has at most three digits, or has come before.
"""

from itertools import pairwise

from msgspec import Struct, field

from peaktrack_service.sessions.live.supervisor.terms import DEAD_TIME, LASTING, SETTLING, VALUE, Sample
from peaktrack_service.sessions.spec import Values

# A sensor's noise is judged from its last steps at an unchanged point, once there are enough of them.
_STEPS_KEPT, _STEPS_NEEDED = 32, 12
# A noisy sensor repeats at most one reading in so many, and so this many repeats in a row are not believed.
_RARELY, _TOO_MANY_REPEATS = 16, 3
# Readings that all differed, this many in a row, show that any move changes the reading. Two that do not are too many.
_FINE, _FINE_TOLERANCE = 20, 2
# A nudge lasts this many readings, so that the plant is back before the alarm.
_NUDGE = 3
# A sensor may thaw and show just what it froze at. So it is nudged again after this many readings, which then double.
_FIRST_RETEST, _MOST_DOUBLINGS = 250, 3
# A fine sensor repeats at most one reading in so many, while the plant is moved as usual.
_SELDOM = 5
# The end of a scale is a whole number, or has no more digits than this.
_ROUND_DIGITS = 3


class Sensor(Struct, omit_defaults=True):
    last: float
    low: float
    high: float
    repeats: int = 0
    # The moves that no change of the reading has answered yet. With dead time, the answer comes when all is still.
    owed: int = 0
    # -1, 0 or 1: how the reading changed when no move explained it.
    steps: list[int] = field(default_factory=list)
    # Whether each of the readings before the present repeats differed from the one before it.
    changed: list[bool] = field(default_factory=list)
    # The moves during the present repeats, and twice the most that it has outlasted and then proved sound.
    moves: int = 0
    tolerance: int = 0
    # It has come back to exactly its lowest or its highest reading.
    returned: bool = False

    def see(self, reading: float, still: bool, was_frozen: bool, settling: int) -> None:
        self.owed = min(self.owed + (not still), settling)
        if reading == self.last:
            self.repeats, self.moves = self.repeats + 1, self.moves + (not still)
            return
        if not was_frozen:
            self.changed += [False] * min(self.repeats, _STEPS_KEPT)
            self.tolerance = max(self.tolerance, 2 * self.moves)
        self.changed = [*self.changed[1 - _STEPS_KEPT :], True]
        self.moves, self.returned = 0, reading in (self.low, self.high)
        self.steps += [0] * (0 if was_frozen else min(self.repeats, _STEPS_KEPT))
        self.steps += [1 if reading > self.last else -1] * (not self.owed)
        self.owed = max(self.owed - 1, 0)
        del self.steps[:-_STEPS_KEPT]
        self.last, self.low, self.high, self.repeats = reading, min(self.low, reading), max(self.high, reading), 0

    @property
    def saturated(self) -> bool:
        """Whether it seems to be at the end of its scale. A record reading with many digits is hardly that."""
        if self.low < self.last < self.high:
            return False
        is_round = self.last == round(self.last) or self.last == float(f"{self.last:.{_ROUND_DIGITS}g}")
        return is_round or self.returned or self.low == self.high

    def is_unresponsive(self, stirred: bool) -> bool:
        """It used to change with nearly every reading, and now does not though the plant is moved or `stirred`."""
        fine = len(self.changed) >= _FINE_TOLERANCE and self.changed.count(False) <= len(self.changed) // _SELDOM
        overdue = self.repeats >= LASTING and (stirred or self.moves >= max(self.tolerance, _FINE_TOLERANCE))
        return overdue and fine and not self.saturated

    @property
    def noisy(self) -> bool:
        """Noise turns round at two steps in three. A lag or a drift keeps its direction."""
        count, turns = len(self.steps), sum(before * after < 0 for before, after in pairwise(self.steps))
        return count >= _STEPS_NEEDED and self.steps.count(0) <= count // _RARELY and 3 * turns >= count


class Freeze(Struct, omit_defaults=True):
    """A noisy sensor is frozen when its noise stops. Any other must fail a test: a move to where it read otherwise."""

    sensors: dict[str, Sensor] = field(default_factory=dict)
    context: dict[str, float] = field(default_factory=dict)
    # Readings since the context last changed. None if it never has.
    context_age: int | None = None
    # Readings in a row in which something changed, and the moves since then, which changed nothing.
    varied: int = 0
    moves: int = 0
    # Twice the most such moves that the plant has made with sensors that then proved sound.
    tolerance: int = 0
    # The sensors under test, where it is made, and the readings that are still to come before they fail it.
    suspects: list[str] = field(default_factory=list)
    witness: Values | None = None
    patience: int = 0
    # Many moves, and nothing has changed since the first reading. That holds nothing back: a peak may lie farther off.
    flat: bool = False
    # Where no other point is known to test at, the readings still to be taken a small step aside. None before a test.
    nudge: int | None = None
    # The suspects stopped while other sensors went on, so a change of those does not clear them.
    singled_out: bool = False
    # For each reading of the last settling time, whether the plant had stayed where it was.
    stills: list[bool] = field(default_factory=list)
    # Since the alarm: the nudges, and the readings since the last of them.
    retests: int = 0
    untested: int = 0

    @property
    def frozen(self) -> list[str]:
        """The sensors for which there is an alarm."""
        return self.suspects if self.patience <= 0 else []

    @property
    def is_fine(self) -> bool:
        """Whether any move at all should show. Otherwise the test needs a long one."""
        return self.singled_out or self.varied >= _FINE or any(sensor.noisy for sensor in self.sensors.values())

    @property
    def doubted(self) -> bool:
        """The repeats of a coarse sensor are believed until it has failed the test."""
        return bool(self.frozen or (self.suspects and self.is_fine))

    def waiting_point(self, good: Values) -> Values | None:
        return (self.witness or good) if self.suspects else None

    def see(self, sample: Sample, still: bool, settling: int, witness: Values | None) -> None:
        """`still` if the point is the last one's. `witness` is where to test, or None if no test can be made now."""
        readings, frozen = sample.sensors, self.frozen
        self._see_context(sample.context)
        self.stills = [*self.stills[1 - settling :], still]
        for name, reading in readings.items():
            if name in self.sensors:
                self.sensors[name].see(reading, still, name in frozen, settling)
            else:
                self.sensors[name] = Sensor(reading, reading, reading)
        repeats = min(self.sensors[name].repeats for name in readings)
        if repeats:
            self.moves += not (still or self.suspects)
        else:
            self.tolerance = max(self.tolerance, 0 if frozen else 2 * self.moves)
            self.varied, self.moves = 0 if self.moves else self.varied + 1, 0
        self.flat = self.moves >= LASTING and repeats >= 2 * settling and not self._has_responded()
        # The value should answer the context too, but only a test can tell.
        stirred = self.context_age == 0 and witness is not None
        unresponsive = [
            name for name, sensor in self.sensors.items() if sensor.is_unresponsive(stirred and name == VALUE)
        ]
        if stopped := [name for name, sensor in self.sensors.items() if self._has_stopped(sensor)]:
            self.witness = self.witness if self.suspects else None
            self.suspects, self.patience = stopped, LASTING - max(self.sensors[name].repeats for name in stopped)
            self.singled_out = False
        elif self.suspects and (repeats or self.singled_out):
            self.suspects = [name for name in self.suspects if self.sensors[name].repeats]
            self.patience -= bool(witness and self.witness and still)
        elif not repeats and unresponsive and frozen:
            self.suspects, self.singled_out = unresponsive, True
        elif not repeats:
            # Through a dead time, an exact sensor repeats itself for as long as the plant had stood still before.
            self.suspects, self.singled_out, self.witness = unresponsive, True, None
            self.patience = LASTING + sum(self.stills)
        elif self._has_responded() and self._is_overdue(repeats):
            self.suspects = [name for name in readings if not self.sensors[name].saturated] or list(readings)
            self.witness = None
            self.patience = max(self.tolerance, 2 * LASTING) if self.is_fine else settling
        self.singled_out &= bool(self.suspects)
        self._plan_test(sample.point, witness)

    def _plan_test(self, point: Values, witness: Values | None) -> None:
        if not self.suspects:
            self.nudge, self.retests, self.untested = None, 0, 0
            return
        if not (self.witness or self.frozen):
            self.witness = witness
        if witness is None:
            # A nudge that a pause or a retreat has cut short is made again.
            self.nudge = None if self.nudge else self.nudge
        elif self.nudge is None:
            self.nudge = _NUDGE if self.witness in (None, point) and self.is_fine else 0
        elif self.untested >= _FIRST_RETEST << min(self.retests, _MOST_DOUBLINGS):
            self.nudge, self.retests, self.untested = _NUDGE, self.retests + 1, 0
        else:
            self.nudge, self.untested = max(self.nudge - 1, 0), self.untested + 1

    def _has_responded(self) -> bool:
        return any(sensor.low < sensor.high for sensor in self.sensors.values())

    def _is_overdue(self, repeats: int) -> bool:
        if repeats >= LASTING and any(sensor.noisy for sensor in self.sensors.values()):
            return True
        return self.moves >= max(self.tolerance, _FINE_TOLERANCE if self.varied >= _FINE else LASTING)

    def _see_context(self, context: dict[str, float]) -> None:
        if self.context and context != self.context:
            self.context_age = 0
        elif self.context_age is not None:
            self.context_age += 1
        self.context = context

    def _has_stopped(self, sensor: Sensor) -> bool:
        if sensor.repeats < _TOO_MANY_REPEATS or sensor.saturated:
            return False
        # What looked like noise may have been the context's doing, if that stopped at the same time.
        explained = self.context_age is not None and 0 <= self.context_age - sensor.repeats <= DEAD_TIME
        return sensor.noisy and (not explained or sensor.repeats >= SETTLING)
