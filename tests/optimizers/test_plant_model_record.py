"""The tracker is saved as a versioned record of plain data, with every hyperparameter by name."""

import json
import math

import pytest

from peaktrack_service.optimizers import state
from peaktrack_service.optimizers.plant_model.gp.terms import TERMS, Prior, Term
from peaktrack_service.optimizers.plant_model.optimizer import PlantModel
from peaktrack_service.sessions import snapshot
from peaktrack_service.sessions.spec import Constraint
from tests.support.live_runs import Meter, Plant, bowl


def eventful():
    """It has a delay, a condition, a limit, a burst and a jump."""
    meter = Meter(1, 1.0)

    def height(x, time):
        return 9999.0 if time in (60, 61, 62) else meter(10 + bowl(x) + math.sin(time / 9) + 4 * (time > 100))

    limits = [Constraint("co", high=55.0)]
    plant = Plant(height, [0.3, 0.5], conditions=lambda time: {"air": math.sin(time / 9)}, constraints=limits)
    plant.quantities = lambda x: {"co": 100 * x[0] + 0.2 * plant.rng.normal()}
    return plant


def test_it_goes_on_the_same_from_a_record_made_at_any_reading():
    steady, restarted = eventful(), eventful()
    for _ in range(130):
        assert steady.run(1).tolist() == restarted.run(1).tolist()
        restarted.driver.save_and_restore()
    assert steady.driver.changes == restarted.driver.changes != []


def test_the_record_names_the_hyperparameters_and_none_of_the_trackers_classes():
    plant = eventful()
    plant.run(30)
    text = json.dumps(state.dump(plant.tracker), default=lambda data: "")
    assert '"sensor_noise"' in text and '"level_walk time"' in text and '"dead_time"' in text
    assert text.count("plant_model.") == 2, "only the optimizer and its options"


@pytest.mark.parametrize("change", ["a new term", "a new field", "a new version"])
def test_a_record_that_no_longer_fits_is_not_loaded_and_the_tracker_is_made_from_the_readings(change, monkeypatch):
    plant = eventful()
    plant.run(55)
    session, saved = plant.driver.session, state.dump(plant.tracker)
    data, noise = snapshot.save(session), session.noise
    if change == "a new term":
        monkeypatch.setitem(TERMS, "ripple", Term("level", "walk", Prior(0.001, 1.0), Prior(3.0, 1.0)))
    elif change == "a new field":
        planner = type(plant.tracker.planner)
        monkeypatch.setattr(planner, "recorded", (*planner.recorded, "toss"))
    else:
        monkeypatch.setattr(PlantModel, "state_version", PlantModel.state_version + 1)
    with pytest.raises(KeyError):
        state.load(saved)
    restored = snapshot.restore(session.first_spec, data, session.past)
    restored.wake()
    assert noise / 5 < restored.noise < 5 * noise
