"""One server with many live sessions, through a kill and through an orderly restart."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import peaktrack
from peaktrack_service.lab.server_process import ServerProcess
from peaktrack_service.lab.speed.live_workload import LiveWorkload, await_server, copies, preparing, rows_to_re_execute
from peaktrack_service.lab.speed.scale import ScaleRow
from peaktrack_service.storage import checkpoints

# A blocking client has only 64 requests in flight, and real plants do not wait for each other.
_PLANTS_A_CLIENT = 50


def measure_restart(folder: Path, sessions: int, age: int) -> Iterator[ScaleRow]:
    """The sessions are copies of one, which was killed half-way between two snapshots, as it is on average."""
    file, original = folder / "restart.db", LiveWorkload("original")
    with preparing(file) as (store, client):
        original.attach(client)
        for _ in range(age):
            original.reading()
        while rows_to_re_execute(store, original.name) != checkpoints.INTERIM_WORK // 2:
            original.reading()
        plants = copies(store, original, sessions)
    yield ScaleRow("before", "MB on disk a session", file.stat().st_size / 1e6 / (sessions + 1))
    with ServerProcess(file) as server:
        yield from _all_at_once("after a kill", server, original, plants)
        yield from _all_at_once("open", server, original, plants)
        began = time.perf_counter()
        server.stop()
        yield ScaleRow("SIGTERM", "seconds to stop", time.perf_counter() - began)
        server.start()
        yield from _all_at_once("after SIGTERM", server, original, plants)


def _all_at_once(
    case: str, server: ServerProcess, original: LiveWorkload, plants: list[LiveWorkload]
) -> Iterator[ScaleRow]:
    """Every plant makes one reading, all starting at the same instant, with the client's default timeout."""

    def seconds_until_read(plant: LiveWorkload) -> float | None:
        try:
            plant.reading()
        except (peaktrack.DeadlineExceeded, peaktrack.Unavailable):
            return None
        return time.perf_counter() - began

    clients = [peaktrack.connect(server.address) for _ in range(0, len(plants), _PLANTS_A_CLIENT)]
    try:
        await_server(clients[0], original)
        for index, plant in enumerate(plants):
            plant.attach(clients[index // _PLANTS_A_CLIENT])
        with ThreadPoolExecutor(len(plants)) as pool:
            began = time.perf_counter()
            waits = [wait for wait in pool.map(seconds_until_read, plants) if wait is not None]
    finally:
        for client in clients:
            client.close()
    yield ScaleRow(case, "seconds until half have had a reading", median(waits) if waits else None)
    yield ScaleRow(case, "seconds until the last has", max(waits, default=None))
    yield ScaleRow(case, "plants that got an error", len(plants) - len(waits))
    yield ScaleRow(case, "server's memory, MB", server.megabytes())
