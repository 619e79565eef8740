"""Watches the errors of a signal's forecasts, and tells usual noise from a wild reading, a gust, a ramp and a jump.

Let s be a reading's error divided by the deviation of its forecast, and h the mean of s² over about 30 readings. This
is what the model does with them:

- With s beyond 2.5, or h above 2: The sample's variance is multiplied by max(s² / 6.25, h / 2). So the noise has
  heavy tails and a changing size.
- Errors that stay on one side: The value's level may step by as much as the error at each reading, and calms down
  over about 10. So a ramp is not taken for a slope. Just after a far move of the setpoint, the curve is blamed
  instead.
- With s beyond 5 √h: The reading is not believed, and on a plant with no dead time the point is read again. The first
  20 readings are judged against their neighbours instead.
- Two of those in a row, or a long run to one side (Page's cumulative sum): The plant has jumped, unless new ground or
  a corner in the curve could explain it.
- A jump of 30 times the readings' span that is undone within 100 readings: It was a burst from the sensor, and is
  forgotten. A constraint's is kept if it came on new ground.
- A value a thousand times below all others: It counts as a mark of "infeasible".
"""

import math
from typing import NamedTuple

from peaktrack_service.optimizers.plant_model.record import Recorded

# A normal error is this many deviations off once in two million readings.
_WILD = 5.0
# The heavy tails: a sample's noise is widened until its error is no more than this many deviations.
_LARGEST_COUNTED = 2.5
# Page's cumulative sum: errors on one side, each less one deviation, reach this by chance once in a million readings.
_RUN_LIMIT = 6.0
# The readings over which the size of the errors is averaged, and over which the level calms down after a shock.
_MISFIT_MEMORY, _SHOCK_MEMORY = 30, 10


class Verdict(NamedTuple):
    """What one reading shows. Sizes are in the unit of the errors."""

    believed: bool
    # The deviation of its noise beyond the usual, and of a shock to the level just before it.
    excess: float = 0.0
    shock: float = 0.0
    # If it ends a run of errors far to one side: the run's first row, and its largest error.
    run: tuple[int, float] | None = None


class InnovationMonitor(Recorded):
    recorded = ("suspect", "news_at", "volatility", "_misfit", "_sum", "_run")

    def __init__(self, has_shocks: bool) -> None:
        self._has_shocks = has_shocks
        # The row and error of a reading far from its forecast. The next shows whether it was wild.
        self.suspect: tuple[int, float] | None = None
        # The last row whose reading was clearly off its forecast.
        self.news_at = -1
        # How far the level moves in a reading beyond what the model expects, as it does in a ramp or a burst.
        self.volatility = 0.0
        # The mean square of recent errors, in their own deviations. It is 1 while the forecasts are honest.
        self._misfit = 1.0
        self._sum, self._run = 0.0, (0, 0.0)

    @property
    def inflation(self) -> float:
        """How many times larger the recent errors are than the model says, and at least 1."""
        return math.sqrt(max(self._misfit, 1.0))

    def see(self, row: int, error: float, deviation: float, moved: bool = False) -> Verdict:
        """If the plant has just been `moved` far, a surprise is put down to the curve and not to a shock."""
        has_shocks = self._has_shocks and not moved
        shock = self.volatility = (
            self.volatility * (1 - 1 / _SHOCK_MEMORY) * (self.volatility > deviation / _SHOCK_MEMORY)
        )
        deviation, inflation, earlier = math.hypot(deviation, shock), self.inflation, self.suspect
        size = abs(error) / deviation
        self._misfit += (min(size, _LARGEST_COUNTED * inflation) ** 2 - self._misfit) / _MISFIT_MEMORY
        self.suspect = None
        if size > _LARGEST_COUNTED:
            self.news_at = row
        if size <= _WILD * inflation:
            run = self._accumulate(row, error, error / deviation / inflation)
            if has_shocks and abs(self._sum) > _RUN_LIMIT / 2:
                shock = self.volatility = max(shock, abs(error))
            widened = max(size / _LARGEST_COUNTED, inflation / math.sqrt(2), 1.0)
            return Verdict(True, deviation * math.sqrt(widened**2 - 1), shock, run)
        if earlier and earlier[1] * error > 0:
            # After a step the two errors are alike, and in a ramp they differ by its pace.
            self._sum, self.volatility = 0.0, has_shocks * max(shock, abs(error - earlier[1]))
            return Verdict(True, 0.0, self.volatility, earlier)
        self.suspect = (row, error)
        return Verdict(False)

    def _accumulate(self, row: int, error: float, score: float) -> tuple[int, float] | None:
        """For a jump that is too small to show in any one reading."""
        if self._sum * score <= 0:
            self._sum, self._run = 0.0, (row, 0.0)
        self._run = (self._run[0], max(self._run[1], error, key=abs))
        self._sum = math.copysign(max(abs(self._sum + score) - 1, 0.0), score)
        if abs(self._sum) <= _RUN_LIMIT:
            return None
        self._sum = 0.0
        return self._run
