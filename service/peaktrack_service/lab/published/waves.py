"""Hendtlass, "The Particle Swarm Algorithm"."""

from peaktrack_service.lab.experiment import Experiment, Figure
from peaktrack_service.lab.runner import Case
from peaktrack_service.sessions.spec import Value

_HENDTLASS = "Hendtlass"
# Hendtlass's Table 2, where it differs from the defaults.
_MOMENTUM_PSO: dict[str, Value] = {"update": "momentum", "guides": "swarm+neighbourhood", "neighbourhood": "nearest"}
# His lengths are in each problem's own units: the timetable's longest axes are 6 long, and Schwefel's 1,024.
_TIMETABLE_PULLS: dict[str, Value] = {"global_pull": 0.3, "local_pull": 0.7, "stride": 1 / 6}
_LITERAL: dict[str, Value] = {"pull": "constant", "patience": None}
_TIMETABLE_WAVES: dict[str, dict[str, Value]] = {
    "defaults": {},
    "literal": _TIMETABLE_PULLS | _LITERAL | {"force_range": 500 ** (1 / 3.5) / 6, "search_scale": 2 / 6},
}
# His force of 5,000 / distance**3.5 is 1 at a distance of 11.4.
_SCHWEFEL_WAVES: dict[str, dict[str, Value]] = {
    "defaults": {},
    "literal": _LITERAL | {"stride": 1 / 1024, "force_range": 11.4 / 1024},
}
_TIMETABLE: dict[str, Value] = {"evaluations": 1_500_000}
# 200,000 iterations of 30 particles. Every other local optimum is more than 100 worse than the global one.
_SCHWEFEL: dict[str, Value] = {"evaluations": 6_000_000, "tolerance": 100.0}


def _timetable(about: str, repair: bool, waves: tuple[str, str], plain: tuple[str, str]) -> Experiment:
    """`waves` and `plain` are the published share solved and mean violations."""
    offer: dict[str, Value] = {"offer_wave_bests": repair}
    lines = [(f"wosp, {label}", "wosp", options | offer, waves) for label, options in _TIMETABLE_WAVES.items()]
    lines.append(("pso", "pso", _MOMENTUM_PSO | _TIMETABLE_PULLS, plain))
    figures = [
        Figure(label, Case("timetable", algorithm, _TIMETABLE | {"repair": repair}, options), measure, published)
        for label, algorithm, options, both in lines
        for measure, published in zip(("solved", "final_error"), both, strict=True)
    ]
    return Experiment(f"The timetable with and without waves, {about}", f"{_HENDTLASS}, Table 4", 100, figures)


EXPERIMENTS = {
    "wosp-schwefel": Experiment(
        "How often waves find the optimum of Schwefel's function in 30 dimensions",
        f"{_HENDTLASS}, section 9.3",
        100,
        [
            Figure(label, Case("schwefel", algorithm, _SCHWEFEL, options), measure, published)
            for label, algorithm, options, solved in (
                *((f"wosp, {label}", "wosp", options, "0.41") for label, options in _SCHWEFEL_WAVES.items()),
                ("pso", "pso", {}, ""),
            )
            for measure, published in (("solved", solved), ("final_error", ""))
        ],
    ),
    "wosp-estimation": Experiment(
        "Waves on Schwefel's function after 10,000 true evaluations, with and without estimates",
        f"{_HENDTLASS}, section 9.3",
        100,
        [
            Figure(
                f"{label}, threshold {threshold}",
                Case("schwefel", "wosp", {"evaluations": 10_000}, options | {"reliability_threshold": threshold}),
                "final_error",
                published,
            )
            for label, options in _SCHWEFEL_WAVES.items()
            # The optimum of 12,569, less a best value of some 3,500 and of about twice that.
            for threshold, published in ((1.0, "about 9,100"), (0.25, "about 5,600"))
        ],
    ),
    "wosp-timetable": _timetable("with no local heuristic", False, ("0.08", "2.25"), ("0", "5.72")),
    "wosp-repair": _timetable("with the local heuristic", True, ("0.8", "0.2"), ("0", "3.81")),
    "fitness-estimation": Experiment(
        "Rastrigin's function in 100 dimensions, with estimates in place of half of the true evaluations",
        f"{_HENDTLASS}, Table 3",
        100,
        [
            Figure(
                f"threshold {threshold}, {evaluations:,} evaluations",
                Case(
                    "rastrigin",
                    "pso",
                    {"evaluations": evaluations},
                    _MOMENTUM_PSO | {"stride": 1 / 10.24, "reliability_threshold": threshold},
                ),
                "final_error",
                published,
            )
            for threshold, evaluations, published in (
                (1.0, 600_000, "1553 ± 22"),
                (0.75, 300_000, "1511 ± 18"),
                (0.5, 300_000, "1525 ± 12"),
                (0.25, 300_000, "1619 ± 15"),
            )
        ],
    ),
}
