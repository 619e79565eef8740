"""Decides the next point: the setpoint that the models favour and the evidence permits, a toss beside it, or a look."""

import math

import numpy as np

from peaktrack_service.optimizers.base import Activity, Conditions, Context, Obstacle, Proposal, Toss
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.evidence.tosses import Evidence
from peaktrack_service.optimizers.plant_model.logbook import RECENT_ROWS
from peaktrack_service.optimizers.plant_model.models import Models
from peaktrack_service.optimizers.plant_model.options import PlantModelOptions
from peaktrack_service.optimizers.plant_model.planning import grid, probing
from peaktrack_service.optimizers.plant_model.planning.constrained import ConstrainedPosterior
from peaktrack_service.optimizers.plant_model.planning.excursions import Excursions
from peaktrack_service.optimizers.plant_model.planning.obstacles import Obstacles
from peaktrack_service.optimizers.plant_model.planning.probing import PATIENCE
from peaktrack_service.optimizers.plant_model.planning.setpoint import best_setpoint
from peaktrack_service.optimizers.plant_model.record import Recorded

# The first moves are this share of a range, which no plant minds, and they may double every so many readings.
FIRST_MOVE, _DOUBLING = 0.02, 8
# The first readings stay at the start and show the noise.
_OPENING_HOLD = 3
# Each plan weighs the setpoint against one in so many of the points visited.
_RIVAL_STRIDE = 4


class Planner(Recorded):
    recorded = (
        "centre",
        "evidence",
        "obstacles",
        "_home",
        "_home_since",
        "_probed_at",
        "_planned_at",
        "_unanswered",
        "_answered_at",
        "_offset",
        "_look",
        "_standing",
        "_remaining",
        "_prober",
        "_excursions",
    )

    def __init__(self, models: Models, options: PlantModelOptions, conditions: Conditions) -> None:
        self._models, self._conditions, self._max_probe = models, conditions, options.max_probe
        middle = grid.snapped(models.domain, np.full(models.domain.dims, 0.5))
        self.evidence, self.obstacles = Evidence(models, middle), Obstacles(models, options)
        self._prober, self._excursions = probing.Prober(len(middle)), Excursions(options.max_excursion)
        # The toss that the last proposal began.
        self.toss: Toss | None = None
        self._planned_at = self._home_since = -1
        # The proposals since the evidence was last convincing or there was a new reason to try, and the row of that.
        self._unanswered = self._answered_at = 0
        self.start_at(middle)

    def start_at(self, point: Vector) -> None:
        """The evidence must earn every departure from there anew. Ground that a record has just opened stays so."""
        permit, now = self.evidence.permit, self._models.log.end
        (permit.move_home if self._home_since == now else permit.begin_at)(self._models.embedding(point))
        self.centre = self._home = point
        self._home_since = self._probed_at = now
        self.interrupt()

    def interrupt(self) -> None:
        """End the present toss or look."""
        self._offset = np.zeros(len(self.centre))
        self._look: Vector | None = None
        # The point and purpose that stand for the rest of their time, unless there is news.
        self._standing: tuple[Vector, str] | None = None
        self._remaining = 0

    def on_announcement(self) -> None:
        self._prober.renew(self._models.log.end)
        self._unanswered = 0
        self.interrupt()

    def abandon_look(self) -> None:
        if self._look is not None:
            self._excursions.on_failure()
            self.interrupt()

    def propose(self, rng: np.random.Generator) -> Proposal:
        models, live, context = self._models, self._conditions.live, self._conditions.context
        self._remaining, self.toss = self._remaining - 1, None
        if live:
            self._count_proposal()
        if self._remaining > 0 and self._standing and not models.has_news(context, self._planned_at):
            return Proposal(*self._standing, None)
        self._standing = None
        posterior = self.posterior(context)
        if posterior is None:
            return self._open(rng)
        if not live and self._planned_at == models.log.end:
            return self._scatter(posterior, rng)
        self._planned_at = models.log.end
        if live and self._must_confirm():
            return Proposal(models.log.points[models.log.latest(1)[0]], "recheck", None)
        if jumped := models.value.last_jump is not None:
            self._prober.renew(models.log.end)
        if self.evidence.permit.answered_at:
            self._excursions.watch(posterior, models.value, self.centre)
        if (found := self._excursions.has_won(posterior, self.centre)) is not None:
            self.evidence.permit.earn(models.embedding(found))
            posterior = self.posterior(context) or posterior
        # After a jump or a look, any of the points visited may have become the best.
        self.centre = self.setpoint(posterior, thorough=jumped or found is not None or self._look is not None)
        if self._remaining <= 0:
            self._begin_next(posterior, rng)
        elif (target := self._target(posterior)) is not self.centre:
            here, there = posterior.shortfall(np.array([self.centre, target]))
            if there > here:
                self._offset, self._look = np.zeros(len(self.centre)), None
        purpose = "explore" if self._look is not None else "probe" if self.toss or self._offset.any() else "hold"
        if purpose != "hold":
            self._probed_at = models.log.end + self._remaining
        self._standing = (self._target(posterior), purpose)
        return Proposal(*self._standing, None)

    def posterior(self, context: Context) -> ConstrainedPosterior | None:
        permit = self.evidence.permit if self._conditions.live else None
        return ConstrainedPosterior.of(self._models, context, self.centre, self._home, self._largest_move(), permit)

    def setpoint(self, posterior: ConstrainedPosterior, thorough: bool = True) -> Vector:
        rivals = np.vstack([self._models.visited(1 if thorough else _RIVAL_STRIDE), self._home])
        return best_setpoint(posterior, self.centre, rivals, thorough)

    def activity(self) -> Activity:
        answered = self.evidence.permit.answered_at is not None or not self._conditions.live
        if self._models.log.end - self._probed_at > 2 * RECENT_ROWS or (
            self._unanswered > 2 * PATIENCE and not answered
        ):
            return "holding"
        return "tracking" if answered else "learning"

    def standing_obstacles(self) -> list[Obstacle]:
        return self.obstacles.standing(0 if self.evidence.permit.answered_at else self._unanswered)

    def _count_proposal(self) -> None:
        """Evidence ages only while the tracker has the say, and not through a pause."""
        models, permit = self._models, self.evidence.permit
        permit.age(models.embedding(self.centre))
        # On a plant that has never surely answered, a jump is only one more disturbance.
        latest = max(permit.answered_at or 0, self._home_since, models.value.jumped_at * permit.is_proved)
        self._unanswered, self._answered_at = 1 + self._unanswered * (latest == self._answered_at), latest

    def _largest_move(self) -> float:
        """It grows with experience, to half a range."""
        doublings = min((self._models.log.end - self._home_since) / _DOUBLING, -math.log2(2 * FIRST_MOVE))
        return FIRST_MOVE * math.exp2(doublings)

    def _target(self, posterior: ConstrainedPosterior) -> Vector:
        if self._look is not None:
            return self._look
        return posterior.placed(self.centre + self._offset) if self._offset.any() else self.centre

    def _open(self, rng: np.random.Generator) -> Proposal:
        """Small tosses, until there is a model. A search has no plant to upset, and spreads as it fails."""
        models, domain = self._models, self._models.domain
        direction = probing.random_directions(domain, models.free_axes(), 1, rng)[0]
        if not self._conditions.live:
            size = FIRST_MOVE if len(models.value.samples.rows) else self._largest_move()
            self._offset = size * rng.random() * direction
        elif self._remaining <= 0 and models.log.end >= _OPENING_HOLD:
            offset = min(FIRST_MOVE, self._max_probe) * direction
            self._toss(None, (offset, -offset), int(rng.integers(1, _OPENING_HOLD + 1)), rng)
        return Proposal(domain.confine(self.centre + self._offset), "probe" if self._offset.any() else "hold", None)

    def _scatter(self, posterior: ConstrainedPosterior, rng: np.random.Generator) -> Proposal:
        """One more of a search's batch, with no reading since the last."""
        size = min(max(float(np.abs(self._offset).max()), FIRST_MOVE), self._max_probe) * rng.uniform(0.5, 1.5)
        direction = probing.random_directions(posterior.domain, posterior.free, 1, rng)
        point = posterior.placed(self.centre + size * direction)
        return Proposal(self.centre if posterior.shortfall(point)[0] else point[0], "probe", None)

    def _must_confirm(self) -> bool:
        """A second reading of the same point tells a wild value from a true surprise, unless a limit is at stake."""
        value, margins = self._models.value, self._models.margins
        fresh = (suspect := value.monitor.suspect) is not None and suspect[0] == self._models.log.end - 1
        return fresh and not value.dynamics.dead_time and not any(model.monitor.suspect for model in margins)

    def _begin_next(self, posterior: ConstrainedPosterior, rng: np.random.Generator) -> None:
        """A look, a toss or a hold."""
        models, live, lag = self._models, self._conditions.live, self._models.value.dynamics.lag
        self.interrupt()
        self._remaining = length = probing.short_length(lag, rng)
        has_set_out = models.log.end - self._home_since > RECENT_ROWS
        if has_set_out and (look := self._excursions.next(posterior, models.value, self.centre, length, rng)):
            self._look, self._remaining = look
            return
        largest = min(self._max_probe, self._largest_move())
        offsets = self._prober.offsets(posterior, self.centre, largest, models.log.end, rng)
        if not live:
            self._offset = offsets[0] if offsets else self._offset
            return
        # Only long tosses tell whether an answer ends with the sign that it began with.
        if long := probing.long_length(lag, self._unanswered + PATIENCE * models.value.may_reverse, rng):
            # Now and then is often enough for this too.
            self.obstacles.see(posterior, self.centre)
        is_sure = bool(offsets and probing.is_outcome_sure(posterior, self.centre, offsets))
        if long and is_sure and not models.value.may_reverse:
            # The plant answers this toss, however long ago it last did.
            long = probing.long_length(lag, 0, rng)
        # Where the model is sure of the outcome, either the permit or the model has to change.
        if offsets and (is_sure or probing.is_affordable(posterior, self.centre, offsets, self._unanswered, rng)):
            self._toss(posterior, offsets, long or length, rng)
        else:
            self._remaining = long or length

    def _toss(
        self, posterior: ConstrainedPosterior | None, offsets: probing.Offsets, length: int, rng: np.random.Generator
    ) -> None:
        domain = self._models.domain
        heads, tails = (domain.confine(self.centre + offset) for offset in offsets)
        walk = int(np.abs(domain.offset(heads, tails) / domain.max_move).max() / 2)
        self.toss = Toss(heads, tails, bool(rng.integers(2)), length + min(walk, RECENT_ROWS))
        self._offset, self._remaining = offsets[0 if self.toss.fell_heads else 1], self.toss.length
        self.evidence.on_toss(self.toss, posterior.value if posterior else None)
