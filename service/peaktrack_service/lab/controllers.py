"""The model-free controllers that run plants today, as peers on live problems. None of them uses the context."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from peaktrack.errors import InvalidArgument
from peaktrack_service.lab.peers import Peer
from peaktrack_service.lab.problems.base import Point, Problem
from peaktrack_service.lab.problems.signals import lag_share
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.options import Options, option
from peaktrack_service.sessions.journal.records import Candidate
from peaktrack_service.sessions.spec import FloatParameter

# The values of each option that tuning tries, in order.
Grid = Mapping[str, Sequence[float]]

_SHARES_OF_THE_RANGE = (0.002, 0.003, 0.005, 0.007, 0.01, 0.015, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15)
_DWELLS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
CONSTRAINT_GRID: Grid = {
    "penalty": (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000),
    "backoff": (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8),
}
# The gain control averages over many cycles of the dither, so that it does not itself distort one.
_GAIN_CONTROL_MEMORY = 50
# In standard deviations. A step of the load would otherwise throw the setpoint far.
_LARGEST_SWING = 2.0
_MOST_SCAN_POINTS = 1000


@dataclass(frozen=True)
class ControllerOptions(Options):
    dwell: int = option(1, "Readings at each point. The later half of them is averaged", low=1)
    penalty: float = option(100.0, "Cost of passing a limit by the limit's own size, in the value's unit", low=0)
    backoff: float = option(0.1, "The penalty begins this share of a limit's size inside it", low=0)


class Controller(Peer):
    """Holds each point for `dwell` readings, and then takes one step on their penalized cost."""

    options_model: ClassVar[type[ControllerOptions]]
    grid: ClassVar[Grid]

    def __init__(self, problem: Problem, seed: int, options: ControllerOptions) -> None:
        super().__init__(problem, seed)
        self.options = options
        self.setpoint = self.start.copy()
        self._applied = self.start
        self._costs: list[float] = []

    @abstractmethod
    def step(self, cost: float) -> Vector:
        """Take the cost of the last point, which is infinite if it was infeasible, and give the next point."""

    def propose(self) -> tuple[Vector, Any]:
        return self._applied, None

    def tell(self, candidate: Candidate, value: float | None, constraints: dict[str, float] | None) -> None:
        del self._tickets[candidate.id]
        self._costs.append(math.inf if value is None else self._sign * value + self._penalty(constraints or {}))
        if len(self._costs) == self.options.dwell:
            settled, self._costs = self._costs[self.options.dwell // 2 :], []
            self._applied = self.step(sum(settled) / len(settled)).clip(0.0, 1.0)

    def best(self) -> Point | None:
        return self.space.decode(self.setpoint)

    def _penalty(self, measured: Mapping[str, float]) -> float:
        excess = 0.0
        for limit in self._constraints:
            if limit.name in measured:
                size = abs(limit.high or limit.low or 1.0)
                excess += max(self.options.backoff - limit.margin(measured[limit.name]) / size, 0.0)
        return self.options.penalty * excess


@dataclass(frozen=True)
class SeekingOptions(ControllerOptions):
    amplitude: float = option(0.02, "Of the dither, as a share of each range", low=0, high=0.5)
    gain: float = option(0.1, "The setpoint's usual move in a step, as a share of the amplitude", low=0)
    period: float = option(4.0, "Steps in a cycle of the fastest dither", low=2.1)
    delay: int = option(0, "Steps by which the cost is taken to trail the dither", low=0, high=10_000)
    washout: float = option(2.0, "Time constant of the high-pass filter, in steps", low=0)


class ExtremumSeeking(Controller):
    """A sinusoidal dither on each axis, a washout filter, demodulation and an integrator.

    The filtered cost is divided by its own running size, so that one grid of gains suits any unit.
    """

    options_model = SeekingOptions
    options: SeekingOptions
    grid: ClassVar = {
        "amplitude": _SHARES_OF_THE_RANGE,
        "gain": (0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1, 1.5),
        "period": (2.5, 3, 4, 6, 8, 12, 16, 24, 40, 64),
        "delay": (0, 1, 2, 3, 4, 6, 8, 12),
        "washout": (0, 1, 2, 4, 8, 16),
        "dwell": _DWELLS,
    }

    def __init__(self, problem: Problem, seed: int, options: SeekingOptions) -> None:
        super().__init__(problem, seed, options)
        # Within one octave, no frequency is the double of another or the sum of two.
        self._frequencies = math.tau / options.period * (1 - np.arange(self.dims) / (2 * self.dims))
        self._dithers = deque([np.zeros(self.dims)], maxlen=options.delay + 1)
        self._dither_trend = np.zeros(self.dims)
        self._cost_trend: float | None = None
        self._mean_square, self._steps = 0.0, 0

    def step(self, cost: float) -> Vector:
        options = self.options
        self._steps += 1
        # The dither goes through the same filter as the cost, which cancels the filter's shift of phase.
        reference = self._dithers[0] - self._dither_trend
        self._dither_trend += lag_share(options.washout) * reference
        move = options.gain * options.amplitude * self._swing(cost) * reference
        self.setpoint = (self.setpoint - move).clip(0.0, 1.0)
        self._dithers.append(np.sin(self._frequencies * self._steps))
        return self.setpoint + options.amplitude * self._dithers[-1]

    def _swing(self, cost: float) -> float:
        """The high-passed cost, in units of its own running size."""
        if math.isinf(cost):
            return _LARGEST_SWING
        trend = cost if self._cost_trend is None else self._cost_trend
        swing = cost - trend
        self._cost_trend = trend + lag_share(self.options.washout) * swing
        self._mean_square += (swing * swing - self._mean_square) / min(self._steps, _GAIN_CONTROL_MEMORY)
        if not self._mean_square:
            return 0.0
        return max(-_LARGEST_SWING, min(swing / math.sqrt(self._mean_square), _LARGEST_SWING))


@dataclass(frozen=True)
class PerturbOptions(ControllerOptions):
    stride: float = option(0.01, "Of each move, as a share of the range", low=0, high=1)


class PerturbAndObserve(Controller):
    """Moves each axis in turn by one stride, and reverses an axis whose move did not lower the cost."""

    options_model: ClassVar[type[PerturbOptions]] = PerturbOptions
    options: PerturbOptions
    grid: ClassVar[Grid] = {"stride": _SHARES_OF_THE_RANGE, "dwell": _DWELLS}

    def __init__(self, problem: Problem, seed: int, options: PerturbOptions) -> None:
        super().__init__(problem, seed, options)
        self._directions, self._axis = np.ones(self.dims), 0
        self.last_cost = math.inf

    def step(self, cost: float) -> Vector:
        if cost >= self.last_cost and not (math.isinf(cost) and math.isinf(self.last_cost)):
            self._directions[self._axis] *= -1
        else:
            self._axis = (self._axis + 1) % self.dims
        self.last_cost = cost
        axis = self._axis
        if not 0 <= self.setpoint[axis] + self._directions[axis] * self.options.stride <= 1:
            self._directions[axis] *= -1
        self.setpoint[axis] += self._directions[axis] * self.options.stride
        self.setpoint = self.setpoint.clip(0.0, 1.0)
        return self.setpoint


@dataclass(frozen=True)
class ScanOptions(PerturbOptions):
    panel_volts: float = option(29.0, "A panel's voltage at its most power. Its multiples are scanned", low=1e-9)
    scan_every: int = option(200, "Most steps between two scans", low=1)
    trigger: float = option(0.1, "A step that changes the power by this share starts a scan", low=0)


class PerturbAndScan(PerturbAndObserve):
    """Perturb and observe for a shaded solar string, whose peaks lie near the multiples of one panel's voltage."""

    options_model = ScanOptions
    options: ScanOptions
    grid: ClassVar = {
        **PerturbAndObserve.grid,
        "panel_volts": (26, 27, 28, 29, 30, 31, 32, 33),
        "scan_every": (25, 50, 100, 150, 200, 300, 500, 1000, 2000),
        "trigger": (0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3),
    }

    def __init__(self, problem: Problem, seed: int, options: ScanOptions) -> None:
        super().__init__(problem, seed, options)
        volts, *others = problem.parameters
        if others or not isinstance(volts, FloatParameter):
            raise InvalidArgument("perturb-and-scan needs one real parameter, as solar has: use perturb-and-observe")
        if volts.high > _MOST_SCAN_POINTS * options.panel_volts:
            raise InvalidArgument(
                f"panel_volts is {options.panel_volts}: give {volts.high / _MOST_SCAN_POINTS} or more"
            )
        multiples = np.arange(options.panel_volts, volts.high, options.panel_volts).tolist()
        self._multiples = [multiple for multiple in multiples if multiple >= volts.low and multiple > 0]
        self._to_scan: list[float] = []
        self._since_scan = options.scan_every
        # Of the lowest multiple, where the string's current is greatest. Unknown until it has been read.
        self._most_amps = math.inf

    def step(self, cost: float) -> Vector:
        if self._to_scan:
            self._take_scanned(self._to_scan.pop(0), cost)
        else:
            self._since_scan += 1
            jumped = abs(cost - self.last_cost) > self.options.trigger * abs(self.last_cost)
            if not jumped and self._since_scan < self.options.scan_every:
                return super().step(cost)
            self._to_scan, self._since_scan, self.last_cost = list(self._multiples), 0, cost
            self._skip_hopeless(self._most_amps)
        if self._to_scan:
            return self.space.encode([self._to_scan[0]])
        # The climb goes on from the scan's best point, with no earlier move to judge by it.
        cost, self.last_cost = self.last_cost, math.inf
        return super().step(cost)

    def _take_scanned(self, volts: float, cost: float) -> None:
        amps = -cost / volts
        if volts == self._multiples[0] or amps > self._most_amps:
            self._most_amps = amps
        if cost < self.last_cost:
            self.last_cost, self.setpoint = cost, self.space.encode([volts])
        self._skip_hopeless(amps)

    def _skip_hopeless(self, amps: float) -> None:
        """Current falls as voltage rises, so no multiple still to come can carry more than `amps`."""
        self._to_scan = [volts for volts in self._to_scan if volts * amps > -self.last_cost]


CONTROLLERS: dict[str, type[Controller]] = {
    "extremum-seeking": ExtremumSeeking,
    "perturb-and-observe": PerturbAndObserve,
    "perturb-and-scan": PerturbAndScan,
}
