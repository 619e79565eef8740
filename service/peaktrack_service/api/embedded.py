"""The service inside the caller's process: the same handlers and messages as over a socket."""

import os
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

from peaktrack import Client, errors
from peaktrack.transport.blocking import Exchange, Transport
from peaktrack.transport.channel import DEFAULT_TIMEOUT
from peaktrack_service.api.handlers import as_error, handlers_for
from peaktrack_service.api.rights import OWNER
from peaktrack_service.storage.store import Store


class EmbeddedTransport(Transport):
    def __init__(self, store: Store, timeout: float = DEFAULT_TIMEOUT) -> None:
        super().__init__(timeout)
        self.store = store
        self._handlers = handlers_for(store)

    def attempt(self, method: str, request: Any) -> Any:
        try:
            response = self._handlers[method](request, OWNER)
            return next(response) if method == "Track" else response
        except errors.Error:
            raise
        except Exception as exception:
            raise as_error(exception, method) from exception

    def upload(self, method: str, requests: Iterator[Any], session: str) -> Any:
        return self.attempt(method, requests)

    def download(self, method: str, request: Any) -> Generator[Any, None, None]:
        try:
            yield from self._handlers[method](request, OWNER)
        except errors.Error:
            raise
        except Exception as exception:
            raise as_error(exception, method) from exception

    def exchange(self, method: str, session: str, linger: float) -> Exchange:
        return _CallEach(self, method)

    def close(self) -> None:
        self.store.close()


class _CallEach(NamedTuple):
    """In process there is no stream to keep open, so each request is a call."""

    transport: Transport
    method: str

    def send(self, request: Any) -> Any:
        return self.transport.attempt(self.method, [request])

    def close(self) -> None:
        pass


def embedded_client(db: str | os.PathLike[str] | None) -> Client:
    return Client(EmbeddedTransport(Store(db)))
