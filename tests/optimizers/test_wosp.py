import math

import numpy as np

from peaktrack_service.sessions.spec import IntParameter
from peaktrack_service.testing.driver import box
from peaktrack_service.testing.trial import Trial


def on_ripples(seed=0, **options):
    """Nine optima, of which the best is in a corner cell."""
    trial = Trial("wosp", {"particles": 10, "patience": None, **options}, box(2), seed=seed)
    trial.objective = lambda values: sum(0.1 * x - math.cos(6 * math.pi * x) for x in values)
    return trial


def tabu_points(trial):
    return {tuple(place.point) for particle in trial.optimizer.travellers for place in particle.tabu}


def test_the_short_range_force_makes_waves_that_visit_optima_in_turn():
    def optima_that_led_a_wave(seed, force_range):
        trial = on_ripples(seed, offer_wave_bests=True, particles=4, pull_gain=5.0, force_range=force_range)
        bests = [each.values for each in trial.run(900) if each.purpose == "wave-best"]
        # An optimum is worth about 2, and the saddle between two of them 0.
        return len({tuple(int(3 * x) for x in values) for values in bests if trial.objective(values) > 1.5})

    on, off = (np.median([optima_that_led_a_wave(seed, reach) for seed in range(3)]) for reach in (0.06, 0.0))
    assert on >= 3
    assert off == 0


def test_particles_that_gain_nothing_are_ejected_but_for_the_leader_of_the_best_wave():
    trial = Trial("wosp", {"particles": 5, "force_range": 0.0, "patience": 10}, box(2))
    trial.run(5)
    wosp = trial.optimizer
    (leader,) = (particle for particle in wosp.travellers if particle.memory is wosp.population[0].best)
    for moves in range(1, 12):
        for particle in wosp.travellers:
            particle.next_move = (particle.position, particle.velocity, False)
            wosp.move(particle)
        assert len(wosp.population) == (1 if moves <= 10 else 2)
    assert wosp.population[0].particles == [leader]


def test_a_swarm_too_large_to_plan_at_once_moves_every_particle():
    trial = Trial("wosp", {"particles": 200, "force_range": 0.0}, box(4))
    trial.run(220)
    before = [particle.position for particle in trial.optimizer.travellers]
    trial.run(240)
    assert all(
        (particle.position != was).any() for particle, was in zip(trial.optimizer.travellers, before, strict=True)
    )


def test_a_waves_best_is_offered_when_it_ends_and_a_refinement_of_it_counts():
    trial = Trial("wosp", {"particles": 2, "force_range": 0.0, "offer_wave_bests": True}, box(2))
    trial.run(9)
    wosp, (point, _) = trial.optimizer, trial.best()
    for particle in wosp.travellers:
        wosp.promote(particle)
    offered, _ = trial.ask(2)
    assert (offered.purpose, offered.values) == ("wave-best", point)
    trial.driver.tell(offered, 1.0, applied={"x0": 0.5, "x1": 0.25})
    assert trial.best() == ([0.5, 0.25], 1.0)


def test_of_equal_values_the_one_found_nearest_to_a_cells_centre_leads():
    trial = Trial("wosp", {"particles": 5, "force_range": 0.0}, [IntParameter("n", 0, 9)])
    trial.objective, found = (lambda values: 0.0), []
    wosp = trial.optimizer
    for _ in range(12):
        trial.run(1)
        found += [*wosp.swarms()[0].positions[:, 0]]
    nearest = min(found, key=lambda x: abs(10 * x % 1 - 0.5))
    assert trial.best()[0] == [int(10 * nearest)]
    assert math.isclose(wosp.population[0].best.off_centre, abs(10 * nearest % 1 - 0.5), abs_tol=1e-12)


def test_a_constant_pull_is_at_most_a_stride_and_a_proportional_one_is_not():
    def top_speed(pull):
        trial = Trial("wosp", {"pull": pull, "force_range": 0.0, "stride": 1e-3})
        trial.run(100)
        return max(np.linalg.norm(particle.velocity) for particle in trial.optimizer.travellers)

    assert top_speed("constant") < 1.4e-3
    assert top_speed("proportional") > 0.05


def test_a_promoted_particle_founds_a_wave_and_the_next_joins_it():
    trial = on_ripples(force_range=0.0)
    trial.run(50)
    wosp = trial.optimizer
    sizes = []
    for index in (0, 1, 1):
        wosp.promote(wosp.travellers[index])
        sizes.append([len(view.positions) for view in wosp.swarms()])
    assert sizes == [[9, 1], [8, 2], [8, 1, 1]]


def test_a_later_wave_that_does_better_recruits_the_earlier_one_whose_optimum_is_kept():
    trial = Trial(
        "wosp", {"particles": 10, "force_range": 0.0, "pull": "constant", "stride": 1e-6, "tabu_size": 0}, box(2)
    )
    trial.run(50)
    wosp, (first_optimum, _) = trial.optimizer, trial.best()
    wosp.promote(min(wosp.travellers, key=lambda particle: particle.fitness))
    trial.run(30)
    assert len(wosp.swarms()) == 2
    far = [0.0 if x > 0.5 else 1.0 for x in first_optimum]
    trial.driver.observe({"x0": far[0], "x1": far[1]}, 5.0)
    trial.run(15)
    assert len(wosp.swarms()) == 1
    assert np.allclose([peak.values for peak in trial.driver.session.peaks()], [far, first_optimum], atol=1e-4)


def test_a_tabu_point_repels():
    def distance_kept(seed, tabu_size):
        calm = {"particles": 4, "force_range": 0.0, "pull_gain": 3.0, "patience": None}
        trial = Trial("wosp", {**calm, "tabu_size": tabu_size, "stride": 0.1, "search_scale": 0.5}, box(2), seed=seed)
        trial.run(200)
        wosp = trial.optimizer
        place = wosp.travellers[0].position
        wosp.promote(wosp.travellers[0])
        distances = []
        for _ in range(40):
            trial.run(4)
            distances.append(math.dist(wosp.travellers[0].position, place))
        return np.median(distances)

    on, off = (np.median([distance_kept(seed, size) for seed in range(3)]) for size in (10, 0))
    assert on > 0.2 > off


def test_a_change_frees_the_tabu_points_whose_value_changed_and_no_others():
    trial = on_ripples(force_range=0.0)
    trial.run(50)
    for particle in trial.optimizer.travellers:
        trial.optimizer.promote(particle)
    before, ripples = tabu_points(trial), trial.objective
    border = np.median([x for x, _ in before])
    left = {point for point in before if point[0] < border}
    assert left
    assert before - left
    trial.objective = lambda values: ripples(values) + (values[0] < border)
    trial.driver.notify_change()
    trial.run(len(before) + 30)
    assert tabu_points(trial) & before == before - left
