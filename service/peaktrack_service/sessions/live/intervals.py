"""Counts the intervals that the algorithm is told of, so that a late reading finds its own."""

from msgspec import Struct, field

# The expired candidates that are remembered. A result that comes later still is only recorded, until the next refit.
_KEPT = 256


class Intervals(Struct, omit_defaults=True):
    count: int = 0
    # By the id of a candidate that expired, `count` with its interval in.
    expired: dict[int, int] = field(default_factory=dict)

    def on_expiry(self, candidate_id: int) -> None:
        """Its interval has just been counted."""
        self.expired[candidate_id] = self.count
        if len(self.expired) > _KEPT:
            del self.expired[next(iter(self.expired))]

    def age(self, candidate_id: int, reach: int) -> int | None:
        """The intervals since that candidate's. None if that is unknown, or not among the last `reach`."""
        age = self.count - self.expired.get(candidate_id, -reach)
        return age if age < reach else None
