import contextlib
import os
from unittest import mock

import pytest

from peaktrack.bridges.core import calls
from tests.client.bridges.rigs import loopback_only


@pytest.fixture
def closing():
    """Closes what it is given when the test ends."""
    with contextlib.ExitStack() as stack:
        yield lambda thing: stack.enter_context(contextlib.closing(thing))


@pytest.fixture(autouse=True, scope="module")
def _channel_access_stays_on_loopback():
    with mock.patch.dict(os.environ, loopback_only()):
        yield


@pytest.fixture(autouse=True, scope="module")
def _a_busy_machine_is_no_frozen_service():
    with mock.patch.object(calls, "PROMPT_SECONDS", 60):
        yield
