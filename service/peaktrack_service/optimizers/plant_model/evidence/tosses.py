"""Keeps the tosses, settles the bets on them, and finds the conditions that follow them."""

import numpy as np

from peaktrack_service.optimizers.base import Toss
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.dynamics.response import Dynamics
from peaktrack_service.optimizers.plant_model.evidence import correlation
from peaktrack_service.optimizers.plant_model.evidence.betting import Bet, payoff
from peaktrack_service.optimizers.plant_model.evidence.permit import Permit
from peaktrack_service.optimizers.plant_model.gp.forecast import Forecast
from peaktrack_service.optimizers.plant_model.logbook import RECENT_ROWS
from peaktrack_service.optimizers.plant_model.models import Models
from peaktrack_service.optimizers.plant_model.record import Record, Recorded

# The bets that may wait for their readings. Of a plant that is read at each interval, far fewer ever do.
_MOST_BETS = 128


class Evidence(Recorded):
    recorded = ("permit",)

    def __init__(self, models: Models, home: Vector) -> None:
        self._models, self._bets = models, list[Bet]()
        self.permit = Permit(models.embedding(home))

    def record(self) -> Record:
        return super().record() | {"bets": [bet._asdict() | {"dynamics": bet.dynamics._asdict()} for bet in self._bets]}

    def restore(self, record: Record) -> None:
        self._bets = [Bet(**bet | {"dynamics": Dynamics(**bet["dynamics"])}) for bet in record.pop("bets")]
        super().restore(record)

    def on_toss(self, toss: Toss, forecast: Forecast | None) -> None:
        """Call it before any reading of the toss has come."""
        models, log = self._models, self._models.log
        log.dithers.append(dither := correlation.dither_of(toss, log.end, models.embedding))
        if forecast:
            (tails, heads), _, (_, contrast) = forecast.belief(np.array([toss.tails, toss.heads]))
            half, dynamics = forecast.fitted.warp.unit / 2, forecast.fitted.dynamics
            effect, doubt = half * float(heads - tails if toss.fell_heads else tails - heads), half * float(contrast)
            middle, distance = toss.middle(models.domain), float(np.linalg.norm(dither[2]))
            self._bets.append(Bet(log.end, toss.length, middle, distance, effect, doubt, dynamics))

    def on_reading(self, setpoint: Vector, rng: np.random.Generator) -> None:
        models, now = self._models, self._models.log.end
        if any(bool(bet.dynamics.inverse) != bool(models.value.dynamics.inverse) for bet in self._bets):
            # The model now takes the same answers for the opposite slope.
            self._begin_anew()
        self.settle_bets(setpoint)
        models.value.proved_for = models.value.proved_for + 1 if self.permit.is_proved else 0
        if now % max(RECENT_ROWS // 4, min(now // RECENT_ROWS, 4 * RECENT_ROWS)) == 0 and self._finds_follower():
            # What was won with that condition adjusted for is no evidence.
            self._begin_anew()
            for model in models.all:
                model.refit(rng)

    def settle_bets(self, setpoint: Vector) -> None:
        """Those whose readings are in. A value that is only sampled may come late, so a bet waits for it."""
        models, now = self._models, self._models.log.end
        known = int(models.value.samples.rows[-1]) + 1 if models.value.spacing > 1 else now
        for bet in self._bets:
            if bet.due <= known:
                self.permit.settle(payoff(bet, models.value), now, models.embedding(setpoint))
        # Only a model that has the delay about right can win so much.
        models.value.knows_delay |= self.permit.is_proved
        self._bets = [bet for bet in self._bets if bet.due > known][-_MOST_BETS:]

    def _begin_anew(self) -> None:
        self.permit.begin_at(self.permit.home)
        self._bets = []

    def _finds_follower(self) -> bool:
        log = self._models.log
        slots, found = log.latest(correlation.ROWS), False
        for condition in np.flatnonzero(~log.follows_setpoints & ~log.is_text):
            if correlation.follows(log.contexts[slots, condition], log.end - len(slots), log.dithers):
                log.follows_setpoints[condition] = found = True
        return found
