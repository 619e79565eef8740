"""Every RPC's handler, by name, behind the check of the caller's rights."""

import logging
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from google.protobuf.descriptor import MethodDescriptor

from peaktrack import errors
from peaktrack.transport.channel import METHODS
from peaktrack_service.api.archive import ArchiveHandlers
from peaktrack_service.api.rights import ROLES, Caller
from peaktrack_service.api.tracker import TrackerHandlers
from peaktrack_service.storage.store import Store

log = logging.getLogger(__name__)
_OWNERS: dict[str, Callable[[Store, Caller], object]] = {
    "TrackerService": TrackerHandlers,
    "ArchiveService": ArchiveHandlers,
}


class Handler(Protocol):
    def __call__(self, request: Any, caller: Caller, /) -> Any:
        """Take a request, or an iterator of them, and return a response, or an iterator of them."""


def handlers_for(store: Store) -> dict[str, Handler]:
    return {name: _guarded(store, method) for name, method in METHODS.items()}


def as_error(exception: Exception, method: str) -> errors.Error:
    """What a caller is told of an exception in a handler."""
    if isinstance(exception, errors.Error):
        return exception
    log.error("%s failed", method, exc_info=exception)
    return errors.Internal(f"{method} failed with {type(exception).__name__}: the server's log has the cause")


def _guarded(store: Store, method: MethodDescriptor) -> Handler:
    name, role, owner = method.name, ROLES[method.name], _OWNERS[method.containing_service.name]
    streams_requests = method.client_streaming

    def checked(request: Any, caller: Caller) -> Any:
        grant = caller.grant()
        grant.require(role, *(() if grant.covers_all else _sessions_in(request)))
        return request

    def handle(request: Any, caller: Caller) -> Any:
        # Each request of a stream is checked, as its token may have been revoked since the last.
        allowed = (checked(each, caller) for each in request) if streams_requests else checked(request, caller)
        return getattr(owner(store, caller), name)(allowed)

    return handle


def _sessions_in(request: Any) -> Iterator[str]:
    """The names of sessions in a request, and in the requests that it carries."""
    for field, content in request.ListFields():
        if field.name in ("session", "name"):
            yield content
        elif field.message_type and "session" in field.message_type.fields_by_name:
            yield from _sessions_in(content)
