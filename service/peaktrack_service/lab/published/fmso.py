"""Li and Yang, on fast multi-swarm optimization."""

from collections.abc import Mapping

from peaktrack_service.lab.experiment import Experiment, Figure
from peaktrack_service.lab.runner import Case
from peaktrack_service.sessions.spec import Value

_LI_YANG = "Li and Yang"
_BY_SHIFT = {1.0: "0.090", 2.0: "0.120", 3.0: "0.180"}
_BY_PERIOD = {10_000: "0.011", 5000: "0.090", 2500: "0.394", 1000: "1.168", 500: "2.573"}
# By the number of peaks and the most child swarms allowed.
_BY_PEAKS = {
    (1, 5): "0.004",
    (10, 10): "0.184",
    (20, 10): "0.509",
    (30, 10): "0.694",
    (40, 20): "0.936",
    (50, 20): "0.938",
    (100, 20): "0.909",
    (200, 30): "1.186",
}
_BY_RADIUS = {5: "1.431", 15: "0.984", 25: "0.152", 35: "0.810", 40: "1.930"}


def _fmso(label: str, published: str, settings: Mapping[str, Value], **options: Value) -> list[Figure]:
    """What Li and Yang call offline error is the error just before each change."""
    case = Case("mpb", "fmso", {"changes": 50, **settings}, options)
    return [
        Figure(label, case, "error_before_change", published),
        Figure(label, case, "ratio_before_change"),
        Figure(label, case, "offline_error"),
    ]


def _fmso_table(about: str, table: int, lines: list[list[Figure]]) -> Experiment:
    figures = [figure for line in lines for figure in line]
    return Experiment(f"fmso on Moving Peaks by {about}", f"{_LI_YANG}, Table {table}", 50, figures)


EXPERIMENTS = {
    "fmso": Experiment(
        "fmso on Moving Peaks",
        f"{_LI_YANG}, Tables 2, 4 and 5",
        50,
        _fmso("fmso", "0.090, 0.184 and 0.152", {}),
    ),
    "fmso-shift": _fmso_table(
        "the peaks' shift", 2, [_fmso(f"shift {shift}", error, {"shift": shift}) for shift, error in _BY_SHIFT.items()]
    ),
    "fmso-period": _fmso_table(
        "the period of change",
        3,
        [_fmso(f"period {period}", error, {"period": period}) for period, error in _BY_PERIOD.items()],
    ),
    "fmso-peaks": _fmso_table(
        "the number of peaks",
        4,
        [
            _fmso(f"peaks {peaks}", error, {"peaks": peaks}, max_children=children)
            for (peaks, children), error in _BY_PEAKS.items()
        ],
    ),
    "fmso-radius": _fmso_table(
        "the child swarms' radius",
        5,
        [_fmso(f"radius {radius}", error, {}, radius=radius / 100) for radius, error in _BY_RADIUS.items()],
    ),
}
