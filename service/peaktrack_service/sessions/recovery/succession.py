"""Sessions whose record was made by an earlier algorithm. Their calls are followed, and not executed again."""

from collections import deque
from typing import Any

import numpy as np

from peaktrack_service.optimizers import registry
from peaktrack_service.optimizers.base import INFEASIBLE, Attractor, Conditions, Optimizer, Proposal, Reading
from peaktrack_service.optimizers.domain import Domain
from peaktrack_service.optimizers.options import Options
from peaktrack_service.sessions.resolve import algorithm_of
from peaktrack_service.sessions.spec import Spec

# Format 1 did not record a `state_version`. This algorithm has been replaced since.
_FORMAT_1_VERSIONS = {"kalman-probe": 1}
# Enough readings to span a tracker's probes, and too few for the plant to have moved much.
_READINGS_KEPT = 16


def is_replaced(spec: Spec, taken_over_by: int) -> bool:
    """Whether the version of the algorithm that made the latest entries is no longer the one installed."""
    version = taken_over_by or spec.resolved_version or _FORMAT_1_VERSIONS.get(spec.resolved_algorithm)
    # A search whose algorithm has only changed does better to go on from its attractors.
    succeeds = spec.mode == "live" or spec.resolved_algorithm in registry.SUCCESSORS
    return succeeds and version not in (None, algorithm_of(spec).state_version)


class Onlooker(Optimizer[Options], saved_as="peaktrack_service.sessions.succession:Onlooker"):
    """Stands in for an algorithm that is gone. Its best is the best of the last few readings."""

    options_model = Options
    detects_changes = True

    def __init__(self, domain: Domain, options: Options, rng: np.random.Generator, conditions: Conditions) -> None:
        super().__init__(domain, options, rng, conditions)
        self.recent: deque[Attractor] = deque(maxlen=_READINGS_KEPT)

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
