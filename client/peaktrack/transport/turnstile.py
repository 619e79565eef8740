"""Limits how many threads wait on gRPC at once. Each of them polls, and a thousand would do nothing else."""

import threading
from collections import deque


class Turnstile:
    """Admits threads in the order of their arrival. One that has waited `patience` seconds goes in regardless."""

    def __init__(self, places: int, patience: float) -> None:
        self._patience = patience
        self._lock = threading.Lock()
        # Negative while more are inside than there are places.
        self._free = places
        self._waiting: deque[threading.Lock] = deque()

    def __enter__(self) -> None:
        if turn := self._join():
            try:
                self._wait(turn)
            except BaseException:
                self.__exit__()
                raise

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            if self._waiting and self._free == 0:
                self._waiting.popleft().release()
            else:
                self._free += 1

    def _join(self) -> "threading.Lock | None":
        """Take a place, or else return the lock that is released when one is handed on."""
        with self._lock:
            if self._free > 0:
                self._free -= 1
                return None
            turn = threading.Lock()
            turn.acquire()
            self._waiting.append(turn)
            return turn

    def _wait(self, turn: threading.Lock) -> None:
        try:
            turn.acquire(timeout=self._patience)
        finally:
            with self._lock:
                if turn in self._waiting:
                    self._waiting.remove(turn)
                    self._free -= 1
