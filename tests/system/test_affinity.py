"""The cores on which a real server's threads may run."""

import contextlib
import os
import sys

import pytest

import peaktrack
from tests.support.driving import create, drive
from tests.support.servers import ServerProcess, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def cores_of_threads(server):
    found = []
    for thread in os.listdir(f"/proc/{server.process.pid}/task"):
        with contextlib.suppress(ProcessLookupError):
            found.append(frozenset(os.sched_getaffinity(int(thread))))
    return sorted(found, key=len)


def test_all_threads_but_their_leader_share_one_core(tmp_path):
    def gathered():
        *followers, leader = cores_of_threads(server)
        return leader == os.sched_getaffinity(0) and [len(cores) for cores in set(followers)] == [1]

    with ServerProcess(tmp_path / "served.db") as server, peaktrack.connect(server.address) as client:
        drive(create(client), 5)
        wait_until(gathered)


def test_a_flag_leaves_them_to_the_scheduler(tmp_path):
    with ServerProcess(tmp_path / "served.db", "--no-affinity") as server, peaktrack.connect(server.address) as client:
        drive(create(client), 5)
        assert set(cores_of_threads(server)) == {frozenset(os.sched_getaffinity(0))}
