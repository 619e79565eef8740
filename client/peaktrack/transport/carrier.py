"""All the waiting that a client does. Each client has its own way, and the rest is shared."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterator
from typing import Any, Protocol, TypeVar

from peaktrack import errors
from peaktrack.transport.channel import UNHURRIED

_T = TypeVar("_T")
_FIRST_PAUSE = 0.02
_LONGEST_PAUSE = 0.2


class Conversation(Protocol):
    """A two-way stream on which each request gets one response."""

    async def send(self, request: Any) -> Any: ...

    def close(self) -> None: ...


class Carrier(ABC):
    """Sends requests by the RPC's name, raises `peaktrack.Error`, and waits out what is unavailable."""

    is_remote = True

    @property
    @abstractmethod
    def timeout(self) -> float: ...

    @abstractmethod
    async def attempt(self, method: str, request: Any) -> Any:
        """Make one unary call."""

    @abstractmethod
    async def upload(self, method: str, requests: Iterator[Any], session: str) -> Any:
        """Make one call that streams its requests, which may be slow to read."""

    @abstractmethod
    async def download(self, method: str, request: Any, take: Callable[[Any], None]) -> None:
        """Make one call that streams its responses, and hand each to `take`, which may be slow."""

    @abstractmethod
    def converse(self, method: str, session: str, linger: float = math.inf) -> Conversation:
        """A stream that opens when it is used, and closes once it has been idle for `linger` seconds."""

    @abstractmethod
    async def sleep(self, seconds: float) -> None: ...

    @abstractmethod
    async def offload(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """Do slow work, such as with a file, where it holds up no event loop."""

    async def call(self, method: str, request: Any) -> Any:
        return await self.persist(lambda: self.attempt(method, request), unhurried=method in UNHURRIED)

    async def persist(self, attempt: Callable[[], Awaitable[_T]], *, unhurried: bool = False) -> _T:
        """Repeat an attempt for `timeout`, which for an `unhurried` call counts from its first failure."""
        since, pause = None if unhurried else time.monotonic(), _FIRST_PAUSE
        while True:
            try:
                return await attempt()
            except errors.Unavailable as error:
                since = time.monotonic() if since is None else since
                left = since + self.timeout - time.monotonic()
                if left <= 0:
                    raise errors.Unavailable(f"{error} (gave up after {self.timeout:g} s)") from None
            await self.sleep(min(pause, left))
            pause = min(2 * pause, _LONGEST_PAUSE)
