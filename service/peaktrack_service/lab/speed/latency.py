"""The cost of one evaluation by each way of calling, beside the floor and Optuna."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import peaktrack
from peaktrack_service import embed
from peaktrack_service.lab.server_process import ServerProcess
from peaktrack_service.lab.speed import references
from peaktrack_service.lab.speed.workload import BATCH, Timed, Workload, time_in_turns


class LatencyRow(NamedTuple):
    """The ratios are of means. `times_optuna` is the rate against Optuna's on SQLite."""

    case: str
    mean_ms: float
    median_ms: float
    p99_ms: float
    times_floor: float
    times_optuna: float | None


def measure_latency(folder: Path, algorithm: str, rounds: int, on_round: Callable[[], None]) -> list[LatencyRow]:
    with ExitStack() as stack:
        server = stack.enter_context(ServerProcess(folder / "peaktrack.db"))
        client = stack.enter_context(peaktrack.connect(server.address))
        over_http = stack.enter_context(Workload(client, "http", algorithm).over_http(server.http_address))
        cases = {
            "empty round trip": Timed(stack.enter_context(references.round_trip(None)), 500),
            "floor": Timed(stack.enter_context(references.round_trip(folder / "floor.db")), 500),
            "stream": Timed(Workload(client, "stream", algorithm).streamed, 500),
            "ask then tell": Timed(Workload(client, "calls", algorithm).two_calls, 250),
            "ask then tell, over HTTP": Timed(over_http, 250),
            f"batches of {BATCH}": Timed(Workload(client, "batches", algorithm).batch, 20, BATCH),
            "embedded, in memory": Timed(Workload(stack.enter_context(embed()), "memory", algorithm).two_calls, 2000),
        }
        cases |= {name: Timed(step, 10) for name, step in references.optuna_trials(folder).items()}
        timings = time_in_turns(cases, rounds, on_round)
    floor, optuna = timings["floor"], timings.get("Optuna on SQLite")
    return [
        LatencyRow(case, *timing, timing.mean / floor.mean, optuna.mean / timing.mean if optuna else None)
        for case, timing in timings.items()
    ]
