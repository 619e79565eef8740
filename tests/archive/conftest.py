import pytest

from peaktrack_service import embed
from tests.archive.scenarios import eventful


@pytest.fixture(scope="session")
def sound_export(tmp_path_factory):
    """The export of an eventful session named boiler. Tests must not change it."""
    file = tmp_path_factory.mktemp("export") / "boiler.jsonl"
    with embed() as client:
        eventful(client).export(file)
    return file


@pytest.fixture
def load(session, tmp_path):
    """Imports a table's text into the module's `session`."""

    def load(content, into=session, **how):
        (file := tmp_path / "past.csv").write_text(content, "utf-8")
        return into.import_csv(file, **how)

    return load
