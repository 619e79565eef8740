"""Joins the parts, and turns their choices into candidates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from peaktrack_service.optimizers.base import (
    Attractor,
    Conditions,
    Context,
    Optimizer,
    PastReading,
    Proposal,
    Reading,
    SwarmView,
)
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.peak_memory.agenda import Agenda
from peaktrack_service.optimizers.peak_memory.memory import Memory
from peaktrack_service.optimizers.peak_memory.opening import Opening, suits
from peaktrack_service.optimizers.peak_memory.options import PeakMemoryOptions
from peaktrack_service.optimizers.peak_memory.peak import KnownPeak
from peaktrack_service.optimizers.peak_memory.recall import Recall
from peaktrack_service.optimizers.peak_memory.route import Route
from peaktrack_service.optimizers.peak_memory.scores import feasible, score
from peaktrack_service.optimizers.peak_memory.scouts import Scouts
from peaktrack_service.optimizers.peak_memory.shape import Directions

# Random readings are taken in runs, so that the agenda is not consulted for each.
_SURVEY_RUN = 16
# The best peaks that are read in turn when a change is due. A shorter period leaves no time to spare for that.
_VIGIL_PEAKS, _SHORTEST_PERIOD = 6, 100
# The gap between rechecks when a change may come at any time, the shortest period that can spare them, and the periods
# without a change after which the system is taken to have settled.
_IDLE_GAP, _IDLE_PERIOD, _SETTLED_AFTER = 12, 400, 5
# A recheck within this share of the usual shift from a peak serves as its re-read.
_AT_PEAK = 0.3
_SWARMS_SHOWN = 32


class PeakMemory(Optimizer[PeakMemoryOptions]):
    """Remembers every peak, re-reads them after a change, and climbs the most promising first.

    A ticket is the candidate's number, its peak if it has one, and its climb, round and slot if it is part of one.
    """

    options_model = PeakMemoryOptions
    state_version = 5

    def __init__(
        self, domain: Domain, options: PeakMemoryOptions, rng: np.random.Generator, conditions: Conditions
    ) -> None:
        super().__init__(domain, options, rng, conditions)
        self.memory = Memory(domain, options, conditions)
        self.scouts = Scouts(self.memory, rng)
        self.agenda = Agenda(self.memory, self.scouts, rng)
        self.directions = Directions(domain.dims, rng)
        self.route = Route(domain)
        self.recall = Recall(conditions) if conditions.context else None
        # The numbers of the recalled candidates that are out.
        self.recalled: list[int] = []
        # While there is one it has all the readings, and the memory is empty.
        opens = options.opening and suits(domain) and not (conditions.live or conditions.evaluations)
        self.opening = Opening(domain, self.directions) if opens else None
        self.asked = 0
        self.out = 0
        # The peak whose round is being handed out, or how many random readings are left of a run.
        self.focus: KnownPeak | None = None
        self.surveying = 0
        # Peaks with new results. Their rounds end at the next ask, when the whole of a batch is in.
        self.told: list[KnownPeak] = []
        self.vigils = 0

    def ask(self) -> Proposal:
        self.asked += 1
        self.out += 1
        if not self.route.limited:
            return self._propose()
        stage = self.route.toward(self.route.destination or self._propose())
        return stage if isinstance(stage, Proposal) else Proposal(stage, "travel", (-1, None, None))

    def _end_opening(self) -> None:
        if self.opening:
            self.scouts.take_over(self.opening)
            self.opening = None

    def _tell_opening(self, opening: Opening, reading: Reading, proposed: bool = False) -> None:
        opening.add(reading, self.memory.noise, proposed)
        # The rest of a batch is waited for.
        if not self.out:
            opening.update(self.memory.noise)
        if opening.over:
            self._end_opening()

    def _propose(self) -> Proposal:
        if self.opening:
            self.opening.region.position = self.route.position if self.route.limited else None
            point = self.opening.propose(self.asked, self.memory.noise)
            if point is not None:
                return Proposal(point, "climb", (self.asked, None, None))
            if not self.opening.over:
                return self._random()
            self._end_opening()
        if self.recall and self.recall.due:
            self.recalled.append(self.asked)
            return Proposal(self.recall.due.pop(), "recall", (self.asked, None, None))
        peak = self.focus
        if not (peak and peak.alive and peak.climb.round.queue):
            due = self.options.vigil and self._is_change_due()
            if self.surveying and not due:
                self.surveying -= 1
                return self._random()
            self._end_rounds()
            peak = self.agenda.urgent()
            if peak is None and due and self.memory.leader:
                return self._vigil()
            peak = self.focus = peak or self.agenda.spare()
            if peak is None:
                self.surveying = min(max(self.scouts.owed, 1), _SURVEY_RUN) - 1
                return self._random()
        self.agenda.charge()
        peak.asked_at = self.asked
        if peak.freshness == "due":
            peak.freshness, self.focus = "stale", None
            return Proposal(peak.point, "reread", (self.asked, peak, None))
        self.scouts.spent += not peak.established
        climb = peak.climb
        point, slot = climb.take(self.directions, self.memory.noise)
        purpose = "climb" if peak.established or peak is self.memory.leader else "scout"
        return Proposal(point, purpose, (self.asked, peak, (climb, climb.round.number, slot)))

    def _is_change_due(self) -> bool:
        changes, now = self.conditions.changes, self.conditions.evaluations + self.out
        return changes.period >= _SHORTEST_PERIOD and changes.opens <= now < changes.closes

    def _random(self) -> Proposal:
        self.agenda.charge()
        return Proposal(self.rng.random(self.domain.dims), "survey", (self.asked, None, None))

    def _vigil(self) -> Proposal:
        """Read the best peaks in turn. Whenever the change comes, the first readings after it are then of use."""
        best = sorted((peak for peak in self.memory.peaks if peak.fresh), key=lambda peak: -peak.value)[:_VIGIL_PEAKS]
        self.vigils += 1
        peak = best[self.vigils % len(best)]
        return Proposal(peak.point, "reread", (self.asked, peak, None))

    def _end_rounds(self) -> None:
        told, self.told = self.told, []
        for peak in told:
            if peak.alive and peak.fresh and peak.climb.advance(self.memory.noise):
                scouting = not peak.established
                gone = self.memory.review(peak)
                if scouting and (peak.standing != "scout" or gone):
                    self.scouts.on_end(found=gone is None)

    def tell(self, ticket: Any, reading: Reading) -> None:
        number, peak, part = ticket
        proposed = self.opening is not None and number in self.opening.pending
        recalled = number in self.recalled
        self.forget(ticket)
        point, value = reading.point, score(reading)
        if self.opening:
            if not proposed:
                self.scouts.add_reading(point, value)
            self._tell_opening(self.opening, reading, proposed)
        elif recalled and feasible(value) and value > self.memory.level:
            self.scouts.start(point, value)
        elif peak is None:
            self.scouts.add_reading(point, value)
        elif not peak.alive:
            return
        elif part:
            climb, asked_in, slot = part
            climb.tell(asked_in, slot, point, value)
            self.memory.record(peak, slot if climb is peak.climb else 0, point, value)
            if not self.told or self.told[-1] is not peak:
                self.told.append(peak)
        else:
            self._read_at(peak, point, value)

    def _read_at(self, peak: KnownPeak, point: Vector, value: float) -> None:
        if peak.fresh and np.array_equal(point, peak.point):
            self.memory.repeat(peak, value)
        else:
            self.memory.reread(self.memory.wake(peak) if peak in self.memory.unread else peak, point, value)

    def forget(self, ticket: Any) -> None:
        self.out -= 1
        if self.opening:
            self.opening.pending.pop(ticket[0], None)
        if ticket[0] in self.recalled:
            self.recalled.remove(ticket[0])
        if ticket[0] > self.agenda.answered:
            self.agenda.answered = ticket[0]

    def tell_stale(self, ticket: Any, reading: Reading) -> None:
        """Its rank among its generation still points uphill, though its value is not to be believed."""
        self.forget(ticket)
        if ticket[2]:
            climb, asked_in, slot = ticket[2]
            climb.rank_only(asked_in, slot, score(reading))

    def observe(self, reading: Reading) -> None:
        memory, point, value = self.memory, reading.point, score(reading)
        if self.opening:
            self.opening.start_at(point)
            # If it is on another peak than the opening's, a scout will set out from it.
            self.scouts.add_reading(point, value)
            self._tell_opening(self.opening, reading)
            return
        peak, distance = memory.nearest(point)
        if peak and distance < memory.same_peak:
            self._read_at(peak, point, value)
        elif feasible(value):
            self.scouts.start(point, value)

    def start_from(self, history: Sequence[PastReading]) -> None:
        """Past readings may be of many peaks and of other times, which is the memory's job."""
        if history:
            self._end_opening()
        super().start_from(history)

    def on_recheck(self, reading: Reading) -> None:
        self.route.position = reading.point
        memory, value = self.memory, score(reading)
        leader = memory.leader
        if self.opening:
            self._tell_opening(self.opening, reading)
        elif leader and np.array_equal(leader.point, reading.point):
            memory.repeat(leader, value)
        elif memory.unread:
            peak, distance = memory.nearest(reading.point)
            if peak and not peak.fresh and distance <= _AT_PEAK * memory.dynamics.shift:
                self._read_at(peak, reading.point, value)

    def on_setpoint(self, point: Vector) -> None:
        self.route.position = point

    def on_context(self) -> bool:
        return self.recall is not None and self.recall.see(self.best())

    def on_change(self) -> None:
        if self.recall:
            self.recall.on_change()
        self._end_opening()
        self._end_rounds()
        # So that a best point outlasts the survey.
        if not self.memory.peaks and (best := self.best()):
            self.scouts.start(*best)
        self.memory.on_change()
        self.scouts.on_change()
        self.focus, self.surveying = None, 0
        self.route.destination = None

    def recheck_gap(self) -> int | None:
        """Spare evaluations are cheap, so a system that changes now and then, at no set time, is rechecked often."""
        changes, now = self.conditions.changes, self.conditions.evaluations
        if not self.options.vigil or changes.intervals < 2 or changes.period < _IDLE_PERIOD:
            return None
        return _IDLE_GAP if changes.closes <= now < changes.last + _SETTLED_AFTER * changes.period else None

    def defers_noisy_rechecks(self) -> bool:
        return self.opening is not None and self.opening.young

    def best(self) -> Attractor | None:
        leader = self.memory.leader
        if leader and feasible(leader.value):
            return Attractor(leader.point, leader.value)
        return super().best()

    def best_for(self, context: Context) -> Attractor | None:
        recall = self.recall
        return (recall and recall.best_for(context, settled=not (recall.due or self.recalled))) or self.best()

    def attractors(self) -> list[Attractor]:
        if self.opening:
            return [self.opening.best] if self.opening.best else []
        memory = self.memory
        leader = memory.leader if memory.leader and feasible(memory.leader.value) else None
        peaks = [peak for peak in memory.peaks if peak is not leader and feasible(peak.value)]
        if not (leader or peaks):
            readings = [Attractor(*reading) for reading in self.scouts.survey.readings()]
            return [max(readings, key=lambda reading: reading.value)] if readings else []
        peaks.sort(key=lambda peak: -peak.value)
        first = leader or peaks.pop(0)
        # A lesser peak's value may be older than the last change, or luckier than the leader's.
        lesser = [Attractor(peak.point, min(peak.value, first.value)) for peak in peaks if peak.established]
        return [Attractor(first.point, first.value), *lesser]

    def swarms(self) -> list[SwarmView]:
        if self.opening and self.opening.readings:
            return [SwarmView("scout", self.opening.points[-_SWARMS_SHOWN:])]
        peaks = sorted(self.memory.peaks, key=lambda peak: -peak.value)[:_SWARMS_SHOWN]
        return [SwarmView("peak" if peak.established else "scout", _outline(peak)) for peak in peaks]


def _outline(peak: KnownPeak) -> Vector:
    """A peak's point, and the corners of the box in which its climb is looking."""
    strategy = peak.climb.strategy
    reach = strategy.step * strategy.shape.widths()
    return strategy.domain.confine(np.array([peak.point, strategy.mean - reach, strategy.mean + reach]))
