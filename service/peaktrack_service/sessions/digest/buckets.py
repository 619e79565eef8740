"""Results as tables of numbers whose rows can be merged without losing an extreme.

A row stands for a run of results. After the columns named below it has three for each series: the lowest and the
highest number in the run, and the number that went with the run's best feasible value. NaN is "none".
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.journal.records import OBSERVED, RETRACTED, Entry, Outcome, Result
from peaktrack_service.sessions.readings import point_of
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.space.axes import Axis
from peaktrack_service.sessions.spec import Spec, Value

# Of the run's last result; its best feasible value, signed so that more is better; and two counts.
EVALUATION, TIME, SCORE, FAILED, INFEASIBLE = range(5)
FIXED_COLUMNS = 5
LOW, HIGH, LEAD = (slice(FIXED_COLUMNS + offset, None, 3) for offset in range(3))
READING_SERIES = ("value", "best")
# The fields of an outcome that hold what else was measured.
MEASUREMENT_KINDS = ("constraints", "context", "extras")
# The fields of a result that hold another point.
COMPANION_KINDS = ("baseline", "advice")
CHUNK_RESULTS = 1024
_REASON_LENGTH = 200


class Failure(Struct, array_like=True, gc=False):
    evaluation: int
    time: float
    candidate_id: int
    reason: str


class Tables(NamedTuple):
    """`readings` has the series `READING_SERIES`, and `points` has one for each parameter.

    `measurements` has a table of one series for each sensor, by kind and name as in "constraints.co".
    """

    readings: Vector
    points: Vector
    failures: list[Failure]
    measurements: dict[str, Vector]


def width(series: int) -> int:
    return FIXED_COLUMNS + 3 * series


def plotted(axis: Axis, value: Value) -> Any:
    """A parameter's value as a number. A choice is its index, or NaN once an update has removed it."""
    try:
        return int(axis.encode(value) * axis.levels) if axis.unordered else value
    except KeyError:
        return np.nan


def tabulate(entries: Iterable[Entry], spec: Spec, space: Space, columns: Sequence[int]) -> Iterator[Tables]:
    """A row for each result, a chunk at a time, with the parameters whose indexes are in `columns`.

    A result that is marked as retracted has no numbers, and neither has a reading outside its valid range.
    """
    sign, live = 1.0 if spec.goal == "maximize" else -1.0, spec.mode == "live"
    axes = [space.axes[column] for column in columns]
    whole = list(columns) == list(range(len(space.axes)))
    facts: list[Any] = []
    values: list[Any] = []
    failures: list[Failure] = []
    measured: dict[str, list[float]] = defaultdict(list)
    count = 0
    for entry in entries:
        for result in entry.results:
            outcome = result.outcome
            failed = outcome.failure is not None
            if outcome.failure is not None:
                failures.append(Failure(result.evaluation, entry.time, result.id, outcome.failure[:_REASON_LENGTH]))
            best = entry.best if entry.best is not None and result is entry.results[-1] else np.nan
            time, stands = entry.time if outcome.taken is None else outcome.taken, result.ignored != RETRACTED
            value = believable_value(spec, result)
            is_infeasible = stands and (outcome.infeasible or result.violated)
            facts += (result.evaluation, time, np.nan if value is None else value, failed, is_infeasible, best)
            point = point_of(spec, result)
            if not stands and (outcome.applied or result.purpose == OBSERVED):
                # The slip may be in the point.
                values += [np.nan] * len(columns)
            else:
                values += point if whole else [point[column] for column in columns]
            if stands and (live or outcome.constraints or outcome.context or outcome.extras):
                for sensor, number in (*_measurements(spec, outcome), *_companions(result, spec, space)):
                    measured[sensor] += (result.evaluation, time, 0, 0, 0, number, number, number)
            count += 1
            if count == CHUNK_RESULTS:
                yield Tables(*_tables(facts, values, axes, sign), failures, _by_sensor(measured))
                facts, values, failures, measured, count = [], [], [], defaultdict(list), 0
    if count:
        yield Tables(*_tables(facts, values, axes, sign), failures, _by_sensor(measured))


def is_valid(spec: Spec, name: str, reading: float) -> bool:
    return all(valid.margin(reading) >= 0 for valid in spec.valid if valid.name == name)


def believable_value(spec: Spec, result: Result) -> float | None:
    value = result.outcome.value
    is_doubted = result.ignored == RETRACTED or (
        value is not None and spec.valid and not is_valid(spec, "value", value)
    )
    return None if is_doubted else value


def _measurements(spec: Spec, outcome: Outcome) -> Iterator[tuple[str, float]]:
    for kind in MEASUREMENT_KINDS:
        for name, read in (getattr(outcome, kind) or {}).items():
            if isinstance(read, int | float) and (kind == "extras" or is_valid(spec, name, read)):
                yield f"{kind}.{name}", read


def _companions(result: Result, spec: Spec, space: Space) -> Iterator[tuple[str, float]]:
    """The baseline and the advice, which are drawn beside the setpoints."""
    for kind in COMPANION_KINDS:
        if point := getattr(result, kind):
            for name, axis, value in zip(space.names, space.axes, spec.padded(point), strict=False):
                yield f"{kind}.{name}", plotted(axis, value)


def _by_sensor(measured: dict[str, list[float]]) -> dict[str, Vector]:
    return {sensor: np.array(numbers, np.float64).reshape(-1, width(1)) for sensor, numbers in measured.items()}


def _tables(facts: list[Any], values: list[Any], axes: list[Axis], sign: float) -> tuple[Vector, Vector]:
    for place, axis in enumerate(axes):
        if axis.unordered:
            values[place :: len(axes)] = [plotted(axis, value) for value in values[place :: len(axes)]]
    numbers = np.fromiter(facts, np.float64, len(facts)).reshape(-1, FIXED_COLUMNS + 1)
    readings = numbers[:, [SCORE, -1]]
    unusable = numbers[:, FAILED] + numbers[:, INFEASIBLE] + np.isnan(numbers[:, SCORE]) > 0
    numbers[:, SCORE] = np.where(unusable, -np.inf, sign * numbers[:, SCORE])

    def table(series: Vector) -> Vector:
        rows = np.empty((len(numbers), width(series.shape[1])))
        rows[:, :FIXED_COLUMNS] = numbers[:, :FIXED_COLUMNS]
        rows[:, LOW] = rows[:, HIGH] = rows[:, LEAD] = series
        rows[unusable, LEAD] = np.nan
        return rows

    return table(readings), table(np.fromiter(values, np.float64, len(values)).reshape(len(numbers), len(axes)))


def merge(table: Vector, groups: NDArray[Any]) -> Vector:
    """One row for each run of equal numbers in `groups`, which never fall."""
    if not len(table):
        return table
    starts = np.flatnonzero(np.diff(groups, prepend=groups[0] - 1))
    ends = np.append(starts[1:], len(table)) - 1
    merged: Vector = table[np.lexsort((table[:, SCORE], groups))[ends]]
    merged[:, :SCORE] = table[ends, :SCORE]
    merged[:, FAILED:FIXED_COLUMNS] = np.add.reduceat(table[:, FAILED:FIXED_COLUMNS], starts)
    merged[:, LOW] = np.fmin.reduceat(table[:, LOW], starts)
    merged[:, HIGH] = np.fmax.reduceat(table[:, HIGH], starts)
    return merged


def select(table: Vector, series: Sequence[int]) -> Vector:
    """The table with only the given series."""
    columns = [*range(FIXED_COLUMNS), *(width(index) + offset for index in series for offset in range(3))]
    selected: Vector = table[:, columns]
    return selected


def renumbered(table: Vector, series: int, numbers: Sequence[float]) -> Vector:
    """The table with each index of a choice in one series replaced by the one that `numbers` has for it."""
    changed, cells = table.copy(), slice(width(series), width(series + 1))
    indexes = np.nan_to_num(table[:, cells], nan=len(numbers)).astype(int).clip(0, len(numbers))
    changed[:, cells] = np.append(numbers, np.nan)[indexes]
    return changed


def with_constants(table: Vector, numbers: Sequence[float]) -> Vector:
    """The table with a further series for each of `numbers`."""
    return np.hstack([table, np.broadcast_to(np.repeat(numbers, 3), (len(table), 3 * len(numbers)))])
