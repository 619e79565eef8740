"""The on/off trial: when a live plant goes back to its baseline for a block of readings, to prove the gain."""

import math
import random
from collections.abc import Sequence

from msgspec import Struct

from peaktrack_service.optimizers.base import Delay

# The purposes of a block's candidates: until the plant has settled at `start`, and after that.
SETTLE, BASELINE = "settle", "baseline"
# A learned delay is a first-order guess, so the wait is half as long again as 95% of a move should take.
_LAGS_TO_SETTLE, _SAFETY = 3, 1.5
_LEAST_SETTLING, _FEWEST_BASELINES = 5, 10
# A block that has not come to `start` within this many readings is given up.
_LONGEST_APPROACH = 1000
# Each block in a row that ends in a violation doubles the wait, up to this many times.
_MOST_DOUBLINGS = 6


class Trial(Struct, omit_defaults=True):
    """It counts only the candidates that the supervisor leaves free. Its state follows from the journal alone."""

    blocks: int = 0
    # The readings at `start` that the time since the last block has earned, and those that the next must wait for.
    earned: float = 0.0
    price: float = _LEAST_SETTLING + _FEWEST_BASELINES
    # In a block: its candidates so far, the last of them in a row that found the plant at `start`, and its settling.
    spent: int = 0
    stay: int = 0
    settling: int = 0
    abandoned: int = 0

    def is_due(self, share: float) -> bool:
        """Count one free candidate, and say whether it belongs to a block."""
        if not share:
            self.spent = self.stay = 0
            return False
        if self.spent or self.earned >= self.price:
            return True
        self.earned += share / (1 - share)
        return False

    def purpose(self, at_start: bool, settling: int, seed: int) -> str:
        """Of a block's next candidate. `at_start` says that the plant is there already, and is to stay."""
        self.settling = self.settling if self.spent else settling
        self.spent += 1
        self.stay = self.stay + 1 if at_start else 0
        purpose = BASELINE if self.stay >= self.settling else SETTLE
        if self.stay + 1 >= self.settling + max(self.settling, _FEWEST_BASELINES):
            self.abandoned = 0
            self._end(seed)
        elif not self.stay and self.spent >= _LONGEST_APPROACH:
            self._end(seed)
        return purpose

    def interrupt(self, violated: bool, seed: int) -> None:
        """The supervisor has taken over. What is left of a block is dropped."""
        if self.spent:
            self.abandoned = min(self.abandoned + violated, _MOST_DOUBLINGS)
            self.spent = max(self.spent, 2 * self.settling) if violated else self.spent
            self._end(seed)

    def _end(self, seed: int) -> None:
        # A random wait keeps the blocks from falling in step with a daily load.
        self.blocks += 1
        chance = random.Random(f"trial {seed} {self.blocks}").random()
        self.earned, self.price = 0.0, self.spent * (0.5 + chance) * 2**self.abandoned
        self.spent = self.stay = 0


def settling_time(delays: Sequence[Delay | None] | None, unknown: int, hinted: Delay) -> int:
    """The readings after which the value belongs to `start`. `unknown` serves until its delay has been learned."""
    if not delays or delays[0] is None:
        return unknown
    slowest = max(delay.dead_time + _LAGS_TO_SETTLE * delay.lag for delay in (delays[0], hinted))
    return _LEAST_SETTLING + math.ceil(_SAFETY * slowest)
