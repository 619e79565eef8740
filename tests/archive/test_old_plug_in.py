"""A plug-in that was written for release 27aa420 runs unchanged, on the sessions that it had then too."""

import json

import pytest

import peaktrack
from peaktrack_service import embed
from tests.fixtures.upgrade.plants import BOWL, run_bowl
from tests.support.old_databases import FIXTURES, restore
from tests.support.plug_ins import installed

pytestmark = pytest.mark.parametrize("mode", ["search", "live"])


@pytest.fixture(autouse=True)
def compass(tmp_path):
    source = (FIXTURES / "upgrade/compass.py").read_text("utf-8")
    with installed(tmp_path, "compass", source, {"compass": "Compass"}):
        yield


def test_its_old_session_replays_and_goes_on_with_the_same_candidates(mode, tmp_path):
    restore("upgrade", db := tmp_path / "old.db")
    with embed(db) as client:
        session = client.session(f"compass-{mode}")
        replay = session.replay()
        assert (replay.difference, replay.confirmed) == (None, 70)
        expected = json.loads((FIXTURES / "upgrade/next-points.json").read_text())[session.name]
        assert run_bowl(session, 20, centre=-2) == expected


def test_it_serves_a_session_that_uses_all_that_came_later(mode, embedded):
    session, now = embedded.create_session("new", **BOWL, mode=mode, context=["load"]), {"load": 80}

    def run(count):
        for _ in range(count):
            candidate = session.ask(now)
            candidate.tell((candidate.params["x"] - 1) ** 2 + candidate.params["y"] ** 2, extras={"flow": 1})

    run(100)
    session.ask(now).fail()
    (typo := session.ask(now)).tell(-880.0, applied={"x": 4.0})
    session.retract(typo)
    assert session.best(now).params == pytest.approx({"x": 1, "y": 0}, abs=0.3)
    session.update(space={"x": peaktrack.Float(2, 5)})
    run(100)
    assert session.best(now).params == pytest.approx({"x": 2, "y": 0}, abs=0.3)
    assert (session.status().state, session.replay().difference) == ("tracking", None)
