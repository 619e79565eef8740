"""Works out what takes too long for a request, such as opening a session or its gain, on a thread of its own."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic, NamedTuple, TypeVar

from peaktrack import errors
from peaktrack_service.storage.directory import Listing

log = logging.getLogger(__name__)
T = TypeVar("T")
_MOST_KEPT = 1000
# After an answer, its session rests this many times as long as that took.
_REST_TO_WORK = 20


class Answer(NamedTuple, Generic[T]):
    value: T
    # The session's last call when it was asked.
    updated: float


class _Slot(Generic[T]):
    def __init__(self) -> None:
        self.answer: Answer[T] | None = None
        self.asking: Future[None] | None = None
        self.asked_at = self.rests_until = -math.inf

    @property
    def busy(self) -> bool:
        return not (self.asking is None or self.asking.done()) or time.monotonic() < self.rests_until

    def is_behind(self, listing: Listing) -> bool:
        return self.answer is None or self.answer.updated != listing.updated


class Background(Generic[T]):
    """Keeps the latest answer of `ask` for each session."""

    def __init__(self, ask: Callable[[str], T]) -> None:
        self._ask = ask
        self._worker = ThreadPoolExecutor(1, "web-background")
        self._lock = threading.Lock()
        self._slots: dict[int, _Slot[T]] = {}
        self._last_in_turn: _Slot[T] = _Slot()
        self._closed = False

    def latest(self, listing: Listing, deadline: float = 0.0) -> Answer[T] | None:
        """Ask again if the session has had a call since, and wait until `deadline` on the monotonic clock at most."""
        with self._lock:
            slot = self._slot(listing)
            if slot.is_behind(listing) and not slot.busy:
                self._start(slot, listing)
        if slot.asking:
            wait([slot.asking], max(deadline - time.monotonic(), 0))
        return slot.answer

    def in_turn(self, listings: Sequence[Listing], least_seconds: float) -> list[Answer[T] | None]:
        """The answers at hand. Only the oldest is asked for again, after the rest that the one before has earned."""
        with self._lock:
            slots = [self._slot(listing) for listing in listings]
            cutoff = time.monotonic() - least_seconds
            due = [
                (slot, listing)
                for slot, listing in zip(slots, listings, strict=True)
                if slot.is_behind(listing) and not slot.busy and slot.asked_at <= cutoff
            ]
            if due and not self._last_in_turn.busy:
                self._last_in_turn, listing = min(due, key=lambda each: each[0].asked_at)
                self._start(self._last_in_turn, listing)
        return [slot.answer for slot in slots]

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._worker.shutdown(cancel_futures=True)

    def _slot(self, listing: Listing) -> _Slot[T]:
        slot = self._slots.pop(listing.id, _Slot())
        self._slots[listing.id] = slot
        if len(self._slots) > _MOST_KEPT:
            del self._slots[next(iter(self._slots))]
        return slot

    def _start(self, slot: _Slot[T], listing: Listing) -> None:
        if not self._closed:
            slot.asked_at, slot.asking = time.monotonic(), self._worker.submit(self._refresh, slot, listing)

    def _refresh(self, slot: _Slot[T], listing: Listing) -> None:
        started, answer = time.thread_time(), None
        try:
            answer = Answer(self._ask(listing.name), listing.updated)
        except errors.Error:
            pass  # It is gone or damaged, or the database is down. The session's own page says which.
        except Exception:
            log.exception("the dashboard could not read session %r", listing.name)
        slot.answer, slot.rests_until = answer, time.monotonic() + _REST_TO_WORK * (time.thread_time() - started)
