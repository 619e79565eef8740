"""A search under a limit on a noisy quantity."""

import numpy as np
import pytest

from peaktrack_service.sessions.spec import Constraint
from peaktrack_service.testing.driver import Driver, box


def best_x(algorithm, seed, share, noise):
    """Of x itself, where x plus `noise(rng)` must be at most 0.5."""
    driver = Driver(box(1), algorithm=algorithm, seed=seed, constraints=[Constraint("g", high=0.5, share=share)])
    rng = np.random.default_rng(seed)
    for _ in range(300):
        candidate = driver.ask()
        driver.tell(candidate, candidate.values[0], {"g": candidate.values[0] + noise(rng)})
    return driver.session.best().values[0], driver.session.ledger.changes


@pytest.mark.parametrize("algorithm", ["auto", "pso"])
@pytest.mark.parametrize(("share", "edge"), [(0.0, 0.5), (0.05, 0.418), (0.3, 0.474)])
def test_the_best_point_is_inside_the_limit_and_near_it(algorithm, share, edge):
    found = [best_x(algorithm, seed, share, lambda rng: rng.normal(0, 0.05))[0] for seed in range(7)]
    assert edge - 0.06 < np.median(found) <= edge + 0.005


@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_spikes_within_the_share_do_not_cost_the_best_point(algorithm):
    def spiky(rng):
        return rng.normal(0, 0.003) + 10.0 * (rng.random() < 0.03)

    found = [best_x(algorithm, seed, 0.15, spiky)[0] for seed in range(5)]
    assert np.median(found) == pytest.approx(0.49, abs=0.012)


@pytest.mark.parametrize("algorithm", ["auto", "pso"])
@pytest.mark.parametrize("seed", range(3))
def test_a_point_whose_limit_was_never_measured_is_not_the_best(algorithm, seed):
    driver = Driver(box(1), True, algorithm=algorithm, seed=seed, constraints=[Constraint("g", high=0.5)])
    driver.observe({"x0": 0.1}, 0.1, constraints={"g": 0.1})
    for _ in range(700):
        (x,) = (candidate := driver.ask()).values
        driver.tell(candidate, x, {"g": x} if x <= 0.5 else None)
    assert 0.1 <= driver.session.best().values[0] <= 0.5


def test_a_limit_that_is_measured_late_counts_for_the_best():
    driver = Driver(box(1), True, constraints=[Constraint("g", high=0.5)], start={"x0": 0.4})
    driver.tell(sampled := driver.ask(), 2.0)
    driver.observe({"x0": 0.1}, 1.0, constraints={"g": 0.1})
    assert driver.session.best().values == [0.1]
    driver.amend(sampled, constraints={"g": 0.4})
    assert driver.session.best().values == [0.4]
