"""Where the plant is or may be, and so where `max_move` lets it go."""

import numpy as np
from msgspec import Struct, field

from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Values

_UNCONFIRMED_KEPT = 16
# A share of a range that any fine sensor shows, and that is well within the margin of a safe point.
_NUDGE = 0.01


class Moves(Struct, omit_defaults=True):
    # The last candidate handed out, or the setpoint that an operator reported since. Its id is 0 then.
    commanded: Values | None = None
    commanded_id: int = 0
    # The same, until a result says what the actuators really did.
    position: Values | None = None
    # The last position known to have been applied, then the candidates that failed or expired.
    whereabouts: list[Values] = field(default_factory=list)

    def limit(self, space: Space, target: Values) -> Values:
        """The values nearest to `target` that are one move from wherever the plant may be.

        They keep the rules if `target` does, unless the plant is more than one move from any point that does.
        """
        if self.position is None or not space.has_max_move:
            return target
        origin, rules = self.position, space.rules
        reached = self._reach(space, origin, target)
        if rules is None or reached == target:
            return reached
        if not rules.kept_by(origin):
            low, high = (self._reach(space, origin, space.decode(np.full(len(space.free), end))) for end in (0.0, 1.0))
            origin = rules.within(origin, low, high) or origin
        return rules.held(origin, target, reached)

    def _reach(self, space: Space, position: Values, target: Values) -> Values:
        reached = space.toward(position, target)
        if len(self.whereabouts) < 2:
            return reached
        origins = [*self.whereabouts, position]
        for origin in origins:
            reached = space.toward(origin, reached)
        # Around a circle one limit can undo another. The position is within reach of all, so an axis can stay there.
        for origin in origins:
            axes = zip(reached, space.toward(origin, reached), position, strict=True)
            reached = [wanted if wanted == allowed else stay for wanted, allowed, stay in axes]
        return reached

    def on_issue(self, candidate_id: int, values: Values) -> None:
        self.commanded, self.commanded_id, self.position = values, candidate_id, values
        if self.whereabouts:
            confirmed, *unconfirmed = self.whereabouts
            others = [earlier for earlier in unconfirmed if earlier != values]
            self.whereabouts = [confirmed, *others[1 - _UNCONFIRMED_KEPT :], values]

    def on_applied(self, space: Space, applied: Values) -> None:
        """The next move counts from `applied`, and from the candidate too unless the two are far apart."""
        self.position, self.whereabouts = applied, [applied]
        if self.commanded and self.commanded != applied and space.toward(applied, self.commanded) == self.commanded:
            self.whereabouts.append(self.commanded)

    def on_setpoint(self, values: Values) -> None:
        self.commanded, self.commanded_id, self.position, self.whereabouts = values, 0, values, [values]


def nudged(space: Space, values: Values) -> Values:
    """A point a small step from `values`, toward the middle of the ranges. No Choice is changed."""
    values, domain = space.allowed(values), space.domain()
    here = space.encode(values)
    # Unequal steps, since a rule that fixes a sum would undo equal ones.
    heading = np.where(here < 0.5, 1.0, -1.0) * ~domain.unordered / np.arange(1, domain.dims + 1)
    point = space.allowed(space.decode(here + _NUDGE * heading))
    if point == values:
        one_step = np.sign(heading) / np.maximum(domain.levels, 1 / _NUDGE * (domain.levels == 0))
        point = space.allowed(space.decode(domain.confine(here + one_step)))
    return point
