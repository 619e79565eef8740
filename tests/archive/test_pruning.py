import gzip
import json
import random
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa

import peaktrack
from peaktrack_service import embed
from peaktrack_service.gain import stored as stored_gain
from peaktrack_service.sessions.recovery import past
from peaktrack_service.storage import checkpoints, excerpts, pruning, purge, tables
from tests.archive import scenarios
from tests.support.driving import create, drive, drive_batches, execute, stored
from tests.support.servers import serving, wait_until
from tests.web.plants import Boiler

KINDS = [("search", "mqso"), ("search", "auto"), ("live", "auto")]


@pytest.fixture(autouse=True)
def frequent_checkpoints(monkeypatch):
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 60)


def rows_of(client):
    return execute(client._transport.store, sa.select(sa.func.count()).select_from(tables.journal))[0]


def going_on(session):
    """Also through an update, which makes the algorithm anew from readings that have been pruned."""
    first = scenarios.drive(session, 4)
    session.update(space={"air": (0.95, 1.6)})
    return first + scenarios.drive(session, 4)


@pytest.mark.parametrize(("mode", "algorithm"), KINDS)
def test_a_pruned_session_and_each_copy_of_it_go_on_with_the_same_candidates(db, tmp_path, mode, algorithm):
    first, second = tmp_path / "first.jsonl.gz", tmp_path / "second.jsonl"
    with embed(db) as client:
        session = scenarios.eventful(client, mode=mode, algorithm=algorithm, steps=16)
        twin = session.fork("twin")
        before = (session.status(), list(session.events()), list(session.changes()))
        history, rows = list(session.history()), rows_of(client)
        assert session.prune(22, first) == 21
        assert session.prune(51, second) == 29
        assert rows_of(client) < rows - 30
    with embed(db) as client:
        session, twin = client.session("boiler"), client.session("twin")
        assert (session.status(), list(session.events()), list(session.changes())) == before
        assert (session.info.pruned, session.info.evaluations) == (50, before[0].evaluations)
        parts = [client.import_session(file, file.name) for file in (first, second)]
        assert [result for part in (*parts, session) for result in part.history()] == history
        session.export(rest := tmp_path / "rest.jsonl")
        for replay in (session.replay(), client.replay_file(rest), client.replay_file(second)):
            assert replay.difference is None and replay.confirmed > 5 and replay.began_at in (21, 50)
        copies = [session.fork("fork"), client.import_session(rest, "import")]
        for copy in copies:
            assert (copy.info.pruned, list(copy.events()), list(copy.changes())) == (50, *before[1:])
        assert session.fork("other", evaluation=50, algorithm="pso").status().evaluations
        expected = going_on(twin)
        assert [going_on(each) for each in (session, *copies)] == [expected] * 3


def test_all_of_a_record_can_be_pruned_by_time_with_a_candidate_out(client, tmp_path, embedded):
    told, candidate = drive(session := create(client), 5), session.ask()
    assert session.prune(datetime.now(UTC) + timedelta(seconds=1), tmp_path / "all.jsonl") == 5
    assert (list(session.history()), session.replay().status.pending) == ([], 1)
    session.release([candidate])
    twin = create(embedded, "twin")
    assert drive(twin, 5) == told
    twin.release([twin.ask()])
    assert drive(session, 5) == drive(twin, 5) == stored(session)


def test_what_is_pruned_is_named_as_such(embedded, tmp_path):
    drive(session := create(embedded), 20)
    session.prune(11, tmp_path / "a.jsonl")
    session.export(rest := tmp_path / "rest.jsonl")
    for refused in (
        lambda: session.replay(evaluation=9),
        lambda: session.replay(since=3),
        lambda: session.fork("b", evaluation=0),
        lambda: session.fork("b", time=session.info.created),
        lambda: embedded.replay_file(rest, evaluation=9),
    ):
        with pytest.raises(peaktrack.InvalidArgument, match="The record begins after evaluation 10"):
            refused()
    with pytest.raises(peaktrack.NotFound, match="has been pruned"):
        session.retract(3)
    with pytest.raises(peaktrack.FailedPrecondition, match="nothing to prune"):
        session.prune(5, tmp_path / "b.jsonl")
    assert not (tmp_path / "b.jsonl").exists()


def test_nothing_is_deleted_or_overwritten_for_a_file_that_does_not_hold_it(client, tmp_path):
    session, other = create(client), create(client, "other")
    told = drive(session, 20)
    drive(other, 20)
    other.export(tmp_path / "foreign.jsonl")
    session.export(whole := tmp_path / "whole.jsonl")
    (tmp_path / "notes.txt").write_text("keep")
    (tmp_path / "short.jsonl").write_bytes(whole.read_bytes()[:3000])
    lines = scenarios.read_lines(whole)
    next(line for line in lines if line["type"] == "result")["value"] += 1
    scenarios.write_lines(tmp_path / "altered.jsonl", lines)
    contents = {file: file.read_bytes() for file in tmp_path.iterdir() if file.suffix in (".jsonl", ".txt")}
    for file in (*contents, tmp_path / "missing/a.jsonl", tmp_path / "a.csv", tmp_path / "a.xlsx"):
        with pytest.raises((peaktrack.FailedPrecondition, peaktrack.InvalidArgument)):
            session.prune(11 if file == whole else 99, file)
    assert stored(session) == told and contents == {file: file.read_bytes() for file in contents}
    assert [session.prune(11, tmp_path / "a.jsonl") for _ in range(2)] == [10, 10]
    with pytest.raises(peaktrack.FailedPrecondition, match="name another file"):
        session.prune(15, tmp_path / "a.jsonl")
    assert stored(session) == told[10:]


def test_a_kill_at_any_commit_loses_nothing_and_the_same_command_finishes(tmp_path, monkeypatch, embedded):
    class Killed(BaseException):
        pass

    monkeypatch.setattr(purge, "_PIECE_ROWS", 15)
    expected = drive(create(embedded), 45)
    for commits in range(100):
        db, file, left = tmp_path / f"{commits}.db", tmp_path / f"{commits}.jsonl", [commits]

        def kill(connection, cursor, statement, *_, left=left):
            left[0] -= statement == "COMMIT"
            if statement == "COMMIT" and left[0] < 0:
                raise Killed

        with embed(db) as client:
            drive(session := create(client), 40)
            sa.event.listen(engine := client._transport.store.database.engine, "before_cursor_execute", kill)
            try:
                session.prune(36, file)
            except Killed:
                pass
            else:
                break
            finally:
                sa.event.remove(engine, "before_cursor_execute", kill)
        with embed(db) as client:
            session = client.session("plant")
            assert stored(session) in (expected[:40], expected[35:40])
            assert session.prune(36, file) == 35 and rows_of(client) < 15
            drive(session, 5)
            assert stored(client.import_session(file, "old")) + stored(session) == expected
    assert 4 < commits < 99


def test_a_server_that_is_far_behind_does_not_write_where_pruned_rows_were(db, tmp_path, embedded):
    with embed(db) as behind, embed(db) as ahead:
        drive(idle := create(behind), 3)
        drive(busy := ahead.session("plant"), 20)
        busy.prune(20, tmp_path / "a.jsonl")
        drive(idle, 2)
        assert stored(busy) == drive(create(embedded), 25)[19:]


def test_the_space_is_used_again(tmp_path, monkeypatch):
    monkeypatch.setitem(past._READINGS, "search", 200)
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 2000)
    sizes = []
    with embed(tmp_path / "a.db") as client:
        session = create(client)
        for year in range(4):
            drive_batches(session, 60)
            session.prune(6000 * (year + 1), tmp_path / f"{year}.jsonl")
            sizes.append(execute(client._transport.store, sa.text("PRAGMA page_count"))[0])
    assert sizes[-1] < 1.5 * sizes[0]


def test_the_gain_so_far_is_kept(embedded, tmp_path):
    (boiler := Boiler(embedded)).run(150)
    session = boiler.session
    gains = [session.gain(), session.gain(since=91), session.gain(until=90)]
    assert gains[0].low > 0
    session.prune(91, tmp_path / "a.jsonl")
    assert [session.gain(), session.gain(since=91), session.gain(until=90)] == gains
    assert "first 90 evaluations have been pruned" in session.gain_report(since=50).reason


def test_a_long_record_leaves_a_sample_that_is_bounded_even_and_part_of_the_last():
    earlier, rng = 0, random.Random(1)
    for pruned in sorted(rng.randrange(1, 10 ** rng.randint(4, 9)) for _ in range(200)):
        starts = [after for after, _ in excerpts.sampled_spans(pruned)]
        assert len(starts) <= 32 and (len(starts) >= 16 or starts[-1] + excerpts.BLOCK_ROWS >= pruned)
        assert {after for after in starts if after < earlier} <= {after for after, _ in excerpts.sampled_spans(earlier)}
        if pruned > 32 * excerpts.BLOCK_ROWS:
            snapped = [excerpts.nearest_sampled(int((index + 0.5) * pruned / 15), pruned) for index in range(15)]
            assert len(set(snapped)) == 15 and all(after in starts or after >= pruned for after in snapped)
        earlier = pruned


def test_the_gain_of_a_long_record_comes_from_its_sample(embedded, tmp_path, monkeypatch):
    for module, name, value in (
        (excerpts, "BLOCK_ROWS", 20),
        (excerpts, "GAIN_ROWS", 320),
        (stored_gain, "GAIN_ROWS", 320),
    ):
        monkeypatch.setattr(module, name, value)
    monkeypatch.setitem(past._READINGS, "live", 50)
    (boiler := Boiler(embedded, algorithm="pso")).run(800)
    before = boiler.session.gain()
    boiler.session.prune(780, tmp_path / "a.jsonl")
    blocks = execute(embedded._transport.store, sa.select(tables.excerpts.c.block))
    after = boiler.session.gain()
    assert len(blocks) < 40 and after.readings > 0.8 * before.readings
    assert after.low < before.mean < after.high and after.total / after.mean == pytest.approx(800, rel=0.1)


def test_a_server_finishes_the_deletion_by_itself(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, embed(tmp_path / "a.db") as client:
        patch.setattr(pruning, "sweep", lambda *_: None)
        drive(session := create(client), 40)
        session.prune(36, tmp_path / "a.jsonl")
        assert rows_of(client) == 80
    with serving(tmp_path / "a.db"), embed(tmp_path / "a.db") as client:
        wait_until(lambda: rows_of(client) < 15)


@pytest.mark.parametrize("kind", ["excerpt", "snapshot", "rows", "digests", "changes"])
@pytest.mark.parametrize("flaw", ["garbled", "doubled"])
def test_a_flawed_beginning_is_refused_whole(embedded, tmp_path, kind, flaw):
    (session := scenarios.eventful(embedded, steps=8)).prune(999, tmp_path / "a.jsonl")
    session.export(file := tmp_path / "rest.jsonl")
    lines = scenarios.read_lines(file)
    index = next(index for index, line in enumerate(lines) if line.get("kind") == kind)
    lines[index : index + 1] = [lines[index] | {"data": "kQE="}] if flaw == "garbled" else [lines[index]] * 2
    scenarios.write_lines(file, lines)
    with pytest.raises(peaktrack.InvalidArgument, match="line "):
        embedded.import_session(file, "copy")
    assert [each.name for each in embedded.sessions()] == ["boiler"]


def test_the_commands_say_where_the_record_begins(server, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PEAKTRACK_ADDRESS", server.address)
    with peaktrack.connect(server.address) as client:
        drive(create(client), 20)
    ran = cli("prune", "plant", "--before", "11", "--to", file := tmp_path / "old.jsonl.gz")
    assert (
        "moved 10 evaluations" in ran.out
        and json.loads(gzip.decompress(file.read_bytes()).splitlines()[-1])["calls"] == 21
    )
    for command in (
        ("replay", "plant"),
        ("fork", "plant", "b"),
        ("export", "plant", tmp_path / "r.jsonl"),
        ("history", "plant"),
    ):
        ran = cli(*command)
        assert ran.code == 0 and "begins after evaluation 10" in ran.out + ran.err
    assert (
        json.loads(cli("prune", "plant", "--before", "2100-01-01", "--to", tmp_path / "b.jsonl", "--json").out)[
            "pruned"
        ]
        == 20
    )
