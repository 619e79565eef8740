"""Where runs take place: in this process, on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, TypeVar

from peaktrack.errors import FailedPrecondition, InvalidArgument, Unavailable
from peaktrack_service.lab.extras import require
from peaktrack_service.lab.problems import registry as problems
from peaktrack_service.lab.runner import Case, Run, run
from peaktrack_service.lab.store import code_digest

_CONNECT_SECONDS = 10

# A case, a seed, and where a run on this machine keeps its checkpoint.
Task = tuple[Case, int, Path]
Result = TypeVar("Result")
# Each result as it comes, with its place among the tasks. Closing the generator stops the rest.
Finished = Generator[tuple[int, Result], None, None]


def on_cores(
    work: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], jobs: int | None = None
) -> Finished[Result]:
    """Call `work`, a function of a module, with each task as its arguments."""
    jobs = min(jobs or _cores(), len(tasks))
    if jobs <= 1:
        yield from ((index, work(*task)) for index, task in enumerate(tasks))
        return
    # The processes fill the cores, so threads of the linear algebra would only get in each other's way.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent) as pool:
        try:
            places = {pool.submit(work, *task): index for index, task in enumerate(tasks)}
            yield from ((places[future], future.result()) for future in as_completed(places))
        except BrokenProcessPool:
            raise Unavailable("a worker process died: run the command again, with fewer --jobs") from None
        except BaseException:
            # The pool would wait for its runs, which may take minutes.
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def on_dask(tasks: Sequence[Task], scheduler: str) -> Finished[Run]:
    distributed = require("distributed", "--scheduler")
    try:
        # A client that fails on the form of its address takes a minute to close.
        distributed.comm.get_address_host_port(scheduler)
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise Unavailable(f"no Dask scheduler answers at {scheduler} ({error}): check the address") from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InvalidArgument(f"scheduler is {scheduler!r} ({error}): give one like tcp://HOST:8786") from None
    with client:
        for name in {case.problem for case, _, _ in tasks}:
            source = problems.source_of(name)
            if source and source.stem == name.partition(":")[0]:
                client.upload_file(str(source))
        # Impure, or Dask could answer with a result that it holds of an earlier version of a user's problem.
        places = {
            client.submit(_run_same_code, case, seed, code_digest(), pure=False): index
            for index, (case, seed, _) in enumerate(tasks)
        }
        try:
            for future in distributed.as_completed(places, loop=client.loop):
                yield places[future], future.result()
        except (distributed.KilledWorker, distributed.CancelledError, distributed.comm.CommClosedError) as error:
            raise Unavailable(f"the Dask cluster lost a run ({error}): run the command again to resume") from None


def _run_same_code(case: Case, seed: int, digest: str) -> Run:
    if digest != code_digest():
        raise FailedPrecondition(
            "a Dask worker has another version of peaktrack: install this one there and restart it"
        )
    return run(case, seed)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
