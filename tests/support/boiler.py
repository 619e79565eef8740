"""A boiler under a live session. Its best air is `edge`, and CO passes its limit 0.02 above that."""

import math
import random
from collections import deque
from typing import NamedTuple

from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.journal.records import Outcome
from peaktrack_service.sessions.spec import Constraint, FloatParameter
from peaktrack_service.testing.driver import Driver


class Interval(NamedTuple):
    air: float
    purpose: str
    violating: bool
    state: str
    alarms: set


class Boiler:
    """`meter` turns the value and the CO into what is told: an `Outcome`, or the pair."""

    def __init__(self, algorithm="auto", dead=0, lag=0.0, noise=1.0, max_move=0.05, start=1.4, seed=0, **settings):
        settings.setdefault("constraints", [Constraint("co", high=50.0)])
        air = FloatParameter("air", 0.9, 1.6, max_move=max_move)
        self.driver = Driver([air], True, mode="live", algorithm=algorithm, start={"air": start}, seed=seed, **settings)
        self.edge, self.noise, self.rng = 1.15, noise, random.Random(seed)
        self.meter = self.context = None
        self.log = []
        self._pipe, self._keep, self._shown = deque(maxlen=dead + 1), math.exp(-1 / lag) if lag else 0.0, None

    @property
    def session(self):
        return self.driver.session

    @property
    def alarms(self):
        return {alarm.kind for alarm in self.session.alarms}

    @property
    def heard(self):
        return self.session.tracker.optimizer.heard

    def act(self, action, **parts):
        self.driver.call(Call(action=action, **parts))

    def run(self, count, drift=0.0):
        for _ in range(count):
            self.edge += drift
            candidate = self.candidate = self.driver.ask(self.context and self.context())
            (air,) = candidate.values
            told = self.read(air)
            told = self.meter(*told) if self.meter else told
            outcome = told if isinstance(told, Outcome) else Outcome(told[0], constraints={"co": told[1]})
            self.driver.now += 1
            self.driver.call(Call(tell=[(candidate.id, outcome)]))
            self.log.append(Interval(air, candidate.purpose, air < self.edge + 0.02, self.session.state, self.alarms))
        return self.log[-count:]

    def read(self, air):
        self._pipe.append((92 - 40 * (air - self.edge) ** 2, 10 + 40 * math.exp(20 * (self.edge + 0.02 - air))))
        pairs = zip(self._shown or self._pipe[0], self._pipe[0], strict=True)
        self._shown = value, co = [new + self._keep * (old - new) for old, new in pairs]
        return value + self.noise * self.rng.gauss(0, 0.03), co + self.noise * self.rng.gauss(0, 0.5)

    def freeze(self):
        last = next(entry for entry in reversed(self.driver.journal) if entry.results).results[0].outcome
        self.meter = lambda value, co: (last.value, last.constraints["co"])

    def shut_down(self):
        self.meter = lambda value, co: (self.rng.gauss(0, 0.03), self.rng.gauss(0, 0.5))


def marked(value, co):
    """A meter that tells only whether the limit holds."""
    return Outcome(value) if co <= 50 else Outcome(infeasible=True)


def violations(intervals):
    return sum(each.violating for each in intervals)


def span(intervals):
    return max(each.air for each in intervals) - min(each.air for each in intervals)


def raised(intervals):
    return set().union(*(each.alarms for each in intervals))
