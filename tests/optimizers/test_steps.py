"""Each step of a paper's loop has a test that notices when it is taken out."""

from functools import partial

import pytest

from peaktrack_service.optimizers import charged, dms_pso, mcpso, pso
from peaktrack_service.optimizers.adaptive_mqso import AdaptiveMQSO
from peaktrack_service.optimizers.dms_pso import DMSPSO
from peaktrack_service.optimizers.fmso import FMSO
from peaktrack_service.optimizers.spso import SPSO
from peaktrack_service.optimizers.swarming import multiswarm
from peaktrack_service.optimizers.swarming.estimation import LastIteration
from peaktrack_service.optimizers.swarming.multiswarm import Colony, MultiSwarm
from peaktrack_service.optimizers.swarming.optimizer import SwarmOptimizer
from peaktrack_service.optimizers.wosp import WoSP
from tests.optimizers import test_charged, test_dms_pso, test_fmso, test_multiswarms, test_pso, test_spso, test_wosp

CLOUD = test_multiswarms.test_the_cloud_outlasts_the_nucleus_and_catches_a_shift
QUANTUM_CLOUD = partial(CLOUD, "mqso", {"cloud_radius": 0})
BIRTH_AND_DEATH = test_multiswarms.test_swarms_are_born_for_more_peaks_and_removed_when_the_peaks_go
CONVERGENCE = test_pso.test_a_swarm_gathers_at_the_top
WAVES = test_wosp.test_the_short_range_force_makes_waves_that_visit_optima_in_turn
PARENTS = partial(test_fmso.test_the_parents_climb_and_only_a_tournament_gathers_them_on_one_peak, "pairwise", False)

# Where the step is, its name, the test, and what the step gives when it does nothing.
STEPS = {
    "pso: update the bests": (SwarmOptimizer, "learn", CONVERGENCE, None),
    "pso: new velocity": (pso.PSO, "velocity", CONVERGENCE, 0.0),
    "pso: move": (pso, "fly", CONVERGENCE, None),
    "pso: estimate": (
        LastIteration,
        "estimate",
        partial(
            test_pso.test_estimates_save_over_half_the_evaluations_and_are_never_reported, "pso", test_pso.STRIDING
        ),
        (0.0, 0.0),
    ),
    "mqso: anti-convergence": (Colony, "regulate", test_multiswarms.test_anti_convergence_keeps_a_swarm_looking, None),
    "mqso: measure again after a change": (
        SwarmOptimizer,
        "refresh",
        test_multiswarms.test_a_change_has_every_swarms_best_measured_first_and_best_first,
        None,
    ),
    "mqso: move the nucleus": (multiswarm, "fly", QUANTUM_CLOUD, None),
    "mqso: move the cloud": (MultiSwarm, "quantum_leap", QUANTUM_CLOUD, None),
    "mqso: exclusion": (MultiSwarm, "exclude", test_multiswarms.test_exclusion_keeps_swarms_off_each_others_peak, None),
    "mcpso: repulsion": (mcpso, "repulsion", partial(CLOUD, "mcpso", {"charge": 0}), 0.0),
    "adaptive-mqso: birth": (AdaptiveMQSO, "give_birth", BIRTH_AND_DEATH, None),
    "adaptive-mqso: removal": (AdaptiveMQSO, "free_swarms", BIRTH_AND_DEATH, []),
    "spso: speciation": (SPSO, "speciate", test_spso.test_species_hold_all_four_minima_and_none_is_overcrowded, None),
    "charged: repulsion": (
        charged,
        "repulsion",
        test_charged.test_the_charged_half_stays_spread_while_the_neutral_half_collapses,
        0.0,
    ),
    "fmso 2: mutate": (FMSO, "mutate", PARENTS, None),
    "fmso 2: select": (FMSO, "select", PARENTS, None),
    "fmso 3": (FMSO, "spawn", test_fmso.test_no_child_is_born_while_the_parent_does_not_improve, None),
    "fmso 4": (FMSO, "hand_over", test_fmso.test_a_parent_in_a_childs_region_is_replaced_by_a_random_one, None),
    "fmso 5": (
        FMSO,
        "evolve_children",
        test_fmso.test_a_child_closes_in_on_its_peak_and_gets_up_speed_after_a_change,
        None,
    ),
    "fmso 6": (FMSO, "count_failure", test_fmso.test_a_child_that_keeps_failing_has_its_best_particle_jump, None),
    "fmso 7": (FMSO, "remove_overlaps", test_fmso.test_no_iteration_begins_with_a_child_in_the_region_of_another, None),
    "wosp: force": (WoSP, "short_range_forces", WAVES, 0.0),
    "wosp: promotion": (WoSP, "promote", WAVES, None),
    "wosp: patience": (
        WoSP,
        "stranded",
        test_wosp.test_particles_that_gain_nothing_are_ejected_but_for_the_leader_of_the_best_wave,
        False,
    ),
    "wosp: recruitment": (
        WoSP,
        "recruit",
        test_wosp.test_a_later_wave_that_does_better_recruits_the_earlier_one_whose_optimum_is_kept,
        None,
    ),
    "wosp: tabu": (WoSP, "away_from_tabu", test_wosp.test_a_tabu_point_repels, None),
    "wosp: review": (
        WoSP,
        "review",
        test_wosp.test_a_change_frees_the_tabu_points_whose_value_changed_and_no_others,
        None,
    ),
    "dms-pso: move": (
        dms_pso,
        "fly_unbounded",
        test_dms_pso.test_about_half_of_each_move_stays_at_the_particles_best,
        None,
    ),
    "dms-pso: regroup": (
        DMSPSO,
        "regroup",
        test_dms_pso.test_swarms_are_regrouped_at_random_every_tenth_generation,
        None,
    ),
    "dms-pso: refine": (DMSPSO, "refine", test_dms_pso.test_quasi_newton_refinement_descends_a_narrow_valley, None),
    "dms-pso: refine at the end": (DMSPSO, "refine", test_dms_pso.test_the_end_of_a_budget_refines_the_best, None),
}


@pytest.mark.parametrize("step", STEPS)
def test_a_test_fails_without_the_step(monkeypatch, step):
    home, name, test, result = STEPS[step]

    def nothing(*_):
        return result

    # An optimizer finds its steps by name.
    nothing.__name__ = name
    monkeypatch.setattr(home, name, nothing)
    with pytest.raises(AssertionError):
        test()
