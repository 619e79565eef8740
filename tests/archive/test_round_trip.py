import asyncio
import gzip
import json
import os
import threading
import tracemalloc

import pytest

import peaktrack
from peaktrack.transport.blocking import GrpcTransport
from peaktrack_service import embed
from peaktrack_service.api.access import Tokens
from peaktrack_service.archive import transfer, writer
from peaktrack_service.storage import checkpoints
from tests.archive.scenarios import START, create, drive, eventful, facts, first, records, sealed
from tests.support.servers import serving


@pytest.mark.parametrize(("mode", "algorithm"), [("search", "mqso"), ("live", "auto")])
def test_a_session_moves_to_another_server_and_goes_on_identically(server, db, tmp_path, mode, algorithm):
    file = tmp_path / "boiler.jsonl.gz"
    with peaktrack.connect(server.address) as here, serving(db) as other, peaktrack.connect(other.address) as there:
        original = eventful(here, mode=mode, algorithm=algorithm, steps=20)
        original.export(file)
        replayed = there.replay_file(file)
        copy = there.import_session(file)

        assert gzip.decompress(file.read_bytes()).startswith(b'{"type":"header"')
        assert (replayed.difference, replayed.status, replayed.best) == (None, original.status(), original.best())
        assert copy.info == here.session("boiler").info
        assert list(copy.history()) == list(original.history())
        assert list(copy.changes()) == list(original.changes())
        assert (copy.status(), copy.peaks()) == (original.status(), original.peaks())
        assert drive(copy, 30, 0.3) == drive(original, 30, 0.3)


def test_the_scenario_has_every_kind_of_line(sound_export):
    lines = records(sound_export)
    kinds = {"header", "candidate", "result", "expiry", "action", "change", "best", "end"}
    assert {line["type"] for line in lines} == kinds
    assert {"failure", "infeasible", "violated", "stale", "late", "evidence"} <= {key for line in lines for key in line}


@pytest.mark.parametrize("mode", ["search", "live"])
def test_every_field_of_the_journal_comes_through(embedded, tmp_path, mode):
    eventful(embedded, mode=mode, steps=20).export(tmp_path / "boiler.jsonl")
    embedded.import_session(tmp_path / "boiler.jsonl", "copy")
    original, copy = (
        embedded._transport.store.using(name, lambda session: list(session.journal.rows()))
        for name in ("boiler", "copy")
    )
    assert copy == [row._replace(request_id=None) for row in original]


def test_an_import_exports_the_same_file_and_takes_late_results(client, sound_export, tmp_path):
    session = client.import_session(sound_export)
    session.export(tmp_path / "again.jsonl")
    assert (tmp_path / "again.jsonl").read_bytes() == sound_export.read_bytes()

    lines = records(sound_export)
    session.tell(lost := lines[first(lines, "expiry")]["id"], 1.0)
    assert [(r.id, r.late) for r in session.history()][-1] == (lost, True)
    with pytest.raises(peaktrack.AlreadyExists):
        session.tell(1, -5.0)


def test_an_empty_session_and_odd_values_survive(client, tmp_path):
    space = {'a "b"\n\u2028': peaktrack.Choice([1, True, "1", 2.0, ""]), "n": peaktrack.Int(-(2**63), 2**63 - 1)}
    original = client.create_session("ü/../x", space, goal="minimize", algorithm="mqso", seed=2**64 - 1)
    original.export(tmp_path / "empty.jsonl")
    assert client.import_session(tmp_path / "empty.jsonl", "empty").ask() == original.ask()

    original.tell_many([(each, 5e-324 * each.id) for each in original.ask_many(20)])
    original.export(tmp_path / "odd.jsonl")
    assert repr(list(client.import_session(tmp_path / "odd.jsonl", "odd").history())) == repr(list(original.history()))


def test_an_import_leaves_snapshots_so_that_opening_replays_little(db, sound_export, monkeypatch):
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 50)
    with embed(db) as client:
        client.import_session(sound_export)
        work = client._transport.store.using("boiler", lambda s: checkpoints.rebuild(s.journal, s.spec).work)
    assert work <= 50


def test_an_export_is_as_of_its_start_while_the_session_runs(embedded, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_CHUNK_BYTES", 1000)
    session = eventful(embedded, steps=8)
    before = facts(session)
    with (tmp_path / "moving.jsonl").open("wb") as file:
        for chunk in transfer.export_session(embedded._transport.store, "boiler", lambda: None):
            file.write(chunk)
            drive(session, 1)
    assert facts(embedded.import_session(tmp_path / "moving.jsonl", "copy")) == before != facts(session)


def test_an_export_takes_no_more_memory_for_a_longer_session(embedded, tmp_path):
    session, peaks = create(embedded), []
    for _ in range(2):
        for _ in range(3000):
            session.observe(START, peaktrack.Failure("x" * 500))
        tracemalloc.start()
        session.export(tmp_path / "long.jsonl")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_a_failed_export_spares_the_file_that_was_there(embedded, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_CHUNK_BYTES", 1000)
    session, file = eventful(embedded, steps=8), tmp_path / "boiler.jsonl"
    file.write_text("the last good export")
    download = embedded._transport.download

    def deleting(method, request):
        responses = download(method, request)
        yield next(responses)
        embedded.delete_session("boiler")
        yield from responses

    monkeypatch.setattr(embedded._transport, "download", deleting)
    with pytest.raises(peaktrack.NotFound, match="deleted while"):
        session.export(file)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [(file.name, "the last good export")]


def test_an_export_keeps_links_and_permissions_and_feeds_a_pipe(embedded, tmp_path):
    session, real, link, pipe = create(embedded), tmp_path / "real", tmp_path / "link", tmp_path / "pipe"
    real.touch(0o600)
    link.symlink_to(real)
    session.export(link)
    assert (link.is_symlink(), real.stat().st_mode & 0o777, records(real)[-1]["type"]) == (True, 0o600, "end")

    os.mkfifo(pipe)
    (exporting := threading.Thread(target=session.export, args=[pipe])).start()
    assert pipe.read_bytes() == real.read_bytes()
    exporting.join()


def test_wrong_paths_and_names_are_explained(client, sound_export, tmp_path):
    session = client.import_session(sound_export)
    with pytest.raises(peaktrack.FailedPrecondition, match="cannot be written: No such file"):
        session.export(tmp_path / "nowhere" / "x.jsonl")
    with pytest.raises(peaktrack.InvalidArgument, match="use export_csv"):
        session.export(tmp_path / "x.csv")
    with pytest.raises(peaktrack.InvalidArgument, match="No such file"):
        client.import_session(tmp_path / "missing.jsonl")
    with pytest.raises(peaktrack.InvalidArgument, match="Is a directory"):
        client.import_session(tmp_path)
    with pytest.raises(peaktrack.AlreadyExists, match="'boiler' exists"):
        client.import_session(sound_export)


class LosesFirstAnswers(GrpcTransport):
    """Each kind of call goes through, but seems the first time to have failed."""

    def __init__(self, address):
        super().__init__(address, None, None, 5)
        self.lost = set()

    def _answer(self, method, response):
        if method in self.lost:
            return response
        self.lost.add(method)
        raise peaktrack.Unavailable("lost")

    def attempt(self, method, request):
        return self._answer(method, super().attempt(method, request))

    def upload(self, method, requests, session):
        return self._answer(method, super().upload(method, requests, session))

    def download(self, method, request):
        yield from super().download(method, request)
        self._answer(method, None)


def test_calls_whose_answers_are_lost_take_effect_once(server, sound_export, tmp_path):
    (tmp_path / "past.csv").write_text("air,gain,fans,fuel,smoke,value\n1.0,0.5,2,gas,,3\n")
    with peaktrack.Client(transport := LosesFirstAnswers(server.address)) as client:
        session = client.import_session(sound_export)
        session.export(tmp_path / "again.jsonl")
        fork = session.fork("fork", evaluation=5)
        fork.import_csv(tmp_path / "past.csv")
        assert {"ImportSession", "ExportSession", "ForkSession", "ImportCsv"} <= transport.lost
        assert (tmp_path / "again.jsonl").read_bytes() == sound_export.read_bytes()
        assert fork.status().evaluations == 6


def test_long_calls_have_no_deadline(server, sound_export):
    with peaktrack.connect(server.address) as client:
        client._transport._attempt_seconds = 1e-9
        session = client.import_session(sound_export)
        assert session.fork("fork").replay().difference is None
        with pytest.raises(peaktrack.DeadlineExceeded):
            session.status()


def test_a_read_only_token_may_export_and_replay_but_not_store(tmp_path, sound_export):
    with embed(tmp_path / "db") as owner:
        owner.import_session(sound_export)
    with (
        serving(tmp_path / "db", tokens=Tokens(read_only=["only-reads"])) as server,
        peaktrack.connect(server.address, token="only-reads") as client,
    ):
        session = client.session("boiler")
        session.export(tmp_path / "out.jsonl")
        session.export_csv(tmp_path / "out.csv")
        assert session.replay() == client.replay_file(tmp_path / "out.jsonl")
        for store in (
            lambda: session.fork("fork"),
            lambda: client.import_session(sound_export, "copy"),
            lambda: session.import_csv(tmp_path / "out.csv"),
        ):
            with pytest.raises(peaktrack.PermissionDenied):
                store()


def test_an_export_whose_candidates_do_not_redraw_imports_whole_and_goes_on(embedded, sound_export, tmp_path):
    lines, foreign = records(sound_export), tmp_path / "foreign.jsonl"
    lines[0]["spec"]["seed"] += 1
    lines[0]["spec"]["resolved_options"]["of_another_release"] = 3
    foreign.write_bytes(sealed(lines))
    original, copy = embedded.import_session(sound_export), embedded.import_session(foreign, "copy")

    assert facts(copy) == facts(original)
    assert copy.best().value == pytest.approx(original.best().value, abs=5)
    assert len(drive(copy, 20)) == copy.status().evaluations - original.status().evaluations
    for replayed in (embedded.replay_file(foreign), copy.replay()):
        assert replayed.difference.startswith("candidate 2 was recorded as")
        assert replayed.confirmed == 1


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\n\n").encode(),
        lambda text: text.rstrip().encode(),
        lambda text: gzip.compress(text[:999].encode()) + gzip.compress(text[999:].encode()),
        lambda text: "".join(json.dumps(json.loads(line)) + "\n" for line in text.splitlines()).encode(),
    ],
)
def test_a_file_that_was_only_saved_again_reads_the_same(embedded, sound_export, tmp_path, resave):
    (tmp_path / "resaved").write_bytes(resave(sound_export.read_text("utf-8")))
    assert embedded.replay_file(tmp_path / "resaved") == embedded.replay_file(sound_export)


def test_the_asyncio_client_does_the_same(server, embedded, sound_export, tmp_path):
    expected = embedded.import_session(sound_export)
    expected.export_csv(tmp_path / "expected.csv")
    (tmp_path / "cut.jsonl").write_bytes(sound_export.read_bytes()[:5000])

    async def use():
        async with peaktrack.connect_async(server.address) as client:
            session = await client.import_session(sound_export)
            await session.export(tmp_path / "again.jsonl")
            await session.export_csv(tmp_path / "again.csv")
            assert await session.replay(evaluation=9) == expected.replay(evaluation=9)
            assert await client.replay_file(sound_export) == expected.replay()
            fork = await session.fork("fork", evaluation=9)
            assert await fork.ask() == expected.fork("fork", evaluation=9).ask()
            # The fork has the first nine already.
            assert await fork.import_csv(tmp_path / "again.csv") == len(list(expected.history())) - 9
            with pytest.raises(peaktrack.InvalidArgument, match=r"cut\.jsonl, line \d+: the file is cut short"):
                await client.import_session(tmp_path / "cut.jsonl", "cut")

    asyncio.run(use())
    assert (tmp_path / "again.jsonl").read_bytes() == sound_export.read_bytes()
    assert (tmp_path / "again.csv").read_bytes() == (tmp_path / "expected.csv").read_bytes()
