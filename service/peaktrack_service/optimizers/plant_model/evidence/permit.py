"""Where the evidence lets the setpoint be: the ground that it has earned, and a slack around it that wealth buys.

    slack = PRICE * (wealth - 1)

Wealth fades, and the ground where the setpoint is kept meanwhile becomes earned. Once luck is ruled out, winnings
beyond the most wealth that is kept earn it at once. A wealth below 1 is made up by giving ground back. So a model that
is wrong about the tosses is led back to where it began, whatever it believes.

Nothing fades while the plant is paused or held, as no toss could renew it. At a wealth of 5 the plant counts as
answering, and one step of any stepped axis is permitted. Each product has its own ground, and all share the wealth.
"""

import copy

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.record import Recorded

# The share of a range that a unit of wealth buys, and the most wealth that is kept. Both were tuned on random plants.
PRICE, _MOST_WEALTH = 0.018, 16.0
# The readings over which wealth fades and ground is earned.
_MEMORY = 150
# A wealth that chance reaches once in so many tries shows that the plant answers.
_CONVINCING = 5.0
# Until the bets have multiplied the wealth by this much in all, it may be luck, and earned ground fades too.
_PROOF = 100.0
# The share of a record, at either end of an axis, that may be probes and looks.
_UNUSUAL = 0.05


class Permit(Recorded):
    """A box of offsets from `home`, in embedded coordinates."""

    recorded = ("home", "wealth", "answered_at", "_proof", "_low", "_high")

    def __init__(self, home: Vector) -> None:
        # The last row at which the wealth was convincing.
        self.answered_at: int | None = None
        self.wealth = 1.0
        self.begin_at(home)

    @property
    def is_proved(self) -> bool:
        return self._proof >= _PROOF

    def begin_at(self, home: Vector) -> None:
        self.home, self.wealth = home, 1.0
        # The wealth as it would be if it never faded. Once that has reached `_PROOF` it stays there.
        self._proof = 1.0
        self._low, self._high = np.zeros(len(home)), np.zeros(len(home))

    @property
    def ground(self) -> tuple[Vector, Vector]:
        return self._low, self._high

    def move_home(self, home: Vector) -> None:
        """Ground that it had earned stays open, but fades unless the bets prove it anew."""
        corners = (self.home + self._low, self.home + self._high) if (self._low < self._high).any() else ()
        self.begin_at(home)
        for corner in corners:
            self.earn(corner)

    def elsewhere(self, home: Vector, ground: tuple[Vector, Vector] | None) -> "Permit":
        """With the same wealth, since that is the model's, and another product's home and ground."""
        other = copy.copy(self)
        other.home, (other._low, other._high) = home, ground or (np.zeros(len(home)), np.zeros(len(home)))
        return other

    def open_to(self, places: Vector) -> None:
        """Grant the ground on which a record shows the plant to have run as a rule. It fades likewise."""
        for corner in np.quantile(places, [_UNUSUAL, 1 - _UNUSUAL], axis=0):
            self.earn(corner)

    def box(self, steps: Vector) -> tuple[Vector, Vector]:
        """The least and the greatest coordinates. A convincing wealth buys one step, however coarse it is."""
        slack = (self.wealth - 1) * np.maximum(PRICE, steps / 2 / (_CONVINCING - 1)) + steps / 2
        return self.home + self._low - slack, self.home + self._high + slack

    def settle(self, payoff: float, row: int, setpoint: Vector) -> None:
        if not self.is_proved:
            self._proof = max(self._proof * payoff, 1.0)
        if self.is_proved:
            self.earn(setpoint, max(self.wealth * payoff / _MOST_WEALTH - 1, 0.0))
        self.wealth = min(self.wealth * payoff, _MOST_WEALTH)
        if self.wealth >= _CONVINCING:
            self.answered_at = row
        if self.wealth < 1:
            debt, self.wealth = PRICE * (1 - self.wealth), 1.0
            self._low, self._high = np.minimum(self._low + debt, 0.0), np.maximum(self._high - debt, 0.0)

    def age(self, setpoint: Vector, spacing: int = 1) -> None:
        """One more reading with the setpoint there. One in `spacing` has a value, and only those count."""
        memory = _MEMORY * spacing
        self.wealth -= (self.wealth - 1) / memory
        self.earn(setpoint, 1 / memory)
        if not self.is_proved:
            self._low, self._high = (side * (1 - 0.5 / memory) for side in (self._low, self._high))

    def earn(self, place: Vector, share: float = 1.0) -> None:
        offset = place - self.home
        self._low = self._low + share * np.minimum(offset - self._low, 0.0)
        self._high = self._high + share * np.maximum(offset - self._high, 0.0)
