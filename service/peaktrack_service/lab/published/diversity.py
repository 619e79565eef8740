"""Blackwell, "Particle swarms and population diversity"."""

from peaktrack_service.lab.experiment import Experiment, Figure
from peaktrack_service.lab.runner import Case
from peaktrack_service.sessions.spec import Value

_DIVERSITY = "Blackwell, on swarm diversity"
# Blackwell's Table 3 names random springs for some experiments, and is silent on them for the charged ones.
_SPRINGS: dict[str, dict[str, Value]] = {"random springs": {}, "fixed springs": {"random_springs": False}}
# His experiments 1 to 4. In the simplified model the particles do not interact, and all are drawn to the origin.
_SHRINKING: list[tuple[str, dict[str, Value], str]] = [
    ("simplified model, fixed springs", {"fixed_attractor": 0.5, "random_springs": False}, "0.8542"),
    ("fixed springs", {"random_springs": False}, "0.9273"),
    ("simplified model, random springs", {"fixed_attractor": 0.5}, "0.9204"),
    ("random springs", {}, "0.9260"),
]

EXPERIMENTS = {
    "neutral-shrink": Experiment(
        "How fast a neutral swarm of 20 shrinks on a sphere",
        f"{_DIVERSITY}, Table 5",
        50,
        [
            Figure(
                label,
                Case("sphere", "charged", {"evaluations": 20_000}, options | {"charged_particles": 0}),
                "shrink_factor",
                published,
            )
            for label, options, published in _SHRINKING
        ],
    ),
    "charged-extent": Experiment(
        "The extent of 20 charged particles by their core radius",
        f"{_DIVERSITY}, Table 6",
        50,
        [
            Figure(
                f"core {core}, {springs}",
                Case("sphere", "charged", {}, options | {"core_radius": core / 10}),
                "charged_extent",
                extent,
            )
            for springs, options in _SPRINGS.items()
            for core, extent in ((1.0, "8.61 ± 0.07"), (0.1, "30.4 ± 0.5"))
        ],
    ),
    "charged-tracking": Experiment(
        "A charged and a neutral swarm on a sphere that jumps",
        f"{_DIVERSITY}, section 4.3",
        50,
        [
            Figure(
                f"{label}, jump {jump}, {springs}",
                Case("jumping-sphere", "charged", {"jump": jump}, {**options, **spring_options}),
                "distance_before_change",
                published,
            )
            for springs, spring_options in _SPRINGS.items()
            for jump in (0.1, 5.0)
            for label, options, published in (
                ("charged", {}, "about 0.1"),
                ("neutral", {"neutral_particles": 40, "charged_particles": 0}, "loses it"),
            )
        ],
    ),
}
