"""Many runs: every case on the same seeds, resumed from a store, and summed up."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from peaktrack_service.lab.runner import Case, Run, prepare, run
from peaktrack_service.lab.store import Store, case_digest
from peaktrack_service.lab.workers import on_cores, on_dask


class Estimate(NamedTuple):
    """The standard error is None for a single run."""

    mean: float
    standard_error: float | None


def estimate(figures: Sequence[float]) -> Estimate:
    mean = sum(figures) / len(figures)
    if len(figures) < 2 or not math.isfinite(mean):
        return Estimate(mean, None)
    return Estimate(mean, float(np.std(figures, ddof=1)) / math.sqrt(len(figures)))


class Comparison:
    """Making one checks every case, so that a mistake shows before any run has been paid for."""

    def __init__(self, cases: Sequence[Case], seeds: Sequence[int], store: Store, fresh: bool = False) -> None:
        self._digests = []
        for case in cases:
            prepare(case, seeds[-1])
            self._digests.append(case_digest(case))
        self._cases = dict(zip(self._digests, cases, strict=True))
        self._seeds, self._store = seeds, store
        # Seed by seed, so that an interrupted comparison has got equally far with every case.
        self._wanted = [(digest, seed) for seed in seeds for digest in self._cases]
        self._runs = {key: kept for key in self._wanted if not fresh and (kept := store.load(*key))}
        if fresh:
            for key in self._wanted:
                store.checkpoint(*key).unlink(missing_ok=True)

    @property
    def total(self) -> int:
        return len(self._wanted)

    @property
    def finished(self) -> int:
        return len(self._runs)

    def complete(
        self, jobs: int | None = None, scheduler: str | None = None, on_run: Callable[[], object] = lambda: None
    ) -> list[list[Run]]:
        """Do the missing runs, keeping each as it ends. Return each case's runs in the order of the seeds."""
        missing = [key for key in self._wanted if key not in self._runs]
        tasks = [(self._cases[digest], seed, self._store.checkpoint(digest, seed)) for digest, seed in missing]
        with closing(on_dask(tasks, scheduler) if scheduler and tasks else on_cores(run, tasks, jobs)) as finished:
            for index, done in finished:
                self._store.save(missing[index][0], done)
                self._runs[missing[index]] = done
                on_run()
        return [[self._runs[digest, seed] for seed in self._seeds] for digest in self._digests]
