"""How a live session takes a reading, in `route`, and chooses the plant's next point, in `choose`."""

import math
from collections.abc import Container, Iterator, Sequence
from typing import cast

import numpy as np
from msgspec import field

from peaktrack_service.optimizers.base import LARGEST_VALUE, Delay, Toss
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.core import Core
from peaktrack_service.sessions.detection import Alarm
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import OBSERVED, Candidate, Entry, Result, TossRecord
from peaktrack_service.sessions.ledger import Ledger
from peaktrack_service.sessions.live import progress
from peaktrack_service.sessions.live.guard import GUARD, Guard
from peaktrack_service.sessions.live.intervals import Intervals
from peaktrack_service.sessions.live.supervisor import Envelope, Sample, Supervisor, alarms
from peaktrack_service.sessions.live.trial import Trial, settling_time
from peaktrack_service.sessions.policy import Controls, Policy, Told
from peaktrack_service.sessions.recovery import excerpt, past
from peaktrack_service.sessions.spec import NamedContext, Values
from peaktrack_service.sessions.stand_in import Onlooker

# A learned lag may be the quick part of a slower response, so the guard lets the plant settle for at least this long.
_LEAST_SETTLING = 6


class LiveLedger(Ledger):
    supervisor: Supervisor = field(default_factory=Supervisor)
    trial: Trial = field(default_factory=Trial)
    # Format 1 used the name `guard` for the supervisor.
    guard: Guard = field(default_factory=Guard, name="loss_guard")
    intervals: Intervals = field(default_factory=Intervals)


class LivePolicy(Policy):
    """The supervisor sees each reading first, and has the first say in each point."""

    ledger_type = LiveLedger

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self.ledger = cast(LiveLedger, core.ledger)
        self._envelope = _envelope_of(core)
        self._keeps_excerpt = past.keeps_excerpt(core.spec)

    def route(self, told: Told) -> Alarm | None:
        result = told.result
        ignored = self._supervise(result, told.values)
        # A record stands, even where this release would judge otherwise.
        if told.changed is None:
            result.ignored = ignored
        if told.withheld:
            return None
        self._show_guard(told)
        values, usable = self._placed(told)
        if result.late:
            # Its interval was counted when the candidate expired.
            age = self._age(result.id)
            placeless = age is None and self.core.tracker.optimizer_detects
            return self._deliver(told, values, age) if usable and not placeless else None
        if not usable:
            self._tell_unread(result.id, values, result.outcome.context)
            return None
        self.ledger.intervals.count += 1
        return self._deliver(told, values)

    def choose(self, candidate_id: int, closes_batch_of: int, context: NamedContext | None) -> Candidate:
        """By precedence: the start, the supervisor, the on/off trial, the guard, the algorithm."""
        core, ledger, supervisor = self.core, self.ledger, self.ledger.supervisor
        ledger.context = context
        self.set_conditions(context)
        if core.start and not ledger.started:
            supervisor.on_setpoint(core.start)
            return Candidate(candidate_id, core.start, "manual" if supervisor.manual else "start")
        if not (order := supervisor.order(self._envelope)) and not ledger.outage.active:
            with core.shielded():
                return self._free_candidate(candidate_id, closes_batch_of)
        ledger.trial.interrupt(supervisor.retreat is not None, core.spec.seed or 0)
        ledger.guard.interrupt()
        if order := order or supervisor.standstill(self._envelope):
            return Candidate(candidate_id, supervisor.moves.limit(core.space, order.target), order.purpose)
        return self._algorithms_candidate(candidate_id, closes_batch_of)

    def _free_candidate(self, candidate_id: int, closes_batch_of: int) -> Candidate:
        core, ledger = self.core, self.ledger
        if core.start and ledger.trial.is_due(core.spec.trial_share):
            ledger.guard.interrupt()
            return self._trial_candidate(candidate_id, core.start)
        if core.start and ledger.guard.begun and self._guard_claims(candidate_id, core.start):
            return Candidate(candidate_id, self._permit(core.start), GUARD)
        return self._algorithms_candidate(candidate_id, closes_batch_of)

    @property
    def position(self) -> Values | None:
        return self.ledger.supervisor.moves.position

    @property
    def controls(self) -> Controls:
        supervisor = self.ledger.supervisor
        return Controls(supervisor.paused, supervisor.manual, supervisor.off)

    @property
    def state(self) -> str:
        ledger = self.ledger
        is_held = ledger.guard.pause or ledger.outage.active
        return ledger.supervisor.state(self._envelope) or ("holding" if is_held else super().state)

    @property
    def is_urgent(self) -> bool:
        retreat = self.ledger.supervisor.retreat
        return retreat is not None and not retreat.calm

    def point_to_hold(self, best: Values | None) -> Values | None:
        core = self.core
        return self.ledger.supervisor.point_to_hold(core.space, None if self.ledger.outage.active else best)

    def begin(self, entry: Entry, recorded: bool) -> None:
        if not (recorded or self.ledger.guard.begun):
            entry.guard_begins = True
        self.ledger.guard.begun |= entry.guard_begins

    def unread(self, candidate_id: int, values: Values, context: NamedContext | None) -> None:
        """The plant has spent an interval there all the same."""
        self._tell_unread(candidate_id, values, context)
        self.ledger.intervals.on_expiry(candidate_id)

    def take_import(self, imported: list[Result]) -> set[int]:
        core = self.core
        if not self._keeps_excerpt:
            return excerpt.passed_over(imported, core.spec)
        self.ledger.imported = excerpt.extended(self.ledger.imported, imported, core.spec, core.space)
        return {result.id for result in imported}

    def act(self, action: actions.Action, entry: Entry) -> None:
        ledger, supervisor = self.ledger, self.ledger.supervisor
        match action:
            case actions.Update():
                before, self._envelope = self._envelope, _envelope_of(self.core)
                supervisor.on_update(before, self._envelope)
            case actions.Retract(result_id):
                supervisor.on_retract(self._envelope, result_id)
                ledger.imported = excerpt.without(ledger.imported, result_id)
            case actions.Setpoint(point):
                ledger.started, ledger.setpoint = True, (point, entry.time, entry.note)
                # A candidate that the operator overrode was measured somewhere else.
                ledger.fresh_from = ledger.last_id + 1
                supervisor.on_setpoint(point)
                ledger.guard.interrupt()
                self._announce_position()
            case _:
                supervisor.on_action(self._envelope, action)

    def on_issue(self, candidate: Candidate) -> None:
        self.ledger.supervisor.moves.on_issue(candidate.id, candidate.values)

    def alarms(self) -> Iterator[tuple[str, str]]:
        core, ledger = self.core, self.ledger
        yield from alarms.standing(ledger.supervisor, core.space.names, ledger.alarms)
        hindrances: list[tuple[str, str]] = []
        with core.shielded():
            hindrances += progress.standing(ledger.guard, core.tracker.optimizer.obstacles(), core.spec, core.space)
        yield from hindrances

    def on_caught_up(self, since: list[Entry]) -> None:
        core = self.core
        late = past.recall_late(core.spec, core.space, since) if core.tracker.optimizer_detects else {}
        for result_id, (_, _, (reading, context, _)) in late.items():
            if (age := self._age(result_id)) is not None and not math.isnan(reading.value):
                core.tracker.conditions.context = context
                core.tracker.absorb_late(reading, age, stale=False)

    def set_conditions(self, context: NamedContext | None) -> None:
        super().set_conditions(context)
        if self.position:
            self.core.tracker.conditions.position = self.core.locate(self.position)

    def relearns_after(self, action: actions.Action) -> bool:
        return super().relearns_after(action) or (self._keeps_excerpt and isinstance(action, actions.Import))

    def on_new_tracker(self, peaks: Sequence[Values] = (), known: Container[bytes] = ()) -> None:
        self._announce_position()

    def _tell_unread(self, candidate_id: int, values: Values, context: NamedContext | None) -> None:
        super().unread(candidate_id, values, context)
        self.ledger.intervals.count += 1
        self.set_conditions(context)
        with self.core.shielded():
            self.core.tracker.optimizer.on_unread(self.core.locate(values))

    def _age(self, result_id: int) -> int | None:
        return self.ledger.intervals.age(result_id, past.window(self.core.spec))

    def _supervise(self, result: Result, applied: Values) -> str:
        """Show the supervisor a result. Return why it is not to be believed, if it is not."""
        supervisor, sample = self.ledger.supervisor, _sample_of(result, applied)
        if result.purpose == OBSERVED:
            return supervisor.on_observation(self._envelope, sample, result.outcome.imported)
        return supervisor.on_result(self._envelope, sample, result.id)

    def _show_guard(self, told: Told) -> None:
        core, result, guard = self.core, told.result, self.ledger.guard
        if not (core.start and guard.begun) or result.purpose == OBSERVED or result.ignored or result.late:
            return
        distance = float(self._offset(told.values, core.start).max())
        if result.violated or result.outcome.infeasible:
            guard.on_violation(distance)
        elif (value := result.outcome.value) is not None:
            guard.see(result.id, result.purpose, core.sign * min(max(value, -LARGEST_VALUE), LARGEST_VALUE), distance)

    def _guard_claims(self, candidate_id: int, start: Values) -> bool:
        core, guard, envelope = self.core, self.ledger.guard, self._envelope
        if guard.proves_loss():
            # What misled the algorithm is in its record, so it begins again without that.
            core.tracker = core.new_tracker(Onlooker if isinstance(core.tracker.optimizer, Onlooker) else None)
            self.ledger.intervals = Intervals()
            self.set_conditions(self.ledger.context)
            core.tracker.optimizer.on_setpoint(core.locate(start))
        optimizer, pause = core.tracker.optimizer, guard.pause
        learned = (optimizer.delays() or [None])[0]
        delays = [learned, envelope.hinted] if learned else [Delay(envelope.settling, 0)]
        settling = max(_LEAST_SETTLING, *(math.ceil(delay.dead_time + 2 * delay.lag) for delay in delays))
        walk = int((self._offset(self.position or start, start) / optimizer.domain.max_move).max())
        claimed = guard.claims(candidate_id, settling, walk, core.spec.seed or 0)
        if pause == 1:
            optimizer.on_setpoint(core.locate(start))
        return claimed

    def _offset(self, one: Values, other: Values) -> Vector:
        """On each axis, as a share of its range."""
        space, domain = self.core.space, self.core.tracker.optimizer.domain
        return np.abs(domain.offset(space.encode(space.nearest(one)), space.encode(other)))

    def _trial_candidate(self, candidate_id: int, start: Values) -> Candidate:
        core, envelope = self.core, self._envelope
        values = self._permit(start)
        settling = settling_time(core.tracker.optimizer.delays(), envelope.settling, envelope.hinted)
        at_start = values == start == self.ledger.supervisor.moves.commanded
        return Candidate(candidate_id, values, self.ledger.trial.purpose(at_start, settling, core.spec.seed or 0))

    def _algorithms_candidate(self, candidate_id: int, closes_batch_of: int) -> Candidate:
        candidate, by_detector = self.core.draw(candidate_id, closes_batch_of, self._permit)
        # For a recheck the algorithm was not asked, so its last toss is an earlier candidate's.
        if not by_detector and (toss := self.core.tracker.optimizer.toss()):
            candidate.toss = _record_of(self.core, toss)
        return candidate

    def _permit(self, values: Values) -> Values:
        return self.ledger.supervisor.permit(self.core.space, values)

    def _announce_position(self) -> None:
        """Tell the optimizer where the plant is, when no proposal of its own has put it there."""
        core = self.core
        if position := self.position or core.start:
            point = core.tracker.conditions.position = core.locate(position)
            with core.shielded():
                core.tracker.optimizer.on_setpoint(point)


def _envelope_of(core: Core) -> Envelope:
    spec = core.spec
    safe = core.space.check(spec.safe, "safe") if spec.safe else core.start
    return Envelope(core.space, spec.constraints, spec.valid, safe, spec.resolved_options)


def _record_of(core: Core, toss: Toss) -> TossRecord:
    if not (np.isfinite(toss.heads).all() and np.isfinite(toss.tails).all() and 1 <= toss.length < 2**63):
        raise ArithmeticError(
            f"{core.spec.resolved_algorithm} made a toss that needs finite points and a length of 1 or more: {toss}"
        )
    heads, tails = (core.values_at(core.tracker.optimizer.domain.confine(side)) for side in (toss.heads, toss.tails))
    return TossRecord(heads, tails, bool(toss.fell_heads), int(toss.length))


def _sample_of(result: Result, applied: Values) -> Sample:
    outcome = result.outcome
    context = {name: value for name, value in (outcome.context or {}).items() if value is not None}
    applied_known = applied if outcome.applied or outcome.failure is None else None
    constraints = outcome.constraints or {}
    return Sample(result.values, applied_known, outcome.value, constraints, context, outcome.infeasible, result.id)
