from datetime import UTC, datetime, timedelta

import pytest

import peaktrack
from peaktrack_service import embed
from peaktrack_service.archive import fork as forking
from peaktrack_service.storage import checkpoints
from tests.archive.scenarios import NOW, SAFE, START, create, drive, eventful, measure, operated


def test_a_replay_shows_the_state_as_it_was_then(client, tmp_path):
    session, seen = create(client), {}
    for step in range(1, 7):
        drive(session, 15, 0.2 * (step > 3))
        seen[15 * step] = (session.status(), session.best(), session.peaks(), list(session.changes()))
    session.export(file := tmp_path / "boiler.jsonl")
    times = {result.evaluation: result.time for result in session.history()}
    assert seen[90][3]

    for evaluation, state in seen.items():
        for stop in ({"evaluation": evaluation}, {"time": times[evaluation]}):
            found = session.replay(**stop)
            assert (found.status, found.best, found.peaks, found.changes) == state
            assert (found.confirmed, found.difference, found.time) == (evaluation, None, times[evaluation])
            assert client.replay_file(file, **stop) == found
    start = session.replay(evaluation=0)
    assert (start.confirmed, start.best, start) == (0, None, client.replay_file(file, evaluation=0))
    assert session.replay(time=datetime.now() + timedelta(days=1)) == session.replay()


@pytest.mark.parametrize(
    ("stop", "cause"),
    [
        ({"evaluation": 9999}, r"the session has \d+: give 0 to"),
        ({"evaluation": -1}, "evaluation is -1"),
        ({"time": datetime(2001, 1, 1, tzinfo=UTC)}, "before the session's first call"),
        ({"time": "03:00"}, "give a datetime"),
        ({"evaluation": 1, "time": datetime.now()}, "give one of them"),
    ],
)
def test_a_moment_outside_the_history_is_refused(embedded, sound_export, stop, cause):
    session = embedded.import_session(sound_export)
    for go in (
        session.replay,
        lambda **at: session.fork("fork", **at),
        lambda **at: embedded.replay_file(sound_export, **at),
    ):
        with pytest.raises(peaktrack.InvalidArgument, match=cause):
            go(**stop)
    assert [info.name for info in embedded.sessions()] == ["boiler"]


@pytest.mark.parametrize("mode", ["search", "live"])
def test_a_fork_goes_on_as_the_original_did(db, mode, monkeypatch):
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 25)
    with embed(db) as client:
        original = create(client, mode=mode)
        candidates = drive(original, 20)
        for candidate in original.stream():
            candidates.append(candidate)
            candidate.tell(measure(candidate.params), SAFE)
            if len(candidates) == 60:
                break
        history = list(original.history())
        for evaluation in (0, 1, 13, 45):
            fork = original.fork(f"at {evaluation}", evaluation=evaluation)
            assert list(fork.history()) == history[:evaluation]
            assert drive(fork, 15) == candidates[evaluation : evaluation + 15]
            assert fork.replay().difference is None
        assert list(original.history()) == history


def test_a_fork_is_whole_without_its_original(embedded, sound_export):
    original = embedded.import_session(sound_export)
    fork, twin = original.fork("fork", algorithm="mqso"), embedded.import_session(sound_export, "twin")
    embedded.delete_session("boiler")
    assert (list(fork.history()), list(fork.changes())) == (list(twin.history()), list(twin.changes()))
    assert fork.status() == twin.status()
    assert drive(fork, 10) == drive(twin, 10)


def test_a_fork_within_a_batch_has_the_rest_pending(client):
    original = create(client)
    batch = original.ask_many(8)
    original.tell_many([(each, measure(each.params)) for each in batch])
    fork = original.fork("fork", evaluation=3)
    assert (fork.status().evaluations, fork.status().pending) == (3, 5)
    fork.tell_many([(each.id, measure(each.params)) for each in batch[3:]])
    assert fork.ask() == original.ask()


def test_another_algorithm_gets_real_readings_as_observations(embedded, monkeypatch):
    monkeypatch.setattr(forking, "_RECENT_READINGS", 5)
    original = create(embedded)
    drive(original, 150)
    best, known = original.best(), [(result.params, result.value) for result in original.history()]
    drive(original, 50, 0.2)

    fork = original.fork("fork", evaluation=150, algorithm="spso")
    history = list(fork.history())
    assert (fork.info.algorithm, fork.best()) == ("spso", best)
    assert {result.purpose for result in history} == {"observed"}
    assert all((result.params, result.value) in known for result in history)
    assert [(result.params, result.value) for result in history[-5:]] == known[-5:]
    drive(fork, 10)
    assert fork.replay().difference is None


def test_readings_from_before_the_last_change_do_not_pass_as_fresh(embedded):
    original = create(embedded)
    drive(original, 60)
    best = original.best()
    original.notify_change()
    original.observe(START, 1.0)
    fork = original.fork("fork", algorithm="spso")
    *older, fresh = fork.history()
    assert best.params in [result.params for result in older]
    assert [change.evaluation for change in fork.changes()] == [len(older)]
    assert fresh.value == 1.0


def test_a_live_fork_starts_where_the_plant_was_and_stays_paused(embedded):
    original = eventful(embedded, mode="live", steps=8)
    original.report_setpoint(there := START | {"air": 1.6})
    assert abs(original.fork("moving", algorithm="auto").ask().params["air"] - there["air"]) <= 0.3
    original.pause()
    assert original.fork("paused", algorithm="auto").status().paused


def test_another_algorithm_keeps_the_limits_the_conditions_and_the_operators_word(embedded):
    original = operated(embedded, steps=8)
    original.report_off()
    fork = original.fork("fork", algorithm="auto")
    assert (fork.info.space, fork.info.constraints) == (original.info.space, original.info.constraints)
    assert [event.name for event in fork.events() if event.kind == "action"] == ["import", "setpoint", "manual", "off"]
    believed = [result for result in fork.history() if result.value is not None]
    assert len(believed) >= 8
    assert all(result.context == NOW and 50 < result.value < 100 for result in believed)


def test_no_other_algorithm_starts_while_the_plant_is_outside_its_bounds(embedded):
    original = create(embedded, mode="live")
    drive(original, 1)
    original.update(space={"air": (1.4, 1.6)})
    with pytest.raises(peaktrack.FailedPrecondition, match="fork once it has come inside"):
        original.fork("fork", algorithm="auto")
    drive(original, 1)
    assert original.fork("fork", algorithm="auto").ask().params["air"] >= 1.4


def test_other_options_keep_the_rest(embedded):
    original = create(embedded, options={"swarms": 3})
    drive(original, 5)
    assert original.fork("same", options={"swarms": 3}).ask() == original.ask()
    name, default = next((k, v) for k, v in original.info.options.items() if type(v) is int and k != "swarms")
    fork = original.fork("other", options={name: default + 1})
    assert fork.info.options == original.info.options | {name: default + 1}
    assert {result.purpose for result in fork.history()} == {"observed"}


def test_a_wrong_fork_is_explained(client):
    original = create(client)
    with pytest.raises(peaktrack.AlreadyExists, match="'boiler' exists"):
        original.fork("boiler")
    with pytest.raises(peaktrack.InvalidArgument, match="did you mean 'spso'"):
        original.fork("fork", algorithm="spsoo")
    with pytest.raises(peaktrack.InvalidArgument, match="did you mean 'swarms'"):
        original.fork("fork", options={"swarmz": 2})
    with pytest.raises(peaktrack.InvalidArgument, match="give the session a name"):
        original.fork("")
