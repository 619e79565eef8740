"""`ArchiveService`: one method for each RPC, from request to response."""

import dataclasses
import threading
from collections.abc import Iterator
from itertools import chain
from typing import Any

from peaktrack.errors import InvalidArgument
from peaktrack.v1 import archive_pb2 as rpc
from peaktrack_service.api import from_wire, to_wire
from peaktrack_service.archive import transfer
from peaktrack_service.archive.historian.importing import import_csv
from peaktrack_service.archive.historian.measurements import Dialect
from peaktrack_service.archive.moment import Moment
from peaktrack_service.archive.replay import Replay
from peaktrack_service.storage.directory import Listing
from peaktrack_service.storage.store import Store

# Times go out rounded to this, and one that comes back must still include its own call.
_MICROSECOND = 1e-6


class ArchiveHandlers:
    """Methods are named as in the proto, and raise `peaktrack.Error`."""

    def __init__(self, store: Store) -> None:
        self._store = store
        # One file at a time, so that two imports of one file cannot both find its rows new.
        self._importing = threading.Lock()

    def ExportSession(self, request: rpc.ExportSessionRequest) -> Iterator[rpc.ExportSessionResponse]:
        for chunk in transfer.export_session(self._store, request.session):
            yield rpc.ExportSessionResponse(data=chunk)

    def ImportSession(self, requests: Iterator[rpc.ImportSessionRequest]) -> rpc.ImportSessionResponse:
        first = next(requests, rpc.ImportSessionRequest())
        request_id = from_wire.request_id(first.request_id)
        response = rpc.ImportSessionResponse()
        listing = transfer.import_session(self._store, _chunks(first, requests), first.session, request_id)
        to_wire.session(response.session, listing)
        return response

    def ReplaySession(self, request: rpc.ReplaySessionRequest) -> rpc.ReplaySessionResponse:
        replayed = transfer.replay_session(self._store, request.session, _moment(request.until))
        return rpc.ReplaySessionResponse(replay=_replay(*replayed))

    def ReplayFile(self, requests: Iterator[rpc.ReplayFileRequest]) -> rpc.ReplayFileResponse:
        first = next(requests, rpc.ReplayFileRequest())
        replayed = transfer.replay_file(_chunks(first, requests), _moment(first.until))
        return rpc.ReplayFileResponse(replay=_replay(*replayed))

    def ForkSession(self, request: rpc.ForkSessionRequest) -> rpc.ForkSessionResponse:
        options, request_id = from_wire.params(request.options, "options"), from_wire.request_id(request.request_id)
        listing = transfer.fork_session(
            self._store, request.session, request.name, _moment(request.at), request.algorithm, options, request_id
        )
        response = rpc.ForkSessionResponse()
        to_wire.session(response.session, listing)
        return response

    def ImportCsv(self, request: rpc.ImportCsvRequest) -> rpc.ImportCsvResponse:
        with self._importing:
            return self._import_csv(request, store=True)

    def PreviewCsv(self, request: rpc.PreviewCsvRequest) -> rpc.PreviewCsvResponse:
        return rpc.PreviewCsvResponse(result=self._import_csv(request.file, store=False))

    def _import_csv(self, request: rpc.ImportCsvRequest, store: bool) -> rpc.ImportCsvResponse:
        request_id = from_wire.request_id(request.request_id)
        dialect = Dialect(request.columns, request.decimal, request.dates, request.timezone, request.interval_seconds)
        done = self._store.using(
            request.session,
            lambda session: import_csv(session, request.text, dialect, request_id, strict=request.strict, store=store),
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


def _moment(message: rpc.Moment) -> Moment:
    if message.HasField("time"):
        return Moment(time=message.time.seconds + message.time.nanos / 1e9 + _MICROSECOND)
    if message.evaluation < 0:
        raise InvalidArgument(f"evaluation is {message.evaluation}: give 0 or more")
    return Moment(message.evaluation if message.HasField("evaluation") else None)


def _replay(listing: Listing, replay: Replay) -> rpc.Replay:
    session, spec = replay.session, replay.session.spec
    message = rpc.Replay(confirmed=replay.confirmed, difference=replay.difference)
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
