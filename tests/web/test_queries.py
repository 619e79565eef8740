from itertools import pairwise
from urllib.parse import urlencode

import pytest
from hypothesis import given
from hypothesis import strategies as st

import peaktrack
from peaktrack_service.sessions.session import Session
from peaktrack_service.storage import checkpoints, tables
from peaktrack_service.storage.journal import Journal
from peaktrack_service.web import history, moment
from tests.support.driving import bowl, create, drive, drive_batches
from tests.web.sites import drive_with_spikes, fetch, open_site

SPIKES = {1234: 1e300, 2871: -77.0, 3150: 5e6}


@pytest.fixture(autouse=True)
def a_digest_every_ten_batches(monkeypatch):
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 1000)


@pytest.fixture
def summarized(monkeypatch):
    """Makes a range of a few thousand evaluations count as long."""
    monkeypatch.setattr(history, "DETAIL_EVALUATIONS", 500)


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or original(*arguments))
    return calls


def spikes_in(answer):
    rows, value = answer["readings"]["evaluation"], answer["readings"]["series"]["value"]
    found = {}
    for (after, until), *ends in zip(pairwise([0, *rows]), value["low"], value["high"], strict=True):
        found |= {at: spike for at, spike in SPIKES.items() if after < at <= until and spike in ends}
    return found


def test_a_short_range_has_every_result(site):
    told = drive(create(site.client), 120)
    answer = site.ask("history", first=21, last=80, columns="1")
    assert answer["readings"]["evaluation"] == list(range(21, 81))
    assert answer["readings"]["series"]["value"]["low"] == [value for *_, value in told[20:80]]
    assert answer["points"]["series"]["1"]["lead"] == [params["y"] for _, params, _ in told[20:80]]
    assert answer["diversity"]["evaluation"] == list(range(21, 81))


def test_a_long_range_keeps_its_spikes_without_reading_the_journal(db, summarized, monkeypatch):
    with open_site(db) as site:
        session = create(site.client, noise=1e301)
        session.fail(session.ask(), "no answer")
        drive_with_spikes(session, 32, SPIKES)
        session.notify_change()
        decoded = counted(monkeypatch, Journal, "_row")
        answer = site.ask("history")
        assert spikes_in(answer) == SPIKES
        assert len(decoded) <= 4
        assert answer["readings"]["evaluation"][-1] == 3200
        assert len(answer["diversity"]["evaluation"]) == 3
        assert answer["changes"][-1] == [3200, 1]
        assert sum(answer["readings"]["failed"]) == 1
        assert [failure["reason"] for failure in answer["failures"]] == ["no answer"]
        # The spike's row straddles the end of the range.
        assert spikes_in(site.ask("history", first=100, last=1234)) == {1234: 1e300}


@pytest.mark.parametrize("fault", ["damaged", "missing", "in memory"])
def test_without_digests_the_journal_is_read(tmp_path, summarized, fault):
    with open_site(None if fault == "in memory" else tmp_path / "a.db") as site:
        drive_with_spikes(create(site.client), 32, SPIKES)
        with site.store.database.transaction() as connection:
            connection.execute(tables.digests.update().values(digest=b"\x01junk").where(fault == "damaged"))
            connection.execute(tables.digests.delete().where(fault == "missing"))
        assert spikes_in(site.ask("history")) == SPIKES


def seen(frame):
    peaks = [(peak["value"], list(peak["point"].values())) for peak in frame["peaks"]]
    return frame["evaluations"], frame["changes"], peaks, [swarm["diversity"] for swarm in frame["swarms"]]


def known(session):
    status, peaks = session.status(), [(peak.value, [peak.params["x"], peak.params["y"]]) for peak in session.peaks()]
    return status.evaluations, status.changes, peaks, [swarm.diversity for swarm in status.swarms]


def test_a_past_moment_is_what_the_session_said_then(db, monkeypatch):
    with open_site(db) as site:
        session, then = create(site.client), {}
        batch = session.ask_many(100)
        for step in range(1, 26):
            session.tell_many([(candidate, bowl(candidate.params)) for candidate in batch])
            if step % 7 == 0:
                session.notify_change()
            batch = session.ask_many(100)
            then[100 * step] = known(session)
        for at in (2400, 300, 1400, 1500, 700, 2500):
            assert seen(site.ask("moment", at=at, columns="0,1")["frame"]) == then[at]
        assert site.ask("moment", at=0)["frame"]["best"] is None
        assert [result["evaluation"] for result in site.ask("moment", at=750)["frame"]["results"]] == [*range(651, 751)]

        replayed = counted(monkeypatch, Session, "replay")
        quick = site.ask("moment", at=1999, quick=1, columns="0,1")
        assert not (quick["exact"] or replayed)
        assert seen(quick["frame"])[:3] == then[1000][:3]


def test_a_long_replay_goes_on_over_several_requests_and_is_remembered(site, monkeypatch):
    drive_batches(create(site.client), 25)
    with site.store.database.transaction() as connection:
        connection.execute(tables.snapshots.delete())
    monkeypatch.setattr(moment, "REPLAY_SECONDS", 0)
    replayed = counted(monkeypatch, Session, "replay")
    assert '"exact":false' in fetch(site.url, "/api/moment?session=plant&at=2400").text
    assert len(replayed) == 1
    assert site.ask("moment", at=2400)["frame"]["evaluations"] == 2400
    assert len(replayed) == 49
    assert site.ask("moment", at=2200)["frame"]["evaluations"] == 2200
    assert len(replayed) <= 49 + 5


def test_the_past_is_served_while_a_call_holds_the_session(site):
    drive(create(site.client), 30)
    answers = site.store.read("plant", lambda _: [site.ask("history"), site.ask("moment", at=9), site.ask("sessions")])
    assert answers[1]["frame"]["evaluations"] == 9


def test_an_imported_session_looks_the_same_and_a_fork_has_the_same_past(site, tmp_path, summarized):
    drive_with_spikes(session := create(site.client), 13, SPIKES)
    session.export(tmp_path / "plant.jsonl")
    site.client.import_session(tmp_path / "plant.jsonl", "copy")
    session.fork("other", evaluation=1300)
    for query, arguments in (("history", {}), ("moment", {"at": 1100})):
        original, copy = (site.ask(query, session=name, **arguments) | {"session": None} for name in ("plant", "copy"))
        assert copy == original
    assert spikes_in(site.ask("history", session="other")) == {1234: 1e300}
    assert site.ask("moment", session="other", at=500)["frame"] == site.ask("moment", at=500)["frame"]


def test_particles_are_in_the_users_units(site):
    space = {"fixed": (2, 2), "gain": peaktrack.Float(1e-4, 1, log=True), "fuel": peaktrack.Choice(["gas", "oil"])}
    session = create(site.client, space=space, algorithm="charged")
    for _ in range(5):
        session.tell_many([(candidate, candidate.params["gain"]) for candidate in session.ask_many(50)])
    swarms = site.ask("moment", columns="0,1,2")["frame"]["swarms"]
    fixed, gain, fuel = ([place for swarm in swarms for place in swarm["places"][column]] for column in "012")
    assert (set(fixed), set(fuel)) == ({2}, {0, 1})
    assert 1e-4 <= min(gain) < 1e-3 < max(gain) <= 1


def test_changes_come_in_pages_with_their_evidence(site):
    session = create(site.client)
    drive(session, 150)
    drive(session, 150, centre=2.0)
    (detected,) = session.changes()
    for number in range(19):
        session.notify_change(f"note {number}")
    pages = [site.ask("changes", around=around, columns="0")["changes"] for around in (20, 12, 1)]
    assert [change["number"] for page in pages for change in page] == list(range(20, 0, -1))
    evidence = pages[-1][-1]["evidence"]
    assert (evidence["before"], evidence["after"]) == (detected.evidence.before, detected.evidence.after)
    assert evidence["point"] == {"0": detected.evidence.params["x"]}
    assert site.ask("history")["changes"] == [[detected.evaluation, 1], [300, 19]]


def test_sessions_are_listed_by_activity_filtered_and_paged(db):
    with open_site(db) as site:
        sessions = [create(site.client, name) for name in ["100%", *(f"Line {number}" for number in range(27))]]
        told = drive(sessions[5], 3)
        first, second = (site.ask("sessions", page=page) for page in (0, 1))
        assert (first["total"], first["pages"], len(second["sessions"])) == (28, 2, 3)
        assert (first["sessions"][0]["name"], first["sessions"][0]["values"]) == ("Line 4", [v for *_, v in told])
        assert site.ask("sessions", containing="line 2")["total"] == 8
        assert [row["name"] for row in site.ask("sessions", containing="%")["sessions"]] == ["100%"]


def test_a_time_gives_the_evaluations_until_then(site, monkeypatch):
    session = create(site.client)
    for hour in range(1, 4):
        monkeypatch.setattr("time.time", lambda hour=hour: hour * 3600.0)
        drive(session, 5)
    assert [site.ask("evaluation", time=time)["evaluation"] for time in (10, 7200, 9000, 10**9)] == [0, 10, 10, 15]


def test_a_session_that_was_made_anew_is_not_served_stale(site):
    drive(create(site.client), 20)
    old = site.ask("moment", at=10)
    site.client.delete_session("plant")
    assert fetch(site.url, "/api/moment?session=plant").status == 404
    told = drive(create(site.client, seed=2), 20)
    best = site.ask("moment", at=10)["frame"]["best"]
    assert best["value"] == min(value for *_, value in told[:10]) != old["frame"]["best"]["value"]


def test_no_query_gives_an_internal_error(db):
    names = st.sampled_from(["session", "at", "first", "last", "columns", "around", "time", "page", "containing"])
    values = st.text() | st.integers(-1, 12).map(str) | st.sampled_from(["9" * 15, "9" * 5000, "0,1", "\0", "²"])
    queries = st.sampled_from(["sessions", "spec", "moment", "history", "changes", "evaluation", "learned", "other"])

    @given(queries, st.dictionaries(names, values, max_size=3))
    def check(query, arguments):
        reply = fetch(site.url, f"/api/{query}?{urlencode({'session': 'plant', **arguments})}")
        assert reply.status in (200, 400, 404), reply.text

    with open_site(db) as site:
        drive(create(site.client), 10)
        check()
        refused = fetch(site.url, "/api/moment?session=plant&columns=2")
        assert (refused.status, refused.text) == (400, "columns is '2': give a whole number from 0 to 1\n")
