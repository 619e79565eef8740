"""From an HTTP request to its response: who may ask, and what each path gives."""

import base64
import ipaddress
import logging
import re
from collections.abc import Mapping
from email.message import Message
from http import HTTPStatus
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, quote

import msgspec

from peaktrack import errors
from peaktrack_service.api.access import Role, Tokens, is_loopback
from peaktrack_service.storage.store import Store
from peaktrack_service.web import controls
from peaktrack_service.web.metrics import Metrics
from peaktrack_service.web.queries import Queries

log = logging.getLogger(__name__)
_STATIC = Path(__file__).with_name("static")
_TEXT = "text/plain; charset=utf-8"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_STATUSES = {
    errors.InvalidArgument: HTTPStatus.BAD_REQUEST,
    errors.ResourceExhausted: HTTPStatus.BAD_REQUEST,
    errors.NotFound: HTTPStatus.NOT_FOUND,
    errors.PermissionDenied: HTTPStatus.FORBIDDEN,
}
_Address = ipaddress.IPv4Address | ipaddress.IPv6Address


class Response(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes
    headers: Mapping[str, str] = {}


def refusal(status: HTTPStatus, message: str, headers: Mapping[str, str] | None = None) -> Response:
    return Response(status, _TEXT, f"{message}\n".encode(errors="replace"), headers or {})


class Site:
    def __init__(self, store: Store, metrics: Metrics, host: str, tokens: Tokens) -> None:
        self.queries = Queries(store, metrics.plants, metrics.gains)
        self._store = store
        self._metrics = metrics
        self._tokens = tokens
        self._on_loopback = is_loopback(host)
        self._own_names = {"localhost", host.lower()}
        # A path is looked up here, and never joined to a folder.
        self._files = {
            f"/{file.relative_to(_STATIC).as_posix()}": file for file in _STATIC.rglob("*") if file.is_file()
        }
        self._files["/"] = self._files["/index.html"]

    def respond(self, target: str, headers: Message, body: bytes | None = None) -> Response:
        """With a `body`, the request is an operator's order."""
        host = _host(headers.get("Host", ""))
        if self._on_loopback and not (host in self._own_names or (isinstance(host, _Address) and host.is_loopback)):
            return refusal(HTTPStatus.FORBIDDEN, "the Host header is not this machine: use localhost or 127.0.0.1")
        role = self._tokens.role(_token(headers.get("Authorization", "")))
        if role is Role.NONE and body is not None:
            # After a 401 of any scheme, Chromium takes no more input on the page.
            return refusal(HTTPStatus.FORBIDDEN, "the token is not one of this server's: check it")
        if role is Role.NONE:
            return refusal(
                HTTPStatus.UNAUTHORIZED,
                "this server needs a token: give it as the password, with any user name, or as a bearer token",
                {"WWW-Authenticate": 'Basic realm="peaktrack"'},
            )
        path, _, query = target.partition("?")
        try:
            if body is None:
                return self._serve(path, query, role)
            self._require_operator(headers, host, role)
            controls.submit(self._store, body)
            return Response(HTTPStatus.OK, "application/json", b"{}")
        except errors.Error as error:
            return refusal(_STATUSES.get(type(error), HTTPStatus.SERVICE_UNAVAILABLE), str(error))
        except Exception:
            log.exception("the dashboard failed on %r", path)
            return refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "the dashboard failed: the server's log has the cause")

    def _serve(self, path: str, query: str, role: Role) -> Response:
        if path == "/metrics":
            return Response(HTTPStatus.OK, "text/plain; version=0.0.4; charset=utf-8", self._metrics.text())
        arguments = dict(parse_qsl(query, keep_blank_values=True))
        if path == "/api/table.csv":
            name, content = self.queries.table(arguments)
            saved = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}
            return Response(HTTPStatus.OK, "text/csv; charset=utf-8", content, saved)
        if path.startswith("/api/"):
            answer = self.queries.answer(path.removeprefix("/api/"), arguments)
            return Response(
                HTTPStatus.OK, "application/json", msgspec.json.encode(answer | {"writer": role is Role.WRITE})
            )
        if file := self._files.get(path):
            content_type = f"{_TYPES.get(file.suffix, 'text/plain')}; charset=utf-8"
            return Response(HTTPStatus.OK, content_type, file.read_bytes())
        return refusal(HTTPStatus.NOT_FOUND, "there is no such page: the dashboard is at / and the metrics at /metrics")

    def _require_operator(self, headers: Message, host: str | _Address, role: Role) -> None:
        controls.require_own_page(headers)
        if role < Role.WRITE:
            raise errors.PermissionDenied("the token is read-only: this needs a read-write token")
        if not (self._tokens or host in self._own_names or isinstance(host, _Address)):
            raise errors.PermissionDenied(
                "this server has no token, and any web site can point a name of its own at it: "
                "open the page by the server's IP address, or give the server a token"
            )


def _host(header: str) -> str | _Address:
    """A foreign site can point its own name at us, so names are never resolved. A tunnel may use any port."""
    name = re.sub(r":[0-9]+$", "", header.strip().lower())
    try:
        return ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return name


def _token(authorization: str) -> str:
    scheme, _, credentials = authorization.strip().partition(" ")
    if scheme.lower() != "basic":
        return credentials.strip() if scheme.lower() == "bearer" else ""
    try:
        user, _, password = base64.b64decode(credentials).decode().partition(":")
    except ValueError:
        return ""
    return password or user
