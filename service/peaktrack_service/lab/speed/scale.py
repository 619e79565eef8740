"""How time, memory and disk grow with a session's age and its width."""

import os
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import peaktrack
from peaktrack_service.api.embedded import EmbeddedTransport
from peaktrack_service.lab.server_process import ServerProcess, process_context, resident_megabytes
from peaktrack_service.lab.speed.workload import Timed, Workload, time_in_turns, unsynced_store
from peaktrack_service.storage.store import Store

_REOPENINGS = 9


class ScaleRow(NamedTuple):
    case: str
    measure: str
    value: float | None


def measure_age(folder: Path, algorithm: str, parameters: int, ages: list[int], rounds: int) -> Iterator[ScaleRow]:
    """Grow one session to each age, a row an evaluation, and then time all of them in turn, each on its own server."""
    files = {f"{parameters} parameters, {age:,} evaluations": (folder / f"{parameters}-{age}.db", age) for age in ages}
    for case, (file, age) in files.items():
        with ProcessPoolExecutor(1, process_context()) as pool:
            yield ScaleRow(
                case, "memory after growing, MB", pool.submit(_grow, file, algorithm, parameters, age).result()
            )
        yield ScaleRow(case, "bytes on disk an evaluation", file.stat().st_size / age)
    with ExitStack() as stack:
        cases = {}
        for case, (file, _) in files.items():
            client = stack.enter_context(peaktrack.connect(stack.enter_context(ServerProcess(file)).address))
            cases[case] = Timed(Workload(client, "aged", algorithm, parameters).streamed, 250)
        for case, timing in time_in_turns(cases, rounds, lambda: None).items():
            yield ScaleRow(case, "streamed evaluation, mean ms", timing.mean)
            yield ScaleRow(case, "streamed evaluation, median ms", timing.median)
    reopenings = [[_reopening_ms(file) for file, _ in files.values()] for _ in range(_REOPENINGS)]
    for case, times in zip(files, zip(*reopenings, strict=True), strict=True):
        yield ScaleRow(case, "reopening, median ms", statistics.median(times))


def _grow(file: Path, algorithm: str, parameters: int, age: int) -> float | None:
    with peaktrack.Client(EmbeddedTransport(unsynced_store(file))) as client:
        workload = Workload(client, "aged", algorithm, parameters)
        for _ in range(age):
            workload.streamed()
        return resident_megabytes(os.getpid())


def _reopening_ms(file: Path) -> float:
    started = time.perf_counter()
    with peaktrack.Client(EmbeddedTransport(Store(file))) as client:
        client.session("aged").status()
        return 1000 * (time.perf_counter() - started)
