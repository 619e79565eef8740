"""What carries the blocking client's requests."""

import contextlib
import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from typing import Any, Protocol, TypeVar

import grpc

from peaktrack import errors
from peaktrack.transport import channel, duplex
from peaktrack.transport.carrier import Carrier, Conversation
from peaktrack.transport.turnstile import Turnstile
from peaktrack.transport.watchdog import Watchdog

_T = TypeVar("_T")
# For gRPC's threads to end after a stream, which nothing signals.
_WIND_DOWN_SECONDS = 0.1
# Requests on streams that await their answers at once: enough to keep a server busy, and to share its commits.
_MOST_IN_FLIGHT = 64


class Exchange(Protocol):
    """A two-way stream on which each request gets one response."""

    def send(self, request: Any) -> Any: ...

    def close(self) -> None: ...


class Transport(ABC):
    """Sends requests by the RPC's name, over gRPC or in process, and raises `peaktrack.Error`."""

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout

    @abstractmethod
    def attempt(self, method: str, request: Any) -> Any:
        """Make one unary call."""

    @abstractmethod
    def upload(self, method: str, requests: Iterator[Any], session: str) -> Any:
        """Make one call that streams its requests."""

    @abstractmethod
    def download(self, method: str, request: Any) -> Generator[Any, None, None]:
        """Make one call that streams its responses."""

    @abstractmethod
    def exchange(self, method: str, session: str, linger: float) -> Exchange: ...

    @abstractmethod
    def close(self) -> None: ...


class BlockingCarrier(Carrier):
    """Waits in the caller's thread, so none of its coroutines ever suspends."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self.is_remote = isinstance(transport, GrpcTransport)

    @property
    def timeout(self) -> float:
        return self._transport.timeout

    async def attempt(self, method: str, request: Any) -> Any:
        return self._transport.attempt(method, request)

    async def upload(self, method: str, requests: Iterator[Any], session: str) -> Any:
        return self._transport.upload(method, requests, session)

    async def download(self, method: str, request: Any, take: Callable[[Any], None]) -> None:
        with contextlib.closing(self._transport.download(method, request)) as responses:
            for response in responses:
                take(response)

    def converse(self, method: str, session: str, linger: float = math.inf) -> Conversation:
        return _BlockingConversation(self._transport.exchange(method, session, linger))

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def offload(self, work: Callable[..., _T], *arguments: Any) -> _T:
        return work(*arguments)


class _BlockingConversation:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange

    async def send(self, request: Any) -> Any:
        return self._exchange.send(request)

    def close(self) -> None:
        self._exchange.close()


class GrpcTransport(Transport):
    def __init__(self, address: str, token: str | None, tls: channel.Tls, timeout: float) -> None:
        super().__init__(timeout)
        self.address, self._tls = address, tls
        self._watchdog = Watchdog()
        self._token = channel.token_metadata(token)
        self._channel = channel.open_channel(grpc, address, tls)
        self._methods = channel.methods(self._channel)
        self._attempt_seconds = channel.attempt_seconds(timeout)
        self._turnstile = Turnstile(_MOST_IN_FLIGHT, patience=self._attempt_seconds / 2)
        self._closed = False

    def start(self, method: str, request: Any, session: str, timeout: float | None = None) -> Any:
        return self._methods[method](request, timeout, self._metadata(session))

    def start_duplex(self, method: str, session: str) -> duplex.Call:
        return duplex.Call(lambda requests: self.start(method, requests, session))

    def _metadata(self, session: str) -> channel.Metadata:
        if self._closed:
            raise errors.FailedPrecondition("the client is closed: connect again")
        return self._token + channel.session_metadata(session)

    def attempt(self, method: str, request: Any) -> Any:
        seconds = None if method in channel.UNHURRIED else self._attempt_seconds
        try:
            return self.start(method, request, getattr(request, "session", ""), seconds)
        except grpc.RpcError as error:
            raise channel.translate(error, self.address, self._tls) from None

    def upload(self, method: str, requests: Iterator[Any], session: str) -> Any:
        try:
            return self.start(method, requests, session)
        except grpc.RpcError as error:
            raise channel.translate(error, self.address, self._tls) from None

    def download(self, method: str, request: Any) -> Generator[Any, None, None]:
        responses = self.start(method, request, request.session)
        try:
            yield from responses
        except grpc.RpcError as error:
            raise channel.translate(error, self.address, self._tls) from None
        finally:
            responses.cancel()

    def exchange(self, method: str, session: str, linger: float) -> Exchange:
        return _GrpcExchange(self, method, session, linger)

    def close(self) -> None:
        self._closed = True
        self._channel.close()


class _GrpcExchange:
    """Opens the stream on first use, and again after any error."""

    def __init__(self, transport: GrpcTransport, method: str, session: str, linger: float) -> None:
        self._transport, self._method, self._session, self._linger = transport, method, session, linger
        self._call: duplex.Call | None = None
        self._overdue: duplex.Call | None = None
        self._sending = threading.Lock()
        self._answer_by = self._idle_from = math.inf

    def send(self, request: Any) -> Any:
        transport = self._transport
        with self._sending:
            self._answer_by = time.monotonic() + transport._attempt_seconds
            try:
                with transport._turnstile:
                    return self._exchange(request)
            finally:
                self._answer_by, self._idle_from = math.inf, time.monotonic()

    def _exchange(self, request: Any) -> Any:
        transport = self._transport
        if (call := self._call) is None:
            call = self._call = transport.start_duplex(self._method, self._session)
            transport._watchdog.watch(self)
        try:
            if (response := call.send(request)) is None:
                raise errors.Unavailable(f"{transport.address} ended the stream")
            return response
        except BaseException as error:
            # Also after an interrupt, as the answer that is still to come would be taken for the next one's.
            self._end_call()
            if isinstance(error, grpc.RpcError):
                if call is self._overdue:
                    raise channel.overdue(transport.address) from None
                raise channel.translate(error, transport.address, transport._tls) from None
            raise

    def check(self, now: float) -> None:
        if (call := self._call) is not None and now > self._answer_by:
            self._overdue = call
            call.cancel()
        elif now > self._idle_from + self._linger:
            self._end_if_idle()

    def before_fork(self) -> None:
        """gRPC cannot prepare for a fork while a stream's threads run, so one that only lingers must be ended."""
        if self._linger < math.inf and self._end_if_idle():
            time.sleep(_WIND_DOWN_SECONDS)

    def close(self) -> None:
        if not self._end_if_idle():
            self._linger = 0.0  # The watchdog ends it once the answer has come.

    def _end_if_idle(self) -> bool:
        if not self._sending.acquire(blocking=False):
            return False
        try:
            self._end_call()
        finally:
            self._sending.release()
        return True

    def _end_call(self) -> None:
        call, self._call = self._call, None
        if call is not None:
            self._transport._watchdog.forget(self)
            call.close()
