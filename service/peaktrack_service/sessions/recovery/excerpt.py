"""The part of an imported history that an optimizer is given. Months of rows are too many, and most repeat one another.

A model of the plant gets runs of consecutive rows, since a delay shows only in those. They are chosen by farthest-point
sampling, to differ in setpoints, conditions and time. A search gets the best rows, and a sample of the others.
"""

import heapq
import math
from collections.abc import Sequence

import numpy as np
from msgspec import structs

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions import readings
from peaktrack_service.sessions.journal.records import RETRACTED, Result
from peaktrack_service.sessions.recovery import past
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Spec

Run = list[Result]
# Every snapshot holds them, and a model takes some seconds to start from them.
_ROWS = 4000
# Some times the longest delay that a tracker looks for, so that most of a run has its causes within it.
_RUN_LENGTH = 80
# This share is the very latest rows, which tell best how the plant has drifted.
_LATEST_SHARE = 0.2
# Rows of a run that are looked at to describe it.
_ROWS_DESCRIBED = 9
# Of one call's rows, a search gets this many of the best and as many others. That is far more than any keeps.
_BEST_ROWS = 1000


def passed_over(results: Sequence[Result], spec: Spec) -> set[int]:
    """The ids of the imported `results` that a search is not told."""
    if len(results) <= 2 * _BEST_ROWS:
        return set()
    sign = 1 if spec.goal == "maximize" else -1
    feasible = [
        (sign * value, result.id)
        for result in results
        if (value := result.outcome.value) is not None
        and not any(margin < 0 for margin in readings.margins_of(spec, result.outcome))
    ]
    best = {result_id for _, result_id in heapq.nlargest(_BEST_ROWS, feasible)}
    sample = {result.id for result in results[:: -math.ceil(len(results) / _BEST_ROWS)]}
    return {result.id for result in results} - best - sample


def extended(excerpt: list[Run], results: Sequence[Result], spec: Spec, space: Space) -> list[Run]:
    """The excerpt of `excerpt` and the newly imported `results` together, oldest first."""
    size = min(_ROWS, past.window(spec))
    length = min(_RUN_LENGTH, size)
    runs = [*excerpt, *(list(results[start : start + length]) for start in range(0, len(results), length))]
    runs.sort(key=lambda run: (math.inf if run[0].outcome.taken is None else run[0].outcome.taken, run[0].id))
    if sum(map(len, runs)) <= size:
        return runs
    return [runs[index] for index in sorted(_farthest(runs, _traits(runs, spec, space), size))]


def without(excerpt: list[Run], result_id: int) -> list[Run]:
    """A retracted row keeps its place, and is not believed."""
    return [
        [structs.replace(result, ignored=RETRACTED) if result.id == result_id else result for result in run]
        for run in excerpt
    ]


def _traits(runs: list[Run], spec: Spec, space: Space) -> Vector:
    """A row for each run, scaled to the unit cube: when it was, where its setpoints were and moved, its conditions."""
    timed = all(run[0].outcome.taken is not None for run in runs)
    points: dict[tuple[object, ...], Vector] = {}
    rows = []
    for run in runs:
        looked_at = [*run[:: max(1, len(run) // (_ROWS_DESCRIBED - 1))], run[-1]]
        settings = [readings.point_of(spec, result) for result in looked_at]
        for values in settings:
            if tuple(values) not in points:
                points[tuple(values)] = space.encode(space.nearest(values))
        visited = np.array([points[tuple(values)] for values in settings])
        # The median, so that a sensor's spike does not make its run the most unusual of all.
        contexts = zip(*(readings.context_of(spec, result.outcome.context) for result in looked_at), strict=True)
        conditions = [_median(each) for each in contexts]
        when = run[0].outcome.taken if timed else run[0].id
        rows.append([when, *visited.mean(axis=0), *np.ptp(visited, axis=0), *conditions])
    traits = np.array(rows)
    low, high = np.fmin.reduce(traits), np.fmax.reduce(traits)
    scaled: Vector = np.nan_to_num((traits - low) / np.where(high > low, high - low, 1.0), nan=0.5)
    return scaled


def _median(values: Sequence[float]) -> float:
    known = sorted(value for value in values if not math.isnan(value))
    return known[len(known) // 2] if known else math.nan


def _farthest(runs: list[Run], traits: Vector, size: int) -> list[int]:
    """The latest runs, and then always the one that is least like all those chosen, while there is room."""
    distances = np.full(len(runs), math.inf)
    chosen: list[int] = []
    taken = 0
    while True:
        index = len(runs) - 1 - len(chosen) if taken < _LATEST_SHARE * size else int(distances.argmax())
        if (taken := taken + len(runs[index])) > size:
            return chosen
        chosen.append(index)
        distances = np.minimum(distances, ((traits - traits[index]) ** 2).sum(axis=1))
        distances[index] = -1.0
