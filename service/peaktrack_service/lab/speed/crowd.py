"""One server's total rate under many busy sessions, each on a stream of its own."""

import asyncio
import time
import uuid
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor

import peaktrack
from peaktrack_service.lab.server_process import ServerProcess
from peaktrack_service.lab.speed.scale import ScaleRow
from peaktrack_service.lab.speed.workload import Workload, objective


def measure_crowd(db: str, algorithm: str, counts: list[int], seconds: float) -> Iterator[ScaleRow]:
    """Tasks show the server's limit. A thread for each session shows what a blocking client adds to that."""
    for count in counts:
        case = f"{count:,} at once"
        for measure, rate_of in (("in all", _rate_of_tasks), ("from a thread each", _rate_of_threads)):
            with ServerProcess(db) as server, peaktrack.connect(server.address) as client:
                run = uuid.uuid4().hex
                workloads = [Workload(client, f"crowd-{run}-{index}", algorithm) for index in range(count)]
                # A session's first readings cost more, and in a large crowd the time would allow no others.
                for workload in workloads:
                    workload.batch()
                yield ScaleRow(case, f"evaluations a second, {measure}", rate_of(server.address, workloads, seconds))
                megabytes = server.megabytes()
                for workload in workloads:
                    client.delete_session(workload.session.name)
        yield ScaleRow(case, "server's memory, MB", megabytes)


def _rate_of_threads(_address: str, workloads: list[Workload], seconds: float) -> float:
    def evaluations(workload: Workload) -> int:
        done = 0
        while time.perf_counter() < started + seconds:
            workload.streamed()
            done += 1
        return done

    with ThreadPoolExecutor(len(workloads)) as pool:
        list(pool.map(Workload.streamed, workloads))
        started = time.perf_counter()
        return sum(pool.map(evaluations, workloads)) / (time.perf_counter() - started)


def _rate_of_tasks(address: str, workloads: list[Workload], seconds: float) -> float:
    async def evaluations(stream: AsyncIterator[peaktrack.AsyncCandidate], deadline: float) -> int:
        done = 0
        while not done or time.perf_counter() < deadline:
            candidate = await anext(stream)
            await candidate.tell(objective(candidate.params.values(), done))
            done += 1
        return done

    async def rate() -> float:
        async with peaktrack.connect_async(address) as client:
            streams = [(await client.session(each.session.name)).stream() for each in workloads]
            # One evaluation each opens the streams.
            await asyncio.gather(*(evaluations(stream, 0.0) for stream in streams))
            started = time.perf_counter()
            done = sum(await asyncio.gather(*(evaluations(stream, started + seconds) for stream in streams)))
            elapsed = time.perf_counter() - started
            await asyncio.gather(*(stream.aclose() for stream in streams))
            return done / elapsed

    return asyncio.run(rate())
