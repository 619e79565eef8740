"""The fast path: a session's optimizer and change detection, without its ledger, its checks and its journal.

It serves a search with no start, constraints, context or `max_move`. Any other, and a batch in a wholly discrete
space, runs in a real session with no storage.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from peaktrack_service.lab.contenders import InSession
from peaktrack_service.lab.problems.base import Context, Problem
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions import outcomes, readings
from peaktrack_service.sessions.calls import batch_limit
from peaktrack_service.sessions.journal.records import Candidate, Outcome
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.space.axes import ContinuousAxis
from peaktrack_service.sessions.spec import Value, Values
from peaktrack_service.sessions.tracker import RECHECK

# Beyond this a table would take longer to fill than it saves.
_MOST_TABULATED_LEVELS = 256
# With fewer axes, NumPy's overhead is more than it saves.
_FEWEST_VECTORIZED_AXES = 16


class Decoder:
    """A space's `decode` and `applied` for all axes at once, if all are small grids or all are plain intervals."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.levels = space.domain().levels
        intervals = [axis.interval for axis in space.axes if isinstance(axis, ContinuousAxis) and axis.interval]
        self.linear = len(intervals) == len(space.axes) == len(space.free) >= _FEWEST_VECTORIZED_AXES
        if self.linear:
            self.low, self.high = np.array(intervals).T.copy()
        self.tabulated = self.levels.min() > 0 and self.levels.max() <= _MOST_TABULATED_LEVELS
        if self.tabulated:
            centres = np.minimum((np.arange(self.levels.max())[:, None] + 0.5) / self.levels, 1.0)
            # A row a level, and a column a parameter or an axis of the cube.
            self.values = np.array([space.decode(centre) for centre in centres], dtype=object)
            self.applied = np.array([space.applied(centre, space.decode(centre)) for centre in centres])
            self.parameters, self.axes = np.arange(len(space.axes)), np.arange(len(self.levels))
            # A fixed parameter is the same in every row, so any axis will do for it.
            self.axis_of = np.zeros_like(self.parameters)
            self.axis_of[space.free] = self.axes

    def __call__(self, point: Vector) -> tuple[Values, Vector]:
        if self.linear:
            unclamped = self.low * (1 - point) + self.high * point
            return np.minimum(np.maximum(unclamped, self.low), self.high).tolist(), point.copy()
        if self.tabulated:
            scaled = point * self.levels
            rows = scaled.astype(np.intp)
            # On a border between cells, only exact arithmetic can tell the side.
            if (rows < scaled).all():
                return self.values[rows[self.axis_of], self.parameters].tolist(), self.applied[rows, self.axes]
        values = self.space.decode(point)
        return values, self.space.applied(point, values)


class Unrecorded(InSession):
    """Gives the same candidates as `InSession`, wherever `applies`."""

    def __init__(self, problem: Problem, seed: int, algorithm: str, options: Mapping[str, Value]) -> None:
        super().__init__(problem, seed, algorithm, options)
        self.session = self.driver.session
        self.decode = Decoder(self.session.space)
        self.last_id = 0
        # Candidates with a lower id were asked for before the last change.
        self.fresh_from = 0

    def applies(self, batch: int) -> bool:
        """Whether the session would do no more than pass points and values along."""
        session, spec = self.session, self.session.spec
        limited = session.space.has_max_move or spec.constraints or spec.rules
        # A batch's repeats are replaced by untried points.
        spares = session.space.discrete and batch > 1
        return not (session.live or limited or spares or spec.start or spec.context) and batch <= batch_limit(session)

    def ask(self, count: int, context: Context | None = None) -> Sequence[Candidate]:
        tracker = self.session.tracker
        candidates = []
        for left in range(count, 0, -1):
            (point, purpose, ticket), by_detector = tracker.propose(count if left == 1 else 0, _anywhere)
            if math.isnan(sum(point.tolist())):
                raise ArithmeticError(f"{self.session.spec.resolved_algorithm} proposed a point that is not a number")
            values, applied = self.decode(point)
            self.last_id += 1
            tracker.out[self.last_id] = (applied, by_detector, ticket)
            candidates.append(Candidate(self.last_id, values, purpose))
        return candidates

    def tell(self, candidate: Candidate, value: float | None, constraints: dict[str, float] | None) -> None:
        session, tracker = self.session, self.session.tracker
        outcome = Outcome(None if value is None else float(value), None, value is None, constraints)
        if constraints or value is None or not math.isfinite(value):
            outcomes.checked(session, outcome, f"candidate {candidate.id}", candidate.values, None)
        self.rechecks += candidate.purpose == RECHECK
        reading = readings.reading_of(session.spec, tracker.out[candidate.id][0], outcome, (), for_model=False)
        if tracker.absorb(candidate.id, reading, candidate.id < self.fresh_from, None):
            self.fresh_from = self.last_id + 1


def _anywhere(_: object) -> bool:
    return True
