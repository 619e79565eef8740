"""The HTTP server of the dashboard and `/metrics`."""

import errno
import re
import socket
import socketserver
import ssl
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from peaktrack import errors
from peaktrack_service.api.access import TlsFiles, Tokens, split_address
from peaktrack_service.storage.store import Store
from peaktrack_service.web import controls
from peaktrack_service.web.metrics import Metrics
from peaktrack_service.web.site import Response, Site, refusal

MOST_CONNECTIONS = 256
_IDLE_SECONDS = 20.0
_POLL_SECONDS = 0.1
# Room for the longest note, with every character escaped.
_LARGEST_BODY = 1 << 20
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


class Dashboard:
    """Serves from construction until `stop`. If the port is taken it takes a free one, and `moved` is true."""

    def __init__(
        self, store: Store, metrics: Metrics, listen: str, tokens: Tokens | None = None, tls: TlsFiles | None = None
    ) -> None:
        host, port = split_address(listen, "--dashboard")
        site = Site(store, metrics, host, tokens or Tokens())
        self._listener = _bind(host, port, site, tls.context() if tls else None)
        bound = self._listener.socket.getsockname()[1]
        self.moved = port not in (0, bound)
        self.url = f"{'https' if tls else 'http'}://{host}:{bound}/"
        threading.Thread(target=self._listener.serve_forever, args=[_POLL_SECONDS], name="web", daemon=True).start()

    def stop(self) -> None:
        self._listener.shutdown()
        self._listener.server_close()
        self._listener.site.queries.close()


def _bind(host: str, port: int, site: Site, tls: ssl.SSLContext | None) -> "_Listener":
    try:
        return _Listener(host, port, site, tls)
    except (OSError, UnicodeError) as error:
        if port and getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES):
            return _bind(host, 0, site, tls)
        raise errors.FailedPrecondition(
            f"the dashboard cannot listen on {host}:{port}: {getattr(error, 'strerror', None) or error}. "
            "Give an address of this machine with --dashboard, or --dashboard off"
        ) from None


class _Listener(socketserver.ThreadingTCPServer):
    daemon_threads = True
    # On Windows it would let two servers share the port.
    allow_reuse_address = sys.platform != "win32"
    request_queue_size = 128

    def __init__(self, host: str, port: int, site: Site, tls: ssl.SSLContext | None) -> None:
        self.address_family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
        self.site = site
        self._tls = tls
        self._connections: set[socket.socket] = set()
        super().__init__((host.strip("[]"), port), _Handler)

    def get_request(self) -> tuple[socket.socket, Any]:
        connection, address = super().get_request()
        if self._tls:
            # The handshake happens at the first read, on the connection's own thread.
            connection = self._tls.wrap_socket(connection, server_side=True, do_handshake_on_connect=False)
        return connection, address

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._connections.add(request)
        return len(self._connections) <= MOST_CONNECTIONS

    def shutdown_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().shutdown_request(request)

    def service_actions(self) -> None:
        self.site.queries.viewers.drop_idle()

    def handle_error(self, request: Any, client_address: Any) -> None:
        # A browser that goes away, or speaks plain HTTP to TLS, is no news.
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)

    def server_close(self) -> None:
        super().server_close()
        for connection in self._connections.copy():
            self.shutdown_request(connection)


class _Handler(BaseHTTPRequestHandler):
    server: _Listener
    protocol_version = "HTTP/1.1"
    timeout = _IDLE_SECONDS
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        headers = self.headers
        if headers.get("Content-Length", "0") != "0" or "Transfer-Encoding" in headers:
            # The body is never read, and must not pass for the next request.
            self.close_connection = True
        self._send(self.server.site.respond(self.path, headers))

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if self.path != controls.PATH:
            self._refuse_method()
        elif "Transfer-Encoding" in self.headers or not re.fullmatch("[0-9]{1,18}", length):
            self._refuse_unread(HTTPStatus.LENGTH_REQUIRED, "the request has no Content-Length: give one")
        elif int(length) > _LARGEST_BODY:
            self._refuse_unread(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "the request is too large: shorten the note")
        else:
            self._send(self.server.site.respond(self.path, self.headers, self.rfile.read(int(length))))

    def _refuse_method(self) -> None:
        allowed = "POST" if self.path == controls.PATH else "GET, HEAD"
        self._refuse_unread(HTTPStatus.METHOD_NOT_ALLOWED, f"this address takes only {allowed}", Allow=allowed)

    def _refuse_unread(self, status: HTTPStatus, message: str, **headers: str) -> None:
        self._send(refusal(status, message, {**headers, "Connection": "close"}))

    do_HEAD = do_GET
    do_PUT = do_PATCH = do_DELETE = do_OPTIONS = _refuse_method

    def version_string(self) -> str:
        return "peaktrack"

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged."""

    def _send(self, response: Response) -> None:
        self.send_response(response.status)
        own = {"Content-Type": response.content_type, "Content-Length": str(len(response.body))}
        for name, value in {**_HEADERS, **own, **response.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(response.body)
