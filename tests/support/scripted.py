"""Algorithms that learn nothing, so that whatever keeps the plant safe is the supervisor."""

from dataclasses import dataclass

import numpy as np

from peaktrack_service.optimizers.base import Attractor, Optimizer, Proposal, Toss
from peaktrack_service.optimizers.options import Options, option


@dataclass(frozen=True)
class Hints(Options):
    dead_time: float = option(0.0, "For the supervisor alone.", low=0.0)
    lag: float = option(0.0, "For the supervisor alone.", low=0.0)


class Scripted(Optimizer):
    """Keeps what it hears, as (hook, point, value, margins)."""

    options_model = Hints
    detects_changes = True

    def __init__(self, *args):
        super().__init__(*args)
        self.heard, self.asked = [], 0

    def ask(self):
        self.asked += 1
        return Proposal(np.broadcast_to(self.choose(), self.domain.dims).astype(float), "probe", None)

    def tell(self, ticket, reading):
        self.heard.append(("tell", reading.point.tolist(), reading.value, reading.margins))

    def observe(self, reading):
        self.heard.append(("observe", reading.point.tolist(), reading.value, reading.margins))

    def on_unread(self, point):
        self.heard.append(("unread", point.tolist(), None, None))

    def on_late(self, reading, age):
        self.heard.append(("late", reading.point.tolist(), reading.value, age))

    def forget(self, ticket):
        pass

    def on_change(self):
        pass

    def attractors(self):
        return [Attractor(np.full(self.domain.dims, 0.42), 0.0)]


class Sitter(Scripted):
    def choose(self):
        return 0.42


class Dither(Scripted):
    """Never reads a point twice in a row."""

    def choose(self):
        return 0.44 + 0.02 * self.rng.uniform(-1, 1, self.domain.dims)


class Stepper(Scripted):
    """Holds each of three points for five readings."""

    def choose(self):
        return 0.42 + 0.02 * (self.asked // 5 % 3)


class Diver(Scripted):
    def choose(self):
        return 0.0


class Hostile(Scripted):
    """Dives, leaps about and creeps, in turns of random length."""

    tactic = 0

    def choose(self):
        if self.rng.random() < 0.05:
            self.tactic = int(self.rng.integers(4))
        here = 0.5 if self.conditions.position is None else self.conditions.position
        anywhere = self.rng.random(self.domain.dims)
        return [0.0, anywhere, np.round(anywhere), np.maximum(here - 0.01, 0.0)][self.tactic]


class Tosser(Scripted):
    """Lets a coin choose between 0.75 and 0.25, and holds that for `length` readings."""

    length = 3
    tossed = None

    def choose(self):
        if self._begins_probe():
            heads, tails = np.full(self.domain.dims, 0.75), np.full(self.domain.dims, 0.25)
            self.tossed = Toss(heads, tails, self.rng.integers(2) == 1, self.length)
        return self.tossed.heads if self.tossed.fell_heads else self.tossed.tails

    def toss(self):
        return self.tossed if self._begins_probe() else None

    def _begins_probe(self):
        return (self.asked - 1) % self.length == 0


class Fragile(Hostile):
    """Raises in each of the methods that are named in `broken`, which a test sets on the class."""

    broken = ()

    def __getattribute__(self, name):
        if name in type(self).broken:
            raise RuntimeError(f"no {name}")
        return super().__getattribute__(name)


class Chronicler(Dither):
    """Keeps the value of every interval in its place, as a model of the plant does. NaN is kept as None."""

    def __init__(self, *args):
        super().__init__(*args)
        self.values = []

    def start_from(self, history):
        self.values = [None if np.isnan(past.reading.value) else past.reading.value for past in history]

    def tell(self, ticket, reading):
        self.observe(reading)

    def observe(self, reading):
        self.values.append(reading.value)

    def on_unread(self, point):
        self.values.append(None)

    def on_late(self, reading, age):
        assert self.values[-1 - age] is None
        self.values[-1 - age], self.late_context = reading.value, self.conditions.context


ALGORITHMS = {kind.__name__.lower(): kind for kind in (Sitter, Dither, Stepper, Diver, Hostile, Fragile, Chronicler)}
