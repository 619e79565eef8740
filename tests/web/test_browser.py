"""The page in a real Chromium."""

import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

import peaktrack
from peaktrack_service.api.access import Tokens
from peaktrack_service.web import history
from tests.support.driving import create, drive
from tests.web.pages import MARKUP, counter, part
from tests.web.sites import drive_with_spikes, open_site

# How many pixels are blue in the upper half of a canvas.
BLUE_ABOVE = """canvas => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height / 2);
    return data.filter((red, at) => at % 4 == 0 && data[at + 3] > 20 && red < 90 && data[at + 2] > 190).length;
}"""


def visit(page, site, name="plant", rest=""):
    page.goto(f"{site.url}#session={quote(name, safe='')}{rest}")
    expect(part(page, "map").locator("svg")).to_be_visible()


def test_from_an_empty_server_to_a_running_session_with_no_reload(page, site):
    page.goto(site.url)
    expect(page.get_by_text("No sessions yet")).to_be_visible()
    session = create(site.client)
    page.get_by_role("link", name="plant").click()
    expect(part(page, "value")).to_contain_text("No values yet")
    expect(part(page, "play")).to_be_disabled()
    drive(session, 150)
    session.fail(session.ask(), "sensor timed out")
    drive(session, 150, centre=2.0)
    expect(counter(page, "Evaluations")).to_have_text("300")
    expect(part(page, "failures")).to_contain_text("sensor timed out")
    expect(part(page, "changes")).to_contain_text("The same point read differently")
    expect(part(page, "value")).not_to_contain_text("No values yet")
    expect(page.locator(".map .peak")).to_have_count(len(session.peaks()))
    expect(page.locator(".map .particle")).to_have_count(sum(swarm.size for swarm in session.status().swarms))
    site.client.delete_session("plant")
    expect(page.get_by_role("alert")).to_contain_text("has been deleted")
    drive(create(site.client, space={"x": (0, 1), "y": (0, 1)}), 4)
    expect(counter(page, "Evaluations")).to_have_text("4")
    expect(page.get_by_role("alert")).to_be_hidden()


def test_scrubbing_playing_and_stepping_through_the_past(page, site, monkeypatch):
    session = create(site.client)
    for hour, centre in enumerate((1.0, 2.0, 3.0), 1):
        with monkeypatch.context() as patched:
            patched.setattr("time.time", lambda hour=hour: hour * 3600.0)
            drive(session, 150, centre)
        if hour == 1:
            best_then = session.best().value
    first, second = (change.evaluation for change in session.changes())
    visit(page, site)
    evaluations = counter(page, "Evaluations")
    part(page, "slider").fill("150")
    expect(evaluations).to_have_text("150")
    assert float(counter(page, "Best value").text_content()) == pytest.approx(best_then, rel=1e-5)
    page.reload()
    expect(evaluations).to_have_text("150")
    for button, reached in (("next", first), ("next", second), ("previous", first)):
        part(page, button).click()
        expect(evaluations).to_have_text(str(reached))
    expect(page.locator("tr.current")).to_contain_text(str(first))
    part(page, "time").fill("1970-01-01T11:30")
    expect(evaluations).to_have_text("300")
    part(page, "speed").select_option("0.25")
    part(page, "play").click()
    expect(evaluations).to_have_text(re.compile(r"30[2-9]|3[1-9]\d"))
    page.get_by_role("button", name="Pause").click()
    expect(evaluations).to_have_text(part(page, "slider").input_value())
    part(page, "live").click()
    expect(evaluations).to_have_text("450")


def test_a_single_spike_is_drawn_and_can_be_zoomed_in_on(page, site, monkeypatch):
    monkeypatch.setattr(history, "DETAIL_EVALUATIONS", 1000)
    drive_with_spikes(create(site.client), 30, {1500: 1e300})
    visit(page, site, rest="&from=0&to=1400")
    canvas, over = part(page, "value").locator("canvas"), part(page, "value").locator(".u-over")
    expect(part(page, "slider")).to_have_attribute("max", "1400")
    with page.expect_response(re.compile("history.*last=3000")):
        over.dblclick()
    over.hover()
    box = over.bounding_box()
    across, middle = box["x"] + box["width"] * 1512 / 3000, box["y"] + 50
    page.mouse.move(across, middle)
    expect(part(page, "value").locator(".caption")).to_contain_text("to 1e300")
    assert 20 < canvas.evaluate(BLUE_ABOVE) < 3000
    page.mouse.move(across - 30, middle)
    page.mouse.down()
    page.mouse.move(across + 30, middle, steps=4)
    page.mouse.up()
    expect(page).to_have_url(re.compile(r"from=1[34]\d\d&to=1[56]\d\d"))
    page.mouse.click(across, middle)
    expect(counter(page, "Evaluations")).to_have_text(re.compile("1,5[01]\\d"))


def test_users_text_stays_text_and_fits_a_phone(page, site):
    name = MARKUP + "w" * 150
    session = create(site.client, name, {MARKUP: peaktrack.Choice([MARKUP, None]), "n" * 200: peaktrack.Int(1, 9)})
    session.observe({MARKUP: MARKUP, "n" * 200: 3}, 1.0)
    session.fail(session.ask(), MARKUP + "r" * 5000)
    session.notify_change(MARKUP)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(site.url)
    page.get_by_role("link", name=name).click()
    for where in ("parameters", "map", "peaks", "changes", "results", "failures", "settings"):
        expect(part(page, where)).to_contain_text(MARKUP[:39])
    expect(page.locator("h1")).to_have_text(name)
    assert page.locator("img").count() == 1
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize(
    ("domain", "values"),
    [
        ((-1e308, 1e308), [-1.7e308, 1.7e308]),
        (peaktrack.Float(1e-300, 1e300, log=True), [5e-324, 1e-323]),
        (peaktrack.Int(1, 3, log=True), [1e9, 1e9 + 1e-7]),
        ((2, 2), [0.0, 0.0]),
    ],
)
def test_one_parameter_and_any_magnitude_is_drawn(page, site, domain, values):
    session = create(site.client, space={"x": domain})
    session.tell_many(list(zip(session.ask_many(2), values, strict=True)))
    visit(page, site)
    part(page, "axis").select_option("time")
    expect(part(page, "parameters").locator(".chart .empty")).to_have_text("")
    page.wait_for_timeout(100)
    expect(page.get_by_role("alert")).to_be_hidden()
    assert not re.search("NaN|Infinity|undefined", page.locator("main").inner_html())


def test_any_of_many_parameters_can_be_charted_and_mapped(page, site):
    session = create(site.client, space={f"p{index}": (index, index + 1) for index in range(1000)})
    session.tell_many([(candidate, candidate.params["p0"]) for candidate in session.ask_many(5)])
    visit(page, site)
    part(page, "group").select_option(label="p996 to p999")
    part(page, "up").select_option("500")
    expect(part(page, "parameters").locator("b")).to_have_text(["p996", "p997", "p998", "p999"])
    expect(part(page, "peaks")).to_contain_text("999.")
    expect(part(page, "map")).to_contain_text("p500")


def test_a_browser_logs_in_with_a_read_only_token(page, tmp_path):
    with open_site(tmp_path / "a.db", tokens=Tokens(["writer-token"], ["reader-token"])) as site:
        drive(create(site.client), 5)
        page.goto(site.url.replace("//", "//ann:reader-token@"))
        page.get_by_role("link", name="plant").click()
        expect(counter(page, "Evaluations")).to_have_text("5")
        part(page, "slider").fill("2")
        expect(counter(page, "Evaluations")).to_have_text("2")
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
