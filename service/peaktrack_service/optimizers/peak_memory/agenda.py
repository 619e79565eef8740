"""Decides which peak gets the next candidates.

When change detection expects one, the best peaks are read in turn, so the first readings after it are of use. Then a
peak is re-read when that one reading promises more than one step of climbing would. A peak is climbed while its
optimistic bound beats the best value. Everything else waits, and then shares the spare evaluations. A rugged peak
waits too once it may add less than a quarter of the usual swing of a height, since a peak that has not been found
costs more. One that gains far more than the others after a change is taken for a ripple, and climbed with wider
steps. If urgent work never ends, as under drift, upkeep and scouting still get more than a quarter.

A batch holds re-reads and probes of several peaks. What is left makes the best peak's generation larger.
"""

import math

import numpy as np

from peaktrack_service.optimizers.peak_memory.memory import Memory
from peaktrack_service.optimizers.peak_memory.peak import KnownPeak
from peaktrack_service.optimizers.peak_memory.polish import Polisher
from peaktrack_service.optimizers.peak_memory.scouts import Scouts
from peaktrack_service.optimizers.state import State

POLISH, UPKEEP, SCOUTING, URGENT = range(4)
# Urgent work that goes on for long owes the rest this much a candidate, or a drifting system would go unexplored.
_SPARED = 0.4
_DEBT_PER_AXIS = 24
# A peak is read at once if it would be best after rising by this many of its usual swings.
_SWINGS = 3
# A rugged peak can wait once it may add less than this share of the usual swing, and its climb has had a few rounds to
# tell. A peak that has not been found yet costs a whole swing whenever it is best.
_PETTY, _ROUNDS_TO_TELL = 0.25, 2
# Claims on spare candidates, where that of scouting is 1. Under noise polish is averaging, and has its full share.
_UPKEEP_SHARE, _POLISH_SHARE = 0.4, 0.3
# Beyond so many deviations, a normal variable's sign is certain.
_CERTAIN = 8
# A climb by the model takes this many readings more than there are axes, and the strategy so many times as long.
_MODEL_COST, _STRATEGY_COST = 4, 5
# The share of a climb's optimistic gap that it is likely to gain.
_LIKELY = 0.25


class Agenda(State):
    """Work that may raise the best value is urgent. What is left over goes in turn to polish, upkeep and scouting."""

    def __init__(self, memory: Memory, scouts: Scouts, rng: np.random.Generator) -> None:
        self.memory = memory
        self.scouts = scouts
        self.polisher = Polisher(memory, rng)
        self.lane = SCOUTING
        # What each kind of spare work has had, at its price a candidate.
        self.spent = [0.0, 0.0, 0.0]
        self.price = 1.0
        self.debt = 0.0
        # The number of the latest candidate that has come back. Earlier ones are not waited for.
        self.answered = -1

    def charge(self) -> None:
        """Count a candidate against the kind of work that was chosen last."""
        if self.lane == URGENT:
            self.debt += _SPARED
        else:
            self.debt = max(self.debt - 1, 0.0)
            self.spent[self.lane] += self.price

    def urgent(self) -> KnownPeak | None:
        """The peak to read or climb for the best value's sake, if there is one."""
        memory = self.memory
        if self._indebted:
            return None
        level, leader = memory.level, memory.leader
        contenders = [
            peak
            for peak in memory.active
            if (peak is leader or peak.bound > level) and not peak.trailing and not self._can_wait(peak)
        ]
        if leader and not leader.located and leader.climb.can_grow and self._waiting(leader):
            # A batch does more for a first ascent than it would for scouts that have yet to catch up.
            contenders = [peak for peak in contenders if peak.established or peak is leader]
        ready = max((peak for peak in contenders if not self._waiting(peak)), key=_bound, default=None)
        if memory.unread and self._worth_reading(memory.unread[-1], ready, contenders):
            ready = memory.wake(memory.unread[-1])
        # With nothing else to do, the rest of a batch makes the best peak's generation larger.
        ready = ready or max((peak for peak in contenders if peak.climb.can_grow), key=_bound, default=None)
        if ready:
            self.lane = URGENT
        return ready

    def spare(self) -> KnownPeak | None:
        """The peak to spend spare candidates on, or None for random readings."""
        spent = self.spent
        for lane in sorted((POLISH, UPKEEP, SCOUTING), key=spent.__getitem__):
            self.lane = lane
            self.price = 1 / self._share(lane)
            if self.lane == SCOUTING:
                break
            peak = self._upkeep() if lane == UPKEEP else self._polish()
            if peak and not self._waiting(peak):
                return peak
            # Time with nothing to do is not saved up.
            spent[self.lane] = spent[SCOUTING] + 1
        return self._scout()

    @property
    def _indebted(self) -> bool:
        return self.debt > _DEBT_PER_AXIS * (self.memory.domain.dims + 2)

    def _share(self, lane: int) -> float:
        if lane == POLISH:
            return (1 if self.memory.noise else _POLISH_SHARE) * self.polisher.share
        return _UPKEEP_SHARE if lane == UPKEEP else 1.0

    def _can_wait(self, peak: KnownPeak) -> bool:
        memory = self.memory
        if memory.fine(peak):
            return True
        if peak.smooth or memory.noise or not peak.established or peak.climb.round.number <= _ROUNDS_TO_TELL:
            return False
        return peak.bound - max(memory.level, peak.value) < _PETTY * memory.dynamics.swing < math.inf

    def _waiting(self, peak: KnownPeak) -> bool:
        all_out = peak.climb.round.needed > 0 and not peak.climb.round.queue
        return all_out and peak.asked_at > self.answered and peak.freshness != "due"

    def _worth_reading(self, peak: KnownPeak, rival: KnownPeak | None, contenders: list[KnownPeak]) -> bool:
        """Whether one reading of `peak` promises more than one step of climbing `rival`."""
        memory = self.memory
        level, swing = memory.level, memory.dynamics.swing * math.sqrt(peak.track.unread_for)
        if rival is None:
            return peak.track.height + _SWINGS * swing >= level
        hoped = max([level, *(other.track.expected for other in contenders if other.climb.level == -math.inf)])
        gain = max(rival.track.expected - max(level, rival.value), rival.climb.gap * _LIKELY)
        by_model = rival.climb.phase == "probing" or rival.climb.summit
        cost = (memory.domain.dims + _MODEL_COST) * (1 if by_model else _STRATEGY_COST)
        return _expected_excess(peak.track.height - hoped, swing) > gain / cost

    def _polish(self) -> KnownPeak | None:
        return None if self._indebted else self.polisher.choose()

    def _upkeep(self) -> KnownPeak | None:
        """Every peak is located again after a change, before it strays too far to be found."""
        memory = self.memory
        memory.retire_settled()
        lost = (peak for peak in memory.active if peak.established and not (peak.located or self._waiting(peak)))
        peak = max(lost, key=_bound, default=None)
        for unread in reversed(memory.unread):
            if peak and memory.dynamics.hope(unread) <= peak.bound:
                break
            if memory.in_reach(unread.track.height, unread.track.unread_for):
                return memory.wake(unread)
        return peak

    def _scout(self) -> KnownPeak | None:
        memory = self.memory
        scouts = [peak for peak in memory.active + memory.unread if not (peak.established or self._waiting(peak))]
        if not scouts:
            return self.scouts.launch()
        peak = max(scouts, key=lambda peak: peak.value)
        return memory.wake(peak) if peak in memory.unread else peak


def _bound(peak: KnownPeak) -> float:
    return peak.bound


def _expected_excess(mean: float, deviation: float) -> float:
    """The mean of the positive part of a normal variable."""
    if deviation == math.inf:
        return math.inf
    if not abs(mean) < _CERTAIN * deviation:
        return max(mean, 0.0)
    z = mean / deviation
    return mean * math.erfc(-z / math.sqrt(2)) / 2 + deviation * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
