"""mqso, mcpso and adaptive-mqso."""

import math
from itertools import combinations

import numpy as np
import pytest

from peaktrack_service.testing.driver import box
from peaktrack_service.testing.trial import Trial

PEAKS = [(0.15, 0.2), (0.8, 0.25), (0.5, 0.85)]
# Small swarms converge in few evaluations.
SMALL = {"neutral_particles": 3, "cloud_particles": 2}


def on_cones(algorithm, peaks=PEAKS, seed=0, **options):
    trial = Trial(algorithm, options, box(2), seed=seed)
    trial.objective = lambda values: max(-0.01 * n - math.dist(values, peak) for n, peak in enumerate(peaks))
    return trial


def centres(trial):
    return [np.median(view.positions, axis=0) for view in trial.optimizer.swarms()]


@pytest.mark.parametrize(
    ("algorithm", "limit"), [("mqso", "swarms"), ("mcpso", "swarms"), ("adaptive-mqso", "max_swarms")]
)
def test_every_peak_is_held_and_listed_in_order(algorithm, limit):
    def listed_in_place(seed, swarms):
        trial = on_cones(algorithm, seed=seed, **SMALL, **{limit: swarms})
        trial.run(220 * swarms)
        listed = trial.driver.session.peaks()
        return sum(math.dist(peak.values, top) < 0.01 for peak, top in zip(listed, PEAKS, strict=False))

    several, one = (np.median([listed_in_place(seed, swarms) for seed in range(3)]) for swarms in (5, 1))
    assert one < several == len(PEAKS)


def test_exclusion_keeps_swarms_off_each_others_peak():
    def crowded(radius):
        trial = on_cones("mqso", swarms=4, exclusion_radius=radius, anti_convergence=False)
        trial.run(2000)
        return any(math.dist(a, b) < 0.01 for a, b in combinations(centres(trial), 2))

    assert crowded(0.0)
    assert not crowded(0.2)


def test_anti_convergence_keeps_a_swarm_looking():
    def random_points(seed, anti_convergence):
        radii = {"exclusion_radius": 0.0, "convergence_radius": 0.05}
        trial = on_cones("mqso", PEAKS[:1], seed, swarms=2, anti_convergence=anti_convergence, **radii, **SMALL)
        trial.run(50)
        return sum(candidate.purpose == "explore" for candidate in trial.run(450))

    on, off = (np.median([random_points(seed, switch) for seed in range(3)]) for switch in (True, False))
    assert on > off == 0


@pytest.mark.parametrize(("algorithm", "no_cloud"), [("mqso", {"cloud_radius": 0}), ("mcpso", {"charge": 0})])
def test_the_cloud_outlasts_the_nucleus_and_catches_a_shift(algorithm, no_cloud):
    def extents_and_miss(seed, options):
        sizes = {"swarms": 1, "neutral_particles": 2, "cloud_particles": 3}
        trial = Trial(algorithm, {**sizes, **options}, box(2), seed=seed)
        trial.run(800)
        positions = trial.optimizer.swarms()[0].positions
        trial.top = (trial.top[0] + 0.01, trial.top[1])
        trial.driver.notify_change()
        trial.run(40)
        return np.ptp(positions[:2], axis=0).max(), np.ptp(positions, axis=0).max(), trial.miss()

    (nucleus, extent, miss), (_, extent_without, miss_without) = (
        np.median([extents_and_miss(seed, options) for seed in range(3)], axis=0) for options in ({}, no_cloud)
    )
    assert max(nucleus, extent_without) < 1e-3 < extent
    assert miss < 0.003
    assert miss < miss_without / 2


def test_a_change_has_every_swarms_best_measured_first_and_best_first():
    trial = on_cones("mqso", swarms=3)
    trial.run(1500)
    held = [peak.values for peak in trial.driver.session.peaks()]
    trial.driver.notify_change()
    asked = [candidate.values for candidate in trial.ask(4) if candidate.purpose == "refresh"]
    assert len(held) > 1
    assert asked[: len(held)] == held


def test_swarms_are_born_for_more_peaks_and_removed_when_the_peaks_go():
    grid = [(x, y) for x in (0.1, 0.5, 0.9) for y in (0.1, 0.5, 0.9)]
    trial = on_cones("adaptive-mqso", grid, excess_swarms=1)
    assert len(centres(trial)) == 1
    trial.run(4000)
    many = len(centres(trial))
    assert many >= 5
    assert trial.optimizer.peak_radius() == pytest.approx(0.5 / math.sqrt(many))
    trial.objective = lambda values: -math.dist(values, (0.5, 0.5))
    trial.run(3000)
    assert len(centres(trial)) <= 3


def test_no_swarm_is_born_beyond_the_limit():
    trial = on_cones("adaptive-mqso", max_swarms=2)
    trial.run(1500)
    assert len(centres(trial)) == 2


@pytest.mark.parametrize("algorithm", ["mqso", "adaptive-mqso"])
def test_observed_peaks_each_get_a_swarm(algorithm):
    trial = on_cones(algorithm)
    for x, y in PEAKS:
        trial.driver.observe({"x0": x, "x1": y}, trial.objective((x, y)))
    assert [tuple(peak.values) for peak in trial.driver.session.peaks()] == PEAKS
