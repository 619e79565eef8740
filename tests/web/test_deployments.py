"""The page as sites run it: on PostgreSQL, with TLS, behind a proxy, and by keyboard alone."""

import shutil
import subprocess
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from peaktrack_service.api.access import Tokens
from tests.support.servers import free_port, is_listening, wait_until
from tests.web.pages import actions, counter, part, press
from tests.web.plants import Boiler
from tests.web.sites import certificate, fetch, open_site

PROXY = """
defaults
    mode http
    timeout connect 5s
    timeout client 60s
    timeout server 60s
listen dashboard
    bind 127.0.0.1:{port}
    option forwardfor
    http-request replace-path /plant/(.*) /\\1
    http-request set-header Host localhost
    server peaktrack {server}
"""


def operate(page, site, url):
    (boiler := Boiler(site.client)).run(12)
    page.goto(url)
    page.get_by_role("link", name="plant").click()
    expect(part(page, "value").locator("canvas")).to_be_visible()
    part(page, "slider").fill("5")
    expect(counter(page, "Evaluations")).to_have_text("5")
    press(page, "Pause", "a note")
    expect(part(page, "state")).to_have_text("paused")
    assert actions(boiler.session) == [("pause", "a note")]
    expect(page.locator("#problem")).to_be_hidden()


def test_on_postgresql(page, postgres_url):
    with open_site(postgres_url) as site:
        operate(page, site, site.url)


@pytest.mark.parametrize("page", [{"ignore_https_errors": True}], indirect=True)
def test_with_tls_and_a_token(page, tmp_path):
    with open_site(tmp_path / "a.db", tls=certificate(tmp_path), tokens=Tokens(["writer-token"])) as site:
        operate(page, site, site.url.replace("//", "//ann:writer-token@"))


def test_behind_a_proxy_under_a_path_which_does_not_open_the_api(page, site, tmp_path):
    haproxy = shutil.which("haproxy") or shutil.which("/usr/sbin/haproxy") or pytest.skip("needs HAProxy")
    port = free_port()
    (tmp_path / "proxy.cfg").write_text(PROXY.format(port=port, server=urlsplit(site.url).netloc))
    with subprocess.Popen([haproxy, "-db", "-f", tmp_path / "proxy.cfg"]) as proxy:
        try:
            wait_until(lambda: is_listening(port))
            operate(page, site, f"http://127.0.0.1:{port}/plant/")
            assert fetch(f"http://127.0.0.1:{port}", "/plant/v1/sessions").status == 403
        finally:
            proxy.kill()


def test_by_keyboard_alone(page, site):
    def tab_to(wanted):
        expect(wanted).to_be_visible()
        for _ in range(40):
            if wanted.evaluate("node => node === document.activeElement"):
                return
            page.keyboard.press("Tab")
        pytest.fail("Tab never reaches it")

    (boiler := Boiler(site.client)).run(12)
    page.goto(site.url)
    tab_to(page.get_by_role("link", name="plant"))
    page.keyboard.press("Enter")
    expect(counter(page, "Evaluations")).to_have_text("12")
    tab_to(part(page, "manual"))
    page.keyboard.press("Enter")
    page.keyboard.press("Escape")
    expect(part(page, "manual")).to_be_focused()
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Space")
    page.keyboard.type("by keys\n")
    expect(part(page, "state")).to_have_text("paused")
    assert actions(boiler.session) == [("pause", "by keys")]
    tab_to(part(page, "slider"))
    page.keyboard.press("ArrowLeft")
    expect(counter(page, "Evaluations")).to_have_text("11")
    tab_to(part(page, "live"))
    page.keyboard.press("Enter")
    expect(counter(page, "Evaluations")).to_have_text("12")
