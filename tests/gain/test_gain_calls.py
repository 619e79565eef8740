"""The gain as its users get it: through the clients and the command line."""

import asyncio
import json
import random
from datetime import timedelta

import pytest

import peaktrack
from peaktrack_service.gain import stored
from peaktrack_service.storage.journal import Journal

pytestmark = pytest.mark.long

SETTINGS = {"goal": "minimize", "mode": "live", "start": {"x": 0.2}, "seed": 1}
FILE = 'name = "tried"\ngoal = "minimize"\nmode = "live"\nspace.x = [0, 1]\nstart.x = 0.2\ntrial_share = 0.3\n'


def cost(x):
    return 10 + 8 * (x - 0.6) ** 2


def drive(session, count):
    """Return each reading's true gain."""
    rng, gains = random.Random(0), []
    for _ in range(count):
        candidate = session.ask()
        candidate.tell(cost(candidate.params["x"]) + rng.gauss(0, 0.01))
        gains.append(cost(0.2) - cost(candidate.params["x"]))
    return gains


def test_it_is_told_once_there_are_readings_and_alters_nothing(client):
    session, twin = (client.create_session(name, {"x": (0, 1)}, **SETTINGS) for name in ("plant", "twin"))
    assert session.gain() is None
    assert session.gain_report().reason == "it takes 50 readings, and there are 0"
    true = sum(drive(session, 100)) / 100
    drive(twin, 100)
    found = session.gain()
    assert 0 < found.low < true < found.high
    assert (found.readings, found.baseline) == (100, pytest.approx(cost(0.2), abs=0.3))
    assert session.ask().params == twin.ask().params


def test_a_range_is_the_same_by_time_as_by_evaluation_and_later_readings_leave_it_alone(embedded):
    session = embedded.create_session("plant", {"x": (0, 1)}, **SETTINGS)
    gains = drive(session, 100)
    found, history = session.gain(since=41, until=100), list(session.history())
    assert found.readings == 60 and found.low < sum(gains[40:]) / 60 < found.high
    drive(session, 10)
    assert session.gain(since=history[40].time, until=history[99].time) == found
    assert session.gain(since=history[-1].time + timedelta(days=1)) is None
    assert session.gain(until=history[0].time - timedelta(days=1)) is None


def test_imported_retracted_ignored_and_failed_results_are_left_out(embedded, tmp_path):
    session = embedded.create_session("plant", {"x": (0, 1)}, valid={"value": peaktrack.Limit(high=50)}, **SETTINGS)
    for rows in (5, 100):
        (past := tmp_path / "past.csv").write_text("x,value\n" + "".join(f"0.2,{20 + n / 9}\n" for n in range(rows)))
        session.import_csv(past)
    drive(session, 10)
    session.ask().fail("no signal")
    session.ask().tell(999.0)
    (slip := session.ask()).tell(1.0)
    session.retract(slip)
    assert session.gain_report().reason == "it takes 50 readings, and there are 10"


def test_a_session_without_a_gain_says_why(embedded):
    assert "searches" in embedded.create_session("a", {"x": (0, 1)}, goal="minimize").gain_report().reason
    assert "no start" in embedded.create_session("b", {"x": (0, 1)}, goal="minimize", mode="live").gain_report().reason


@pytest.mark.parametrize(
    ("ends", "cause"), [({"since": 9, "until": 3}, "after until"), ({"since": -1}, "since"), ({"until": "3"}, "until")]
)
def test_a_bad_range_is_refused(embedded, ends, cause):
    with pytest.raises(peaktrack.InvalidArgument, match=cause):
        embedded.create_session("plant", {"x": (0, 1)}, **SETTINGS).gain(**ends)


def test_a_start_that_an_update_left_outside_is_still_the_baseline(embedded):
    session = embedded.create_session("plant", {"x": (0, 1)}, **SETTINGS)
    gains = drive(session, 60)
    session.update(space={"x": (0.5, 1)})
    gains += drive(session, 20)
    found = session.gain()
    assert found.low < sum(gains) / 80 < found.high


@pytest.mark.parametrize("since", [1, 1101])
def test_a_long_journal_is_sampled(embedded, monkeypatch, since):
    session = embedded.create_session("plant", {"x": (0, 1)}, algorithm="pso", **SETTINGS)
    gains = drive(session, 1200)[since - 1 :]
    read, decode = [], Journal._row
    monkeypatch.setattr(stored, "GAIN_ROWS", 480)
    monkeypatch.setattr(Journal, "_row", lambda journal, found: read.append(found) or decode(journal, found))
    found = session.gain(since=since)
    assert found.low < sum(gains) / len(gains) < found.high
    assert len(read) < 500


def test_a_trial_from_a_session_file_to_the_command_line_and_the_async_client(server, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PEAKTRACK_ADDRESS", server.address)
    (file := tmp_path / "tried.toml").write_text(FILE + "seed = 1\n")
    assert cli("create", file).code == 0
    assert cli("gain", "tried").out == "The gain cannot be told: it takes 50 readings, and there are 0.\n"
    with peaktrack.connect(server.address) as client:
        session = client.session("tried")
        true = sum(drive(session, 600)) / 600
        found = session.gain()
        assert (session.info.trial_share, found.method) == (0.3, "trial")
        assert found.mean == pytest.approx(true, rel=0.05)
        assert not session.replay().difference
        assert "per reading: better than the baseline" in cli("gain", "tried").out
        assert json.loads(cli("gain", "tried", "--since", "1", "--json").out)["gain"] == vars(found)
        assert "there are 0" in cli("gain", "tried", "--until", "2001-01-01").out
        assert "--since is 'soon'" in cli("gain", "tried", "--since", "soon").err
        assert cli("update", "tried", "--trial-share", "0").code == 0
        assert client.session("tried").info.trial_share == 0
        assert "trial_share" in cli("create", file, "--exist-ok").err

    async def read():
        async with peaktrack.connect_async(server.address) as client:
            return await (await client.session("tried")).gain()

    assert asyncio.run(read()) == found
