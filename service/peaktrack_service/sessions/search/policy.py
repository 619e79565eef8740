"""How a search takes a result and chooses a point."""

from collections.abc import Container, Sequence
from typing import cast

from msgspec import field

from peaktrack_service.sessions.core import Core
from peaktrack_service.sessions.detection import Alarm
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import Candidate, Entry, Result
from peaktrack_service.sessions.ledger import Ledger
from peaktrack_service.sessions.policy import Policy, Told
from peaktrack_service.sessions.recovery import excerpt
from peaktrack_service.sessions.search.coverage import UNTRIED, Coverage
from peaktrack_service.sessions.space.moves import Moves
from peaktrack_service.sessions.spec import NamedContext, Values

REVISIT = "revisit"
# Each one costs a reading, so only the better peaks are worth it.
_MOST_REVISITS = 16


class SearchLedger(Ledger):
    moves: Moves = field(default_factory=Moves)
    # Peaks that are to be measured again, since the optimizer was made anew.
    revisits: list[Values] = field(default_factory=list)
    coverage: Coverage = field(default_factory=Coverage)


class SearchPolicy(Policy):
    ledger_type = SearchLedger

    def __init__(self, core: Core) -> None:
        super().__init__(core)
        self.ledger = cast(SearchLedger, core.ledger)

    @property
    def position(self) -> Values | None:
        return self.ledger.moves.position

    def take_import(self, imported: list[Result]) -> set[int]:
        return excerpt.passed_over(imported, self.core.spec)

    def route(self, told: Told) -> Alarm | None:
        result, moves = told.result, self.ledger.moves
        if result.outcome.applied and result.id == moves.commanded_id:
            moves.position = told.values
        if told.withheld:
            return None
        values, usable = self._placed(told)
        if usable:
            return self._deliver(told, values)
        if not result.late:
            self.unread(result.id, values, result.outcome.context)
        return None

    def amend(self, amendment: actions.Amend) -> bool:
        self._observe_amendment(amendment)
        return self._breaks_limit(amendment)

    def act(self, action: actions.Action, entry: Entry) -> None:
        if isinstance(action, actions.Update):
            self.ledger.coverage = Coverage()

    def choose(self, candidate_id: int, closes_batch_of: int, context: NamedContext | None) -> Candidate:
        core, ledger = self.core, self.ledger
        if core.start and not ledger.started:
            return Candidate(candidate_id, core.start, "start")
        if ledger.revisits:
            return Candidate(candidate_id, self._permit(ledger.revisits.pop(0)), REVISIT)
        with core.shielded():
            return self._drawn(candidate_id, closes_batch_of)
        # The algorithm has just failed, so this is the stand-in's.
        return self._drawn(candidate_id, closes_batch_of)

    def _drawn(self, candidate_id: int, closes_batch_of: int) -> Candidate:
        core, ledger = self.core, self.ledger
        drawn, by_detector = core.draw(candidate_id, closes_batch_of, self._permit if core.space.has_max_move else None)
        if self._spreads_batches and not by_detector:
            seed = f"{core.spec.seed} {candidate_id}"
            if untried := ledger.coverage.replacement(core.space, drawn.values, ledger.pending, seed):
                core.tracker.forget(candidate_id)
                return Candidate(candidate_id, untried, UNTRIED)
        return drawn

    def on_issue(self, candidate: Candidate) -> None:
        self.ledger.moves.on_issue(candidate.id, candidate.values)
        if self._spreads_batches:
            self.ledger.coverage.on_issue(candidate.values, candidate.id)

    def on_change(self) -> None:
        self.ledger.coverage = Coverage()

    def peaks_to_revisit(self) -> Sequence[Values]:
        """Their places still hold, but their values may be from before a change."""
        return [peak.values for peak in self.core.peaks()]

    def on_new_tracker(self, peaks: Sequence[Values] = (), known: Container[bytes] = ()) -> None:
        space = self.core.space
        wanted = [space.allowed(values) for values in (*self.ledger.revisits, *peaks)][:_MOST_REVISITS]
        distinct = {space.encode(values).tobytes(): values for values in wanted}
        self.ledger.revisits = [values for key, values in distinct.items() if key not in known]

    @property
    def _spreads_batches(self) -> bool:
        # Under `max_move`, a detour would take the optimizer's next candidates out of reach.
        return self.core.space.discrete and not self.core.space.has_max_move

    def _permit(self, values: Values) -> Values:
        return self.ledger.moves.limit(self.core.space, values)
