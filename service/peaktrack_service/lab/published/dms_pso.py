"""Liang and Suganthan, on the dynamic multi-swarm with local search. The text ends before its results."""

from collections.abc import Iterable

from peaktrack_service.lab.experiment import Experiment, Figure
from peaktrack_service.lab.problems.cec2005 import MILESTONES, start_options
from peaktrack_service.lab.runner import Case
from peaktrack_service.sessions.spec import Value

_EVALUATIONS_PER_DIMENSION = 10_000


def _on(about: str, functions: Iterable[int], dims: int) -> Experiment:
    evaluations = _EVALUATIONS_PER_DIMENSION * dims
    earlier = [measure for count, measure in MILESTONES.items() if count < evaluations]
    options: dict[str, dict[str, Value]] = {"dms-pso": {"budget": evaluations}, "pso": {}}
    figures = []
    for function in functions:
        settings: dict[str, Value] = {"function": function, "dims": dims, "evaluations": evaluations}
        for algorithm, own in options.items():
            case = Case("cec2005", algorithm, settings, start_options(function) | own)
            figures += [Figure(f"F{function} {algorithm}", case, measure) for measure in ("final_error", *earlier)]
    about = f"dms-pso beside pso on {about} of CEC 2005 in {dims} dimensions"
    return Experiment(about, "Liang and Suganthan, for the settings only", 25, figures)


EXPERIMENTS = {
    "dms-pso": _on("the 25 functions", range(1, 26), 10),
    # An ill-conditioned bowl, a valley, and Rastrigin's function plain and rotated.
    "dms-pso-30": _on("four functions", (3, 6, 9, 10), 30),
}
