"""Answers a request under `/v1/` with the handler that gRPC uses."""

import time
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from itertools import groupby
from urllib.parse import unquote_to_bytes

import grpc
import msgspec
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route, Router
from starlette.types import Receive, Scope, Send

from peaktrack import errors
from peaktrack.transport.channel import MESSAGE_BYTES
from peaktrack_service.api.dispatch import CallObserver
from peaktrack_service.api.handlers import as_error, handlers_for
from peaktrack_service.api.rights import ROLES, Caller, Role
from peaktrack_service.storage.store import Store
from peaktrack_service.web.admission import Admission, require_json, token_in
from peaktrack_service.web.connections import Connections
from peaktrack_service.web.exchange import Workers, public_kind, read_body, status_of
from peaktrack_service.web.v1 import from_json, openapi
from peaktrack_service.web.v1.routes import CALLS, Call

_Respond = Callable[[Request, Caller], Awaitable[Response]]
_HEADERS: dict[int, dict[str, str]] = {
    HTTPStatus.UNAUTHORIZED: {"WWW-Authenticate": "Bearer"},
    HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": "1"},
}


class JsonApi:
    def __init__(
        self, store: Store, observe: CallObserver, admission: Admission, connections: Connections, workers: Workers
    ) -> None:
        self._store, self._handlers, self._observe = store, handlers_for(store), observe
        self._admission, self._connections, self._workers = admission, connections, workers
        by_path = groupby(sorted(CALLS, key=lambda call: call.path), key=lambda call: call.path)
        routes = [
            Route(path, _Endpoint(self, {call.method: (call.rpc, self._responder(call)) for call in calls}))
            for path, calls in by_path
        ]
        routes.append(Route("/openapi.json", _Endpoint(self, {"GET": ("", _describe)})))
        self.router = Router(routes, redirect_slashes=False, default=_Endpoint(self, {}))

    async def respond(self, request: Request, methods: dict[str, tuple[str, _Respond]]) -> Response:
        started = time.perf_counter()
        rpc, responder = methods.get("GET" if request.method == "HEAD" else request.method, ("", None))
        try:
            self._admission.require_own_host(request.headers)
            self._admission.require_api(request)
            connection = self._connections.of(request.scope)
            caller = self._admission.tokens.caller(
                token_in(request.headers), lambda: connection is not None and connection.is_open
            )
            caller.grant().require(ROLES.get(rpc, Role.READ))
            response, code = await responder(request, caller) if responder else _unrouted(methods), grpc.StatusCode.OK
        except Exception as exception:
            error = as_error(exception, rpc)
            response, code = _refusal(error, status_of(error)), error.code
        if rpc:
            self._observe(rpc, code, time.perf_counter() - started)
        return response

    def _responder(self, call: Call) -> _Respond:
        async def respond(request: Request, caller: Caller) -> Response:
            body = b""
            if call.method == "POST":
                require_json(request.headers)
                body = await read_body(request, MESSAGE_BYTES)
            return _json(await self._workers.run(self._execute, call, request, body, caller))

        return respond

    def _execute(self, call: Call, request: Request, body: bytes, caller: Caller) -> bytes:
        session = _decoded(request.path_params.get("session", ""))
        if call.method == "GET":
            given = from_json.from_query(request.query_params, call.request)
        elif request.scope["query_string"]:
            raise errors.InvalidArgument(f"a {call.method} takes no query: put its keys in the body")
        else:
            given = from_json.from_body(body, call.request)
        message = call.build(session, given)
        if hasattr(message, "request_id"):
            message.request_id = request.headers.get("idempotency-key", "")
        response = self._handlers[call.rpc](message, caller)
        return msgspec.json.encode(call.convert(response, self._store.parameter_names(session)))


class _Endpoint:
    """Takes any method, so that a wrong one is answered in JSON, and only to a caller who may know."""

    def __init__(self, api: JsonApi, methods: dict[str, tuple[str, _Respond]]) -> None:
        self._api, self._methods = api, methods

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = await self._api.respond(Request(scope, receive), self._methods)
        await response(scope, receive, send)


async def _describe(request: Request, caller: Caller) -> Response:
    return _json(msgspec.json.encode(openapi.document()))


def _unrouted(methods: dict[str, tuple[str, _Respond]]) -> Response:
    if not methods:
        raise errors.NotFound("there is no such route: /v1/openapi.json lists them, and a / in a name is %2F")
    allowed = ", ".join(methods)
    response = _refusal(errors.InvalidArgument(f"this route takes only {allowed}"), HTTPStatus.METHOD_NOT_ALLOWED)
    response.headers["Allow"] = allowed
    return response


def _decoded(segment: str) -> str:
    try:
        return unquote_to_bytes(segment.encode("latin-1")).decode()
    except UnicodeError:
        raise errors.InvalidArgument("the session's name in the address is not UTF-8: percent-encode it so") from None


def _refusal(error: errors.Error, status: HTTPStatus) -> Response:
    message = str(error).encode(errors="backslashreplace").decode()
    return _json(msgspec.json.encode({"error": public_kind(error).__name__, "message": message}), status)


def _json(content: bytes, status: HTTPStatus = HTTPStatus.OK) -> Response:
    return Response(content + b"\n", status, _HEADERS.get(status), "application/json")
