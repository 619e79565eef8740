import numpy as np
import pytest

from peaktrack_service.optimizers.domain import Domain
from peaktrack_service.optimizers.swarming import neighbourhoods
from peaktrack_service.optimizers.swarming.clouds import hop, point_in_ball, repulsion
from peaktrack_service.optimizers.swarming.estimation import LastIteration
from peaktrack_service.optimizers.swarming.evolution import cauchy_mutation, tournament
from peaktrack_service.optimizers.swarming.motion import bounced, fly
from peaktrack_service.optimizers.swarming.particles import Particle, RememberedPoint


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def at(*position):
    return Particle(np.array(position), np.zeros(len(position)))


@pytest.mark.parametrize(("shell", "mean_distance"), [(False, 5 / 6), (True, 1 / 2)])
def test_a_cloud_is_uniform_in_volume_or_in_distance(rng, shell, mean_distance):
    centre = np.full(5, 0.5)
    distances = [np.linalg.norm(point_in_ball(Domain(5), rng, centre, 0.1, shell) - centre) for _ in range(1000)]
    assert max(distances) <= 0.1
    assert np.mean(distances) == pytest.approx(0.1 * mean_distance, rel=0.05)


def test_a_hop_goes_to_a_neighbouring_level_or_to_any_choice(rng):
    domain = Domain(3, levels=[0, 10, 10], unordered=[False, False, True])
    cells = np.array([hop(domain, rng, np.full(3, 0.55)) for _ in range(400)]) * 10 // 1
    assert [set(axis) for axis in cells.T] == [{5}, {4, 5, 6}, set(range(10))]


@pytest.mark.parametrize(("distance", "push"), [(0.0, 0.0), (0.05, 1.0), (0.1, 1.0), (0.2, 0.25), (0.6, 0.0)])
def test_repulsion_is_level_in_the_core_then_inverse_square_then_nothing(distance, push):
    pair = [at(0.1 + distance), at(0.1)]
    assert repulsion(Domain(1), pair[0], pair, charge=0.1, core=0.1, perception=0.5) == pytest.approx([push])


def bounce(domain, particle, velocity):
    particle.position, particle.velocity = bounced(domain, particle.position, velocity)


@pytest.mark.parametrize(
    ("move", "position", "velocity"), [(fly, [1.0, 0.2], [0.0, 0.3]), (bounce, [0.8, 0.2], [-0.3, 0.3])]
)
def test_a_wall_stops_or_reflects_and_a_wrapping_axis_has_none(move, position, velocity):
    particle = at(0.9, 0.9)
    move(Domain(2, wrap=[False, True]), particle, np.array([0.3, 0.3]))
    assert particle.position == pytest.approx(position)
    assert particle.velocity == pytest.approx(velocity)


def test_neighbourhoods():
    assert neighbourhoods.ring(7, 30, 4) == [5, 6, 7, 8, 9]
    assert neighbourhoods.ring(0, 30, 2) == [29, 0, 1]
    assert set(neighbourhoods.grid(4, 9)) == {1, 3, 4, 5, 7}
    assert neighbourhoods.nearest(np.array([0.5, 0.0, 0.9, 0.1]), 2) == [1, 3, 0]
    assert [neighbourhoods.hierarchy(index, 2)[1] for index in range(7)] == [0, 0, 0, 1, 1, 2, 2]


def test_the_best_particle_climbs_the_hierarchy_one_level_an_iteration():
    particles = [at(0.0) for _ in range(7)]
    star = particles[6]
    star.memory = RememberedPoint(star.position, 1.0)
    for place in (2, 0, 0):
        neighbourhoods.reorder_hierarchy(particles, 2)
        assert particles[place] is star


@pytest.mark.parametrize(
    ("position", "expected"), [(0.15, (1.0, 0.8)), (0.25, (2.0, 0.6)), (0.2, (1 / 0.7, 0.25 / 0.7))]
)
def test_the_estimates_of_hendtlass_figure_2(position, expected):
    first, second = at(0.15), at(0.25)
    first.fitness, first.reliability, second.fitness, second.reliability = 1.0, 0.8, 2.0, 0.6
    assert LastIteration([first, second]).estimate(Domain(1), 0, np.array([position])) == pytest.approx(expected)


def test_a_cauchy_mutation_has_long_jumps_and_adapts_its_steps(rng):
    jumps, steps = cauchy_mutation(rng, np.full(4000, 0.01))
    assert np.median(np.abs(jumps)) == pytest.approx(0.01, rel=0.1)
    assert np.mean(np.abs(jumps) > 0.1) == pytest.approx(0.063, abs=0.015)
    assert np.log(steps).std() == pytest.approx((2 * 4000**0.5) ** -0.5, rel=0.1)


def test_a_tournament_favours_the_fit_but_is_no_plain_sort(rng):
    places = tournament(rng, list(range(200)), 10)
    assert places[0] == 199
    assert np.mean(places[:100]) > 135
    assert min(places[:100]) < 100
