"""The past is drawn as it was, from the journal and from digests."""

import csv
import random
import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from peaktrack import Choice, Float
from peaktrack_service.storage import checkpoints
from peaktrack_service.web import history
from tests.support.driving import bowl, create, drive, drive_batches
from tests.web.pages import PHONE, counter, part, visit
from tests.web.plants import Boiler
from tests.web.sites import drive_with_spikes, fetch

FIRST_HOUR = datetime(2020, 1, 1, tzinfo=UTC)


@pytest.fixture(params=["journal", "digests"])
def source(request, monkeypatch):
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 100)
    if request.param == "digests":
        monkeypatch.setattr(history, "DETAIL_EVALUATIONS", 0)


def highest(rows, series):
    return max(each for each in rows["series"][series]["high"] if each is not None)


def open_search(page, site, rest=""):
    page.goto(f"{site.url}#session=plant{rest}")
    expect(part(page, "map").locator("svg")).to_be_visible()


def test_imported_rows_have_their_own_times_and_each_can_be_visited(page, site, tmp_path):
    boiler = Boiler(site.client)
    rows = (f"{FIRST_HOUR + timedelta(hours=hour)},1.4,{80 + hour / 100},10\n" for hour in range(200))
    (tmp_path / "past.csv").write_text("time,air,value,co\n" + "".join(rows))
    boiler.session.import_csv(tmp_path / "past.csv")
    boiler.run(3)
    assert site.ask("history")["readings"]["time"][:200] == [FIRST_HOUR.timestamp() + 3600 * at for at in range(200)]
    visit(page, site)
    part(page, "slider").fill("51")
    expect(counter(page, "Evaluations")).to_have_text("51")
    expect(part(page, "results").get_by_role("row").nth(1)).to_contain_text(re.compile("2020-01-03 11:00:00.*80.5"))
    expect(part(page, "time")).to_have_value("2020-01-03T11:00")
    part(page, "time").fill("2020-01-02T09:30")
    expect(counter(page, "Evaluations")).to_have_text("25")
    part(page, "axis").select_option("time")
    part(page, "value").locator(".u-over").click(position={"x": 1, "y": 20})
    expect(page).to_have_url(re.compile(r"at=\d+&axis=time"))
    expect(part(page, "results").get_by_role("row").nth(1)).to_contain_text("2020-01-0")


def test_a_retracted_reading_is_marked_and_scales_nothing(site, source, tmp_path):
    drive_with_spikes(session := create(site.client), 4, {150: 880.0})
    assert highest(site.ask("history")["readings"], "value") == 880
    session.retract(150)
    drawn = site.ask("history")
    assert highest(drawn["readings"], "value") < 100
    assert drawn["marks"]["retracted"] == [{"evaluation": 150, "value": 880, "until": 400}]
    session.prune(301, tmp_path / "old.jsonl")
    assert highest(site.ask("history")["readings"], "value") < 100


def test_after_a_retraction_the_panels_show_the_reading_before(page, site):
    (boiler := Boiler(site.client, context=["load"])).run(60)
    last = list(boiler.session.history())[-1]
    (slip := boiler.session.ask({"load": 7000})).tell(880.0, {"co": 12})
    visit(page, site)
    expect(part(page, "readings")).to_contain_text("880")
    boiler.session.retract(slip)
    expect(part(page, "readings")).to_contain_text(
        re.compile(f"{last.value:.5g}read .* agoload{last.context['load']:.5g}")
    )
    expect(part(page, "limits")).not_to_contain_text("not measured")
    expect(page.locator("tr.retracted")).to_contain_text("880")
    expect(part(page, "crossed")).to_be_visible()
    assert max(filter(None, site.ask("sessions")["sessions"][0]["values"])) < 100
    assert highest(site.ask("history")["measurements"]["context.load"], "reading") <= 80
    learned = site.ask("learned")
    assert learned["context"] == last.context and max(row["context"]["load"] for row in learned["table"]) <= 80


def test_a_moment_before_an_update_has_the_space_of_that_moment(page, site, source):
    session = create(site.client, space={"x": Float(0, 10), "fuel": Choice(["coal", "gas", "oil"])})

    def run(batches):
        for _ in range(batches):
            session.tell_many([(each, each.params["x"] + len(each.params["fuel"])) for each in session.ask_many(100)])

    session.observe_many([({"x": 5, "fuel": "oil"}, 8.0)] * 100)
    run(2)
    session.update(space={"x": (50, 100), "fuel": Choice(["oil", "gas"])})
    run(2)
    frame = site.ask("moment", at=200, columns="0,1")["frame"]
    assert frame["parameters"]["1"]["choices"] == ["coal", "gas", "oil"]
    assert max(x for swarm in frame["swarms"] for x in swarm["places"]["0"]) <= 10
    choices, drawn = (
        site.ask("spec")["charted"][1]["choices"],
        site.ask("history", columns="0,1")["points"]["series"]["1"],
    )
    assert (choices, drawn["lead"][0], 2 in drawn["high"]) == (["oil", "gas", "coal"], 0, True)
    open_search(page, site, "&at=200")
    expect(part(page, "map")).to_contain_text(re.compile("10coalgasoil"))
    part(page, "live").click()
    expect(part(page, "map")).to_contain_text(re.compile("100oilgas"))


def test_the_arrows_visit_each_change_within_shuffled_batches(page, site):
    session, rng = create(site.client), random.Random(1)
    for centre in (1.0, 2.0, 3.0):
        for _ in range(6):
            batch = rng.sample(session.ask_many(50), 50)
            session.tell_many([(each, bowl(each.params, centre)) for each in batch])
    changes = [change.evaluation for change in session.changes()]
    assert len(changes) >= 2 and any(at % 50 for at in changes)
    open_search(page, site, "&at=10")
    for arrow, stops in (("next", changes), ("previous", changes[-2::-1])):
        for at in stops:
            part(page, arrow).click()
            expect(counter(page, "Evaluations")).to_have_text(str(at))


def test_the_address_holds_the_whole_view(page, site):
    session = create(site.client, space={f"p{index}": (0, 1) for index in range(8)})
    session.tell_many([(each, 1.0) for each in session.ask_many(300)])
    open_search(page, site)
    chosen = {"range": "200", "axis": "time", "group": "6", "across": "3", "up": "-1", "speed": "4"}
    for name, value in chosen.items():
        part(page, name).select_option(value)
    part(page, "fit").check()
    shared = page.url
    page.goto("about:blank")
    page.goto(shared)
    for name, value in chosen.items():
        expect(part(page, name)).to_have_value(value)
    expect(part(page, "fit")).to_be_checked()
    expect(part(page, "parameters").locator("b")).to_have_text(["p6", "p7"])
    expect(part(page, "slider")).to_have_attribute("min", "100")


def test_a_search_shows_its_conditions_and_extras(page, site, source):
    session = create(site.client, context={"load": float, "lot": str})
    for load in (1, 2):
        session.tell_many([(each, 1.0) for each in session.ask_many(100, {"load": load, "lot": "A4"})])
    session.ask({"load": 3, "lot": "B7"}).tell(1.0, extras={"seconds": 12.5})
    assert set(site.ask("history")["measurements"]["context.load"]["series"]["reading"]["high"]) == {1, 2, 3}
    open_search(page, site)
    expect(part(page, "context").locator("b")).to_have_text(["load"])
    expect(part(page, "extras").locator("b")).to_have_text(["seconds"])
    expect(part(page, "results").get_by_role("row").nth(1)).to_contain_text("3B712.5")


def test_a_table_is_whole_with_an_unmeasured_condition_and_a_parameter_named_like_a_column(page, site):
    settings = {"goal": "maximize", "mode": "live", "start": {"readings": 0.2}, "context": ["load", "wind"], "seed": 1}
    session = site.client.create_session("plant", {"readings": (0, 1)}, **settings)
    for step in range(60):
        candidate = session.ask({"load": step // 10 % 3, "wind": None})
        candidate.tell(-((candidate.params["readings"] - 0.5) ** 2))
    header, *rows = csv.reader(fetch(site.url, "/api/table.csv?session=plant&conditions=0,1").text.splitlines())
    assert (header, len(rows)) == (["load", "wind", "readings", "expected_value", "result.readings"], 3)
    visit(page, site)
    part(page, "condition").select_option(label="wind")
    expect(part(page, "lookup").locator("td:first-child")).to_have_text(["\N{EN DASH}"])
    expect(part(page, "saveAll")).to_be_visible()


def test_a_zoom_begins_with_the_best_of_that_time(site):
    drive(create(site.client), 120)
    for first in range(60, 70):
        assert site.ask("history", first=first, last=first + 10)["readings"]["series"]["best"]["low"][0] is not None


def test_a_pruned_record_keeps_its_coarse_chart_and_says_where_it_begins(page, site, source, tmp_path):
    drive_with_spikes(session := create(site.client), 6, {150: 880.0})
    session.prune(351, tmp_path / "old.jsonl")
    drive_batches(session, 2)
    session.export(tmp_path / "rest.jsonl")
    site.client.import_session(tmp_path / "rest.jsonl", "copy")
    for name in ("plant", "copy"):
        drawn = site.ask("history", session=name)["readings"]
        assert highest(drawn, "value") == 880 and drawn["evaluation"] == sorted(drawn["evaluation"])
        assert drawn["evaluation"][0] <= 64 and drawn["evaluation"][-1] == 800
    open_search(page, site, "&at=250")
    expect(part(page, "pruned")).to_contain_text("begins after evaluation 300")
    expect(counter(page, "Evaluations")).to_have_text("200")
    part(page, "slider").fill("450")
    expect(counter(page, "Evaluations")).to_have_text("450")


@pytest.mark.parametrize("page", [{"viewport": PHONE, "has_touch": True}], indirect=True)
def test_on_a_phone_a_finger_zooms_and_the_changes_fit(page, site):
    session = create(site.client)
    drive(session, 150)
    drive(session, 150, centre=2.0)
    open_search(page, site)
    expect(part(page, "changes")).to_contain_text("read differently")
    assert part(page, "changes").evaluate("table => table.scrollWidth <= table.clientWidth")
    (chart := part(page, "value").locator(".u-over")).scroll_into_view_if_needed()
    box, touch = chart.bounding_box(), page.context.new_cdp_session(page)
    for kind, shares in (("touchStart", [0.3]), ("touchMove", [0.4]), ("touchMove", [0.6]), ("touchEnd", [])):
        points = [{"x": box["x"] + share * box["width"], "y": box["y"] + 50} for share in shares]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    expect(page).to_have_url(re.compile(r"from=(89|9[01])&to=1(79|8[01])"))
