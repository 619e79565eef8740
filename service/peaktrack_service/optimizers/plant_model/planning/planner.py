"""Decides the next point: the setpoint that the models favour and the evidence permits, a toss beside it, or a look."""

import math
from collections.abc import Mapping

import numpy as np

from peaktrack_service.optimizers.base import Activity, Conditions, Context, Explanation, Obstacle, Proposal, Toss
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.evidence.permit import Permit
from peaktrack_service.optimizers.plant_model.evidence.tosses import Evidence
from peaktrack_service.optimizers.plant_model.logbook import OTHER_BASELINE, RECENT_ROWS
from peaktrack_service.optimizers.plant_model.models import Models
from peaktrack_service.optimizers.plant_model.options import PlantModelOptions
from peaktrack_service.optimizers.plant_model.planning import grid, probing
from peaktrack_service.optimizers.plant_model.planning.constrained import ConstrainedPosterior, Standpoint, Wear
from peaktrack_service.optimizers.plant_model.planning.excursions import Excursions
from peaktrack_service.optimizers.plant_model.planning.explaining import explained
from peaktrack_service.optimizers.plant_model.planning.obstacles import Obstacles
from peaktrack_service.optimizers.plant_model.planning.probing import PATIENCE
from peaktrack_service.optimizers.plant_model.planning.setpoint import best_setpoint
from peaktrack_service.optimizers.plant_model.record import Recorded
from peaktrack_service.optimizers.plant_model.signal_model import SignalModel

# The first moves are this share of a range, which no plant minds, and they may double every so many readings.
FIRST_MOVE, _DOUBLING = 0.02, 8
# The first readings stay at the start and show the noise.
_OPENING_HOLD = 3
# Each plan weighs the setpoint against one in so many of the points visited.
_RIVAL_STRIDE = 4
# The products whose setpoints and ground are remembered. A model has samples of fewer.
_PRODUCTS_KEPT = 64
# The readings for which an explanation stands, unless a condition moves by this many deviations.
_EXPLAINED_FOR, _NOTABLE = 8, 0.5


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
        "_texts",
        "_products",
        "explanation",
        "_explained_at",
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
        self._unanswered, self._answered_at = 0.0, 0
        # The codes of the present texts. By those of each other product: its home, its setpoint and its ground.
        self._texts: tuple[float, ...] | None = None
        self._products: dict[tuple[float, ...], tuple[Vector, Vector, tuple[Vector, Vector]]] = {}
        self.explanation, self._explained_at = Explanation(), -_EXPLAINED_FOR
        self.start_at(middle)

    def start_at(self, point: Vector) -> None:
        """The evidence must earn every departure from there anew. Ground that a record has just opened stays so."""
        permit, now = self.evidence.permit, self._models.log.end
        baseline = self._conditions.baseline
        self.centre, self._home = point, point if baseline is None else baseline
        (permit.move_home if self._home_since == now else permit.begin_at)(self._models.embedding(self._home))
        permit.earn(self._models.embedding(point))
        self._home_since = self._probed_at = now
        self.interrupt()

    def recall(self, places: Mapping[tuple[float, ...], tuple[Vector, Vector | None]]) -> None:
        """By the codes of each product in a record, the latest last: its feasible points, and its last baseline."""
        embedding = self._models.embedding
        for texts, (points, baseline) in places.items():
            self._put_product_aside()
            self._texts, self.centre, self._home = texts, points[-1], points[-1] if baseline is None else baseline
            self.evidence.permit.begin_at(embedding(self._home))
            self.evidence.permit.open_to(embedding(points))
        self._home_since = self._probed_at = self._models.log.end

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
        has_leapt = live and self._follow_site()
        if live:
            self._count_proposal()
        if self._remaining > 0 and self._standing and not models.has_news(context, self._planned_at):
            return Proposal(*self._standing, None)
        self._standing = None
        posterior = self._posterior_now()
        if posterior is None:
            return self._open(rng)
        if live and len(models.visited(posterior.regime)) < _OPENING_HOLD * models.log.has_regimes:
            self.explanation = Explanation()
            return Proposal(self.centre, "hold", None)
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
            posterior = self._posterior_now() or posterior
        # After a jump or a look, any of the points visited may have become the best.
        self.centre = self.setpoint(
            posterior, thorough=jumped or has_leapt or found is not None or self._look is not None
        )
        if live:
            self._explain(posterior, has_leapt or jumped)
        rare = [model for model in models.margins if live and model.is_rare]
        if rare and models.measured_at == models.log.end and rng.random() < probing.CONTOUR_SHARE:
            self._toss_for_sample(posterior, rare[0], rng)
        if self._remaining <= 0:
            self._begin_next(posterior, rng)
        elif (target := self._target(posterior)) is not self.centre:
            here, there = posterior.shortfall(np.array([self.centre, target]), probing=self._look is None)
            if there > here + bool(rare) * probing.CONTOUR_RISK:
                self._offset, self._look = np.zeros(len(self.centre)), None
        purpose = "explore" if self._look is not None else "probe" if self.toss or self._offset.any() else "hold"
        if purpose != "hold":
            self._probed_at = models.log.end + self._remaining
        self._standing = (self._target(posterior), purpose)
        return Proposal(*self._standing, None)

    def posterior(self, context: Context, needs_permit: bool = True) -> tuple[ConstrainedPosterior, Vector] | None:
        """Under any conditions, with the best point under them. The plant need not be free to go there now."""
        home, centre, permit = self._standing_under(context)
        largest = self._largest_move() if needs_permit else math.inf
        standpoint = Standpoint(centre, home, largest, permit if needs_permit and self._conditions.live else None)
        if (posterior := ConstrainedPosterior.of(self._models, context, standpoint)) is None:
            return None
        rivals = np.vstack([self._models.visited(posterior.regime), home])
        return posterior, best_setpoint(posterior, centre, rivals, thorough=True)

    def advice(self) -> tuple[Vector, Explanation] | None:
        """No toss is made in manual, so no permit is asked for."""
        context = self._conditions.context
        if (found := self.posterior(context, needs_permit=False)) is None:
            return None
        changed = self._models.changed(context, self._models.log.end - 1, _NOTABLE)
        return found[1], explained(*found, self._standing_under(context)[0], changed)

    def setpoint(self, posterior: ConstrainedPosterior, thorough: bool) -> Vector:
        rivals = np.vstack([self._models.visited(posterior.regime, 1 if thorough else _RIVAL_STRIDE), self._home])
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

    def _posterior_now(self) -> ConstrainedPosterior | None:
        conditions = self._conditions
        permit, commanded, held = (
            self.evidence.permit if conditions.live else None,
            conditions.commanded,
            conditions.held,
        )
        wear = None if commanded is None or held is None else Wear(commanded, held)
        standpoint = Standpoint(self.centre, self._home, self._largest_move(), permit, wear)
        return ConstrainedPosterior.of(self._models, conditions.context, standpoint)

    def _explain(self, posterior: ConstrainedPosterior, is_new: bool) -> None:
        now = self._models.log.end
        changed = self._models.changed(self._conditions.context, self._explained_at, _NOTABLE)
        if is_new or changed is not None or self.explanation.gain is None or now >= self._explained_at + _EXPLAINED_FOR:
            self.explanation, self._explained_at = explained(posterior, self.centre, self._home, changed), now
        else:
            self.explanation = self.explanation._replace(condition=None)

    def _follow_site(self) -> bool:
        """Take up another product's setpoint, or move with the baseline. Return whether that was a leap."""
        models, context = self._models, self._conditions.context
        if not (models.log.is_text.any() or self._conditions.baseline is not None):
            return False
        texts, before = self._texts_of(context), self._home
        home, centre, permit = self._standing_under(context)
        is_other = self._texts not in (None, texts)
        if is_other:
            self._put_product_aside()
            self._products.pop(texts, None)
        self._texts, self._home, self.centre, self.evidence.permit = texts, home, centre, permit
        if has_leapt := is_other or bool(np.abs(home - before).max() > OTHER_BASELINE):
            self.interrupt()
        elif (home != before).any():
            self._standing = None
        return has_leapt

    def _standing_under(self, context: Context) -> tuple[Vector, Vector, Permit]:
        """The home, the setpoint and the permit that it would have."""
        conditions, domain, permit = self._conditions, self._models.domain, self.evidence.permit
        texts, baseline = self._texts_of(context), conditions.baseline
        ground: tuple[Vector, Vector] | None
        home, centre, ground = self._home, self.centre, permit.ground
        if self._texts not in (None, texts):
            first = next(each for each in (baseline, conditions.start, home) if each is not None)
            home, centre, ground = self._products.get(texts, (first, first, None))
        elif baseline is None or (baseline == home).all():
            return home, centre, permit
        # The present baseline is that of the present product alone.
        if baseline is not None and texts == self._texts_of(conditions.context):
            moved = domain.offset(home, baseline)
            shifted = np.where(domain.unordered & (moved != 0), baseline, domain.confine(centre + moved))
            # What was won over one recipe says little of another.
            home, centre = baseline, baseline if np.abs(moved).max() > OTHER_BASELINE else grid.snapped(domain, shifted)
        return home, centre, permit.elsewhere(self._models.embedding(home), ground)

    def _texts_of(self, context: Context) -> tuple[float, ...]:
        return tuple(self._models.log.regime(context, None).texts.tolist())

    def _put_product_aside(self) -> None:
        if self._texts is not None:
            self._products[self._texts] = (self._home, self.centre, self.evidence.permit.ground)
            if len(self._products) > _PRODUCTS_KEPT:
                del self._products[next(iter(self._products))]

    def _count_proposal(self) -> None:
        """Evidence ages only while the tracker has the say, and not through a pause."""
        models, permit = self._models, self.evidence.permit
        permit.age(models.embedding(self.centre), models.value.spacing)
        # On a plant that has never surely answered, a jump is only one more disturbance.
        latest = max(permit.answered_at or 0, self._home_since, models.value.jumped_at * permit.is_proved)
        self._unanswered, self._answered_at = (
            1 / models.value.spacing + self._unanswered * (latest == self._answered_at),
            latest,
        )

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
        models, live, lag = self._models, self._conditions.live, self._models.value.trusted_lag
        self.interrupt()
        self._remaining = length = probing.short_length(lag, rng)
        has_set_out = models.log.end - self._home_since > RECENT_ROWS
        if has_set_out and (look := self._excursions.next(posterior, models.value, self.centre, length, rng)):
            self._look, self._remaining = look
            return
        largest = min(self._max_probe, self._largest_move())
        offsets = self._prober.offsets(
            posterior, self.centre, largest, models.log.end, self.evidence.permit.is_proved, rng
        )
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

    def _toss_for_sample(self, posterior: ConstrainedPosterior, model: SignalModel, rng: np.random.Generator) -> None:
        """One that lasts until the next sample of a constraint is due to be drawn."""
        if offsets := probing.along_contour(posterior, self.centre, rng):
            self.interrupt()
            self._toss(posterior, offsets, int(model.samples.rows[-1] - self._models.log.end) % model.spacing + 1, rng)

    def _through_sample(self, length: int) -> int:
        """A toss shows only in a value that is measured, so it lasts until the next that is, at least."""
        value = self._models.value
        if (spacing := value.spacing) == 1:
            return length
        shown_until = self._models.log.end + length + value.dynamics.dead_time
        return length + int(value.samples.rows[-1] + 1 - shown_until) % spacing

    def _toss(
        self, posterior: ConstrainedPosterior | None, offsets: probing.Offsets, length: int, rng: np.random.Generator
    ) -> None:
        domain = self._models.domain
        heads, tails = (domain.confine(self.centre + offset) for offset in offsets)
        walk = int(np.abs(domain.offset(heads, tails) / domain.max_move).max() / 2)
        self.toss = Toss(heads, tails, bool(rng.integers(2)), self._through_sample(length + min(walk, RECENT_ROWS)))
        self._offset, self._remaining = offsets[0 if self.toss.fell_heads else 1], self.toss.length
        self.evidence.on_toss(self.toss, posterior.value if posterior else None)
