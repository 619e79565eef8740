"""An optimizer and its change detection, with the tickets of the candidates that are out."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from peaktrack_service.optimizers.base import Conditions, Optimizer, Proposal, Reading
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.state import State
from peaktrack_service.sessions.detection import Alarm, ChangeDetector
from peaktrack_service.sessions.detection.actuators import SAME_POINT, Actuators
from peaktrack_service.sessions.resolve import algorithm_of
from peaktrack_service.sessions.spec import Spec

RECHECK = "recheck"
# The most attractors whose points are kept exactly, for rechecks.
_ATTRACTORS_KEPT = 128


class Tracker(State):
    """The part of a session that depends on the algorithm's version, and can be rebuilt from past readings."""

    # None until a reading has come from another point than was asked for.
    actuators: Actuators | None = None

    def __init__(
        self, spec: Spec, domain: Domain, evaluations: int = 0, stand_in: type[Optimizer[Any]] | None = None
    ) -> None:
        algorithm = stand_in or algorithm_of(spec)
        known = {info.name for info in algorithm.options_model.describe()}
        options = algorithm.options_model.parse({k: v for k, v in spec.resolved_options.items() if k in known})
        self.conditions = Conditions(spec.mode == "live", len(spec.constraints), evaluations, 0.0, evaluations)
        self.conditions.context = (math.nan,) * len(spec.context)
        self.conditions.is_text = tuple(name in spec.text_context for name in spec.context)
        self.conditions.shares = tuple(limit.share for limit in spec.constraints)
        rng = np.random.default_rng([spec.seed or 0, evaluations])
        self.detector = ChangeDetector(self.conditions, spec.noise)
        self.optimizer: Optimizer[Any] = algorithm(domain, options, rng, self.conditions)
        # By candidate id: the applied point, whether the detector proposed it, and its proposer's ticket.
        self.out: dict[int, tuple[Vector, bool, Any]] = {}

    @staticmethod
    def version(spec: Spec) -> tuple[int, int]:
        return algorithm_of(spec).state_version, ChangeDetector.state_version

    @property
    def optimizer_detects(self) -> bool:
        """Whether changes are left to the optimizer, so that there are no rechecks."""
        return self.optimizer.detects_changes and self.conditions.live

    def noise(self, stated: bool) -> float | None:
        """The standard deviation of a reading, which the user may have `stated`. None while it is unknown."""
        if self.optimizer_detects and not stated:
            return self.optimizer.learned_noise()
        return float(self.conditions.noise) if self.conditions.noise or stated or self.detector.equal_repeats else None

    def propose(self, closes_batch_of: int, reachable: Callable[[Vector], bool]) -> tuple[Proposal, bool]:
        """Return the next proposal, and whether it is the detector's.

        A recheck comes last in its batch: a change that it finds then makes none of the batch stale.
        """
        if not closes_batch_of or self.optimizer_detects:
            return self.optimizer.ask(), False
        if self.conditions.context and self.optimizer.on_context():
            self.detector.hurry()
        recheck = self.detector.propose(self.optimizer, closes_batch_of, lambda at: reachable(self._command_for(at)))
        if recheck and not self.optimizer.allows_recheck(recheck.point):
            self.detector.decline(recheck.ticket)
            recheck = None
        if recheck is None:
            return self.optimizer.ask(), False
        return recheck._replace(point=self._command_for(recheck.point)), True

    def revisited(self) -> list[Vector]:
        """The points that a recheck may come back to, and what is asked for to get there."""
        points = [*(each.point for each in self.optimizer.attractors()[:_ATTRACTORS_KEPT]), *self.detector.watched()]
        return points + [self._command_for(point) for point in points]

    def forget(self, candidate_id: int) -> None:
        if candidate_id in self.out:
            _, by_detector, ticket = self.out.pop(candidate_id)
            (self.detector if by_detector else self.optimizer).forget(ticket)

    def absorb(self, candidate_id: int, reading: Reading, stale: bool, changed: bool | None) -> Alarm | None:
        """Route a reading to whoever asked for it, and return the alarm if it raised one.

        `changed` overrules the detector with what the journal says.
        """
        self.conditions.evaluations += 1
        if self.optimizer_detects:
            return self._absorb_unwatched(candidate_id, reading)
        if self._strayed(candidate_id, reading.point):
            self.forget(candidate_id)
        elif asked := self.out.get(candidate_id):
            self._see_actuators(asked[0], reading.point)
        issued = self.out.pop(candidate_id, None)
        alarm = None
        if issued is None:
            if changed:
                self.on_change()
            if not stale:
                self.detector.see(reading, self.optimizer)
                self.optimizer.observe(reading)
            return None
        _, by_detector, ticket = issued
        if not by_detector:
            if stale:
                self.optimizer.tell_stale(ticket, reading)
            else:
                self.detector.see(reading, self.optimizer)
                self.optimizer.tell(ticket, reading)
        elif stale:
            self.detector.forget(ticket)
        else:
            alarm = self.detector.read(ticket, reading)
        if changed or (changed is None and alarm):
            self.on_change()
        if by_detector and not stale and self.detector.credible:
            self.optimizer.on_recheck(reading)
        return alarm

    def absorb_late(self, reading: Reading, age: int, stale: bool) -> None:
        """Take a live plant's reading of an earlier interval. A model of the plant has a use for a stale one too."""
        if not self.optimizer_detects:
            self.conditions.evaluations += 1
            if stale:
                return
            self.detector.see(reading, self.optimizer)
        self.optimizer.on_late(reading, age)

    def on_change(self) -> None:
        self.detector.on_change()
        self.optimizer.on_change()

    def _command_for(self, point: Vector) -> Vector:
        return self.actuators.command_for(point) if self.actuators else point

    def _see_actuators(self, asked: Vector, applied: Vector) -> None:
        if asked is applied and self.actuators is None:
            return
        self.actuators = self.actuators or Actuators()
        if self.actuators.is_full:
            self.actuators.prune(self.revisited())
        self.actuators.see(asked, applied, self._apart(asked, applied))

    def _strayed(self, candidate_id: int, point: Vector) -> bool:
        """Whether a recheck has turned out to be a reading of another point."""
        asked, by_detector, ticket = self.out.get(candidate_id, (point, False, None))
        if not by_detector:
            return False
        if self.actuators is None:
            return asked is not point and self._apart(asked, point) > SAME_POINT
        goal = self.detector.goal_of(ticket)
        expected = goal if goal is not None and goal.tobytes() in self.actuators.commands else asked
        strayed = self._apart(expected, point) > self.actuators.tolerance
        if strayed:
            # It was an override that led there, so next time the point itself is asked for.
            self.actuators.commands.pop(expected.tobytes(), None)
        return strayed

    def _apart(self, one: Vector, other: Vector) -> float:
        return float(np.abs(self.optimizer.domain.offset(one, other)).max())

    def _absorb_unwatched(self, candidate_id: int, reading: Reading) -> Alarm | None:
        if issued := self.out.pop(candidate_id, None):
            self.optimizer.tell(issued[2], reading)
        else:
            self.optimizer.observe(reading)
        jump = self.optimizer.jump()
        return None if jump is None else Alarm(*jump, rechecks=1, test="forecast")
