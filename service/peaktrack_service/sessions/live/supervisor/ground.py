"""The points at which every limit was measured and met. Unknown is not safe."""

from collections.abc import Container
from operator import ne

from msgspec import Struct, field

from peaktrack_service.sessions.live.supervisor.rhythm import Rhythm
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
    rhythm: Rhythm = field(default_factory=Rhythm)

    @property
    def last(self) -> Values | None:
        return self.points[-1] if self.points else None

    def other_than(self, point: Values) -> Values | None:
        """One before the last, where a sensor that froze had read otherwise: the latest that differs on most axes."""
        others = (earlier for earlier in reversed(self.points[:-1]) if earlier != point)
        return max(others, key=lambda earlier: sum(map(ne, earlier, point)), default=None)

    @property
    def overdue(self) -> bool:
        return self.rhythm.is_overdue(self.unchecked, _OVERDUE)

    def see(self, point: Values, unmeasured: list[str], feasible: bool) -> None:
        self.missing = [name for name in unmeasured if name in self.missing or not self.unchecked]
        if self.missing:
            self.unchecked, self.outpost = self.unchecked + 1, self.outpost or point
            return
        self._on_checked(point, feasible)

    def on_amendment(self, point: Values, measured: Container[str], feasible: bool) -> None:
        """Constraints have come late, for an earlier reading at `point`."""
        awaited, self.missing = self.missing, [name for name in self.missing if name not in measured]
        if awaited and not self.missing:
            self._on_checked(point, feasible)

    def _on_checked(self, point: Values, feasible: bool) -> None:
        self.rhythm.on_measurement(self.unchecked)
        self.unchecked, self.outpost = 0, None
        if feasible and point != self.last:
            self.points = [*self.points[1 - _POINTS_KEPT :], point]

    def forget(self) -> None:
        self.points, self.outpost = [], None

    def fence(self, space: Space, here: Values, target: Values, baseline: Values | None) -> Values:
        """`target`, but while a constraint goes unmeasured, no farther on any axis than the plant has been.

        The baseline counts as known ground.
        """
        if not self.unchecked:
            return target
        fenced = space.among([*([baseline] if baseline else []), *self.points, self.outpost or here], target)
        return space.rules.held(self.outpost or here, target, fenced) if space.rules else fenced
