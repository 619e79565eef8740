"""The cores on which a real server's threads may run."""

import contextlib
import os
import sys

import pytest

import peaktrack
from tests.support.driving import create, drive
from tests.support.servers import ServerProcess

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def cores_of_threads(server):
    found = []
    for thread in os.listdir(f"/proc/{server.process.pid}/task"):
        with contextlib.suppress(ProcessLookupError):
            found.append(frozenset(os.sched_getaffinity(int(thread))))
    return found


@pytest.mark.parametrize("flags", [(), ("--affinity",), ("--no-affinity",)])
def test_they_are_left_to_the_scheduler_and_the_old_flags_are_accepted(tmp_path, flags):
    with ServerProcess(tmp_path / "served.db", *flags) as server, peaktrack.connect(server.address) as client:
        drive(create(client), 5)
        assert set(cores_of_threads(server)) == {frozenset(os.sched_getaffinity(0))}
