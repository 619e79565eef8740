"""One script, run through the Python client over gRPC and as JSON over HTTP. Each answer must be the same."""

import io
import json
from datetime import UTC, datetime
from functools import partial
from operator import itemgetter
from urllib.parse import quote, urlencode

import msgspec
import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

import peaktrack
from peaktrack import Choice, Failure, Float, Infeasible, Int, Limit, Linear
from peaktrack.transport.channel import METHODS
from peaktrack_service.web.exchange import STATUSES
from peaktrack_service.web.v1.routes import CALLS
from tests.web.sites import call

NAME = "Öfen 1/2 #?%41"
START = {"speed": 170.0, "bank": 1, "fuel": None}
NOW = {"load": 80, "product": "A4"}
BODY = {
    "name": NAME,
    "goal": "minimise",
    "mode": "live",
    "seed": 2**64 - 1,
    "start": START,
    "space": {
        "speed": {"low": 80, "high": 450, "max_move": 20, "step": None},
        "bank": {"type": "int", "low": 0, "high": 3},
        "fuel": {"choices": ["gas", 2, None]},
    },
    "context": {"load": "number", "product": "text"},
    "constraints": {"co": {"high": 50}, "ash": {"low": None, "high": 5, "share": 0.1}},
    "rules": [{"weights": {"speed": 1, "bank": 10}, "high": 400}],
    "noise": None,
}
SPACE = {"speed": Float(80, 450, max_move=20), "bank": Int(0, 3), "fuel": Choice(["gas", 2, None])}
SETTINGS = {
    **{key: BODY[key] for key in ("mode", "seed", "start")},
    "goal": "minimize",
    "context": {"load": float, "product": str},
    "constraints": {"co": Limit(high=50), "ash": Limit(high=5, share=0.1)},
    "rules": [Linear({"speed": 1, "bank": 10}, high=400)],
}
TABLE = "speed,bank,fuel,value,co,ash,load,product\r\n100,1,gas,3,1,1,70,A4\r\n"
TIMES = ("time", "since", "created", "updated")


def timeless(found):
    if isinstance(found, dict):
        return {key: timeless(value) for key, value in found.items() if key not in TIMES}
    return list(map(timeless, found)) if isinstance(found, list) else found


class Both:
    def __init__(self, url, client):
        self.url, self.client, self.reached = url, client, set()
        self.document = call(url, "GET", "/openapi.json")[1]

    def __call__(self, route, body, python, part=None, name=NAME):
        """Make one call each way, and return the JSON. `part` is the one of it that Python gives."""
        method, path = route.split() if " " in route else ("POST", route)
        template = path if path.startswith("/") else f"/sessions/{{session}}/{path}".removesuffix("/.")
        path = template.format(session=quote(name, safe=""))
        if method == "GET" and body:
            path, body = f"{path}?{urlencode({key: json.dumps(value) for key, value in body.items()})}", None
        status, answer = call(self.url, method, path, body)
        try:
            expected = python()
        except peaktrack.Error as error:
            assert (status, answer) == (STATUSES[type(error)], {"error": type(error).__name__, "message": str(error)})
            return answer
        assert status == 200, answer
        operation = self.document["paths"][f"/v1{template}"][method.lower()]
        self.reached.add(operation["operationId"])
        schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
        Draft202012Validator(schema | {"components": self.document["components"]}).validate(answer)
        found = part(answer) if part else answer
        assert timeless(found) == timeless(json.loads(msgspec.json.encode({} if expected is None else expected)))
        return answer


@pytest.fixture
def both(site, server):
    with peaktrack.connect(server.address) as client:
        yield Both(site.url, client)


def counted(info):
    return [info.name, info.evaluations, info.options, info.start]


def counted_json(found):
    return [found.get(key) for key in ("name", "evaluations", "options", "start")]


def test_every_call_answers_the_same(both, tmp_path):
    client = both.client
    both("/sessions", BODY, lambda: counted(client.create_session(NAME, SPACE, **SETTINGS).info), counted_json)
    session = client.session(NAME)

    def ask(**more):
        def python():
            fields = ("id", "params", "purpose", "fingerprint", "reason", "advice")
            candidate = session.ask(NOW, **more)
            return [{key: getattr(candidate, key) for key in fields if getattr(candidate, key)}]

        return both("ask", {"context": NOW, **more}, python, lambda found: found["candidates"])["candidates"][0]

    for _ in range(12):
        asked = ask(baseline=START | {"speed": 180})
        number, value = asked["id"], (asked["params"]["speed"] - 200) ** 2
        told = {"id": number, "fingerprint": asked["fingerprint"], "value": value, "constraints": {"co": 3}}
        both(
            "tell",
            told | {"extras": {"note": "=1"}},
            partial(session.tell, number, value, {"co": 3}, extras={"note": "=1"}),
        )
    assert list(asked["params"]) == list(START)
    both("tell", {"id": ask()["id"], "failure": "no flame"}, lambda: session.fail(13, "no flame"))
    both(
        "tell", {"results": [{"id": ask()["id"], "infeasible": True}]}, lambda: session.tell_many([(14, Infeasible())])
    )
    both("release", {"ids": [ask()["id"]]}, lambda: session.release([15]))
    both("amend", {"id": 13, "value": 7, "constraints": {"ash": 1}}, lambda: session.amend(13, 7, {"ash": 1}))
    both("retract", {"id": 2, "note": "slip"}, lambda: session.retract(2, "slip"))
    both(
        "observe",
        {"params": START, "failure": "", "context": NOW},
        lambda: session.observe(START, Failure(), context=NOW),
    )
    both("notify", {"note": "new fuel"}, lambda: session.notify_change("new fuel"))
    both("pause", {"manual": True}, lambda: session.pause(manual=True))
    both("setpoint", {"params": START}, lambda: session.report_setpoint(START))
    assert "advice" in ask()
    for step, act in (("resume", session.resume), ("off", session.report_off), ("on", session.report_on)):
        both(step, None, act)
    changes = {"space": {"speed": [90, 400]}, "constraints": {"co": {"high": 40}}, "rules": []}
    python = {"space": {"speed": (90, 400)}, "constraints": {"co": Limit(high=40)}, "rules": []}
    updated = both("update", changes, lambda: session.update(**python) or counted(session.info), counted_json)
    assert updated["space"]["speed"] == {"type": "float", "low": 90, "high": 400, "max_move": 20}
    (tmp_path / "a.csv").write_text(TABLE, newline="")
    for step, dry_run in (("preview-csv", True), ("import-csv", False)):
        both(
            step,
            {"text": TABLE},
            lambda dry_run=dry_run: int(session.import_csv(tmp_path / "a.csv", dry_run=dry_run)),
            lambda found: found["observations"],
        )
    both("GET best", {"context": NOW}, lambda: session.best(NOW))
    both("GET status", None, session.status)
    both("GET gain", {"since": 3}, lambda: session.gain_report(since=3))
    both("GET replay", {"evaluation": 9}, lambda: session.replay(evaluation=9))
    for step, listing in (("peaks", session.peaks), ("changes", session.changes), ("events", session.events)):
        assert both(f"GET {step}", None, lambda listing=listing: list(listing()), itemgetter(step))[step]
    both("GET history", None, lambda: list(session.history()), lambda found: found["results"])
    both("GET .", None, lambda: counted(client.session(NAME).info), counted_json)
    both("fork", {"name": "b", "evaluation": 5}, lambda: counted(session.fork("b", evaluation=5).info), counted_json)
    both("DELETE .", None, lambda: client.delete_session(NAME))
    both(
        "GET /sessions",
        None,
        lambda: [each.name for each in client.sessions()],
        lambda found: [each["name"] for each in found["sessions"]],
    )
    both("GET /algorithms", None, client.algorithms, lambda found: found["algorithms"])
    unary = {name for name, method in METHODS.items() if not (method.client_streaming or method.server_streaming)}
    assert both.reached == unary == {each.rpc for each in CALLS}
    validate(both.document)


def test_every_refusal_says_the_same(both):
    client, space = both.client, {"x": (0, 1)}
    body = {"name": NAME, "goal": "maximize", "space": {"x": [0, 1]}, "seed": 1}
    both(
        "/sessions",
        body,
        lambda: counted(client.create_session(NAME, space, goal="maximize", seed=1).info),
        counted_json,
    )
    session = client.session(NAME)
    both("ask", {}, lambda: session.ask().id, lambda found: found["candidates"][0]["id"])
    future = datetime(2100, 1, 1, tzinfo=UTC)
    refused = [
        both("GET best", None, session.best),
        both("/sessions", body, lambda: client.create_session(NAME, space, goal="maximize", seed=1)),
        both(
            "/sessions",
            body | {"name": "c", "space": {"x": [1, 0]}},
            lambda: client.create_session("c", {"x": (1, 0)}, goal="maximize"),
        ),
        both("GET .", None, lambda: client.session("other"), name="other"),
        both("ask", {"count": 10**6}, lambda: session.ask_many(10**6)),
        both("ask", {"count": "two"}, lambda: session.ask_many("two")),
        both("ask", {"context": {"load": 1}}, lambda: session.ask({"load": 1})),
        both("tell", {"id": 9, "value": 1}, lambda: session.tell(9, 1)),
        both("tell", {"id": 1, "value": "87.3"}, lambda: session.tell(1, "87.3")),
        both("tell", {"id": 1, "value": True}, lambda: session.tell(1, True)),
        both("tell", {"id": 1, "value": float("nan")}, lambda: session.tell(1, float("nan"))),
        both("tell", {"id": 1, "value": 1, "constraints": [1]}, lambda: session.tell(1, 1, [1])),
        both("pause", {}, session.pause),
        both("notify", {"note": "\ud800"}, lambda: session.notify_change("\ud800")),
        both("amend", {"time": future.isoformat(), "value": 1}, lambda: session.amend(future, 1)),
    ]
    assert all("error" in each for each in refused)


def test_a_session_as_it_is_shown_can_be_created_again(site):
    shown = call(site.url, "POST", "/sessions", BODY)[1]
    definition = {key: shown[key] for key in shown if key not in (*TIMES, "evaluations", "changes", "pruned")}
    assert timeless(call(site.url, "POST", "/sessions", definition | {"name": "b"})[1]) == timeless(shown) | {
        "name": "b"
    }


def test_a_table_in_memory_has_the_columns_of_the_file_and_the_values_as_they_are(client, tmp_path):
    session = client.create_session("plant", SPACE, **SETTINGS)
    assert session.to_dataframe().dtypes["value"] == "float64"
    session.ask(NOW | {"product": "=A4"}).tell(1.5, {"co": 3}, extras={"wind": -2})
    session.ask(NOW | {"load": None}).fail("=late")
    session.retract(1)
    session.export_csv(tmp_path / "a.csv")
    session.export_csv(text := io.StringIO())
    session.export_csv(data := io.BytesIO())
    assert data.getvalue() == (tmp_path / "a.csv").read_bytes() == text.getvalue().encode("utf-8-sig")
    frame = session.to_dataframe()
    assert ",".join(frame.columns) == text.getvalue().splitlines()[0]
    assert frame.loc[0, ["speed", "fuel", "value", "product", "extras.wind"]].tolist() == [170, None, 1.5, "=A4", -2]
    assert (frame["reason"][1], frame["retracted"].tolist()) == ("=late", [True, False])
    assert frame["time_utc"].tolist() == [result.time for result in session.history()]
    assert frame[["value", "ash", "load"]].isna().sum().tolist() == [1, 2, 1]
