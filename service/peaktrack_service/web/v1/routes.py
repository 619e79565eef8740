"""For each RPC that is not a stream: its route, and how its request and its response are spelled in JSON."""

from collections.abc import Callable
from typing import Any, NamedTuple

from peaktrack import types
from peaktrack.v1 import archive_pb2
from peaktrack.v1 import tracker_pb2 as rpc
from peaktrack.wire import archive, requests, responses
from peaktrack_service.web.v1 import bodies, from_json, to_json
from peaktrack_service.web.v1.from_json import Json
from peaktrack_service.web.v1.to_json import Names, listed

# Makes a request from the session's name and the JSON.
Builder = Callable[[str, Json], Any]
_SESSION = "/sessions/{session}"


class Call(NamedTuple):
    """A GET takes `request` from its query, and any other method from its body."""

    rpc: str
    method: str
    path: str
    summary: str
    request: type
    build: Builder
    answer: type = bodies.Nothing
    convert: Callable[[Any, Names], Any] = lambda response, names: {}


def _plain(kind: Any) -> Builder:
    return lambda session, body: kind(session=session)


def _paged(kind: Any) -> Builder:
    return lambda session, body: kind(session=session, **from_json.page(body))


def _noted(kind: Any) -> Builder:
    return lambda session, body: requests.noted(kind, session, body.pop("note", ""), **body)


def _session(response: Any, _: Names) -> Json:
    return to_json.session(response.session)


def _post(name: str, step: str, *rest: Any) -> Call:
    return Call(name, "POST", f"{_SESSION}/{step}", *rest)


def _get(name: str, step: str, *rest: Any) -> Call:
    return Call(name, "GET", f"{_SESSION}/{step}", *rest)


CALLS = (
    Call(
        "CreateSession",
        "POST",
        "/sessions",
        "Create a session",
        bodies.NewSession,
        from_json.create,
        bodies.Session,
        to_json.created,
    ),
    Call(
        "ListSessions",
        "GET",
        "/sessions",
        "List the sessions, oldest first",
        bodies.Page,
        lambda _, body: rpc.ListSessionsRequest(**from_json.page(body)),
        bodies.Sessions,
        listed("sessions", lambda message, _: to_json.session(message)),
    ),
    Call(
        "GetSession",
        "GET",
        _SESSION,
        "Show a session's definition",
        bodies.Nothing,
        _plain(rpc.GetSessionRequest),
        bodies.Session,
        _session,
    ),
    Call(
        "DeleteSession",
        "DELETE",
        _SESSION,
        "Delete a session and all of its history",
        bodies.Nothing,
        lambda session, _: requests.delete_session(session),
    ),
    _post(
        "UpdateSession",
        "update",
        "Change limits or options, and keep what was learned",
        bodies.Update,
        from_json.update,
        bodies.Session,
        _session,
    ),
    _post("Ask", "ask", "Get points to measure", bodies.Ask, from_json.ask, bodies.Candidates, to_json.candidates),
    _post("Tell", "tell", "Record the results of candidates", bodies.Tell, from_json.tell),
    _post("Observe", "observe", "Record points that nobody asked for", bodies.Observe, from_json.observe),
    _post(
        "Release",
        "release",
        "Give back candidates that will not be measured",
        bodies.Release,
        lambda session, body: requests.release(session, body["ids"]),
    ),
    _post(
        "Retract",
        "retract",
        "Take a result back",
        bodies.Retract,
        lambda session, body: requests.retract(session, body["id"], body.get("note", "")),
    ),
    _post("Amend", "amend", "Add a late measurement to an earlier reading", bodies.Amend, from_json.amend),
    _post("NotifyChange", "notify", "Say that the system has changed", bodies.Noted, _noted(rpc.NotifyChangeRequest)),
    _post("Pause", "pause", "Hold a live plant, or hand it over", bodies.Pause, _noted(rpc.PauseRequest)),
    _post("Resume", "resume", "Let a live session track again", bodies.Noted, _noted(rpc.ResumeRequest)),
    _post(
        "ReportSetpoint",
        "setpoint",
        "Say that a live plant was set by hand",
        bodies.Setpoint,
        lambda session, body: requests.report_setpoint(session, body["params"], body.get("note", "")),
    ),
    _post("ReportOff", "off", "Say that a live plant is off", bodies.Noted, _noted(rpc.ReportOffRequest)),
    _post("ReportOn", "on", "Say that the plant runs again", bodies.Noted, _noted(rpc.ReportOnRequest)),
    _get(
        "GetBest",
        "best",
        "Get the point to use now",
        bodies.Best,
        lambda session, body: requests.best(session, body.get("context")),
        types.Peak,
        lambda response, names: responses.peak(response.best, names),
    ),
    _get(
        "ListPeaks",
        "peaks",
        "List the optima that are being followed, best first",
        bodies.Nothing,
        _plain(rpc.ListPeaksRequest),
        bodies.Peaks,
        listed("peaks", responses.peak),
    ),
    _get(
        "GetStatus",
        "status",
        "Show the counters, the state and the alarms",
        bodies.Nothing,
        _plain(rpc.GetStatusRequest),
        types.Status,
        lambda response, _: responses.status(response.status),
    ),
    _get(
        "GetGain",
        "gain",
        "Estimate the gain over the baseline",
        bodies.Range,
        from_json.gain,
        types.GainReport,
        lambda response, _: responses.gain_report(response),
    ),
    _get(
        "ListHistory",
        "history",
        "List the results in the order told",
        bodies.Page,
        _paged(rpc.ListHistoryRequest),
        bodies.Results,
        listed("results", responses.result),
    ),
    _get(
        "ListChanges",
        "changes",
        "List the changes of the system",
        bodies.Page,
        _paged(rpc.ListChangesRequest),
        bodies.Changes,
        listed("changes", responses.change),
    ),
    _get(
        "ListEvents",
        "events",
        "List operators' actions, alarms and states",
        bodies.Page,
        _paged(rpc.ListEventsRequest),
        bodies.Events,
        listed("events", responses.event),
    ),
    _get(
        "ReplaySession",
        "replay",
        "Re-execute the session, and compare it with its record",
        bodies.Replay,
        from_json.replay,
        archive.Replay,
        lambda response, _: archive.replay(response.replay),
    ),
    _post(
        "ForkSession",
        "fork",
        "Make a new session from a past moment",
        bodies.Fork,
        from_json.fork,
        bodies.Session,
        _session,
    ),
    _post(
        "ImportCsv",
        "import-csv",
        "Add the rows of a table as past readings",
        bodies.Table,
        from_json.table,
        bodies.Imported,
        lambda response, _: to_json.imported(response),
    ),
    _post(
        "PreviewCsv",
        "preview-csv",
        "Answer as import-csv would, and store nothing",
        bodies.Table,
        lambda session, body: archive_pb2.PreviewCsvRequest(file=from_json.table(session, body)),
        bodies.Imported,
        lambda response, _: to_json.imported(response.result),
    ),
    Call(
        "ListAlgorithms",
        "GET",
        "/algorithms",
        "List the algorithms with their options",
        bodies.Nothing,
        lambda *_: rpc.ListAlgorithmsRequest(),
        bodies.Algorithms,
        listed("algorithms", lambda message, _: responses.algorithm(message)),
    ),
)
