"""The journal keeps what could have been drawn for a randomized probe, and so does everything that is made from it."""

import json
import math

import pytest

import peaktrack
from peaktrack_service import embed
from peaktrack_service.archive import lines
from peaktrack_service.optimizers import registry
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.journal.records import TossRecord
from peaktrack_service.sessions.session import Session
from peaktrack_service.testing.driver import Driver, box
from tests.support.scripted import Tosser

SPACE = {"x": peaktrack.Float(0, 8, max_move=1)}


@pytest.fixture(autouse=True)
def tosser(monkeypatch):
    monkeypatch.setattr(registry, "names", lambda: ["tosser"])
    monkeypatch.setattr(registry, "lookup", lambda name: Tosser)


def driven(count, mode="live", **settings):
    driver = Driver(box(1, 0, 8, **settings), keep_journal=True, mode=mode, algorithm="tosser", start={"x0": 4.0})
    candidates = []
    for _ in range(count):
        candidates.append(driver.ask())
        driver.tell(candidates[-1], candidates[-1].values[0])
    return driver, candidates


def run(session, count):
    for _ in range(count):
        candidate = session.ask()
        candidate.tell(candidate.params["x"])
    return session


def create(client):
    return client.create_session("s", SPACE, goal="maximize", mode="live", algorithm="tosser", start={"x": 4}, seed=1)


def exported(session, file):
    session.export(file)
    return [json.loads(line) for line in file.read_text().splitlines()]


def tosses(records):
    return {record["id"]: record["toss"] for record in records if "toss" in record}


def test_the_candidate_that_begins_a_probe_has_both_points_and_how_the_coin_fell():
    _, (start, *probes) = driven(121)
    assert start.toss is None
    assert {first.toss.fell_heads for first in probes[::3]} == {True, False}
    for first, *held in zip(probes[::3], probes[1::3], probes[2::3], strict=True):
        assert first.toss == TossRecord([6.0], [2.0], first.values == [6.0], 3)
        assert [(each.values, each.toss) for each in held] == [(first.values, None)] * 2


def test_the_points_are_whole_though_max_move_cuts_the_move():
    _, (_, first) = driven(2, max_move=0.5)
    assert (first.toss.heads, first.toss.tails) == ([6.0], [2.0])
    assert first.values == [4.5 if first.toss.fell_heads else 3.5]


def test_a_candidate_that_the_algorithm_did_not_choose_has_none(monkeypatch):
    driver, (_, first) = driven(2)
    driver.call(Call(action="pause"))
    assert first.toss
    assert driver.ask().toss is None
    monkeypatch.setattr(Tosser, "detects_changes", False)
    monkeypatch.setattr(Tosser, "length", 1)
    _, candidates = driven(60)
    tossed = {(each.purpose, each.toss is not None) for each in candidates}
    assert tossed == {("start", False), ("probe", True), ("recheck", False)}


def test_a_search_keeps_none():
    assert not any(candidate.toss for candidate in driven(10, "search")[1])


@pytest.mark.parametrize("flaw", [{"length": 0}, {"tails": [math.nan]}])
def test_a_toss_that_no_export_could_hold_is_the_algorithms_fault(monkeypatch, flaw):
    toss = Tosser.toss
    monkeypatch.setattr(Tosser, "toss", lambda self: toss(self)._replace(**flaw))
    with pytest.raises(ArithmeticError, match="tosser made a toss"):
        driven(2)


def test_a_snapshot_keeps_a_pending_toss():
    driver, _ = driven(1)
    out = driver.ask()
    driver.save_and_restore()
    assert out.toss
    assert driver.ask() == out


def test_a_replay_names_a_toss_that_differs_and_the_record_stands():
    driver, _ = driven(1)
    out = driver.ask()
    out.toss.tails = [1.0]
    replayed = Session(driver.session.first_spec)
    *same, difference = map(replayed.replay, driver.journal)
    assert not any(same)
    recorded, drawn = difference.split("but comes out as")
    assert "{'x0': 1.0}" in recorded
    assert "{'x0': 1.0}" not in drawn
    assert replayed.ledger.pending[out.id].candidate.toss.tails == [1.0]


def test_a_database_an_export_an_import_and_a_fork_carry_them(db, tmp_path):
    file = tmp_path / "s.jsonl"
    with embed(db) as client:
        run(create(client), 10).update(space={"x": peaktrack.Float(0, 4, max_move=1)})
        run(client.session("s"), 6)
    with embed(db) as client:
        session = client.session("s")
        kept = tosses(exported(session, file))
        assert kept[2] == {"heads": {"x": 6}, "tails": {"x": 2}, "fell_heads": kept[2]["fell_heads"], "length": 3}
        assert [toss["heads"]["x"] for toss in kept.values()] == [6, 6, 6, 3, 3]
        for each in (session, client.import_session(file, "imported"), session.fork("forked")):
            assert tosses(exported(each, file)) == kept
            assert (each.replay().difference, each.replay().confirmed) == (None, 16)


@pytest.mark.parametrize(
    ("header", "change", "cause"),
    [
        ({}, {"heads": {"x": 9.0}}, r"toss\.heads\['x'\] is 9"),
        ({}, {"tails": {}}, r"toss\.tails lacks 'x'"),
        ({}, {"length": 0}, r"toss\.length"),
        ({"mode": "search"}, {}, "toss, which needs a live session"),
    ],
)
def test_a_file_with_an_impossible_toss_is_refused(embedded, tmp_path, header, change, cause):
    file = tmp_path / "s.jsonl"
    records = exported(run(create(embedded), 2), file)
    records[0]["spec"].update(header)
    tosses(records)[2].update(change)
    checksum = lines.Checksum()
    file.write_bytes(b"".join(checksum.seal({k: v for k, v in each.items() if k != "crc"}) for each in records))
    with pytest.raises(peaktrack.InvalidArgument, match=cause):
        embedded.import_session(file, "copy")
