import numpy as np

from peaktrack_service.testing.driver import box
from peaktrack_service.testing.trial import JUMPED_TOP, Trial


def extents(trial):
    return {label: np.ptp(positions, axis=0).max() for label, positions in trial.optimizer.swarms()}


def settled(seed=0, **options):
    trial = Trial("charged", {"neutral_particles": 10, "charged_particles": 10, **options}, box(3), seed=seed)
    trial.run(3000)
    return trial


def test_the_charged_half_stays_spread_while_the_neutral_half_collapses():
    spread = extents(settled())
    assert spread["neutral"] < 0.01
    assert spread["charged"] > 0.3


def test_nothing_repels_beyond_the_perception_radius():
    assert extents(settled(perception_radius=0.0))["charged"] < 0.01


def test_it_holds_a_jump_that_a_neutral_swarm_loses():
    def miss(**options):
        trial = settled(**options)
        trial.top = JUMPED_TOP
        trial.run(400)
        return trial.miss()

    assert miss() < 0.06
    assert any(miss(seed=seed, neutral_particles=20, charged_particles=0) > 0.15 for seed in range(6))


def test_fixed_springs_draw_no_random_numbers():
    trial = Trial("charged", {"random_springs": False})
    before = trial.optimizer.rng.bit_generator.state
    trial.run(200)
    assert trial.optimizer.rng.bit_generator.state == before
