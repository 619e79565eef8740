"""Learns when changes come, and spaces the rechecks by it."""

from collections import deque

import numpy as np

from peaktrack_service.optimizers.base import ChangeTimes
from peaktrack_service.optimizers.state import State

LONGEST_GAP = 60
_GAPS = np.arange(LONGEST_GAP + 1.0)
_INTERVALS_KEPT = 12
# Until more is known, a change is expected about once in this many evaluations. That gives a first gap of 10.
_PRIOR_INTERVAL = 100.0
_WIDER, _WIDER_SHARE = 4.0, 0.15
# The window around a due change: evaluations, median deviations, and a share of the period, since a few intervals may
# agree by chance. Changes are regular if it is under the last share of the period.
_LEAST_SCATTER, _DEVIATIONS, _BY_CHANCE, _REGULAR = 2, 3, 0.02, 0.1


class Schedule(State):
    """A recheck costs one evaluation, and a change costs those that pass until it is found.

    The sum is least when the gap, times the chance of a change within it, is about one. Where changes come at
    random, that makes the gap the square root of their mean interval.
    """

    def __init__(self, now: int) -> None:
        # The time of the last change and the intervals before it, each with how far it may be off.
        self.changed_at, self.slack = float(now), 0.0
        self.intervals: deque[tuple[float, float]] = deque(maxlen=_INTERVALS_KEPT)
        # The share of intervals that outlast each of these ages.
        self.ages, self.outlasting = np.zeros(1), np.zeros(1)
        self.total = _PRIOR_INTERVAL

    def on_detected(self, last_old: int, first_new: int) -> None:
        earliest = min(max(last_old, self.changed_at), first_new)
        changed_at, slack = (earliest + first_new) / 2, (first_new - earliest) / 2
        self.intervals.append((max(changed_at - self.changed_at, 1.0), slack + self.slack))
        self.changed_at, self.slack = changed_at, slack
        self._fit()

    def on_notified(self, now: int) -> None:
        """Changes that the user announces need no looking for, so their intervals are not learned."""
        self.changed_at, self.slack = float(now), 0.0

    def gap(self, now: int) -> int:
        """After how many evaluations the next recheck should come."""
        ages = _GAPS + max(now - self.changed_at, 0.0)
        count = len(self.intervals)
        # One share is for an interval like none so far. It takes over when a change is overdue.
        survival = (1 + ages / self.total) ** -(count + 1.0)
        if count:
            survival += count * np.interp(ages, self.ages, self.outlasting)
        worth_it = _GAPS * (survival[0] - survival) >= survival[0]
        return int(worth_it.argmax()) or LONGEST_GAP

    def times(self) -> ChangeTimes:
        if not self.intervals:
            return ChangeTimes(self.changed_at)
        lengths = np.array(self.intervals)[:, 0]
        count, period = len(lengths), float(np.median(lengths))
        scatter = _LEAST_SCATTER + _DEVIATIONS * float(np.median(abs(lengths - period))) + _BY_CHANCE * period / count
        if scatter >= _REGULAR * period:
            return ChangeTimes(self.changed_at, period, count)
        due, reach = self.changed_at + period, scatter + min(self.slack, LONGEST_GAP / 2)
        return ChangeTimes(self.changed_at, period, count, due - reach, due + reach)

    def _fit(self) -> None:
        """Blur each interval as far as its neighbours lie: little if changes are regular, much if they are not."""
        lengths, slacks = np.array(self.intervals).T
        count, self.total = len(lengths), _PRIOR_INTERVAL + float(lengths.sum())
        neighbour = np.sort(abs(lengths[:, None] - lengths))[:, min(count - 1, 1 + count // 4)]
        reach = neighbour + (slacks + self.slack) / 2 + 1
        # A wider copy of each allows for a change that is a little early or late.
        lengths, reach = np.tile(lengths, 2), np.concatenate([reach, _WIDER * reach])
        weights = np.repeat([1 - _WIDER_SHARE, _WIDER_SHARE], count) / count
        self.ages = np.sort(np.concatenate([lengths - reach, lengths + reach]))
        self.outlasting = np.clip((lengths + reach - self.ages[:, None]) / (2 * reach), 0, 1) @ weights
