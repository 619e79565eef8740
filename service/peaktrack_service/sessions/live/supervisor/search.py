"""A pattern search for any feasible point, for when the safe one violates too."""

import random
from statistics import median

import numpy as np
from msgspec import Struct, field

from peaktrack_service.sessions.live.supervisor.terms import Envelope
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Values

# The readings at the centre that give its level and its noise.
BASELINE = 5
# Steps, as shares of each range. The first is small, as it may go the wrong way.
_FIRST_RADIUS, _SMALLEST_RADIUS, _LONGEST_STRIDE = 0.05, 0.01, 0.2
# A shortfall that changes by this share has changed, however noisy it is.
_CLEAR_CHANGE = 0.5
# Once the steps span the ranges, this many pairs of points are tried anywhere, for an island that they passed by.
_SCATTERED_PAIRS = 16
# A blind sweep that finds nothing that lasts was too quick for the plant, and the next is this much slower.
_SLOWER = 4


class Search(Struct, omit_defaults=True):
    """Probes each side of a centre in turn. It follows a shortfall that falls, and widens while nothing changes.

    A measured shortfall is waited for, which tells the plant's delay. Without one the search is blind, and quick.
    """

    centre: Values
    probe: Values
    heading: list[float]
    # The longest wait for a probe to show.
    settling: int
    radius: float = _FIRST_RADIUS
    # 1 ahead of the centre, -1 behind it, and 0 while the centre is read again.
    side: int = 1
    turns: int = 0
    scattered: int = 0
    # The shortfall at the centre, and the share of it that is noise.
    level: float = 0.0
    noise: float = 0.0
    # Whether a probe of this pair was clearly worse than the centre.
    overshot: bool = False
    # The readings that it takes for a probe to show, and those taken at this one.
    delay: int = 1
    readings: list[float] = field(default_factory=list)

    @classmethod
    def begin(cls, envelope: Envelope, origin: Values, centre: Values, shortfalls: list[float]) -> "Search":
        """It sets out away from where the violation began, or else to where there is most room."""
        space = envelope.space
        here = space.encode(space.nearest(centre))
        away = space.domain().offset(space.encode(space.nearest(origin)), here)
        heading = away / np.abs(away).max() if away.any() else np.where(here <= 0.5, 1.0, -1.0)
        search = cls(centre, centre, heading.tolist(), envelope.settling)
        search._calibrate(shortfalls)
        search._aim(space, 1)
        return search

    def see(self, space: Space, point: Values, shortfall: float, arrived: bool, relapse: bool) -> None:
        """Take a violating reading. It is a `relapse` if feasible ones came just before."""
        # Only marked infeasible, or a sensor at the end of its scale.
        blind = shortfall == self.level and not self.noise
        if relapse and blind:
            self._sweep_slower()
            self._aim(space, 1)
        if not arrived:
            return
        self.readings.append(shortfall)
        waited = len(self.readings)
        if waited < self.delay + (0 if self.side else BASELINE):
            return
        if not self.side:
            self._calibrate(self.readings[-BASELINE:])
            self._aim(space, 1)
        elif abs(shortfall - self.level) > self.noise * self.level:
            self.delay = min(waited, self.settling)
            if shortfall < self.level:
                self.centre, self.level, self.overshot = point, shortfall, False
                self.radius = min(2 * self.radius, _LONGEST_STRIDE)
                self._aim(space, self.side)
            else:
                self.overshot = True
                self._try_elsewhere(space, blind)
        elif blind or waited >= self.settling or point == self.centre:
            self._try_elsewhere(space, blind)

    def _calibrate(self, shortfalls: list[float]) -> None:
        self.level = median(shortfalls)
        spread = max(shortfalls) - min(shortfalls)
        # The range of five readings is about 2.3 standard deviations, so twice that is seldom passed by chance.
        self.noise = min(2 * spread / self.level, _CLEAR_CHANGE) if self.level else 0.0

    def _try_elsewhere(self, space: Space, blind: bool) -> None:
        if self.side == 1:
            self._aim(space, -1)
            return
        self.turns += 1
        if self.overshot:
            self.radius, self.delay = max(self.radius / 2, _SMALLEST_RADIUS), min(2 * self.delay, self.settling)
        elif self.radius < 1:
            # On a line, a blind search reaches an edge soonest by doubling at both turns of a pair. With more axes
            # there are more directions to try at each distance.
            doublings = 1 + blind / len(self.heading)
            self.radius = min(2**doublings * self.radius, 1.0)
        elif self.scattered < _SCATTERED_PAIRS:
            self.scattered += 1
        else:
            self._sweep_slower()
        if blind and not self.scattered:
            # Corners reach an edge in the fewest moves. The next one is beside the last probe.
            corner = [-1.0 if part > 0 else 1.0 for part in self.heading]
            corner[self.turns % len(corner)] *= -1 if len(corner) > 1 else 1
            self.heading = corner
        else:
            draw = random.Random(self.turns).random
            heading = [2 * draw() - 1 for _ in self.heading]
            longest = 1.0 if self.scattered else max(map(abs, heading))
            self.heading = [part / longest for part in heading]
        self.overshot = False
        self._aim(space, 1 if blind else 0)

    def _sweep_slower(self) -> None:
        self.radius, self.scattered, self.delay = _FIRST_RADIUS, 0, min(_SLOWER * self.delay, self.settling)

    def _aim(self, space: Space, side: int) -> None:
        self.side, self.readings = side, []
        step = side * self.radius * np.array(self.heading)
        point = 0.5 + step / 2 if self.scattered else space.encode(space.nearest(self.centre)) + step
        self.probe = space.allowed(space.decode(space.domain().confine(point))) if side else self.centre
