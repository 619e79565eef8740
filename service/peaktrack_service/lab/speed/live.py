"""What a reading costs a live session, by the session's width and age."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from statistics import fmean, median
from typing import NamedTuple

from peaktrack_service.lab.contenders import InSession
from peaktrack_service.lab.problems.base import Point
from peaktrack_service.lab.problems.drift import Drift, DriftSettings
from peaktrack_service.sessions import snapshot
from peaktrack_service.sessions.spec import Constraint, Value

# Enough to take in work that a tracker does only now and then.
_TIMED_READINGS = 500


class CostRow(NamedTuple):
    parameters: int
    conditions: int
    age: int
    mean_ms: float
    median_ms: float
    slowest_ms: float
    state_kb: float


class _LimitedDrift(Drift):
    """A limit gives the tracker a second quantity to model. The start keeps it, so no time is spent in retreat."""

    constraints = (Constraint("total", high=1.0),)

    def quantities(self, point: Point) -> dict[str, float]:
        return {"total": sum(point) / len(point) ** 0.5}


def measure_cost(
    algorithm: str, options: Mapping[str, Value], parameters: int, conditions: int, ages: Iterable[int]
) -> Iterator[CostRow]:
    """Grow one session through the ages. Times are of `ask` and `tell` in memory, over the readings before each age."""
    ages = sorted(set(ages))
    settings = DriftSettings(dims=parameters, conditions=conditions, evaluations=ages[-1], dead_time=1, lag=2.0)
    plant = _LimitedDrift(settings, seed=0)
    contender = InSession(plant, 0, algorithm, options)
    times: deque[float] = deque(maxlen=_TIMED_READINGS)
    for age in ages:
        while plant.count < age:
            context = plant.context()
            asking = time.perf_counter()
            (candidate,) = contender.ask(1, context)
            asked = time.perf_counter()
            value = plant.measure(candidate.values)
            telling = time.perf_counter()
            contender.tell(candidate, value, plant.measured_constraints)
            times.append(1000 * (time.perf_counter() - telling + asked - asking))
        state = snapshot.save(contender.driver.session)
        yield CostRow(parameters, conditions, age, fmean(times), median(times), max(times), len(state) / 1000)
