"""Bounds how many HTTP connections there are and how long one may stay silent, which Uvicorn leaves to a proxy."""

import asyncio
import contextlib
import socket
import time
from collections.abc import Iterator
from typing import Any

from starlette.types import Scope
from uvicorn.protocols.http.h11_impl import H11Protocol

MOST_CONNECTIONS = 256
# For a request's head to arrive, and for each piece of its body.
IDLE_SECONDS = 20.0


class Connection:
    def __init__(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        self.is_open, self.requests = True, 0
        self.idle_since = time.monotonic()


class Connections:
    """`protocol` is for Uvicorn, and the application wraps each request in `serving`."""

    def __init__(self) -> None:
        self._open: dict[object, Connection] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        connections = self

        class Bounded(H11Protocol):
            def connection_made(self, transport: Any) -> None:
                super().connection_made(transport)
                self._ends = _ends(transport.get_extra_info("peername"), transport.get_extra_info("sockname"))
                connections._add(self._ends, transport)

            def connection_lost(self, exc: Exception | None) -> None:
                if connection := connections._open.pop(self._ends, None):
                    connection.is_open = False
                super().connection_lost(exc)

        self.protocol = Bounded

    @contextlib.contextmanager
    def serving(self, scope: Scope) -> Iterator[None]:
        connection = self.of(scope)
        if connection:
            connection.requests += 1
        try:
            yield
        finally:
            if connection:
                connection.requests, connection.idle_since = connection.requests - 1, time.monotonic()

    def of(self, scope: Scope) -> Connection | None:
        """None once it is closed."""
        return self._open.get(_ends(scope.get("client"), scope.get("server")))

    def close_idle(self) -> None:
        """From any thread. Closing one with TLS in good order would wait for a client that may not be listening."""
        if self._loop:
            self._loop.call_soon_threadsafe(self._abort_idle)

    def _abort_idle(self) -> None:
        for connection in list(self._open.values()):
            if not connection.requests:
                connection.transport.abort()

    def _add(self, ends: object, transport: asyncio.Transport) -> None:
        self._loop = asyncio.get_running_loop()
        if len(self._open) >= MOST_CONNECTIONS:
            transport.abort()
            return
        # A response is written in two parts, and the second must not wait for the first to be acknowledged.
        with contextlib.suppress(OSError):
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._open[ends] = Connection(transport)
        self._watch(ends)

    def _watch(self, ends: object) -> None:
        if connection := self._open.get(ends):
            left = IDLE_SECONDS - (0.0 if connection.requests else time.monotonic() - connection.idle_since)
            if left > 0:
                asyncio.get_running_loop().call_later(left, self._watch, ends)
            else:
                connection.transport.abort()


def _ends(client: Any, server: Any) -> object:
    return tuple(tuple(end[:2]) if end else None for end in (client, server))
