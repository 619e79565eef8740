"""mqso, mcpso and adaptive-mqso."""

import math
from itertools import combinations

import numpy as np
import pytest

from peaktrack_service.testing.driver import box
from peaktrack_service.testing.trial import Trial

PEAKS = [(0.15, 0.2), (0.8, 0.25), (0.5, 0.85)]


def on_cones(algorithm, peaks=PEAKS, **options):
    trial = Trial(algorithm, options, box(2))
    trial.objective = lambda values: max(-0.01 * n - math.dist(values, peak) for n, peak in enumerate(peaks))
    return trial


def centres(trial):
    return [np.median(view.positions, axis=0) for view in trial.optimizer.swarms()]


@pytest.mark.parametrize("algorithm", ["mqso", "mcpso", "adaptive-mqso"])
def test_every_peak_is_held_and_listed_in_order(algorithm):
    trial = on_cones(algorithm)

    def listed_after(evaluations):
        trial.run(evaluations)
        listed = [peak.values for peak in trial.driver.session.peaks()[:3]]
        return len(listed) == 3 and np.allclose(listed, PEAKS, atol=0.01)

    # Anti-convergence takes the worst swarm off its peak now and then.
    assert any(listed_after(2500) for _ in range(4))


def test_exclusion_keeps_swarms_off_each_others_peak():
    def crowded(radius):
        trial = on_cones("mqso", swarms=4, exclusion_radius=radius, anti_convergence=False)
        trial.run(2000)
        return any(math.dist(a, b) < 0.01 for a, b in combinations(centres(trial), 2))

    assert crowded(0.0)
    assert not crowded(0.2)


def test_anti_convergence_keeps_a_swarm_looking():
    def explores(anti_convergence):
        trial = on_cones(
            "mqso",
            PEAKS[:1],
            swarms=2,
            exclusion_radius=0.0,
            convergence_radius=0.02,
            anti_convergence=anti_convergence,
        )
        trial.run(500)
        return any(candidate.purpose == "explore" for candidate in trial.run(3000))

    assert explores(True)
    assert not explores(False)


@pytest.mark.parametrize(("algorithm", "no_cloud"), [("mqso", {"cloud_radius": 0}), ("mcpso", {"charge": 0})])
def test_the_cloud_outlasts_the_nucleus_and_catches_a_shift(algorithm, no_cloud):
    def after_shift(options):
        trial = Trial(algorithm, {"swarms": 1, **options}, box(2))
        trial.run(3000)
        positions = trial.optimizer.swarms()[0].positions
        assert np.ptp(positions[:5], axis=0).max() < 1e-3
        trial.top = (trial.top[0] + 0.01, trial.top[1])
        trial.driver.notify_change()
        trial.run(120)
        return trial.miss(), np.ptp(positions, axis=0).max()

    miss, extent = after_shift({})
    assert miss < 0.003 < extent
    assert after_shift(no_cloud)[1] < extent / 3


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
