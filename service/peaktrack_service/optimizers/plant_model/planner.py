"""Decides the next point: the setpoint that the models favour, a probe beside it, or a look afield."""

import math

import numpy as np

from peaktrack_service.optimizers.base import Activity, Conditions, Context, Proposal
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.excursions import Excursions
from peaktrack_service.optimizers.plant_model.options import PlantModelOptions
from peaktrack_service.optimizers.plant_model.outlook import Outlook
from peaktrack_service.optimizers.plant_model.plant import FIRST_MOVE, Plant
from peaktrack_service.optimizers.plant_model.probes import best_probe, random_directions
from peaktrack_service.optimizers.plant_model.setpoint import best_setpoint
from peaktrack_service.optimizers.state import State

# The first readings stay at the start and show the noise. Then each opening probe is held for this many.
_OPENING_HOLD, _OPENING_DWELL = 3, 2
# A point is held for about the plant's lag. The time is random, so that a delay cannot be mistaken for another.
_DWELL_RANGE = (0.6, 1.6)
# While the lag is unknown it is taken to be one reading longer for every so many without an answer, up to a most.
_READINGS_PER_LAG, _LONGEST_ASSUMED_LAG = 30, 10
# A move must gain this many deviations of the doubt about its gain: on a plant that answers, and on one that does not.
_CAUTION, _CAUTION_UNANSWERED = 0.3, 2.5
# After this many readings without a clear answer the probes thin out, down to this share of the time.
_PATIENCE, _LEAST_PROBING = 200, 0.1
# From a point that the operator chose, the distance allowed doubles every so many readings.
_DEPARTURE_DOUBLING = 3
# Each reading weighs the setpoint against one in so many of the points visited.
_RIVAL_STRIDE = 4
# Where no probe pays, none is weighed for this many readings.
_SHORTEST_HOLD = 4
# After this many readings without a probe it is said to be holding.
_HOLDING_AFTER = 30


class Planner(State):
    def __init__(self, plant: Plant, options: PlantModelOptions, conditions: Conditions) -> None:
        self._plant, self._conditions, self._max_probe = plant, conditions, options.max_probe
        self._excursions = Excursions(options.max_excursion)
        self._planned_at = -1
        self.start_at(plant.domain.snap(np.full(plant.domain.dims, 0.5)))

    def start_at(self, point: Vector) -> None:
        self.centre = self._home = point
        self._home_since = self._probed_at = self._plant.log.end
        self._offset = np.zeros(len(point))
        self.interrupt()

    def interrupt(self) -> None:
        """End the present probe or look."""
        self._look: Vector | None = None
        # The proposal that stands for the rest of its dwell, unless there is news.
        self._standing: Proposal | None = None
        self._remaining = 0

    def on_announcement(self) -> None:
        self._excursions.on_announcement()
        self.interrupt()

    def abandon_look(self) -> None:
        if self._look is not None:
            self._excursions.on_failure()
            self.interrupt()

    def propose(self, rng: np.random.Generator) -> Proposal:
        plant, live = self._plant, self._conditions.live
        self._remaining -= 1
        if self._remaining > 0 and self._standing and not plant.has_news(self._conditions.context, self._planned_at):
            return self._standing
        self._standing = None
        outlook = self.outlook(self._conditions.context)
        if outlook is None:
            return self._open(rng)
        if not live and self._planned_at == plant.log.end:
            return self._scatter(outlook, rng)
        self._planned_at = plant.log.end
        if live and self._must_confirm():
            return Proposal(plant.log.points[plant.log.latest(1)[0]], "recheck", None)
        jumped = plant.value.last_jump is not None
        # After a jump or a look, any of the points visited may have become the best.
        self.centre = self.setpoint(outlook, thorough=jumped or self._look is not None)
        if self._remaining <= 0:
            self._begin_dwell(outlook, rng)
        elif (target := self._target(outlook)) is not self.centre and outlook.shortfall(target[None])[0]:
            self._offset, self._look = np.zeros(len(self.centre)), None
        purpose = "explore" if self._look is not None else "probe" if self._offset.any() else "hold"
        if purpose != "hold":
            self._probed_at = plant.log.end
        self._standing = Proposal(self._departing(outlook, self._target(outlook)), purpose, None)
        return self._standing

    def outlook(self, context: Context) -> Outlook | None:
        return self._plant.outlook(context, self.centre, self._home)

    def setpoint(self, outlook: Outlook, thorough: bool = True) -> Vector:
        """The best allowed point. Where the readings show no sign of its moves, that is the operator's own."""
        centre, caution = self.centre, _CAUTION
        if not self._plant.value.responsive or self._unanswered() > _PATIENCE:
            mean, _, contrast = outlook.value.belief(np.array([self._home, centre]))
            centre, caution = centre if mean[1] - mean[0] > contrast[1] else self._home, _CAUTION_UNANSWERED
        if self._half_blind():
            caution = _CAUTION_UNANSWERED
        rivals = np.vstack([self._plant.visited(1 if thorough else _RIVAL_STRIDE), self._home])
        return best_setpoint(outlook, centre, rivals, caution, thorough)

    def activity(self) -> Activity:
        if self._unanswered() > _PATIENCE or self._plant.log.end - self._probed_at > _HOLDING_AFTER:
            return "holding"
        return "tracking" if self._plant.value.responsive else "learning"

    def _unanswered(self) -> int:
        """The readings since the value was last seen to answer, or since there was a new reason to try."""
        value = self._plant.value
        return self._plant.log.end - max(value.answered_at or 0, self._home_since, value.jumped_at)

    def _half_blind(self) -> bool:
        """Whether a condition's sensor has failed lately. Once that lasts, the plant is taken as it is."""
        log = self._plant.log
        return bool(log.complete(self._conditions.context)[1] and not log.outage[log.latest(_PATIENCE)].all())

    def _target(self, outlook: Outlook) -> Vector:
        if self._look is not None:
            return self._look
        return outlook.placed(self.centre + self._offset) if self._offset.any() else self.centre

    def _open(self, rng: np.random.Generator) -> Proposal:
        """Small random probes, until there is a model. A search has no plant to upset, and spreads as it fails."""
        plant, domain = self._plant, self._plant.domain
        if not self._conditions.live:
            size = FIRST_MOVE if len(plant.value.samples.rows) else plant.largest_move
            self._offset = size * rng.random() * random_directions(domain, plant.free_axes(), 1, rng)[0]
        elif self._remaining <= 0 and plant.log.end >= _OPENING_HOLD:
            size, self._remaining = min(FIRST_MOVE, self._max_probe), _OPENING_DWELL
            self._offset = size * random_directions(domain, plant.free_axes(), 1, rng)[0]
        return Proposal(domain.confine(self.centre + self._offset), "probe" if self._offset.any() else "hold", None)

    def _scatter(self, outlook: Outlook, rng: np.random.Generator) -> Proposal:
        """One more of a search's batch, with no reading since the last."""
        size = min(max(float(np.linalg.norm(self._offset)), FIRST_MOVE), self._max_probe) * rng.uniform(*_DWELL_RANGE)
        point = outlook.placed(self.centre + size * random_directions(outlook.domain, outlook.free, 1, rng))
        return Proposal(self.centre if outlook.shortfall(point)[0] else point[0], "probe", None)

    def _must_confirm(self) -> bool:
        """A second reading of the same point tells a wild value from a jump, unless a limit is at stake."""
        value, margins = self._plant.value, self._plant.margins
        fresh = (suspect := value.surprises.suspect) is not None and suspect.row == self._plant.log.end - 1
        return fresh and not value.dynamics.dead_time and not any(model.surprises.suspect for model in margins)

    def _begin_dwell(self, outlook: Outlook, rng: np.random.Generator) -> None:
        plant = self._plant
        self._look, self._remaining = None, self._dwell(rng)
        if self._half_blind():
            self._offset = np.zeros(len(self.centre))
            return
        if look := self._excursions.next(outlook, plant.value, self.centre, self._remaining, rng):
            self._look, self._remaining = look
            return
        probe = None
        if rng.random() < max(_PATIENCE / (1 + self._unanswered()), _LEAST_PROBING):
            probe = best_probe(outlook, self.centre, min(self._max_probe, plant.largest_move), self._offset, rng)
        self._offset = np.zeros(len(self.centre)) if probe is None else probe
        if probe is None and self._conditions.live:
            self._remaining = max(self._remaining, _SHORTEST_HOLD)

    def _dwell(self, rng: np.random.Generator) -> int:
        if not self._conditions.live:
            return 1
        lag = self._plant.value.dynamics.lag
        if not self._plant.value.responsive:
            lag = max(lag, min(_OPENING_DWELL + self._unanswered() / _READINGS_PER_LAG, _LONGEST_ASSUMED_LAG))
        return max(1, round(lag * rng.uniform(*_DWELL_RANGE)))

    def _departing(self, outlook: Outlook, target: Vector) -> Vector:
        """It leaves the operator's point by degrees, however much it knows, where the way is within the limits."""
        doublings = (self._plant.log.end - self._home_since) / _DEPARTURE_DOUBLING
        if not self._conditions.live or doublings > -math.log2(FIRST_MOVE):
            return target
        domain, allowed = outlook.domain, FIRST_MOVE * 2**doublings
        offset = domain.offset(self._home, target)
        share = allowed / max(float(np.abs(offset * (domain.levels == 0)).max()), allowed)
        point = domain.confine(self._home + np.where(domain.levels, offset, share * offset))
        return point if share < 1 and not outlook.shortfall(point[None])[0] else target
