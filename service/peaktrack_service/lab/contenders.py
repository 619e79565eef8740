"""What runs on a problem: one of the service's algorithms in a session, or a peer."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from peaktrack_service.lab.problems.base import Context, Point, Problem, View
from peaktrack_service.optimizers.base import SwarmView
from peaktrack_service.sessions.journal.records import Candidate
from peaktrack_service.sessions.spec import Value
from peaktrack_service.sessions.tracker import RECHECK
from peaktrack_service.testing.driver import Driver


class Contender(View, Protocol):
    def ask(self, count: int, context: Context | None = None) -> Sequence[Candidate]: ...

    def tell(self, candidate: Candidate, value: float | None, constraints: dict[str, float] | None) -> None: ...


class InSession:
    """An algorithm of the service. It is told what a user would tell it, and never that the system has changed."""

    def __init__(self, problem: Problem, seed: int, algorithm: str, options: Mapping[str, Value], **more: Any) -> None:
        """`more` are further arguments of `Driver`."""
        names = [parameter.name for parameter in problem.parameters]
        settings: dict[str, Any] = {
            "goal": problem.goal,
            "mode": "live" if problem.live else "search",
            "start": None if problem.start is None else dict(zip(names, _plain(problem.start), strict=True)),
            "constraints": list(problem.told_constraints),
            "context": list(problem.context_names),
            **more,
        }
        self.driver = Driver(problem.parameters, algorithm=algorithm, options=dict(options), seed=seed, **settings)
        self.rechecks = 0

    def ask(self, count: int, context: Context | None = None) -> Sequence[Candidate]:
        return self.driver.ask_many(count, context or None)

    def tell(self, candidate: Candidate, value: float | None, constraints: dict[str, float] | None) -> None:
        self.rechecks += candidate.purpose == RECHECK
        self.driver.tell(candidate, value, constraints)

    def best(self) -> Point | None:
        best = self.driver.session.best()
        return best.values if best else None

    def peaks(self) -> list[Point]:
        return [peak.values for peak in self.driver.session.peaks()]

    def swarms(self) -> list[SwarmView]:
        return self.driver.session.tracker.optimizer.swarms()


def _plain(point: Point) -> list[Value]:
    """A problem may keep its start in NumPy's numbers, which a spec cannot hold."""
    return [value.item() if hasattr(value, "item") else value for value in point]
