"""What a live session has learned, for its page. It is worked out on a copy, which ask and tell do not wait for."""

from collections.abc import Sequence
from typing import Any

from peaktrack.errors import Unavailable
from peaktrack_service.sessions import outcomes, snapshot
from peaktrack_service.sessions.digest.buckets import plotted
from peaktrack_service.sessions.live import learned
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import NamedContext
from peaktrack_service.storage.durable import DurableSession
from peaktrack_service.storage.journal import JournalPast
from peaktrack_service.storage.store import Store
from peaktrack_service.web import lookup
from peaktrack_service.web.viewer import Viewer


def copy_of(store: Store, viewer: Viewer, name: str) -> Session:
    def save(session: DurableSession) -> bytes:
        if session.journal.session_id != viewer.journal.session_id:
            raise Unavailable("the session was replaced just now: ask again")
        return session.read(snapshot.save)

    state = store.using(name, save)
    copy = snapshot.restore(viewer.first_spec, state, JournalPast(viewer.journal, viewer.journal.head()))
    copy.wake()
    return copy


def set_conditions(session: Session, measured: NamedContext) -> None:
    """In place of those that came with a reading that has been retracted."""
    session.ledger.context = outcomes.completed(session.spec, measured) or None
    session.policy.set_conditions(session.ledger.context)


def described(session: Session, viewer: Viewer, columns: Sequence[int], condition: int) -> dict[str, Any]:
    """The delays, the value against the parameters in `columns`, and their best settings against one condition."""
    delays, best = learned.delays(session.core), session.best()
    curves = {}
    for column in columns:
        axis = session.space.axes[column]
        if best and not axis.fixed and (curve := learned.value_curve(session.core, column, best.values)):
            curves[column] = curve._asdict() | {"settings": [plotted(axis, setting) for setting in curve.settings]}
    table = lookup_rows(session, viewer, [condition]) if curves and session.spec.context else []
    return {
        "delays": delays and [{"name": name, **(delay._asdict() if delay else {})} for name, delay in delays],
        "best": best and viewer.project(best.values, columns),
        "context": session.ledger.context,
        "curves": curves,
        "condition": condition,
        "table": [
            {"context": context, "point": viewer.project(peak.values, columns), "value": peak.value, "readings": count}
            for context, peak, count in table
        ],
    }


def lookup_rows(session: Session, viewer: Viewer, varied: Sequence[int]) -> list[lookup.Row]:
    conditions = viewer.conditions.table(session.ledger.evaluations)
    return lookup.rows(session, conditions, varied, viewer.conditions.texts)
