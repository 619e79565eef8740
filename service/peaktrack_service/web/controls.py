"""Pause, Manual and Resume from the page."""

from typing import Literal

import msgspec
from msgspec import Struct

from peaktrack.errors import InvalidArgument, NotFound, shown
from peaktrack_service.api import from_wire
from peaktrack_service.api.rights import Grant, Role
from peaktrack_service.sessions.calls import Call, Seen
from peaktrack_service.storage.durable import DurableSession
from peaktrack_service.storage.store import Store

PATH = "/api/control"


class _Order(Struct, forbid_unknown_fields=True):
    session: str
    # Which session of that name the operator was looking at.
    id: int
    action: Literal["pause", "manual", "resume"]
    note: str = ""
    request_id: str = ""
    seen: Seen | None = None


def submit(store: Store, body: bytes, grant: Grant) -> None:
    try:
        order = msgspec.json.decode(body, type=_Order)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InvalidArgument(f"the request is not one of the page's: {error}") from None
    grant.require(Role.OPERATE, order.session)

    def act(session: DurableSession) -> None:
        if session.journal.session_id != order.id:
            # Raises `Gone` if it is only the cached session that is out of date.
            session.journal.head()
            raise NotFound(f"session {shown(order.session)} has been replaced by another: load the page again")
        if session.spec.mode != "live":
            raise InvalidArgument(f"{order.action} needs a live session, and {shown(order.session)} searches")
        session.submit(
            Call(action=order.action, note=order.note, by=grant.name, seen=order.seen),
            from_wire.request_id(order.request_id),
        )

    store.using(order.session, act)
