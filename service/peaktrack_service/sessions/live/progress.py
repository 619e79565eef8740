"""The alarms that say why a session gains nothing: it was losing, or something stands in the algorithm's way."""

from collections.abc import Iterator, Sequence

from peaktrack.errors import shown
from peaktrack_service.optimizers.base import Obstacle
from peaktrack_service.sessions.live.guard import Guard
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Spec

_BLOCKED = {
    "constraint": "no point keeps clear of the limit on {}: widen that limit, measure it with less noise, or lower the "
    "option `clearance`",
    "max_move": "the plant does not answer moves as small as the `max_move` of {}: raise it",
    "max_probe": "the plant does not answer probes as small as the option `max_probe`: raise it",
}


def standing(guard: Guard, obstacles: Sequence[Obstacle], spec: Spec, space: Space) -> Iterator[tuple[str, str]]:
    """Each alarm's kind and message."""
    if guard.pause:
        yield (
            "losing",
            "the plant did better at the baseline than under the algorithm, so it is held there and then learned anew: "
            "if the plant answers slowly, give the options `dead_time` and `lag`",
        )
    names = {
        "constraint": [limit.name for limit in spec.constraints],
        "max_move": [space.names[index] for index in space.free],
        "context-follows": spec.context,
    }

    def named(kind: str) -> str:
        indices = [each.index for each in obstacles if each.kind == kind]
        return " and ".join(shown(name) for index, name in enumerate(names.get(kind, ())) if index in indices)

    kinds = {each.kind for each in obstacles}
    if causes := [message.format(named(kind)) for kind, message in _BLOCKED.items() if kind in kinds]:
        yield "blocked", "; ".join(causes)
    if "context-follows" in kinds:
        yield (
            "context-follows",
            f"the condition {named('context-follows')} follows the setpoints, so it is no longer adjusted for: "
            "give it as a constraint or an extra instead",
        )
