"""A session keeps the ledger, one journal entry at a time. Its policy decides what is done with readings and asks."""

import math
from collections.abc import Sequence
from itertools import chain

from peaktrack_service.sessions import clock, readings
from peaktrack_service.sessions.core import Core, FoundPeak
from peaktrack_service.sessions.detection import Alarm
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import (
    OBSERVED,
    ActiveAlarm,
    AlarmEvent,
    Candidate,
    Change,
    Entry,
    Evidence,
    Result,
)
from peaktrack_service.sessions.ledger import Ledger, Order, Pending
from peaktrack_service.sessions.live.policy import LivePolicy
from peaktrack_service.sessions.noisy_limits import NoisyLimits
from peaktrack_service.sessions.policy import Policy, Told
from peaktrack_service.sessions.recovery import outages
from peaktrack_service.sessions.recovery.past import Past, RecentEntries
from peaktrack_service.sessions.recovery.relearning import Relearning
from peaktrack_service.sessions.recovery.succession import is_replaced
from peaktrack_service.sessions.refits import Refits
from peaktrack_service.sessions.search.policy import SearchPolicy
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import NamedContext, Spec, Values
from peaktrack_service.sessions.stand_in import Onlooker, stand_in_for
from peaktrack_service.sessions.tracker import Tracker

POLICIES: dict[str, type[Policy]] = {"search": SearchPolicy, "live": LivePolicy}
_NOTE_KEPT = 200
_BEST_EVERY_SECONDS = 1.0
_BEST_EVERY_EVALUATIONS = 50


class Session:
    """`advance` makes a new entry and `replay` follows a recorded one. `calls.execute` checks a call first.

    `first_spec` is the spec as it was created, and `spec` has the updates in it.
    """

    def __init__(
        self, spec: Spec, ledger: Ledger | None = None, tracker: Tracker | None = None, past: Past | None = None
    ) -> None:
        """A `ledger` is of the kind that the policy of the spec's mode keeps."""
        policy_type = POLICIES[spec.mode]
        self.first_spec = spec
        self.ledger = ledger or policy_type.ledger_type()
        self.past = past or RecentEntries(spec)
        self.live = spec.mode == "live"
        # Whether the latest entries were made by an earlier algorithm.
        self.inherited = is_replaced(spec, self.ledger.takeover)
        self._only_follows = False
        stand_in = Onlooker if self.inherited else stand_in_for(spec.mode) if self.ledger.outage.active else None
        self.core = Core(spec, self.ledger, tracker, stand_in)
        self.sign = self.core.sign
        self.policy = policy_type(self.core)
        self.refits = Refits(self.core, self.policy, self.past)
        if tracker is None:
            self.policy.on_new_tracker()
            self.refits.settle()

    @property
    def spec(self) -> Spec:
        return self.core.spec

    @property
    def space(self) -> Space:
        return self.core.space

    @property
    def tracker(self) -> Tracker:
        return self.core.tracker

    @property
    def state(self) -> str:
        return self.policy.state

    @property
    def noise(self) -> float | None:
        """The standard deviation of a reading, as stated or as learned. None while it is unknown."""
        return self.tracker.noise(stated=self.spec.noise is not None)

    @property
    def alarms(self) -> list[ActiveAlarm]:
        return list(self.ledger.alarms.values())

    def best(self, context: NamedContext | None = None) -> FoundPeak | None:
        return self.core.best(context)

    def peaks(self) -> list[FoundPeak]:
        return self.core.peaks()

    def advance(
        self,
        entry: Entry,
        ask: int,
        context: NamedContext | None = None,
        fitted: Relearning | None = None,
        baseline: Values | None = None,
    ) -> None:
        """Do what `entry` says, ask for `ask` candidates, and complete `entry` with what came of it.

        `fitted` is for an entry with a `refit`, and saves making that now.
        """
        if self.live:
            entry.silence = self.ledger.cadence.silence_ended_by(entry)
        if self.inherited:
            entry.takeover = Tracker.version(self.spec)[0]
        changes = self._absorb_entry(entry, None, fitted)
        if changes:
            entry.changes = tuple(changes)
        if ask:
            self._take_conditions(context, baseline)
            entry.asked = tuple([self._issue(ask if left == 1 else 0, context, None) for left in range(ask, 0, -1)])
        if entry.results:
            self._note_best(entry)
        standing = dict(self.policy.alarms())
        if self.live:
            with self.core.shielded():
                entry.state = self.state
        if self.core.error:
            entry.fault = outages.described(self.core.error)
        self.refits.close(entry)
        self._annotate(entry, standing)
        self._close(entry)

    def replay(self, entry: Entry) -> str | None:
        """Re-execute a recorded entry, and describe the first thing that came out differently.

        The record stands either way: its candidates are the ones pending, and its changes the ones counted.
        """
        differences: list[str] = []
        self._absorb_entry(entry, differences)
        for left, recorded in zip(range(len(entry.asked), 0, -1), entry.asked, strict=True):
            self._take_conditions(recorded.context, recorded.baseline)
            drawn = self._issue(len(entry.asked) if left == 1 else 0, recorded.context, recorded)
            if drawn != recorded:
                differences.append(
                    f"candidate {recorded.id} was recorded as {self._described(recorded)} "
                    f"but comes out as {self._described(drawn)}"
                )
        if entry.best is not None:
            self.ledger.best_noted_at = (entry.time, self.ledger.evaluations)
        if self.core.error:
            differences.insert(0, f"the algorithm raises {outages.described(self.core.error)}, and did not then")
        self.refits.close(entry, self.inherited)
        self._close(entry)
        # A fault need not happen again, as when memory had run out.
        return differences[0] if differences and not (self.inherited or entry.fault) else None

    def only_follow(self) -> None:
        """From now on `replay` keeps the ledger and executes no algorithm. The session is then fit for nothing else."""
        self._only_follows = self.inherited = True
        self.core.tracker = self.core.new_tracker(Onlooker)
        self.policy.on_new_tracker()

    @property
    def is_asleep(self) -> bool:
        """Whether an earlier algorithm made the record, and its successor does not answer for the session yet."""
        return self.inherited and isinstance(self.tracker.optimizer, Onlooker) and not self.ledger.outage.active

    def wake(self, fitted: Relearning | None = None) -> None:
        """Let the successor answer what is read of the session. `fitted` saves making it now."""
        if self.is_asleep:
            self.refits.install(fitted or Relearning(self.core, self.past.backwards()).run())
            self.refits.settle()

    def _note_best(self, entry: Entry) -> None:
        ledger = self.ledger
        time, evaluations = ledger.best_noted_at
        due = entry.time - time >= _BEST_EVERY_SECONDS or ledger.evaluations - evaluations >= _BEST_EVERY_EVALUATIONS
        if due or entry.changes:
            with self.core.shielded():
                if (best := self.tracker.optimizer.best()) is not None and math.isfinite(best.value):
                    entry.best = self.sign * float(best.value)
                    ledger.best_noted_at = (entry.time, ledger.evaluations)

    def _annotate(self, entry: Entry, standing: dict[str, str]) -> None:
        """Complete a new entry with what an operator is to be told. `standing` are the policy's alarms."""
        ledger, raised = self.ledger, self.ledger.alarms
        standing.update(chain(outages.standing(self.core), clock.standing(ledger)))
        if standing or raised:
            ended = (AlarmEvent(kind, alarm.message, False) for kind, alarm in raised.items() if kind not in standing)
            news = (each for each in standing.items() if each[0] not in raised or raised[each[0]].message != each[1])
            entry.alarms = (*ended, *(AlarmEvent(kind, message, True) for kind, message in news))
        if self.live:
            state = self.state if entry.fault else entry.state
            # A refit is mostly over before the next call, and then the plant was never held for it.
            is_brief = entry.defers_refit and not entry.asked and state == "holding"
            entry.state = "" if state == ledger.state or is_brief else state

    def _absorb_entry(
        self, entry: Entry, differences: list[str] | None, fitted: Relearning | None = None
    ) -> list[Change]:
        """Apply all but the asks. `differences` is None unless the entry is a recorded one."""
        ledger, policy = self.ledger, self.policy
        self.core.error = None
        clock.follow(ledger, entry, self.first_spec.expire_after)
        policy.begin(entry, recorded=differences is not None)
        if entry.takeover:
            self._take_over(entry)
        if entry.refit and not (entry.fault or self.inherited):
            self.refits.hand_over(entry.refit.behind, fitted)
        for candidate_id in entry.expired:
            ledger.expired += 1
            if out := ledger.pending.pop(candidate_id, None):
                policy.unread(candidate_id, out.candidate.values, out.candidate.context)
        changes: list[Change] = []
        imported = [result for result in entry.results if result.outcome.imported]
        withheld = policy.take_import(imported) if imported else ()
        for result in entry.results:
            changed = None
            if differences is not None:
                changed = any(c.evidence and c.evidence.candidate_id == result.id for c in entry.changes)
            margins = self._count_result(result)
            values = readings.point_of(self.core.spec, result)
            alarm = policy.route(Told(result, values, margins, changed, result.id in withheld))
            ledger.violations += (result.violated or result.outcome.infeasible) and self._is_own(result)
            if differences is not None and changed != (alarm is not None):
                said = "a change" if changed else "no change"
                differences.append(f"the result of candidate {result.id} was recorded as showing {said}, but does not")
            if changed or (changed is None and alarm):
                changes.append(self._count_change(self._evidence(result, alarm) if alarm else None, ""))
        if action := entry.action:
            changes += self._act(action, entry)
        if ledger.context:
            policy.set_conditions(ledger.context)
        return changes

    def _take_over(self, entry: Entry) -> None:
        self.ledger.takeover = entry.takeover
        self.inherited = self._only_follows or is_replaced(self.spec, entry.takeover)
        if not self.inherited:
            self.refits.relearn(self.past.backwards(), deferred=entry.defers_refit)

    def _count_result(self, result: Result) -> tuple[float, ...]:
        """Enter a result in the ledger and complete its record. Return its margins to the limits."""
        ledger, outcome, spec = self.ledger, result.outcome, self.core.spec
        if result.id > ledger.last_id:
            ledger.last_id = result.id
        result.late = ledger.pending.pop(result.id, None) is None and result.purpose != OBSERVED
        result.stale = result.id < ledger.fresh_from
        if outcome.context and not (result.late or outcome.imported):
            ledger.context = outcome.context
        self._note_texts(outcome.context)
        if outcome.extras:
            ledger.extras += [name for name in outcome.extras if name not in ledger.extras]
        failed = outcome.failure is not None
        ledger.failures += failed and self._is_own(result)
        result.evaluation = ledger.evaluations = ledger.evaluations + (not failed)
        margins = readings.margins_of(spec, outcome) if spec.constraints else ()
        result.violated = bool(margins) and readings.breaks_strict_limit(spec, margins)
        return margins

    def _is_own(self, result: Result) -> bool:
        """What a plant did before the session is not counted against the session."""
        return not (self.live and result.outcome.imported)

    def _count_amendment(self, amendment: actions.Amend, entry: Entry) -> None:
        ledger = self.ledger
        if amendment.value is not None:
            ledger.failures, ledger.evaluations = ledger.failures - 1, ledger.evaluations + 1
        entry.amendment_violates = self.policy.amend(amendment)
        ledger.violations += entry.amendment_violates and not amendment.was_broken

    def _evidence(self, result: Result, alarm: Alarm) -> Evidence:
        before, after = (self.sign * float(v) if math.isfinite(v) else None for v in (alarm.before, alarm.after))
        return Evidence(result.id, result.values, before, after, float(alarm.noise), int(alarm.rechecks), alarm.test)

    def _count_change(self, evidence: Evidence | None, note: str) -> Change:
        ledger = self.ledger
        ledger.changes += 1
        ledger.fresh_from = ledger.last_id + 1
        ledger.noisy_limits = NoisyLimits()
        self.policy.on_change()
        return Change(ledger.changes, ledger.evaluations, ledger.time, evidence, note)

    def _act(self, action: actions.Action, entry: Entry) -> Sequence[Change]:
        relearns = self.policy.relearns_after(action)
        # Before an update, while the cube still means what it meant to the old optimizer.
        peaks: Sequence[Values] = ()
        with self.core.shielded():
            peaks = self.policy.peaks_to_revisit() if relearns else ()
        if isinstance(action, actions.Update):
            self.core.revise(action.revision)
        elif isinstance(action, actions.Amend):
            self._count_amendment(action, entry)
        self.policy.act(action, entry)
        if isinstance(action, actions.Notify):
            with self.core.shielded():
                self.tracker.on_change()
            return [self._count_change(None, entry.note)]
        if relearns and self.inherited:
            self.core.tracker = self.core.new_tracker(Onlooker)
        elif relearns:
            self.refits.relearn(
                chain([entry], self.past.backwards()), list(map(self.spec.padded, peaks)), entry.defers_refit
            )
        return []

    def _take_conditions(self, context: NamedContext | None, baseline: Values | None) -> None:
        """Those of an ask."""
        self._note_texts(context)
        self.policy.on_ask(context, baseline)

    def _note_texts(self, context: NamedContext | None) -> None:
        for name in self.core.spec.text_context if context else ():
            if isinstance(text := (context or {}).get(name), str):
                known, code = self.ledger.texts.setdefault(name, []), readings.code_of(text)
                known += [code] * (code not in known)

    def _issue(self, closes_batch_of: int, context: NamedContext | None, recorded: Candidate | None) -> Candidate:
        """Draw the next candidate and return it. A recorded one that differs is made pending in its place."""
        ledger = self.ledger
        drawn = self.policy.choose(ledger.last_id + 1, closes_batch_of, context)
        drawn.context = context
        if recorded:
            drawn.reason = recorded.reason
        candidate = recorded or drawn
        if recorded and recorded != drawn:
            with self.core.shielded():
                self.tracker.forget(drawn.id)
        ledger.started, ledger.last_id = True, candidate.id
        ledger.pending[candidate.id] = Pending(candidate, ledger.time + self.first_spec.expire_after)
        self.policy.on_issue(candidate)
        return drawn

    def _described(self, candidate: Candidate) -> str:
        said = f"{candidate.purpose} {self.space.named(candidate.values)}"
        if candidate.advice:
            said += f" with the advice {self.space.named(candidate.advice)}"
        if toss := candidate.toss:
            sides = f"{self.space.named(toss.heads)} and {self.space.named(toss.tails)}"
            said += f" ({'heads' if toss.fell_heads else 'tails'} of a toss between {sides}, of length {toss.length})"
        return said

    def _close(self, entry: Entry) -> None:
        ledger = self.ledger
        for event in entry.alarms:
            if event.raised:
                since = earlier.since if (earlier := ledger.alarms.get(event.kind)) else entry.time
                ledger.alarms[event.kind] = ActiveAlarm(event.kind, event.message, since)
            else:
                ledger.alarms.pop(event.kind, None)
        if entry.state:
            ledger.state = entry.state
        if self.live:
            ledger.cadence = ledger.cadence.after(entry)
            if entry.action_name in actions.ORDERS:
                ledger.last_order = Order(entry.time, entry.by, entry.note[:_NOTE_KEPT])
        self.past.note(entry)
