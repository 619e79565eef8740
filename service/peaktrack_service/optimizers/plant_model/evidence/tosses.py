"""Keeps the tosses, settles the bets on them, and finds the conditions that follow them."""

import math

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
        sides = np.array([toss.tails, toss.heads] if toss.fell_heads else [toss.heads, toss.tails])
        offset = np.diff(models.embedding(sides), axis=0)[0] / 2
        log.dithers.append((log.end, toss.length, offset))
        if forecast:
            (other, fallen), _, (_, doubt) = forecast.belief(sides)
            half = models.domain.offset(toss.tails, toss.heads) * ~models.domain.unordered / 2
            middle, unit = models.domain.confine(toss.tails + half), forecast.fitted.warp.unit
            distance, effect = float(np.linalg.norm(offset)), float(fallen - other) * unit / 2
            dynamics = forecast.fitted.dynamics
            self._bets.append(Bet(log.end, toss.length, middle, distance, effect, float(doubt) * unit / 2, dynamics))

    def on_reading(self, setpoint: Vector, rng: np.random.Generator) -> None:
        models, now = self._models, self._models.log.end
        self.permit.age(models.embedding(setpoint))
        for bet in self._bets:
            if bet.due == now:
                self.permit.settle(payoff(bet, models.value), now)
        self._bets = [bet for bet in self._bets if bet.due > now]
        if now % max(RECENT_ROWS // 4, min(now // RECENT_ROWS, 4 * RECENT_ROWS)) == 0 and self._finds_follower():
            # What was won with that condition adjusted for is no evidence.
            self.permit.begin_at(self.permit.home)
            self._bets = []
            for model in models.all:
                model.refit(rng)

    def _finds_follower(self) -> bool:
        log = self._models.log
        slots, found = log.latest(correlation.ROWS), False
        # The odds needed grow with age, so that the chance of ever being wrong stays small.
        needed = math.log(correlation.CLEAR_ODDS) + 2 * math.log1p(log.end / correlation.ROWS)
        for condition in np.flatnonzero(~log.follows_setpoints):
            odds = correlation.log_odds(log.contexts[slots, condition], log.end - len(slots), log.dithers)
            if np.logaddexp.reduce(odds) - math.log(len(odds)) > needed:
                log.follows_setpoints[condition] = found = True
        return found
