"""Sessions whose record was made by an earlier algorithm. Their calls are followed, and not executed again."""

from peaktrack_service.optimizers import registry
from peaktrack_service.sessions.resolve import algorithm_of
from peaktrack_service.sessions.spec import Spec

# Format 1 did not record a `state_version`. This algorithm has been replaced since.
_FORMAT_1_VERSIONS = {"kalman-probe": 1}


def is_replaced(spec: Spec, taken_over_by: int) -> bool:
    """Whether the version of the algorithm that made the latest entries is no longer the one installed."""
    version = taken_over_by or spec.resolved_version or _FORMAT_1_VERSIONS.get(spec.resolved_algorithm)
    # A search whose algorithm has only changed does better to go on from its attractors.
    succeeds = spec.mode == "live" or spec.resolved_algorithm in registry.SUCCESSORS
    return succeeds and version not in (None, algorithm_of(spec).state_version)
