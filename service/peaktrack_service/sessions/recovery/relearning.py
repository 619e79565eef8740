"""Makes a session's optimizer anew from its past readings."""

import math
from collections.abc import Container, Iterable

from peaktrack_service.sessions import readings
from peaktrack_service.sessions.core import Core
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.recovery import past


def relearn(core: Core, backwards: Iterable[Entry]) -> Container[bytes]:
    """Replace the tracker, and return the points of the cube of which the new one has a reading.

    Candidates that are out stay pending, and their results become observations.
    """
    spec, space, ledger = core.spec, core.space, core.ledger
    tracker = core.tracker = core.new_tracker()
    recalled = past.recall_excerpt(spec, space, ledger.imported)
    recalled += past.recall(spec, space, past.latest(spec, backwards), tracker.optimizer_detects)
    tracker.conditions.context = readings.context_of(spec, ledger.context)
    tracker.optimizer.start_from([each.past for each in recalled])
    believed = {each.past.reading.point.tobytes(): each for each in recalled if not math.isnan(each.past.reading.value)}
    ledger.exact.clear()
    for attractor in tracker.optimizer.attractors():
        if found := believed.get(attractor.point.tobytes()):
            core.locate(found.values)
            if not tracker.optimizer_detects:
                # So that the first recheck has a value to differ from.
                tracker.detector.see(found.past.reading, tracker.optimizer)
    return believed.keys()
