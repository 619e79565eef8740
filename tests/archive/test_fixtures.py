"""Every release opens the databases and exports of all earlier formats. Their candidates need not redraw."""

import gzip
import json
from unittest.mock import Mock

import numpy as np
import pytest
import sqlalchemy as sa

from peaktrack_service import embed
from peaktrack_service.archive.lines import VERSION
from peaktrack_service.sessions.tracker import Tracker
from peaktrack_service.storage.tables import FORMAT_VERSION
from tests.archive.scenarios import drive, facts, later_facts
from tests.support.old_databases import FIXTURES, restore

EXPORTS = sorted(FIXTURES.glob("format-*/*.jsonl.gz"))


def expected_in(folder):
    return json.loads((folder / "expected.json").read_text())


def is_whole_and_goes_on(session, expected):
    assert facts(session) | (later_facts(session) if "later" in expected else {}) == expected
    assert session.best().value > 50
    drive(session, 10, 0.1)
    assert session.status().evaluations == expected["evaluations"] + 10


@pytest.fixture(params=["as it is", "with other algorithms"])
def release(request, monkeypatch):
    if request.param != "as it is":
        monkeypatch.setattr(Tracker, "version", staticmethod(lambda spec: (-1, -1)))
        monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(np.random.PCG64(99)))


@pytest.mark.long
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_database_opens_whole_and_goes_on(version, release, db):
    restore(f"format-{version}", db)
    sessions = expected_in(FIXTURES / f"format-{version}")
    with embed(db) as client:
        assert [info.name for info in client.sessions()] == list(sessions)
        for name, expected in sessions.items():
            is_whole_and_goes_on(client.session(name), expected)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", ["search-mqso", "live-pso"])
def test_a_snapshot_says_where_the_next_move_counts_from(version, name, tmp_path):
    restore(f"format-{version}", db := tmp_path / "old.db")
    with embed(db) as client:
        store = client._transport.store
        replayed, restored = (store.read(each, lambda it: it.policy.position) for each in (name, f"{name}-snapshot"))
    assert restored is not None
    assert restored == replayed


def actions(session):
    return [(event.name, event.note) for event in session.events() if event.kind == "action"]


def test_a_database_of_format_1_gains_its_events_and_takes_the_new_calls(db, tmp_path):
    restore("format-1", db)
    with embed(db) as client:
        assert actions(client.session("search-mqso")) == [("notify", "new fuel")]
        session = client.session("live-pso")
        noted = [("notify", "new fuel"), ("pause", "inspection"), ("setpoint", "by hand"), ("resume", "")]
        assert actions(session) == noted
        session.update(space={"air": (1.0, 1.5)})
        session.retract(1, "typo")
        drive(session, 5)
        session.export(tmp_path / "new.jsonl")
    with embed(db) as client:
        session, copy = client.session("live-pso"), client.import_session(tmp_path / "new.jsonl", "copy")
        assert (session.info.space["air"].high, next(session.history()).retraction) == (1.5, "typo")
        assert (facts(copy), actions(copy)) == (facts(session), [*noted, ("update", ""), ("retract", "typo")])


def test_a_migration_that_is_cut_short_leaves_the_old_format_whole(db, monkeypatch):
    restore("format-1", db)
    with monkeypatch.context() as patch:
        # The new tables are there by the time that it reads the journal.
        patch.setattr(sa, "tuple_", Mock(side_effect=KeyboardInterrupt))
        with pytest.raises(KeyboardInterrupt):
            embed(db)
    with embed(db) as client:
        assert facts(client.session("live-pso")) == expected_in(FIXTURES / "format-1")["live-pso"]
        assert len(actions(client.session("live-pso"))) == 4


@pytest.mark.long
@pytest.mark.parametrize("file", EXPORTS, ids=lambda file: f"{file.parent.name}/{file.name}")
def test_an_export_imports_whole_and_goes_on(file, release, embedded):
    session = embedded.import_session(file)
    is_whole_and_goes_on(session, expected_in(file.parent)[session.name])


def test_every_version_of_the_export_has_a_fixture():
    headers = [json.loads(gzip.decompress(file.read_bytes()).partition(b"\n")[0]) for file in EXPORTS]
    assert {header["version"] for header in headers} == set(range(1, VERSION + 1))
