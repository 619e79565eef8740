import sys

import numpy as np
import pytest
from bokeh_sampledata.sea_surface_temperature import sea_surface_temperature
from scipy.optimize import minimize

from peaktrack.errors import FailedPrecondition
from peaktrack_service.lab.problems.condenser import Condenser, sea_temperatures
from peaktrack_service.lab.problems.registry import make


def test_the_sea_is_the_recording_at_every_half_hour():
    recorded = sea_surface_temperature["temperature"]
    recorded = recorded[~recorded.index.duplicated(keep=False)]
    half_hours = ((recorded.index - recorded.index[0]).total_seconds() // 1800).astype(int)
    assert sea_temperatures()[half_hours] == pytest.approx(recorded.to_numpy())


def test_each_seed_is_another_stretch_of_the_recording():
    stretches = np.lib.stride_tricks.sliding_window_view(sea_temperatures(), 30)
    seas = [make("condenser", seed, {"evaluations": 30}).courses()["sea"] for seed in range(5)]
    firsts = sorted(np.flatnonzero((stretches == sea).all(1))[0] for sea in seas)
    assert np.diff(firsts).min() > len(stretches) / 10


def test_a_run_may_outlast_the_recording_and_meets_no_jump():
    sea = make("condenser", 0, {"evaluations": 1}).disturbances(50_000)["sea"]
    assert len(sea) == 50_000
    assert np.abs(np.diff(sea)).max() == np.abs(np.diff(sea_temperatures())).max()


def test_the_best_flow_is_on_the_limit_in_winter_and_far_above_it_in_summer():
    def best_warming(sea):
        def steady(point):
            return Condenser.steady(point, {"sea": sea, "cleanliness": 1.0})

        allowed = {"type": "ineq", "fun": lambda point: 13 - steady(point)[1]["water_warming"]}
        best = minimize(lambda point: -steady(point)[0], [0.85, 0.85], bounds=[(0.4, 1)] * 2, constraints=allowed)
        return steady(best.x)[1]["water_warming"]

    assert best_warming(4.0) == pytest.approx(13, abs=0.01)
    assert best_warming(20.0) < 11


def test_without_the_recording_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "bokeh_sampledata.sea_surface_temperature", None)
    sea_temperatures.cache_clear()
    with pytest.raises(FailedPrecondition, match="condenser' needs the lab extra"):
        make("condenser", 0)
