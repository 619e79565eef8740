"""What the live tracker keeps of a long record."""

import math

import numpy as np

from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.journal.records import Outcome
from peaktrack_service.testing.driver import Driver, box

ROWS = 800


def recalled(setpoint):
    """The value's model, and the session, after a record of a plant whose top is at 0.6."""
    driver = Driver(box(1), mode="live", algorithm="plant-model", start={"x0": 0.3}, context=["air"])
    noise = np.random.default_rng(0).normal(0, 0.01, ROWS).tolist()
    rows = [(setpoint(row), math.sin(row / 40), noise[row]) for row in range(ROWS)]
    observations = [
        ({"x0": x}, Outcome(air - 10 * (x - 0.6) ** 2 + error, context={"air": air}, imported=True))
        for x, air, error in rows
    ]
    driver.call(Call(observe=observations, action="import"))
    return driver.session.tracker.optimizer.models.value, driver.session


def test_a_record_of_moves_is_kept_in_stretches_and_shows_the_best_of_them():
    model, session = recalled(lambda row: (0.3, 0.5, 0.8)[row // 30 % 3])
    rows = model.samples.rows
    assert rows[0] < ROWS / 4
    assert np.mean(np.diff(rows) == 1) > 0.7
    # At least as good as the best that was tried.
    assert 0.49 < session.best({"air": 0.0}).values[0] < 0.71


def test_a_record_of_one_setpoint_leaves_the_plant_to_be_learned():
    model, session = recalled(lambda row: 0.3)
    assert model.fitted is None
    assert session.best({"air": 0.0}).values == [0.3]
