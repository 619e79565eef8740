import numpy as np
import pytest

from peaktrack_service.lab.problems.cec2005 import MILESTONES
from peaktrack_service.lab.problems.registry import all_settings
from peaktrack_service.lab.published import EXPERIMENTS
from peaktrack_service.lab.runner import prepare, run


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_runs_and_takes_the_measures_it_reports(name):
    experiment = EXPERIMENTS[name]
    first = experiment.figures[0]
    for label, case, _, _ in experiment.figures:
        assert experiment.cases({})[label] == case
        if case.problem != "cec2005":
            prepare(case, 0)
    # A charged swarm is measured only after 100 iterations.
    short = {"evaluations": 4500 if first.measure == "charged_extent" else 200}
    if "changes" in all_settings(first.case.problem, {}):
        short = {"changes": 2, "period": 100}
    measures = run(experiment.cases(short)[first.label], 0).measures
    assert {figure.measure for figure in experiment.figures} <= {*measures, *MILESTONES.values()}


def test_the_simplified_model_shrinks_by_the_root_of_the_constriction_as_clerc_and_kennedy_proved():
    case = EXPERIMENTS["neutral-shrink"].cases({"evaluations": 4000})["simplified model, fixed springs"]
    assert run(case, 0).measures["shrink_factor"] == pytest.approx(0.8543, abs=0.002)


@pytest.mark.parametrize("algorithm", ["dms-pso", "pso"])
@pytest.mark.parametrize(("function", "low", "high"), [(7, 0, 600), (24, -5, 5), (25, 2, 5)])
def test_a_swarm_begins_in_the_competitions_range(algorithm, function, low, high):
    problem, contender = prepare(EXPERIMENTS["dms-pso"].cases({})[f"F{function} {algorithm}"], 0)
    first = np.array([candidate.values for candidate in contender.ask(29)])
    assert (first.min(), first.max()) == pytest.approx((low, high), abs=(high - low) / 20)
    assert (problem.parameters[0].low < low) == (function != 24)
