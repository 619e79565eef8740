"""What a live session gains from importing the plant's past, in which operators used a few setpoints."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

import peaktrack
from peaktrack.errors import InvalidArgument
from peaktrack_service import embed
from peaktrack_service.lab.problems import registry
from peaktrack_service.lab.problems.base import Point
from peaktrack_service.lab.problems.process import Process
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions.spec import Value

# Nothing imported; `start` throughout; a table of setpoints by the first condition; that table with each crew's habit.
HISTORIES = ("none", "held", "table", "crews")
EARLY_READINGS = 200
_INTERVAL = timedelta(minutes=5)
_BANDS = 3
# Operators set round numbers, look every hour, and work in shifts of eight.
_LEVELS = 41
_LOOK_EVERY = 12
_SHIFT = 96
_CREWS = 3
# A crew's habit is up to this many levels off the table.
_HABIT = 2
# The table goes this share of the way from `start` to the best point that is safe in its whole band.
_DARING = 0.5
_INSTANTS_SURVEYED = 300
# The history ends with the plant at rest at `start`, so that every session takes over the same plant.
_HANDOVER = 100


class Outcome(NamedTuple):
    """True mean losses, and the share of readings whose setpoint truly broke a limit."""

    early_loss: float
    mean_loss: float
    violating_share: float


class _Operators:
    """Their setpoints follow the conditions, so a history alone cannot tell the effects of the two apart."""

    def __init__(self, plant: Process, history: str, rows: int, seed: int) -> None:
        self._start, self._history, self._rows = plant.start, history, rows
        low, high, start = np.array(list(plant.setpoints.values())).T
        self._low, self._level = low, (high - low) / (_LEVELS - 1)
        self._watched = next(iter(plant.spreads))
        past = {name: path[: rows : max(1, rows // _INSTANTS_SURVEYED)] for name, path in plant.courses().items()}
        self._edges = np.quantile(past[self._watched], np.arange(1, _BANDS) / _BANDS)
        bands = np.searchsorted(self._edges, past[self._watched])
        self._table = []
        for band in range(_BANDS):
            best = self._safe_best(plant, {name: path[bands == band] for name, path in past.items()})
            self._table.append(np.round((start + _DARING * (best - start) - low) / self._level))
        habits = np.random.default_rng([seed, *b"crews"]).integers(-_HABIT, _HABIT + 1, (_CREWS, len(low)))
        self._habits = habits * (history == "crews")
        self._band = 0

    def setpoint(self, row: int, conditions: Mapping[str, float]) -> Point:
        if self._history in ("none", "held") or row >= self._rows - _HANDOVER:
            return self._start
        if row % _LOOK_EVERY == 0:
            self._band = int(np.searchsorted(self._edges, conditions[self._watched]))
        levels = np.clip(self._table[self._band] + self._habits[row // _SHIFT % _CREWS], 0, _LEVELS - 1)
        point: list[float] = np.round(self._low + levels * self._level, 6).tolist()
        return point

    def _safe_best(self, plant: Process, instants: Mapping[str, Vector]) -> Vector:
        grid = self._low + self._level * np.array(list(product(range(_LEVELS), repeat=len(self._low))))
        values, quantities = plant.steady(list(grid.T[:, :, None]), instants)
        safe = np.ones(len(grid), bool)
        for limit in plant.constraints:
            safe &= (quantities[limit.name] <= (np.inf if limit.high is None else limit.high)).all(axis=1)
            safe &= (quantities[limit.name] >= (-np.inf if limit.low is None else limit.low)).all(axis=1)
        merit = values.sum(axis=1) * (1 if plant.goal == "maximize" else -1)
        best: Vector = grid[np.where(safe, merit, -np.inf).argmax()]
        return best


def plant_for(problem: str, seed: int, settings: Mapping[str, Value], length: int) -> Process:
    if registry.is_custom(problem) or not issubclass(registry.preset(problem).kind, Process):
        plants = [name for name, preset in registry.presets().items() if issubclass(preset.kind, Process)]
        raise InvalidArgument(
            f"problem {problem!r} has no operators to make a history: choose from {', '.join(plants)}"
        )
    plant = registry.make(problem, seed, {**settings, "evaluations": length})
    assert isinstance(plant, Process)
    return plant


def write_history(plant: Process, history: str, rows: int, seed: int, file: Path) -> None:
    """Run the plant for `rows` readings, and save what its instruments showed."""
    operators = _Operators(plant, history, rows, seed)
    limits = [limit.name for limit in plant.constraints]
    with file.open("w", newline="") as opened:
        writer = csv.writer(opened)
        writer.writerow(["time", *plant.setpoints, "value", *limits, *plant.context_names])
        for row in range(rows):
            plant.begin_reading()
            context, point = plant.context(), operators.setpoint(row, plant.conditions)
            value, measured = plant.measure(point), plant.measured_constraints or {}
            time = datetime(2030, 1, 1) + row * _INTERVAL
            writer.writerow([time, *point, value, *map(measured.get, limits), *map(context.get, plant.context_names)])


def measure(plant: Process, history: str, rows: int, seed: int, algorithm: str, folder: Path) -> Outcome:
    """Import the plant's first `rows` readings, and let a session run it for the rest."""
    write_history(plant, history, rows, seed, file := folder / "history.csv")
    with embed() as client:
        session = client.create_session(
            "plant",
            {name: (low, high) for name, (low, high, _) in plant.setpoints.items()},
            goal=plant.goal,
            mode="live",
            algorithm=algorithm,
            start=dict(zip(plant.setpoints, plant.start, strict=True)),
            constraints={limit.name: peaktrack.Limit(low=limit.low, high=limit.high) for limit in plant.constraints},
            context=list(plant.context_names),
            seed=seed,
        )
        if history != "none":
            session.import_csv(file)
        losses, violations = zip(*_run(plant, session), strict=True)
    return Outcome(fmean(losses[:EARLY_READINGS]), fmean(losses), fmean(violations))


def _run(plant: Process, session: peaktrack.Session) -> Iterator[tuple[float, bool]]:
    while plant.count < plant.evaluations:
        plant.begin_reading()
        candidate = session.ask(context=plant.context() or None)
        point: Sequence[Any] = list(candidate.params.values())
        quantities = plant.quantities(point)
        yield plant.loss(plant.value(point)), any(each.margin(quantities[each.name]) < 0 for each in plant.constraints)
        value = plant.measure(point)
        assert value is not None
        candidate.tell(value, plant.measured_constraints)
