import base64
import logging
import socket
import ssl
from urllib.parse import urlsplit

import pytest

from peaktrack_service.api.access import Tokens
from peaktrack_service.web import connections
from tests.support.servers import wait_until
from tests.web.sites import certificate, fetch, open_site

PATHS = ["/", "/main.js", "/metrics", "/api/sessions"]


def basic(credentials):
    return f"Basic {base64.b64encode(credentials.encode()).decode()}"


def test_the_page_comes_with_a_strict_policy_and_the_chart_library_with_its_licence(site):
    page = fetch(site.url)
    assert page.headers["Content-Type"] == "text/html; charset=utf-8"
    policy = page.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    assert "MIT License" in fetch(site.url, "/uplot/LICENSE").text
    assert fetch(site.url, method="HEAD")[::2] == (200, "")


@pytest.mark.parametrize("path", ["/../site.py", "/uplot/../../site.py", "/%2e%2e/site.py", "/uplot", "/api/"])
def test_nothing_else_is_served(site, path):
    assert fetch(site.url, path).status == 404


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_a_query_takes_no_other_method(site, method):
    assert fetch(site.url, "/api/sessions", method).status == 405


def test_on_loopback_a_foreign_host_header_is_rejected(site):
    for path in PATHS:
        for host in ("localhost", "LOCALHOST:9", "127.0.0.1:8051", "[::1]:80"):
            assert fetch(site.url, path, Host=host).status == 200
        for host in ("example.com", "localhost.example.com", "127.0.0.1.example.com:80", "192.0.2.1", ""):
            assert fetch(site.url, path, Host=host).status == 403


def test_beyond_loopback_any_name_of_the_machine_will_do(tmp_path, monkeypatch):
    monkeypatch.setattr("peaktrack_service.web.admission.is_loopback", lambda host: False)
    with open_site(tmp_path / "a.db") as site:
        assert fetch(site.url, Host="plant.example.com").status == 200


def test_either_token_opens_every_path_and_nothing_else_does(tmp_path, caplog, capsys):
    caplog.set_level(logging.DEBUG)
    good = ["Bearer writer-token", "bearer reader:token", basic("ann:reader:token"), basic("writer-token:")]
    bad = ["", "Bearer wrong-token", "Bearer", "writer-token", basic("writer-token:wrong"), "Basic é", "Basic /w=="]
    with open_site(tmp_path / "a.db", tokens=Tokens(["writer-token"], ["reader:token"])) as site:
        for path in PATHS:
            assert {fetch(site.url, path, Authorization=header).status for header in good} == {200}
            for header in bad:
                refused = fetch(site.url, path, Authorization=header)
                assert (refused.status, refused.headers["WWW-Authenticate"]) == (401, 'Basic realm="peaktrack"')
    assert "-token" not in caplog.text + capsys.readouterr().err


def test_tls_serves_others_while_one_caller_stays_silent(tmp_path, capsys):
    files = certificate(tmp_path)
    with open_site(tmp_path / "a.db", tls=files) as site, socket.create_connection(address_of(site)):
        assert site.url.startswith("https://")
        with pytest.raises(ConnectionError):
            fetch(site.url)
        assert fetch(site.url, "/metrics", tls=ssl.create_default_context(cafile=files.certificate)).status == 200
    assert not capsys.readouterr().err


def address_of(site):
    return "127.0.0.1", urlsplit(site.url).port


def test_connections_are_bounded_and_come_back(site, monkeypatch):
    def is_served():
        try:
            return fetch(site.url).status == 200
        except ConnectionError:
            return False

    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 2)
    with socket.create_connection(address_of(site)), socket.create_connection(address_of(site)):
        assert not is_served()
    wait_until(is_served)
