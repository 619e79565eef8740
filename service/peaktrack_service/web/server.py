"""The HTTP server of the dashboard, `/metrics` and `/v1/`. It runs in a thread of its own."""

import errno
import logging
import socket
import threading
import time

import uvicorn

from peaktrack import errors
from peaktrack.transport.channel import DEFAULT_ADDRESS
from peaktrack_service.api.access import TlsFiles, Tokens, split_address
from peaktrack_service.storage.store import Store
from peaktrack_service.web.admission import Admission, Exposure
from peaktrack_service.web.connections import IDLE_SECONDS, Connections
from peaktrack_service.web.metrics import Metrics
from peaktrack_service.web.queries import Connect
from peaktrack_service.web.site import Site

# How long running calls may take to finish when the server stops.
_GRACE_SECONDS = 20
_BACKLOG = 128


class Dashboard:
    """Serves from construction until `stop`. If the port is taken it takes a free one, and `moved` is true."""

    def __init__(
        self,
        store: Store,
        metrics: Metrics,
        listen: str,
        tokens: Tokens | None = None,
        tls: TlsFiles | None = None,
        exposure: Exposure = Exposure.LOCAL,
        grpc_address: str = DEFAULT_ADDRESS,
    ) -> None:
        """`grpc_address` is for the empty page to show."""
        host, port = split_address(listen, "--dashboard")
        if tls:
            tls.context()
        listener = _bind(host, port)
        bound = listener.getsockname()[1]
        self.moved = port not in (0, bound)
        self.url = f"{'https' if tls else 'http'}://{host}:{bound}/"
        self._connections = Connections()
        connect = Connect(grpc_address, bool(tokens), bool(tls))
        self._site = Site(store, metrics, Admission(host, tokens or Tokens(), exposure), self._connections, connect)
        # It would log each malformed request. The site logs its own faults.
        logging.getLogger("uvicorn.error").setLevel(logging.ERROR)
        config = uvicorn.Config(
            self._site,
            http=self._connections.protocol,
            interface="asgi3",
            loop="asyncio",
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            # Whether a request comes from this machine is never taken from what it says.
            proxy_headers=False,
            server_header=False,
            backlog=_BACKLOG,
            timeout_keep_alive=round(IDLE_SECONDS),
            timeout_graceful_shutdown=_GRACE_SECONDS,
            ssl_certfile=tls and str(tls.certificate),
            ssl_keyfile=tls and str(tls.key),
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=[[listener]], name="web", daemon=True)
        self._thread.start()
        while not self._server.started:
            if not self._thread.is_alive():
                raise errors.Internal("the dashboard could not start: the log has the cause")
            time.sleep(0.002)

    def stop(self) -> None:
        self._server.should_exit = True
        self._connections.close_idle()
        self._thread.join()
        self._site.close()


def _bind(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        is_dual = family == socket.AF_INET6 and socket.has_dualstack_ipv6()
        return socket.create_server((host.strip("[]"), port), family=family, backlog=_BACKLOG, dualstack_ipv6=is_dual)
    except (OSError, TypeError, UnicodeError) as error:
        if port and getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES):
            return _bind(host, 0)
        cause = (getattr(error, "strerror", None) or str(error)).partition(" (while")[0]
        raise errors.FailedPrecondition(
            f"the dashboard cannot listen on {host}:{port}: {cause}. "
            "Give an address of this machine with --dashboard, or --dashboard off"
        ) from None
