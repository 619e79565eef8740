"""`ArchiveService`: one method for each RPC, from request to response."""

import dataclasses
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any

from peaktrack.errors import InvalidArgument
from peaktrack.v1 import archive_pb2 as rpc
from peaktrack_service.api import from_wire, to_wire
from peaktrack_service.api.rights import Caller, Role
from peaktrack_service.archive import pruning, transfer
from peaktrack_service.archive.historian.importing import import_csv
from peaktrack_service.archive.historian.measurements import Dialect
from peaktrack_service.archive.loader import Loader
from peaktrack_service.archive.moment import Moment
from peaktrack_service.archive.replay import Pulse
from peaktrack_service.storage.store import Store

# Times go out rounded to this, and one that comes back must still include its own call.
_MICROSECOND = 1e-6


class ArchiveHandlers:
    """Methods are named as in the proto, and raise `peaktrack.Error`."""

    def __init__(self, store: Store, caller: Caller) -> None:
        self._store, self._caller = store, caller

    def ExportSession(self, request: rpc.ExportSessionRequest) -> Iterator[rpc.ExportSessionResponse]:
        name, pulse = request.session, self._pulse(Role.READ, request.session)
        if request.HasField("before"):
            chunks = pruning.export_before(self._store, name, _moment(request.before, -_MICROSECOND), pulse)
        else:
            chunks = transfer.export_session(self._store, name, pulse)
        return (rpc.ExportSessionResponse(data=chunk) for chunk in chunks)

    def ImportSession(self, requests: Iterator[rpc.ImportSessionRequest]) -> rpc.ImportSessionResponse:
        first = next(requests, rpc.ImportSessionRequest())
        request_id, loader = from_wire.request_id(first.request_id), Loader(_chunks(first, requests))
        name = first.session or loader.header.name
        listing = transfer.import_session(self._store, loader, name, request_id, self._pulse(Role.DRIVE, name))
        response = rpc.ImportSessionResponse()
        to_wire.session(response.session, listing)
        return response

    def ReplaySession(self, request: rpc.ReplaySessionRequest) -> rpc.ReplaySessionResponse:
        (replayed,) = deque(self._replaying(request), 1)
        return rpc.ReplaySessionResponse(replay=_replay(replayed))

    def WatchReplay(self, request: rpc.WatchReplayRequest) -> Iterator[rpc.WatchReplayResponse]:
        for replayed in self._replaying(request):
            replay = _replay(replayed) if replayed.done == replayed.total else None
            yield rpc.WatchReplayResponse(done=replayed.done, total=replayed.total, replay=replay)

    def ReplayFile(self, requests: Iterator[rpc.ReplayFileRequest]) -> rpc.ReplayFileResponse:
        first = next(requests, rpc.ReplayFileRequest())
        replayed = transfer.replay_file(
            _chunks(first, requests), _since(first), _moment(first.until), self._pulse(Role.READ)
        )
        return rpc.ReplayFileResponse(replay=_replay(replayed))

    def ForkSession(self, request: rpc.ForkSessionRequest) -> rpc.ForkSessionResponse:
        options, request_id = from_wire.params(request.options, "options"), from_wire.request_id(request.request_id)
        names, at = (request.session, request.name), _moment(request.at)
        pulse = self._pulse(Role.DRIVE, *names)
        listing = transfer.fork_session(self._store, *names, at, request.algorithm, options, request_id, pulse)
        response = rpc.ForkSessionResponse()
        to_wire.session(response.session, listing)
        return response

    def PruneSession(self, requests: Iterator[rpc.PruneSessionRequest]) -> rpc.PruneSessionResponse:
        first = next(requests, rpc.PruneSessionRequest())
        before, pulse = _moment(first.before, -_MICROSECOND), self._pulse(Role.ADMIN, first.session)
        evaluations = pruning.prune_session(self._store, first.session, before, _chunks(first, requests), pulse)
        response = rpc.PruneSessionResponse(evaluations=evaluations)
        to_wire.session(response.session, self._store.find(first.session))
        return response

    def ImportCsv(self, request: rpc.ImportCsvRequest) -> rpc.ImportCsvResponse:
        with self._store.importing:
            return self._import_csv(request, store=True)

    def PreviewCsv(self, request: rpc.PreviewCsvRequest) -> rpc.PreviewCsvResponse:
        return rpc.PreviewCsvResponse(result=self._import_csv(request.file, store=False))

    def _pulse(self, role: Role, *sessions: str) -> Pulse:
        """Long work ends when its client has gone or its token is revoked."""
        self._caller.check(role, *sessions)
        return lambda: self._caller.check(role, *sessions)

    def _replaying(self, request: Any) -> Iterator[transfer.Replayed]:
        pulse = self._pulse(Role.READ, request.session)
        return transfer.replay_session(self._store, request.session, _since(request), _moment(request.until), pulse)

    def _import_csv(self, request: rpc.ImportCsvRequest, store: bool) -> rpc.ImportCsvResponse:
        request_id = from_wire.request_id(request.request_id)
        dialect = Dialect(request.columns, request.decimal, request.dates, request.timezone, request.interval_seconds)
        by = self._caller.grant().name
        done = self._store.using(
            request.session,
            lambda session: import_csv(
                session, request.text, dialect, request_id, strict=request.strict, store=store, by=by
            ),
        )
        response = rpc.ImportCsvResponse(observations=done.observations, notes=done.notes)
        for each in done.skipped:
            response.skipped.add(**dataclasses.asdict(each))
        if done.first is not None and done.last is not None:
            to_wire.timestamp(response.first_time, done.first)
            to_wire.timestamp(response.last_time, done.last)
            response.interval_seconds = done.interval
        return response


def _chunks(first: Any, rest: Iterator[Any]) -> Iterator[bytes]:
    return (request.data for request in chain([first], rest))


def _since(request: Any) -> Moment | None:
    return _moment(request.since) if request.HasField("since") else None


def _moment(message: rpc.Moment, slack: float = _MICROSECOND) -> Moment:
    if message.HasField("time"):
        return Moment(time=message.time.seconds + message.time.nanos / 1e9 + slack)
    if message.evaluation < 0:
        raise InvalidArgument(f"evaluation is {message.evaluation}: give 0 or more")
    return Moment(message.evaluation if message.HasField("evaluation") else None)


def _replay(replayed: transfer.Replayed) -> rpc.Replay:
    listing, replay, *_ = replayed
    session, spec = replay.session, replay.session.spec
    message = rpc.Replay(confirmed=replay.confirmed, difference=replay.difference, began_at=replay.began_at)
    to_wire.session(message.session, listing)
    to_wire.status(message.status, session, listing.updated)
    if best := session.best():
        to_wire.peak(message.best, best, spec)
    for peak in session.peaks():
        to_wire.peak(message.peaks.add(), peak, spec)
    for change in replay.changes:
        to_wire.change(message.changes.add(), change, spec)
    for event in replay.events:
        to_wire.event(message.events.add(), event, spec)
    message.by_earlier_algorithm = replay.by_earlier_algorithm
    return message
