"""One two-way call of the blocking client, on which each request gets one response."""

import os
import queue
from collections.abc import Callable, Iterator
from typing import Any


class Call:
    """Only `cancel` may be used while another thread is in `send`."""

    def __init__(self, start: Callable[[Iterator[Any]], Any]) -> None:
        """`start` begins the call with these requests, and returns its responses."""
        self._requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._process = os.getpid()
        self._responses = start(iter(self._requests.get, None))

    def send(self, request: Any) -> Any:
        """Return the response, or None if the server has ended the call. Raises `grpc.RpcError`."""
        self._requests.put(request)
        return next(self._responses, None)

    def cancel(self) -> None:
        self._responses.cancel()

    def close(self) -> None:
        # A forked child shares the connection, so it would end its parent's call.
        if os.getpid() == self._process:
            self._requests.put(None)
            self.cancel()
