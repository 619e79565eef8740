"""Algorithms by name. Another package adds one through the entry point group `peaktrack.algorithms`."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from peaktrack_service.optimizers.base import Optimizer

GROUP = "peaktrack.algorithms"
# What `auto` means for a new session of each mode.
AUTO = {"search": "peak-memory", "live": "plant-model"}

_BUILT_IN = {
    "peak-memory": "peak_memory.optimizer:PeakMemory",
    "plant-model": "plant_model.optimizer:PlantModel",
    "mqso": "mqso:MQSO",
    "adaptive-mqso": "adaptive_mqso:AdaptiveMQSO",
    "mcpso": "mcpso:MCPSO",
    "pso": "pso:PSO",
    "spso": "spso:SPSO",
    "charged": "charged:ChargedSwarm",
    "fmso": "fmso:FMSO",
    "wosp": "wosp:WoSP",
    "dms-pso": "dms_pso:DMSPSO",
}
# Names whose code has been replaced. They stay valid, and mean the successor.
SUCCESSORS = {"kalman-probe": "plant-model"}


@cache
def _entry_points() -> dict[str, EntryPoint]:
    found = {name: EntryPoint(name, f"{__package__}.{target}", GROUP) for name, target in _BUILT_IN.items()}
    for plug_in in entry_points(group=GROUP):
        found.setdefault(plug_in.name, plug_in)
    return found


def names() -> list[str]:
    return list(_entry_points())


@cache
def lookup(name: str) -> type[Optimizer[Any]]:
    """Return the class of the algorithm, or raise `KeyError`."""
    algorithm: type[Optimizer[Any]] = _entry_points()[SUCCESSORS.get(name, name)].load()
    return algorithm
