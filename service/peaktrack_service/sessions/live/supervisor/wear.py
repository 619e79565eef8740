"""Keeps `min_hold` and `min_move`, which spare the equipment. Only a retreat overrides them."""

from typing import Any

from msgspec import Struct, field

from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.space.moves import Moves
from peaktrack_service.sessions.spec import Values


class Wear(Struct, omit_defaults=True):
    readings: int = 0
    # By the index of a parameter, `readings` when it last changed. All are noted, as an update may give one a hold.
    changed_at: dict[int, int] = field(default_factory=dict)

    def on_command(self, before: Values | None, values: Values) -> None:
        if before is not None and before != values:
            pairs = enumerate(zip(before, values, strict=True))
            self.changed_at |= {index: self.readings for index, (old, new) in pairs if old != new}

    def waits(self, space: Space) -> list[int]:
        """For each parameter, the readings that must still pass before it may change."""
        return [
            max(self.changed_at[index] + (parameter.min_hold or 0) - self.readings, 0)
            if index in self.changed_at
            else 0
            for index, parameter in enumerate(space.parameters)
        ]

    def limit(self, space: Space, moves: Moves, target: Values) -> Values:
        """As `Moves.limit`, but a parameter stays if its change would come too soon or be too small."""
        here = moves.commanded
        if here is None or not space.spares_equipment:
            return moves.limit(space, target)
        # Cutting a move to `max_move` or to a rule can make it too small, so the result is judged again.
        for _ in space.parameters:
            spared = self._spared(space, here, target)
            ruled = space.rules.held(here, target, spared) if space.rules and spared != target else spared
            target = moves.limit(space, ruled)
            if self._spared(space, here, target) == target:
                return target
        return moves.limit(space, here)

    def _spared(self, space: Space, here: Values, target: Values) -> Values:
        axes = enumerate(zip(here, target, self.waits(space), strict=True))
        return [old if wait or is_too_small(space, index, old, new) else new for index, (old, new, wait) in axes]


def is_too_small(space: Space, index: int, old: Any, new: Any) -> bool:
    """A parameter that an update has left outside its bounds may come in by less."""
    parameter: Any = space.parameters[index]
    if old == new or getattr(parameter, "min_move", None) is None or not parameter.low <= old <= parameter.high:
        return False
    axis: Any = space.axes[index]
    return not axis.is_worth_moving(old, new)
