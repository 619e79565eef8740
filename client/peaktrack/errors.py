"""One exception for each gRPC status in use. A message names the field, the value and the remedy."""

from importlib.util import find_spec
from typing import ClassVar

import grpc


class Error(Exception):
    """Base of every error that peaktrack raises."""

    code: ClassVar[grpc.StatusCode] = grpc.StatusCode.UNKNOWN


class InvalidArgument(Error):
    """The request is wrong in itself. Nothing was stored."""

    code = grpc.StatusCode.INVALID_ARGUMENT


class NotFound(Error):
    """There is no such session or candidate."""

    code = grpc.StatusCode.NOT_FOUND


class AlreadyExists(Error):
    """The name is taken, or the candidate already has another result."""

    code = grpc.StatusCode.ALREADY_EXISTS


class FailedPrecondition(Error):
    """The session or the database is not in a state that allows the call."""

    code = grpc.StatusCode.FAILED_PRECONDITION


class ResourceExhausted(Error):
    """The call would pass one of the service's limits."""

    code = grpc.StatusCode.RESOURCE_EXHAUSTED


class Unauthenticated(Error):
    """The token is missing or unknown."""

    code = grpc.StatusCode.UNAUTHENTICATED


class PermissionDenied(Error):
    """The token's role, or its patterns of session names, do not allow the call."""

    code = grpc.StatusCode.PERMISSION_DENIED


class Unavailable(Error):
    """The server or its database stayed away for longer than the client waits."""

    code = grpc.StatusCode.UNAVAILABLE


class DeadlineExceeded(Error):
    """The server was reached but did not answer in time. The call may have taken effect."""

    code = grpc.StatusCode.DEADLINE_EXCEEDED


class Unimplemented(Error):
    """The server is older than the client, or is not a peaktrack server."""

    code = grpc.StatusCode.UNIMPLEMENTED


class DataLoss(Error):
    """The session's journal is damaged."""

    code = grpc.StatusCode.DATA_LOSS


class Internal(Error):
    """A fault in peaktrack or in a plug-in. The server's log has the cause."""

    code = grpc.StatusCode.INTERNAL


_BY_CODE = {kind.code: kind for kind in Error.__subclasses__()}


def from_status(code: grpc.StatusCode, message: str) -> Error:
    return _BY_CODE.get(code, Error)(message)


def shown(value: object) -> str:
    """A user's value for an error message, cut short because gRPC drops a long one."""
    try:
        text = repr(value) if not isinstance(value, int) or value.bit_length() < 400 else "a huge number"
    except (ValueError, RecursionError):
        # It holds a number with more digits, or is nested deeper, than Python prints.
        text = f"a huge {type(value).__name__}"
    return text if len(text) <= 120 else f"{text[:117]}..."


def how_to_install(extra: str) -> str:
    """The remedy for a missing extra, which keeps an install of the client alone as small as it is."""
    folder = "." if find_spec("peaktrack_service") else "./client"
    return f'run pip install "{folder}[{extra}]" in a clone of peaktrack'
