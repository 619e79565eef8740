"""What only HTTP has: retries by a key, bad bodies, and whom `/v1/` answers."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from starlette.requests import Request

import peaktrack
from peaktrack_service.api.access import Tokens
from peaktrack_service.web import connections
from peaktrack_service.web.admission import Admission, Exposure
from peaktrack_service.web.v1 import from_json
from peaktrack_service.web.v1.routes import CALLS
from tests.support.driving import create
from tests.web.plants import Boiler
from tests.web.sites import call, fetch, open_site

JSON = {"Content-Type": "application/json"}


def raw(site, request):
    with socket.create_connection(("127.0.0.1", urlsplit(site.url).port), timeout=30) as connection:
        connection.sendall(request)
        return connection.recv(4096)


def test_a_key_makes_a_retry_safe(site):
    def twice(method, path, body):
        with ThreadPoolExecutor(2) as pool:
            first, second = pool.map(lambda _: call(site.url, method, path, body, **{"Idempotency-Key": path}), "ab")
        assert first == second and first[0] == 200
        return first[1]

    twice("POST", "/sessions", {"name": "b", "goal": "maximize", "space": {"x": [0, 1]}})
    assert [each["id"] for each in twice("POST", "/sessions/b/ask", {"count": 2})["candidates"]] == [1, 2]
    twice("POST", "/sessions/b/observe", {"params": {"x": 0.5}, "value": 1})
    status = site.client.session("b").status()
    assert (status.pending, status.evaluations) == (2, 1)
    assert call(site.url, "POST", "/sessions/b/notify", {}, **{"Idempotency-Key": "/sessions/b/ask"})[0] == 400
    assert call(site.url, "POST", "/sessions/b/ask", {})[1]["candidates"][0]["id"] == 4
    assert [call(site.url, "DELETE", "/sessions/b", **{"Idempotency-Key": key})[0] for key in "kkx"] == [200, 200, 404]


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("tell", '{"id": 1, "value": 87,3}', "not JSON"),
        ("tell", '{"id": 1, "valeu": 1}', "did you mean value?"),
        ("tell", '{"id": 1, "value": 1, "value": 2}', "twice"),
        ("tell", '{"id": 1, "value": null}', "none of value, failure and infeasible"),
        ("tell", '{"id": 1, "value": 1, "infeasible": true}', "several"),
        ("tell", '{"id": 1, "infeasible": "false"}', "give true or false"),
        ("tell", '{"value": 1}', "id is missing"),
        ("tell", '{"results": [{"id": 1, "value": 1}, 5]}', "results[1] is 5"),
        ("tell", "[1]", "give an object"),
        ("tell", "[" * 100_000, "not JSON"),
        ("tell?id=1", "{}", "takes no query"),
        ("fork", '{"name": "b", "time": "2030-01-31 03:00"}', "with its zone"),
    ],
    ids=lambda part: part[:30],
)
def test_a_bad_body_is_refused_with_its_cause_and_stores_nothing(site, path, body, cause):
    (session := create(site.client)).ask()
    reply = fetch(site.url, f"/v1/sessions/plant/{path}", "POST", body=body, **JSON)
    assert reply.status == 400 and cause in json.loads(reply.text)["message"]
    assert not list(session.history())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_body_may_be_in_any_unicode_encoding_and_in_chunks(site, encoding):
    session, body = create(site.client), '{"note": "Öl"}'.encode(encoding)
    assert fetch(site.url, "/v1/sessions/plant/notify", "POST", body=iter([body[:5], body[5:]]), **JSON).status == 200
    assert [change.note for change in session.changes()] == ["Öl"]


def test_no_request_gives_an_internal_error(site):
    Boiler(site.client).run(2)
    keys = sorted({key for each in CALLS for key in from_json._fields(each.request)} | {"low", "high", "air", "co"})
    scalars = (
        st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "a", "\ud800", "\0", "live"])
    )
    values = st.recursive(
        scalars,
        lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(keys), inner, max_size=2),
        max_leaves=4,
    )

    @settings(max_examples=300)
    @given(st.sampled_from([each for each in CALLS if each.method == "POST"]), st.data())
    def check(route, data):
        required = dict.fromkeys(route.request.__required_keys__, values)
        optional = dict.fromkeys(from_json._fields(route.request).keys() - required.keys(), values)
        body = data.draw(st.fixed_dictionaries(dict(sorted(required.items())), optional=dict(sorted(optional.items()))))
        status, answer = call(site.url, "POST", route.path.format(session="plant"), body)
        assert status < 500, answer

    check()


def test_pages_follow_their_tokens(site):
    for name in "abc":
        create(site.client, name)
    first = call(site.url, "GET", "/sessions?page_size=2")[1]
    second = call(site.url, "GET", f"/sessions?page_token={first['next_page_token']}")[1]
    assert [each["name"] for each in first["sessions"] + second["sessions"]] == ["a", "b", "c"]
    assert second["next_page_token"] == ""


def test_a_wrong_route_method_or_size_is_answered_in_json(site):
    assert call(site.url, "GET", "/session")[0] == 404
    reply = fetch(site.url, "/v1/sessions/a/ask")
    assert (reply.status, reply.headers["Allow"], json.loads(reply.text)["error"]) == (405, "POST", "InvalidArgument")
    status, answer = call(site.url, "POST", "/sessions", **{"Content-Length": str(33 << 20)})
    assert (status, answer["error"]) == (413, "ResourceExhausted")
    chunks = iter([b" " * (1 << 20)] * 33)
    assert fetch(site.url, "/v1/sessions", "POST", body=chunks, **JSON).status == 413


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "cross-site"},
        {"Origin": "http://example.com"},
        {"Host": "example.com"},
        {"Content-Type": "text/plain"},
        {"X-Forwarded-For": "192.0.2.1"},
        {"X-Forwarded-Proto": "https"},
        {"Forwarded": "for=192.0.2.1"},
        {"Via": "1.1 proxy"},
    ],
)
def test_without_tokens_neither_a_web_site_nor_a_proxy_is_answered(site, headers):
    session = create(site.client)
    assert call(site.url, "POST", "/sessions/plant/ask", {}, **headers)[0] == 403
    assert session.status().pending == 0
    assert b" 403 " in raw(site, b"GET /v1/sessions HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")


@pytest.mark.parametrize(
    ("peer", "host", "exposure", "token", "is_answered"),
    [
        ("127.0.0.1", "localhost", Exposure.LOCAL, None, True),
        ("::ffff:127.0.0.1", "[::1]:8051", Exposure.LOCAL, None, True),
        ("192.0.2.7", "localhost", Exposure.LOCAL, None, False),
        ("127.0.0.1", "192.0.2.1", Exposure.LOCAL, None, False),
        ("192.0.2.7", "192.0.2.1", Exposure.ANYONE, None, True),
        ("192.0.2.7", "example.com", Exposure.ANYONE, None, False),
        ("192.0.2.7", "example.com", Exposure.LOCAL, "a-long-token", True),
    ],
)
def test_a_shared_dashboard_opens_the_api_only_with_a_token_or_the_flag(peer, host, exposure, token, is_answered):
    admission = Admission("0.0.0.0", Tokens([token] if token else []), exposure)
    scope = {"type": "http", "http_version": "1.1", "client": (peer, 1), "headers": [(b"host", host.encode())]}
    if is_answered:
        admission.require_api(Request(scope))
    else:
        with pytest.raises(peaktrack.PermissionDenied):
            admission.require_api(Request(scope))


def test_it_can_be_turned_off_while_the_page_stays(tmp_path):
    with open_site(tmp_path / "a.db", exposure=Exposure.OFF) as site:
        assert (call(site.url, "GET", "/sessions")[0], fetch(site.url).status) == (404, 200)


def test_a_silent_or_endless_request_is_ended(site, monkeypatch):
    monkeypatch.setattr(connections, "IDLE_SECONDS", 0.2)
    with pytest.raises(ConnectionError):
        if not raw(site, b"GET / HTTP/1.1\r\nHost: loc"):
            raise ConnectionError
    head = b"POST /v1/sessions HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    assert b" 408 " in raw(site, head + b"Content-Length: 9\r\n\r\n{")
    assert b" 400 " in raw(site, head + b"Long: " + b"a" * 30_000)
