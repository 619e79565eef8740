import pytest

from peaktrack_service.optimizers import registry
from tests.support import scripted


@pytest.fixture(autouse=True)
def scripted_algorithms(monkeypatch):
    lookup, names = registry.lookup, registry.names()
    monkeypatch.setattr(registry, "lookup", lambda name: scripted.ALGORITHMS.get(name) or lookup(name))
    monkeypatch.setattr(registry, "names", lambda: [*names, *scripted.ALGORITHMS])
    monkeypatch.setattr(scripted.Fragile, "broken", ())
