"""What sets one random plant apart from another, and how often each trait is drawn.

The top is the best allowed point, and an upset is a disturbance from outside. Distances are in fifths of a range,
times in readings, and sizes of the value in units of loss. The first value of each trait is the plain one, and the
most common. One that cannot apply, such as the size of no upset, is made plain.

- axes: parameters that affect the value
- integer_axis, idle_axis: One of them is an Int of 11 values. One more parameter does nothing.
- minimize: The value is a cost.
- shape: With d the distance from the top in a tilted ellipse, the loss grows as d², d, d⁴ or d² / (1 + d²).
  `lopsided` is a bowl six times as steep on one side. On `flat` nothing matters.
- start_distance: about how far the start is from the top on each axis
- top_on_bound, top_on_limit: The value would go on improving beyond a parameter's bound, or beyond the limit.
- limit: A constraint behind the top, as seen from the start. It moves with the top, and the start always keeps it.
- limit_dead_time: of the constraint's analyser
- response: A move first shows with the wrong sign (non-minimum phase), or overshoots and rings.
- backlash: The play in each Float's actuator. The loss is counted where the actuator stands.
- upset: Its course. A cycle takes 8 to 600 readings, a rise happens once, and trips are short and recur.
- upset_size: the furthest that it moves the value
- upset_moves_top, upset_scales_curve: It also moves the top by up to about 0.7, or multiplies the loss by 0.5 to 2.
- upset_measured, irrelevant_condition: The context has the upset, or a condition that affects nothing.
- noise: standard deviation of a reading
- noise_kind: With outliers, 2% of readings have 15 times the noise. Correlated noise has a time constant of 5.
- resolution: The sensor rounds to this.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from peaktrack_service.sessions.spec import Value


def _trait(chances: dict[Any, float]) -> Any:
    """A field that takes each value with its chance. The first value is the plain one, and the default."""
    return field(default=next(iter(chances)), metadata={"chances": chances})


def _sometimes(chance: float) -> Any:
    return _trait({False: 1 - chance, True: chance})


@dataclass(frozen=True)
class Traits:
    """Distances are in fifths of a range, times in readings, and sizes of the value in units of loss."""

    # Those that affect the value. An idle axis comes on top.
    axes: int = _trait({2: 0.35, 1: 0.2, 3: 0.25, 5: 0.2})
    integer_axis: bool = _sometimes(0.2)
    idle_axis: bool = _sometimes(0.2)
    minimize: bool = _sometimes(0.4)
    shape: str = _trait({"bowl": 0.4, "cone": 0.12, "plateau": 0.12, "bell": 0.12, "lopsided": 0.14, "flat": 0.1})
    start_distance: float = _trait({1.0: 0.4, 0.0: 0.2, 0.5: 0.2, 1.5: 0.2})
    top_on_bound: bool = _sometimes(0.15)

    limit: str = _trait({"none": 0.6, "straight": 0.2, "curved": 0.2})
    top_on_limit: bool = _sometimes(0.5)
    limit_dead_time: int = _trait({0: 0.5, 2: 0.3, 6: 0.2})

    response: str = _trait({"direct": 0.65, "inverse": 0.2, "oscillating": 0.15})
    dead_time: int = _trait({0: 0.55, 2: 0.3, 6: 0.15})
    lag: int = _trait({0: 0.5, 2: 0.3, 8: 0.2})
    actuator_lag: int = _trait({0: 0.8, 3: 0.2})
    # The whole width of the play.
    backlash: float = _trait({0.0: 0.8, 0.05: 0.1, 0.2: 0.1})

    upset: str = _trait(
        {"none": 0.25, "wander": 0.15, "steps": 0.15, "cycle": 0.15, "rise": 0.1, "sawtooth": 0.1, "trips": 0.1}
    )
    # The furthest that it takes the value from its first level.
    upset_size: float = _trait({1.0: 0.4, 4.0: 0.35, 20.0: 0.25})
    upset_moves_top: bool = _sometimes(0.35)
    upset_scales_curve: bool = _sometimes(0.25)
    upset_measured: bool = _sometimes(0.35)
    irrelevant_condition: bool = _sometimes(0.25)

    noise: float = _trait({0.03: 0.4, 0.0: 0.1, 0.1: 0.3, 0.4: 0.2})
    noise_kind: str = _trait({"white": 0.6, "outliers": 0.2, "correlated": 0.2})
    resolution: float = _trait({0.0: 0.8, 0.1: 0.1, 0.5: 0.1})

    @classmethod
    def draw(cls, seed: int) -> "Traits":
        drawn = {}
        for trait in fields(cls):
            chances = trait.metadata["chances"]
            # A stream for each trait, so that adding one does not alter the others.
            rng = np.random.default_rng([seed, *trait.name.encode()])
            drawn[trait.name] = list(chances)[rng.choice(len(chances), p=list(chances.values()))]
        return cls(**drawn)._without_void()

    def unusual(self) -> dict[str, Value]:
        """The traits that do not have their plain value."""
        return {one.name: getattr(self, one.name) for one in fields(self) if getattr(self, one.name) != one.default}

    def _without_void(self) -> "Traits":
        """A trait that the others leave no room for is made plain, so that a plant has all that it shows."""
        void = []
        if self.upset == "none":
            void += ["upset_size", "upset_moves_top", "upset_scales_curve", "upset_measured"]
        if self.shape == "flat":
            void += ["top_on_bound", "top_on_limit", "upset_moves_top", "upset_scales_curve", "response"]
        if self.limit == "none":
            void += ["top_on_limit", "limit_dead_time"]
        if not self.start_distance:
            void += ["top_on_limit"]
        if not self.noise:
            void += ["noise_kind"]
        if self.axes == 1 and self.top_on_bound:
            void += ["upset_moves_top", "top_on_limit"]
        if self.axes == 1 and self.integer_axis:
            void += ["backlash"]
        limit = "straight" if self.axes == 1 and self.limit == "curved" else self.limit
        return replace(self, limit=limit, **{name: getattr(Traits, name) for name in void})
