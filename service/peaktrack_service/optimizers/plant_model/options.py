"""The settings of `plant-model`. Each one limits it or gives it a hint; none needs tuning."""

from dataclasses import dataclass

from peaktrack_service.optimizers.options import Options, option


@dataclass(frozen=True)
class PlantModelOptions(Options):
    max_probe: float = option(
        0.1, "The farthest a probe goes from the setpoint, as a share of each range.", low=0.002, high=0.5
    )
    max_excursion: float = option(
        1.0,
        "The farthest it looks for another peak after a jump, as a share of each range. 0 forbids excursions.",
        low=0.0,
        high=1.0,
    )
    clearance: float = option(
        2.8,
        "How far the setpoint stays inside a constraint, in standard deviations of its forecast.",
        low=0.5,
        high=10.0,
    )
    dead_time: float | None = option(
        None, "A hint: the readings that pass before a move first shows. Learned if left out.", low=0.0, high=60.0
    )
    lag: float | None = option(
        None, "A hint: the readings that 63% of a move then takes to show. Learned if left out.", low=0.0, high=60.0
    )
