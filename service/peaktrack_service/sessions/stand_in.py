"""What answers for a session while it has no algorithm."""

from collections import deque
from typing import Any

import numpy as np

from peaktrack_service.optimizers.base import INFEASIBLE, Attractor, Conditions, Optimizer, Proposal, Reading
from peaktrack_service.optimizers.domain import Domain
from peaktrack_service.optimizers.options import Options

# Enough readings to span a tracker's probes, and too few for the plant to have moved much.
READINGS_KEPT = 16


class Onlooker(Optimizer[Options], saved_as="peaktrack_service.sessions.succession:Onlooker"):
    """Stands in for an algorithm that is gone. Its best is the best of the last few readings."""

    options_model = Options
    detects_changes = True

    def __init__(self, domain: Domain, options: Options, rng: np.random.Generator, conditions: Conditions) -> None:
        super().__init__(domain, options, rng, conditions)
        self.recent: deque[Attractor] = deque(maxlen=READINGS_KEPT)

    def ask(self) -> Proposal:
        position = self.conditions.position
        return Proposal(np.full(self.domain.dims, 0.5) if position is None else position, "hold", None)

    def tell(self, ticket: Any, reading: Reading) -> None:
        self.observe(reading)

    def forget(self, ticket: Any) -> None:
        pass

    def observe(self, reading: Reading) -> None:
        if reading.value != INFEASIBLE:
            self.recent.append(Attractor(reading.point, reading.value))

    def on_change(self) -> None:
        pass

    def attractors(self) -> list[Attractor]:
        return sorted(self.recent, key=lambda attractor: -attractor.value)[:1]


class RandomSearch(Onlooker):
    """Stands in for a search's algorithm. Its best is the best reading since the last change."""

    def ask(self) -> Proposal:
        return Proposal(self.rng.random(self.domain.dims), "explore", None)

    def observe(self, reading: Reading) -> None:
        super().observe(reading)
        self.recent = deque(self.attractors(), READINGS_KEPT)

    def on_change(self) -> None:
        self.recent.clear()


def stand_in_for(mode: str) -> type[Onlooker]:
    return Onlooker if mode == "live" else RandomSearch
