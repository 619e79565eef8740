"""The published figures, each with the case that reruns it."""

from peaktrack.errors import InvalidArgument
from peaktrack_service.lab.experiment import Experiment
from peaktrack_service.lab.problems.registry import suggestion
from peaktrack_service.lab.published import diversity, dms_pso, fmso, multiswarms, waves
from peaktrack_service.sessions.spec import Value

EXPERIMENTS: dict[str, Experiment] = {
    name: experiment
    for paper in (multiswarms, diversity, fmso, waves, dms_pso)
    for name, experiment in paper.EXPERIMENTS.items()
}


def lookup(name: str) -> Experiment:
    if name not in EXPERIMENTS:
        raise InvalidArgument(f"experiment {name!r} is unknown; {suggestion(name, EXPERIMENTS)}")
    return EXPERIMENTS[name]


def listing() -> list[dict[str, Value]]:
    return [
        {"experiment": name, "about": one.about, "source": one.source, "runs": one.runs}
        for name, one in EXPERIMENTS.items()
    ]
