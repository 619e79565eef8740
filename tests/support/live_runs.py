"""Small simulated plants, run in closed loop under the live tracker."""

from collections import deque
from statistics import median

import numpy as np

from peaktrack_service.testing.driver import Driver, box

SEEDS = range(3)


class Meter:
    """A dead time, and then a lag whose mean delay is `lag`."""

    def __init__(self, dead_time=0, lag=0.0):
        self.pipe, self.lag, self.shown = deque(maxlen=dead_time + 1), lag, None

    def __call__(self, value):
        self.pipe.append(value)
        self.shown = self.pipe[0] if self.shown is None else (self.lag * self.shown + self.pipe[0]) / (1 + self.lag)
        return self.shown


class Plant:
    """`height(x, time)` gives the true value, or None where the point is infeasible.

    `sensor` turns that, with its noise, into the reading. `quantities(x)` gives the constraints, and
    `conditions(time)` the context.
    """

    def __init__(self, height, start, noise=0.01, parameters=None, conditions=lambda time: None, seed=0, **settings):
        parameters = parameters or box(len(start))
        start = {parameter.name: value for parameter, value in zip(parameters, start, strict=True)}
        context = list(conditions(0) or ())
        self.driver = Driver(parameters, mode="live", start=start, context=context, seed=seed, **settings)
        self.height, self.noise, self.conditions, self.time = height, noise, conditions, 0
        self.rng = np.random.default_rng([seed, 1])
        self.sensor, self.quantities = float, lambda x: None
        self.purposes = []

    def run(self, count):
        """Return the applied points."""
        applied = []
        for _ in range(count):
            candidate = self.driver.ask(self.conditions(self.time))
            value = self.height(candidate.values, self.time)
            reading = None if value is None else self.sensor(value + self.noise * self.rng.normal())
            self.driver.tell(candidate, reading, self.quantities(candidate.values))
            self.time += 1
            self.purposes.append(candidate.purpose)
            applied.append(candidate.values)
        return np.array(applied, dtype=object if any(isinstance(v, str) for v in applied[0]) else float)

    @property
    def best(self):
        return self.driver.session.best().values

    @property
    def tracker(self):
        return self.driver.session.tracker.optimizer

    @property
    def alarms(self):
        return {alarm.kind: alarm.message for alarm in self.driver.session.alarms}


def typical(measure):
    """The median of `measure(seed)`."""
    return median(measure(seed) for seed in SEEDS)


def bowl(x, top=(0.6, 0.4)):
    return -10 * float(np.sum(np.subtract(x, top) ** 2))


def hill(x, top=0.6):
    return -10 * (x[0] - top) ** 2


def wander(rng, count, spread, memory):
    path, keep = np.zeros(count), np.exp(-1 / memory)
    for time in range(1, count):
        path[time] = keep * path[time - 1] + spread * np.sqrt(1 - keep**2) * rng.normal()
    return path
