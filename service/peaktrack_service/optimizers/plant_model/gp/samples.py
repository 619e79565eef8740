"""The readings of one signal that a model rests on."""

from typing import Any, NamedTuple

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.logbook import Logbook, Rows


class Samples(NamedTuple):
    """Oldest first."""

    log: Logbook
    signal: int
    rows: Rows
    # For each, the last row before it with a believed reading, or itself if there is none.
    before: Rows
    # For each, in the signal's unit: the deviation of its noise beyond the usual, and of the level's shocks so far.
    excess: Vector
    shocks: Vector
    # The first row after each jump.
    jumps: Rows

    @classmethod
    def none(cls, log: Logbook, signal: int) -> "Samples":
        no_rows = np.zeros(0, np.int64)
        return cls(log, signal, no_rows, no_rows, np.zeros(0), np.zeros(0), no_rows)

    def record(self) -> dict[str, Any]:
        return {name: part for name, part in self._asdict().items() if name != "log"}

    @property
    def last_shocks(self) -> float:
        return float(self.shocks[-1]) if len(self.rows) else 0.0

    def readings(self, rows: Rows) -> Vector:
        readings: Vector = self.log.signals[self.log.slots(rows), self.signal]
        return readings

    def points(self, rows: Rows) -> Vector:
        return self.log.points[self.log.slots(rows)]

    def only(self, which: Rows | slice) -> "Samples":
        rows, before, excess, shocks = self.rows[which], self.before[which], self.excess[which], self.shocks[which]
        return Samples(self.log, self.signal, rows, before, excess, shocks, self.jumps)

    def at(self, rows: Rows, after: int | None = None) -> "Samples":
        """Those of `rows` instead, with the usual noise. `after` is the believed row before them, if there is one."""
        before = np.concatenate([rows[:1] if after is None else [after], rows[:-1]])
        unbroken = before >= np.maximum(self.log.run_start[self.log.slots(rows)], self.log.first)
        calm = np.zeros(len(rows))
        return Samples(self.log, self.signal, rows, np.where(unbroken, before, rows), calm, calm, self.jumps)

    def plus(self, row: int, excess: float = 0.0, shock: float = 0.0) -> "Samples":
        """With a later reading, just before which the level may have moved by about `shock`."""
        last = int(self.rows[-1]) if len(self.rows) else -1
        unbroken = last >= max(self.log.run_start[row % self.log.capacity], self.log.first)
        return self._replace(
            rows=np.concatenate([self.rows, [row]]),
            before=np.concatenate([self.before, [last if unbroken else row]]),
            excess=np.concatenate([self.excess, [excess]]),
            shocks=np.concatenate([self.shocks, [np.hypot(self.last_shocks, shock)]]),
        )

    def inserted(self, row: int) -> "Samples":
        """With a reading from before the last one."""
        place = int(np.searchsorted(self.rows, row))
        own = self.at(np.array([row]), int(self.rows[place - 1]) if place else None)
        before = np.where((self.before < row) & (row < self.rows), row, self.before)
        return self._replace(
            rows=np.insert(self.rows, place, row),
            before=np.insert(before, place, own.before),
            excess=np.insert(self.excess, place, 0.0),
            shocks=np.insert(self.shocks, place, self.shocks[max(place - 1, 0)]),
        )

    def rebased(self) -> "Samples":
        """With the shocks counted from the oldest sample, so that their sum stays small."""
        return self._replace(shocks=np.sqrt(self.shocks - self.shocks[0]) * np.sqrt(self.shocks + self.shocks[0]))
