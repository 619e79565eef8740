"""Tells a frozen sensor from one that is exact or coarse. All three repeat themselves."""

from itertools import pairwise

from msgspec import Struct, field

from peaktrack_service.sessions.spec import Values
from peaktrack_service.sessions.supervisor.terms import DEAD_TIME, LASTING, SETTLING, Sample

# A sensor's noise is judged from its last steps at an unchanged point, once there are enough of them.
_STEPS_KEPT, _STEPS_NEEDED = 32, 12
# A noisy sensor repeats at most one reading in so many, and so this many repeats in a row are not believed.
_RARELY, _TOO_MANY_REPEATS = 16, 3
# Readings that all differed, this many in a row, show that any move at all changes the reading.
_FINE = 20


class Sensor(Struct, omit_defaults=True):
    last: float
    low: float
    high: float
    repeats: int = 0
    # -1, 0 or 1: how the reading changed while the point did not.
    steps: list[int] = field(default_factory=list)

    def see(self, reading: float, still: bool, was_frozen: bool) -> None:
        if reading == self.last:
            self.repeats += 1
            return
        self.steps += [0] * (0 if was_frozen else min(self.repeats, _STEPS_KEPT))
        self.steps += [1 if reading > self.last else -1] * still
        del self.steps[:-_STEPS_KEPT]
        self.last, self.low, self.high, self.repeats = reading, min(self.low, reading), max(self.high, reading), 0

    @property
    def noisy(self) -> bool:
        """Noise turns round at two steps in three. A lag or a drift keeps its direction."""
        count, turns = len(self.steps), sum(before * after < 0 for before, after in pairwise(self.steps))
        return count >= _STEPS_NEEDED and self.steps.count(0) <= count // _RARELY and 3 * turns >= count


class Freeze(Struct, omit_defaults=True):
    """A noisy sensor is frozen when its noise stops. Any other must fail a test: a move to where it read otherwise."""

    sensors: dict[str, Sensor] = field(default_factory=dict)
    # The noisy sensors that have stopped.
    stuck: list[str] = field(default_factory=list)
    first: dict[str, float] = field(default_factory=dict)
    context: dict[str, float] = field(default_factory=dict)
    # Readings since the context last changed. None if it never has.
    context_age: int | None = None
    # Readings in a row in which something changed, and the last other point among them.
    varied: int = 0
    elsewhere: Values | None = None
    # Since then: the moves that changed no reading, and how many of those this plant is known to need.
    moves: int = 0
    tolerance: int = LASTING
    # Where the test is made, and the readings there that are still to come.
    witness: Values | None = None
    patience: int = 0

    @property
    def failed_test(self) -> bool:
        return self.witness is not None and self.patience <= 0

    @property
    def frozen(self) -> list[str]:
        """The sensors for which there is an alarm."""
        if self.failed_test:
            return list(self.sensors)
        return [name for name in self.stuck if self.sensors[name].repeats >= LASTING]

    def see(self, sample: Sample, before: Values | None, steering: bool, haven: Values) -> None:
        """`before` is the point of the reading before. `steering` says that the plant was sent to the witness."""
        readings, still, frozen = sample.sensors, sample.point == before, self.frozen
        self._see_context(sample.context)
        for name, reading in readings.items():
            if name in self.sensors:
                self.sensors[name].see(reading, still, name in frozen)
            else:
                self.sensors[name], self.first[name] = Sensor(reading, reading, reading), reading
        self.stuck = [name for name, sensor in self.sensors.items() if self._has_stopped(sensor)]
        repeats = min(self.sensors[name].repeats for name in readings)
        if not repeats:
            if not frozen:
                self.tolerance = max(self.tolerance, 2 * self.moves)
            self.varied, self.moves, self.witness = self.varied + 1 if not self.moves else 0, 0, None
            self.elsewhere = self.elsewhere if still else before
        elif self.witness is not None:
            self.patience -= steering and still
        else:
            self.moves += not still
            noisy = repeats >= LASTING and any(self.sensors[name].noisy for name in readings)
            # A plant that has read the same from the first may just be flat there.
            if (noisy or self.moves >= self.tolerance) and not readings.items() <= self.first.items():
                fine = self.elsewhere is not None and (noisy or self.varied >= _FINE)
                self.witness, self.patience = (self.elsewhere, self.tolerance) if fine else (haven, SETTLING)

    def _see_context(self, context: dict[str, float]) -> None:
        if self.context and context != self.context:
            self.context_age = 0
        elif self.context_age is not None:
            self.context_age += 1
        self.context = context

    def _has_stopped(self, sensor: Sensor) -> bool:
        # At the end of its range it may be saturated, and a plant that has outwaited the tolerance is an exact one.
        if sensor.repeats < _TOO_MANY_REPEATS or not sensor.low < sensor.last < sensor.high or self.tolerance > LASTING:
            return False
        # What looked like noise may have been the context's doing, if that stopped at the same time.
        explained = self.context_age is not None and 0 <= self.context_age - sensor.repeats <= DEAD_TIME
        return sensor.noisy and (not explained or sensor.repeats >= SETTLING)
