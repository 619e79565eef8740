"""Drives a session directly, with no server, storage or clock."""

from collections.abc import Mapping, Sequence
from typing import Any

from peaktrack_service.sessions import snapshot
from peaktrack_service.sessions.amending import Addition
from peaktrack_service.sessions.calls import Call, execute
from peaktrack_service.sessions.journal.kept import KeptRecords
from peaktrack_service.sessions.journal.records import Candidate, Change, Outcome
from peaktrack_service.sessions.resolve import resolve
from peaktrack_service.sessions.revising import Update
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import FloatParameter, Parameter, Spec, Value


def box(dims: int, low: float = 0.0, high: float = 1.0, **settings: Any) -> list[Parameter]:
    """`dims` like parameters, named x0, x1 and so on."""
    return [FloatParameter(f"x{index}", float(low), float(high), **settings) for index in range(dims)]


class Driver:
    """A session that maximizes with seed 0 unless `settings`, the other fields of `Spec`, say otherwise.

    Set `now` to let time pass. With `keep_journal`, `journal` has every entry, and late or repeated results work.
    What the algorithm raises is raised again, so that no test misses it, unless `survives` is set.
    """

    def __init__(self, parameters: list[Parameter], keep_journal: bool = False, **settings: Any) -> None:
        self.session = Session(resolve(Spec(parameters=parameters, **{"goal": "maximize", "seed": 0, **settings})))
        if error := self.session.core.error:
            raise error
        self.now = 0.0
        self.survives = False
        self.changes: list[Change] = []
        self._records, self._keep_journal = KeptRecords(), keep_journal
        self.journal = self._records.entries

    def call(self, call: Call, defers: bool = False) -> Sequence[Candidate]:
        """If it `defers`, a refit that the call needs is left to the caller, or to a later call."""
        entry, candidates = execute(self.session, call, self.now, self._records, defers)
        if entry:
            self.changes += entry.changes
            if self._keep_journal:
                self._records.note(entry)
            if (error := self.session.core.error) and not self.survives:
                raise error
        if self.session.refits.is_due and (owed := self.session.refits.owed()):
            owed.relearning.run()
            self.call(Call(refit=owed))
        return candidates

    def ask(self, context: Mapping[str, Value] | None = None, baseline: Mapping[str, Value] | None = None) -> Candidate:
        return self.call(Call(ask=1, context=context, baseline=baseline))[0]

    def ask_many(self, count: int, context: Mapping[str, Value] | None = None) -> Sequence[Candidate]:
        return self.call(Call(ask=count, context=context))

    def tell(
        self, candidate: Candidate, value: float | None, constraints: dict[str, float] | None = None, **details: Any
    ) -> None:
        """None marks the point infeasible. `details` are other fields of `Outcome`, such as `applied`."""
        outcome = Outcome(None if value is None else float(value), None, value is None, constraints, **details)
        self.call(Call(tell=[(candidate.id, outcome)]))

    def fail(self, candidate: Candidate, reason: str = "failed", **details: Any) -> None:
        self.call(Call(tell=[(candidate.id, Outcome(failure=reason, **details))]))

    def observe(self, params: Mapping[str, Value], value: float, **details: Any) -> None:
        self.call(Call(observe=[(params, Outcome(float(value), **details))]))

    def update(self, **parts: Any) -> None:
        """`parts` are the fields of `Update`."""
        self.call(Call(action="update", update=Update(**parts)))

    def retract(self, candidate: Candidate) -> None:
        """Needs `keep_journal`."""
        self.call(Call(action="retract", retract=candidate.id))

    def amend(
        self, candidate: Candidate, value: float | None = None, constraints: dict[str, float] | None = None
    ) -> None:
        """Needs `keep_journal`."""
        self.call(Call(action="amend", amend=Addition(candidate.id, None, value, constraints)))

    def notify_change(self) -> None:
        self.call(Call(action="notify"))

    def save_and_restore(self) -> None:
        self.session = snapshot.restore(self.session.first_spec, snapshot.save(self.session), self.session.past)
