"""Notices when a limit or a setting stops all progress, so that the tracker never stalls in silence."""

import numpy as np

from peaktrack_service.optimizers.base import Obstacle
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.plant_model.models import Models
from peaktrack_service.optimizers.plant_model.options import PlantModelOptions
from peaktrack_service.optimizers.plant_model.planning.constrained import ConstrainedPosterior
from peaktrack_service.optimizers.plant_model.planning.probing import PATIENCE
from peaktrack_service.optimizers.plant_model.record import Recorded


class Obstacles(Recorded):
    recorded = ("_too_near_since",)

    def __init__(self, models: Models, options: PlantModelOptions) -> None:
        self._models, self._max_probe = models, options.max_probe
        # By constraint: the row since which no point has been found that keeps clear of it.
        self._too_near_since: dict[int, int] = {}

    def see(self, posterior: ConstrainedPosterior, centre: Vector) -> None:
        """The setpoint is the point that comes nearest to keeping every clearance."""
        short = [limit.constraint for limit in posterior.limits if limit.shortfall(centre[None])[0]]
        self._too_near_since = {each: self._too_near_since.get(each, self._models.log.end) for each in short}

    def standing(self, unanswered: float) -> list[Obstacle]:
        """`unanswered` counts the readings of a plant that has never been seen to answer."""
        log, domain = self._models.log, self._models.domain
        found = [Obstacle("constraint", each) for each, row in self._too_near_since.items() if log.end - row > PATIENCE]
        found += [Obstacle("context-follows", each) for each in np.flatnonzero(log.follows_setpoints).tolist()]
        if unanswered > 3 * PATIENCE:
            usual = PlantModelOptions().max_probe
            if self._max_probe < usual / 2:
                found.append(Obstacle("max_probe", 0))
            found += [Obstacle("max_move", each) for each in np.flatnonzero(domain.max_move < usual / 20).tolist()]
        return found
