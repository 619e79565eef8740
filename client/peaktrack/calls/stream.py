"""The loop that tells a result and fetches the next candidate in one round trip."""

import contextlib
from typing import Any, Generic

from peaktrack import errors
from peaktrack.calls.session import CandidateT, SessionCalls
from peaktrack.transport.channel import StreamReset
from peaktrack.types import (
    Outcome,
)
from peaktrack.wire import requests
from peaktrack.wire.requests import (
    BaselineSource,
    Constraints,
    ContextSource,
    Told,
)


class Stream(Generic[CandidateT]):
    """The state of one `Session.stream` loop."""

    def __init__(
        self, session: SessionCalls[CandidateT, Any], context: ContextSource, baseline: BaselineSource
    ) -> None:
        self._session, self._context, self._baseline = session, context, baseline
        self._conversation = session._carrier.converse("Track", session.name)
        self._current: CandidateT | None = None
        self._fetched: CandidateT | None = None

    async def take(self) -> CandidateT:
        self._current, self._fetched = self._fetched or await self._track(None), None
        return self._current

    async def tell(self, candidate: CandidateT, value: Outcome, constraints: Constraints) -> None:
        # Conditions are read when the next candidate is wanted, so with them none is fetched ahead.
        if candidate is self._current and self._context is None and self._baseline is None:
            self._fetched, self._current = await self._track((candidate, value, constraints)), None
        else:
            await self._session.tell(candidate, value, constraints)

    async def close(self) -> None:
        self._current = None
        self._conversation.close()
        # A live session keeps the candidate that was fetched ahead, and hands it out at the next ask.
        if self._fetched and self._session.info.mode != "live":
            with contextlib.suppress(errors.Error):
                await self._session._carrier.attempt("Release", requests.release(self._session.name, [self._fetched]))

    async def _send(self, request: Any) -> Any:
        try:
            return await self._conversation.send(request)
        except StreamReset:
            # HAProxy 2.6 loses an error on a stream that the client has not ended, but not on a plain call.
            return await self._session._carrier.attempt("TrackOnce", request)

    async def _track(self, result: Told | None) -> CandidateT:
        request = requests.track(self._session.name, result, *map(requests.present, (self._context, self._baseline)))
        response = await self._session._carrier.persist(lambda: self._send(request))
        return self._session._candidate(response.candidate, self)
