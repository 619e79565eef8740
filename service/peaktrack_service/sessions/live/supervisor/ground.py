"""The points at which every limit was measured and met. Unknown is not safe."""

from operator import ne

from msgspec import Struct, field

from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Values

_POINTS_KEPT = 32
# Readings without a constraint before it is missed: enough for one that comes every tenth time to skip a turn.
_OVERDUE = 20


class Ground(Struct, omit_defaults=True):
    # Oldest first, and none from before the last violation.
    points: list[Values] = field(default_factory=list)
    # The constraints that have not been measured since all last were, and the readings since then.
    missing: list[str] = field(default_factory=list)
    unchecked: int = 0
    # The one step beyond `points` that was taken before it was known that no measurement would come.
    outpost: Values | None = None
    # The last two values that `unchecked` reached, which give a slow analyser's rhythm.
    gaps: tuple[int, int] = (0, 0)

    @property
    def last(self) -> Values | None:
        return self.points[-1] if self.points else None

    def other_than(self, point: Values) -> Values | None:
        """One before the last, where a sensor that froze had read otherwise: the latest that differs on most axes."""
        others = (earlier for earlier in reversed(self.points[:-1]) if earlier != point)
        return max(others, key=lambda earlier: sum(map(ne, earlier, point)), default=None)

    @property
    def overdue(self) -> bool:
        return self.unchecked >= max(_OVERDUE, 2 * min(self.gaps))

    def see(self, point: Values, unmeasured: list[str], feasible: bool) -> None:
        self.missing = [name for name in unmeasured if name in self.missing or not self.unchecked]
        if self.missing:
            self.unchecked, self.outpost = self.unchecked + 1, self.outpost or point
            return
        self.unchecked, self.outpost, self.gaps = 0, None, (self.gaps[1], self.unchecked)
        if feasible and point != self.last:
            self.points = [*self.points[1 - _POINTS_KEPT :], point]

    def forget(self) -> None:
        self.points, self.outpost = [], None

    def fence(self, space: Space, here: Values, target: Values) -> Values:
        """`target`, but while a constraint goes unmeasured, no farther on any axis than the plant has been."""
        if not self.unchecked:
            return target
        fenced = space.among([*self.points, self.outpost or here], target)
        return space.rules.held(self.outpost or here, target, fenced) if space.rules else fenced
