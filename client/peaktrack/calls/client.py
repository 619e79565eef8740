"""The calls that create, find and delete sessions."""

import warnings
from collections.abc import Callable
from datetime import datetime
from typing import Any, Generic, Unpack

from peaktrack.calls import transfer
from peaktrack.calls.pages import Pages
from peaktrack.calls.session import SessionT
from peaktrack.files.paths import File, Progress
from peaktrack.space import Space
from peaktrack.transport.carrier import Carrier
from peaktrack.types import (
    Algorithm,
    SessionInfo,
)
from peaktrack.v1 import archive_pb2
from peaktrack.v1 import tracker_pb2 as rpc
from peaktrack.wire import archive, requests, responses
from peaktrack.wire.archive import Replay
from peaktrack.wire.requests import (
    RangeEnd,
    SessionSettings,
)
from peaktrack.wire.specs import vast_bounds
from peaktrack.wire.values import text


class ClientCalls(Generic[SessionT]):
    """`open_session` makes the sessions, as the client's own class."""

    def __init__(self, carrier: Carrier, open_session: Callable[[SessionInfo], SessionT]) -> None:
        self._carrier, self._open = carrier, open_session

    async def create_session(self, name: str, space: Space, **settings: Unpack[SessionSettings]) -> SessionT:
        """Create a session. `goal` is required. With `exist_ok=True`, resume one that has the same spec.

        With `update=True`, resume one whose bounds or limits differ too, and change them to these.
        """
        request = requests.create_session(name, space, **settings)
        session = self._opened(await self._carrier.call("CreateSession", request))
        for warning in vast_bounds(request.spec):
            warnings.warn(warning, stacklevel=1)
        return session

    async def session(self, name: str) -> SessionT:
        """Open an existing session."""
        return self._opened(await self._carrier.call("GetSession", rpc.GetSessionRequest(session=text(name, "name"))))

    async def delete_session(self, name: str) -> None:
        """Delete a session and all of its history."""
        await self._carrier.call("DeleteSession", requests.delete_session(name))

    async def import_session(self, file: File, name: str | None = None, *, progress: Progress = None) -> SessionT:
        """Make a session from an export, whole or not at all. It keeps its name unless given another."""
        response = await transfer.upload(self._carrier, "ImportSession", archive.import_request(name), file, progress)
        return self._opened(response)

    async def replay_file(
        self,
        file: File,
        *,
        evaluation: int | None = None,
        time: datetime | None = None,
        since: RangeEnd = None,
        progress: Progress = None,
    ) -> Replay:
        """`Session.replay` for an export. Nothing is stored."""
        first = archive_pb2.ReplayFileRequest(**archive.replay_range(evaluation, time, since))
        response = await transfer.upload(self._carrier, "ReplayFile", first, file, progress)
        return archive.replay(response.replay)

    async def algorithms(self) -> list[Algorithm]:
        response = await self._carrier.call("ListAlgorithms", rpc.ListAlgorithmsRequest())
        return [responses.algorithm(message) for message in response.algorithms]

    def _sessions(self) -> Pages[SessionInfo]:
        return Pages(self._carrier, "ListSessions", rpc.ListSessionsRequest(), "sessions", responses.session_info)

    def _opened(self, response: Any) -> SessionT:
        return self._open(responses.session_info(response.session))
