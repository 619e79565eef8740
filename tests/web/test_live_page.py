"""The operator's page in a real Chromium."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

import peaktrack
from peaktrack_service.api.access import Tokens
from peaktrack_service.gain import Gain
from tests.archive.scenarios import on_site
from tests.support.driving import create, drive
from tests.web.pages import MARKUP, PHONE, actions, counter, part, press, visit
from tests.web.plants import Boiler
from tests.web.sites import open_site

# How many pixels of a canvas are the solid red of a limit, and how many the pale red of an alarm.
REDS = """canvas => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const reds = data.filter((_, at) => at % 4 == 3 && data[at - 3] > 190 && data[at - 2] < 70);
    return [reds.filter((alpha) => alpha > 150).length, reds.filter((alpha) => alpha == 0x38).length];
}"""


@pytest.mark.parametrize("screen", [PHONE, {"width": 1280, "height": 800}], ids=["phone", "desktop"])
def test_a_lasting_violation_comes_first_and_stays_in_sight(page, site, screen):
    boiler = Boiler(site.client, context=["load"])
    page.set_viewport_size(screen)
    visit(page, site)
    expect(part(page, "state")).to_have_text("waiting")
    expect(part(page, "limits")).to_contain_text("not measured")
    boiler.run(20, 12.0, extras={"flow": 3.1})
    expect(part(page, "limits")).to_contain_text("38 to spare")
    expect(part(page, "pulse")).to_contain_text("No alarms")
    air, _ = boiler.run(10, 150.0)
    expect(part(page, "alarms")).to_contain_text(boiler.session.status().alarms[0].message)
    expect(part(page, "state")).to_have_text("retreating")
    expect(part(page, "limits")).to_contain_text("100 over its limit of 50")
    expect(counter(page, "Evaluations")).to_have_text("30")
    assert float(part(page, "setpoints").locator("b").text_content()) == pytest.approx(air, abs=1e-4)
    expect(part(page, "results")).to_contain_text("co is 150, 100 over its limit of 50")
    expect(part(page, "extras")).to_contain_text("flow")
    expect(page).to_have_title(re.compile("ALARM"))
    expect(part(page, "gain")).to_contain_text("Cannot be told")
    expect(part(page, "pause")).to_be_in_viewport(ratio=1)
    order = ["state", "alarms", "limits", "setpoints", "gain", "constraints", "context", "events"]
    tops = [part(page, name).bounding_box()["y"] for name in order]
    assert tops == sorted(tops)
    assert page.evaluate("document.documentElement.scrollWidth") <= screen["width"]
    for absent in ("diversity", "map", "changes", "failures"):
        expect(part(page, absent)).to_be_hidden()
    canvas = part(page, "constraints").locator("canvas").element_handle()
    page.wait_for_function(f"canvas => ({REDS})(canvas).every((pixels) => pixels > 50)", arg=canvas)
    part(page, "slider").fill("10")
    expect(part(page, "then")).to_contain_text(re.compile("moment:(learning|tracking)$"))
    part(page, "settings").scroll_into_view_if_needed()
    expect(part(page, "ribbon")).to_be_in_viewport(ratio=1)
    expect(part(page, "state")).to_have_text("retreating")


def test_the_list_shows_states_and_alarms(page, site):
    Boiler(site.client).alarm()
    Boiler(site.client, "sound").run(3)
    drive(create(site.client, "search"), 3)
    page.set_viewport_size(PHONE)
    page.goto(site.url)
    expect(page.locator("tr.alarmed")).to_have_text(re.compile("plantmanual ⚠ violation"))
    expect(page.get_by_role("row", name="sound")).to_contain_text(site.client.session("sound").status().state)
    expect(page.locator(".badge.alarm")).to_be_in_viewport(ratio=1)


def test_pause_manual_and_resume_with_notes(page, site):
    boiler = Boiler(site.client)
    boiler.run(5)
    visit(page, site)
    expect(part(page, "resume")).to_be_disabled()
    part(page, "manual").click()
    part(page, "cancel").click()
    for label, state in (("Pause", "paused"), ("Manual", "manual"), ("Resume", "learning|tracking")):
        press(page, label, f"{label} {MARKUP}")
        expect(part(page, "state")).to_have_text(re.compile(state))
        expect(part(page, "remark")).to_contain_text(f"{label} {MARKUP}")
    assert actions(boiler.session) == [(label.lower(), f"{label} {MARKUP}") for label in ("Pause", "Manual", "Resume")]
    expect(part(page, "events")).to_contain_text(f"Pause {MARKUP}")
    assert page.locator("img").count() == 1


def test_with_a_read_only_token_an_order_asks_for_the_other(page, tmp_path):
    with open_site(tmp_path / "a.db", tokens=Tokens(["writer-token"], ["reader-token"])) as site:
        session = Boiler(site.client).session
        page.goto(site.url.replace("//", "//ann:reader-token@") + "#session=plant")
        expect(part(page, "readonly")).to_be_visible()
        for token, refusal in (("wrong-token", "not one of this server's"), ("reader-token", "read-only")):
            press(page, "Pause", token=token)
            expect(part(page, "refusal")).to_contain_text(refusal)
            part(page, "cancel").click()
        assert not actions(session)
        press(page, "Pause", "mine", "writer-token")
        expect(part(page, "state")).to_have_text("paused")
        expect(part(page, "token")).to_have_value("")
    press(page, "Resume", token="writer-token")
    expect(part(page, "refusal")).to_contain_text("may not have been carried out")
    expect(part(page, "standing")).to_have_css("opacity", "0.45")


def test_another_sites_page_cannot_press_them(browser, site):
    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    session = Boiler(site.client).session
    body = json.dumps({"session": "plant", "id": site.store.find("plant").id, "action": "manual"})
    send = """([url, body]) => Promise.allSettled([
        fetch(url, { method: "POST", body, mode: "no-cors" }),
        fetch(url, { method: "POST", body: new Blob([body], { type: "application/json" }), mode: "no-cors" }),
        fetch(url, { method: "POST", body, headers: { "Content-Type": "application/json" } }),
    ])"""
    with ThreadingHTTPServer(("127.0.0.1", 0), Blank) as other, browser.new_page() as page:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        page.evaluate(send, [f"{site.url}api/control", body])
        other.shutdown()
        assert not actions(session)
        page.goto(site.url)
        page.evaluate(send, [f"{site.url}api/control", body])
        assert actions(session)


def test_readings_that_have_stopped_are_said_to_have(page, site, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr("time.time", lambda: 1000.0)
        boiler = Boiler(site.client)
        boiler.run(3)
    page.goto(site.url)
    expect(page.get_by_role("row", name="plant")).to_contain_text("no readings")
    visit(page, site)
    expect(part(page, "alarms")).to_contain_text("Readings have stopped")
    boiler.run(1)
    expect(part(page, "alarms")).to_be_hidden()


def test_an_update_shows_with_no_reload(page, site):
    boiler = Boiler(site.client)
    boiler.run(3, 45.0)
    visit(page, site)
    boiler.session.update(space={"air": peaktrack.Float(1.0, 1.5)}, constraints={"co": peaktrack.Limit(high=40)})
    expect(part(page, "limits")).to_contain_text("5 over its limit of 40")
    expect(part(page, "setpoints")).to_contain_text("1 to 1.5")


def test_any_names_kinds_and_numbers_of_things_fit_a_phone(page, site):
    space = {MARKUP: peaktrack.Choice([None, MARKUP]), "toString": peaktrack.Float(1e-3, 1e3, log=True), "k": (2, 2)}
    limits = {"constructor": (0, None), "n" * 200: (-1e308, 1e308), "equal": (0, 0), MARKUP + ".": (None, -5)}
    session = site.client.create_session(
        "plant",
        space,
        goal="minimize",
        mode="live",
        constraints={name: peaktrack.Limit(low=low, high=high) for name, (low, high) in limits.items()},
        context=["valueOf"],
    )
    page.set_viewport_size(PHONE)
    visit(page, site)
    extras = {f"e{index:02}": index for index in range(12)} | {"text": MARKUP * 5, "on": True}
    for _ in range(2):
        session.tell(session.ask(context={"valueOf": None}), 1e300, dict.fromkeys(limits, 0.0), extras=extras)
    expect(part(page, "limits").locator(".gauge").first).to_contain_text("5 over its limit of -5")
    part(page, "sensors").select_option(label="e07 to on")
    expect(part(page, "extras").locator("b")).to_have_text(["e07", "e08", "e09", "e10", "e11", "on"])
    expect(page.locator("#problem")).to_be_hidden()
    assert not re.search("NaN|Infinity|undefined|function", page.locator("main").inner_html())
    assert page.locator("img").count() == 1
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_what_it_has_learned_is_drawn_and_can_be_saved(page, site):
    boiler = Boiler(site.client, context=["load"])
    page.set_viewport_size(PHONE)
    visit(page, site)
    expect(part(page, "learned")).to_be_hidden()
    boiler.run(130)
    page.reload()
    expect(part(page, "delays")).to_contain_text(re.compile("value .*respond.*co "))
    expect(page.get_by_role("img", name="value against air").locator("polygon")).to_be_visible()
    expect(page.get_by_role("img", name="best air against load")).to_contain_text("now 64.3")
    part(page, "decimal").select_option(",")
    with page.expect_download() as saving:
        page.get_by_role("link", name="Save table").click()
    header, first, *_ = saving.value.path().read_text().splitlines()
    assert (saving.value.suggested_filename, header) == ("plant-load.csv", "load;air;expected_value;readings")
    load, air = (float(cell.replace(",", ".")) for cell in first.split(";")[:2])
    assert air == boiler.session.best(context={"load": load}).params["air"]
    assert not re.search("NaN|Infinity|undefined", page.locator("main").inner_html())
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]


def test_imported_readings_are_charted_as_history_and_are_not_the_present(page, site, tmp_path):
    boiler = Boiler(site.client)
    boiler.run(2, 12.0)
    visit(page, site)
    expect(part(page, "axis")).to_have_value("time")
    (file := tmp_path / "past.csv").write_text("air,value,co\n1.0,80,400\n1.1,85,90\n1.3,90,11\n1.0,81,410\n")
    boiler.session.import_csv(file)
    expect(part(page, "results")).to_contain_text("imported")
    expect(part(page, "axis")).to_have_value("evaluation")
    expect(part(page, "constraints").locator("canvas")).to_be_visible()
    expect(part(page, "limits")).to_contain_text("38 to spare")
    assert "peaktrack_violations_total 0.0" in site.metrics.text().decode()


def test_the_gain_is_the_sessions_own_on_the_page_and_in_the_metrics(page, site):
    boiler = Boiler(site.client)
    boiler.run(200)
    gain = boiler.session.gain()
    visit(page, site)
    expect(part(page, "gain")).to_contain_text("better than the baseline")
    each, in_all = part(page, "gain").text_content().split("The total")
    shown = [float(number) for number in re.findall(r"\+([\d.]+?)(?=90%| to|That)", each)]
    assert shown == pytest.approx([gain.mean, gain.low, gain.high], abs=(gain.high - gain.low) / 10)
    summed = [float(number.replace(",", "")) for number in re.findall(r"\+([\d,]+(?:\.\d+)?)", in_all)]
    totals = [gain.total, gain.total_low, gain.total_high]
    assert summed == pytest.approx(totals, abs=(gain.total_high - gain.total_low) / 10)
    exported = site.metrics.text().decode()
    for suffix, number in (("", gain.mean), ("_low", gain.low), ("_high", gain.high)):
        assert f'peaktrack_session_gain{suffix}{{session="plant"}} {number}' in exported


@pytest.mark.parametrize(("high", "verdict"), [(-0.5, "worse than"), (9.0, "no clear difference")])
def test_a_loss_or_a_doubtful_gain_is_not_called_a_gain(page, site, monkeypatch, high, verdict):
    Boiler(site.client)
    monkeypatch.setattr(site.metrics.gains, "_ask", lambda name: Gain((high - 1) / 2, -1.0, high, "trial", 500, 90.0))
    visit(page, site)
    expect(part(page, "gain")).to_contain_text(verdict)
    expect(page.locator(".gained")).to_have_count(0)


def test_a_sites_reason_advice_baseline_and_products_are_shown(page, site):
    session = on_site(site.client, "plant")
    for step in range(8):
        candidate = session.ask({"load": 50, "fuel": "gas", "humidity": 0.4})
        candidate.tell(88 - candidate.params["air"] + step / 1000, {"lab": 0.5 + step / 100, "noise": 70 + step})
    session.pause(manual=True)
    context = {"load": 50, "fuel": MARKUP, "humidity": 0.4}
    (candidate := session.ask(context, {"air": 1.25, "fans": 2})).tell(88.0)
    session.amend(candidate, constraints={"lab": 0.75})
    visit(page, site)
    expect(part(page, "reason")).to_contain_text(candidate.reason)
    expect(part(page, "setpoints")).to_contain_text(re.compile(r"advice: [\d.]+ · baseline: 1.25"))
    expect(part(page, "limits")).to_contain_text("for an earlier reading")
    expect(part(page, "limits")).to_contain_text("10% of readings may break it")
    expect(part(page, "readings")).to_contain_text(MARKUP)
    expect(part(page, "companions")).to_be_visible()
    expect(part(page, "parameters")).to_contain_text("swirl")
    part(page, "condition").select_option(label="fuel")
    expect(part(page, "lookup").locator("td:first-child")).to_contain_text([MARKUP[:30], "=öl", "gas"])
    # From before the session had its third parameter.
    part(page, "slider").fill("10")
    expect(part(page, "then")).to_be_visible()
