import pytest

import peaktrack
from peaktrack_service import embed
from peaktrack_service.api.embedded import EmbeddedTransport
from peaktrack_service.sessions.session import Session
from peaktrack_service.storage import checkpoints
from peaktrack_service.storage.store import Store


@pytest.fixture
def store(db):
    return Store(db)


@pytest.fixture
def one(store):
    with peaktrack.Client(EmbeddedTransport(store)) as client:
        yield client


@pytest.fixture
def two(db, one):
    """A second server on the same database."""
    with embed(db) as client:
        yield client


@pytest.fixture
def frequent_checkpoints(monkeypatch):
    monkeypatch.setattr(checkpoints, "WORK_BETWEEN", 40)


@pytest.fixture
def replayed(monkeypatch):
    """For each row that has been re-executed, how it differed from its record."""
    differences, replay = [], Session.replay

    def noted(session, entry):
        differences.append(replay(session, entry))
        return differences[-1]

    monkeypatch.setattr(Session, "replay", noted)
    return differences
