"""All that is known of the plant: its logbook, and a model of the value and of each constraint."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from peaktrack_service.optimizers.base import INFEASIBLE, LARGEST_VALUE, Conditions, Context, PastReading, Reading
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.plant_model.gp.embedding import Embedding
from peaktrack_service.optimizers.plant_model.logbook import RECENT_ROWS, Logbook, Regime, Rows
from peaktrack_service.optimizers.plant_model.options import PlantModelOptions
from peaktrack_service.optimizers.plant_model.record import Recorded
from peaktrack_service.optimizers.plant_model.signal_model import SignalModel

# A value this many times the readings' size below them is a penalty that stands for "infeasible", unless no other
# kind has come lately.
_PENALTY = 1000.0
# A condition that has moved by this many of its deviations calls for a new plan.
_NEW_CONDITIONS = 0.1
# An unmeasured disturbance acts much like a shift of the setpoints, so the limits must also hold this share of a range
# away. Each violation shows that to have been too little and adds more, which then wears off.
_BACK_OFF, _FURTHER_BACK_OFF, _MOST_BACK_OFF, _BACK_OFF_MEMORY = 0.002, 0.006, 0.03, 3000
# A limit with a share can save up this many breaks for probes.
_BREAKS_SAVED = 5
# More axes than this are moved a block at a time, each for four readings an axis.
_BLOCK = 32


class Models(Recorded):
    """The logbook's signals are the value, each margin, and last 0 for a point marked infeasible or else 1."""

    recorded = ("log", "all", "back_off", "most_room", "_violating", "measured_at")

    def __init__(self, domain: Domain, options: PlantModelOptions, conditions: Conditions) -> None:
        self.domain, self.embedding = domain, Embedding(domain)
        self.log = Logbook(domain.dims, len(conditions.context), conditions.constraints + 2, is_text=conditions.is_text)
        hints = (options.dead_time, options.lag) if conditions.live else None
        self.all = [
            SignalModel(self.log, signal, self.embedding, hints, tries_inverse=signal == 0)
            for signal in range(1 + conditions.constraints)
        ]
        self.value, *self.margins = self.all
        self.live, self.clearance = conditions.live, options.clearance
        self.shares = np.array(conditions.shares or [0.0] * conditions.constraints)
        # The end of the logbook when something last came late, or a constraint that is seldom measured came at all.
        self.measured_at = -1
        self.back_off, self._violating = _BACK_OFF, False
        # The largest margin that each constraint has shown.
        self.most_room = np.full(conditions.constraints, -np.inf)

    def read(self, past: PastReading, baseline: Vector | None, rng: np.random.Generator) -> None:
        self._write(past, baseline)
        for model in self.all:
            model.read(self.log.end - 1, rng)
        margins = zip(self.margins, past.reading.margins, strict=False)
        if any(not math.isnan(margin) and model.is_rare for model, margin in margins):
            self.measured_at = self.log.end

    def read_late(self, reading: Reading, age: int, rng: np.random.Generator) -> None:
        """Fill in what was not read of the row that is `age` before the last."""
        log, row = self.log, self.log.end - 1 - age
        if row < log.first:
            return
        slot, signals = row % log.capacity, self._signals_of(reading)
        missing = np.isnan(log.signals[slot])
        log.points[slot], log.signals[slot, missing] = reading.point, signals[missing]
        self.measured_at = log.end
        for model in itertools.compress(self.all, missing):
            model.read(row, rng)

    def recall(
        self, history: Sequence[PastReading], baselines: Sequence[Vector | None], rng: np.random.Generator
    ) -> None:
        """Learn from all of `history` in about a second for each signal, however long it is."""
        # The last are taken one by one, so that a jump among them is noticed.
        singly = 3 * RECENT_ROWS
        at_once = len(history) - singly if len(history) > 2 * singly else 0
        rows = list(zip(history, baselines, strict=True))
        for past, baseline in rows[:at_once]:
            self._write(past, baseline)
        for model in self.all:
            model.catch_up(rng)
        for past, baseline in rows[at_once:]:
            self.read(past, baseline, rng)

    def has_news(self, context: Context, since: int) -> bool:
        """Whether a plan that was made for the row `since` may be out of date."""
        if self.value.fitted is None or since >= self.log.end or self.measured_at > since:
            return True
        return any(model.monitor.news_at >= since for model in self.all) or self.changed(context, since) is not None

    def changed(self, context: Context, since: int, least: float = _NEW_CONDITIONS) -> int | None:
        """The condition that has moved most since that row, if by over `least` deviations."""
        fitted, log = self.value.fitted, self.log
        if not (context and fitted and log.first <= since < log.end):
            return None
        now, then = fitted.context_scale(np.array([log.complete(context)[0], log.contexts[since % log.capacity]]))
        moves = np.abs(now - then)
        return int(moves.argmax()) if moves.max() > least else None

    def visited(self, regime: Regime, stride: int = 1) -> Vector:
        """The points of the value's samples in a regime. A stride takes another part of them at each reading."""
        return self.value.samples.points(
            self.in_regime(self.value.samples.rows, regime)[self.log.end % stride :: stride]
        )

    def in_regime(self, rows: Rows, regime: Regime) -> Rows:
        return rows[self.log.are_of(regime, self.log.slots(rows))] if self.log.has_regimes else rows

    def has_breaks_to_spare(self, constraint: int) -> bool:
        """Whether a limit with a share has lately been broken less often than it may be."""
        share = self.shares[constraint]
        margins = self.log.signals[self.log.latest(round(_BREAKS_SAVED / share)), 1 + constraint]
        return bool((margins < 0).sum() + 1 <= share * np.isfinite(margins).sum())

    def free_axes(self) -> Vector:
        """1 for each axis that may move now, and 0 for the others."""
        blocks = math.ceil(self.domain.dims / _BLOCK)
        free: Vector = (np.arange(self.domain.dims) % blocks == self.log.end // (4 * _BLOCK) % blocks) * 1.0
        return free

    def _write(self, past: PastReading, baseline: Vector | None) -> None:
        if baseline is not None and not self.log.baselines.size:
            self.log.begin_baselines(baseline)
            for model in self.all:
                model.rebuild()
        self.log.write(past.reading.point, past.context, self._signals_of(past.reading), past.follows, baseline)

    def _signals_of(self, reading: Reading) -> Vector:
        """Its row of the logbook. It also notes the room that the limits leave, and a violation."""
        measured, margins = reading.measured, np.array(reading.margins or (math.nan,) * len(self.margins))
        self.most_room = np.fmax(self.most_room, margins)
        # A constraint that is at best exactly on its limit, as a count of faults is, shows no distance to the edge.
        broken = (margins < 0) & (self.shares == 0)
        explained = (broken & (self.most_room != 0)).any()
        if (reading.value == INFEASIBLE and not explained) or self._is_penalty(measured):
            measured, mark = math.nan, 0.0
        else:
            mark = math.nan if math.isnan(measured) else 1.0
        self.back_off -= (self.back_off - _BACK_OFF) / _BACK_OFF_MEMORY
        if mark == 0 or not np.isnan(margins if len(margins) else mark).all():
            violating = mark == 0 or bool(broken.any())
            if violating and not self._violating:
                self.back_off = min(self.back_off + _FURTHER_BACK_OFF, _MOST_BACK_OFF)
            self._violating = violating
        return np.array([measured, *margins, mark])

    def _is_penalty(self, measured: float) -> bool:
        fitted = self.value.fitted
        if fitted is None or self.log.end - self.value.samples.rows[-1] > 3 * RECENT_ROWS:
            return measured <= -LARGEST_VALUE
        low, middle, high, *_ = fitted.warp
        return measured < low - _PENALTY * max(high - low, abs(middle)) and (high - low > 1e-100 or measured < -1e100)
