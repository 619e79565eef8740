"""A search with many workers, whose results come late and out of order, on functions that stand still."""

import heapq
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from peaktrack.errors import InvalidArgument
from peaktrack_service.lab.contenders import Contender, InSession
from peaktrack_service.lab.peers import PEERS
from peaktrack_service.lab.problems.base import Goal, Point, Problem
from peaktrack_service.lab.workers import on_cores
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.journal.records import Candidate
from peaktrack_service.sessions.spec import Constraint, IntParameter, Parameter, Value
from peaktrack_service.testing.driver import box

KINDS = ("floats", "integers", "limits")
# Each axis runs from minus to plus this, and the optimum lies within the second. A whole number is half a unit.
_BOUND, _INNER, _PER_UNIT = 5.0, 3.5, 2
# How much the value gains for each unit beyond a limit, which makes the limit bind.
_PULL = 3.0
# The deviation of the logarithm of the time that an evaluation takes.
_DELAY_SPREAD = 0.8


def _weights(x: Vector, ratio: float) -> Vector:
    return np.geomspace(1, ratio, len(x))


# Each is of the turned offset from the optimum, where it is 0.
FUNCTIONS: Mapping[str, Callable[[Vector], float]] = {
    # Twice as steep on one side of each axis, since an exact bowl is solved in one step.
    "ellipsoid": lambda x: float(_weights(x, 1e4) @ (x**2 * (1 + (x > 0)))),
    "powers": lambda x: float((np.abs(x) ** np.linspace(2, 5, len(x))).sum()),
    "creases": lambda x: float(_weights(x, 30) @ np.abs(x)),
    "rosenbrock": lambda x: float((100 * (x[1:] - x[:-1] * (x[:-1] + 2)) ** 2 + x[:-1] ** 2).sum()),
    "rastrigin": lambda x: float((x**2 + 10 - 10 * np.cos(math.tau * x)).sum()),
}


@dataclass(frozen=True)
class Farm:
    kind: str
    workers: int
    dims: int
    evaluations: int


class Entrant(NamedTuple):
    """An algorithm of the service, or a peer."""

    name: str
    options: Mapping[str, Value]


class Job(Problem):
    """A function with a random optimum and rotation. `limits` adds two measured planes through the optimum."""

    goal: Goal = "minimize"

    def __init__(self, farm: Farm, function: str, seed: int) -> None:
        self._per_unit = _PER_UNIT if farm.kind == "integers" else 1
        most = int(_BOUND * _PER_UNIT)
        whole: list[Parameter] = [IntParameter(f"x{axis}", -most, most) for axis in range(farm.dims)]
        super().__init__(whole if farm.kind == "integers" else box(farm.dims, -_BOUND, _BOUND), farm.evaluations, seed)
        self._function, self._error = FUNCTIONS[function], math.inf
        self._optimum = np.round(self.rng.uniform(-_INNER, _INNER, farm.dims) * _PER_UNIT) / _PER_UNIT
        self._turn, normals = (np.linalg.qr(self.rng.normal(size=(farm.dims, farm.dims)))[0] for _ in range(2))
        self._normals = normals[: 2 * (farm.kind == "limits")]
        self.constraints = [Constraint(f"limit{index}", high=0.0) for index in range(len(self._normals))]

    def measure(self, point: Point) -> float:
        offset = np.array(point) / self._per_unit - self._optimum
        beyond = self._normals @ offset
        self.measured_constraints = {each.name: float(by) for each, by in zip(self.constraints, beyond, strict=True)}
        value = self._function(self._turn @ offset) - _PULL * float(beyond.sum())
        if (beyond <= 0).all():
            self._error = min(self._error, value)
        return value

    def measures(self) -> dict[str, float]:
        return {"final_error": self._error}


def final_error(farm: Farm, function: str, entrant: Entrant, seed: int) -> float:
    """That of the best feasible point read. Each worker asks for the next point as soon as it has told its last."""
    job = Job(farm, function, seed)
    contender: Contender = PEERS[entrant.name](job, seed) if entrant.name in PEERS else InSession(job, seed, *entrant)
    running: list[tuple[float, int, Candidate]] = []
    now = 0.0
    for left in range(farm.evaluations, 0, -1):
        for _ in range(min(farm.workers, left) - len(running)):
            (candidate,) = contender.ask(1)
            heapq.heappush(running, (now + job.noise_rng.lognormal(0, _DELAY_SPREAD), candidate.id, candidate))
        now, _, candidate = heapq.heappop(running)
        contender.tell(candidate, job.measure(candidate.values), job.measured_constraints or None)
    return job.measures()["final_error"]


def median_errors(farm: Farm, entrants: Sequence[Entrant], seeds: range, jobs: int | None) -> Vector:
    """A row for each function, and a column for each entrant."""
    if farm.kind not in KINDS:
        raise InvalidArgument(f"the kind is {farm.kind!r}: give one of {', '.join(KINDS)}")
    tasks = list(product([farm], FUNCTIONS, entrants, seeds))
    errors = [error for _, error in sorted(on_cores(final_error, tasks, jobs))]
    medians: Vector = np.median(np.reshape(errors, (len(FUNCTIONS), len(entrants), len(seeds))), axis=2)
    return medians
