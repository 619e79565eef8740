"""Requests to stop. They take effect only while the bridge waits, never halfway through a step."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_LONGEST_NAP = 0.05


class Stopped(Exception):
    """Raised by a wait after a request to stop."""


class Stop:
    """The first request ends tracking. The second also ends the walk to safety."""

    def __init__(self) -> None:
        self.requests = 0
        self.leaving = False
        # Called again and again during every wait.
        self.meanwhile: Callable[[], None] = lambda: None

    def request(self, *_: object) -> None:
        self.requests += 1

    @contextlib.contextmanager
    def on_signals(self) -> Iterator[None]:
        in_main = threading.current_thread() is threading.main_thread()
        # Under nohup the hang-up is ignored, and stays so.
        wanted = [n for n in _SIGNALS if in_main and (n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN)]
        before = {number: signal.signal(number, self.request) for number in wanted}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def sleep(self, seconds: float) -> None:
        self.wait(lambda: False, seconds)

    def wait(self, done: Callable[[], object], seconds: float, writing: bool = False) -> bool:
        """Whether `done` came true in time. A wait for a write outlasts the first request."""
        deadline, nap = time.monotonic() + seconds, 0.001
        while True:
            if self.requests > (self.leaving or writing):
                raise Stopped
            self.meanwhile()
            if done():
                return True
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            time.sleep(min(nap, left))
            nap = min(2 * nap, _LONGEST_NAP)
