"""Tests the model by betting on each toss, with the model's own forecast of it.

Before the coin falls, the model says how much better one point is than the other. Afterwards the readings are compared
with its forecast for a plant that stayed between the two. With errors e, their covariance C, and the effect m that the
model forecast for the side that fell, the score is Z = m' C⁻¹ e: half the log-odds that the readings give to that side.

If the tosses do nothing, then Z has a random sign, whatever upsets the plant. So a wealth that is multiplied by
1 + stake * tanh(Z) at each toss is a martingale, and reaches W with a chance of at most 1 / W, however often it is
looked at. Where the forecasts have the wrong sign it shrinks. Only a model that is right about the tosses can win.
"""

import math
from typing import NamedTuple

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.dynamics.response import TRANSIENT_FILTERS, Dynamics
from peaktrack_service.optimizers.plant_model.signal_model import SignalModel

# The share of the wealth that a sure forecast stakes. The rest survives a forecast that is surely wrong.
_STAKE = 0.8
# A nuisance of this many times the effect has no say at all.
_UNKNOWN = 30.0


class Bet(NamedTuple):
    """All of it was fixed before the coin fell, but for the sign of `effect`."""

    row: int
    length: int
    # The point between the two, and the distance from it to either.
    middle: Vector
    distance: float
    # What the side that fell should add to the settled value, and the deviation of that, in the value's unit.
    effect: float
    doubt: float
    dynamics: Dynamics

    @property
    def due(self) -> int:
        """The row by which most of the toss's effect has come and gone."""
        return self.row + self.dynamics.dead_time + self.length + math.ceil(self.dynamics.lag) + 1


def payoff(bet: Bet, model: SignalModel) -> float:
    """The factor on the wealth."""
    fitted, samples = model.fitted, model.samples
    known, rows = int(np.searchsorted(samples.rows, bet.row)), np.arange(bet.row, bet.due)
    # Wild readings count too, since whether the model believes one depends on the toss.
    rows = rows[~np.isnan(samples.readings(rows))]
    if not (fitted and known and len(rows)):
        return 1.0
    window = samples.at(rows, int(samples.rows[known - 1]))._replace(jumps=samples.jumps[samples.jumps < bet.row])
    targets = fitted.targets(window)
    errors, covariance, _ = model.posterior.errors(fitted.inputs(window, (bet.row, bet.middle)), targets, known)

    def answer(pulse: Vector, response: Vector) -> Vector:
        return np.convolve(pulse, response)[rows - bet.row]

    def in_targets(pulse: Vector, dynamics: Dynamics = bet.dynamics) -> Vector:
        read = answer(pulse, dynamics.impulse_response(len(pulse)))
        shown: Vector = (1 + targets.lead) * read - targets.lead * np.append(0.0, read[:-1])
        return shown

    pulse = (np.arange(bet.due - bet.row) < bet.length).astype(float)
    effect, doubt = bet.effect / fitted.warp.unit, bet.doubt / fitted.warp.unit
    shape = in_targets(pulse)
    # The effect's own size is in doubt. The next toss is as large, and is not known yet. And what vanishes at rest must
    # not count for the settled value.
    nuisances = [doubt * shape, math.hypot(effect, doubt) * in_targets(1 - pulse)]
    if bet.dynamics.inverse:
        # The first move the wrong way is what any quick plant would show of the opposite slope.
        nuisances.append(_UNKNOWN * effect * in_targets(pulse, bet.dynamics.without_inverse()))
    for name, part in TRANSIENT_FILTERS.items():
        size = math.sqrt(fitted.kernel.named[name]) * bet.distance
        nuisances += [size * answer(pulse, response) for response in fitted.dynamics.setpoint_filters()[part]]
    covariance += np.transpose(nuisances) @ nuisances
    weighted = np.linalg.lstsq(covariance, errors)[0]
    # Errors that are larger than the model says are weaker evidence. Their size does not depend on the toss.
    misfit = max(float(errors @ weighted) / (len(rows) + 4), 1.0)
    return 1 + _STAKE * math.tanh(effect * float(shape @ weighted) / misfit)
