"""What a live session costs to run, reopen, keep and delete, and a search to run, as ratios within one run."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean, median
from typing import NamedTuple

import sqlalchemy as sa

import peaktrack
from peaktrack_service.lab.server_process import ServerProcess
from peaktrack_service.lab.speed import references
from peaktrack_service.lab.speed.live_workload import (
    LiveWorkload,
    add_long_session,
    await_server,
    copies,
    milliseconds_since,
    preparing,
    rows_to_re_execute,
)
from peaktrack_service.lab.speed.workload import BATCH, Timed, Workload, time_in_turns
from peaktrack_service.storage import checkpoints, tables
from peaktrack_service.storage.store import Store

# A round has one snapshot and one refit of each model.
_READINGS_A_ROUND = checkpoints.INTERIM_WORK // 2
_KILLS = 3
_VIOLATIONS, _SECONDS_BETWEEN_VIOLATIONS = 5, 0.2


class Sizes(NamedTuple):
    rounds: int
    # The readings that each live session has had before it is timed.
    age: int
    # Those of the session that relearns.
    constraints: int
    # The readings of the session that is deleted.
    deleted: int
    # The open sessions over which memory is averaged.
    sessions: int


class CostRow(NamedTuple):
    measure: str
    ms: float | None
    value: float | None
    unit: str


def measure_costs(folder: Path, sizes: Sizes, on_step: Callable[[], None]) -> Iterator[CostRow]:
    """All on a real server with a SQLite file in `folder`. `on_step` is called `sizes.rounds` + 6 times."""
    file = folder / "costs.db"
    live, limited = LiveWorkload("live"), LiveWorkload("limited", sizes.constraints)
    with preparing(file) as (store, client):
        for workload in (live.attach(client), limited.attach(client)):
            for _ in range(sizes.age):
                workload.reading()
        others = copies(store, live, 2 * sizes.sessions)
    on_step()
    with ServerProcess(file) as server, peaktrack.connect(server.address) as client, preparing(file) as (store, _):
        means = _means(folder, client, live.attach(client), sizes.rounds, on_step)
        reading, optuna, batch = means["live"], means.get("Optuna on SQLite"), means["batch"]

        def in_readings(measure: str, ms: float) -> CostRow:
            on_step()
            return CostRow(measure, ms, ms / reading, "live readings")

        yield CostRow("a live ask and tell", reading, optuna and reading / optuna, "Optuna trials on SQLite")
        reopenings = [_reopening(server, client, store, live, others[0]) for _ in range(_KILLS)]
        yield in_readings("reopening after a kill, at the worst moment", median(reopenings))
        yield CostRow("memory of an open live session", None, _megabytes(server, client, others), "MB")
        yield in_readings("a retreat while the session relearns", _retreat(limited.attach(client)))
        long_id = add_long_session(store, live.name, "long", sizes.deleted)
        usual, slowest = _beside_deletion(client, store, long_id, live)
        yield in_readings("a live neighbour of a deletion, mean", usual)
        yield in_readings("a searching neighbour of a deletion, slowest", slowest)
        yield CostRow("a search's streamed evaluation", means["stream"], means["stream"] / means["floor"], "floors")
        yield CostRow(f"a search in batches of {BATCH}", batch, optuna and optuna / batch, "times Optuna's rate")


def _means(
    folder: Path, client: peaktrack.Client, live: LiveWorkload, rounds: int, on_round: Callable[[], None]
) -> dict[str, float]:
    with references.round_trip(folder / "floor.db") as floor:
        cases = {
            "floor": Timed(floor, 250),
            "stream": Timed(Workload(client, "stream", "auto").streamed, 250),
            "batch": Timed(Workload(client, "batches", "auto").batch, 20, BATCH),
            "live": Timed(live.reading, _READINGS_A_ROUND),
        }
        cases |= {name: Timed(step, 10) for name, step in references.optuna_trials(folder).items() if "SQLite" in name}
        return {name: timing.mean for name, timing in time_in_turns(cases, rounds, on_round).items()}


def _reopening(
    server: ServerProcess, client: peaktrack.Client, store: Store, live: LiveWorkload, other: LiveWorkload
) -> float:
    """The first ask after a kill that came just before a snapshot."""
    while rows_to_re_execute(store, live.name) < checkpoints.INTERIM_WORK - 2:
        live.reading()
    server.kill()
    server.start()
    await_server(client, other)
    began = time.perf_counter()
    candidate = live.ask()
    taken = milliseconds_since(began)
    live.tell(candidate)
    return taken


def _megabytes(server: ServerProcess, client: peaktrack.Client, workloads: list[LiveWorkload]) -> float | None:
    """What the second half of them add to the server's resident memory. The first take up what it had to spare."""
    sizes, half = [], len(workloads) // 2
    for part in (workloads[:half], workloads[half:]):
        for workload in part:
            workload.attach(client).reading()
        sizes.append(server.megabytes())
    before, after = sizes
    return before and after and (after - before) / half


def _retreat(live: LiveWorkload) -> float:
    """From telling a violation to the next candidate: the median of those that are told during one update."""
    times: list[float] = []
    with ThreadPoolExecutor(1) as pool:
        candidate = live.ask()
        update = pool.submit(live.session.update, space={next(iter(candidate.params)): (-1.0, 1.1)})
        for _ in range(_VIOLATIONS):
            time.sleep(_SECONDS_BETWEEN_VIOLATIONS)
            if times and update.done():
                break
            began = time.perf_counter()
            live.tell(candidate, violating=True)
            candidate = live.ask()
            times.append(milliseconds_since(began))
            if len(times) == 1 and candidate.purpose != "retreat":
                raise RuntimeError(f"a violation was answered by a {candidate.purpose}, and not by a retreat")
        update.result()
    return median(times)


def _beside_deletion(
    client: peaktrack.Client, store: Store, session_id: int, live: LiveWorkload
) -> tuple[float, float]:
    """Until its last row is gone. A search shows the longest wait, as a live session has slow readings of its own."""

    def is_there() -> bool:
        with store.database.connection() as connection:
            return bool(connection.scalar(sa.select(sa.exists().where(tables.sessions.c.id == session_id))))

    search = Workload(client, "neighbour", "mqso")
    search.two_calls()
    times: dict[Callable[[], None], list[float]] = {live.reading: [], search.two_calls: []}
    with ThreadPoolExecutor(1) as pool:
        deletion = pool.submit(client.delete_session, "long")
        while not times[live.reading] or is_there():
            for step, taken in times.items():
                began = time.perf_counter()
                step()
                taken.append(milliseconds_since(began))
            if deletion.done():
                deletion.result()
    return fmean(times[live.reading]), max(times[search.two_calls])
