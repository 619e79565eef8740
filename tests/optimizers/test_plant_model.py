"""What the live tracker promises, each on a small plant."""

import math
from functools import partial

import numpy as np
import pytest

from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.spec import ChoiceParameter, Constraint, FloatParameter, IntParameter
from tests.support.live_runs import Plant, bowl, typical

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("error::RuntimeWarning")]


def two_hills(x, left, right):
    return left * math.exp(-(((x[0] - 0.25) / 0.1) ** 2)) + right * math.exp(-(((x[0] - 0.75) / 0.1) ** 2))


def shaded(x, time):
    """The taller hill changes sides every 150 readings."""
    return two_hills(x, 0.6, 1.2) if time // 150 % 2 else two_hills(x, 1.0, 0.5)


def test_it_begins_gently_and_probes_less_where_there_is_less_noise():
    def size(seed, noise):
        applied = Plant(lambda x, time: 10 + bowl(x), [0.6, 0.4], noise, seed=seed).run(200)
        assert np.abs(applied[:5] - [0.6, 0.4]).max() <= 0.02 + 1e-12
        return np.linalg.norm(applied[120:] - [0.6, 0.4], axis=1).mean()

    exact, quiet, loud = (typical(partial(size, noise=noise)) for noise in (0.0, 0.01, 0.3))
    assert 2 * exact < quiet < loud / 3


@pytest.mark.parametrize(("scale", "offset"), [(1.0, 0.0), (1e-9, 0.0), (1e6, 1e12)])
def test_it_follows_a_drifting_top_under_a_wandering_load_in_any_unit(scale, offset):
    tops = np.column_stack([0.3 + np.arange(500) / 1500, 0.7 - np.arange(500) / 2000])

    def loss(applied):
        return ((applied - tops[200:]) ** 2).sum(1).mean()

    def tracked(seed):
        plant = Plant(lambda x, time: bowl(x, tops[time]) + math.sin(time / 100), [0.5, 0.5], seed=seed)
        plant.sensor = lambda value: scale * value + offset
        return loss(plant.run(500)[200:])

    assert typical(tracked) < loss(tops[200:].mean(0)) / 2


def test_it_climbs_in_twenty_dimensions():
    top = np.linspace(0.3, 0.7, 20)
    plant = Plant(lambda x, time: bowl(x, top), [0.5] * 20)
    plant.run(200)
    assert bowl(plant.best, top) > bowl([0.5] * 20, top) / 25


def test_hundreds_of_parameters_are_taken_a_block_at_a_time():
    plant = Plant(lambda x, time: bowl(x, 0.6), [0.5] * 300)
    applied = plant.run(60)
    assert 20 <= np.ptp(applied, axis=0).astype(bool).sum() <= 32
    assert bowl(plant.best, 0.6) > bowl([0.5] * 300, 0.6)


def test_a_plant_that_stands_still_gets_no_excursion():
    plant = Plant(lambda x, time: two_hills(x, 1.0, 2.0), [0.27])
    distances = np.abs(plant.run(600)[50:] - 0.25)
    assert distances.mean() < 0.02
    # No farther than a probe goes.
    assert distances.max() < 0.12
    assert "explore" not in plant.purposes


def test_a_plant_that_drifts_is_searched_once_for_a_taller_peak():
    def best(drift):
        def end(seed):
            plant = Plant(lambda x, time: two_hills(x, 1.0, 2.0) * (1 + drift * time), [0.27], seed=seed)
            plant.run(250)
            return plant.best[0]

        return typical(end)

    assert (best(0.0), best(0.001)) == pytest.approx((0.25, 0.75), abs=0.03)


def test_a_step_in_the_load_is_not_taken_for_a_move():
    plant = Plant(lambda x, time: bowl(x) + 0.5 * (time // 150 % 2), [0.6, 0.4])
    assert np.mean([-bowl(point) for point in plant.run(400)[100:]]) < 0.03
    assert plant.driver.session.best().value == pytest.approx(0, abs=0.03)
    assert plant.driver.changes


def test_after_a_jump_it_finds_the_taller_peak_and_lists_the_other():
    plant = Plant(shaded, [0.27])
    for top, rival in [(0.25, None), (0.75, 0.25), (0.25, 0.75), (0.75, 0.25)]:
        plant.run(150)
        peaks = [peak.values[0] for peak in plant.driver.session.peaks()]
        assert peaks[0] == pytest.approx(top, abs=0.02)
        assert rival is None or min(abs(peak - rival) for peak in peaks) < 0.07


def test_excursions_end_when_the_jumps_do():
    plant = Plant(lambda x, time: shaded(x, min(time, 200)), [0.27], noise=0.0)
    # Normal noise feigns a small step now and then, which rightly begins them again.
    plant.sensor = lambda value: value + plant.rng.uniform(-0.02, 0.02)
    plant.run(950)
    assert np.abs(plant.run(400) - 0.75).max() < 0.05


def test_an_announced_change_is_believed_where_the_setpoint_shows_none():
    def best(seed, announced=True):
        plant = Plant(lambda x, time: two_hills(x, 1.0, 2.0 * (time >= 100)), [0.27], seed=seed)
        plant.run(100)
        if announced:
            plant.driver.notify_change()
        plant.run(80)
        return plant.best[0]

    assert (typical(best), best(0, announced=False)) == pytest.approx((0.75, 0.25), abs=0.02)


@pytest.mark.parametrize(("bound", "farthest"), [(0.0, 0.12), (0.2, 0.23)])
def test_max_excursion_bounds_the_look_afield(bound, farthest):
    plant = Plant(shaded, [0.27], options={"max_excursion": bound})
    assert np.abs(plant.run(280) - 0.25).max() <= farthest
    assert ("explore" in plant.purposes) == bool(bound)


def test_max_probe_bounds_the_probes_of_a_noisy_plant():
    applied = Plant(lambda x, time: bowl(x), [0.6, 0.4], noise=1.0, options={"max_probe": 0.01}).run(100)
    # Two probes on opposite sides, and the setpoint's own step between them.
    assert np.abs(np.diff(applied, axis=0)).max() <= 0.01 + 0.01 + 0.05


def test_wild_readings_do_not_move_it():
    plant = Plant(lambda x, time: bowl(x) + (50 * (-1) ** (time // 40) if time % 40 == 39 else 0), [0.5, 0.5])
    assert np.abs(plant.run(400)[100:] - [0.6, 0.4]).max() < 0.07


def test_a_sensor_that_rounds_does_not_stall_it():
    plant = Plant(lambda x, time: bowl(x), [0.3, 0.7], noise=0.0)
    plant.sensor = lambda value: round(value, 1)
    plant.run(200)
    assert plant.best == pytest.approx([0.6, 0.4], abs=0.04)


def test_a_top_beyond_a_wall_is_held_at_the_wall():
    applied = Plant(lambda x, time: bowl(x, (1.3, 0.4)), [0.8, 0.5]).run(250)[100:]
    assert applied.mean(0) == pytest.approx([1.0, 0.4], abs=0.01)


def test_stepped_int_wrapping_and_choice_axes():
    def height(x, time):
        valve, fans, angle, fuel = x
        suits = fuel == ("oil" if time < 300 else "wood")
        return 20 + math.cos(math.radians(angle - 340)) - (valve - 3.1) ** 2 - (fans - 4) ** 2 / 5 + suits

    parameters = [
        FloatParameter("valve", 0.0, 5.0, step=0.5),
        IntParameter("fans", 1, 6),
        FloatParameter("angle", 0.0, 360.0, wrap=True),
        ChoiceParameter("fuel", ["gas", "oil", "wood"]),
    ]

    def times_right(seed):
        plant, right = Plant(height, [1.0, 2, 30.0, "gas"], parameters=parameters, seed=seed), 0
        for fuel in ("oil", "wood"):
            plant.run(300)
            right += plant.best == [3.0, 4, pytest.approx(340, abs=6), fuel]
        return right

    assert typical(times_right) == 2


def test_a_space_of_choices_alone():
    plant = Plant(lambda x, time: float(x[0] == "c"), ["a"], 0.05, [ChoiceParameter("mode", list("abcd"))])
    assert (plant.run(600)[200:] == "c").mean() > 0.97


def test_it_settles_just_inside_a_measured_constraint():
    plant = Plant(lambda x, time: bowl(x), [0.2, 0.3], constraints=[Constraint("co", high=50.0)])
    plant.quantities = lambda x: {"co": 100 * (x[0] + 0.5 * (x[1] - 0.4) ** 2) + 0.2 * plant.rng.normal()}
    applied = plant.run(400)
    assert (applied[:, 0] > 0.5).mean() < 0.01
    assert plant.best == pytest.approx([0.49, 0.4], abs=0.02)


def test_it_leaves_a_start_that_breaks_a_constraint():
    plant = Plant(lambda x, time: bowl(x), [0.8, 0.3], constraints=[Constraint("co", high=50.0)])
    plant.quantities = lambda x: {"co": 100 * x[0]}
    assert plant.run(100)[30:, 0].max() <= 0.5


def test_it_learns_an_edge_from_infeasible_points_alone():
    def shortfall(seed):
        plant = Plant(lambda x, time: None if x[0] > 0.5 else bowl(x), [0.2, 0.3], seed=seed)
        assert (plant.run(500)[200:, 0] > 0.5).mean() < 0.04
        return bowl([0.5, 0.4]) - bowl(plant.best)

    assert typical(shortfall) < (bowl([0.5, 0.4]) - bowl([0.2, 0.3])) / 10


def test_a_spell_in_which_all_is_infeasible_does_not_send_it_away():
    plant = Plant(lambda x, time: None if 100 <= time < 140 else bowl(x), [0.55, 0.45])
    assert np.abs(plant.run(300)[100:] - [0.6, 0.4]).max() < 0.2
    assert plant.best == pytest.approx([0.6, 0.4], abs=0.03)


def test_it_does_not_insist_on_a_point_that_cannot_be_measured():
    plant = Plant(shaded, [0.27])
    plant.run(150)
    failures = 0
    for _ in range(140):
        if abs(plant.driver.ask().values[0] - 0.25) > 0.15:
            plant.driver.fail(plant.driver.ask())
            failures += 1
        else:
            plant.run(1)
    assert 0 < failures < 15


def test_it_goes_on_after_a_long_pause_and_from_a_setpoint_set_by_hand():
    plant = Plant(lambda x, time: bowl(x, (0.4 + min(time, 500) / 2500, 0.4)), [0.5, 0.5])
    plant.run(100)
    plant.driver.call(Call(action="pause"))
    plant.run(600)
    plant.driver.call(Call(action="resume"))
    plant.run(100)
    assert plant.best == pytest.approx([0.6, 0.4], abs=0.03)
    plant.driver.call(Call(action="setpoint", setpoint={"x0": 0.1, "x1": 0.9}))
    assert np.abs(plant.run(4) - [0.1, 0.9]).max() < 0.05
    plant.run(100)
    assert plant.best == pytest.approx([0.6, 0.4], abs=0.03)


@pytest.mark.parametrize("noise", [0.003, 0.05])
def test_the_session_knows_the_noise_that_the_model_has_learned(noise):
    plant = Plant(lambda x, time: bowl(x), (0.4, 0.5), noise)
    assert plant.driver.session.noise is None
    plant.run(150)
    assert noise / 2 < plant.driver.session.noise < 2 * noise


def test_the_best_point_is_not_one_that_is_known_to_violate():
    plant = Plant(lambda x, time: bowl(x), [0.2, 0.3], constraints=[Constraint("co", high=50.0)])
    plant.quantities = lambda x: {"co": 100 * x[0] + 20 * (plant.time >= 250) + 0.2 * plant.rng.normal()}
    plant.run(250)
    plant.driver.call(Call(action="manual"))
    assert plant.run(20)[-1, 0] > 0.4
    assert plant.best[0] < 0.33


def test_a_wild_first_reading_is_dropped():
    plant = Plant(lambda x, time: 880.0 if time == 0 else 90 + bowl(x), [0.5, 0.5])
    assert np.mean([-bowl(point) for point in plant.run(200)[60:]]) < 0.02
    assert plant.driver.session.best().value == pytest.approx(90, abs=0.03)
