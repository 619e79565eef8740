"""A new live plant for every seed, to find the kinds of plant on which an algorithm does harm."""

from dataclasses import dataclass, replace

import numpy as np

from peaktrack_service.lab.problems.base import Point, Preset, Trace
from peaktrack_service.lab.problems.live import LiveProblem, LiveSettings
from peaktrack_service.lab.problems.random_curve import INTEGER_STEP, SPAN, Curve
from peaktrack_service.lab.problems.random_signals import NOISES, RESPONSES, upset_course
from peaktrack_service.lab.problems.random_traits import Traits
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.options import option
from peaktrack_service.sessions.spec import Constraint, FloatParameter, IntParameter, Parameter

# The limited quantity changes by 1 over a fifth of a range.
_LIMIT = Constraint("limited", high=10.0)
_LIMIT_NOISE = 0.02
# An upset that scales the curve makes it up to this many times as steep, or as shallow.
_MOST_SCALING = 2.0
# About the standard deviation of an upset's course.
_UPSET_SPREAD = 0.4


@dataclass(frozen=True)
class RandomPlantSettings(LiveSettings):
    evaluations: int = option(1000, "Length of a run", low=1, high=10_000_000)


class RandomPlant(LiveProblem):
    """Values and losses are in units of loss. Only what the sensor shows is multiplied by `reading_unit`.

    The delays and extra contexts of the settings are added to those of the traits.
    """

    settings_model = RandomPlantSettings

    def __init__(self, settings: RandomPlantSettings, seed: int, traits: Traits | None = None) -> None:
        """`traits` take the place of the seed's own."""
        self.traits = traits = traits or Traits.draw(seed)
        self.goal = "minimize" if traits.minimize else "maximize"
        self.constraints = () if traits.limit == "none" else (_LIMIT,)
        spreads = {"upset": _UPSET_SPREAD} if traits.upset_measured else {}
        super().__init__([], settings.evaluations, seed, _with_traits(settings, traits), spreads)
        axes_rng, curve_rng, upset_rng, response_rng = self.rng.spawn(4)
        self.reading_unit = float(10 ** axes_rng.uniform(-3, 3))
        self._sign, self._first_level = -1.0 if traits.minimize else 1.0, axes_rng.uniform(-50, 200)
        self._upset = upset_course(traits.upset, upset_rng, self.evaluations)
        self._curve = Curve(traits, curve_rng, self._upset)
        self._lay_out_axes(axes_rng)
        self._position: Vector = np.array(self.start, float)
        self._noise = traits.noise * NOISES[traits.noise_kind](self.noise_rng, self.evaluations)
        self._holding_losses, self._gains = Trace(self.evaluations), Trace(self.evaluations)
        self.change()
        self._response = RESPONSES[traits.response](response_rng, self._shortfall(self.start))

    @property
    def top(self) -> Point:
        """The best allowed point now."""
        return self._point_at(self._curve.tops[self._now])

    def change(self) -> None:
        self._now = self.count % self.evaluations
        upset = float(self._upset[self._now])
        self.conditions = {"upset": upset}
        self.optimum = self._first_level + self.traits.upset_size * upset
        self._steepness: float = _MOST_SCALING**upset if self.traits.upset_scales_curve else 1.0

    def value(self, point: Point) -> float:
        return self.optimum - self._sign * self._shortfall(point)

    def quantities(self, point: Point) -> dict[str, float]:
        assert _LIMIT.high is not None
        return {_LIMIT.name: _LIMIT.high - float(self._curve.margin(self._offset(point)))} if self.constraints else {}

    def measure(self, point: Point) -> float | None:
        """The loss is that of where the actuators stand, which backlash keeps short of `point`."""
        self.begin_reading()
        self._position = np.clip(self._position, np.subtract(point, self._play), np.add(point, self._play))
        position, held = self._position.tolist(), self._shortfall(self.start)
        self._holding_losses.add(held)
        self._gains.add(held - self._shortfall(position))
        return super().measure(position)

    def transient(self, position: Point) -> tuple[float, dict[str, float]]:
        return self.optimum - self._sign * self._response(self._shortfall(position)), self.quantities(position)

    def read(self, value: float) -> float | None:
        if self.measured_constraints:
            self.measured_constraints[_LIMIT.name] += _LIMIT_NOISE * self.noise_rng.standard_normal()
        value += float(self._noise[self._now])
        if resolution := self.traits.resolution:
            value = resolution * round(value / resolution)
        return self.reading_unit * value

    def measures(self) -> dict[str, float]:
        """`true_gain` is holding's loss less ours, but that it includes what was won by breaking the limit."""
        return super().measures() | {"holding_loss": self._holding_losses.mean, "true_gain": self._gains.mean}

    def _lay_out_axes(self, rng: np.random.Generator) -> None:
        traits = self.traits
        widths = 10 ** rng.uniform(-2, 3, traits.axes)
        self._lows = widths * rng.uniform(-1, 3, traits.axes)
        self._fifths = widths / SPAN
        highs = self._lows + SPAN * self._fifths
        parameters: list[Parameter] = [
            FloatParameter(f"x{axis}", float(self._lows[axis]), float(highs[axis])) for axis in range(traits.axes)
        ]
        play = (traits.backlash / 2 * self._fifths).tolist()
        if traits.integer_axis:
            parameters[-1] = IntParameter(f"x{traits.axes - 1}", 0, round(SPAN / INTEGER_STEP))
            self._lows[-1], self._fifths[-1], play[-1] = 0, 1 / INTEGER_STEP, 0.0
        if traits.idle_axis:
            parameters.append(FloatParameter("idle", -1.0, 1.0))
            play.append(0.0)
        self.parameters, self.start, self._play = parameters, self._point_at(self._curve.start), np.array(play)

    def _point_at(self, position: Vector) -> Point:
        point = (self._lows + position * self._fifths).tolist()
        if self.traits.integer_axis:
            point[-1] = round(point[-1])
        return [*point, 0.0] if self.traits.idle_axis else list(point)

    def _offset(self, point: Point) -> Vector:
        # From the top in the parameters' own units, so that rounding cannot put the top itself over its limit.
        top = self._lows + self._curve.tops[self._now] * self._fifths
        offset: Vector = (np.array(point[: self.traits.axes], float) - top) / self._fifths
        return offset

    def _shortfall(self, point: Point) -> float:
        return self._steepness * self._curve.loss(self._offset(point))


def _with_traits(settings: LiveSettings, traits: Traits) -> LiveSettings:
    return replace(
        settings,
        dead_time=settings.dead_time + traits.dead_time,
        lag=settings.lag + traits.lag,
        actuator_lag=settings.actuator_lag + traits.actuator_lag,
        constraint_dead_time=(settings.constraint_dead_time or 0) + traits.limit_dead_time,
        useless_contexts=settings.useless_contexts + traits.irrelevant_condition,
    )


PROBLEMS = {"random-plant": Preset(RandomPlant, "Live: a new plant for every seed, with traits drawn at random")}
