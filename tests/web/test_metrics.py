import grpc
import pytest
from prometheus_client.parser import text_string_to_metric_families

import peaktrack
from peaktrack_service.api.server import Server
from peaktrack_service.web import plant_metrics
from tests.support.driving import create, drive
from tests.web.plants import Boiler
from tests.web.sites import fetch, open_site


def scrape(site):
    families = text_string_to_metric_families(fetch(site.url, "/metrics").text)
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def test_calls_over_grpc_and_what_they_stored_are_counted(site):
    server = Server(site.store, "127.0.0.1:0", observer=site.metrics.observe)
    try:
        with peaktrack.connect(server.address) as client:
            drive(session := create(client), 7)
            session.fail(session.ask_many(4)[0], "lost")
            session.notify_change()
            with pytest.raises(peaktrack.NotFound):
                session.tell(999, 1.0)
    finally:
        server.stop(0)
    expected = {
        ("peaktrack_calls_total", "OK", "Tell"): 8,
        ("peaktrack_calls_total", "NOT_FOUND", "Tell"): 1,
        ("peaktrack_call_seconds_count", "Ask"): 8,
        ("peaktrack_evaluations_total",): 7,
        ("peaktrack_failures_total",): 1,
        ("peaktrack_changes_total",): 1,
        ("peaktrack_pending_candidates",): 3,
        ("peaktrack_open_sessions",): 1,
        ("peaktrack_sessions",): 1,
    }
    assert scrape(site).items() >= expected.items()


def test_latency_falls_into_cumulative_buckets(site):
    for seconds in (0.001, 0.002, 60.0):
        site.metrics.observe("Ask", grpc.StatusCode.OK, seconds)
    found = scrape(site)
    counts = [found["peaktrack_call_seconds_bucket", bound, "Ask"] for bound in ("0.0005", "0.001", "5.0", "+Inf")]
    assert counts == [0, 1, 2, 3]
    assert found["peaktrack_call_seconds_sum", "Ask"] == pytest.approx(60.003)


def test_searches_add_no_series_and_take_no_counts_with_them(site):
    before = scrape(site)
    for number in range(5):
        drive(create(site.client, f"line {number}"), 2)
    site.client.session("line 1").notify_change()
    site.client.delete_session("line 0")
    after = scrape(site)
    assert after.keys() == before.keys()
    assert (after["peaktrack_evaluations_total",], after["peaktrack_sessions",]) == (10, 4)


def test_an_overdue_candidate_is_not_pending(site):
    create(site.client, expire_after=1e-6).ask()
    assert scrape(site)["peaktrack_pending_candidates",] == 0


def test_metrics_outlive_the_database(site):
    drive(create(site.client), 2)
    site.store.close()
    assert scrape(site)["peaktrack_evaluations_total",] == 2
    assert fetch(site.url, "/api/sessions").status == 503


def test_a_live_session_has_its_series_on_every_server(db):
    name = 'line "1"\\'
    with open_site(db) as site, open_site(db) as other:
        boiler = Boiler(site.client, name)
        boiler.run(3, 12.0)
        assert scrape(other)["peaktrack_session_margin", "co", name] == 38
        air, value = boiler.alarm(150.0)
        expected = {
            ("peaktrack_session_state", name, "manual"): 1,
            ("peaktrack_session_state", name, "tracking"): 0,
            ("peaktrack_session_alarm", "violation", name): 1,
            ("peaktrack_session_alarms", name): 1,
            ("peaktrack_session_value", name): value,
            ("peaktrack_session_setpoint", "air", name): air,
            ("peaktrack_session_margin", "co", name): -100,
            ("peaktrack_live_sessions",): 1,
        }
        assert scrape(other).items() >= expected.items()
        counted = {("peaktrack_violations_total",): 1, ("peaktrack_alarms_total",): 1}
        assert scrape(site).items() >= (expected | counted).items()
        site.client.delete_session(name)
        assert not [key for key in scrape(other) if name in key]


def test_the_cap_leaves_out_the_least_recently_used_and_no_broken_limit(site, monkeypatch):
    monkeypatch.setattr(plant_metrics, "MOST_SESSIONS", 2)
    names = [f"n{index}" for index in range(plant_metrics.MOST_MARGINS + 5)]
    limits = dict.fromkeys(names, peaktrack.Limit(high=1))
    for name in "abc":
        session = create(site.client, name, dict.fromkeys(names, (0, 1)), mode="live", constraints=limits)
        session.tell(session.ask(), 1.0, dict.fromkeys(names, 0) | {names[-1]: 3})
    found = scrape(site)
    assert [key[1] for key in found if key[0] == "peaktrack_session_value"] == ["c", "b"]
    assert (found["peaktrack_live_sessions_omitted",], found["peaktrack_session_margin", names[-1], "c"]) == (1, -2)
    series = [key[0] for key in found if key[-1] == "c"]
    assert series.count("peaktrack_session_margin") == plant_metrics.MOST_MARGINS
    assert series.count("peaktrack_session_setpoint") == plant_metrics.MOST_SETPOINTS
