"""How a live session takes a reading, in `route`, and chooses the plant's next point, in `choose`."""

import math
from collections.abc import Container, Iterator, Sequence
from typing import cast

import numpy as np
from msgspec import field

from peaktrack_service.optimizers.base import LARGEST_VALUE, Delay, Toss
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions import readings
from peaktrack_service.sessions.core import Core
from peaktrack_service.sessions.detection import Alarm
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import OBSERVED, Candidate, Entry, Result, TossRecord
from peaktrack_service.sessions.ledger import Ledger
from peaktrack_service.sessions.live import progress, reasons
from peaktrack_service.sessions.live.guard import GUARD, Guard
from peaktrack_service.sessions.live.intervals import Intervals
from peaktrack_service.sessions.live.supervisor import Envelope, Sample, Supervisor, alarms
from peaktrack_service.sessions.live.supervisor.wear import is_too_small
from peaktrack_service.sessions.live.trial import Trial, settling_time
from peaktrack_service.sessions.policy import Controls, Policy, Told
from peaktrack_service.sessions.recovery import excerpt, past
from peaktrack_service.sessions.spec import NamedContext, Values
from peaktrack_service.sessions.stand_in import Onlooker

# A learned lag may be the quick part of a slower response, so the guard lets the plant settle for at least this long.
_LEAST_SETTLING = 6
# A baseline that moves by more than this share of a range at once has changed to another recipe.
_LEAP = 0.1


class LiveLedger(Ledger):
    supervisor: Supervisor = field(default_factory=Supervisor)
    trial: Trial = field(default_factory=Trial)
    # Format 1 used the name `guard` for the supervisor.
    guard: Guard = field(default_factory=Guard, name="loss_guard")
    intervals: Intervals = field(default_factory=Intervals)
    # The last texts that an ask has given.
    asked_under: NamedContext | None = None


class LivePolicy(Policy):
    """The supervisor sees each reading first, and has the first say in each point."""

    ledger_type = LiveLedger

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self.ledger = cast(LiveLedger, core.ledger)
        self._envelope = _envelope_of(core)
        self._keeps_excerpt = past.keeps_excerpt(core.spec)
        # What is new at the present ask, in words.
        self._changes: list[str] = []

    def route(self, told: Told) -> Alarm | None:
        result, supervisor = told.result, self.ledger.supervisor
        supervisor.violated = False
        ignored = self._supervise(result, told.values)
        result.violated |= supervisor.violated and any(margin < 0 for margin in told.margins)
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
            self.unread(result.id, values, result.outcome.context)
            return None
        self.ledger.intervals.add(result.id)
        return self._deliver(told, values)

    def amend(self, amendment: actions.Amend) -> bool:
        core, supervisor, age = self.core, self.ledger.supervisor, self._age(amendment.result_id)
        supervisor.violated = False
        sample = Sample(amendment.point, None, amendment.value, amendment.constraints, {}, id=amendment.result_id)
        if amendment.ignored != "off":
            supervisor.on_amendment(self._envelope, sample, age)
        if not self._keeps_excerpt:
            self._observe_amendment(amendment)
        elif not self.ledger.outage.active:
            self._teach(amendment)
        if core.baseline and self.ledger.guard.begun and amendment.value is not None and not amendment.ignored:
            self._show_guard_value(amendment.result_id, None, amendment.value, amendment.point, core.baseline)
        return supervisor.violated or self._breaks_limit(amendment)

    def on_ask(self, context: NamedContext | None, baseline: Values | None) -> None:
        core, ledger = self.core, self.ledger
        leapt = bool(baseline and ledger.baseline and self._offset(baseline, ledger.baseline).max() > _LEAP)
        self._changes = reasons.changes(ledger.asked_under, context, leapt)
        ledger.context, ledger.baseline = context, baseline or ledger.baseline
        if core.spec.text_context and context:
            # A text that is unknown for a while is taken to be the last one.
            known = {name: text for name in core.spec.text_context if (text := context[name]) is not None}
            before, ledger.asked_under = ledger.asked_under, (ledger.asked_under or {}) | known
            if before and before != ledger.asked_under:
                codes = (readings.code_of(repr(sorted(texts.items()))) for texts in (before, ledger.asked_under))
                ledger.guard.on_other_product(*codes)
        if baseline:
            self._envelope = _envelope_of(core)
        if self._changes:
            ledger.supervisor.on_other_regime(self._envelope)
        self.set_conditions(context)

    def choose(self, candidate_id: int, closes_batch_of: int, context: NamedContext | None) -> Candidate:
        candidate = self._by_precedence(candidate_id, closes_batch_of)
        candidate.baseline = self.ledger.baseline
        if candidate.purpose == "manual":
            self._advise(candidate)
        return candidate

    def _by_precedence(self, candidate_id: int, closes_batch_of: int) -> Candidate:
        """The start, the supervisor, the on/off trial, the guard, the algorithm."""
        core, ledger, supervisor = self.core, self.ledger, self.ledger.supervisor
        if core.baseline and not ledger.started:
            return self._first_candidate(candidate_id, core.start or core.baseline, core.baseline)
        if not (order := supervisor.order(self._envelope)) and not ledger.outage.active:
            with core.shielded():
                return self._free_candidate(candidate_id, closes_batch_of)
        ledger.trial.interrupt(supervisor.retreat is not None, core.spec.seed or 0)
        ledger.guard.interrupt()
        if order := order or supervisor.standstill(self._envelope):
            return Candidate(candidate_id, supervisor.step_for(core.space, order), order.purpose, reason=order.reason)
        return self._algorithms_candidate(candidate_id, closes_batch_of)

    def _first_candidate(self, candidate_id: int, position: Values, baseline: Values) -> Candidate:
        supervisor = self.ledger.supervisor
        supervisor.on_setpoint(position)
        if supervisor.manual:
            return Candidate(candidate_id, position, "manual")
        if not self.ledger.baseline:
            return Candidate(candidate_id, position, "start", reason=reasons.START)
        with self.core.shielded():
            self.core.tracker.optimizer.on_setpoint(self.core.locate(baseline))
        return Candidate(candidate_id, self._permit(baseline), "start", reason=reasons.BEGINS_AT_BASELINE)

    def _free_candidate(self, candidate_id: int, closes_batch_of: int) -> Candidate:
        core, ledger, baseline = self.core, self.ledger, self.core.baseline
        if baseline and ledger.trial.is_due(core.spec.trial_share):
            ledger.guard.interrupt()
            return self._trial_candidate(candidate_id, baseline)
        if baseline and ledger.guard.begun and self._guard_claims(candidate_id, baseline):
            reason = reasons.COMPARISON if ledger.guard.comparison else reasons.LOSING
            return Candidate(candidate_id, self._permit(baseline), GUARD, reason=reason)
        return self._algorithms_candidate(candidate_id, closes_batch_of)

    def _advise(self, candidate: Candidate) -> None:
        core, supervisor = self.core, self.ledger.supervisor
        if (retreat := supervisor.retreat) and not retreat.calm:
            candidate.advice = core.space.allowed(retreat.target)
            candidate.reason = reasons.of_advised_retreat(retreat.cause_in_words(supervisor.broken))
            return
        candidate.advice, candidate.reason = core.baseline or candidate.values, reasons.NO_ADVICE
        with core.shielded():
            if not self.ledger.outage.active and (advice := core.tracker.optimizer.advice()):
                candidate.advice = core.values_at(advice[0])
                candidate.reason = reasons.of_advice(core, advice[1], self._changes)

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
        super().unread(candidate_id, values, context)
        self.ledger.intervals.add(candidate_id)
        self.set_conditions(context)
        with self.core.shielded():
            self.core.tracker.optimizer.on_unread(self.core.locate(values))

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
        self.ledger.supervisor.on_issue(candidate.id, candidate.values)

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
        for result_id, (_, _, (reading, context, _), _) in late.items():
            if (age := self._age(result_id)) is not None and not math.isnan(reading.value):
                core.tracker.conditions.context = context
                core.tracker.absorb_late(reading, age, stale=False)
        caught_up = {result.id for entry in since for result in entry.results}
        for amendment in (entry.amendment for entry in since if entry.amendment and core.tracker.optimizer_detects):
            if amendment.result_id not in caught_up:
                self._teach(amendment)

    def set_conditions(self, context: NamedContext | None) -> None:
        super().set_conditions(context)
        core, supervisor, conditions = self.core, self.ledger.supervisor, self.core.tracker.conditions
        if self.position:
            conditions.position = core.locate(self.position)
        if self.ledger.baseline:
            conditions.baseline = core.locate(self.ledger.baseline)
        if core.space.spares_equipment and supervisor.moves.commanded:
            waits, conditions.commanded = supervisor.wear.waits(core.space), core.locate(supervisor.moves.commanded)
            conditions.held = np.array([float(waits[index] > 0) for index in core.space.free])

    def relearns_after(self, action: actions.Action) -> bool:
        return super().relearns_after(action) or (self._keeps_excerpt and isinstance(action, actions.Import))

    def on_new_tracker(self, peaks: Sequence[Values] = (), known: Container[bytes] = ()) -> None:
        core, conditions = self.core, self.core.tracker.conditions
        conditions.start = core.space.encode(core.start) if core.start else None
        conditions.baseline = core.locate(self.ledger.baseline) if self.ledger.baseline else None
        self._announce_position()

    def _teach(self, amendment: actions.Amend) -> None:
        """Give a model of the plant an amendment, as a late reading of its own interval."""
        core, age = self.core, self._age(amendment.result_id)
        if age is not None and not amendment.ignored and core.space.holds(point := core.spec.padded(amendment.point)):
            self.set_conditions(amendment.context)
            with core.shielded():
                core.tracker.absorb_late(
                    readings.amendment_reading(core.spec, core.locate(point), amendment), age, False
                )

    def _age(self, result_id: int) -> int | None:
        return self.ledger.intervals.age(result_id, past.window(self.core.spec))

    def _supervise(self, result: Result, applied: Values) -> str:
        """Show the supervisor a result. Return why it is not to be believed, if it is not."""
        supervisor, sample = self.ledger.supervisor, _sample_of(result, applied)
        if result.purpose == OBSERVED:
            return supervisor.on_observation(self._envelope, sample, result.outcome.imported)
        return supervisor.on_result(self._envelope, sample, result.id)

    def _show_guard(self, told: Told) -> None:
        result, guard, baseline = told.result, self.ledger.guard, self.core.baseline
        if not (baseline and guard.begun) or result.purpose == OBSERVED or result.ignored or result.late:
            return
        if result.violated or result.outcome.infeasible:
            guard.on_violation(float(self._offset(told.values, baseline).max()))
        elif (value := result.outcome.value) is not None:
            self._show_guard_value(result.id, result.purpose, value, told.values, baseline)

    def _show_guard_value(
        self, result_id: int, purpose: str | None, value: float, point: Values, baseline: Values
    ) -> None:
        signed = self.core.sign * min(max(value, -LARGEST_VALUE), LARGEST_VALUE)
        self.ledger.guard.see(result_id, purpose, signed, float(self._offset(point, baseline).max()))

    def _guard_claims(self, candidate_id: int, start: Values) -> bool:
        core, guard, envelope = self.core, self.ledger.guard, self._envelope
        if guard.proves_loss():
            # What misled the algorithm is in its record, so it begins again without that.
            core.tracker = core.new_tracker(Onlooker if isinstance(core.tracker.optimizer, Onlooker) else None)
            self.ledger.intervals = Intervals()
            self.on_new_tracker()
            self.set_conditions(self.ledger.context)
            core.tracker.optimizer.on_setpoint(core.locate(start))
        optimizer, pause = core.tracker.optimizer, guard.pause
        learned = (optimizer.delays() or [None])[0]
        delays = [learned, envelope.hinted] if learned else [Delay(envelope.settling, 0)]
        settling = max(_LEAST_SETTLING, *(math.ceil(delay.dead_time + 2 * delay.lag) for delay in delays))
        walk = int((self._offset(self.position or start, start) / optimizer.domain.max_move).max())
        walk += max(parameter.min_hold or 0 for parameter in core.spec.parameters)
        claimed = guard.claims(candidate_id, settling, walk, self.ledger.supervisor.sensors.gap, core.spec.seed or 0)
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
        trial, here = self.ledger.trial, self.ledger.supervisor.moves.commanded
        axes = enumerate(zip(values, start, strict=True))
        arrives = all(new == goal or is_too_small(core.space, index, new, goal) for index, (new, goal) in axes)
        # A baseline that moves is followed, and the plant need not settle anew for that.
        is_there = arrives and (values == here or (trial.spent > 0 and self.ledger.baseline is not None))
        purpose = trial.purpose(is_there, settling, core.spec.seed or 0)
        return Candidate(candidate_id, values, purpose, reason=reasons.TRIAL)

    def _algorithms_candidate(self, candidate_id: int, closes_batch_of: int) -> Candidate:
        candidate, by_detector = self.core.draw(candidate_id, closes_batch_of, self._permit)
        # For a recheck the algorithm was not asked, so its last toss is an earlier candidate's.
        if not by_detector and (toss := self.core.tracker.optimizer.toss()):
            candidate.toss = _record_of(self.core, toss)
        explanation = None if by_detector else self.core.tracker.optimizer.explanation()
        candidate.reason = reasons.of_algorithm(self.core, candidate.purpose, explanation, self._changes)
        return candidate

    def _permit(self, values: Values) -> Values:
        return self.ledger.supervisor.permit(self._envelope, values)

    def _announce_position(self) -> None:
        """Tell the optimizer where the plant is, when no proposal of its own has put it there."""
        core = self.core
        if position := self.position or core.baseline:
            point = core.tracker.conditions.position = core.locate(position)
            with core.shielded():
                core.tracker.optimizer.on_setpoint(point)


def _envelope_of(core: Core) -> Envelope:
    spec = core.spec
    safe = core.space.check(spec.safe, "safe") if spec.safe else core.baseline
    return Envelope(
        core.space, spec.constraints, spec.valid, safe, spec.resolved_options, spec.warm_up, core.ledger.baseline
    )


def _record_of(core: Core, toss: Toss) -> TossRecord:
    if not (np.isfinite(toss.heads).all() and np.isfinite(toss.tails).all() and 1 <= toss.length < 2**63):
        raise ArithmeticError(
            f"{core.spec.resolved_algorithm} made a toss that needs finite points and a length of 1 or more: {toss}"
        )
    heads, tails = (core.values_at(core.tracker.optimizer.domain.confine(side)) for side in (toss.heads, toss.tails))
    return TossRecord(heads, tails, bool(toss.fell_heads), int(toss.length))


def _sample_of(result: Result, applied: Values) -> Sample:
    outcome = result.outcome
    context = {
        name: float(readings.code_of(read)) if isinstance(read, str) else read
        for name, read in (outcome.context or {}).items()
        if read is not None
    }
    applied_known = applied if outcome.applied or outcome.failure is None else None
    constraints = outcome.constraints or {}
    return Sample(result.values, applied_known, outcome.value, constraints, context, outcome.infeasible, result.id)
