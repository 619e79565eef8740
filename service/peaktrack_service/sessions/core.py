"""What a session and its policy both work on, and the passage between the user's values and the optimizer's cube."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from peaktrack_service.optimizers.base import Attractor, Optimizer
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions import growth, readings
from peaktrack_service.sessions.journal.records import Candidate
from peaktrack_service.sessions.ledger import Ledger
from peaktrack_service.sessions.noisy_limits import NoisyLimits
from peaktrack_service.sessions.space import Space, widened
from peaktrack_service.sessions.spec import NamedContext, Revision, Spec, Values
from peaktrack_service.sessions.stand_in import stand_in_for
from peaktrack_service.sessions.tracker import Tracker

_EXACT_POINTS_KEPT = 256
# Gives as much of a move to these values as is allowed.
Permit = Callable[[Values], Values]


class FoundPeak(NamedTuple):
    values: Values
    value: float


class Core:
    """`first_spec` is the spec as it was created, and `spec` has the updates in it."""

    def __init__(
        self, spec: Spec, ledger: Ledger, tracker: Tracker | None, stand_in: type[Optimizer[Any]] | None
    ) -> None:
        """Without a `tracker` it makes one, with `stand_in` in place of the algorithm if that is given."""
        self.first_spec = spec
        self.ledger = ledger
        self.sign = 1.0 if spec.goal == "maximize" else -1.0
        self._adopt_revision()
        self.tracker = tracker or self.new_tracker(stand_in)
        # What the algorithm first raised during the latest entry.
        self.error: Exception | None = None

    @contextmanager
    def shielded(self) -> Iterator[None]:
        """Goes round every call of the algorithm in an entry. If that raises, the entry goes on with a stand-in."""
        try:
            yield
        except Exception as error:
            self.error = self.error or error
            self.stand_down()

    def stand_down(self) -> None:
        self.ledger.outage.active = True
        self.tracker = self.new_tracker(stand_in_for(self.spec.mode))

    def new_tracker(self, stand_in: type[Optimizer[Any]] | None = None) -> Tracker:
        return Tracker(self.spec, self.space.domain(), self.ledger.evaluations, stand_in)

    def revise(self, revision: Revision) -> None:
        """Follow an update. The tracker is of the old space until it is replaced."""
        self.ledger.extent = widened(self.ledger.extent or self.spec.parameters, revision.parameters)
        self.ledger.revision, self.ledger.noisy_limits, before = revision, NoisyLimits(), self.spec
        self._adopt_revision()
        if len(self.spec.parameters) > len(before.parameters):
            growth.pad_points(self.ledger, self.spec)
        if self.ledger.baseline:
            self.ledger.baseline = self.space.allowed(self.ledger.baseline)

    @property
    def baseline(self) -> Values | None:
        """What the session is to beat."""
        return self.ledger.baseline or self.start

    def best(self, context: NamedContext | None = None) -> FoundPeak | None:
        """The point to use under `context`, or under the latest one."""
        optimizer, context = self.tracker.optimizer, context or self.ledger.context
        best = optimizer.best_for(readings.context_of(self.spec, context)) if context else optimizer.best()
        if best is None or not math.isfinite(best.value):
            return None
        if surer := self.ledger.noisy_limits.better_founded(best.point, self.spec.constraints, optimizer.domain):
            return FoundPeak(surer.values, self.sign * surer.value)
        return None if self.ledger.noisy_limits.refutes(best.point, self.spec.constraints) else self._peak(best)

    def peaks(self) -> list[FoundPeak]:
        """The distinct optima, best first. Two attractors in one cell of a discrete space are one."""
        distinct: dict[bytes, FoundPeak] = {}
        for attractor in self.tracker.optimizer.attractors():
            if math.isfinite(attractor.value):
                peak = self._peak(attractor)
                distinct.setdefault(msgspec.msgpack.encode(peak.values), peak)
        return list(distinct.values())

    def draw(self, candidate_id: int, closes_batch_of: int, permit: Permit | None) -> tuple[Candidate, bool]:
        """The tracker's next proposal, as far as `permit` lets it go, and whether it is change detection's."""

        def reachable(point: Vector) -> bool:
            return permit is None or permit(values := self.values_at(point)) == values

        (point, purpose, ticket), by_detector = self.tracker.propose(closes_batch_of, reachable)
        if math.isnan(sum(point.tolist())):
            raise ArithmeticError(f"{self.spec.resolved_algorithm} proposed a point that is not a number")
        decoded = self._decoded(point)
        values = self._ruled(point, decoded)
        limited = permit(values) if permit else values
        applied = self.space.applied(point, decoded) if limited == decoded else self.locate(limited)
        self.tracker.out[candidate_id] = (applied, by_detector, ticket)
        return Candidate(candidate_id, limited, purpose), by_detector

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

    def _adopt_revision(self) -> None:
        """The one place where the spec and the space change."""
        revision = self.ledger.revision
        self.spec = revision.applied_to(self.first_spec) if revision else self.first_spec
        self.space = Space(self.spec.parameters, self.spec.rules)
        start = self.spec.start
        self.start = None if start is None else self.space.allowed([start.get(name) for name in self.space.names])

    def _decoded(self, point: Vector) -> Values:
        exact = self.ledger.exact
        return (exact.get(point.tobytes()) if exact else None) or self.space.decode(point)

    def _ruled(self, point: Vector, values: Values) -> Values:
        if (rules := self.space.rules) is None:
            return values
        values = rules.nearest(values)
        # A point that has been measured comes back to the last bit, or a recheck would find it changed.
        return values if point.tobytes() in self.ledger.exact else rules.polished(values)

    def _prune_exact(self) -> None:
        exact = self.ledger.exact
        needed = {point.tobytes() for point in self.tracker.revisited()}
        for key in list(islice(exact, len(exact) - _EXACT_POINTS_KEPT)):
            if key not in needed:
                del exact[key]

    def _peak(self, attractor: Attractor) -> FoundPeak:
        return FoundPeak(self.values_at(attractor.point), self.sign * float(attractor.value))
