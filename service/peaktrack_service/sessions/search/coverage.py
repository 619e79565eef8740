"""The points that a search of a discrete space has handed out, so that a batch need not hold one twice."""

import random
import zlib
from collections.abc import Container

import msgspec
import numpy as np
from msgspec import Struct, field

from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Values

UNTRIED = "untried"
_POINTS_KEPT = 4096
# When this many random points have all been tried, no more than about one in a hundred is left.
_DRAWS = 400


class Coverage(Struct, omit_defaults=True):
    """It lasts until the next change or update."""

    # The last candidate at each point, by the point's checksum.
    latest: dict[int, int] = field(default_factory=dict)
    exhausted: bool = False

    def on_issue(self, values: Values, candidate_id: int) -> None:
        self.latest[_key(values)] = candidate_id
        if len(self.latest) > _POINTS_KEPT:
            del self.latest[next(iter(self.latest))]

    def replacement(self, space: Space, values: Values, pending: Container[int], seed: str) -> Values | None:
        """An untried point, if `values` is out already and one is left."""
        if self.exhausted or self.latest.get(_key(values)) not in pending:
            return None
        draw = random.Random(seed).random
        for _ in range(_DRAWS):
            point = space.allowed(space.decode(np.array([draw() for _ in space.free])))
            if _key(point) not in self.latest:
                return point
        self.exhausted = True
        return None


def _key(values: Values) -> int:
    return zlib.crc32(msgspec.msgpack.encode(values))
