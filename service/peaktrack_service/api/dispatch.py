"""What stands between gRPC and a handler: the token check, the limit on streams, status codes and timing."""

import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health
from grpc_reflection.v1alpha import reflection

from peaktrack import errors
from peaktrack.transport.channel import METHODS, path_of
from peaktrack_service.api.access import Tokens, bearer_token
from peaktrack_service.api.handlers import Handler, as_error
from peaktrack_service.api.rights import ROLES, Caller, Role

MOST_STREAMS = 2000
# These only save time, and many busy threads would cost more than they save.
MOST_ASK_TELL_STREAMS = 32
# Hears the method, the status and the seconds of each call. On a two-way stream, each request is a call.
CallObserver = Callable[[str, grpc.StatusCode, float], None]


class Dispatcher:
    def __init__(self, tokens: Tokens, observer: CallObserver | None) -> None:
        self._tokens = tokens
        self._observe: CallObserver = observer or (lambda *_: None)
        self._streams = threading.BoundedSemaphore(MOST_STREAMS)
        self._ask_tell_streams = threading.BoundedSemaphore(MOST_ASK_TELL_STREAMS)
        # The calls that are being worked on. A stream that waits for its next request is not among them.
        self._running: set[grpc.ServicerContext] = set()
        self._draining = False

    def drain(self) -> None:
        """End each stream at its next request."""
        self._draining = True

    def is_idle(self) -> bool:
        return not self._running

    def interceptors(self) -> list[Any]:
        return [_TokenCheck(self._tokens, self._observe)] if self._tokens else []

    def rpc(self, method: MethodDescriptor, handler: Handler) -> Any:
        name = method.name
        is_ask_tell = name == "AskTell"
        slots = self._ask_tell_streams if is_ask_tell else self._streams

        def respond_once(request: Any, context: grpc.ServicerContext) -> Any:
            started = time.perf_counter()
            self._running.add(context)
            try:
                response = handler(request, self._caller(context))
            except Exception as exception:
                self._abort(name, context, exception, started)
            finally:
                self._running.discard(context)
            self._observe(name, grpc.StatusCode.OK, time.perf_counter() - started)
            return response

        def respond_many(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            started, called = time.perf_counter(), name
            if not slots.acquire(blocking=False):
                if is_ask_tell:
                    return
                full = f"the server has {MOST_STREAMS:,} open streams: close some, or use ask and tell"
                self._abort(called, context, errors.ResourceExhausted(full), started)

            def timed_requests() -> Iterator[Any]:
                nonlocal started, called
                for each in request:
                    started = time.perf_counter()
                    if is_ask_tell:
                        called = (each.WhichOneof("call") or "").title() or name
                    self._running.add(context)
                    if self._draining:
                        raise errors.Unavailable("the server is stopping")
                    yield each
                    self._running.discard(context)

            try:
                if method.client_streaming:
                    for response in handler(timed_requests(), self._caller(context)):
                        self._observe(called, grpc.StatusCode.OK, time.perf_counter() - started)
                        yield response
                else:
                    self._running.add(context)
                    yield from handler(request, self._caller(context))
                    self._observe(called, grpc.StatusCode.OK, time.perf_counter() - started)
            except Exception as exception:
                self._abort(called, context, exception, started)
            finally:
                self._running.discard(context)
                slots.release()

        sides = ("stream" if streams else "unary" for streams in (method.client_streaming, method.server_streaming))
        return getattr(grpc, f"{'_'.join(sides)}_rpc_method_handler")(
            respond_many if method.server_streaming else respond_once,
            request_deserializer=GetMessageClass(method.input_type).FromString,
            response_serializer=GetMessageClass(method.output_type).SerializeToString,
        )

    def _caller(self, context: grpc.ServicerContext) -> Caller:
        return self._tokens.caller(
            _token_in(context.invocation_metadata()) if self._tokens else None, context.is_active
        )

    def _abort(self, method: str, context: grpc.ServicerContext, exception: Exception, started: float) -> NoReturn:
        if isinstance(exception, grpc.RpcError):
            raise exception  # The client has gone, and gRPC expects its own error back.
        error = as_error(exception, method)
        self._observe(method, error.code, time.perf_counter() - started)
        context.abort(error.code, str(error))


class _TokenCheck(grpc.ServerInterceptor):
    """Runs before any request is read. The handlers check the names of sessions."""

    def __init__(self, tokens: Tokens, observe: CallObserver) -> None:
        self._tokens = tokens
        self._observe = observe
        self._needs = {f"/{reflection.SERVICE_NAME}/ServerReflectionInfo": Role.READ}
        self._needs |= {path_of(method): ROLES[name] for name, method in METHODS.items()}

    def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        path = handler_call_details.method
        if not path.startswith(f"/{health.SERVICE_NAME}/"):
            token = _token_in(handler_call_details.invocation_metadata)
            try:
                self._tokens.grant(token).require(self._needs.get(path, Role.ADMIN))
            except errors.Error as error:
                self._observe(path.rpartition("/")[2] if path in self._needs else "unknown", error.code, 0.0)
                return _refusal(error)
        return continuation(handler_call_details)


def _token_in(metadata: Any) -> str | None:
    return bearer_token(dict(metadata).get("authorization"))


def _refusal(error: errors.Error) -> Any:
    # As a two-way stream, it fits a method of any kind and parses nothing.
    return grpc.stream_stream_rpc_method_handler(lambda _, context: context.abort(error.code, str(error)))
