"""One violation, from its first reading until the plant has been feasible for long enough."""

from msgspec import Struct, field

from peaktrack_service.sessions.live.supervisor.search import BASELINE, Search
from peaktrack_service.sessions.live.supervisor.terms import LASTING, VALUE, Envelope
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Values

# With no other good point to go back to, the first step covers this share of the way to the safe one.
_FIRST_STEP = 0.25
# A bare "infeasible" has no noise to be learned, so it is believed sooner than a measurement.
_MARKS_BELIEVED = 3


class Retreat(Struct, omit_defaults=True):
    """One step back, then on to the safe point, then a search. Any feasible reading stops it where it is."""

    # Where the violation was first seen.
    origin: Values
    target: Values
    violations: int = 1
    # Feasible readings in a row.
    calm: int = 0
    # How far the limits were missed by in the latest readings at the safe point.
    shortfalls: list[float] = field(default_factory=list)
    search: Search | None = None
    # The id of the result that began it, if one did.
    cause: int = 0
    # The id of the candidate that was out then. A sample from up to then says nothing of the retreat.
    began_at: int = 0
    # A late measurement has shown a violation, which may have lasted for long.
    is_late: bool = False

    @classmethod
    def begin(cls, space: Space, point: Values, last_good: Values | None, haven: Values) -> "Retreat":
        if last_good is None:
            return cls(point, haven)
        if last_good != point:
            return cls(point, last_good)
        domain, here = space.domain(), space.encode(space.nearest(point))
        step = space.decode(domain.confine(here + _FIRST_STEP * domain.offset(here, space.encode(haven))))
        step = space.allowed(step)
        return cls(point, haven if step == point else step)

    @staticmethod
    def cause_in_words(broken: list[str]) -> str:
        limits = " and ".join(sorted(name for name in broken if name != VALUE))
        return f"the limit on {limits} is broken" if limits else "the last point was infeasible"

    def reason(self, broken: list[str]) -> str:
        cause = self.cause_in_words(broken)
        return (
            f"Searches for a feasible point, as {cause} at the safe one too."
            if self.search
            else f"Retreats, as {cause}."
        )

    def is_over(self, dead_time: int) -> bool:
        """A violation lasts at least the plant's dead time, so an equally long calm shows the present point."""
        return self.calm >= min(self.violations, dead_time)

    def on_feasible(self, point: Values) -> None:
        if not self.calm:
            self.target = point
        self.calm += 1

    def on_unknown(self, haven: Values) -> None:
        """The limit that was broken has not been measured again."""
        self.target = self.search.probe if self.search else haven

    def on_violation(self, envelope: Envelope, point: Values, stay: int, shortfall: float, haven: Values) -> None:
        """`stay` counts the readings for which the plant has been at `point` and could come no nearer to the target.

        `shortfall` is 0 if it was not measured.
        """
        relapse, arrived = self.calm > 0, point == self.target or stay > 1
        self.violations, self.calm = self.violations + 1, 0
        if self.search:
            self.search.see(envelope.space, point, shortfall, arrived and not relapse, relapse)
        elif arrived and self.target == haven:
            self.shortfalls = [*self.shortfalls[1 - 2 * BASELINE :], shortfall]
            if stay >= envelope.settling and self._settled():
                self.search = Search.begin(envelope, self.origin, point, self.shortfalls[-BASELINE:])
        self.target = self.search.probe if self.search else haven

    def abandon_search(self, target: Values) -> None:
        self.target, self.search, self.shortfalls = target, None, []

    def _settled(self) -> bool:
        if not any(self.shortfalls):
            return len(self.shortfalls) >= _MARKS_BELIEVED
        earlier, latest = self.shortfalls[:-BASELINE], self.shortfalls[-BASELINE:]
        return len(self.shortfalls) >= LASTING and max(latest) >= min(earlier)
