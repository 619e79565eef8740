import time

import pytest

import peaktrack
from peaktrack_service import embed
from peaktrack_service.archive import draft, transfer
from peaktrack_service.archive.loader import Loader
from peaktrack_service.storage import directory, purge
from tests.archive.scenarios import create, drive, stored_rows


@pytest.fixture
def two(db, monkeypatch):
    """Two clients with stores of their own on one database, as two servers have."""
    monkeypatch.setattr(draft, "_WORK_PER_COMMIT", 50)
    monkeypatch.setattr(purge, "_PIECE_ROWS", 30)
    with embed(db) as one, embed(db) as other:
        yield one, other


def import_with_a_break(client, file, meanwhile, request_id=None):
    data = file.read_bytes()

    def chunks():
        yield data[: len(data) // 2]
        meanwhile()
        yield data[len(data) // 2 :]

    return transfer.import_session(
        client._transport.store, (loader := Loader(chunks())), loader.header.name, request_id, bool
    )


def test_a_running_import_is_unseen_blocks_nobody_and_survives_a_sweep(two, sound_export):
    one, other = two

    def meanwhile():
        assert stored_rows(other) > 50
        assert list(other.sessions()) == []
        other._transport.store.directory.sweep_drafts()
        drive(create(one, "bystander"), 2)

    import_with_a_break(one, sound_export, meanwhile)
    assert other.session("boiler").replay() == other.replay_file(sound_export)


def test_a_draft_that_a_crash_left_is_swept_by_the_next_import(two, sound_export, monkeypatch):
    one, other = two
    monkeypatch.setattr(one._transport.store.directory, "discard_draft", lambda _: None)
    with pytest.raises(ZeroDivisionError):
        import_with_a_break(one, sound_export, lambda: 1 / 0)
    assert stored_rows(other) > 50

    later = time.time() + 2 * directory._DRAFT_LIFE_SECONDS
    monkeypatch.setattr(time, "time", lambda: later)
    other.import_session(sound_export)
    other.delete_session("boiler")
    assert stored_rows(other) == 0


def test_a_slow_import_renews_its_draft(two, sound_export, monkeypatch):
    one, other = two
    monkeypatch.setattr(draft, "_SECONDS_BETWEEN_RENEWALS", 0)
    now, add = [time.time()], draft.Draft.add
    monkeypatch.setattr(time, "time", lambda: now[0])

    def slowly(*arguments):
        now[0] += directory._DRAFT_LIFE_SECONDS / 100
        add(*arguments)

    monkeypatch.setattr(draft.Draft, "add", slowly)
    assert import_with_a_break(one, sound_export, other._transport.store.directory.sweep_drafts).name == "boiler"


def test_an_import_that_was_swept_is_never_published(two, sound_export, monkeypatch):
    one, other = two
    monkeypatch.setattr(directory, "_DRAFT_LIFE_SECONDS", -1)
    with pytest.raises(peaktrack.Unavailable, match="given up"):
        import_with_a_break(one, sound_export, other._transport.store.directory.sweep_drafts)
    assert stored_rows(other) == 0


def test_a_name_that_is_taken_meanwhile_stays_with_its_session(two, sound_export):
    one, other = two
    with pytest.raises(peaktrack.AlreadyExists):
        import_with_a_break(one, sound_export, lambda: create(other))
    assert stored_rows(other) == 1


def test_a_retry_that_overtakes_its_first_attempt_leaves_one_session(two, sound_export):
    one, other = two
    made = []

    def retry():
        made.append(import_with_a_break(other, sound_export, lambda: None, "request"))

    assert [import_with_a_break(one, sound_export, retry, "request")] == made
    other.delete_session("boiler")
    assert stored_rows(other) == 0
