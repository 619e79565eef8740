"""Why the plant is to go to a point, in one sentence for its operator."""

from peaktrack.errors import shown
from peaktrack_service.optimizers.base import Explanation
from peaktrack_service.sessions.core import Core
from peaktrack_service.sessions.spec import NamedContext

START = "The session begins where the plant is."
BEGINS_AT_BASELINE = "The session begins at the baseline."
TRIAL = "The on/off trial measures what the baseline gives."
COMPARISON = "The guard checks whether the baseline does better."
LOSING = "The baseline did better than the algorithm, so the plant is held there."
NO_ADVICE = "The plant is in manual, and too little is known to advise more than the baseline."
_DEEDS = {
    "hold": "Holds the best known setpoint",
    "probe": "Probes beside the setpoint",
    "explore": "Looks for a better peak",
    "recheck": "Reads a point again, to see whether the plant has changed",
}
_GAIN_DIGITS = 2


def of_algorithm(core: Core, purpose: str, explanation: Explanation | None, changed: list[str]) -> str:
    """`changed` says which conditions are new since the last candidate."""
    deed = _DEEDS.get(purpose, f"Tries a point that {core.spec.resolved_algorithm} chose")
    return _sentence(deed, [*changed, *_causes(core, explanation)])


def of_advice(core: Core, explanation: Explanation | None, changed: list[str]) -> str:
    causes = [*changed, *_causes(core, explanation)]
    return _sentence("The plant is in manual, and the advice is the best point known", causes)


def of_advised_retreat(cause: str) -> str:
    return f"The plant is in manual, and the advice is to retreat, as {cause}."


def changes(before: NamedContext | None, now: NamedContext | None, baseline_moved: bool) -> list[str]:
    """The texts that differ. Whether a number has changed enough to matter is for the algorithm to say."""
    texts = ((name, text) for name, text in (now or {}).items() if isinstance(text, str))
    said = [f"{name} is now {shown(text)}" for name, text in texts if before and before.get(name, text) != text]
    return said or ["the baseline has moved"] * baseline_moved


def _causes(core: Core, explanation: Explanation | None) -> list[str]:
    if explanation is None:
        return []
    spec, context = core.spec, core.ledger.context or {}
    causes = []
    if explanation.condition is not None and (read := context.get(name := spec.context[explanation.condition])):
        causes.append(f"{name} has changed to {read:.4g}")
    if explanation.gain is None:
        causes.append("too little is known to expect a gain")
    elif explanation.gain > 0:
        rounded = float(f"{explanation.gain:.{_GAIN_DIGITS}g}")
        causes.append(f"the setpoint is expected to gain {rounded:g} a reading over the baseline")
    else:
        causes.append("no gain over the baseline is expected")
    if explanation.limit is not None:
        causes.append(f"the limit on {spec.constraints[explanation.limit].name} allows no more")
    elif explanation.needs_evidence:
        causes.append("going farther needs more evidence")
    return causes


def _sentence(deed: str, causes: list[str]) -> str:
    *first, last = causes or [""]
    return f"{deed}: {', '.join(first)}{', and ' * bool(first)}{last}." if causes else f"{deed}."
