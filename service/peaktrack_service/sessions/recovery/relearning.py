"""Makes a session's optimizer anew from its past readings."""

import contextlib
import math
from collections.abc import Container, Iterable
from itertools import takewhile
from typing import Any

from peaktrack_service.optimizers import state
from peaktrack_service.optimizers.base import Context, Optimizer
from peaktrack_service.sessions import readings
from peaktrack_service.sessions.core import Core
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.recovery import past
from peaktrack_service.sessions.recovery.past import Recalled
from peaktrack_service.sessions.resolve import algorithm_of
from peaktrack_service.sessions.tracker import Tracker


class Relearning:
    """Made from a session as it is now. `run` is the slow part, during which the session may go on."""

    def __init__(self, core: Core, backwards: Iterable[Entry], stand_in: type[Optimizer[Any]] | None = None) -> None:
        ledger = core.ledger
        self._spec, self._space, self._backwards, self._stand_in = core.spec, core.space, backwards, stand_in
        self._imported = [] if stand_in else ledger.imported
        self._after_fault = bool(ledger.outage.fault)
        self.evaluations = ledger.evaluations
        # The conditions in which the optimizer starts. None for those of the last reading.
        self.context: Context | None = readings.context_of(core.spec, ledger.context)
        self._believed: dict[bytes, Recalled] = {}
        self._made: Tracker | Exception | None = None
        # The new tracker as `run` left it, if an attempt to install it may be undone and repeated.
        self._saved: Any = None

    def run(self) -> "Relearning":
        """What the algorithm raises is kept for `install`."""
        entries = past.latest(self._spec, self._backwards)
        self._made = self._fit(past.recall_excerpt(self._spec, self._space, self._imported), entries)
        if isinstance(self._made, Exception) and self._after_fault:
            # It may be a reading that the algorithm cannot take, so it goes on without those up to its last fault.
            since = list(takewhile(lambda entry: not entry.fault, reversed(entries)))
            self._made = self._fit([], since[::-1]) if since else self._made
        return self

    def keep_copy(self) -> None:
        """After `run`. Installing changes the tracker, so each attempt after the first gets a copy."""
        if isinstance(self._made, Tracker):
            # One that cannot be saved fails at its second attempt, and is made anew like any that fails.
            with contextlib.suppress(TypeError):
                self._saved = state.dump(self._made)

    def install(self, core: Core) -> Container[bytes]:
        """Replace the tracker, and return the points of the cube of which the new one has a reading.

        Candidates that are out stay pending, and their results become observations.
        """
        made, self._made = self._made, self._made if isinstance(self._made, Exception) else None
        if isinstance(made, Exception):
            raise made
        tracker = core.tracker = made or state.load(self._saved)
        core.ledger.exact.clear()
        for attractor in tracker.optimizer.attractors():
            if found := self._believed.get(attractor.point.tobytes()):
                core.locate(found.values)
                if not tracker.optimizer_detects:
                    # So that the first recheck has a value to differ from.
                    tracker.detector.see(found.past.reading, tracker.optimizer)
        return self._believed.keys()

    def _fit(self, imported: list[Recalled], entries: list[Entry]) -> Tracker | Exception:
        spec = self._spec
        is_model = spec.mode == "live" and (self._stand_in or algorithm_of(spec)).detects_changes
        recalled = imported + past.recall(spec, self._space, entries, is_model)
        believed = (each for each in recalled if not math.isnan(each.past.reading.value))
        self._believed = {each.past.reading.point.tobytes(): each for each in believed}
        try:
            tracker = Tracker(spec, self._space.domain(), self.evaluations, self._stand_in)
            if self.context is not None or recalled:
                tracker.conditions.context = recalled[-1].past.context if self.context is None else self.context
            tracker.optimizer.start_from_record([each.past for each in recalled], [each.baseline for each in recalled])
        except Exception as error:
            return error
        return tracker
