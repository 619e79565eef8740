import math

import numpy as np

from peaktrack_service.testing.driver import box
from peaktrack_service.testing.trial import Trial


def on_ripples(seed=0, **options):
    """Nine optima, of which the best is in a corner cell."""
    trial = Trial("wosp", {"particles": 10, **options}, box(2), seed=seed)
    trial.objective = lambda values: sum(0.1 * x - math.cos(6 * math.pi * x) for x in values)
    return trial


def tabu_points(trial):
    return {tuple(place.point) for particle in trial.optimizer.travellers for place in particle.tabu}


def test_the_short_range_force_makes_waves_that_visit_optima_in_turn():
    # One run in four has yet to reach the best optimum.
    waves, plain = [on_ripples(seed) for seed in range(5)], on_ripples(force_range=0.0)
    for trial in (*waves, plain):
        trial.run(4000)
    assert np.median([len(trial.driver.session.peaks()) for trial in waves]) >= 3
    assert any(np.allclose(trial.best()[0], 5 / 6, atol=0.03) for trial in waves)
    assert (len(plain.driver.session.peaks()), len(plain.optimizer.swarms())) == (1, 1)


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
    trial = Trial("wosp", {"particles": 10, "force_range": 0.0, "stride": 1e-6}, box(2))
    trial.run(50)
    wosp, (first_optimum, _) = trial.optimizer, trial.best()
    wosp.promote(wosp.travellers[0])
    trial.run(30)
    assert len(wosp.swarms()) == 2
    far = [0.0 if x > 0.5 else 1.0 for x in first_optimum]
    trial.driver.observe({"x0": far[0], "x1": far[1]}, 5.0)
    trial.run(15)
    assert len(wosp.swarms()) == 1
    assert np.allclose([peak.values for peak in trial.driver.session.peaks()], [far, first_optimum], atol=1e-4)


def test_a_tabu_point_repels():
    def share_at_the_top(tabu_size):
        trial = Trial("wosp", {"particles": 10, "tabu_size": tabu_size, "search_scale": 0.2}, box(2))
        trial.run(1500)
        return np.mean([trial.loss(candidate.values) < 0.1**2 for candidate in trial.run(1000)])

    assert share_at_the_top(50) < share_at_the_top(0) / 2


def test_a_change_frees_the_tabu_points_whose_value_changed_and_no_others():
    trial = on_ripples(tabu_size=100)
    trial.run(2000)
    before, ripples = tabu_points(trial), trial.objective
    border = np.median([x for x, _ in before])
    left = {point for point in before if point[0] < border}
    assert left
    assert before - left
    trial.objective = lambda values: ripples(values) + (values[0] < border)
    trial.driver.notify_change()
    trial.run(len(before) + 30)
    assert tabu_points(trial) & before == before - left
