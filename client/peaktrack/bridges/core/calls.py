"""Calls to the service, on a thread, so that one which hangs does not keep the bridge from its plant."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from peaktrack import errors
from peaktrack.bridges.stop import Stop

_T = TypeVar("_T")
AWAY = (errors.Unavailable, errors.DeadlineExceeded, errors.ResourceExhausted, errors.Internal)
# How long the plant goes unwatched. A service that is well answers in milliseconds.
PROMPT_SECONDS = 0.7
_GLANCE_SECONDS = 0.05
_WATCH_EVERY_SECONDS = 0.25


class Calls:
    """One at a time and in order. A call that is given up runs on, which is safe since each can be repeated."""

    def __init__(self, stop: Stop, cannot_wait: Callable[[float], bool]) -> None:
        """`cannot_wait` looks after the plant during a slow call. It is given the time at which that began."""
        self._stop, self._cannot_wait = stop, cannot_wait
        self._last: Future[Any] = Future()
        self._last.set_result(None)
        self._began = 0.0

    @property
    def is_busy(self) -> bool:
        return not self._last.done()

    def make(self, action: Callable[[], _T], within: float | None = None) -> _T:
        """With `within`, wait no longer than that, and not at all behind a call that has already taken so long."""
        self._await_last(within)
        future: Future[_T] = Future()

        def run() -> None:
            try:
                future.set_result(action())
            except BaseException as error:
                future.set_exception(error)

        self._last, self._began = future, time.monotonic()
        threading.Thread(target=run, daemon=True).start()
        self._await_last(within)
        return future.result()

    def _await_last(self, within: float | None) -> None:
        deadline = self._began + (PROMPT_SECONDS if within is None else within)
        while not wait([self._last], max(0, min(deadline - time.monotonic(), _GLANCE_SECONDS))).done:
            self._stop.meanwhile()
            if time.monotonic() >= deadline:
                if within is not None or self._cannot_wait(self._began):
                    raise errors.DeadlineExceeded("the service does not answer")
                self._stop.sleep(0)
                deadline = time.monotonic() + _WATCH_EVERY_SECONDS
