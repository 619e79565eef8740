"""The guard: it compares any algorithm with the baseline, and puts the plant back there when the algorithm is losing.

A comparison is two blocks of readings, one at the baseline and one left to the algorithm. A coin decides which comes
first, so if neither is better, each is as likely to read higher, whatever upsets the plant. The guard bets on the
baseline, and goes on comparing while it is ahead. Its state follows from the journal alone.
"""

import random
from statistics import fmean, median

from msgspec import Struct, field

# The purpose of a candidate with which the guard leads the plant to the baseline, or keeps it there.
GUARD = "guard"
# The share of its wealth that it stakes, and the wealth that proves a loss: six wins in a row, and by chance 1 in 20.
_STAKE, _PROOF = 0.7, 20.0
# A plant within this share of every range is as good as at the baseline.
_NEAR = 0.05
# The readings over which the value is averaged, to see whether it has fallen below what the baseline last gave.
_MEMORY = 30
# It compares after this many readings below that, and waits this many times longer after each comparison that it loses.
_FIRST_WAIT, _BACKING_OFF, _LONGEST_WAIT = 150, 4, 10_000
# A rising disturbance can hide a loss, so the baseline also gets one reading in this many, whatever the value does.
_RAREST = 500
# The readings at the baseline after a first loss. They double with each further loss, up to `_LONGEST_WAIT`.
_FIRST_PAUSE = 100
# A sampled value is waited for until this many blocks' time after its comparison began.
_LATEST = 8
_PRODUCTS_KEPT = 64


class Comparison(Struct):
    baseline_first: bool
    # The candidates in a block, and the last of them that are measured. The others let the plant settle.
    block: int
    measured: int
    # The value is measured only now and then.
    is_sampled: bool = False
    issued: int = 0
    # By the id of a measured candidate that is out: whether it is the baseline's.
    awaited: dict[int, bool] = field(default_factory=dict)
    baseline: list[float] = field(default_factory=list)
    algorithm: list[float] = field(default_factory=list)

    @property
    def at_baseline(self) -> bool:
        """Whether the latest candidate was the baseline's."""
        return self.issued <= 2 * self.block and (self.issued <= self.block) == self.baseline_first

    @property
    def awaits_samples(self) -> bool:
        """Whether a block has no value yet, though one may still come as an amendment."""
        return self.is_sampled and not (self.baseline and self.algorithm) and self.issued < _LATEST * self.block

    def issue(self, candidate_id: int) -> bool:
        self.issued += 1
        if self.issued > 2 * self.block:
            return False
        if (self.issued - 1) % self.block >= self.block - self.measured:
            self.awaited[candidate_id] = self.at_baseline
        return self.at_baseline


class Guard(Struct, omit_defaults=True):
    """Values are signed, so that higher is better."""

    # False until `Entry.guard_begins`, so that a record from before there was a guard replays as it was made.
    begun: bool = False
    # The recent means of the value and of the distance from the baseline, and the readings in them.
    recent: float = 0.0
    distance: float = 0.0
    readings: int = 0
    # The last three values. Their median goes into the mean, so that one wild reading does not.
    latest: list[float] = field(default_factory=list)
    # The mean value when the plant was last at the baseline.
    at_baseline: float | None = None
    # The same for each other product, by a code of its texts.
    of_others: dict[int, float] = field(default_factory=dict)
    # Since the last comparison: all readings away from the baseline, and those that were below it.
    away: int = 0
    below: int = 0
    wait: int = _FIRST_WAIT
    wealth: float = 1.0
    comparison: Comparison | None = None
    comparisons: int = 0
    losses: int = 0
    # The candidates for which it still holds the baseline.
    pause: int = 0

    def see(self, candidate_id: int, purpose: str | None, value: float, distance: float) -> None:
        """Take a believed reading. `distance` is from the baseline, as the largest share of any range.

        One that comes as an amendment has no purpose.
        """
        self.readings = min(self.readings + 1, _MEMORY)
        self.latest = [*self.latest[-2:], value]
        self.recent += median(self.latest) / self.readings - self.recent / self.readings
        self.distance += (distance - self.distance) / self.readings
        if comparison := self.comparison:
            at_baseline = comparison.awaited.pop(candidate_id, None)
            if at_baseline is not None and (purpose is None or at_baseline == (purpose == GUARD)):
                (comparison.baseline if at_baseline else comparison.algorithm).append(value)
        elif max(self.distance, distance) <= _NEAR or self.at_baseline is None:
            self.at_baseline, self.wealth = self.recent, 1.0
        else:
            self.away, self.below = self.away + 1, self.below + (self.recent < self.at_baseline)

    def proves_loss(self) -> bool:
        """Settle a comparison whose candidates have all been issued. After True, it holds the baseline for a while."""
        comparison = self.comparison
        if comparison is None or comparison.issued < 2 * comparison.block:
            return False
        if comparison.awaits_samples:
            return False
        self.comparison = None
        if not (comparison.baseline and comparison.algorithm):
            self._back_off()
            return False
        self.at_baseline, self.recent = fmean(comparison.baseline), fmean(comparison.algorithm)
        was_ahead = self.wealth > 1
        self.wealth *= 1 + _STAKE if self.at_baseline > self.recent else 1 - _STAKE
        if self.wealth >= _PROOF:
            self.pause = min(_FIRST_PAUSE << min(self.losses, 16), _LONGEST_WAIT)
            self.losses, self.wealth, self.wait = self.losses + 1, 1.0, _FIRST_WAIT
            return True
        if self.wealth <= 1 and not was_ahead:
            self._back_off()
        return False

    def claims(self, candidate_id: int, settling: int, walk: int, gap: int, seed: int) -> bool:
        """Whether this candidate is to head for the baseline, which is `walk` readings away.

        `gap` readings have no value between two that do.
        """
        if self.pause:
            self.pause -= 1
            return True
        measured = max((settling + 1) // 2, gap + 1)
        block = walk + settling + measured
        if self.comparison is None and (self.wealth > 1 or self.below >= self.wait or self.away >= _RAREST * block):
            self.comparisons, self.away, self.below = self.comparisons + 1, 0, 0
            self.wealth = max(self.wealth, 1.0)
            self.comparison = Comparison(
                random.Random(f"guard {seed} {self.comparisons}").random() < 0.5, block, measured, gap > 0
            )
        return self.comparison is not None and self.comparison.issue(candidate_id)

    def on_other_product(self, old: int, new: int) -> None:
        """Its value is no measure of the last one's."""
        if self.at_baseline is not None:
            self.of_others = dict([*self.of_others.items()][1 - _PRODUCTS_KEPT :]) | {old: self.at_baseline}
        self.at_baseline, self.readings, self.latest = self.of_others.pop(new, None), 0, []

    def interrupt(self) -> None:
        """Someone else has the say, so a comparison that has begun would not be fair."""
        self.comparison = None

    def on_violation(self, distance: float) -> None:
        """A baseline that breaks a limit is nothing to go back to."""
        if distance <= _NEAR or self.pause or (self.comparison and self.comparison.at_baseline):
            self.comparison, self.pause, self.away, self.below = None, 0, 0, 0
            self._back_off()

    def _back_off(self) -> None:
        self.wealth, self.wait = 1.0, min(_BACKING_OFF * self.wait, _LONGEST_WAIT)
