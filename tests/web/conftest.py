import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.web.sites import open_site

OFFLINE = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
expect.set_options(timeout=30_000)


@pytest.fixture
def site(tmp_path):
    with open_site(tmp_path / "site.db") as opened:
        yield opened


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=OFFLINE.split())
        yield launched
        launched.close()


@pytest.fixture
def page(browser, request):
    """A parameter adds settings. A test fails on a script error, a breach of the policy or a foreign request."""
    problems = []
    settings = {"viewport": {"width": 1280, "height": 900}, "timezone_id": "Asia/Tokyo"}
    opened = browser.new_page(**settings | getattr(request, "param", {}))
    opened.on("pageerror", lambda error: problems.append(error.stack))
    opened.on("console", lambda note: "Failed to load" in note.text or problems.append(note.text))
    opened.on("request", lambda request: "127.0.0.1:" in request.url or problems.append(request.url))
    yield opened
    opened.close()
    assert not problems
