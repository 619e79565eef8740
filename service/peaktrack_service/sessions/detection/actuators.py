"""What `applied` has shown of the actuators, so that a recheck can come back to where a reading was really taken.

A recheck that lands elsewhere, by over 0.1% of a range and over three times the actuators' usual miss, is an ordinary
reading of that other point. What lesser misses do to the value is learned as noise.
"""

from collections import deque
from collections.abc import Iterable
from statistics import median_low

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.state import State

# Two points within this share of each range are the same, however true the actuators are.
SAME_POINT = 1e-3
# So are two within this many usual misses. What that does to a value is learned as noise.
_MISSES_ALLOWED = 3
_MISSES_KEPT = 15
_COMMANDS_KEPT = 256


class Actuators(State, saved_as="peaktrack_service.sessions.actuators:Actuators"):
    def __init__(self) -> None:
        # The point that was asked for, by the one that came of it.
        self.commands: dict[bytes, Vector] = {}
        # A single override is no habit, so it begins with a clean record.
        self._misses: deque[float] = deque([0.0] * 3, maxlen=_MISSES_KEPT)

    @property
    def tolerance(self) -> float:
        return max(SAME_POINT, _MISSES_ALLOWED * median_low(self._misses))

    @property
    def is_full(self) -> bool:
        return len(self.commands) > 2 * _COMMANDS_KEPT

    def see(self, asked: Vector, applied: Vector, miss: float) -> None:
        self._misses.append(miss)
        if miss:
            self.commands.setdefault(applied.tobytes(), asked)

    def command_for(self, point: Vector) -> Vector:
        return self.commands.get(point.tobytes(), point)

    def prune(self, needed: Iterable[Vector]) -> None:
        keys = [*(point.tobytes() for point in needed), *list(self.commands)[-_COMMANDS_KEPT // 2 :]]
        self.commands = {key: self.commands[key] for key in keys if key in self.commands}
