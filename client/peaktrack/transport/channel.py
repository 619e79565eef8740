"""How both clients reach a server: channel settings, metadata, methods, and what a failure means."""

import os
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message_factory import GetMessageClass

from peaktrack import errors
from peaktrack.v1 import archive_pb2, tracker_pb2

DEFAULT_ADDRESS = "localhost:50051"
DEFAULT_TIMEOUT = 60.0
SESSION_HEADER = "peaktrack-session"
MESSAGE_BYTES = 32 << 20
_ARCHIVE = archive_pb2.DESCRIPTOR.services_by_name["ArchiveService"]
SERVICES = [tracker_pb2.DESCRIPTOR.services_by_name["TrackerService"], _ARCHIVE]
METHODS = {method.name: method for service in SERVICES for method in service.methods}
# These take seconds, or as long as the session is, so they get no deadline. Pings still find a vanished server.
UNHURRIED = frozenset(method.name for method in _ARCHIVE.methods) | {"GetGain"}

# True trusts the system's authorities, and a path trusts the certificates in that PEM file.
Tls = bool | str | os.PathLike[str] | grpc.ChannelCredentials | None
Metadata = tuple[tuple[str, str], ...]

_CHANNEL_OPTIONS = [
    # gRPC's own backoff grows to two minutes.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 400),
    ("grpc.dns_min_time_between_resolutions_ms", 1000),
    ("grpc.use_local_subchannel_pool", 1),
    # Pings find a server that vanished without closing the connection.
    ("grpc.keepalive_time_ms", 15_000),
    ("grpc.keepalive_timeout_ms", 15_000),
    ("grpc.http2.ping_timeout_ms", 15_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.enable_retries", 0),
    ("grpc.max_send_message_length", MESSAGE_BYTES),
    ("grpc.max_receive_message_length", 2 * MESSAGE_BYTES),
]
_LOOPBACK = ("localhost:", "127.", "[::1]:")
# Waiting does not mend a certificate.
_TLS_FAULTS = ("certificate_verify_failed", "hostname verification", "wrong_version_number", "peer name")
# How a server that speaks only TLS treats a client that does not.
_HUNG_UP = ("socket closed", "reset by peer", "broken pipe", "end of tcp stream", "before receiving settings")
# gRPC goes through the proxy in the first of these that is set, unless no_proxy names the host.
_PROXY_VARIABLES = ("grpc_proxy", "https_proxy", "http_proxy")


class StreamReset(errors.Unavailable):
    """The call was cut with no status. A proxy may have put that in place of the server's error."""


def open_channel(api: Any, address: str, tls: Tls) -> Any:
    """Open a channel with `api`, which is `grpc` or `grpc.aio`."""
    options = [*_CHANNEL_OPTIONS, ("grpc.enable_http_proxy", int(bool(_proxy_variable(address))))]
    if not tls:
        return api.insecure_channel(address, options)
    if not isinstance(tls, grpc.ChannelCredentials):
        try:
            tls = grpc.ssl_channel_credentials(None if tls is True else Path(tls).read_bytes())
        except OSError as error:
            raise errors.InvalidArgument(f"tls is {str(tls)!r}: {error.strerror}; give a PEM file's path") from None
    return api.secure_channel(address, tls, options)


def path_of(method: MethodDescriptor) -> str:
    return f"/{method.containing_service.full_name}/{method.name}"


def methods(channel: Any) -> dict[str, Any]:
    """A callable for every RPC, by name."""
    found = {}
    for method in METHODS.values():
        sides = ("stream" if streams else "unary" for streams in (method.client_streaming, method.server_streaming))
        found[method.name] = getattr(channel, "_".join(sides))(
            path_of(method),
            request_serializer=GetMessageClass(method.input_type).SerializeToString,
            response_deserializer=GetMessageClass(method.output_type).FromString,
            _registered_method=True,
        )
    # A stream of one request is a plain call on the wire.
    found["TrackOnce"] = channel.unary_unary(
        path_of(METHODS["Track"]),
        request_serializer=tracker_pb2.TrackRequest.SerializeToString,
        response_deserializer=tracker_pb2.TrackResponse.FromString,
    )
    return found


def token_metadata(token: str | None) -> Metadata:
    token = (token or "").strip()
    if not (token.isascii() and token.isprintable()):
        raise errors.InvalidArgument("token holds a character that a header cannot carry: use printable ASCII")
    return (("authorization", f"Bearer {token}"),) if token else ()


@lru_cache(maxsize=1024)
def session_metadata(session: str) -> Metadata:
    return ((SESSION_HEADER, quote(session[:256], safe="")),) if session else ()


def translate(error: Any, address: str, tls: Tls) -> errors.Error:
    """The peaktrack error for a failed RPC."""
    code, details = error.code(), error.details() or ""
    if code == grpc.StatusCode.UNAVAILABLE and any(fault in details.lower() for fault in _TLS_FAULTS):
        return errors.FailedPrecondition(f"TLS with {address} failed: check tls= and the server's name ({details})")
    # A server that stops cancels its calls, a proxy that loses its server resets them, and grpc.aio fails to write.
    reset = code in (grpc.StatusCode.INTERNAL, grpc.StatusCode.UNKNOWN) and _mentions(
        details, ("RST_STREAM", "removed", "Internal error from Core")
    )
    if code == grpc.StatusCode.CANCELLED or reset:
        return StreamReset(f"{address} is unavailable: {details}")
    if code == grpc.StatusCode.UNAVAILABLE:
        return errors.Unavailable(f"{address} is unavailable: {details}{_likely_cause(details.lower(), address, tls)}")
    if code == grpc.StatusCode.DEADLINE_EXCEEDED:
        return overdue(address)
    return errors.from_status(code, details)


def overdue(address: str) -> errors.DeadlineExceeded:
    return errors.DeadlineExceeded(f"{address} did not answer in time: check the server, or raise timeout")


def _likely_cause(details: str, address: str, tls: Tls) -> str:
    if "failed to connect" not in details:
        return ""
    if variable := _proxy_variable(address):
        return f"; {variable} is set, so the call goes through that proxy unless no_proxy names the server"
    if not tls and _mentions(details, _HUNG_UP):
        return "; it hung up at once, so it probably expects TLS: give --tls-ca FILE or --tls (in Python, tls=)"
    return "; is the server running?"


def _proxy_variable(address: str) -> str | None:
    return None if address.startswith(_LOOPBACK) else next(filter(os.environ.get, _PROXY_VARIABLES), None)


def _mentions(text: str, words: Sequence[str]) -> bool:
    return any(word in text for word in words)


def attempt_seconds(timeout: float) -> float:
    """The deadline of one attempt. A short wait for a downed server must not cut off a call that is being served."""
    return min(max(timeout, 10.0), 86_400.0)
