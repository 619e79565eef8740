"""Counts the intervals that the algorithm is told of, so that a late reading or an amendment finds its own."""

from msgspec import Struct, field

# A run ends only where the ids are out of order. One for an interval before the oldest is recorded, and is learned
# from at the next refit.
_RUNS_KEPT = 256


class Run(Struct, array_like=True, gc=False):
    """Consecutive intervals with consecutive ids."""

    first_id: int
    # The intervals before it.
    before: int
    length: int = 1


class Intervals(Struct, omit_defaults=True):
    count: int = 0
    runs: list[Run] = field(default_factory=list)

    def add(self, result_id: int) -> None:
        if self.runs and (last := self.runs[-1]).first_id + last.length == result_id:
            last.length += 1
        else:
            self.runs = [*self.runs[1 - _RUNS_KEPT :], Run(result_id, self.count)]
        self.count += 1

    def age(self, result_id: int, reach: int) -> int | None:
        """The intervals since that result's. None if that is unknown, or not among the last `reach`."""
        for run in reversed(self.runs):
            if 0 <= (place := result_id - run.first_id) < run.length:
                age = self.count - 1 - run.before - place
                return age if age < reach else None
        return None
