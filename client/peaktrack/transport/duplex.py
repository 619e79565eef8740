"""One two-way call of the blocking client, on which each request gets one response.

grpcio's own streams pass each request to one thread and each response through another, which is a third of a round
trip on one machine. `DirectCall` does without both, as grpcio's unary calls do. That takes its private binding to the
core library, so `ThreadedCall`, on the public API, stands in wherever the binding is not as expected.
"""

import os
import queue
from importlib import import_module
from typing import Any, Protocol

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message_factory import GetMessageClass

from peaktrack.transport.channel import Metadata, path_of

# How a `DirectCall` fails on a grpcio whose binding has changed.
MISFITS = (ImportError, AttributeError, TypeError)
_STATUS_CODES = {code.value[0]: code for code in grpc.StatusCode}
_CANCELLED = grpc.StatusCode.CANCELLED.value[0]
_NO_FLAGS = 0


class Call(Protocol):
    """Only `cancel` may be used while another thread is in `send`."""

    def send(self, request: Any) -> Any:
        """Return the response, or None if the server has ended the call. Raises `grpc.RpcError`."""

    def cancel(self) -> None: ...

    def close(self) -> None: ...


class ThreadedCall:
    def __init__(self, channel: grpc.Channel, method: MethodDescriptor, metadata: Metadata) -> None:
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        parse = GetMessageClass(method.output_type).FromString
        start: Any = channel.stream_stream(path_of(method), response_deserializer=parse)
        self._responses = start(iter(self._requests.get, None), metadata=metadata)

    def send(self, request: Any) -> Any:
        self._requests.put(request.SerializeToString())
        return next(self._responses, None)

    def cancel(self) -> None:
        self._responses.cancel()

    def close(self) -> None:
        self._requests.put(None)
        self.cancel()


class _Failed(grpc.RpcError):
    def __init__(self, status: Any) -> None:
        self._status = status

    def code(self) -> grpc.StatusCode:
        return _STATUS_CODES.get(self._status.code(), grpc.StatusCode.UNKNOWN)

    def details(self) -> str:
        return str(self._status.details())


class DirectCall:
    """Starts batches of operations on a completion queue of its own, and waits for them in the caller's thread."""

    def __init__(self, channel: Any, method: MethodDescriptor, metadata: Metadata) -> None:
        self._core = core = import_module("grpc._cython.cygrpc")
        self._parse = GetMessageClass(method.output_type).FromString
        self._process = os.getpid()
        self._status = core.ReceiveStatusOnClientOperation(_NO_FLAGS)
        opening = (core.SendInitialMetadataOperation(metadata, _NO_FLAGS), self._status)
        flags = core.PropagationConstants.GRPC_PROPAGATE_DEFAULTS
        host = deadline = credentials = None
        self._call = channel._channel.segregated_call(
            flags, path_of(method).encode(), host, deadline, metadata, credentials, ((opening, "status"),)
        )
        self._with_next_request: tuple[Any, ...] = (core.ReceiveInitialMetadataOperation(_NO_FLAGS),)
        # The tags of the batches under way. The queue is freed with the last, and must not be waited on after that.
        self._due = {"status"}

    def send(self, request: Any) -> Any:
        response = self._core.ReceiveMessageOperation(_NO_FLAGS)
        message = self._core.SendMessageOperation(request.SerializeToString(), _NO_FLAGS)
        batch, self._with_next_request = (message, response, *self._with_next_request), ()
        if self._call.operate(batch, "response"):
            self._due.add("response")
            self._wait_for("response")
            if (data := response.message()) is not None:
                return self._parse(data)
        self._wait_for("status")
        if self._status.code() == grpc.StatusCode.OK.value[0]:
            return None
        raise _Failed(self._status)

    def cancel(self) -> None:
        self._call.cancel(_CANCELLED, "cancelled by the client")

    def close(self) -> None:
        # A forked child shares the connection, and lacks the threads that would end the wait.
        if os.getpid() == self._process:
            self.cancel()
            self._wait_for("response")
            self._wait_for("status")

    def _wait_for(self, tag: str) -> None:
        # An interrupt frees the queue too, so nothing counts as due unless the wait ends well.
        due, self._due = self._due, set()
        while tag in due:
            due.discard(self._call.next_event().tag)
        self._due = due
