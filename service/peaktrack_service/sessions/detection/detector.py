"""Joins the parts: when to recheck, which point, and what its reading means."""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from peaktrack_service.optimizers.base import INFEASIBLE, Conditions, Optimizer, Proposal, Reading
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.state import State
from peaktrack_service.sessions.detection.noise import Noise
from peaktrack_service.sessions.detection.schedule import LONGEST_GAP, Schedule
from peaktrack_service.sessions.detection.verdicts import (
    DOUBT,
    QUIET,
    Shift,
    Verdict,
    exact_test,
    feasibility_test,
    lucky_step,
    noisy_test,
)
from peaktrack_service.sessions.detection.watchlist import Watch, Watchlist

# The first repeat comes early, so that the system is known to be exact or noisy before it first changes.
_FIRST_GAP = 4
# The gap while the noise, or the level of a new lead, is still being learned.
_LEARNING_GAP = 12
_LEARNED_FREEDOM = 20
_CONFIRMATIONS = 7
_TRUSTED_AFTER = 2
# A system that never stands still is left alone after each alarm, for longer each time.
_REST, _LONGEST_REST = 25, 150
# One rest in so many is skipped, in case changes are merely frequent.
_RESTS_IN_A_ROW = 8
# How many candidates a recheck waits for its point to come within reach, and how many moves it may then take.
_PATIENCE, _LONGEST_WALK = 4, 8
# An optimizer that sets the gap itself is not led far from its course.
_SHORT_WALK = 3


class Alarm(NamedTuple):
    """The evidence for a change, in the optimizer's terms."""

    before: float
    after: float
    noise: float
    rechecks: int
    test: str


class ChangeDetector(State):
    """Hands out attractors again, learns the noise from the repeats, and tests each new reading against that."""

    state_version = 5

    def __init__(self, conditions: Conditions, stated_noise: float | None) -> None:
        self.conditions = conditions
        self.noise = Noise(stated_noise)
        conditions.noise = self.noise.deviation
        self.schedule = Schedule(conditions.evaluations)
        self.watchlist = Watchlist()
        self.recent_values: deque[float] = deque(maxlen=16)
        # Candidates since the last recheck, and after how many the next is due. None is yet to be worked out.
        self.waited = 0
        self.gap: int | None = None
        # The watch whose turn it is while it is out of reach, and the moves made toward it.
        self.wanted: Watch | None = None
        self.steps = 0
        # A watch to read again at once, and how often that has been done in a row.
        self.suspect: Watch | None = None
        self.confirmations = 0
        # A watch in doubt that waits for a better established one to be read first.
        self.deferred: Watch | None = None
        # Equal repeats since the last one that differed. A stated noise of 0 is taken on trust.
        self.equal_repeats = _TRUSTED_AFTER if stated_noise == 0 else 0
        self.feasibility_flickers = False
        # Alarms in a row with no quiet recheck between them.
        self.restless = 0
        # Whether a live plant has just shown how good the lead still is, and the readings that a new one lacks.
        self.visited = False
        self.unbased = 0
        # The best attractor as it was before that visit, which may itself sway the optimizer.
        self.prospect: Watch | None = None
        # Whether the last recheck is fit for the optimizer to see.
        self.credible = True
        # Between an alarm and `on_change`: the watch to go on with, and the evaluations that the change lies between.
        self.found: tuple[Watch | None, int, int] | None = None

    def propose(self, optimizer: Optimizer[Any], count: int, reachable: Callable[[Vector], bool]) -> Proposal | None:
        """Return a recheck if one is due. Called for the last of `count` candidates asked for at once."""
        self.waited += count
        self.found = None
        if not self.noise.exact and optimizer.defers_noisy_rechecks():
            return None
        if self.visited and not self.suspect:
            self.visited, self.unbased = (
                False,
                self.watchlist.keep_up(self.prospect, optimizer, reachable, self.noise.exact),
            )
            self.suspect = self.watchlist.lead if self.unbased else None
        watch = self.suspect or self._due(optimizer, count, reachable)
        if watch is None:
            return None
        successor = None
        if self.noise.exact and watch is self.watchlist.lead:
            # Chosen before this recheck is measured, so no change can fall between the two.
            successor = self.watchlist.at_best(optimizer, exact=True)
        self.suspect, self.wanted, self.waited, self.gap = None, None, 0, None
        ticket = (watch, successor, self.conditions.evaluations + count, reachable(watch.point))
        return Proposal(watch.point, "recheck", ticket)

    def hurry(self) -> None:
        """Make a recheck of the witness due now."""
        witness = self.watchlist.witness
        self.gap, self.wanted = 0, witness if witness and witness.usable else self.wanted

    def read(self, ticket: Any, reading: Reading) -> Alarm | None:
        """Take the result of a recheck that was asked for since the last change."""
        watch, successor, expected_at, arrived = ticket
        now = self.conditions.evaluations
        if not arrived:
            self._walk_on(watch, reading)
            return None
        shift, doubt, wild = self._judge(watch, reading.value)
        self.credible = not wild
        if self.unbased and not watch.infeasible:
            self.unbased -= 1
            self.suspect = watch if self.unbased else None
            return None
        self.visited = self.conditions.live and (shift is not None or not self.noise.exact)
        if shift:
            return self._raise(shift, watch)
        witness = self.watchlist.witness
        if doubt and witness and watch is not witness and not (self.noise.exact or self.confirmations):
            self.deferred = watch
            self._doubt(witness)
        elif doubt:
            self._doubt(watch)
        elif self.deferred:
            self._doubt(self.deferred)
            self.deferred = None
        elif len(watch.values) > 1 and not watch.infeasible:
            # A result that comes late says nothing of the time since it was asked for.
            self.conditions.confirmed_at = max(self.conditions.confirmed_at, min(now, expected_at))
            if watch.times[-1] - watch.times[-2] > _FIRST_GAP:
                self.restless = 0
            if successor and watch is self.watchlist.lead:
                self.watchlist.hand_over(successor, self.conditions.live)
        return None

    def goal_of(self, ticket: Any) -> Vector | None:
        """The watched point, unless the recheck is only a step on the way there."""
        watch, _, _, arrives = ticket
        return watch.point if arrives else None

    def forget(self, ticket: Any) -> None:
        """The recheck failed, expired or went stale."""
        watch: Watch = ticket[0]
        watch.failures += 1
        if watch.usable and watch is self.watchlist.lead:
            self._doubt(watch)

    def decline(self, ticket: Any) -> None:
        """The optimizer would not have the point read again, so another one is to be watched."""
        watch: Watch = ticket[0]
        watch.give_up()
        self.visited, self.unbased = self.conditions.live, 0
        if self.prospect is watch:
            self.prospect = None

    def see(self, reading: Reading, optimizer: Optimizer[Any]) -> None:
        """Take note of any other fresh reading, before the optimizer does."""
        watchlist = self.watchlist
        if len(watchlist.seen) > watchlist.prune_at:
            watchlist.prune(optimizer.attractors())
        differing = watchlist.see(reading, self.conditions.evaluations)
        if reading.value != INFEASIBLE and reading.value not in self.recent_values:
            self.recent_values.append(reading.value)
        if differing and self.noise.exact and self.equal_repeats >= _TRUSTED_AFTER:
            self._doubt(differing)

    def on_change(self) -> None:
        """A change was declared, by `read` or by the user."""
        lead = None
        if self.found:
            lead, last_old, first_new = self.found
            self.schedule.on_detected(last_old, first_new)
        else:
            self.schedule.on_notified(self.conditions.evaluations)
        self.conditions.changes = self.schedule.times()
        self.watchlist = Watchlist(lead)
        if self.prospect:
            self.prospect.claim = None
        self.found = self.suspect = self.deferred = self.wanted = None
        self.confirmations = self.unbased = 0
        self.waited, self.gap = 0, None

    def watched(self) -> list[Vector]:
        """The points that may be handed out again."""
        return self.watchlist.points() + [
            watch.point for watch in (self.suspect, self.deferred, self.wanted, self.prospect) if watch
        ]

    def _due(self, optimizer: Optimizer[Any], count: int, reachable: Callable[[Vector], bool]) -> Watch | None:
        """A point beyond `max_move` is first waited for, then walked to if it is near, and otherwise replaced."""
        if self.gap is None:
            self.gap = self._next_gap(optimizer)
        overdue = self.waited + count // 2 - self.gap
        if overdue < 0:
            return None
        self.confirmations, self.steps, self.unbased, self.deferred = 0, 0, 0, None
        watch = self.wanted = self.wanted or self.watchlist.pick(optimizer, self.noise.exact)
        if self.conditions.live:
            self.prospect = self.watchlist.at_best(optimizer, self.noise.exact)
        if watch is None or reachable(watch.point):
            return watch
        patient = optimizer.recheck_gap() is None
        near = self.watchlist.moves_to(watch, optimizer.domain) <= (_LONGEST_WALK if patient else _SHORT_WALK)
        if overdue < (_PATIENCE if near else LONGEST_GAP) and patient:
            return None
        if near:
            return watch
        return self.watchlist.substitute(optimizer, reachable, self.noise.exact)

    def _walk_on(self, watch: Watch, reading: Reading) -> None:
        self.credible = True
        self.steps += 1
        if reading.value == INFEASIBLE or self.steps > 2 * _LONGEST_WALK:
            watch.give_up()
        else:
            self.suspect = watch

    def _next_gap(self, optimizer: Optimizer[Any]) -> int:
        wanted = optimizer.recheck_gap()
        if wanted is not None:
            return max(wanted, 1) + 1
        noise = self.noise
        if not noise.jumps and self.watchlist.lead is None and not self.watchlist.turn:
            return _FIRST_GAP
        gap = self.schedule.gap(self.conditions.evaluations)
        if self.restless > 2 and self.restless % _RESTS_IN_A_ROW:
            return max(gap, min(_REST * (self.restless - 2), _LONGEST_REST))
        if not noise.exact and (noise.freedom < _LEARNED_FREEDOM or self.watchlist.settling):
            return min(gap, _LEARNING_GAP)
        return gap

    def _doubt(self, watch: Watch) -> None:
        if self.confirmations < _CONFIRMATIONS:
            self.suspect = watch
            self.confirmations += 1

    def _judge(self, watch: Watch, value: float) -> Verdict:
        noise, now = self.noise, self.conditions.evaluations
        watch.failures = 0
        if value == INFEASIBLE:
            watch.infeasible += 1
            return feasibility_test(watch, noise, self.feasibility_flickers, self.conditions)
        if watch.infeasible:
            watch.infeasible, self.feasibility_flickers = 0, True
        if noise.exact and watch.claim and not watch.values:
            watch.add(*watch.claim)
        watch.add(value, now)
        return self._compare(watch) if len(watch.values) > 1 else QUIET

    def _compare(self, watch: Watch) -> Verdict:
        noise, lesser = self.noise, self.watchlist.is_lesser(watch)
        trusted = noise.exact and self.equal_repeats >= _TRUSTED_AFTER
        self.equal_repeats = self.equal_repeats + 1 if watch.values[-1] == watch.values[-2] else 0
        if lesser or len(watch.values) <= 3:
            noise.learn_elsewhere(watch.values, watch.times[-1])
        if noise.exact or not lesser or noise.freedom < _LEARNED_FREEDOM:
            noise.learn(watch.values, watch.times, self.recent_values)
        if noise.exact or trusted:
            verdict = exact_test(watch, trusted, self.recent_values)
            if verdict.shift and (step := lucky_step(watch, self.recent_values)):
                noise.on_flicker(step)
                verdict = QUIET if noise.resolution else verdict
        elif len(watch.values) < 3 and noise.freedom < 2:
            # One difference may be noise or a change, so the optimizer is not to hear of noise yet.
            return DOUBT
        else:
            watch.drop_claim_from_readings()
            verdict = noisy_test(watch, noise, lesser) if len(watch.values) > 1 else QUIET
        self.conditions.noise = noise.deviation
        return verdict

    def _raise(self, shift: Shift, watch: Watch) -> Alarm:
        self.noise.discard(shift.first_new)
        self.conditions.noise = self.noise.deviation
        self.restless += 1
        lead = None
        if watch.infeasible:
            self.prospect = None
        else:
            lead = Watch(watch.point, watch.values[-1])
            lead.add(watch.values[-1], watch.times[-1])
        last_old = shift.last_old
        if shift.test == "exact":
            last_old = max(last_old, self.conditions.confirmed_at)
            # One more equal repeat shows that this was a change, and not the onset of noise.
            self.equal_repeats = _TRUSTED_AFTER - 1
        self.found = (lead, last_old, shift.first_new)
        return Alarm(shift.before, shift.after, shift.noise, shift.rechecks, shift.test)
