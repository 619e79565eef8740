"""Carries a fast loop's `ask` and `tell` on a stream, which spares each the setting up of an RPC."""

import threading
import time
from typing import Any

from peaktrack import errors
from peaktrack.transport.carrier import Carrier
from peaktrack.v1.tracker_pb2 import AskTellRequest

# A stream holds one of the server's threads, and opening it costs what a few calls on it save.
_QUICK_SECONDS = 0.02
_QUICK_CALLS = 4
_LINGER_SECONDS = 0.5
# How long to make plain calls after a server has had no stream to give.
_REST_SECONDS = 30.0


class Lane:
    """One session's stream, for one call at a time. Calls that cannot use it are made as usual."""

    def __init__(self, carrier: Carrier, session: str) -> None:
        self._carrier = carrier
        self._stream = carrier.converse("AskTell", session, _LINGER_SECONDS) if carrier.is_remote else None
        self._in_use = threading.Lock()
        self._quick_calls = 0
        self._last_answer = self._rest_until = 0.0

    async def call(self, method: str, request: Any) -> Any:
        """Make an `Ask` or a `Tell`."""
        if self._stream is None:
            return await self._carrier.call(method, request)
        return await self._carrier.persist(lambda: self._attempt(method, request))

    async def _attempt(self, method: str, request: Any) -> Any:
        now = time.monotonic()
        self._quick_calls = self._quick_calls + 1 if now - self._last_answer < _QUICK_SECONDS else 0
        try:
            if (
                self._stream
                and self._quick_calls >= _QUICK_CALLS
                and now >= self._rest_until
                and self._in_use.acquire(False)
            ):
                try:
                    field = method.lower()
                    return getattr(await self._stream.send(AskTellRequest(**{field: request})), field)
                except (errors.Unavailable, errors.Unimplemented):
                    # The request keeps its id, so it is safe to send again.
                    self._rest_until = now + _REST_SECONDS
                finally:
                    self._in_use.release()
            return await self._carrier.attempt(method, request)
        finally:
            self._last_answer = time.monotonic()
