"""What carries the asyncio client's requests."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any, TypeVar

import grpc

from peaktrack import errors
from peaktrack.transport import channel
from peaktrack.transport.carrier import Carrier, Conversation

_T = TypeVar("_T")


class AsyncTransport(Carrier):
    def __init__(self, address: str, token: str | None, tls: channel.Tls, timeout: float) -> None:
        self.address = address
        self._timeout = timeout
        self._attempt_seconds = channel.attempt_seconds(timeout)
        self._tls = tls
        self._token = channel.token_metadata(token)
        self._channel: Any = None
        self._methods: dict[str, Any] = {}
        self._closed = False

    @property
    def timeout(self) -> float:
        return self._timeout

    def start(self, method: str, session: str, *request: Any, timeout: float | None = None) -> Any:
        if self._closed:
            raise errors.FailedPrecondition("the client is closed: connect again")
        if self._channel is None:
            # A channel belongs to the loop that is running when it is made.
            self._channel = channel.open_channel(grpc.aio, self.address, self._tls)
            self._methods = channel.methods(self._channel)
        metadata = self._token + channel.session_metadata(session)
        return self._methods[method](*request, timeout=timeout, metadata=metadata)

    async def attempt(self, method: str, request: Any) -> Any:
        seconds = None if method in channel.UNHURRIED else self._attempt_seconds
        try:
            return await self.start(method, getattr(request, "session", ""), request, timeout=seconds)
        except grpc.RpcError as error:
            raise channel.translate(error, self.address, self._tls) from None

    async def upload(self, method: str, requests: Iterator[Any], session: str) -> Any:
        async def read_in_a_thread() -> AsyncIterator[Any]:
            while (request := await asyncio.to_thread(next, requests, None)) is not None:
                yield request

        try:
            return await self.start(method, session, read_in_a_thread())
        except grpc.RpcError as error:
            raise channel.translate(error, self.address, self._tls) from None

    async def download(self, method: str, request: Any, take: Callable[[Any], None]) -> None:
        call = self.start(method, request.session, request)
        try:
            async for response in call:
                await asyncio.to_thread(take, response)
        except grpc.RpcError as error:
            raise channel.translate(error, self.address, self._tls) from None
        finally:
            call.cancel()

    def converse(self, method: str, session: str, linger: float = math.inf) -> Conversation:
        return _GrpcConversation(self, method, session, linger)

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def offload(self, work: Callable[..., _T], *arguments: Any) -> _T:
        return await asyncio.to_thread(work, *arguments)

    async def close(self) -> None:
        self._closed = True
        if self._channel is not None:
            await self._channel.close()


class _GrpcConversation:
    """A stream that is opened on first use and again after any error."""

    def __init__(self, transport: AsyncTransport, method: str, session: str, linger: float) -> None:
        self._transport, self._method, self._session, self._linger = transport, method, session, linger
        self._closing: asyncio.TimerHandle | None = None
        self._call: Any = None

    async def send(self, request: Any) -> Any:
        if self._closing:
            self._closing.cancel()
        self._call = call = self._call or self._transport.start(self._method, self._session)
        try:
            async with asyncio.timeout(self._transport._attempt_seconds):
                try:
                    await call.write(request)
                except (grpc.RpcError, asyncio.InvalidStateError):
                    await call.code()  # The stream has ended, and reading it tells why.
                response = await call.read()
        except BaseException as error:
            # Also after a cancellation, as the answer that is still to come would be taken for the next one's.
            self.close()
            if isinstance(error, TimeoutError):
                raise channel.overdue(self._transport.address) from None
            if isinstance(error, grpc.RpcError):
                raise channel.translate(error, self._transport.address, self._transport._tls) from None
            raise
        if response is grpc.aio.EOF:
            self.close()
            raise errors.Unavailable(f"{self._transport.address} ended the stream")
        if self._linger < math.inf:
            self._closing = asyncio.get_running_loop().call_later(self._linger, self.close)
        return response

    def close(self) -> None:
        if self._call is not None:
            self._call.cancel()
            self._call = None
