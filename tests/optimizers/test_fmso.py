import math
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from peaktrack_service.testing.driver import box
from peaktrack_service.testing.trial import Trial

PEAKS = [(0.15, 0.2), (0.8, 0.25), (0.5, 0.85)]


def on_cones(**options):
    trial = Trial("fmso", {"parent_size": 20, **options}, box(2))
    trial.objective = lambda values: max(-0.01 * n - math.dist(values, peak) for n, peak in enumerate(PEAKS))
    return trial


def on_a_plain(**options):
    trial = Trial("fmso", options, box(2))
    trial.objective = lambda values: 0.0
    return trial


def purposes(trial, evaluations):
    return Counter(candidate.purpose for candidate in trial.run(evaluations))


def test_the_parent_leaves_a_child_on_each_peak():
    trial = on_cones()
    assert [view.label for view in trial.optimizer.swarms()] == ["parent"]
    trial.run(2500)
    held = [child.best.point for child in trial.optimizer.children]
    assert all(any(math.dist(point, peak) < 0.02 for point in held) for peak in PEAKS)
    assert {len(view.positions) for view in trial.optimizer.swarms()[1:]} == {10}


@pytest.mark.parametrize(("selection", "gathers"), [("pairwise", False), ("tournament", True)])
def test_the_parents_climb_and_only_a_tournament_gathers_them_on_one_peak(selection, gathers):
    trial = on_cones(parent_size=30, parent_selection=selection, radius=0.0, max_children=1, child_size=1)
    trial.objective = lambda values: -min(math.dist(values, (0.25, 0.5)), 0.1 + math.dist(values, (0.75, 0.5)))
    first = trial.optimizer.swarms()[0].positions
    trial.run(1000)
    parents = trial.optimizer.swarms()[0].positions
    assert np.mean([*map(trial.objective, parents)]) > np.mean([*map(trial.objective, first)]) + 0.03
    assert ((parents[:, 0] > 0.5).sum() < 3) == gathers


def test_no_child_is_born_while_the_parent_does_not_improve():
    trial = on_a_plain(parent_size=5, child_size=2, radius=0.0)
    trial.run(200)
    assert len(trial.optimizer.children) == 1


def test_a_parent_in_a_childs_region_is_replaced_by_a_random_one():
    def newcomers(radius):
        trial = on_a_plain(parent_size=5, child_size=2, radius=radius)
        trial.run(30)
        return purposes(trial, 150)["explore"]

    assert newcomers(2.0) > 30
    assert newcomers(0.0) == 0


def test_a_child_closes_in_on_its_peak_and_gets_up_speed_after_a_change():
    trial = Trial("fmso", {"parent_size": 1, "radius": 2.0, "max_failures": 10**6}, box(2))
    trial.run(1500)
    assert trial.miss() < 1e-4
    trial.top = (trial.top[0] + 0.02, trial.top[1])
    trial.driver.notify_change()
    trial.run(300)
    assert trial.miss() < 0.005


def test_no_iteration_begins_with_a_child_in_the_region_of_another():
    gaps = []
    for child_size in (3, 4, 5, 6):
        trial = on_cones(child_size=child_size)
        fmso = trial.optimizer
        for _ in range(1000):
            trial.run(1)
            if ("spawn", ()) in fmso.agenda:
                gaps += [math.dist(a.best.point, b.best.point) for a, b in combinations(fmso.children, 2)]
    assert min(gaps) >= 0.25


def test_a_peak_width_sets_the_radius():
    assert Trial("fmso", {"peak_width": 8.0}, box(4)).optimizer.peak_radius() == 2 / 8


def test_a_new_child_replaces_the_one_that_failed_longest_and_the_best_point_survives():
    trial = on_cones(max_children=2, max_failures=1000)
    fmso = trial.optimizer
    while len(fmso.children) < 2:
        trial.run(1)
    best, other = sorted(fmso.children, key=lambda child: -child.best.value)
    best.failures, fmso.parent.value_to_beat, before = 999, -math.inf, trial.best()
    fmso.spawn()
    assert len(fmso.children) == 2
    assert fmso.children[0] is other
    assert trial.best() == before


def test_a_child_that_keeps_failing_has_its_best_particle_jump():
    def moves(**options):
        """Of a lone particle, once it has had time to come to rest."""
        trial = on_a_plain(parent_size=1, child_size=1, radius=0.0, **options)
        trial.run(800)
        flown = [candidate.values for candidate in trial.run(60) if candidate.purpose == "search"]
        return np.ptp(flown, axis=0).max()

    assert max(moves(max_failures=10**6), moves(jump=0.0)) < 1e-4
    assert moves() > 0.001


def test_a_childs_particle_is_measured_twice_an_iteration():
    trial = on_cones(parent_size=1, max_children=1, radius=0.0, max_failures=10**6)
    counts = purposes(trial, 1000)
    assert 0.9 < counts["mutate"] / (counts["search"] + counts["explore"]) < 1.2
