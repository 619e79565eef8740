"""A session on a bowl, with every candidate checked on its way out."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgspec

from peaktrack_service.optimizers import state
from peaktrack_service.optimizers.base import Optimizer
from peaktrack_service.sessions.journal.records import Candidate
from peaktrack_service.sessions.spec import Parameter, Value
from peaktrack_service.testing.driver import Driver, box

TOP = (0.62, 0.41, 0.55, 0.36)
JUMPED_TOP = (0.47, 0.56, 0.45, 0.44)
# Random search comes this near, in this many evaluations, about one time in ten.
NEAR = 0.04
PATIENCE = 8000


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


class Trial:
    """`loss` is the squared distance to `top`, and `objective` turns a point into the value told (None: infeasible).

    Replace either to pose another problem. `settings` are fields of `Spec`.
    """

    def __init__(
        self, algorithm: str, options: Mapping[str, Value], parameters: list[Parameter] | None = None, **settings: Any
    ) -> None:
        parameters = parameters or box(len(TOP))
        self.driver = Driver(parameters, algorithm=algorithm, options=dict(options), **settings)
        self.top: Sequence[float] = TOP
        self.loss: Callable[[Sequence[Any]], float] = self.squared_distance
        self.objective: Callable[[Sequence[Any]], float | None] = lambda values: -self.loss(values)

    def squared_distance(self, values: Sequence[Any]) -> float:
        return float(sum((value - top) ** 2 for value, top in zip(values, self.top, strict=False)))

    @property
    def optimizer(self) -> Optimizer[Any]:
        return self.driver.session.tracker.optimizer

    def ask(self, count: int = 1) -> Sequence[Candidate]:
        candidates = self.driver.ask_many(count)
        out = self.driver.session.tracker.out
        for point in (out[candidate.id][0] for candidate in candidates if candidate.id in out):
            units = point.tolist()
            require(all(0 <= unit <= 1 for unit in units), f"the proposal {units} is outside the unit cube")
        return candidates

    def tell(self, candidates: Sequence[Candidate]) -> None:
        for candidate in candidates:
            self.driver.tell(candidate, self.objective(candidate.values))

    def run(self, evaluations: int) -> list[Candidate]:
        """Ask and tell, one at a time."""
        asked: list[Candidate] = []
        for _ in range(evaluations):
            asked += self.ask()
            self.tell(asked[-1:])
        return asked

    def best(self) -> tuple[Sequence[Any], float]:
        best = self.driver.session.best()
        if best is None:
            raise AssertionError("best() has no point, though feasible results were told")
        return best

    def miss(self) -> float:
        """How far the best point is from the top."""
        best = self.driver.session.best()
        return math.inf if best is None else math.sqrt(self.loss(best.values))

    def find(self, what: str, advance: Callable[[], object] | None = None, near: float = NEAR) -> None:
        """Go on, by `advance` or one candidate at a time, until the best point is near the top."""
        start = self.driver.session.ledger.evaluations
        while self.miss() > near:
            spent = self.driver.session.ledger.evaluations - start
            require(spent < PATIENCE, f"{what}: best() is {self.miss():.3g} from the top after {spent} evaluations")
            advance() if advance else self.run(20)

    def saved(self) -> bytes:
        return msgspec.msgpack.encode(state.dump(self.optimizer))
