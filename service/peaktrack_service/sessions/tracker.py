"""An optimizer and its change detection, with the tickets of the candidates that are out."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from peaktrack_service.optimizers.base import Conditions, Optimizer, Proposal, Reading
from peaktrack_service.optimizers.domain import Domain, Vector
from peaktrack_service.optimizers.state import State
from peaktrack_service.sessions.detection import Alarm, ChangeDetector
from peaktrack_service.sessions.resolve import algorithm_of
from peaktrack_service.sessions.spec import Spec

RECHECK = "recheck"
# A recheck that was applied farther than this from its point, as a share of a range, is a reading of another point.
_SAME_POINT = 1e-3


class Tracker(State):
    """The part of a session that depends on the algorithm's version, and can be rebuilt from past readings."""

    def __init__(
        self, spec: Spec, domain: Domain, evaluations: int = 0, stand_in: type[Optimizer[Any]] | None = None
    ) -> None:
        algorithm = stand_in or algorithm_of(spec)
        known = {info.name for info in algorithm.options_model.describe()}
        options = algorithm.options_model.parse({k: v for k, v in spec.resolved_options.items() if k in known})
        self.conditions = Conditions(spec.mode == "live", len(spec.constraints), evaluations, 0.0, evaluations)
        self.conditions.context = (math.nan,) * len(spec.context)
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

    def propose(self, closes_batch_of: int, reachable: Callable[[Vector], bool]) -> tuple[Proposal, bool]:
        """Return the next proposal, and whether it is the detector's.

        A recheck comes last in its batch: a change that it finds then makes none of the batch stale.
        """
        if not closes_batch_of or self.optimizer_detects:
            return self.optimizer.ask(), False
        recheck = self.detector.propose(self.optimizer, closes_batch_of, reachable)
        if recheck and not self.optimizer.allows_recheck(recheck.point):
            self.detector.decline(recheck.ticket)
            recheck = None
        return (recheck, True) if recheck else (self.optimizer.ask(), False)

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

    def on_change(self) -> None:
        self.detector.on_change()
        self.optimizer.on_change()

    def _strayed(self, candidate_id: int, point: Vector) -> bool:
        issued = self.out.get(candidate_id)
        if issued is None or issued[0] is point or not issued[1]:
            return False
        return bool(np.abs(self.optimizer.domain.offset(issued[0], point)).max() > _SAME_POINT)

    def _absorb_unwatched(self, candidate_id: int, reading: Reading) -> Alarm | None:
        if issued := self.out.pop(candidate_id, None):
            self.optimizer.tell(issued[2], reading)
        else:
            self.optimizer.observe(reading)
        jump = self.optimizer.jump()
        return None if jump is None else Alarm(*jump, rechecks=1, test="forecast")
