"""The page never says that all is well when it is not, in a real Chromium."""

import re
import time

import pytest
from playwright.sync_api import expect

from peaktrack import Float, Int, Limit
from tests.support.driving import create
from tests.web.pages import PHONE, actions, counter, part, press, visit
from tests.web.plants import Boiler
from tests.web.sites import open_site


@pytest.fixture
def clock(monkeypatch):
    """Moves the server's clock on by so many seconds."""
    ahead, real = [0.0], time.time
    monkeypatch.setattr(time, "time", lambda: real() + sum(ahead))
    return ahead.append


def test_silence_is_as_plain_as_an_alarm_and_is_kept_in_the_log(page, site, clock, tmp_path):
    (boiler := Boiler(site.client)).run(5)
    visit(page, site)
    clock(35)
    expect(part(page, "state")).to_have_text("no readings")
    expect(part(page, "ribbon")).to_contain_text("Readings have stopped")
    expect(page).to_have_title(re.compile("ALARM"))
    expect(part(page, "pulse")).not_to_contain_text("No alarms")
    page.get_by_role("link", name="peaktrack").click()
    expect(part(page, "attention")).to_have_text("⚠ 1 session without readings")
    expect(page.locator("tr.alarmed")).to_contain_text("no readings")
    expect(page).to_have_title(re.compile("ALARM"))
    boiler.run(5)
    expect(part(page, "attention")).to_be_hidden()
    visit(page, site)
    expect(part(page, "events")).to_contain_text(re.compile("no reading came for 0:0[01]:"))
    canvas = part(page, "parameters").locator("canvas").element_handle()
    # Across the middle of the gap there is the tint of an alarm, and no blue line.
    page.wait_for_function(
        """canvas => {
            const { data } = canvas.getContext("2d").getImageData(canvas.width / 2, 0, 1, canvas.height - 25);
            const pixels = Array.from({ length: data.length / 4 }, (_, at) => data.slice(4 * at, 4 * at + 4));
            const isTinted = pixels.some(([red, green]) => red > 190 && green < 70);
            return isTinted && !pixels.some(([red, , blue]) => blue > red + 60);
        }""",
        arg=canvas,
    )
    boiler.session.export(tmp_path / "a.jsonl")
    assert list(site.client.import_session(tmp_path / "a.jsonl", "b").events()) == list(boiler.session.events())


def test_a_first_reading_is_enough_to_miss_the_second_and_a_plant_that_is_off_or_slow_is_not_silent(site, clock):
    dead, off, slow = (Boiler(site.client, name) for name in ("dead", "off", "slow"))
    for boiler in (dead, off, slow):
        boiler.run(1)
    off.run(2)
    off.session.report_off()
    for _ in range(3):
        clock(600)
        slow.run(1)
    clock(100)
    listed = site.ask("sessions")
    assert (listed["silent"], listed["sessions"][0]["name"]) == (1, "dead")
    off.session.report_on()
    off.run(1)
    assert not [event for boiler in (off, slow) for event in boiler.session.events() if event.name == "silence"]


def test_polling_goes_on_past_a_slow_answer_and_what_is_old_turns_pale(page, site):
    (boiler := Boiler(site.client)).run(3, 12.0)
    visit(page, site)
    held = []
    page.route("**/api/status*", lambda route: held.append(route))
    expect(part(page, "standing")).to_have_css("opacity", "0.45")
    # After a slow answer the page may pale before it asks a second time. Giving up on the first shows a problem.
    while len(held) < 2 and page.locator("#problem").is_hidden():
        page.wait_for_timeout(50)
    expect(page.locator("#problem")).to_be_hidden()
    assert len(held) > 1
    stale = held[0].fetch()
    boiler.run(1, 150.0)
    held[-1].continue_()
    expect(part(page, "limits")).to_contain_text("100 over")
    held[0].fulfill(response=stale)
    page.evaluate("new Promise((done) => setTimeout(done, 100))")
    assert "100 over" in part(page, "limits").text_content()
    page.unroute_all(behavior="ignoreErrors")
    expect(part(page, "standing")).to_have_css("opacity", "1")


def test_alarms_are_counted_and_come_first_among_many_sessions(page, site):
    Boiler(site.client).alarm()
    for index in range(60):
        create(site.client, f"Öfen {index}").ask()
    page.goto(site.url)
    expect(part(page, "attention")).to_have_text("⚠ 1 session in alarm")
    expect(page.get_by_role("row").nth(1)).to_contain_text("plant")
    part(page, "filter").fill("öfen")
    expect(part(page, "count")).to_have_text("60 sessions")
    page.get_by_role("button", name="Next").click()
    expect(part(page, "attention")).to_have_text("⚠ 1 session in alarm")
    page.get_by_role("link", name="Öfen 20").click()
    expect(counter(page, "Pending")).to_have_text("1")
    page.go_back()
    expect(part(page, "filter")).to_have_value("öfen")
    expect(part(page, "pager")).to_contain_text("2 of 3")


@pytest.mark.parametrize(("manual", "said"), [(True, "put in manual"), (False, "paused")])
def test_an_order_that_another_has_overtaken_is_refused(page, site, manual, said):
    (boiler := Boiler(site.client)).run(2)
    boiler.session.pause("mine")
    visit(page, site)
    part(page, "resume").click()
    boiler.session.pause("man in the boiler", manual=manual)
    expect(part(page, "remark")).to_contain_text("man in the boiler")
    part(page, "confirm").click()
    expect(part(page, "refusal")).to_contain_text(f"{said} (“man in the boiler”) meanwhile")
    expect(part(page, "confirm")).to_be_disabled()
    assert boiler.session.status().paused
    part(page, "cancel").click()
    press(page, "Resume")
    expect(part(page, "resume")).to_be_disabled()


def test_the_dialog_and_the_view_outlast_an_update(page, site):
    (boiler := Boiler(site.client)).run(2)
    visit(page, site)
    part(page, "range").select_option("200")
    part(page, "pause").click()
    part(page, "note").press_sequentially("half a ")
    boiler.session.update(constraints={"co": Limit(high=15)}, space={"air": Float(0.9, 1.6, max_move=0.02)})
    expect(part(page, "events")).to_contain_text("air: largest move from 0.05 to 0.02; co: upper limit from 50 to 15")
    page.keyboard.type("note\n")
    expect(part(page, "state")).to_have_text("paused")
    expect(part(page, "range")).to_have_value("200")
    assert actions(boiler.session)[-1] == ("pause", "half a note")


def test_a_past_moment_is_said_to_be_loading_until_it_has_come(page, site):
    (boiler := Boiler(site.client)).run(3)
    boiler.alarm()
    boiler.run(3, 12.0)
    boiler.session.resume()
    boiler.run(2, 12.0)
    visit(page, site)
    expect(counter(page, "Evaluations")).to_have_text("9")
    held = []
    page.route("**/api/moment*at=4*", lambda route: held.append(route))
    page.get_by_role("row", name="⚠ violation").first.get_by_role("button").click()
    expect(part(page, "then")).to_have_text("At that moment:loading…")
    expect(part(page, "results")).to_have_css("opacity", "0.45")
    page.unroute_all(behavior="ignoreErrors")
    expect(part(page, "then")).to_contain_text("manual⚠ violation")
    expect(part(page, "results")).to_have_css("opacity", "1")


@pytest.mark.parametrize("page", [{"viewport": PHONE}], indirect=True)
def test_a_phone_has_the_tightest_limit_and_the_buttons_on_its_first_screen(page, tmp_path):
    with open_site(tmp_path / "a.db") as site:
        limits = {"loose": Limit(high=1000), "wide": Limit(low=-5, high=5), "tight": Limit(low=900)}
        space = {f"x{index}": (0, 1) for index in range(8)}
        session = site.client.create_session("plant", space, goal="maximize", mode="live", constraints=limits)
        session.ask().tell(1.0, {"loose": 500, "wide": 4, "tight": 950})
        visit(page, site)
        expect(part(page, "limits").locator(".name")).to_have_text(["tight", "wide", "loose"])
        expect(part(page, "limits")).to_be_in_viewport(ratio=1)
    expect(page.locator("#problem")).to_be_in_viewport()
    part(page, "pause").click(timeout=2000)


def test_a_plant_that_is_off_an_invalid_reading_and_a_long_integer_are_shown_as_they_are(page, site):
    low = 2**60 + 1
    settings = {"constraints": {"co": Limit(high=50)}, "valid": {"co": Limit(low=0)}, "start": {"n": low + 2}}
    session = site.client.create_session("plant", {"n": Int(low, low + 8)}, goal="maximize", mode="live", **settings)
    session.ask().tell(1.0, {"co": -999})
    visit(page, site)
    expect(part(page, "limits")).to_contain_text("-999not a valid reading")
    expect(part(page, "limits")).not_to_contain_text("to spare")
    expect(part(page, "setpoints")).to_have_text(f"n{low + 2}{low} to {low + 8}")
    expect(part(page, "results")).to_contain_text(str(low + 2))
    assert "peaktrack_session_margin{" not in site.metrics.text().decode()
    session.report_off()
    expect(part(page, "state")).to_have_text("off")
    page.goto(site.url)
    expect(page.locator(".state")).to_have_text("off")


def test_the_empty_page_says_how_to_reach_this_server(page, tmp_path):
    with open_site(tmp_path / "a.db", grpc_address="0.0.0.0:6123") as site:
        page.goto(site.url)
        expect(part(page, "welcome")).to_contain_text('peaktrack.connect("127.0.0.1:6123")')
