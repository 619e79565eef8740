"""The blocking client. `peaktrack.calls` has what each call does."""

import functools
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, Unpack

from peaktrack.calls.client import ClientCalls
from peaktrack.calls.pages import Pages
from peaktrack.calls.session import SessionCalls
from peaktrack.calls.stream import Stream
from peaktrack.transport.blocking import BlockingCarrier, GrpcTransport, Transport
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

_Arguments = ParamSpec("_Arguments")
_T = TypeVar("_T")


def _finish(call: Coroutine[Any, Any, _T]) -> _T:
    """Run a call over a `BlockingCarrier`. It never suspends, so it needs no event loop and disturbs none."""
    try:
        call.send(None)
    except StopIteration as finished:
        result: _T = finished.value
        return result
    raise RuntimeError(f"{call} waited for an event loop")


def _blocking(
    call: Callable[Concatenate[Any, _Arguments], Coroutine[Any, Any, _T]],
) -> Callable[Concatenate[Any, _Arguments], _T]:
    @functools.wraps(call)
    def method(self: Any, /, *arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _T:
        return _finish(call(self._calls, *arguments, **keywords))

    return method


def _each(pages: Pages[_T]) -> Iterator[_T]:
    while pages.more:
        yield from _finish(pages.fetch())


class Candidate(CandidateBase):
    """A point to measure: `id`, `params` and `purpose`. Its methods return once the result is durable."""

    __slots__ = ()

    def tell(self, value: Outcome, constraints: Constraints = None, **details: Unpack[Details]) -> None:
        _finish(self._teller().tell(self, requests.reading(value, details), constraints))

    def fail(self, reason: str = "") -> None:
        self.tell(Failure(reason))

    def infeasible(self) -> None:
        self.tell(Infeasible())


_SessionCalls = SessionCalls[Candidate, "Session"]


class Session:
    """One optimization on the server. Threads may share it."""

    def __init__(self, transport: Transport, info: SessionInfo) -> None:
        self._calls = SessionCalls(BlockingCarrier(transport), info, Candidate, functools.partial(Session, transport))
        self.name = info.name

    def __repr__(self) -> str:
        return f"Session({self.name!r})"

    @property
    def info(self) -> SessionInfo:
        """As of when the session was opened or updated."""
        return self._calls.info

    ask = _blocking(_SessionCalls.ask)
    ask_many = _blocking(_SessionCalls.ask_many)
    tell = _blocking(_SessionCalls.tell)
    tell_many = _blocking(_SessionCalls.tell_many)
    fail = _blocking(_SessionCalls.fail)
    infeasible = _blocking(_SessionCalls.infeasible)
    release = _blocking(_SessionCalls.release)
    observe = _blocking(_SessionCalls.observe)
    observe_many = _blocking(_SessionCalls.observe_many)
    retract = _blocking(_SessionCalls.retract)
    amend = _blocking(_SessionCalls.amend)
    update = _blocking(_SessionCalls.update)
    notify_change = _blocking(_SessionCalls.notify_change)
    pause = _blocking(_SessionCalls.pause)
    resume = _blocking(_SessionCalls.resume)
    report_setpoint = _blocking(_SessionCalls.report_setpoint)
    report_off = _blocking(_SessionCalls.report_off)
    report_on = _blocking(_SessionCalls.report_on)
    best = _blocking(_SessionCalls.best)
    peaks = _blocking(_SessionCalls.peaks)
    status = _blocking(_SessionCalls.status)
    gain = _blocking(_SessionCalls.gain)
    gain_report = _blocking(_SessionCalls.gain_report)
    export = _blocking(_SessionCalls.export)
    export_csv = _blocking(_SessionCalls.export_csv)
    to_dataframe = _blocking(_SessionCalls.to_dataframe)
    prune = _blocking(_SessionCalls.prune)
    import_csv = _blocking(_SessionCalls.import_csv)
    replay = _blocking(_SessionCalls.replay)
    fork = _blocking(_SessionCalls.fork)

    def stream(self, context: ContextSource = None, baseline: BaselineSource = None) -> Iterator[Candidate]:
        """Candidates without end. `candidate.tell` also fetches the next one, in one round trip and one commit.

        `context` is a function that returns the conditions, or a dict that you keep current. It is read before each
        candidate, which is then not fetched ahead. `baseline` is read in the same way.
        """
        stream = Stream(self._calls, context, baseline)
        try:
            while True:
                yield _finish(stream.take())
        finally:
            _finish(stream.close())

    def history(self) -> Iterator[Result]:
        """Every result, failures included, in the order told. Pages are fetched as they are needed."""
        return _each(self._calls._history())

    def changes(self) -> Iterator[Change]:
        """Every change with its evidence, oldest first."""
        return _each(self._calls._changes())

    def events(self) -> Iterator[Event]:
        """Operators' actions with their notes, alarms and states, oldest first."""
        return _each(self._calls._events())


class Client:
    """A connection to a server. Threads may share it. See `connect` for the arguments."""

    def __init__(
        self,
        address: str | Transport = DEFAULT_ADDRESS,
        *,
        token: str | None = None,
        tls: Tls = None,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        self._transport = address if isinstance(address, Transport) else GrpcTransport(address, token, tls, timeout)
        self._calls = ClientCalls(BlockingCarrier(self._transport), functools.partial(Session, self._transport))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    create_session = _blocking(ClientCalls[Session].create_session)
    session = _blocking(ClientCalls[Session].session)
    delete_session = _blocking(ClientCalls[Session].delete_session)
    import_session = _blocking(ClientCalls[Session].import_session)
    replay_file = _blocking(ClientCalls[Session].replay_file)
    algorithms = _blocking(ClientCalls[Session].algorithms)

    def sessions(self) -> Iterator[SessionInfo]:
        """Every session, oldest first."""
        return _each(self._calls._sessions())


def connect(
    address: str = DEFAULT_ADDRESS, *, token: str | None = None, tls: Tls = None, timeout: float = DEFAULT_TIMEOUT
) -> Client:
    """Return a client of the server at HOST:PORT. The connection is made by the first call.

    `tls` is True to trust the system's authorities, the path of a PEM file to trust that, or gRPC credentials. Each
    call waits out a server that is down for `timeout` seconds, and is safe to repeat meanwhile.
    """
    return Client(address, token=token, tls=tls, timeout=timeout)
