"""What `peaktrack demo --live` shows: a session that runs the lab's electrolyser."""

import time
from statistics import fmean
from typing import Any

from rich.console import Console

import peaktrack
from peaktrack_service.lab.problems import registry
from peaktrack_service.lab.problems.process import Process

_READINGS_A_LINE = 200
# The disturbances repeat after so many readings, which only --stay reaches.
_PLANT_READINGS = 28_800
_LINE = "{:>8}  {:<11}{:>8}{:>10}{:>12}"


class PlantDemo:
    introduction = (
        "An electrolyser buys power at a price that swings through the day. The session sets its current and\n"
        "temperature for the most profit, and must keep the hydrogen in its oxygen under 2%. It is told the price,\n"
        "but not that the profit is read late, the gas later still, or that the membrane drifts."
    )

    def __init__(self, client: peaktrack.Client, seed: int, readings: int) -> None:
        plant = registry.make("electrolyser", seed, {"evaluations": _PLANT_READINGS})
        assert isinstance(plant, Process)
        self._plant, self._readings = plant, readings
        self._session = client.create_session(
            "demo",
            space={name: (low, high) for name, (low, high, _) in plant.setpoints.items()},
            goal=plant.goal,
            mode="live",
            start=dict(zip(plant.setpoints, plant.start, strict=True)),
            context=list(plant.context_names),
            constraints={limit.name: peaktrack.Limit(low=limit.low, high=limit.high) for limit in plant.constraints},
            seed=seed,
        )

    def step(self) -> list[Any]:
        """Take one reading, and give the point that was applied."""
        plant = self._plant
        candidate = self._session.ask(context=plant.context())
        point = [candidate.params[name] for name in plant.setpoints]
        value = plant.measure(point)
        self._session.tell(candidate, peaktrack.Infeasible() if value is None else value, plant.measured_constraints)
        return point

    def run(self, console: Console, most_seconds: float) -> dict[str, Any]:
        plant, started = self._plant, time.monotonic()
        losses: list[float] = []
        held_losses: list[float] = []
        console.print("\n" + _LINE.format("readings", "state", "loss", "holding", "over limit"))
        while len(losses) < self._readings:
            losses.append(plant.loss(plant.value(self.step())))
            held_losses.append(plant.loss(plant.value(plant.start)))
            if len(losses) % _READINGS_A_LINE == 0:
                recent = [f"{fmean(of[-_READINGS_A_LINE:]):.1f}" for of in (losses, held_losses)]
                over = f"{plant.measures()['violating_share']:.1%}"
                console.print(_LINE.format(f"{len(losses):,}", self._session.status().state, *recent, over))
            if time.monotonic() - started > most_seconds:
                break
        return {
            "readings": len(losses),
            "seconds": time.monotonic() - started,
            "unit": plant.unit,
            "loss": fmean(losses),
            "holding_loss": fmean(held_losses),
            "violating_share": plant.measures()["violating_share"],
        }

    @staticmethod
    def verdict(summary: dict[str, Any]) -> str:
        return (
            f"{summary['readings']:,} readings in {summary['seconds']:.1f} s, "
            f"of which {summary['violating_share']:.1%} were at a point over the limit.\n"
            f"Profit lost against the best allowed point of each instant, learning included, in {summary['unit']}:\n"
            f"  peaktrack          {summary['loss']:6.1f}\n"
            f"  holding the start  {summary['holding_loss']:6.1f}"
        )
