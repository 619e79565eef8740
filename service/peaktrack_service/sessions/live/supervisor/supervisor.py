"""Watches every reading of a live plant, and overrules the algorithm. Its state follows from the journal alone."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.live.supervisor.actuators import Actuators
from peaktrack_service.sessions.live.supervisor.breaks import Breaks
from peaktrack_service.sessions.live.supervisor.ground import Ground
from peaktrack_service.sessions.live.supervisor.retreat import Retreat
from peaktrack_service.sessions.live.supervisor.sensors import Sensors
from peaktrack_service.sessions.live.supervisor.terms import SETTLING, VALUE, Envelope, Sample
from peaktrack_service.sessions.live.supervisor.wear import Wear
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.space.moves import Moves, nudged
from peaktrack_service.sessions.spec import Values

# Each violating reading is a debt that ten feasible ones pay off, and an algorithm too deep in debt is kept waiting.
# A violation is charged for at most `SETTLING` readings, so that one alone, however long, is within the allowance.
_REPAID = 0.1
DEBT_ALLOWED = SETTLING + 10
# The largest share of a range by which the plant is moved, to see whether a frozen sensor has come back.
_RETEST_STEP = 0.02
# In `Result.ignored`.
WARM_UP = "warm-up"


class Order(NamedTuple):
    """Where the next candidate must head, when the algorithm has no say."""

    target: Values
    purpose: str
    reason: str


class Supervisor(Struct, omit_defaults=True):
    moves: Moves = field(default_factory=Moves)
    sensors: Sensors = field(default_factory=Sensors)
    actuators: Actuators = field(default_factory=Actuators)
    wear: Wear = field(default_factory=Wear)
    breaks: Breaks = field(default_factory=Breaks)

    # What the operator has said. `held` is where a pause keeps the plant, and `displaced` that a retreat moved it.
    paused: bool = False
    manual: bool = False
    off: bool = False
    held: Values | None = None
    displaced: bool = False

    # Where the plant was in the last reading, and the readings in a row there.
    point: Values | None = None
    stay: int = 0

    # The limits that were broken when last measured. `VALUE` stands for a point that was marked infeasible.
    broken: list[str] = field(default_factory=list)
    # For each limit that only its last measurement has met, the id of that result.
    mended: dict[str, int] = field(default_factory=dict)
    ground: Ground = field(default_factory=Ground)
    retreat: Retreat | None = None
    # Stands in for the safe point, where there is none or a search had to leave it.
    refuge: Values | None = None
    debt: float = 0.0
    # The plant has been reported off since its last violation, so that needs no alarm.
    stopped_since: bool = False
    # `wear.readings` when the plant was last started.
    started_at: int = 0
    # For each limit, the id of the latest reading in which it was measured.
    judged_ids: dict[str, int] = field(default_factory=dict)
    # Whether the last measurements that it was given broke a limit, and were not excused.
    violated: bool = False

    def order(self, envelope: Envelope) -> Order | None:
        """The rules, by precedence. None leaves the next candidate to the algorithm."""
        here = self.moves.commanded
        if here is None:
            return None
        if self.manual:
            return Order(self.moves.position or here, "manual", "The plant is in manual.")
        good, retreat = self.ground.last or here, self.retreat
        if retreat and not retreat.calm:
            purpose = "search" if retreat.search else "retreat"
            return Order(envelope.space.allowed(retreat.target), purpose, retreat.reason(self.broken))
        if retreat:
            target, why = retreat.target, "a limit was broken, and must be met for a while"
        elif self.off:
            target, why = here, "it is off"
        elif self.paused:
            target, why = self.held or here, "the session is paused"
        elif waiting := self.sensors.waiting_point(good):
            target = self._nudged(envelope, waiting) if self.sensors.is_nudging else waiting
            why = "its readings are in doubt"
        elif left := self._warm_up_left(envelope):
            target, why = good, f"it is warming up, for {left} more reading{'s' * (left > 1)}"
        elif self.ground.overdue or (self.sensors.failing and self.ground.last):
            target, why = good, "a limit is not being measured" if self.ground.overdue else "its readings keep failing"
        elif self.debt > DEBT_ALLOWED:
            target, why = good, "the algorithm keeps breaking a limit"
        else:
            return None
        return self._hold(envelope, target, why)

    def standstill(self, envelope: Envelope) -> Order | None:
        """For when there is no algorithm to ask. None if the plant has been nowhere yet."""
        good = self.ground.last or self.moves.commanded
        return self._hold(envelope, good, "the algorithm is being made anew") if good else None

    def step_for(self, space: Space, order: Order) -> Values:
        """The next move toward an order's target. Only a hold spares the equipment."""
        if order.purpose == "hold" and not self.retreat:
            return self.wear.limit(space, self.moves, order.target)
        return self.moves.limit(space, order.target)

    def point_to_hold(self, space: Space, best: Values | None) -> Values | None:
        """Where a pause would keep the plant. None during a retreat, which is yet to find that point."""
        point = (self.held if self.paused else best) or self.moves.commanded
        return space.allowed(point) if point and not self.retreat else None

    def state(self, envelope: Envelope) -> str | None:
        """None while the algorithm has the say."""
        if self.paused:
            return "manual" if self.manual else "paused"
        if self.retreat:
            return "retreating"
        return "holding" if self.off or self.order(envelope) else None

    def permit(self, envelope: Envelope, proposal: Values) -> Values:
        """As much of the algorithm's proposal as is allowed."""
        space = envelope.space
        if self.ground.unchecked and self.moves.commanded:
            proposal = space.allowed(self.ground.fence(space, self.moves.commanded, proposal, envelope.baseline))
        return self.wear.limit(space, self.moves, proposal)

    def on_issue(self, candidate_id: int, values: Values) -> None:
        self.wear.on_command(self.moves.commanded, values)
        self.moves.on_issue(candidate_id, values)

    def on_result(self, envelope: Envelope, sample: Sample, candidate_id: int) -> str:
        """Take a candidate's result. Return why it is not to be believed, if it is not."""
        if candidate_id != self.moves.commanded_id:
            return self._on_late(envelope, sample._replace(point=sample.applied or sample.point))
        # A retreat must go on while the value fails, and a measured constraint shows that the plant is there.
        if applied := sample.applied or (sample.point if self.retreat and sample.constraints else None):
            self.moves.on_applied(envelope.space, applied)
        return self._on_interval(envelope, sample)

    def on_observation(self, envelope: Envelope, sample: Sample, imported: bool) -> str:
        """A user's own point is not where the plant is, unless it is the same point or the operator is in control."""
        if imported or not (self.manual or sample.point == self.moves.commanded):
            return "invalid" if envelope.invalid(sample) else "off" if self.off and not imported else ""
        return self._on_interval(envelope, sample)

    def on_amendment(self, envelope: Envelope, sample: Sample, age: int | None) -> None:
        """Take what has come late for the reading of `age` intervals ago. `sample` has only that."""
        if sample.value is not None and not envelope.invalid(sample) and age is not None:
            self.sensors.on_value()
        watched = envelope.while_off() if self.off else envelope
        margins = self._margins(watched, sample)
        # What was measured after its sample was drawn is the better news, unless it is bad itself.
        margins = {
            name: each for name, each in margins.items() if each < 0 or sample.id >= self.judged_ids.get(name, 0)
        }
        is_known = self.retreat is not None and sample.id <= self.retreat.began_at
        if self._judge(sample._replace(value=None), margins):
            if not is_known:
                self._on_late_violation(envelope, sample, envelope.shortfall(margins), age)
            elif self.retreat:
                self.retreat.calm = 0
        self.ground.on_amendment(sample.point, margins, feasible=not self.broken)

    def on_other_regime(self, envelope: Envelope) -> None:
        """The product has changed, or the baseline has leapt, so what was known of good points no longer holds."""
        self._forget_good_points()
        self.refuge, self.breaks = None, Breaks()
        if haven := envelope.baseline or envelope.safe:
            self.ground.points = [haven]
        if self.retreat and self.retreat.calm:
            self.retreat = None
        elif self.retreat:
            self.retreat.abandon_search(self._haven(envelope, self.retreat.target))

    def on_action(self, envelope: Envelope, action: actions.Action) -> None:
        match action:
            case actions.Pause(point):
                self.held = self.held if self.paused else point
                self.paused, self.manual, self.displaced = True, False, False
            case actions.Manual():
                self.held, self.paused, self.manual, self.displaced = None, True, True, False
            case actions.Resume():
                self.held, self.paused, self.manual, self.displaced = None, False, False, False
            case actions.Off():
                self.off = self.stopped_since = True
                if self.retreat and self._is_broken(envelope):
                    self.retreat.abandon_search(self._haven(envelope, self.retreat.target))
                else:
                    self.retreat = None
            case actions.On():
                self.off, self.stopped_since, self.actuators = False, False, Actuators()
                self.started_at = self.wear.readings
                self.sensors.overrule()
                self._retreat_if_broken(envelope)
            case actions.Notify():
                self.sensors.overrule()

    def on_setpoint(self, values: Values) -> None:
        """The operator's point stands until it is seen to violate, and no hold leads back from it."""
        self.wear.on_command(self.moves.commanded, values)
        self.moves.on_setpoint(values)
        self.actuators = Actuators()
        self.held, self.displaced = values if self.paused else None, False
        self._forget_good_points()
        if self.retreat:
            self.retreat.abandon_search(values)

    def on_update(self, old: Envelope, new: Envelope) -> None:
        if new.safe != old.safe:
            self.refuge = None
        if new.limits != old.limits:
            self._forget_good_points()
            self.breaks = Breaks()
        if new.warm_up > old.warm_up and not self._warm_up_left(old):
            # A plant that has warmed up does not do so again.
            self.started_at = self.wear.readings - new.warm_up
        if has_grown := len(new.space.names) > len(old.space.names):
            self.actuators = Actuators()
        if self.retreat and has_grown and self.retreat.calm:
            self.retreat.abandon_search(self.retreat.target)
        elif self.retreat and not self.retreat.calm:
            self.retreat.abandon_search(self._haven(new, self.retreat.target))

    def on_retract(self, envelope: Envelope, result_id: int) -> None:
        """A violation that was a slip of the hand needs no retreat, and such a slip ends none."""
        retreat = self.retreat
        if retreat and retreat.violations == 1 and result_id == retreat.cause == self.moves.commanded_id:
            self.retreat, self.displaced = None, False
            # What is not watched while the plant is off was broken by an earlier result.
            self.broken = [name for name in self.broken if not self._watches(envelope, name)]
        if unmended := [name for name, mended_by in self.mended.items() if mended_by == result_id]:
            self.broken += unmended
            self.mended = {name: mended_by for name, mended_by in self.mended.items() if name not in unmended}
            self._retreat_if_broken(envelope)

    def _on_interval(self, envelope: Envelope, sample: Sample) -> str:
        before = self.point
        if self.manual and sample.applied:
            sample = sample._replace(point=sample.applied)
            self.wear.on_command(self.moves.commanded, sample.point)
            self.moves.on_setpoint(sample.point)
            self.held, self.actuators = None, Actuators()
        elif sample.applied:
            sample = sample._replace(point=self.actuators.see(envelope.space, sample.point, sample.applied, before))
        elif before and self.actuators.lagging:
            sample = sample._replace(point=before)
        self.point = sample.point
        # The plant was at its first point before the session began.
        self.stay = envelope.settling if before is None else self.stay + 1 if sample.point == before else 1
        if self.off:
            envelope, sample, ignored = envelope.while_off(), sample._replace(infeasible=False), "off"
        else:
            witness, was_off = self._witness(envelope, sample), self.sensors.shutdown.certain
            ignored = self.sensors.see(envelope, sample, sample.point == before, bool(self.retreat), witness)
            if was_off and not self.sensors.shutdown.certain:
                self.started_at = self.wear.readings
        is_warming_up = bool(self._warm_up_left(envelope))
        self.wear.readings += 1
        margins = self._margins(envelope, sample)
        if self._judge(sample, margins):
            self._on_violation(envelope, sample, envelope.shortfall(margins), believed=not ignored)
        elif self.retreat and self._is_broken(envelope):
            self.retreat.on_unknown(self._haven(envelope, sample.point))
        elif margins or not sample.failed:
            self._on_feasible(envelope, sample.point)
        # A value that is only sampled now and then leaves the constraints to show the point.
        if (sample.value is not None or self.sensors.is_between_samples) and not ignored:
            unmeasured = [limit.name for limit in envelope.limits if limit.name not in margins]
            # A move that changed no reading shows nothing of its point.
            shown = not (self.sensors.freeze.moves and self.ground.last)
            self.ground.see(sample.point, unmeasured, feasible=shown and not self.broken)
            if not (envelope.safe or self.refuge):
                self.refuge = self.ground.last
        return ignored or WARM_UP * is_warming_up

    def _warm_up_left(self, envelope: Envelope) -> int:
        return max(self.started_at + envelope.warm_up - self.wear.readings, 0)

    def _margins(self, envelope: Envelope, sample: Sample) -> dict[str, float]:
        return self.breaks.judged(envelope.limits, self.sensors.margins(envelope, sample), self.broken)

    def _on_late_violation(self, envelope: Envelope, sample: Sample, shortfall: float, age: int | None) -> None:
        stay = self.stay
        self.stay = max(stay - age, 0) if age is not None and sample.point == self.point else 0
        self._on_violation(envelope, sample, shortfall, believed=True)
        self.stay = stay
        assert self.retreat
        self.retreat.is_late = True

    def _on_late(self, envelope: Envelope, sample: Sample) -> str:
        """The plant has moved on since, so only bad news counts. After an operator's move not even that does."""
        margins = {name: margin for name, margin in self._margins(envelope, sample).items() if margin < 0}
        if (margins or sample.infeasible) and self.moves.commanded_id and not self.retreat:
            self._judge(sample, margins)
            self._on_violation(envelope, sample, envelope.shortfall(margins), believed=True)
        return "invalid" if envelope.invalid(sample) else ""

    def _judge(self, sample: Sample, margins: dict[str, float]) -> bool:
        """Note which limits are broken, and return whether this reading breaks any."""
        unmarked = sample.failed or (self.off and not sample.infeasible)
        measured = margins if unmarked else margins | {VALUE: -1.0 if sample.infeasible else 0.0}
        broken = [name for name, margin in measured.items() if margin < 0]
        self.mended = {name: mended_by for name, mended_by in self.mended.items() if name not in measured}
        self.mended |= {name: sample.id for name in self.broken if name in measured and name not in broken}
        self.broken = broken + [name for name in self.broken if name not in measured]
        self.judged_ids |= {name: max(sample.id, self.judged_ids.get(name, 0)) for name in margins}
        self.violated = any(name != VALUE for name in broken)
        return bool(broken)

    def _watches(self, envelope: Envelope, name: str) -> bool:
        return not self.off or any(limit.name == name for limit in envelope.while_off().limits)

    def _is_broken(self, envelope: Envelope) -> bool:
        return any(self._watches(envelope, name) for name in self.broken)

    def _retreat_if_broken(self, envelope: Envelope) -> None:
        """For a limit that counts as broken again, with no new reading."""
        if self._is_broken(envelope) and (here := self.moves.position) and not (self.retreat and not self.retreat.calm):
            self.retreat = Retreat(here, self._haven(envelope, here))
            self.displaced = self.paused and not self.manual
            self._forget_good_points()

    def _on_violation(self, envelope: Envelope, sample: Sample, shortfall: float, believed: bool) -> None:
        point, lagging, self.stopped_since = sample.point, self.actuators.lagging, False
        haven, in_control = self._haven(envelope, point), believed and not (self.manual or self.actuators.stuck)
        if self.retreat is None:
            self.retreat = Retreat.begin(envelope.space, point, self.ground.last, haven)
            self.retreat.cause, self.retreat.began_at = sample.id, self.moves.commanded_id
        else:
            if not believed or self.manual or (lagging and not in_control):
                self.retreat.abandon_search(haven)
            self.retreat.on_violation(envelope, point, 0 if lagging else self.stay, shortfall, haven)
        self._forget_good_points()
        self.debt += in_control and self.retreat.violations <= SETTLING and not self.retreat.search
        self.displaced = self.paused and not self.manual

    def _on_feasible(self, envelope: Envelope, point: Values) -> None:
        self.debt = max(self.debt - _REPAID, 0.0)
        if self.retreat:
            self.retreat.on_feasible(point)
            if self.retreat.is_over(envelope.dead_time):
                self.refuge = point if self.retreat.search else self.refuge
                self.retreat, self.held = None, point if self.paused else None
        elif self.refuge and (safe := envelope.safe) and envelope.space.among([point, self.refuge], safe) == safe:
            # The plant is feasible at the safe point or beyond it, so that needs no stand-in any more.
            self.refuge = None

    def _haven(self, envelope: Envelope, otherwise: Values) -> Values:
        """Where a lasting violation ends."""
        known = self.refuge or envelope.safe or (self.retreat.origin if self.retreat else otherwise)
        return envelope.space.allowed(known)

    def _hold(self, envelope: Envelope, point: Values, why: str) -> Order:
        """An actuator with an offset would drift, if each readback became its next command."""
        command = self.actuators.holding if point == self.point else None
        return Order(envelope.space.allowed(command or point), "hold", f"The plant is held, as {why}.")

    def _nudged(self, envelope: Envelope, point: Values) -> Values:
        """A sensor that has long been frozen hides what the plant does, so then only a step toward safety will do."""
        space, haven = envelope.space, self._haven(envelope, point)
        if self.sensors.freeze.retests:
            here = space.encode(space.allowed(point))
            # Unequal steps, whose effects are unlikely to cancel.
            longest = _RETEST_STEP / np.sqrt(np.arange(1, len(here) + 1))
            step = space.domain().offset(here, space.encode(haven)).clip(-longest, longest)
            toward = space.allowed(space.decode(space.domain().confine(here + step)))
            if (abs(step) >= longest / 2).any() and toward != point:
                return toward
        return nudged(space, point)

    def _witness(self, envelope: Envelope, sample: Sample) -> Values | None:
        """Where a sensor that repeats itself should read otherwise. None if the plant may not be moved to find out."""
        if self.paused or self.retreat:
            return None
        near = self.ground.other_than(sample.point) if self.sensors.freeze.is_fine else None
        return near or self._haven(envelope, sample.point)

    def _forget_good_points(self) -> None:
        self.ground.forget()
        self.sensors.forget_points()
