"""A response's message to its JSON, through the Python client's own types."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from peaktrack.space import Dimension, Limit, Linear
from peaktrack.v1 import archive_pb2, records_pb2
from peaktrack.wire import measurements, responses, specs
from peaktrack.wire.values import read_params

Json = dict[str, Any]
# The names of the session's parameters, in their order.
Names = Sequence[str]


def session(message: records_pb2.Session) -> Json:
    """With the keys of a session file, and its counters."""
    info = responses.session_info(message)
    found = {key: value for key, value in vars(info).items() if value is not None and key != "text_context"}
    kinds = {name: "text" if name in info.text_context else "number" for name in info.context}
    return found | {
        "space": {name: {"type": type(each).__name__.lower(), **_given(each)} for name, each in info.space.items()},
        "constraints": {name: _given(limit) for name, limit in info.constraints.items()},
        "valid": {name: _given(limit) for name, limit in info.valid.items()},
        "rules": [_given(rule) for rule in info.rules],
        "context": kinds if info.text_context else info.context,
    }


def created(response: Any, _: Names) -> Json:
    warnings = list(specs.vast_bounds(response.session.spec))
    return session(response.session) | ({"warnings": warnings} if warnings else {})


def candidates(response: Any, names: Names) -> Json:
    def candidate(message: records_pb2.Candidate) -> Json:
        found: Json = {"id": message.id, "params": read_params(message.params, names), "purpose": message.purpose}
        said = {"fingerprint": message.fingerprint, "reason": message.reason}
        said |= {"advice": read_params(message.advice, names)}
        return found | {key: value for key, value in said.items() if value}

    return {"candidates": list(map(candidate, response.candidates))}


def listed(field: str, read: Callable[[Any, Names], Any]) -> Callable[[Any, Names], Json]:
    def answer(response: Any, names: Names) -> Json:
        paging = {"next_page_token": response.next_page_token} if hasattr(response, "next_page_token") else {}
        return {field: [read(item, names) for item in getattr(response, field)], **paging}

    return answer


def imported(message: archive_pb2.ImportCsvResponse) -> Json:
    report = measurements.report_of(message)
    found = {"observations": int(report), "skipped": report.skipped, "notes": report.notes}
    seconds = report.interval and report.interval.total_seconds()
    return found | {"first": report.first, "last": report.last, "interval_seconds": seconds or None}


def _given(part: Dimension | Limit | Linear) -> Json:
    values = ((field, getattr(part, field.name)) for field in dataclasses.fields(part))
    return {field.name: value for field, value in values if value != field.default}
