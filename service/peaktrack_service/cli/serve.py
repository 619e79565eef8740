"""`peaktrack serve`."""

import gc
import logging
import signal
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from peaktrack import InvalidArgument
from peaktrack_service.api.access import TlsFiles, Tokens, require_closed_to_strangers

app = typer.Typer()
# Calls leave few cycles. At Python's own thresholds, walking the calls in flight takes a tenth of a busy server's time.
_GC_THRESHOLDS = (20_000, 5, 5)


@app.command()
def serve(
    db: Annotated[str, typer.Option(help="A SQLite file, or a sqlite:/// or postgresql:// URL.")] = "peaktrack.db",
    listen: Annotated[str, typer.Option(help="HOST:PORT for gRPC. Port 0 picks a free one.")] = "127.0.0.1:50051",
    dashboard: Annotated[
        str, typer.Option(help="HOST:PORT for the dashboard, /metrics and /v1/, or off. If taken, a free port is used.")
    ] = "127.0.0.1:8051",
    token: Annotated[
        list[str] | None, typer.Option(help="A read-write token. Prefer the variable, which takes several, spaced.")
    ] = None,
    read_token: Annotated[list[str] | None, typer.Option(help="A read-only token.")] = None,
    access: Annotated[Path | None, typer.Option(help="A file of named tokens: see peaktrack token.")] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="Serve TLS with this PEM certificate chain.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="The certificate's private key.")] = None,
    allow_anonymous: Annotated[
        bool, typer.Option("--allow-anonymous", help="Listen beyond loopback although there is no token.")
    ] = False,
    http_api: Annotated[bool, typer.Option(help="Serve the calls as JSON under /v1/.")] = True,
    http_api_anonymous: Annotated[
        bool, typer.Option("--http-api-anonymous", help="Without tokens, let /v1/ answer other machines and proxies.")
    ] = False,
    idle_seconds: Annotated[float, typer.Option(help="A session leaves memory when unused this long.", min=0)] = 600,
    cache_megabytes: Annotated[
        float, typer.Option(help="The most memory for open sessions. Beyond it the least recently used leave.", min=0)
    ] = 2000,
    # Has no effect. Commands that were written for an earlier release may give it.
    affinity: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run the server until SIGTERM or Ctrl-C."""
    from peaktrack_service.api.server import Server
    from peaktrack_service.optimizers.gp.threads import keep_one_thread
    from peaktrack_service.storage.store import Store
    from peaktrack_service.web.admission import Exposure
    from peaktrack_service.web.metrics import Metrics
    from peaktrack_service.web.server import Dashboard

    keep_one_thread()
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("peaktrack_service").setLevel(logging.INFO)
    tokens = Tokens(token or (), read_token or (), access)
    require_closed_to_strangers(listen, "--listen", tokens, allow_anonymous)
    with_dashboard = dashboard.lower() != "off"
    if with_dashboard:
        require_closed_to_strangers(dashboard, "--dashboard", tokens, allow_anonymous)
    if bool(tls_cert) != bool(tls_key):
        raise InvalidArgument("only one of --tls-cert and --tls-key is given: give both")
    tls = TlsFiles(tls_cert, tls_key) if tls_cert and tls_key else None
    with ExitStack() as stack:
        store = Store(db, idle_seconds, cache_megabytes)
        stack.callback(store.close)
        metrics = Metrics(store) if with_dashboard else None
        server = Server(store, listen, tokens, tls, metrics.observe if metrics else None)
        stack.callback(server.stop)
        lines = [f"listening on {server.address}"]
        if metrics:
            exposure = Exposure.ANYONE if http_api_anonymous else Exposure.LOCAL
            page = Dashboard(
                store, metrics, dashboard, tokens, tls, exposure if http_api else Exposure.OFF, server.address
            )
            stack.callback(page.stop)
            lines.append(f"dashboard at {page.url}" + (f" ({dashboard} is taken)" if page.moved else ""))
        _spare_the_collector()
        stop = stop_signal()
        # In one write, as a program that waits for the first line may close the pipe after it.
        print("\n".join(lines) + "\n", end="", flush=True)
        # A signal may be delivered to another thread, and then only a timed wait notices it.
        while not stop.wait(0.2):
            pass


def _spare_the_collector() -> None:
    # Or each full collection would walk all that was imported, and hold up every call for a tenth of a second.
    gc.freeze()
    gc.set_threshold(*_GC_THRESHOLDS)


def stop_signal() -> threading.Event:
    """An event that SIGTERM and Ctrl-C set from now on."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop
