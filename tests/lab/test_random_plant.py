from collections import Counter
from dataclasses import fields
from itertools import combinations, product

import numpy as np
import pytest

from peaktrack_service.lab.problems.random_plant import RandomPlant, RandomPlantSettings
from peaktrack_service.lab.problems.random_traits import Traits
from peaktrack_service.lab.problems.registry import make
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import IntParameter

SEEDS = range(5)


def plant_with(seed=0, evaluations=1000, **traits):
    """Plain and without noise, but for `traits`."""
    return RandomPlant(RandomPlantSettings(evaluations=evaluations), seed, Traits(**{"noise": 0.0, **traits}))


def readings(plant, point, count):
    return np.array([plant.measure(point) for _ in range(count)]) / plant.reading_unit


def step_response(plant):
    """To a move from the start to the top, as a share of the settled change."""
    before = plant.value(plant.start)
    return (readings(plant, plant.top, 200) - before) / (plant.optimum - before)


def bounds(plant):
    return np.array([(axis.low, axis.high) for axis in plant.parameters]).T


def margin(plant, point):
    return min((limit.margin(plant.quantities(point)[limit.name]) for limit in plant.constraints), default=1)


@pytest.fixture(scope="module")
def drawn():
    return [Traits.draw(seed) for seed in range(600)]


def test_every_value_of_every_trait_is_drawn_and_the_plain_one_is_common(drawn):
    for trait in fields(Traits):
        counts = Counter(getattr(traits, trait.name) for traits in drawn)
        assert set(counts) == set(trait.metadata["chances"]), trait.name
        assert counts[trait.default] > len(drawn) / 6, trait.name


def test_traits_are_independent(drawn):
    names = ["integer_axis", "idle_axis", "minimize", "limit", "response", "lag", "upset", "noise", "resolution"]
    for pair in combinations(names, 2):
        unusual = [[getattr(traits, name) != getattr(Traits, name) for traits in drawn] for name in pair]
        assert abs(np.corrcoef(unusual)[0, 1]) < 0.2, pair


def test_on_every_plant_the_top_is_the_best_allowed_point_and_the_start_is_allowed():
    for seed in range(150):
        plant, rng = make("random-plant", seed, {"evaluations": 20}), np.random.default_rng(seed)
        space, (low, high) = Space(plant.parameters), bounds(plant)
        sign = 1 if plant.goal == "maximize" else -1
        for _ in range(plant.evaluations):
            plant.measure(plant.start)
            near = np.clip(plant.top + (high - low) * rng.normal(0, 0.1, len(low)), low, high)
            assert plant.value(plant.top) == plant.optimum and margin(plant, plant.top) >= 0, seed
            assert margin(plant, near) < 0 or sign * plant.value(near) <= sign * plant.optimum, seed
            assert margin(plant, plant.start) > 0, seed
        for point in (plant.start, plant.top):
            space.check({axis.name: value for axis, value in zip(plant.parameters, point, strict=True)}, "point")
        found = plant.measures()
        assert found["mean_loss"] == pytest.approx(found["holding_loss"]) and found["true_gain"] == 0, seed


@pytest.mark.parametrize("shape", ["bowl", "cone", "plateau", "bell", "lopsided"])
@pytest.mark.parametrize("more", [{"axes": 1}, {"axes": 3, "minimize": True, "limit": "curved", "top_on_limit": True}])
def test_a_fifth_of_the_range_off_the_top_on_every_axis_costs_one_unit(shape, more):
    plant = plant_with(shape=shape, **more)
    low, high = bounds(plant)
    corners = plant.top + np.array(list(product([-0.2, 0.2], repeat=len(low)))) * (high - low)
    assert np.mean([plant.loss(plant.value(corner)) for corner in corners]) == pytest.approx(1)


def test_holding_is_counted_wherever_the_plant_is_run():
    traits = {"upset": "cycle", "upset_moves_top": True, "upset_scales_curve": True}
    moved, held = plant_with(**traits), plant_with(**traits)
    readings(moved, moved.top, 200)
    readings(held, held.start, 200)
    found = moved.measures()
    assert found["holding_loss"] == pytest.approx(held.measures()["mean_loss"])
    assert found["true_gain"] == pytest.approx(found["holding_loss"] - found["mean_loss"]) != 0


@pytest.mark.parametrize("traits", [{"start_distance": 0.0}, {"shape": "flat"}])
def test_some_plants_have_nothing_to_gain(traits):
    plant = plant_with(**traits)
    readings(plant, plant.start, 5)
    assert plant.measures()["holding_loss"] == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_responses_differ_on_the_way_and_settle_alike(seed):
    direct, inverse, ringing = (
        step_response(plant_with(seed, response=kind)) for kind in ("direct", "inverse", "oscillating")
    )
    assert direct == pytest.approx(1)
    assert inverse[0] < -0.4
    assert ringing.max() > 1.25 and ringing[ringing.argmax() :].min() < 0.95
    assert [inverse[-1], ringing[-1]] == pytest.approx([1, 1], abs=0.01)


def test_delays_hold_back_the_value_and_the_limit():
    assert step_response(plant_with(dead_time=2))[:3] == pytest.approx([0, 0, 1])
    assert step_response(plant_with(lag=8))[7] == pytest.approx(1 - np.exp(-1))
    assert step_response(plant_with(actuator_lag=3))[2] == pytest.approx(1 - np.exp(-2))
    plant = plant_with(limit="straight", limit_dead_time=6)
    shown = [(plant.measure(plant.top), plant.measured_constraints["limited"])[1] for _ in range(7)]
    assert shown == pytest.approx(
        [plant.quantities(point)["limited"] for point in [plant.start] * 6 + [plant.top]], abs=0.1
    )


def test_backlash_swallows_a_small_move_and_shortens_a_large_one():
    plant = plant_with(axes=1, backlash=0.2)
    low, high = bounds(plant)
    for asked, reached in [(0.015, 0), (0.1, 0.08), (0.07, 0.08), (0, 0.02)]:
        [shown] = readings(plant, plant.start + asked * (high - low), 1)
        assert shown == pytest.approx(plant.value(plant.start + reached * (high - low)))


def test_a_coarse_sensor_shows_few_levels():
    plant = plant_with(resolution=0.5, noise=0.4)
    assert np.diff(np.unique(readings(plant, plant.start, 100))).min() == pytest.approx(0.5)


def test_each_kind_of_noise_has_its_mark():
    def noise(kind):
        plant = plant_with(noise=0.1, noise_kind=kind)
        return readings(plant, plant.top, 1000) - plant.optimum

    white, correlated = noise("white"), noise("correlated")
    assert white.std() == pytest.approx(0.1, rel=0.15)
    assert np.abs(white).max() < 0.6 < np.abs(noise("outliers")).max()
    assert np.corrcoef(white[1:], white[:-1])[0, 1] < 0.3 < np.corrcoef(correlated[1:], correlated[:-1])[0, 1]


@pytest.mark.parametrize(
    ("kind", "has_its_mark"),
    [
        ("wander", lambda course: 0.4 < np.mean(np.diff(course) > 0) < 0.6),
        ("steps", lambda course: 2 < len(set(course)) < 60),
        ("cycle", lambda course: np.ptp(np.diff(course, 3) / np.diff(course)[1:-1]) < 1e-3),
        ("rise", lambda course: np.abs(np.diff(course)).sum() == pytest.approx(4)),
        ("sawtooth", lambda course: len(set(np.diff(course).round(6))) == 2),
        ("trips", lambda course: len(set(course)) == 2),
    ],
)
def test_an_upset_has_its_course_and_its_size(kind, has_its_mark):
    plant = plant_with(upset=kind, upset_size=4.0)
    course = readings(plant, plant.start, 1000)
    assert np.abs(course - course[0]).max() == pytest.approx(4)
    assert has_its_mark(course)


@pytest.mark.parametrize(("moves", "scales"), list(product([False, True], repeat=2)))
def test_an_upset_may_move_the_top_or_scale_the_curve(moves, scales):
    plant = plant_with(evaluations=100, upset="wander", upset_moves_top=moves, upset_scales_curve=scales)
    offset, tops, losses = np.subtract(plant.start, plant.top), set(), []
    for _ in range(100):
        plant.measure(plant.start)
        tops.add(tuple(plant.top))
        losses.append(plant.loss(plant.value(plant.top + offset)))
    assert (len(tops) > 1, max(losses) / min(losses) > 1.9) == (moves, scales)


def test_only_the_measured_upset_explains_the_value():
    assert not plant_with(upset="cycle").context_names
    plant = plant_with(upset="trips", upset_measured=True, irrelevant_condition=True)
    rows = [[*plant.context().values(), plant.measure(plant.start)] for _ in range(1000)]
    upset, irrelevant, _ = np.corrcoef(np.transpose(rows))[-1]
    assert upset > 0.99 and abs(irrelevant) < 0.6


def test_an_integer_axis_matters_and_an_idle_one_does_not():
    plant = plant_with(integer_axis=True, idle_axis=True)
    first, whole, idle = plant.top
    assert isinstance(plant.parameters[1], IntParameter)
    assert plant.value([first, whole + 1, idle]) < plant.value([first, whole, idle + 1]) == plant.optimum


@pytest.mark.parametrize("seed", SEEDS)
def test_a_top_on_a_bound_or_on_the_limit_would_be_better_beyond_it(seed):
    bounded, limited = plant_with(seed, top_on_bound=True), plant_with(seed, limit="straight", top_on_limit=True)
    assert bounded.top[0] in bounds(bounded)[:, 0]
    assert margin(limited, limited.top) == 0
    for plant in (bounded, limited):
        assert plant.value(plant.top + 0.01 * np.subtract(plant.top, plant.start)) > plant.optimum


@pytest.mark.parametrize("limit", ["straight", "curved"])
def test_only_a_curved_limit_bends(limit):
    plant = plant_with(limit=limit)
    low, high = bounds(plant)
    ends = np.mean([margin(plant, corner) for corner in product(*zip(low, high, strict=True))])
    assert (margin(plant, (low + high) / 2) - ends > 0.1) == (limit == "curved")
