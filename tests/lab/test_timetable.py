import numpy as np

from peaktrack_service.lab.problems import registry
from peaktrack_service.lab.problems.timetable import LESSONS, clashing
from peaktrack_service.lab.runner import Case, run

# Each group's classes in periods 1 to 4, with room 4 in turn; then the shared ones.
SOLVED = [
    *(2, 1, 3, 1, 4, 1, 1, 4),
    *(1, 1, 3, 2, 4, 2, 2, 4),
    *(1, 2, 2, 2, 4, 3, 3, 4),
    *(1, 3, 2, 3, 3, 3, 4, 4),
    *(5, 1, 5, 2, 6, 1),
]
# The first class joins the one that all groups share.
NEARLY = [6, *SOLVED[1:]]


def test_the_classes_that_clash_are_named():
    assert clashing(SOLVED) == []
    assert clashing(NEARLY) == [0, len(LESSONS) - 1]


def test_the_heuristic_repairs_a_waves_best_only_if_asked_and_costs_no_evaluation():
    for repair in (False, True):
        problem = registry.make("timetable", 0, {"repair": repair})
        assert problem.measure(NEARLY) == 2
        problem.refine(NEARLY)
        assert problem.measures() == {
            "final_error": 0 if repair else 2,
            "solved": repair,
            "evaluations": 1,
            "waves_offered": 1,
        }


def test_without_waves_it_repairs_the_best_point_at_the_end():
    errors = [run(Case("timetable", "pso", {"evaluations": 5, "repair": repair}), 0) for repair in (False, True)]
    assert np.diff([each.measures["final_error"] for each in errors]) < 0


def test_the_runner_brings_the_problem_each_wave_that_ends():
    def waves_offered(seed, offer):
        # On 38 axes particles seldom meet, so it is impatience that ends waves.
        options = {"offer_wave_bests": offer, "particles": 4, "patience": 3}
        return run(Case("timetable", "wosp", {"evaluations": 200}, options), seed).measures["waves_offered"]

    on, off = (np.median([waves_offered(seed, offer) for seed in range(3)]) for offer in (True, False))
    assert on >= 4
    assert off == 0
