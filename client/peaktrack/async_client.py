"""The asyncio client. Every method means the same as its namesake in `peaktrack.client`."""

import functools
from collections.abc import AsyncGenerator, AsyncIterator
from typing import Self, TypeVar, Unpack

from peaktrack.calls.client import ClientCalls
from peaktrack.calls.pages import Pages
from peaktrack.calls.session import SessionCalls
from peaktrack.calls.stream import Stream
from peaktrack.transport.aio import AsyncTransport
from peaktrack.transport.channel import DEFAULT_ADDRESS, DEFAULT_TIMEOUT, Tls
from peaktrack.types import (
    CandidateBase,
    Change,
    Details,
    Event,
    Failure,
    Infeasible,
    Outcome,
    Result,
    SessionInfo,
)
from peaktrack.wire import requests
from peaktrack.wire.requests import (
    BaselineSource,
    Constraints,
    ContextSource,
)

_T = TypeVar("_T")


async def _each(pages: Pages[_T]) -> AsyncIterator[_T]:
    while pages.more:
        for item in await pages.fetch():
            yield item


class AsyncCandidate(CandidateBase):
    __slots__ = ()

    async def tell(self, value: Outcome, constraints: Constraints = None, **details: Unpack[Details]) -> None:
        await self._teller().tell(self, requests.reading(value, details), constraints)

    async def fail(self, reason: str = "") -> None:
        await self.tell(Failure(reason))

    async def infeasible(self) -> None:
        await self.tell(Infeasible())


class AsyncSession(SessionCalls[AsyncCandidate, "AsyncSession"]):
    """One optimization on the server. Tasks may share it. `info` is as of when it was opened or updated."""

    def __init__(self, transport: AsyncTransport, info: SessionInfo) -> None:
        super().__init__(transport, info, AsyncCandidate, functools.partial(AsyncSession, transport))

    def __repr__(self) -> str:
        return f"AsyncSession({self.name!r})"

    async def stream(
        self, context: ContextSource = None, baseline: BaselineSource = None
    ) -> AsyncGenerator[AsyncCandidate, None]:
        stream = Stream(self, context, baseline)
        try:
            while True:
                yield await stream.take()
        finally:
            await stream.close()

    def history(self) -> AsyncIterator[Result]:
        return _each(self._history())

    def changes(self) -> AsyncIterator[Change]:
        return _each(self._changes())

    def events(self) -> AsyncIterator[Event]:
        return _each(self._events())


class AsyncClient(ClientCalls[AsyncSession]):
    """A connection to a server, for one event loop. See `peaktrack.connect` for the arguments."""

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        tls: Tls = None,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        self._transport = AsyncTransport(address, token, tls, timeout)
        super().__init__(self._transport, functools.partial(AsyncSession, self._transport))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._transport.close()

    def sessions(self) -> AsyncIterator[SessionInfo]:
        return _each(self._sessions())


def connect_async(
    address: str = DEFAULT_ADDRESS, *, token: str | None = None, tls: Tls = None, timeout: float = DEFAULT_TIMEOUT
) -> AsyncClient:
    """`peaktrack.connect` for asyncio."""
    return AsyncClient(address, token=token, tls=tls, timeout=timeout)
