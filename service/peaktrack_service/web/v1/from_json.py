"""A request's JSON to its message, through the Python client's own builders."""

import json
from collections.abc import Mapping
from datetime import datetime
from functools import cache
from typing import Any, get_origin, get_type_hints

from peaktrack.errors import InvalidArgument, shown
from peaktrack.files import session_file
from peaktrack.files.toml import Table
from peaktrack.types import CandidateBase, Details, Failure, Infeasible, Outcome, Reading
from peaktrack.v1 import archive_pb2
from peaktrack.wire import archive, measurements, requests
from peaktrack.wire.values import integer, text
from peaktrack_service.web.v1 import bodies

Json = dict[str, Any]


def from_body(data: bytes, kind: type) -> Json:
    try:
        return checked(json.loads(data, object_pairs_hook=_without_repeats) if data.strip() else {}, kind)
    except (ValueError, RecursionError) as error:
        raise InvalidArgument(f"the body is not JSON ({error!s:.200}): check its quotes and commas") from None


def from_query(query: Mapping[str, str], kind: type) -> Json:
    """A value is JSON, or else text."""

    def value_of(key: str) -> Any:
        try:
            return query[key] if _fields(kind).get(key) is str else json.loads(query[key])
        except (ValueError, RecursionError):
            return query[key]

    return checked({key: value_of(key) for key in query}, kind)


def checked(given: Any, kind: Any, where: str = "") -> Json:
    """An object with the keys of `kind`. A null counts as left out."""
    if not isinstance(given, dict):
        raise InvalidArgument(f"{where or 'the body'} is {shown(given)}: give an object in braces")
    table, fields = Table(given, "", where and f"{where}."), _fields(kind)
    if given and not fields:
        raise table.error(next(iter(given)), "is not a known key; this call takes none")
    table.allow_only(fields)
    present = {key: value for key, value in given.items() if value is not None}
    for key in kind.__required_keys__ - present.keys():
        raise table.error(key, "is missing: give it")
    # The builders would take any text for true, and for a list.
    for key in present:
        if (wanted := get_origin(fields[key]) or fields[key]) in (bool, list):
            table.get(key, wanted)
    return present


def create(_: str, body: Json) -> Any:
    flags = {key: body.pop(key) for key in ("exist_ok", "update") if key in body}
    return requests.create_session(**session_file.session_arguments(Table(body, "")), **flags)


def update(session: str, body: Json) -> Any:
    return requests.update(session, **session_file.update_arguments(Table(body, "")), note=body.get("note", ""))


def ask(session: str, body: Json) -> Any:
    request = requests.ask(session, body.get("count", 1), body.get("context"), body.get("baseline"))
    request.accepts_table = False
    return request


def tell(session: str, body: Json) -> Any:
    def told(result: Json) -> requests.Told:
        number = integer(_needed(result, "id"), "id")
        fingerprint = integer(result.get("fingerprint", 0), "fingerprint", 0, 2**32 - 1)
        return CandidateBase(number, {}, "", session, None, fingerprint), _reading(result)

    return requests.tell(session, map(told, _one_or_many(body, "results", bodies.Told)))


def observe(session: str, body: Json) -> Any:
    given = _one_or_many(body, "observations", bodies.Observation)
    return requests.observe(session, ((_needed(each, "params"), _reading(each)) for each in given))


def amend(session: str, body: Json) -> Any:
    if ("id" in body) == ("time" in body):
        raise InvalidArgument("the amendment must name one reading: give its id, or the sample's time")
    reading = body["id"] if "id" in body else _time(body["time"], "time")
    return requests.amend(session, reading, body.get("value"), body.get("constraints"), body.get("note", ""))


def gain(session: str, body: Json) -> Any:
    return requests.gain(session, _moment(body, "since"), _moment(body, "until"))


def replay(session: str, body: Json) -> Any:
    return archive_pb2.ReplaySessionRequest(
        session=session, **archive.replay_range(*_stop(body), _moment(body, "since"))
    )


def fork(session: str, body: Json) -> Any:
    at = archive.moment(*_stop(body))
    return archive.fork_request(session, body["name"], at, body.get("algorithm"), body.get("options"))


def table(session: str, body: Json) -> archive_pb2.ImportCsvRequest:
    content = text(body.pop("text"), "text").removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return measurements.csv_request(session, content, **body)


def page(body: Json) -> Json:
    size = integer(body.get("page_size", 0), "page_size", -(2**31), 2**31 - 1)
    return {"page_size": size, "page_token": text(body.get("page_token", ""), "page_token")}


@cache
def _fields(kind: type) -> dict[str, Any]:
    return get_type_hints(kind)


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("an object has a key twice")
    return found


def _needed(body: Json, key: str) -> Any:
    if key not in body:
        raise InvalidArgument(f"{key} is missing: give it")
    return body[key]


def _one_or_many(body: Json, key: str, kind: type) -> list[Json]:
    if key not in body:
        return [body]
    if others := body.keys() - {key}:
        raise InvalidArgument(f"{min(others)} is given beside {key}: put it in one of the {key}")
    return [checked(each, kind, f"{key}[{index}]") for index, each in enumerate(body[key])]


def _reading(result: Json) -> Outcome:
    kinds: list[Any] = [result["value"]] if "value" in result else []
    kinds += [Failure(text(result["failure"], "failure"))] if "failure" in result else []
    kinds += [Infeasible()] if result.get("infeasible") else []
    if len(kinds) != 1:
        raise InvalidArgument(
            f"a result has {'several' if kinds else 'none'} of value, failure and infeasible: give a number as the "
            "value, or the reason as the failure if the measurement went wrong"
        )
    return Reading(kinds[0], result.get("constraints"), **{key: result.get(key) for key in Details.__annotations__})


def _stop(body: Json) -> tuple[int | None, datetime | None]:
    return body.get("evaluation"), _time(body["time"], "time") if "time" in body else None


def _moment(body: Json, key: str) -> Any:
    return _time(body[key], key) if isinstance(body.get(key), str) else body.get(key)


def _time(given: Any, field: str) -> datetime:
    """The server's own zone says nothing of the caller's, so a time must name one."""
    try:
        if (time := datetime.fromisoformat(given)).tzinfo:
            return time
    except (TypeError, ValueError):
        pass
    raise InvalidArgument(
        f"{field} is {shown(given)}: give a time with its zone, such as 2030-01-31T03:00:00Z. In an address, + is %2B"
    )
