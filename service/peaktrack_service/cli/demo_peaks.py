"""What `peaktrack demo` shows: a search that follows Moving Peaks."""

import time
from typing import Any

from rich.console import Console
from rich.progress import Progress

import peaktrack
from peaktrack_service.cli.drive import describe_change
from peaktrack_service.lab.problems.moving_peaks import MovingPeaks, MovingPeaksSettings

_PERIOD = 500
_REPORT_EVERY = 50


class PeaksDemo:
    introduction = f"Ten peaks move every {_PERIOD} evaluations. The server is not told when."

    def __init__(self, client: peaktrack.Client, seed: int, changes: int) -> None:
        self._session = client.create_session("demo", space={"x": (0, 100), "y": (0, 100)}, goal="maximize", seed=seed)
        self._landscape = MovingPeaks(MovingPeaksSettings(dims=2, period=_PERIOD), seed)
        self._changes = changes

    def step(self) -> None:
        candidate = self._session.ask()
        self._session.tell(candidate, self._measure(candidate))

    def run(self, console: Console, most_seconds: float) -> dict[str, Any]:
        session, landscape = self._session, self._landscape
        total, started = (self._changes + 1) * _PERIOD, time.monotonic()
        held: list[float] = []
        errors, held_errors, detected = [], [], 0
        with Progress(console=console, transient=True) as progress:
            bar = progress.add_task("tracking", total=total)
            for done, candidate in enumerate(session.stream(), 1):
                candidate.tell(self._measure(candidate))
                if held:
                    errors.append(landscape.error)
                    held_errors.append(landscape.optimum - landscape.value(held))
                elif done == _PERIOD:
                    held = list(session.best().params.values())
                if done % _REPORT_EVERY == 0:
                    progress.update(bar, completed=done, description=f"error {landscape.error:6.3f}")
                    for change in list(session.changes())[detected:]:
                        console.print(
                            f"change {change.number:2} at evaluation {change.evaluation:5}: {describe_change(change)}"
                        )
                        detected += 1
                    if done == total or (errors and time.monotonic() - started > most_seconds):
                        break
        return {
            "evaluations": done,
            "seconds": time.monotonic() - started,
            "changes": (done - 1) // _PERIOD,
            "detected": detected,
            "error": sum(errors) / len(errors),
            "held_still_error": sum(held_errors) / len(held_errors),
        }

    @staticmethod
    def verdict(summary: dict[str, Any]) -> str:
        return (
            f"{summary['evaluations']:,} evaluations in {summary['seconds']:.1f} s, "
            f"with {summary['detected']} of {summary['changes']} changes detected.\n"
            "Mean distance below the highest peak, from the first change on:\n"
            f"  peaktrack                         {summary['error']:6.2f}\n"
            f"  its first best point, held still  {summary['held_still_error']:6.2f}"
        )

    def _measure(self, candidate: peaktrack.Candidate) -> float | peaktrack.Infeasible:
        value = self._landscape.measure(list(candidate.params.values()))
        return peaktrack.Infeasible() if value is None else value
