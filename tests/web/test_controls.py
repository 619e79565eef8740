import json

import pytest

from peaktrack_service.api.access import Tokens
from tests.support.driving import create
from tests.web.plants import Boiler
from tests.web.sites import fetch, open_site

JSON = {"Content-Type": "application/json"}


def order(site, headers=JSON, **fields):
    body = {"session": "plant", "id": site.store.find("plant").id, "action": "pause", **fields}
    return fetch(site.url, "/api/control", "POST", body=json.dumps(body), **headers)


def actions(session):
    return [(event.name, event.note) for event in session.events() if event.kind == "action"]


def test_each_order_is_carried_out_once_with_its_note(site):
    boiler = Boiler(site.client)
    boiler.run(3)
    for action, states in (("pause", {"paused"}), ("manual", {"manual"}), ("resume", {"learning", "tracking"})):
        for _ in range(2):
            assert order(site, action=action, note=f"Åsa: {action}", request_id=action).status == 200
        assert boiler.session.status().state in states
    assert actions(boiler.session) == [(action, f"Åsa: {action}") for action in ("pause", "manual", "resume")]


@pytest.mark.parametrize(
    "headers",
    [
        {**JSON, "Sec-Fetch-Site": "cross-site"},
        {**JSON, "Sec-Fetch-Site": "same-site"},
        {**JSON, "Origin": "http://example.com"},
        {**JSON, "Origin": "http://127.0.0.1:1"},
        {**JSON, "Origin": "null"},
        {**JSON, "Host": "example.com", "Origin": "http://example.com", "Sec-Fetch-Site": "same-origin"},
        {"Content-Type": "text/plain; application/json"},
        {"Content-Type": "application/x-www-form-urlencoded"},
        {},
    ],
)
def test_what_another_site_could_send_is_refused(site, headers):
    session = Boiler(site.client).session
    assert order(site, headers).status == 403
    assert not actions(session)


def test_no_other_method_acts_or_gives_consent(site):
    for method in ("OPTIONS", "PUT", "GET"):
        reply = fetch(site.url, "/api/control?session=plant&action=pause", method, Origin="http://example.com")
        assert reply.status in (404, 405) and "Access-Control" not in str(reply.headers)


@pytest.mark.parametrize(
    ("host", "token", "status"),
    [("192.0.2.1:8051", None, 200), ("plant.example.com", None, 403), ("plant.example.com", "writer-token", 200)],
)
def test_beyond_loopback_a_name_needs_a_token(tmp_path, monkeypatch, host, token, status):
    monkeypatch.setattr("peaktrack_service.web.admission.is_loopback", lambda host: False)
    with open_site(tmp_path / "a.db", tokens=Tokens([token] if token else [])) as site:
        Boiler(site.client)
        headers = {**JSON, "Host": host, "Origin": f"http://{host}", "Authorization": f"Bearer {token}"}
        assert order(site, headers).status == status


def test_only_a_read_write_token_will_do(tmp_path):
    with open_site(tmp_path / "a.db", tokens=Tokens(["writer-token"], ["reader-token"])) as site:
        session = Boiler(site.client).session
        for token, status in (("", 403), ("wrong-token", 403), ("reader-token", 403), ("writer-token", 200)):
            assert order(site, {**JSON, "Authorization": f"Bearer {token}"}, note=token).status == status
        assert actions(session) == [("pause", "writer-token")]


def test_bad_orders_are_refused_with_the_cause(site):
    session = Boiler(site.client).session
    search = create(site.client, "search")
    for fields, status, cause in (
        ({"action": "notify"}, 400, "action"),
        ({"note": 5}, 400, "note"),
        ({"note": "\ud800"}, 400, "not one of the page's"),
        ({"note": "n" * 70_000}, 400, "shorten it"),
        ({"id": 999}, 404, "replaced"),
        ({"session": "other"}, 404, "does not exist"),
        ({"session": "search", "id": site.store.find("search").id}, 400, "needs a live session"),
    ):
        reply = order(site, **fields)
        assert (reply.status, cause in reply.text) == (status, True), reply.text
    for length, status in (("-1", 400), ("99999999", 413), ("0", 400)):
        assert fetch(site.url, "/api/control", "POST", **JSON, **{"Content-Length": length}).status == status
    assert not actions(session) and not actions(search)
