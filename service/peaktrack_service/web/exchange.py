"""What all HTTP routes share: reading a body, the status of an error, and the threads that do the work."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import TypeVar

from starlette.requests import ClientDisconnect, Request

from peaktrack import errors
from peaktrack_service.web import connections

T = TypeVar("T")
STATUSES: dict[type[errors.Error], HTTPStatus] = {
    errors.InvalidArgument: HTTPStatus.BAD_REQUEST,
    errors.Unauthenticated: HTTPStatus.UNAUTHORIZED,
    errors.PermissionDenied: HTTPStatus.FORBIDDEN,
    errors.NotFound: HTTPStatus.NOT_FOUND,
    errors.DeadlineExceeded: HTTPStatus.REQUEST_TIMEOUT,
    errors.AlreadyExists: HTTPStatus.CONFLICT,
    errors.FailedPrecondition: HTTPStatus.CONFLICT,
    # Not 429, which clients retry, since the same request would pass the same limit.
    errors.ResourceExhausted: HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    errors.Internal: HTTPStatus.INTERNAL_SERVER_ERROR,
    errors.DataLoss: HTTPStatus.INTERNAL_SERVER_ERROR,
    errors.Unavailable: HTTPStatus.SERVICE_UNAVAILABLE,
}


class BodyTooLarge(errors.ResourceExhausted):
    pass


class Workers:
    """There is a thread for each connection that needs one, so a slow call holds up no other."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(connections.MOST_CONNECTIONS, "web-call")

    async def run(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._pool, work, *arguments)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


def public_kind(error: errors.Error) -> type[errors.Error]:
    """The class that a client would raise for it."""
    return type(errors.from_status(error.code, ""))


def status_of(error: errors.Error) -> HTTPStatus:
    return STATUSES.get(public_kind(error), HTTPStatus.INTERNAL_SERVER_ERROR)


async def read_body(request: Request, most: int) -> bytes:
    body, declared = bytearray(), int(request.headers.get("content-length", 0))
    try:
        async with asyncio.timeout(connections.IDLE_SECONDS) as limit:
            if declared <= most:
                async for piece in request.stream():
                    body += piece
                    if len(body) > most:
                        break
                    limit.reschedule(asyncio.get_running_loop().time() + connections.IDLE_SECONDS)
    except (TimeoutError, ClientDisconnect):
        raise errors.DeadlineExceeded("the request's body stopped coming: send it again") from None
    if max(declared, len(body)) > most:
        raise BodyTooLarge(f"the request is over the limit of {most:,} bytes: send less at a time")
    return bytes(body)
