from types import SimpleNamespace

import pytest

from peaktrack.bridges.core import pace
from tests.client.bridges.rigs import Recorder


@pytest.mark.parametrize(
    ("work", "starts", "warnings"),
    [([3, 9, 1], [0, 10, 20], 0), ([3, 25, 12, 1, 1], [0, 10, 35, 47, 57], 1), ([11, 1, 11, 1], [0, 11, 21, 32], 2)],
)
def test_cycles_are_evenly_spaced_and_a_late_one_is_not_made_up_for(monkeypatch, work, starts, warnings):
    clock, log, began = [0], Recorder(), []

    def sleep(seconds):
        clock[0] += max(seconds, 0)

    monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    cycles = pace.Pace(10, sleep, log)
    for seconds in work:
        cycles.await_cycle()
        began.append(clock[0])
        sleep(seconds)
    assert (began, len(log.said("warning"))) == (starts, warnings)
