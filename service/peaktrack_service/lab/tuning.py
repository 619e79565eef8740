"""Tunes a controller for one problem: a search of its grid, on seeds that are not scored.

1. A genetic search tries cells of the options' grid on one seed: 12 drawn for each option, then 12 generations of 3
  for each option. The grids are in `controllers.py`. They are too large to run whole, so a better cell may exist.
2. Up to 18 of the best cells run on four seeds. These count up from 1000, and skip any seed that is scored.
3. The best cell has the lowest loss among those that break a limit in at most 2% of readings. If none does, it is the
  one that breaks the fewest.
"""

import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count, islice
from statistics import fmean
from typing import NamedTuple

from msgspec import structs

from peaktrack_service.lab.controllers import CONSTRAINT_GRID, CONTROLLERS
from peaktrack_service.lab.runner import Case, Run, prepare

# Runs each case on each seed.
RunAll = Callable[[Sequence[Case], Sequence[int]], list[list[Run]]]
# An index into each tuned option's values.
Cell = tuple[int, ...]

_ALLOWED_VIOLATING_SHARE = 0.02
# Cells that break limits this often breed too, or those that hardly move the plant would crowd out all others.
_PROMISING_VIOLATING_SHARE = 0.15
_FIRST_SEED = 1000
_SEEDS = 4
_DRAWS_AN_OPTION = 12
_GENERATIONS = 12
_CHILDREN_AN_OPTION = 3
_PARENTS = 6
_MUTATIONS = (-2, -1, -1, 0, 0, 0, 0, 0, 0, 1, 1, 2)
# Of the cells tried on the first seed, so many go on to the others.
_FINALISTS = 12


class Standing(NamedTuple):
    loss: float
    violating: float


def tune(case: Case, scored: Sequence[int], run_all: RunAll) -> Case:
    """Choose each option that `case` leaves open: a genetic search of the grid on one seed, then a final on several.

    The best cell has the best score among those that keep to the allowed share of violations.
    """
    problem, _ = prepare(case, scored[0])
    grid = {**CONTROLLERS[case.algorithm].grid, **(CONSTRAINT_GRID if problem.constraints else {})}
    grid = {name: values for name, values in grid.items() if name not in case.options}
    if not grid:
        return case
    seeds = list(islice((seed for seed in count(_FIRST_SEED) if seed not in scored), _SEEDS))
    sizes, rng = [len(values) for values in grid.values()], random.Random(0)

    def case_at(cell: Cell) -> Case:
        chosen = {name: values[index] for (name, values), index in zip(grid.items(), cell, strict=True)}
        return structs.replace(case, options={**chosen, **case.options})

    def standings(cells: Iterable[Cell], on: Sequence[int]) -> dict[Cell, Standing]:
        distinct = list(dict.fromkeys(cells))
        found = run_all([case_at(cell) for cell in distinct], on)
        return {cell: _standing(runs, problem.goal) for cell, runs in zip(distinct, found, strict=True)}

    drawn = [tuple(rng.randrange(size) for size in sizes) for _ in range(_DRAWS_AN_OPTION * len(sizes))]
    tried = standings(drawn, seeds[:1])
    for _ in range(_GENERATIONS):
        parents = _best(tried, _PARENTS) + _best(tried, _PARENTS // 2, _PROMISING_VIOLATING_SHARE)
        children = [_child(rng.choices(parents, k=2), sizes, rng) for _ in range(_CHILDREN_AN_OPTION * len(sizes))]
        tried |= standings((cell for cell in children if cell not in tried), seeds[:1])
    # What kept the limit on one seed may break it on the next, so the most cautious cells are finalists too.
    finalists = _best(tried, _FINALISTS) + _best(tried, _FINALISTS // 2, 0.0)
    return case_at(_best(standings(finalists, seeds), 1)[0])


def _best(standings: Mapping[Cell, Standing], how_many: int, allowed: float = _ALLOWED_VIOLATING_SHARE) -> list[Cell]:
    return sorted(standings, key=lambda cell: (max(standings[cell].violating, allowed), standings[cell].loss))[
        :how_many
    ]


def _child(parents: Sequence[Cell], sizes: Sequence[int], rng: random.Random) -> Cell:
    moved = [rng.choice(pair) + rng.choice(_MUTATIONS) for pair in zip(*parents, strict=True)]
    return tuple(min(max(index, 0), size - 1) for index, size in zip(moved, sizes, strict=True))


def _standing(runs: Sequence[Run], goal: str) -> Standing:
    score = next(iter(runs[0].measures))
    # A problem with no known optimum is scored by its value, and not by a loss.
    sign = -1 if score == "mean_value" and goal == "maximize" else 1
    violating = fmean(run.measures.get("violating_share", 0.0) for run in runs)
    return Standing(sign * fmean(run.measures[score] for run in runs), violating)
