"""What a climb does under noise, where a step too short to show is useless.

The step is held where the fall across it is 3 deviations, and the mean moves less with each generation.
"""

import math

from peaktrack_service.optimizers.peak_memory.strategy import Strategy
from peaktrack_service.optimizers.state import State

# In deviations of the noise: the least fall across a step, the spread below which single readings mislead, and the
# spread that shows the top to be far off.
LEAST_FALL = 3
_NOISY_SPREAD = 8
_CLEAR_SPREAD = 20
# The step grows slowly while the fall is too small, and fast while it is under half of that, up to the widest.
_REGROWTH, _BLIND_REGROWTH, _WIDEST_BLIND_STEP = 1.1, 1.3, 0.2
# A path whose squared length is this many times that of a random walk is heading somewhere.
_HEADING = 2
# The mean makes half of its usual move after so many rounds.
_HALVING_ROUNDS = 3
# The share of its rounds that the running mean at the centre spans. The earlier ones were read farther from the top.
_MEAN_SPAN = 0.6
# How much higher the top may be, in standard errors.
_HOPE = 4


class Averaging(State):
    """The step is held where its fall shows above the noise, and the mean moves less and less."""

    def __init__(self) -> None:
        # For how many rounds noise has held the step.
        self.rounds = 0
        # Whether the mean itself is read in each round, and its value.
        self.centred = False
        self.centre_value = -math.inf

    @property
    def span(self) -> int:
        """How many readings the value at the centre should rest on."""
        return 1 + int(_MEAN_SPAN * self.rounds)

    def gap(self, noise: float) -> float:
        return _HOPE * noise / math.sqrt(self.rounds)

    @staticmethod
    def needed(spread: float, noise: float) -> bool:
        return spread < _NOISY_SPREAD * noise

    def select(self, strategy: Strategy, complete: list[int], fall: float, spread: float, noise: float) -> None:
        """End a generation whose values fall by `fall` across a step."""
        drowned = fall < LEAST_FALL * noise
        # Far below the floor, the samples say too little to count as a round of averaging.
        blind = fall < LEAST_FALL * noise / 2 and strategy.step < _WIDEST_BLIND_STEP
        if (drowned or self.rounds) and not blind:
            heading_on = float(strategy.path @ strategy.path) > _HEADING * len(strategy.path)
            far_from_top = heading_on or spread > _CLEAR_SPREAD * noise
            self.rounds = self.rounds // 2 if far_from_top else self.rounds + 1
        strategy.update(complete, 1 / (1 + self.rounds / _HALVING_ROUNDS), may_shrink=not drowned)
        if drowned:
            strategy.scale(_BLIND_REGROWTH if blind else _REGROWTH)
        self.centred = bool(self.rounds) or self.needed(spread, noise)
