import re
from functools import partial
from pathlib import Path

import pytest

from peaktrack_service.optimizers import registry
from peaktrack_service.optimizers.mqso import MQSO
from peaktrack_service.testing.conformance import CHECKS
from peaktrack_service.testing.trial import Trial
from tests.support.plug_ins import installed

MANUAL = Path(__file__).parents[2] / "docs" / "algorithms.md"


@pytest.fixture
def plug_in(tmp_path):
    """The manual's example, installed as a distribution that also tries to take a built-in name."""
    source = re.search(r"```python\n(# climber.py.*?)```", MANUAL.read_text("utf-8"), re.S)[1]
    with installed(tmp_path, "climber", source, {"climber": "Climber", "mqso": "Climber"}):
        yield


def test_a_plug_in_is_found_and_cannot_replace_a_built_in(plug_in):
    assert "climber" in registry.names()
    assert registry.lookup("mqso") is MQSO


@pytest.mark.parametrize("check", CHECKS)
def test_the_manuals_plug_in_conforms(plug_in, check):
    check(partial(Trial, "climber", {}))


def test_an_unknown_name_is_a_key_error():
    with pytest.raises(KeyError):
        registry.lookup("climber")


@pytest.mark.parametrize("name", registry.names())
def test_every_algorithm_describes_itself_and_its_defaults_are_allowed(name):
    algorithm = registry.lookup(name)
    infos = algorithm.options_model.describe()
    assert algorithm.__doc__
    assert algorithm.options_model.parse({info.name: info.default for info in infos}) == algorithm.options_model()
    assert all(info.about for info in infos)
    assert f"`{name}`" in MANUAL.read_text("utf-8")
