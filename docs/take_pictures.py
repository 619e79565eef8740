"""Retakes the manual's pictures from a real server. It needs the test extra and Chromium, and takes a minute or two."""

import os
import shutil
import tempfile
import time
from contextlib import closing
from pathlib import Path
from unittest import mock

from playwright.sync_api import Page, expect, sync_playwright
from rich.console import Console

import peaktrack
from peaktrack_service.api.embedded import EmbeddedTransport
from peaktrack_service.cli.demo_peaks import PeaksDemo
from peaktrack_service.cli.demo_plant import PlantDemo
from peaktrack_service.storage.store import Store
from peaktrack_service.web.metrics import Metrics
from peaktrack_service.web.server import Dashboard

DOCS = Path(__file__).parent
# Three days at five minutes.
READINGS, INTERVAL_SECONDS = 864, 300
OFFLINE = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
PATIENCE_MS = 120_000


def run_plant(client: peaktrack.Client) -> None:
    """The demo's electrolyser, on a clock that makes its last reading the present."""
    now = time.time() - READINGS * INTERVAL_SECONDS
    with mock.patch("time.time", lambda: now):
        demo, session = PlantDemo(client, seed=1, readings=READINGS), client.session("demo")
        for reading in range(READINGS):
            now += INTERVAL_SECONDS
            demo.step()
            if reading == 600:
                session.pause("gas analyser service")
            elif reading == 630:
                session.resume("service done")


def take(page: Page, name: str, height: int) -> None:
    page.wait_for_timeout(2000)
    page.screenshot(path=DOCS / name, full_page=True, clip={"x": 0, "y": 0, "width": 1280, "height": height})


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, closing(Store(Path(folder, "pictures.db"))) as store:
        dashboard, client = Dashboard(store, Metrics(store), "127.0.0.1:0"), peaktrack.Client(EmbeddedTransport(store))
        with sync_playwright() as playwright, open(os.devnull, "w") as quiet:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE.split())
            page = browser.new_page(viewport={"width": 1280, "height": 900})
            run_plant(client)
            page.goto(f"{dashboard.url}#session=demo")
            expect(page.locator("[data-part=gain]")).to_contain_text("per reading", timeout=PATIENCE_MS)
            take(page, "live-page.png", 1080)
            page.locator("[data-part=learned]").screenshot(path=DOCS / "learned.png")
            page.goto("about:blank")
            client.delete_session("demo")
            PeaksDemo(client, seed=1, changes=8).run(Console(file=quiet), PATIENCE_MS / 1000)
            page.goto(f"{dashboard.url}#session=demo")
            expect(page.locator("[data-part=map] svg")).to_be_visible(timeout=PATIENCE_MS)
            take(page, "dashboard.png", 1080)
        dashboard.stop()


if __name__ == "__main__":
    main()
