"""What every live problem can be given: slow actuators and instruments, and sensors for its conditions."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peaktrack.errors import InvalidArgument
from peaktrack_service.lab.problems.base import Context, Landscape, Point
from peaktrack_service.lab.problems.signals import Delay, wandering
from peaktrack_service.optimizers.options import Options, option
from peaktrack_service.sessions.spec import ChoiceParameter, Parameter

_LONGEST_DELAY = 10_000
_MOST_DECOYS = 100
# Slow enough that a useless context lines up with the plant's drift for a while by chance.
_USELESS_MEMORY = 300
_CONSTANT_READING = 7.0
_MEAN_OUTAGE = 50


@dataclass(frozen=True)
class LiveSettings(Options):
    dead_time: int = option(0, "Readings before the value begins to answer", low=0, high=_LONGEST_DELAY)
    lag: float = option(0.0, "Time constant of the value's instrument, in readings: a lag after the curve", low=0)
    actuator_lag: float = option(0.0, "Time constant of the actuators, in readings: a lag before the curve", low=0)
    constraint_dead_time: int | None = option(
        None, "The constraints' own dead time; null for the value's", low=0, high=_LONGEST_DELAY
    )
    constraint_lag: float | None = option(None, "The constraints' own lag; null for the value's", low=0)
    constraint_every: int = option(1, "A constraint is sampled once in so many readings, and held between", low=1)
    context: bool = option(True, "Whether the measured conditions are told")
    context_noise: float = option(0.02, "Noise of a condition's sensor, as a share of the condition's spread", low=0)
    context_outage: float = option(0.0, "Share of the time that each sensor of the context is down", low=0, high=1)
    useless_contexts: int = option(0, "Extra contexts that wander and affect nothing", low=0, high=_MOST_DECOYS)
    constant_contexts: int = option(0, "Extra contexts that never change", low=0, high=_MOST_DECOYS)
    noisy_contexts: int = option(0, "Extra contexts: a condition under noise of its own size", low=0, high=_MOST_DECOYS)
    copied_contexts: int = option(0, "Extra contexts: a condition's sensor in other units", low=0, high=_MOST_DECOYS)


class ContextSensors:
    """Turns a plant's true conditions into what a contender is told. `spreads` has each one's usual variation."""

    def __init__(self, settings: LiveSettings, spreads: Mapping[str, float], length: int, seed: int) -> None:
        if (settings.noisy_contexts or settings.copied_contexts) and not (spreads and settings.context):
            raise InvalidArgument(
                "noisy_contexts and copied_contexts repeat a measured condition, and none is told: "
                "set context=true, and on a drifting bowl conditions=1"
            )
        # A stream of its own, so that these settings alter neither the plant nor the noise of its readings.
        self._rng = rng = np.random.default_rng([seed, *b"context"])
        self._settings, self._spreads = settings, dict(spreads) if settings.context else {}
        told = list(self._spreads)
        self._useless = {
            f"useless{index}": wandering(rng, length, _USELESS_MEMORY) for index in range(settings.useless_contexts)
        }
        self._constant = {f"constant{index}": _CONSTANT_READING * index for index in range(settings.constant_contexts)}
        self._noisy = {f"noisy{index}": told[index % len(told)] for index in range(settings.noisy_contexts)}
        self._copies = {f"copy{index}": told[index % len(told)] for index in range(settings.copied_contexts)}
        self.names = [*told, *self._useless, *self._constant, *self._noisy, *self._copies]
        self._down = np.zeros(len(self.names), bool)

    def read(self, conditions: Mapping[str, float], count: int) -> Context:
        def blurred(name: str, noise: float) -> float:
            return conditions[name] + noise * self._spreads[name] * self._rng.standard_normal()

        shown = {name: blurred(name, self._settings.context_noise) for name in self._spreads}
        shown |= {name: path[count % len(path)] for name, path in self._useless.items()} | self._constant
        shown |= {name: blurred(source, 1.0) for name, source in self._noisy.items()}
        shown |= {name: 1.8 * shown[source] + 32 for name, source in self._copies.items()}
        if outage := self._settings.context_outage:
            # Drawing afresh this often makes an outage last `_MEAN_OUTAGE` readings on average.
            redrawn = self._rng.random(len(self.names)) * _MEAN_OUTAGE * (1 - outage) < 1
            self._down[redrawn] = self._rng.random(redrawn.sum()) < outage
        return {name: None if down else float(shown[name]) for name, down in zip(self.names, self._down, strict=True)}


class LiveProblem(Landscape):
    """A running plant, at rest at `start` when the run begins. A subclass keeps `conditions` current.

    `value` and `quantities` are where a point would settle. Losses and violations are counted on those, whatever the
    instruments show.
    """

    live = True
    period = 1
    traced = "loss"
    start: Point

    def __init__(
        self,
        parameters: list[Parameter],
        evaluations: int,
        seed: int,
        settings: LiveSettings,
        spreads: Mapping[str, float],
    ) -> None:
        super().__init__(parameters, evaluations, seed)
        self.reported = ("mean_loss", "violating_share") if self.constraints else ("mean_loss",)
        self.conditions: dict[str, float] = {}
        self._delays = settings
        self._sensors = ContextSensors(settings, spreads, evaluations, seed)
        self.context_names = self._sensors.names
        self._context: tuple[int, Context] = (-1, {})

    def context(self) -> Context:
        if self.context_names and self._context[0] != self.count:
            self.begin_reading()
            self._context = (self.count, self._sensors.read(self.conditions, self.count))
        return self._context[1]

    def loss(self, value: float) -> float:
        """A point that beats the best allowed one by breaking a limit earns nothing."""
        return max(super().loss(value), 0.0)

    def transient(self, position: Point) -> tuple[float, dict[str, float]] | None:
        """Run the process for one reading and give its value and quantities. None if it settles at once."""
        return None

    def respond(self, point: Point, value: float) -> float:
        quantities = self.measured_constraints or {}
        if self._delays.actuator_lag:
            point = [lag.step(to) if lag else to for lag, to in zip(self._actuators, point, strict=True)]
            value, quantities = self.value(point), self.quantities(point)
        value, quantities = self.transient(point) or (value, quantities)
        if self.constraints:
            self.measured_constraints = {name: self._analysers[name].step(now) for name, now in quantities.items()}
        return self._meter.step(value)

    @cached_property
    def _actuators(self) -> list[Delay | None]:
        return [
            None if isinstance(parameter, ChoiceParameter) else Delay(level, lag=self._delays.actuator_lag)
            for parameter, level in zip(self.parameters, self.start, strict=True)
        ]

    @cached_property
    def _meter(self) -> Delay:
        return Delay(self.value(self.start), self._delays.dead_time, self._delays.lag)

    @cached_property
    def _analysers(self) -> dict[str, Delay]:
        delays = self._delays
        dead_time = delays.dead_time if delays.constraint_dead_time is None else delays.constraint_dead_time
        lag = delays.lag if delays.constraint_lag is None else delays.constraint_lag
        settled = self.quantities(self.start)
        return {name: Delay(level, dead_time, lag, delays.constraint_every) for name, level in settled.items()}
