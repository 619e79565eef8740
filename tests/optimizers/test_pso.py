import math
from collections import Counter

import numpy as np
import pytest

from peaktrack.errors import InvalidArgument
from peaktrack_service.testing.driver import box
from peaktrack_service.testing.trial import JUMPED_TOP, Trial

HENDTLASS = {"update": "momentum", "guides": "swarm+neighbourhood", "neighbourhood": "nearest"}
STRIDING = {**HENDTLASS, "stride": 0.05}


def positions(trial):
    return trial.optimizer.swarms()[0].positions


def spread_after(evaluations, **options):
    trial = Trial("pso", options)
    trial.run(evaluations)
    return positions(trial).std(0).mean()


@pytest.mark.parametrize("neighbourhood", ["ring", "grid", "nearest", "hierarchy"])
def test_news_of_a_best_reaches_only_a_neighbourhood(neighbourhood):
    def share_that_knows(kind):
        trial = Trial("pso", {"neighbourhood": kind})
        trial.run(100)
        pso = trial.optimizer
        (swarm,) = pso.population
        return np.mean([pso.neighbourhood_best(swarm, index) is swarm.best for index in range(30)])

    assert share_that_knows("global") == 1
    assert 0 < share_that_knows(neighbourhood) < 0.3
    Trial("pso", {"neighbourhood": neighbourhood}).find(neighbourhood)


@pytest.mark.parametrize("options", [{"update": "momentum"}, HENDTLASS, STRIDING])
def test_the_momentum_forms_find_the_top(options):
    Trial("pso", options).find("momentum")


def test_a_swarm_gathers_at_the_top():
    trial = Trial("pso", {"particles": 10}, box(2))
    trial.run(600)
    assert math.dist(np.median(positions(trial), axis=0), trial.top[:2]) < 0.01


def test_full_momentum_feels_no_pull():
    assert spread_after(1500, update="momentum", momentum=1.0) > 0.3 > spread_after(1500, update="momentum")


def longest_move(**options):
    trial = Trial("pso", options)
    trial.run(2000 if "stride" in options else 40)
    before = positions(trial)
    trial.run(25)
    return np.linalg.norm(positions(trial) - before, axis=1).max()


def test_the_speed_limit_bounds_each_move():
    assert longest_move(speed_limit=0.02) <= 0.02 + 1e-12
    assert longest_move() > 0.2


def test_a_stride_bounds_the_pull_however_far_the_guide_is():
    assert 0 < longest_move(update="momentum", momentum=0.5, stride=1e-4) <= 1.4e-4


def test_rerandomizing_recovers_from_a_jump():
    def miss(seed, share):
        trial = Trial("pso", {"rerandomize": share, "particles": 5}, box(2), seed=seed)
        trial.run(700)
        trial.top = JUMPED_TOP
        trial.run(110)
        return trial.miss()

    rerandomized, collapsed = (np.median([miss(seed, share) for seed in range(3)]) for share in (0.5, 0.0))
    assert rerandomized < 0.05
    assert rerandomized < collapsed / 3


def test_explorers_go_to_random_points_every_iteration():
    trial = Trial("pso", {"particles": 10, "explorers": 2})
    trial.run(1000)
    asked = [candidate for candidate in trial.run(200) if candidate.purpose != "recheck"]
    explored = [candidate.values for candidate in asked if candidate.purpose == "explore"]
    assert len(explored) == pytest.approx(len(asked) / 5, abs=2)
    assert np.std(explored, axis=0).min() > 0.2


def test_some_particle_must_not_be_an_explorer():
    with pytest.raises(InvalidArgument, match="explorers is 30"):
        Trial("pso", {"explorers": 30})


@pytest.mark.parametrize("memories", ["refresh", "reset"])
def test_a_change_refreshes_the_memories_or_resets_them_to_the_positions(memories):
    trial = Trial("pso", {"memories": memories, "rerandomize": 0.0})
    trial.run(300)
    remembered = [particle.memory.point for particle in trial.optimizer.population[0].particles]
    expected = remembered if memories == "refresh" else positions(trial)
    trial.driver.notify_change()
    measured = {tuple(candidate.values) for candidate in trial.run(45) if candidate.purpose != "search"}
    assert {tuple(point) for point in expected} <= measured


@pytest.mark.parametrize(("algorithm", "options"), [("pso", STRIDING), ("wosp", {"pull": "constant"})])
def test_estimates_save_over_half_the_evaluations_and_are_never_reported(algorithm, options):
    def fly(threshold):
        trial = Trial(algorithm, {**options, "reliability_threshold": threshold}, box(20))
        trial.top = [0.4] * 20
        told, iterations = Counter(), []
        while len(iterations) < 60:
            (candidate,) = trial.run(1)
            told[tuple(candidate.values)] += 1
            if trial.optimizer.last not in iterations[-1:]:
                iterations.append(trial.optimizer.last)
            values, value = trial.best()
            assert tuple(values) in told
            assert math.isclose(value, trial.objective(values))
        return told.total(), trial.miss()

    (evaluations, miss), (fewer, estimated_miss) = fly(1.0), fly(0.4)
    assert fewer < evaluations / 2
    assert estimated_miss < 1.3 * miss


def test_asking_ends_even_if_every_value_could_be_estimated():
    assert len(Trial("pso", {"reliability_threshold": 0.0, "particles": 5}, box(1)).run(60)) == 60
