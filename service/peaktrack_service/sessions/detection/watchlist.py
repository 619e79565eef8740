"""Which points are watched, and whose turn it is.

- Without noise, the reading that made a point the best is its baseline. The next point to watch is chosen before the
  current one is read, so no change falls between them.
- With noise that reading is partly luck, so a point gets readings of its own. The watch moves only when the best
  attractor is on another peak or has climbed 5 deviations, and the old point shares the turns meanwhile.
- A point whose rechecks fail or expire four times in a row is given up.
- A live plant is never sent to a lesser peak, or back to a point that has just broken a limit. A point that the
  optimum has left gets one last visit. If `max_move` puts a point a few moves away, the moves toward it are rechecks
  too. If it is farther, a point within reach is watched instead.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from peaktrack_service.optimizers.base import INFEASIBLE, Attractor, Optimizer, Reading
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.state import State

# A point's first readings are kept for good, so that drift adds up against them.
_FIRST_KEPT, _LAST_KEPT = 12, 20
# Under noise, a point needs this many readings before it can show a step by itself.
_ESTABLISHED = 4
# On a live plant the best point is cheap to read, so a new lead gets this many readings at once.
_LIVE_BASELINE = 3
_LESSER_EVERY = 4
_NOISY_WATCHES = 6
_SEEN_KEPT = 128
# Under noise a watch stands for a peak: for the attractors within this share of the cube's diagonal,
_SAME_PEAK = 0.03
# until they have climbed this many deviations.
_CLIMBED = 5.0
_FAILURES_BORNE = 4


class Watch(State):
    """A point, and its readings since the last change."""

    def __init__(self, point: Vector, believed: float, claim: tuple[float, int] | None = None) -> None:
        self.point = point
        self.believed = believed
        # An ordinary reading of the point, and its time. It was picked for being high, so under noise it is biased.
        self.claim = claim
        self.values: list[float] = []
        self.times: list[int] = []
        # How many of the last rechecks found it infeasible, and how many gave no result.
        self.infeasible = 0
        self.failures = 0

    def add(self, value: float, time: int) -> None:
        self.values.append(value)
        self.times.append(time)
        if len(self.values) > _FIRST_KEPT + _LAST_KEPT:
            del self.values[_FIRST_KEPT], self.times[_FIRST_KEPT]

    def drop_claim_from_readings(self) -> None:
        if self.claim and self.times and self.times[0] == self.claim[1]:
            del self.values[0], self.times[0]

    def give_up(self) -> None:
        self.failures = _FAILURES_BORNE

    @property
    def usable(self) -> bool:
        return self.failures < _FAILURES_BORNE and not self.infeasible


class Watchlist(State):
    """The lead, which follows the best attractor, and a round of the lesser ones. It lasts until the next change."""

    def __init__(self, lead: Watch | None = None) -> None:
        self.lead = lead
        # Under noise, the lead before this one. It shares the turns until the new one is established.
        self.previous: Watch | None = None
        self.round: list[Watch] = []
        # Chosen a round ahead, so that their first readings are older than this round's rechecks.
        self.next_round: list[Watch] = []
        self.turn = 0
        # The first reading of each recent point and each attractor, and its time.
        self.seen: dict[bytes, tuple[float, int]] = {}
        self.prune_at = _SEEN_KEPT
        self.top: Watch | None = None
        self.latest: deque[tuple[Vector, float, int]] = deque(maxlen=1)
        self.shunned = b""

    def see(self, reading: Reading, now: int) -> Watch | None:
        """Keep a reading as a baseline. If the point gave another value before, return a watch on it."""
        point, value = reading.point, reading.value
        if value == INFEASIBLE:
            return None
        first = self.seen.setdefault(point.tobytes(), (value, now))
        self.latest.append((point, value, now))
        if self.top is None or value > self.top.believed:
            self.top = Watch(point, value, first)
        return None if first[0] == value else Watch(point, value, first)

    def prune(self, attractors: list[Attractor]) -> None:
        keys = [*(attractor.point.tobytes() for attractor in attractors), *list(self.seen)[-_SEEN_KEPT // 4 :]]
        self.seen = {key: self.seen[key] for key in keys if key in self.seen}
        self.prune_at = _SEEN_KEPT + 3 * len(self.seen)

    @property
    def settling(self) -> bool:
        return self.lead is None or len(self.lead.values) < _ESTABLISHED

    @property
    def witness(self) -> Watch | None:
        """The watch that has the best record to compare with."""
        return self.previous or self.lead

    def pick(self, optimizer: Optimizer[Any], exact: bool) -> Watch | None:
        """The watch whose turn it is."""
        self._drop_unusable_lead()
        if self.lead is None:
            self.lead = self.at_best(optimizer, exact)
        elif not exact and not optimizer.conditions.live:
            self._follow_under_noise(self.lead, optimizer)
        other = self._other_turn(optimizer, exact)
        return other if other and other.usable else self.lead

    def moves_to(self, watch: Watch, domain: Domain) -> float:
        """About how many limited moves the watch is from the point last applied."""
        offsets = [abs(domain.offset(point, watch.point)) / domain.max_move for point, _, _ in self.latest]
        return float(offsets[0].max()) if offsets else math.inf

    def substitute(self, optimizer: Optimizer[Any], reachable: Callable[[Vector], bool], exact: bool) -> Watch | None:
        """A lead within reach, for a turn whose watch is not."""
        known = (self.lead, *self.next_round[::-1][:_NOISY_WATCHES])
        for watch in (*known, self.at_best(optimizer, exact), self._at_latest()):
            if watch and watch.usable and reachable(watch.point):
                self._promote(watch)
                return watch
        return None

    def hand_over(self, successor: Watch, live: bool) -> None:
        """A live plant keeps its old leads, which may be within reach when the new one is not."""
        if self.lead and self.lead.point.tobytes() == successor.point.tobytes():
            return
        if live:
            self._promote(successor)
        else:
            self.lead = successor

    def keep_up(
        self, best: Watch | None, optimizer: Optimizer[Any], reachable: Callable[[Vector], bool], exact: bool
    ) -> int:
        """On a live plant, replace a lead that the best has left behind. Return how many readings the lead lacks."""
        self._drop_unusable_lead()
        if best and best.point.tobytes() != self.shunned and not (self.lead and _as_good(self.lead, best, optimizer)):
            self.lead = best if reachable(best.point) else self._at_latest()
        lead = self.lead
        if lead is None or not reachable(lead.point):
            return 0
        return int(not (lead.values or lead.claim)) if exact else max(_LIVE_BASELINE - len(lead.values), 0)

    def is_lesser(self, watch: Watch) -> bool:
        return watch is not self.lead and watch is not self.previous

    def at_best(self, optimizer: Optimizer[Any], exact: bool) -> Watch | None:
        """A new watch on the best attractor, or on the nearest thing to it that will do."""
        best = optimizer.best()
        watch = self._at(best) if best and math.isfinite(best.value) else None
        if self.top and (watch is None or (exact and watch.claim is None)):
            watch = Watch(self.top.point, self.top.believed, self.top.claim)
        return self._at_latest() if watch and watch.point.tobytes() == self.shunned else watch

    def points(self) -> list[Vector]:
        watches = (self.lead, self.previous, self.top, *self.round, *self.next_round)
        return [watch.point for watch in watches if watch]

    def _drop_unusable_lead(self) -> None:
        if self.lead and not self.lead.usable:
            self.shunned, self.lead = self.lead.point.tobytes(), None

    def _at(self, attractor: Attractor) -> Watch:
        return Watch(attractor.point.copy(), float(attractor.value), self.seen.get(attractor.point.tobytes()))

    def _at_latest(self) -> Watch | None:
        return next((Watch(point, value, (value, time)) for point, value, time in self.latest), None)

    def _follow_under_noise(self, lead: Watch, optimizer: Optimizer[Any]) -> None:
        """Readings of the lead are dear, so it stays until the best attractor is really somewhere else."""
        if self.previous or len(lead.values) < _ESTABLISHED:
            return
        best = self.at_best(optimizer, exact=False)
        if best is None or _stand_in(best, [lead], optimizer):
            return
        self.previous = lead
        self._promote(_stand_in(best, self.next_round, optimizer) or best)

    def _promote(self, watch: Watch) -> None:
        """Make it the lead. The old lead joins the lesser ones, with its readings."""
        if watch is self.lead:
            return
        others = [other for other in self.next_round if other is not watch and other is not self.lead]
        if len(others) >= _NOISY_WATCHES:
            del others[1]
        self.next_round, self.lead = [*others, *filter(None, [self.lead])], watch

    def _other_turn(self, optimizer: Optimizer[Any], exact: bool) -> Watch | None:
        self.turn += 1
        if exact or not self.settling:
            self.previous = None
        if self.previous:
            return self.previous if self.turn % 2 else None
        # On a live plant, a visit to a lesser peak is a loss.
        if self.turn % _LESSER_EVERY or optimizer.conditions.live or (self.settling and not exact):
            return None
        if not self.round:
            self._start_round(optimizer, exact)
        return self.round.pop() if self.round else None

    def _start_round(self, optimizer: Optimizer[Any], exact: bool) -> None:
        old = [watch for watch in self.next_round if watch.usable and watch is not self.lead]
        lesser = [attractor for attractor in optimizer.attractors()[1:] if math.isfinite(attractor.value)]
        if exact:
            self.next_round = [self._at(attractor) for attractor in lesser]
            new = [watch for watch in self.next_round if watch.claim is None or not old]
        else:
            # The oldest watch stays, because drift has had the longest to add up there.
            kept, new = old[:1], []
            for watch in map(self._at, lesser[: _NOISY_WATCHES - 1]):
                stand_in = _stand_in(watch, [*old, *new, *filter(None, [self.lead])], optimizer)
                if stand_in is None:
                    new.append(watch)
                elif stand_in in old and stand_in not in kept:
                    kept.append(stand_in)
            self.next_round = kept + new
        self.round = (old + new)[::-1]


def _as_good(lead: Watch, best: Watch, optimizer: Optimizer[Any]) -> bool:
    """Whether a visit to the lead costs a live plant no more than one to the best attractor."""
    distance = optimizer.domain.distance(lead.point, best.point)
    if not distance or not lead.values:
        return True
    near = distance <= _SAME_PEAK * math.sqrt(optimizer.domain.dims)
    return bool(near and best.believed - lead.values[-1] <= _CLIMBED * optimizer.conditions.noise)


def _stand_in(wanted: Watch, watches: list[Watch], optimizer: Optimizer[Any]) -> Watch | None:
    """The first of `watches` that is on the same peak as `wanted`, and about as high on it."""
    if not watches:
        return None
    domain, noise = optimizer.domain, optimizer.conditions.noise
    distances = domain.distance(wanted.point, np.array([watch.point for watch in watches])).tolist()
    for watch, distance in zip(watches, distances, strict=True):
        level = wanted.believed - watch.believed <= _CLIMBED * noise
        if watch.usable and (not distance or (level and distance <= _SAME_PEAK * math.sqrt(domain.dims))):
            return watch
    return None
