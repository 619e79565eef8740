import numpy as np

from peaktrack_service.testing.driver import box
from peaktrack_service.testing.trial import JUMPED_TOP, Trial


def extents(trial):
    return {label: np.ptp(positions, axis=0).max() for label, positions in trial.optimizer.swarms()}


def settled(**options):
    trial = Trial("charged", {"neutral_particles": 10, "charged_particles": 10, **options}, box(3))
    trial.run(3000)
    return trial


def test_the_charged_half_stays_spread_while_the_neutral_half_collapses():
    spread = extents(settled())
    assert spread["neutral"] < 0.01
    assert spread["charged"] > 0.3


def test_nothing_repels_beyond_the_perception_radius():
    assert extents(settled(perception_radius=0.0))["charged"] < 0.01


def test_it_holds_a_jump_that_a_neutral_swarm_loses():
    def miss(seed, charged):
        trial = Trial("charged", {"neutral_particles": 5 - charged, "charged_particles": charged}, box(2), seed=seed)
        trial.run(700)
        trial.top = JUMPED_TOP
        trial.run(80)
        return trial.miss()

    with_charges, neutral = (np.median([miss(seed, charged) for seed in range(3)]) for charged in (3, 0))
    assert with_charges < 0.06
    assert with_charges < neutral / 3


def test_fixed_springs_draw_no_random_numbers():
    trial = Trial("charged", {"random_springs": False})
    before = trial.optimizer.rng.bit_generator.state
    trial.run(200)
    assert trial.optimizer.rng.bit_generator.state == before
