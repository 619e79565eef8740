"""Excuses the breaks of a limit that has a share, until there are clearly more of them than that."""

from collections.abc import Container

from msgspec import Struct, field

from peaktrack import shares
from peaktrack_service.sessions.spec import Constraint


class Breaks(Struct, omit_defaults=True):
    # By the name of a limit, as `shares.with_measurement` keeps them. A violation begins the count anew.
    ages: dict[str, list[int]] = field(default_factory=dict)

    def judged(self, limits: list[Constraint], margins: dict[str, float], broken: Container[str]) -> dict[str, float]:
        """`margins`, with 0 for a break that is excused. None is while its limit is `broken` already."""
        judged = dict(margins)
        for name, share in ((limit.name, limit.share) for limit in limits if limit.share and limit.name in margins):
            is_break = margins[name] < 0
            ages = shares.with_measurement(self.ages.pop(name, []), is_break)
            if not (is_break and (name in broken or shares.is_exceeded(ages, share))):
                self.ages[name], judged[name] = ages, max(margins[name], 0.0)
        return judged
