"""Asks sessions for what only they know, on a thread of its own: one may first have to be opened, which takes time."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic, NamedTuple, TypeVar

from peaktrack import errors
from peaktrack_service.storage.directory import Listing

log = logging.getLogger(__name__)
T = TypeVar("T")
_MOST_KEPT = 1000
# After an answer, a session rests this many times as long as that took.
_REST_TO_WORK = 20


class Answer(NamedTuple, Generic[T]):
    value: T
    # The session's last call when it was asked.
    updated: float


class _Slot(Generic[T]):
    def __init__(self) -> None:
        self.answer: Answer[T] | None = None
        self.asking: Future[None] | None = None
        self.rests_until = 0.0


class Background(Generic[T]):
    """Keeps the latest answer of `ask` for each session."""

    def __init__(self, ask: Callable[[str], T]) -> None:
        self._ask = ask
        self._worker = ThreadPoolExecutor(1, "web-background")
        self._lock = threading.Lock()
        self._slots: dict[int, _Slot[T]] = {}
        self._closed = False

    def latest(self, listing: Listing, deadline: float) -> Answer[T] | None:
        """Ask again if the session has had a call since, and wait until `deadline` on the monotonic clock at most."""
        with self._lock:
            slot = self._slots.pop(listing.id, _Slot())
            self._slots[listing.id] = slot
            if len(self._slots) > _MOST_KEPT:
                del self._slots[next(iter(self._slots))]
            behind = slot.answer is None or slot.answer.updated != listing.updated
            idle = slot.asking is None or slot.asking.done()
            if behind and idle and time.monotonic() >= slot.rests_until and not self._closed:
                slot.asking = self._worker.submit(self._refresh, slot, listing)
        if slot.asking:
            wait([slot.asking], max(deadline - time.monotonic(), 0))
        return slot.answer

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._worker.shutdown(cancel_futures=True)

    def _refresh(self, slot: _Slot[T], listing: Listing) -> None:
        started, answer = time.thread_time(), None
        try:
            answer = Answer(self._ask(listing.name), listing.updated)
        except errors.Error:
            pass  # It is gone or damaged, or the database is down. The session's own page says which.
        except Exception:
            log.exception("the dashboard could not read session %r", listing.name)
        slot.answer, slot.rests_until = answer, time.monotonic() + _REST_TO_WORK * (time.thread_time() - started)
