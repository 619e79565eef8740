"""The usual gap between two measurements of a quantity that is sampled only now and then."""

from msgspec import Struct, field


class Rhythm(Struct, omit_defaults=True):
    # The readings without a measurement before each of the last two, so that one outage is not taken for the rhythm.
    gaps: list[int] = field(default_factory=list)
    is_measured: bool = False

    def on_measurement(self, gap: int) -> None:
        if gap or self.is_measured:
            # A session begins halfway between two samples, on average.
            self.gaps = [*self.gaps[-1:], gap if self.is_measured else 2 * gap]
        self.is_measured = True

    def is_overdue(self, gap: int, least: int) -> bool:
        """It may skip a turn, and always has `least` readings."""
        return gap >= max(least, 2 * min(self.gaps, default=0))
