import contextlib
import json
import sqlite3

import pytest

import peaktrack
from tests.client.bridges.scripted import Rig

DIMENSION = {"low": 0, "high": 10, "log": False, "step": None, "wrap": False, "max_move": 0.5, "ranges": []}
FORMAT_1 = {
    "session": "rig\n2026-01-01T00:00:00+00:00",
    "space": {"x": DIMENSION | {"type": "Float"}},
    "constraints": ["co"],
    "position": {"x": 2.0},
    "attempt": None,
    "written_at": 0.0,
    "good": {"x": 9.0},
    "candidate_id": 7,
    "unreported": True,
    "report_seen": 0.0,
}


def left_behind(folder, version):
    with contextlib.closing(sqlite3.connect(folder / "rig.toml.state", isolation_level=None)) as db:
        db.execute("CREATE TABLE memory (format INTEGER PRIMARY KEY, content TEXT NOT NULL)")
        db.execute("INSERT INTO memory VALUES (?, ?)", (version, json.dumps(FORMAT_1)))


@pytest.mark.parametrize("service_works", [True, False])
def test_a_state_file_of_format_1_says_where_the_plant_is(embedded, tmp_path, service_works):
    left_behind(tmp_path, 1)
    rig = Rig(embedded, tmp_path)
    rig.x, rig.service_works = 2.0, service_works
    rig.at("outage", 3, rig.signal)
    assert rig.run(1)
    assert (rig.x, max(rig.moves)) == (5, 0.5)


def test_a_state_file_of_a_later_release_is_refused(embedded, tmp_path):
    left_behind(tmp_path, 3)
    with pytest.raises(peaktrack.FailedPrecondition, match="a later release wrote it"):
        Rig(embedded, tmp_path).run(1)
