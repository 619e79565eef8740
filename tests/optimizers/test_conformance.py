from functools import partial

import pytest

from peaktrack_service.optimizers import registry
from peaktrack_service.testing.conformance import CHECKS
from peaktrack_service.testing.trial import Trial

# A stray overflow or NaN in an algorithm is a failure too.
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ALGORITHMS = [pytest.param(name, marks=[pytest.mark.long] * (name == "plant-model")) for name in registry.names()]


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_conformance(algorithm, check):
    check(partial(Trial, algorithm, {}))
