"""The ASGI application: what each path gives."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from pathlib import Path
from urllib.parse import quote

import msgspec
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route, Router
from starlette.types import Message, Receive, Scope, Send

from peaktrack import errors
from peaktrack_service.api.rights import Grant, Role
from peaktrack_service.sessions.calls import Overtaken
from peaktrack_service.storage.store import Store
from peaktrack_service.web import controls
from peaktrack_service.web.admission import Admission, require_json, token_in
from peaktrack_service.web.connections import Connections
from peaktrack_service.web.exchange import BodyTooLarge, Workers, read_body
from peaktrack_service.web.metrics import Metrics
from peaktrack_service.web.queries import Connect, Queries
from peaktrack_service.web.v1.service import JsonApi

log = logging.getLogger(__name__)
_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
# Room for the longest note, with every character escaped.
_LARGEST_ORDER = 1 << 20
_UPKEEP_SECONDS = 60.0
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
    (b"cache-control", b"no-store"),
]
_STATUSES = {
    errors.InvalidArgument: HTTPStatus.BAD_REQUEST,
    errors.ResourceExhausted: HTTPStatus.BAD_REQUEST,
    errors.NotFound: HTTPStatus.NOT_FOUND,
    errors.PermissionDenied: HTTPStatus.FORBIDDEN,
    Overtaken: HTTPStatus.CONFLICT,
    BodyTooLarge: HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
}
_Page = Callable[[Request, Grant], Awaitable[Response]]


class Site:
    def __init__(
        self, store: Store, metrics: Metrics, admission: Admission, connections: Connections, connect: Connect
    ) -> None:
        self._store, self._metrics, self._admission, self._connections = store, metrics, admission, connections
        self._queries, self._workers = Queries(store, metrics.plants, metrics.gains, connect), Workers()
        self._upkeep: asyncio.TimerHandle | None = None
        # A path is looked up here, and never joined to a folder.
        self._files = {file.relative_to(_STATIC).as_posix(): file for file in _STATIC.rglob("*") if file.is_file()}
        self._files[""] = self._files["index.html"]
        api = JsonApi(store, metrics.observe, admission, connections, self._workers)
        routes = [
            Mount("/v1", api.router),
            self._route("/metrics", self._scrape),
            self._route(controls.PATH, self._control, "POST"),
            self._route("/api/table.csv", self._table),
            self._route("/api/{query}", self._query),
            self._route("/{file:path}", self._file),
        ]
        self._router = Router(routes, redirect_slashes=False)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        if self._upkeep is None:
            self._keep_up()
        # Routes see the path as it was sent, since a session's name may hold a slash.
        scope["path"] = scope["raw_path"].decode("latin-1")
        with self._connections.serving(scope):
            await self._router(scope, receive, send_with_headers)

    def close(self) -> None:
        self._workers.close()
        self._queries.close()

    def _keep_up(self) -> None:
        self._queries.viewers.drop_idle()
        self._upkeep = asyncio.get_running_loop().call_later(_UPKEEP_SECONDS, self._keep_up)

    def _route(self, path: str, page: _Page, method: str = "GET") -> Route:
        async def respond(request: Request) -> Response:
            try:
                self._admission.require_own_host(request.headers)
                return await page(request, self._admission.tokens.grant(token_in(request.headers)))
            except errors.Unauthenticated:
                return _without_token(request)
            except errors.Error as error:
                return _refusal(_STATUSES.get(type(error), HTTPStatus.SERVICE_UNAVAILABLE), str(error))
            except Exception:
                log.exception("the dashboard failed on %r", request.scope["path"])
                return _refusal(
                    HTTPStatus.INTERNAL_SERVER_ERROR, "the dashboard failed: the server's log has the cause"
                )

        return Route(path, respond, methods=[method])

    async def _scrape(self, request: Request, grant: Grant) -> Response:
        text = await self._workers.run(self._metrics.text, grant)
        return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")

    async def _control(self, request: Request, grant: Grant) -> Response:
        self._admission.require_own_page(request.headers)
        require_json(request.headers)
        grant.require(Role.OPERATE)
        await self._workers.run(controls.submit, self._store, await read_body(request, _LARGEST_ORDER), grant)
        return Response(b"{}", media_type="application/json")

    async def _table(self, request: Request, grant: Grant) -> Response:
        name, content = await self._workers.run(self._queries.table, request.query_params, grant)
        saved = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}
        return Response(content, media_type="text/csv", headers=saved)

    async def _query(self, request: Request, grant: Grant) -> Response:
        def answer() -> bytes:
            found = self._queries.answer(request.path_params["query"], request.query_params, grant)
            return msgspec.json.encode(found | {"writer": grant.role >= Role.OPERATE})

        return Response(await self._workers.run(answer), media_type="application/json")

    async def _file(self, request: Request, grant: Grant) -> Response:
        if file := self._files.get(request.path_params["file"]):
            return Response(file.read_bytes(), media_type=f"{_TYPES.get(file.suffix, 'text/plain')}; charset=utf-8")
        raise errors.NotFound("there is no such page: the dashboard is at /, the metrics at /metrics, the API at /v1/")


def _without_token(request: Request) -> Response:
    if request.method == "POST":
        # After a 401 of any scheme, Chromium takes no more input on the page.
        return _refusal(HTTPStatus.FORBIDDEN, "the token is not one of this server's: check it")
    message = "this server needs a token: give it as the password, with any user name, or as a bearer token"
    return _refusal(HTTPStatus.UNAUTHORIZED, message, {"WWW-Authenticate": 'Basic realm="peaktrack"'})


def _refusal(status: HTTPStatus, message: str, headers: dict[str, str] | None = None) -> Response:
    return PlainTextResponse(f"{message}\n".encode(errors="replace"), status, headers)
