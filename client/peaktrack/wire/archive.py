"""Export, import, replay and fork: the requests and the results, for both clients."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from numbers import Integral
from typing import Any

from peaktrack import types
from peaktrack.errors import InvalidArgument, shown
from peaktrack.files import workbook
from peaktrack.files.paths import File, Source, table_suffix
from peaktrack.v1 import archive_pb2 as rpc
from peaktrack.wire import responses
from peaktrack.wire.requests import request_id
from peaktrack.wire.values import integer, text, write_user_params


@dataclass(frozen=True)
class Replay:
    """What re-executing a session found, and its state where that stopped.

    `difference` is None if all came out as recorded. Otherwise it describes the first thing that did not, and
    `confirmed` counts only the candidates before that call. `changes` and `events` hold the last 100.
    `by_earlier_algorithm` counts the candidates that were only followed, as the algorithm that made them is gone.
    `began_at` is the count of evaluations at its beginning: 0, that of a snapshot, or where a pruned record begins.
    """

    name: str
    time: datetime
    confirmed: int
    difference: str | None
    status: types.Status
    best: types.Peak | None
    peaks: list[types.Peak]
    changes: list[types.Change]
    events: list[types.Event] = field(default_factory=list)
    by_earlier_algorithm: int = 0
    began_at: int = 0


def replay(message: rpc.Replay) -> Replay:
    names = [parameter.name for parameter in message.session.spec.parameters]
    return Replay(
        name=message.session.name,
        time=message.session.update_time.ToDatetime(UTC),
        confirmed=message.confirmed,
        difference=message.difference or None,
        status=responses.status(message.status),
        best=responses.peak(message.best, names) if message.HasField("best") else None,
        peaks=[responses.peak(peak, names) for peak in message.peaks],
        changes=[responses.change(change, names) for change in message.changes],
        events=[responses.event(event, names) for event in message.events],
        by_earlier_algorithm=message.by_earlier_algorithm,
        began_at=message.began_at,
    )


def moment(evaluation: int | None, time: datetime | None) -> rpc.Moment:
    message = rpc.Moment()
    if evaluation is not None and time is not None:
        raise InvalidArgument("both evaluation and time are given: give one of them")
    if evaluation is not None:
        message.evaluation = integer(evaluation, "evaluation", 0)
    elif isinstance(time, datetime):
        try:
            message.time.FromDatetime(time.astimezone(UTC))
        except (ValueError, OverflowError):
            raise InvalidArgument(f"time is {time}: give one within the session's life") from None
    elif time is not None:
        raise InvalidArgument(f"time is {shown(time)}: give a datetime")
    return message


def either(at: int | datetime, field: str) -> rpc.Moment:
    """A moment that one argument gives."""
    if not isinstance(at, datetime | Integral):
        raise InvalidArgument(f"{field} is {shown(at)}: give a datetime, or the number of an evaluation")
    return moment(None, at) if isinstance(at, datetime) else moment(integer(at, field, 0), None)


def replay_range(evaluation: int | None, time: datetime | None, since: int | datetime | None) -> dict[str, Any]:
    """The fields that the requests of a replay share."""
    return {"until": moment(evaluation, time), "since": None if since is None else either(since, "since")}


def export_request(session: str, file: File) -> rpc.ExportSessionRequest:
    if table_suffix(file) or workbook.is_named(file):
        raise InvalidArgument(f"{file} is named like a table, but an export is JSON Lines: use export_csv for a table")
    return rpc.ExportSessionRequest(session=session)


def import_request(name: str | None) -> rpc.ImportSessionRequest:
    if name == "":
        raise InvalidArgument("name is '': give a name, or leave it out to keep the one in the file")
    return rpc.ImportSessionRequest(session="" if name is None else text(name, "name"), request_id=request_id())


def with_file(first: Any, source: Source) -> Iterator[Any]:
    """The request `first`, and then more of its kind with the pieces of the file."""
    yield first
    yield from (type(first)(data=chunk) for chunk in source.chunks())


def fork_request(
    session: str, name: str, at: rpc.Moment, algorithm: str | None, options: Mapping[str, Any] | None
) -> rpc.ForkSessionRequest:
    request = rpc.ForkSessionRequest(session=session, name=text(name, "name"), at=at, request_id=request_id())
    request.algorithm = "" if algorithm is None else text(algorithm, "algorithm")
    write_user_params(request.options, {} if options is None else options, "options")
    return request
