"""Blackwell, "Particle Swarm Optimization in Dynamic Environments"."""

from collections.abc import Callable
from typing import Any

from peaktrack_service.lab.experiment import Experiment, Figure
from peaktrack_service.lab.runner import Case
from peaktrack_service.sessions.spec import Value

_DYNAMIC = "Blackwell, on dynamic environments"
_BY_EXCESS = {
    1: ("1.97 ± 0.09", "2.54 ± 0.04"),
    2: ("1.88 ± 0.07", "2.40 ± 0.02"),
    3: ("1.77 ± 0.05", "2.39 ± 0.03"),
    4: ("1.80 ± 0.06", "2.37 ± 0.03"),
    5: ("1.80 ± 0.06", "2.37 ± 0.03"),
}
# He varies the number of swarms with this many particles in all, half of them neutral.
_PARTICLES = 100


def _offline(label: str, problem: str, algorithm: str, published: str, **options: Value) -> Figure:
    return Figure(label, Case(problem, algorithm, options=options), "offline_error", published)


def _sweep(about: str, published: dict[float, str], case_of: Callable[[Any], Case]) -> Experiment:
    figures = [Figure(f"{about} {value}", case_of(value), "offline_error", claim) for value, claim in published.items()]
    return Experiment(f"mqso on Moving Peaks by the {about}", f"{_DYNAMIC}, section 5.5", 50, figures)


def _in_swarms(count: int) -> Case:
    half = _PARTICLES // count // 2
    return Case("mpb", "mqso", options={"swarms": count, "neutral_particles": half, "cloud_particles": half})


def _with_shift(shift: float) -> Case:
    """The cloud's radius is half of the shift, in a range of 100."""
    return Case("mpb", "mqso", {"shift": shift}, {"cloud_radius": shift / 2 / 100})


EXPERIMENTS = {
    "mqso": Experiment(
        "mqso on Moving Peaks, with 10 and with 200 peaks",
        f"{_DYNAMIC}, section 6.2",
        50,
        [
            _offline("10 peaks", "mpb", "mqso", "1.75 ± 0.06"),
            _offline("200 peaks", "mpb-200", "mqso", "2.26 ± 0.03"),
        ],
    ),
    "mcpso": Experiment(
        "Quantum swarms, charged swarms and one plain swarm on Moving Peaks",
        f"{_DYNAMIC}, section 5.5",
        50,
        [
            _offline("mqso", "mpb", "mqso", "1.75 ± 0.06"),
            _offline("mcpso", "mpb", "mcpso", "worse than mqso"),
            _offline("pso", "mpb", "pso", "worse than both"),
        ],
    ),
    "mqso-swarms": _sweep("number of swarms", {2: "", 5: "", 10: "the least", 25: ""}, _in_swarms),
    "mqso-shift": _sweep("shift", dict.fromkeys((1.0, 2.0, 4.0, 6.0), "copes well"), _with_shift),
    "mqso-peaks": _sweep(
        "number of peaks", dict.fromkeys((5, 10, 50, 200), "under 3"), lambda n: Case("mpb", "mqso", {"peaks": n})
    ),
    "mqso-dims": _sweep("number of dimensions", {5: "1.75 ± 0.06", 10: ""}, lambda n: Case("mpb", "mqso", {"dims": n})),
    "adaptive-mqso": Experiment(
        "adaptive-mqso on Moving Peaks at its best settings",
        f"{_DYNAMIC}, Table 1",
        50,
        [
            _offline("10 peaks", "mpb", "adaptive-mqso", _BY_EXCESS[3][0], excess_swarms=3),
            _offline("200 peaks", "mpb-200", "adaptive-mqso", _BY_EXCESS[4][1], excess_swarms=4),
        ],
    ),
    "adaptive-mqso-excess": Experiment(
        "adaptive-mqso by the number of free swarms allowed",
        f"{_DYNAMIC}, Table 1",
        50,
        [
            _offline(f"{peaks} peaks, excess {excess}", problem, "adaptive-mqso", figures[column], excess_swarms=excess)
            for column, (peaks, problem) in enumerate(((10, "mpb"), (200, "mpb-200")))
            for excess, figures in _BY_EXCESS.items()
        ],
    ),
    "spso": Experiment(
        "spso on the four minima of Himmelblau's function",
        "the surveys of Blackwell and of Li and Yang",
        50,
        [Figure("spso", Case("himmelblau", "spso"), "minima_found", "4")],
    ),
}
