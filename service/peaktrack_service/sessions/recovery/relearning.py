"""Makes a session's optimizer anew from its past readings: after an update, a retraction, an import or an upgrade."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from peaktrack_service.sessions import readings
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.recovery import past
from peaktrack_service.sessions.spec import Values
from peaktrack_service.sessions.tracker import Tracker

if TYPE_CHECKING:
    from peaktrack_service.sessions.session import Session

REVISIT = "revisit"
# Each one costs a reading, so only the better peaks are worth it.
_MOST_REVISITS = 16


def relearn(session: "Session", backwards: Iterable[Entry], peaks: Iterable[Values] = ()) -> None:
    """Replace the session's tracker. Candidates that are out stay pending, and their results become observations.

    A search measures those of its old `peaks` again of which no fresh reading is at hand: their places still hold,
    but their values may be from before a change.
    """
    spec, space, ledger = session.spec, session.space, session.ledger
    tracker = session.tracker = Tracker(spec, space.domain(), ledger.evaluations)
    recalled = past.recall_excerpt(spec, space, ledger.imported)
    recalled += past.recall(spec, space, past.latest(spec, backwards), tracker.optimizer_detects)
    tracker.conditions.context = readings.context_of(spec, ledger.context)
    tracker.optimizer.start_from([each.past for each in recalled])
    believed = {each.past.reading.point.tobytes(): each for each in recalled if not math.isnan(each.past.reading.value)}
    ledger.exact.clear()
    for attractor in tracker.optimizer.attractors():
        if found := believed.get(attractor.point.tobytes()):
            session.locate(found.values)
            if not tracker.optimizer_detects:
                # So that the first recheck has a value to differ from.
                tracker.detector.see(found.past.reading, tracker.optimizer)
    if session.live:
        session.announce_position()
    else:
        wanted = [space.allowed(values) for values in (*ledger.revisits, *peaks)][:_MOST_REVISITS]
        distinct = {space.encode(values).tobytes(): values for values in wanted}
        ledger.revisits = [values for key, values in distinct.items() if key not in believed]
