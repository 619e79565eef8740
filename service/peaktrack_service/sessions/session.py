"""A session's state, and how one journal entry advances it."""

import math
from collections.abc import Sequence
from itertools import chain, islice
from typing import NamedTuple

import msgspec
from msgspec import Struct, field

from peaktrack_service.optimizers.base import Attractor
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions import readings
from peaktrack_service.sessions.detection import Alarm
from peaktrack_service.sessions.journal.records import OBSERVED, ActiveAlarm, Candidate, Change, Entry, Evidence, Result
from peaktrack_service.sessions.live.supervisor import Envelope, Supervisor, alarms
from peaktrack_service.sessions.live.trial import Trial, settling_time
from peaktrack_service.sessions.recovery import excerpt
from peaktrack_service.sessions.recovery.past import Past, RecentEntries, keeps_excerpt
from peaktrack_service.sessions.recovery.relearning import REVISIT, relearn
from peaktrack_service.sessions.recovery.succession import Onlooker, is_replaced
from peaktrack_service.sessions.search.coverage import UNTRIED, Coverage
from peaktrack_service.sessions.space import Space, widened
from peaktrack_service.sessions.spec import NamedContext, Parameter, Revision, Spec, Values
from peaktrack_service.sessions.tracker import Tracker

_EXACT_POINTS_KEPT = 256
_BEST_EVERY_SECONDS = 1.0
_BEST_EVERY_EVALUATIONS = 50


class FoundPeak(NamedTuple):
    values: Values
    value: float


class Pending(Struct, array_like=True, gc=False):
    candidate: Candidate
    deadline: float


class Ledger(Struct, omit_defaults=True):
    """The facts of a session, which hold whatever becomes of its algorithm. Stored in snapshots."""

    time: float = 0.0
    last_id: int = 0
    evaluations: int = 0
    failures: int = 0
    expired: int = 0
    violations: int = 0
    changes: int = 0
    # Candidates with a lower id were asked for before the last change or reported setpoint.
    fresh_from: int = 0
    started: bool = False
    pending: dict[int, Pending] = field(default_factory=dict)
    supervisor: Supervisor = field(default_factory=Supervisor)
    # The values of points that did not come from the cube, which decoding would miss by a rounding error.
    exact: dict[bytes, Values] = field(default_factory=dict)
    best_noted_at: tuple[float, int] = (0.0, 0)
    # The last reported setpoint, with its time and note.
    setpoint: tuple[Values, float, str] | None = None
    # The latest conditions that came with an ask or a reading.
    context: NamedContext | None = None
    # The names of all extras so far.
    extras: list[str] = field(default_factory=list)
    # The last update.
    revision: Revision | None = None
    # After an update, all the bounds and choices that the session has had. The plant may be reported anywhere in them.
    extent: list[Parameter] = field(default_factory=list)
    # Peaks that a search is to measure again, since its optimizer was made anew.
    revisits: list[Values] = field(default_factory=list)
    # The last `Entry.takeover`.
    takeover: int = 0
    # The alarms that stand by kind, and the state, as the journal has them.
    alarms: dict[str, ActiveAlarm] = field(default_factory=dict)
    state: str = ""
    # What a model of the plant is given of all that was imported.
    imported: list[excerpt.Run] = field(default_factory=list)
    trial: Trial = field(default_factory=Trial)
    coverage: Coverage = field(default_factory=Coverage)


class Session:
    """`advance` makes a new entry and `replay` follows a recorded one. `calls.execute` checks a call first.

    `first_spec` is the spec as it was created, and `spec` has the updates in it.
    """

    def __init__(
        self, spec: Spec, ledger: Ledger | None = None, tracker: Tracker | None = None, past: Past | None = None
    ) -> None:
        self.first_spec = spec
        self.ledger = ledger or Ledger()
        self.past = past or RecentEntries(spec)
        self.live = spec.mode == "live"
        self._keeps_excerpt = keeps_excerpt(spec)
        self.sign = 1.0 if spec.goal == "maximize" else -1.0
        # Whether the latest entries were made by an earlier algorithm.
        self.inherited = is_replaced(spec, self.ledger.takeover)
        self._adopt_revision()
        self.tracker = tracker or self._new_tracker()
        if tracker is None and self.live:
            self.announce_position()

    @property
    def position(self) -> Values | None:
        """Where the next move counts from."""
        return self.ledger.supervisor.moves.position

    @property
    def paused(self) -> bool:
        return self.ledger.supervisor.paused

    @property
    def state(self) -> str:
        return self.ledger.supervisor.state(self._envelope) or self.tracker.optimizer.activity()

    @property
    def noise(self) -> float | None:
        """The standard deviation of a reading, as stated or as learned. None while it is unknown."""
        tracker = self.tracker
        if self.spec.noise is None and tracker.optimizer_detects:
            return tracker.optimizer.learned_noise()
        known = tracker.conditions.noise or self.spec.noise is not None or tracker.detector.equal_repeats
        return float(tracker.conditions.noise) if known else None

    @property
    def alarms(self) -> list[ActiveAlarm]:
        return list(self.ledger.alarms.values())

    def advance(self, entry: Entry, ask: int, context: NamedContext | None = None) -> None:
        """Do what `entry` says, ask for `ask` candidates, and complete `entry` with what came of it."""
        ledger = self.ledger
        if self.inherited:
            entry.takeover = Tracker.version(self.spec)[0]
        changes = self._absorb_entry(entry, None)
        if changes:
            entry.changes = tuple(changes)
        if ask:
            entry.asked = tuple([self._issue(ask if left == 1 else 0, context, None) for left in range(ask, 0, -1)])
        if entry.results:
            time, evaluations = ledger.best_noted_at
            due = (
                entry.time - time >= _BEST_EVERY_SECONDS or ledger.evaluations - evaluations >= _BEST_EVERY_EVALUATIONS
            )
            best = self.tracker.optimizer.best() if due or changes else None
            if best is not None and math.isfinite(best.value):
                entry.best = self.sign * float(best.value)
                ledger.best_noted_at = (entry.time, ledger.evaluations)
        if self.live:
            entry.alarms = alarms.events(ledger.supervisor, ledger.alarms)
            entry.state = "" if (state := self.state) == ledger.state else state
        self._close(entry)

    def replay(self, entry: Entry) -> str | None:
        """Re-execute a recorded entry, and describe the first thing that came out differently.

        The record stands either way: its candidates are the ones pending, and its changes the ones counted.
        """
        differences: list[str] = []
        self._absorb_entry(entry, differences)
        for left, recorded in zip(range(len(entry.asked), 0, -1), entry.asked, strict=True):
            drawn = self._issue(len(entry.asked) if left == 1 else 0, recorded.context, recorded)
            if drawn != recorded:
                differences.append(
                    f"candidate {recorded.id} was recorded as {recorded.purpose} {self.space.named(recorded.values)} "
                    f"but comes out as {drawn.purpose} {self.space.named(drawn.values)}"
                )
        if entry.best is not None:
            self.ledger.best_noted_at = (entry.time, self.ledger.evaluations)
        self._close(entry)
        return differences[0] if differences and not self.inherited else None

    def wake(self) -> None:
        """If an earlier algorithm made the record, let its successor answer for the session from now on."""
        if isinstance(self.tracker.optimizer, Onlooker):
            relearn(self, self.past.backwards())

    def best(self, context: NamedContext | None = None) -> FoundPeak | None:
        """The point to use under `context`, or under the latest one."""
        optimizer, context = self.tracker.optimizer, context or self.ledger.context
        best = optimizer.best_for(readings.context_of(self.spec, context)) if context else optimizer.best()
        return self._peak(best) if best is not None and math.isfinite(best.value) else None

    def peaks(self) -> list[FoundPeak]:
        """The distinct optima, best first. Two attractors in one cell of a discrete space are one."""
        distinct: dict[bytes, FoundPeak] = {}
        for attractor in self.tracker.optimizer.attractors():
            if math.isfinite(attractor.value):
                peak = self._peak(attractor)
                distinct.setdefault(msgspec.msgpack.encode(peak.values), peak)
        return list(distinct.values())

    def overdue(self, now: float) -> list[int]:
        """The pending candidates whose time is up."""
        ids = []
        for candidate_id, pending in self.ledger.pending.items():
            if pending.deadline > now:
                break
            ids.append(candidate_id)
        return ids

    def values_at(self, point: Vector) -> Values:
        """The values at a point of the cube, or the nearest that keep the rules."""
        return self._ruled(point, self._decoded(point))

    def locate(self, values: Values) -> Vector:
        """The point of the cube that stands for exactly these values, or the nearest inside the space."""
        if self.ledger.revision:
            values = self.space.nearest(values)
        point, exact = self.space.encode(values), self.ledger.exact
        exact.pop(point.tobytes(), None)
        if self.space.rules or self.space.decode(point) != values:
            exact[point.tobytes()] = values
            if len(exact) > 2 * _EXACT_POINTS_KEPT:
                self._prune_exact()
        return point

    def announce_position(self) -> None:
        """Tell the optimizer where a live plant is, when no proposal of its own has put it there."""
        if position := self.position or self._start:
            point = self.tracker.conditions.position = self.locate(position)
            self.tracker.optimizer.on_setpoint(point)

    def _decoded(self, point: Vector) -> Values:
        exact = self.ledger.exact
        return (exact.get(point.tobytes()) if exact else None) or self.space.decode(point)

    def _ruled(self, point: Vector, values: Values) -> Values:
        if (rules := self.space.rules) is None:
            return values
        values = rules.nearest(values)
        # A point that has been measured comes back to the last bit, or a recheck would find it changed.
        return values if point.tobytes() in self.ledger.exact else rules.polished(values)

    def _close(self, entry: Entry) -> None:
        ledger = self.ledger
        for event in entry.alarms:
            if event.raised:
                ledger.alarms[event.kind] = ActiveAlarm(event.kind, event.message, entry.time)
            else:
                ledger.alarms.pop(event.kind, None)
        if entry.state:
            ledger.state = entry.state
        self.past.note(entry)

    def _adopt_revision(self) -> None:
        """The one place where the spec and the space change."""
        revision, start = self.ledger.revision, self.first_spec.start
        self.spec = revision.applied_to(self.first_spec) if revision else self.first_spec
        self.space = Space(self.spec.parameters, self.spec.rules)
        # Under `max_move`, a detour would take the optimizer's next candidates out of reach.
        self._spreads_batches = self.space.discrete and not (self.live or self.space.has_max_move)
        self._start = None if start is None else self.space.allowed([start.get(name) for name in self.space.names])
        safe = self.space.check(self.spec.safe, "safe") if self.spec.safe else self._start
        self._envelope = Envelope(self.space, self.spec.constraints, self.spec.valid, safe, self.spec.resolved_options)

    def _new_tracker(self) -> Tracker:
        return Tracker(self.spec, self.space.domain(), self.ledger.evaluations, Onlooker if self.inherited else None)

    def _relearn(self, entry: Entry) -> None:
        """Follow an update, a retraction or an import."""
        peaks = [] if self.live else [peak.values for peak in self.peaks()]
        if entry.revision:
            self.ledger.extent = widened(self.ledger.extent or self.spec.parameters, entry.revision.parameters)
            self.ledger.revision, before = entry.revision, self._envelope
            self._adopt_revision()
            self.ledger.coverage = Coverage()
            self.ledger.supervisor.on_update(before, self._envelope)
        elif entry.retracted:
            self.ledger.supervisor.on_retract(entry.retracted)
            self.ledger.imported = excerpt.without(self.ledger.imported, entry.retracted)
        if self.inherited:
            self.tracker = self._new_tracker()
        else:
            relearn(self, chain([entry], self.past.backwards()), peaks)

    def _take_over(self, version: int) -> None:
        self.ledger.takeover = version
        self.inherited = is_replaced(self.spec, version)
        if not self.inherited:
            relearn(self, self.past.backwards())

    def _set_conditions(self, context: NamedContext | None) -> None:
        """Bring up to date what the optimizer may read during its next call."""
        if context:
            self.tracker.conditions.context = readings.context_of(self.spec, context)
        if self.live and self.position:
            self.tracker.conditions.position = self.locate(self.position)

    def _unread(self, candidate_id: int, values: Values, context: NamedContext | None) -> None:
        """A candidate's interval has passed, and left no reading for the optimizer."""
        self.tracker.forget(candidate_id)
        if self.live:
            self._set_conditions(context)
            self.tracker.optimizer.on_unread(self.locate(values))

    def _prune_exact(self) -> None:
        exact = self.ledger.exact
        needed = {point.tobytes() for point in self.tracker.revisited()}
        for key in list(islice(exact, len(exact) - _EXACT_POINTS_KEPT)):
            if key not in needed:
                del exact[key]

    def _peak(self, attractor: Attractor) -> FoundPeak:
        return FoundPeak(self.values_at(attractor.point), self.sign * float(attractor.value))

    def _absorb_entry(self, entry: Entry, differences: list[str] | None) -> list[Change]:
        """Apply all but the asks. `differences` is None unless the entry is a recorded one."""
        ledger = self.ledger
        ledger.time = entry.time
        if entry.takeover:
            self._take_over(entry.takeover)
        for candidate_id in entry.expired:
            ledger.expired += 1
            if out := ledger.pending.pop(candidate_id, None):
                self._unread(candidate_id, out.candidate.values, out.candidate.context)
        changes: list[Change] = []
        withheld = self._withhold(imported) if (imported := [r for r in entry.results if r.outcome.imported]) else ()
        for result in entry.results:
            changed = None
            if differences is not None:
                changed = any(c.evidence and c.evidence.candidate_id == result.id for c in entry.changes)
            alarm = self._absorb(result, changed, result.id in withheld)
            if differences is not None and changed != (alarm is not None):
                said = "a change" if changed else "no change"
                differences.append(f"the result of candidate {result.id} was recorded as showing {said}, but does not")
            if changed or (changed is None and alarm):
                changes.append(self._count_change(self._evidence(result, alarm) if alarm else None, ""))
        if imported and self._keeps_excerpt:
            ledger.imported = excerpt.extended(ledger.imported, imported, self.spec, self.space)
        if entry.action:
            changes += self._act(entry)
        if ledger.context:
            self._set_conditions(ledger.context)
        return changes

    def _withhold(self, imported: list[Result]) -> set[int]:
        """The ids of the rows that the optimizer is not told one by one."""
        return {result.id for result in imported} if self._keeps_excerpt else excerpt.passed_over(imported, self.spec)

    def _absorb(self, result: Result, changed: bool | None, withheld: bool) -> Alarm | None:
        ledger, outcome = self.ledger, result.outcome
        if result.id > ledger.last_id:
            ledger.last_id = result.id
        result.late = ledger.pending.pop(result.id, None) is None and result.purpose != OBSERVED
        result.stale = result.id < ledger.fresh_from
        values = readings.point_of(self.spec, result)
        if outcome.context and not (result.late or outcome.imported):
            ledger.context = outcome.context
        if outcome.extras:
            ledger.extras += [name for name in outcome.extras if name not in ledger.extras]
        failed = outcome.failure is not None
        # What a plant did before the session is not counted against the session.
        own = not (self.live and outcome.imported)
        ledger.failures += failed and own
        result.evaluation = ledger.evaluations = ledger.evaluations + (not failed)
        margins = readings.margins_of(self.spec, outcome) if self.spec.constraints else ()
        result.violated = bool(margins) and any(margin < 0 for margin in margins)
        ledger.violations += (result.violated or outcome.infeasible) and own
        if self.live:
            ignored = self._supervise(result, values)
            # A record stands, even where this release would judge otherwise.
            result.ignored = ignored if changed is None else result.ignored
        elif outcome.applied and result.id == ledger.supervisor.moves.commanded_id:
            ledger.supervisor.moves.position = values
        if withheld:
            return None
        # The cube has no place for a point that an update has left outside.
        outside = ledger.revision and not self.space.holds(values)
        if self.space.rules and not self.tracker.optimizer_detects:
            # A model of the plant learns from any point. Any other optimizer would take a forbidden one for its best.
            outside, values = outside or self.space.strays(result.values), self.space.allowed(values)
        if (failed and not result.violated) or result.ignored or outside:
            if not result.late:
                self._unread(result.id, values, outcome.context)
            return None
        if result.late and self.tracker.optimizer_detects:
            # It counts intervals, and was told of this one when the candidate expired.
            return None
        issued = self.tracker.out.get(result.id)
        point = issued[0] if issued and values == result.values else self.locate(values)
        if outcome.context or self.live:
            self._set_conditions(outcome.context)
        reading = readings.reading_of(self.spec, point, outcome, margins)
        return self.tracker.absorb(result.id, reading, result.stale, changed)

    def _supervise(self, result: Result, applied: Values) -> str:
        """Show the supervisor a live result. Return why it is not to be believed, if it is not."""
        supervisor, sample = self.ledger.supervisor, readings.sample_of(result, applied)
        if result.purpose == OBSERVED:
            return supervisor.on_observation(self._envelope, sample, result.outcome.imported)
        return supervisor.on_result(self._envelope, sample, result.id)

    def _evidence(self, result: Result, alarm: Alarm) -> Evidence:
        before, after = (self.sign * float(v) if math.isfinite(v) else None for v in (alarm.before, alarm.after))
        return Evidence(result.id, result.values, before, after, float(alarm.noise), int(alarm.rechecks), alarm.test)

    def _count_change(self, evidence: Evidence | None, note: str) -> Change:
        ledger = self.ledger
        ledger.changes += 1
        ledger.coverage = Coverage()
        ledger.fresh_from = ledger.last_id + 1
        return Change(ledger.changes, ledger.evaluations, ledger.time, evidence, note)

    def _act(self, entry: Entry) -> Sequence[Change]:
        supervisor = self.ledger.supervisor
        supervisor.on_action(entry.action, entry.setpoint)
        if entry.action == "notify":
            self.tracker.on_change()
            return [self._count_change(None, entry.note)]
        if entry.action in ("update", "retract") or (entry.action == "import" and self._keeps_excerpt):
            self._relearn(entry)
        elif entry.action == "setpoint" and entry.setpoint is not None:
            self.ledger.started = True
            self.ledger.setpoint = (entry.setpoint, entry.time, entry.note)
            # A candidate that the operator overrode was measured somewhere else.
            self.ledger.fresh_from = self.ledger.last_id + 1
            supervisor.on_setpoint(entry.setpoint)
            self.announce_position()
        return []

    def _issue(self, closes_batch_of: int, context: NamedContext | None, recorded: Candidate | None) -> Candidate:
        """Draw the next candidate and return it. A recorded one that differs is made pending in its place."""
        ledger = self.ledger
        candidate_id = ledger.last_id + 1
        if context or self.live:
            ledger.context = context
            self._set_conditions(context)
        supervisor = ledger.supervisor
        if self._start and not ledger.started:
            drawn = Candidate(candidate_id, self._start, "manual" if supervisor.manual else "start")
            if self.live:
                supervisor.on_setpoint(self._start)
        elif self.live and (order := supervisor.order(self._envelope)):
            drawn = Candidate(candidate_id, supervisor.moves.limit(self.space, order.target), order.purpose)
            ledger.trial.interrupt(supervisor.retreat is not None, self.spec.seed or 0)
        elif self._start and ledger.trial.is_due(self.spec.trial_share):
            drawn = self._trial_candidate(candidate_id, self._start)
        elif ledger.revisits:
            drawn = Candidate(candidate_id, supervisor.permit(self.space, ledger.revisits.pop(0)), REVISIT)
        else:
            drawn = self._draw(candidate_id, closes_batch_of)
        drawn.context = context
        candidate = recorded or drawn
        if recorded and recorded != drawn:
            self.tracker.forget(candidate_id)
        ledger.started, ledger.last_id = True, candidate.id
        ledger.pending[candidate.id] = Pending(candidate, ledger.time + self.spec.expire_after)
        supervisor.moves.on_issue(candidate.id, candidate.values)
        if self._spreads_batches:
            ledger.coverage.on_issue(candidate.values, candidate.id)
        return drawn

    def _trial_candidate(self, candidate_id: int, start: Values) -> Candidate:
        supervisor, envelope = self.ledger.supervisor, self._envelope
        values = supervisor.permit(self.space, start)
        settling = settling_time(self.tracker.optimizer.delays(), envelope.settling, envelope.hinted)
        at_start = values == start == supervisor.moves.commanded
        return Candidate(candidate_id, values, self.ledger.trial.purpose(at_start, settling, self.spec.seed or 0))

    def _draw(self, candidate_id: int, closes_batch_of: int) -> Candidate:
        (point, purpose, ticket), by_detector = self.tracker.propose(closes_batch_of, self._reachable)
        if math.isnan(sum(point.tolist())):
            raise ArithmeticError(f"{self.spec.resolved_algorithm} proposed a point that is not a number")
        decoded = self._decoded(point)
        values = self._ruled(point, decoded)
        limited = self.ledger.supervisor.permit(self.space, values) if self.live or self.space.has_max_move else values
        applied = self.space.applied(point, decoded) if limited == decoded else self.locate(limited)
        self.tracker.out[candidate_id] = (applied, by_detector, ticket)
        if self._spreads_batches and not by_detector:
            ledger, seed = self.ledger, f"{self.spec.seed} {candidate_id}"
            if untried := ledger.coverage.replacement(self.space, limited, ledger.pending, seed):
                self.tracker.forget(candidate_id)
                return Candidate(candidate_id, untried, UNTRIED)
        return Candidate(candidate_id, limited, purpose)

    def _reachable(self, point: Vector) -> bool:
        if not (self.live or self.space.has_max_move):
            return True
        values = self.values_at(point)
        return self.ledger.supervisor.permit(self.space, values) == values
