"""Looks for new peaks: reads the space at random, and climbs from the readings that no known peak accounts for."""

import math

import numpy as np

from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.optimizers.peak_memory.averaging import LEAST_FALL
from peaktrack_service.optimizers.peak_memory.memory import RUGGED_BREADTH, Memory
from peaktrack_service.optimizers.peak_memory.opening import Opening
from peaktrack_service.optimizers.peak_memory.peak import KnownPeak
from peaktrack_service.optimizers.peak_memory.shape import Shape
from peaktrack_service.optimizers.peak_memory.survey import Survey
from peaktrack_service.optimizers.state import State

# A scout's step while no peak is known, and at most. Later ones reach this share of the way to the nearest known peak.
_FIRST_STEP, _WIDEST_STEP, _REACH = 0.12, 0.2, 0.55
# Wide steps get over ripples, and short ones stay on a narrow peak. So each is cut at random, down to these shares
# without noise and again with it. Probes for the model are shorter by the last factor.
_SHORTEST, _SHORTEST_UNDER_NOISE, _PROBE_SHORTENING = 0.5, 0.3, 5
# Random readings: at most before the first scout, at least between two, and at most in a row.
_FIRST_SURVEY, _SHORTEST_SURVEY, _LONGEST_SURVEY = 10, 4, 64
# A survey with no lead is lengthened by one reading in so many.
_LENGTHENING = 4
# What a scout pays in random readings for each of its own, if it found a peak and if it did not.
_FEE_FOUND, _FEE_FAILED = 0.3, 0.7
# Novelty takes peaks to be round, so this share of the readings that seem explained is climbed too.
_SECOND_OPINIONS = 0.1
# A survey of up to this many readings an axis, and so many more, is kept across a change.
_KEPT_PER_AXIS, _KEPT_BESIDES = 4, 16
# What the opening's estimate of a noisy top is worth, in rounds of averaging.
_OPENING_WORTH = 4


class Scouts(State):
    """Each scout is paid for in random readings, which make the next pick better. One that finds nothing pays more."""

    def __init__(self, memory: Memory, rng: np.random.Generator) -> None:
        self.memory = memory
        self.rng = rng
        self.survey = Survey(memory.domain)
        # Random readings to take before the next scout sets out.
        self.owed = min(memory.domain.dims + 1, _FIRST_SURVEY)
        # Candidates that went to scouts since the last one ended.
        self.spent = 0

    def add_reading(self, point: Vector, value: float) -> None:
        """Take a random reading. One that beats every peak is climbed at once."""
        memory = self.memory
        beats = memory.leader is not None and value > memory.level + LEAST_FALL * memory.noise
        self.survey.add(point, value, tried=beats)
        self.owed -= 1
        if beats:
            self.start(point, value)

    def launch(self) -> KnownPeak | None:
        """A new scout, or None if more random readings should come first."""
        if self.owed > 0 or not self.survey.count:
            return None
        lead = self.survey.lead(self.memory.tops(), self.memory.options.novelty, self.memory.noise)
        if lead and (lead.novelty > 1.0 or self.rng.random() < _SECOND_OPINIONS):
            self.owed = _SHORTEST_SURVEY
            return self.start(lead.point, lead.value, lead.fresh)
        self.owed = min(self.survey.count // _LENGTHENING + _SHORTEST_SURVEY, _LONGEST_SURVEY)
        return None

    def start(self, point: Vector, value: float, fresh: bool = True) -> KnownPeak:
        """Send a scout from a reading."""
        memory, dims = self.memory, self.memory.domain.dims
        step, shape, probing, breadth = _FIRST_STEP, Shape.round(dims), False, 1.0
        known = [peak for peak in memory.peaks if peak.established]
        if known:
            step = min(_WIDEST_STEP, _REACH * memory.nearest(point)[1] / math.sqrt(dims))
            step *= _SHORTEST ** self.rng.random()
            # The new peak is taken to be like one of the known ones.
            like = known[self.rng.integers(len(known))]
            if like.smooth:
                shape, probing = like.climb.strategy.shape, True
            if memory.noise:
                step *= _SHORTEST_UNDER_NOISE ** self.rng.random()
            else:
                step, breadth = (step / _PROBE_SHORTENING, 1.0) if probing else (step, RUGGED_BREADTH)
        step = min(step, float(memory.domain.max_move.min()))
        climb = memory.new_climb(point, step, shape, probing=probing, breadth=breadth)
        if not memory.peaks:
            for reading in self.survey.readings():
                climb.modeller.note(*reading)
        return memory.add(point, value, climb, fresh)

    def take_over(self, opening: Opening) -> None:
        """Go on with the opening's ascent as an ordinary climb."""
        memory = self.memory
        if opening.best is None:
            return
        # A region that closed without an exact top may have closed on a ripple, so the climb starts wide.
        peak = self.start(*opening.best)
        if opening.summit and memory.options.model:
            peak.climb.summit = opening.summit
        elif memory.noise and opening.updated_at:
            # The model's best rests on many readings, which one generation must not overrule.
            peak.climb = memory.new_climb(peak.point, min(opening.region.width, _FIRST_STEP), opening.shape())
            peak.climb.note(*opening.best)
            peak.climb.averaging.rounds = peak.repeats = _OPENING_WORTH

    def on_end(self, found: bool) -> None:
        self.owed += int((_FEE_FOUND if found else _FEE_FAILED) * self.spent)
        self.spent = 0

    def on_change(self) -> None:
        dims = self.memory.domain.dims
        self.owed = min(self.owed, _LONGEST_SURVEY)
        self.survey.on_change()
        # Where changes come fast, old readings are all there is to go by.
        if self.survey.count > _KEPT_PER_AXIS * dims + _KEPT_BESIDES:
            self.survey.clear()
            self.owed = max(self.owed, min(2 * dims, _LONGEST_SURVEY))
