"""What people use instead, to run beside the service's algorithms. None of them looks for changes."""

import math
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Sequence
from queue import SimpleQueue
from typing import Any

import numpy as np

from peaktrack.errors import InvalidArgument
from peaktrack_service.lab.extras import require
from peaktrack_service.lab.problems.base import Context, Point, Problem
from peaktrack_service.optimizers.base import SwarmView
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.journal.records import Candidate
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import ChoiceParameter, Values


class Peer(ABC):
    """Minimizes a cost over the unit cube, within the same `max_move` as a session. It recommends its best reading."""

    rechecks = 0

    def __init__(self, problem: Problem, seed: int) -> None:
        self.space = Space(problem.parameters)
        self.dims = len(self.space.free)
        self.rng = np.random.default_rng(seed)
        self.start = np.full(self.dims, 0.5) if problem.start is None else self.space.encode(list(problem.start))
        self._sign = -1.0 if problem.goal == "maximize" else 1.0
        self._constraints = problem.constraints
        self._position = None if problem.start is None else list(problem.start)
        self._best: tuple[float, Values | None] = (math.inf, None)
        self._tickets: dict[int, Any] = {}
        self._asked = 0

    @abstractmethod
    def propose(self) -> tuple[Vector, Any]:
        """A point of the cube, and a ticket that comes back with its cost."""

    def learn(self, ticket: Any, cost: float) -> None:  # noqa: B027
        """An infeasible point costs infinity."""

    def ask(self, count: int, context: Context | None = None) -> Sequence[Candidate]:
        return [self._next() for _ in range(count)]

    def tell(self, candidate: Candidate, value: float | None, constraints: dict[str, float] | None) -> None:
        measured = constraints or {}
        broken = any(limit.name in measured and limit.margin(measured[limit.name]) < 0 for limit in self._constraints)
        cost = math.inf if value is None or broken else self._sign * value
        if cost < self._best[0]:
            self._best = (cost, candidate.values)
        self.learn(self._tickets.pop(candidate.id), cost)

    def best(self) -> Point | None:
        return self._best[1]

    def peaks(self) -> list[Point]:
        best = self.best()
        return [] if best is None else [best]

    def swarms(self) -> list[SwarmView]:
        return []

    def _next(self) -> Candidate:
        self._asked += 1
        point, self._tickets[self._asked] = self.propose()
        values = self.space.decode(point)
        if self.space.has_max_move and self._position is not None:
            values = self.space.toward(self._position, values)
        self._position = values
        return Candidate(self._asked, values, "peer")


class Hold(Peer):
    """Stays at the start, or in the middle of the space if the problem has none."""

    def propose(self) -> tuple[Vector, Any]:
        return self.start, None


class RandomSearch(Peer):
    """Draws every point uniformly."""

    def propose(self) -> tuple[Vector, Any]:
        return self.rng.random(self.dims), None


class CMAES(Peer):
    """The cmaes package, begun afresh at a random point whenever it says that it should stop."""

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        self._library = require("cmaes", "the peer cmaes")
        self._generation: list[tuple[Vector, float]] = []
        self._begin(self.rng.random(self.dims) if problem.start is None else self.start)

    def propose(self) -> tuple[Vector, Any]:
        point = self._search.ask()
        return point, (self._search, point)

    def learn(self, ticket: Any, cost: float) -> None:
        search, point = ticket
        if search is not self._search:
            return
        # Only the order of the costs matters, and the package's stopping rule subtracts them.
        self._generation.append((point, min(cost, 1e300)))
        if len(self._generation) == search.population_size:
            search.tell(self._generation)
            self._generation = []
            if search.should_stop():
                self._begin(self.rng.random(self.dims))

    def best(self) -> Point | None:
        return self.space.decode(np.clip(self._search.mean, 0.0, 1.0))

    def _begin(self, mean: Vector) -> None:
        bounds = np.tile([0.0, 1.0], (self.dims, 1))
        self._search = self._library.CMA(mean.copy(), 0.2, bounds=bounds, seed=int(self.rng.integers(2**31)))
        self._generation = []


class TPE(Peer):
    """Optuna's tree-structured Parzen estimator. It slows as its history grows."""

    sampler = "TPESampler"

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        optuna = require("optuna", f"Optuna's {self.sampler}")
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = getattr(optuna.samplers, self.sampler)(seed=int(self.rng.integers(2**31)))
        self._study = optuna.create_study(sampler=sampler)
        self._distributions = {}
        for index in self.space.free:
            parameter = problem.parameters[index]
            if isinstance(parameter, ChoiceParameter):
                cells = [self.space.axes[index].encode(choice) for choice in parameter.choices]
                self._distributions[parameter.name] = optuna.distributions.CategoricalDistribution(cells)
            else:
                self._distributions[parameter.name] = optuna.distributions.FloatDistribution(0.0, 1.0)

    def propose(self) -> tuple[Vector, Any]:
        trial = self._study.ask(self._distributions)
        params = trial.params
        return np.array([params[name] for name in self._distributions]), trial

    def learn(self, ticket: Any, cost: float) -> None:
        self._study.tell(ticket, cost)


class GaussianProcess(TPE):
    """Optuna's Bayesian optimization. It takes a large part of a second for a point."""

    sampler = "GPSampler"

    def __init__(self, problem: Problem, seed: int) -> None:
        require("torch", "the peer gp", in_extra=False)
        super().__init__(problem, seed)


class BOBYQA(Peer):
    """Powell's trust-region method as Py-BOBYQA has it, with its restarts if the problem has noise.

    The library calls its objective, so it runs on a thread that waits for each cost. If it ends, it begins afresh.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(problem, seed)
        self._points: SimpleQueue[Vector | Exception] = SimpleQueue()
        self._costs: SimpleQueue[float | None] = SimpleQueue()
        self._worst = -math.inf
        settings = {"maxfun": problem.evaluations, "objfun_has_noise": bool(getattr(problem, "noise", 0))}
        arguments = (require("pybobyqa", "the peer bobyqa"), self.start, self.rng, settings, self._points, self._costs)
        threading.Thread(target=_solve_again_and_again, args=arguments, daemon=True).start()
        weakref.finalize(self, self._costs.put, None)

    def propose(self) -> tuple[Vector, Any]:
        if self._tickets:
            raise InvalidArgument("bobyqa has one candidate out at a time: give a batch of 1")
        point = self._points.get()
        if isinstance(point, Exception):
            raise point
        return point, None

    def learn(self, ticket: Any, cost: float) -> None:
        # Its model needs a finite cost, so an infeasible point counts as the worst so far.
        if cost < math.inf:
            self._worst = max(self._worst, cost)
        self._costs.put(min(cost, self._worst) if self._worst > -math.inf else 0.0)


class _RunEnded(BaseException):
    """Unwinds the library, which is waiting for a cost that will not come."""


def _solve_again_and_again(
    library: Any,
    start: Vector,
    rng: np.random.Generator,
    settings: dict[str, Any],
    points: SimpleQueue[Vector | Exception],
    costs: SimpleQueue[float | None],
) -> None:
    def objective(point: Vector) -> float:
        points.put(np.clip(point, 0.0, 1.0))
        if (cost := costs.get()) is None:
            raise _RunEnded
        return cost

    bounds = np.zeros_like(start), np.ones_like(start)
    try:
        while True:
            library.solve(objective, start, bounds=bounds, scaling_within_bounds=True, do_logging=False, **settings)
            start = rng.random(len(start))
    except _RunEnded:
        pass
    except Exception as error:
        points.put(error)


PEERS: dict[str, type[Peer]] = {
    "hold": Hold,
    "random": RandomSearch,
    "cmaes": CMAES,
    "tpe": TPE,
    "gp": GaussianProcess,
    "bobyqa": BOBYQA,
}
