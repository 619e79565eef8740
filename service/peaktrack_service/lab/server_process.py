"""A real `peaktrack serve` in a process of its own, for measuring and for killing."""

import multiprocessing
import os
import runpy
import socket
import sys
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Self

_START_SECONDS = 60.0
_PRELOADED = ["peaktrack_service.cli.main", "peaktrack_service.api.server", "sqlalchemy.dialects.sqlite"]


def process_context() -> Any:
    """Starts processes from one that has the imports done, so that a start takes milliseconds."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED)
    return context


def resident_megabytes(pid: int) -> float | None:
    """A process's memory, where the system has /proc."""
    try:
        return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    except OSError:
        return None


def _serve(address: str, db: str, dashboard: str) -> None:
    for name in [name for name in os.environ if name.startswith("PEAKTRACK_")]:
        del os.environ[name]
    sys.argv = ["peaktrack", "serve", "--listen", address, "--db", db, "--dashboard", dashboard]
    with open(os.devnull, "w") as sys.stdout:
        runpy.run_module("peaktrack_service", run_name="__main__")


def wait_for_port(address: str) -> None:
    host, _, port = address.rpartition(":")
    deadline = time.monotonic() + _START_SECONDS
    while True:
        try:
            return socket.create_connection((host, int(port))).close()
        except ConnectionRefusedError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def _free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


class ServerProcess:
    """Runs `target(address, db)`, or else peaktrack, on a free loopback port. Clients wait for it by themselves."""

    def __init__(self, db: str | Path, target: Callable[[str, str], None] | None = None) -> None:
        self.address = _free_address()
        self._db = str(db)
        self.http_address = _free_address()
        self._target = target or partial(_serve, dashboard=self.http_address)
        self.start()

    def start(self) -> None:
        self._process: BaseProcess = process_context().Process(
            target=self._target, args=(self.address, self._db), daemon=True
        )
        self._process.start()

    def kill(self) -> None:
        self._process.kill()
        self._process.join()

    def stop(self) -> None:
        """By SIGTERM."""
        self._process.terminate()
        self._process.join()

    def megabytes(self) -> float | None:
        return resident_megabytes(self._process.pid or 0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()
