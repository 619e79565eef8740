"""The plant's recent past, a row for each interval: where it was, under which conditions, and what it read."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peaktrack_service.optimizers.base import Context
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.record import Record, Recorded

Rows = NDArray[np.int64]
# What a coin toss did: its row, its length, and the embedded offset from the middle of its two points to the winner.
Dither = tuple[int, int, Vector]
# What "lately" means: enough rows to span a few probes.
RECENT_ROWS = 20
# Two megabytes of numbers. With few parameters that is eight weeks of readings at five minutes.
_NUMBERS_KEPT = 250_000
_MOST_ROWS, _FEWEST_ROWS = 16_384, 1024
# Two baselines that are farther apart than this share of a range are two recipes.
OTHER_BASELINE = 0.1


class Regime(NamedTuple):
    """What the site has said of the plant's task: the codes of the conditions that are text, and the baseline."""

    texts: Vector
    # Empty if the site gives none.
    baseline: Vector


class Logbook(Recorded):
    """A ring of fixed size. Rows are numbered from the first ever written, so a row's number is also its time.

    A signal is the value or a constraint's margin, and is NaN where it was not measured. A condition whose sensor is
    down keeps its last value, and `outage` soon rises from 0 to 1.
    """

    recorded = ("end", "dithers", "follows_setpoints", "_known")
    _columns = ("points", "contexts", "outage", "signals", "run_start", "baselines")

    def __init__(
        self, axes: int, conditions: int, signals: int, capacity: int | None = None, is_text: Sequence[bool] = ()
    ) -> None:
        width = axes + conditions + signals + 2
        self.capacity = capacity or min(max(_NUMBERS_KEPT // width, _FEWEST_ROWS), _MOST_ROWS)
        self.end = 0
        # Enough of them for a correlation of a third to be beyond doubt.
        self.dithers: deque[Dither] = deque(maxlen=256)
        self.points = np.zeros((self.capacity, axes))
        self.contexts = np.zeros((self.capacity, conditions))
        self.is_text = np.array(is_text or [False] * conditions, bool)
        # It has no columns until a baseline is given.
        self.baselines = np.zeros((self.capacity, 0))
        self.outage = np.zeros(self.capacity)
        self.signals = np.zeros((self.capacity, signals))
        # The first row of the unbroken run that each row belongs to.
        self.run_start = np.zeros(self.capacity, np.int64)
        # For each condition: whether it has been shown to follow the setpoints, and whether it has ever been measured.
        self.follows_setpoints, self._known = np.zeros(conditions, bool), np.zeros(conditions, bool)

    def record(self) -> Record:
        return super().record() | {name: getattr(self, name) for name in self._columns}

    def restore(self, record: Record) -> None:
        super().restore({name: part for name, part in record.items() if name not in self._columns})
        self.baselines = np.zeros(record["baselines"].shape)
        for name in self._columns:
            # Rows that were never written take no memory.
            getattr(self, name)[: self.end] = record[name][: self.end]

    @property
    def first(self) -> int:
        return max(self.end - self.capacity, 0)

    def write(
        self, point: Vector, context: Context, signals: Vector, follows: bool = True, baseline: Vector | None = None
    ) -> None:
        measured = np.array(context, float)
        # A sensor that has never answered has no last value, so its first one stands for the past too.
        appears = ~self._known & ~np.isnan(measured)
        if appears.any():
            self.contexts[: self.end, appears] = measured[appears]
            self._known |= appears
        slot, before = self.end % self.capacity, (self.end - 1) % self.capacity
        self.contexts[slot], self.outage[slot] = self.complete(context)
        self.points[slot], self.signals[slot] = point, signals
        self.baselines[slot] = self.baselines[before] if baseline is None else baseline
        self.run_start[slot] = self.run_start[before] if follows else self.end
        self.end += 1

    def begin_baselines(self, first: Vector) -> None:
        """The first one stands for the past too."""
        self.baselines = np.zeros(self.points.shape)
        self.baselines[: self.end] = self.baselines[-1] = first

    def regime(self, context: Context, baseline: Vector | None) -> Regime:
        """That of the next row, if it had these."""
        last = self.baselines[(self.end - 1) % self.capacity]
        texts = self.complete(context)[0][self.is_text] if self.is_text.any() else np.empty(0)
        return Regime(texts, baseline if baseline is not None and len(last) else last)

    def are_of(self, regime: Regime, slots: Rows) -> NDArray[np.bool_]:
        """Whether each row has the regime's texts, and a baseline that is near its own."""
        alike: NDArray[np.bool_] = (self.contexts[slots][:, self.is_text] == regime.texts).all(1)
        return alike & (np.abs(self.baselines[slots] - regime.baseline) <= OTHER_BASELINE).all(1)

    @property
    def has_regimes(self) -> bool:
        return bool(self.baselines.size or self.is_text.any())

    def complete(self, context: Context) -> tuple[Vector, float]:
        """The conditions with their gaps filled, and the outage, if they were the next row's."""
        before = (self.end - 1) % self.capacity
        measured = np.array(context, float)
        down = np.isnan(measured)
        if not down.any():
            return measured, 0.0
        outage = min(self.outage[before] + 2 / RECENT_ROWS, 1.0) if (down & self._known).any() else 0.0
        return np.where(down, self.contexts[before], measured), float(outage)

    def slots(self, rows: Rows) -> Rows:
        return rows % self.capacity

    def latest(self, count: int) -> Rows:
        """The slots of up to `count` last rows, oldest first."""
        return self.slots(np.arange(max(self.end - count, self.first), self.end))

    def lead_up(self, rows: Rows, length: int) -> Rows:
        """Each row and those before it, newest first. Before its run the plant is taken as steady."""
        earliest = np.maximum(self.run_start[self.slots(rows)], self.first)
        earlier: Rows = np.maximum(rows[:, None] - np.arange(length), earliest[:, None])
        return earlier
