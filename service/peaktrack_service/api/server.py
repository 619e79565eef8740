"""The gRPC server."""

import contextlib
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from peaktrack import errors
from peaktrack.transport.channel import MESSAGE_BYTES, SERVICES
from peaktrack_service.api.access import TlsFiles, Tokens, split_address
from peaktrack_service.api.dispatch import MOST_ASK_TELL_STREAMS, MOST_STREAMS, CallObserver, Dispatcher
from peaktrack_service.api.handlers import handlers_for
from peaktrack_service.storage import pruning
from peaktrack_service.storage.store import Store

# An open stream holds a thread, so there are more threads than streams. They start on demand.
_UNARY_THREADS = 200
_UPKEEP_SECONDS = 0.5
_SWEEP_SECONDS = 3600.0
# How long running calls may take to finish when the server stops, and then their answers to leave.
_GRACE_SECONDS = 20.0
_LAST_ANSWER_SECONDS = 1.0
# Pings free the streams of a client that vanished.
PING_EVERY_MS = 60_000
PING_TIMEOUT_MS = 20_000
_OPTIONS = [
    # By default a second server would silently share the port.
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", MESSAGE_BYTES),
    # Clients may ping.
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 5000),
    ("grpc.keepalive_permit_without_calls", 1),
]


class Server:
    """Serves `store` from construction until `stop`. `address` has the port that was really bound."""

    def __init__(
        self,
        store: Store,
        listen: str,
        tokens: Tokens | None = None,
        tls: TlsFiles | None = None,
        observer: CallObserver | None = None,
    ) -> None:
        self._store = store
        self._stopping = threading.Event()
        self._sweep_due = threading.Event()
        self._health = health.HealthServicer()
        self._dispatcher = dispatcher = Dispatcher(tokens or Tokens(), observer)
        threads = ThreadPoolExecutor(MOST_STREAMS + MOST_ASK_TELL_STREAMS + _UNARY_THREADS, "rpc")
        pings = [
            ("grpc.keepalive_time_ms", PING_EVERY_MS),
            # Which of these two limits the wait for a ping's answer depends on gRPC's version.
            ("grpc.keepalive_timeout_ms", PING_TIMEOUT_MS),
            ("grpc.http2.ping_timeout_ms", PING_TIMEOUT_MS),
        ]
        self._server = grpc.server(threads, interceptors=dispatcher.interceptors(), options=[*_OPTIONS, *pings])
        handlers = handlers_for(store)
        for service in SERVICES:
            methods = {method.name: dispatcher.rpc(method, handlers[method.name]) for method in service.methods}
            self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service.full_name, methods)])
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        names = [service.full_name for service in SERVICES]
        reflection.enable_server_reflection([*names, health.SERVICE_NAME, reflection.SERVICE_NAME], self._server)
        self.address = self._bind(listen, tls)
        self._report_health(True)
        self._server.start()
        self._upkeep = threading.Thread(target=self._keep_up, name="upkeep", daemon=True)
        self._upkeep.start()
        store.directory.request_sweep = self._sweep_due.set
        # Apart from the upkeep, since a long session takes a while to remove.
        threading.Thread(target=self._sweep, name="sweep", daemon=True).start()

    def stop(self, grace: float = _GRACE_SECONDS) -> None:
        """Refuse new calls and give running ones `grace` seconds to finish. Idle streams are not waited for."""
        self._stopping.set()
        self._sweep_due.set()
        self._health.enter_graceful_shutdown()
        self._dispatcher.drain()
        stopped = self._server.stop(grace)
        while not (self._dispatcher.is_idle() or stopped.wait(0.05)):
            pass
        self._server.stop(min(grace, _LAST_ANSWER_SECONDS)).wait()
        self._upkeep.join(min(grace, _LAST_ANSWER_SECONDS))

    def _bind(self, listen: str, tls: TlsFiles | None) -> str:
        host, port = split_address(listen)
        if tls:
            tls.context()
        try:
            # gRPC would not say why it cannot bind, and is content with just one of a name's addresses.
            for family, _, _, _, address in socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_STREAM):
                if family == socket.AF_INET or host.startswith("["):
                    socket.create_server(address[:2], family=family).close()
            if tls is None:
                return f"{host}:{self._server.add_insecure_port(listen)}"
            credentials = grpc.ssl_server_credentials([(tls.key.read_bytes(), tls.certificate.read_bytes())])
            return f"{host}:{self._server.add_secure_port(listen, credentials)}"
        except (OSError, RuntimeError) as error:
            cause = (getattr(error, "strerror", None) or str(error)).partition(" (while")[0]
            raise errors.FailedPrecondition(
                f"cannot listen on {listen}: {cause}. Stop what is using the port, or give another with --listen"
            ) from None

    def _keep_up(self) -> None:
        while not self._stopping.wait(_UPKEEP_SECONDS):
            self._store.drop_idle()
            self._report_health(self._store.is_healthy())

    def _sweep(self) -> None:
        while not self._stopping.wait(_UPKEEP_SECONDS):
            with contextlib.suppress(errors.Error):
                self._store.directory.sweep_drafts()
                pruning.sweep(self._store.database)
            self._sweep_due.wait(_SWEEP_SECONDS)
            self._sweep_due.clear()

    def _report_health(self, serving: bool) -> None:
        states = health_pb2.HealthCheckResponse
        for name in (health.OVERALL_HEALTH, *(service.full_name for service in SERVICES)):
            self._health.set(name, states.SERVING if serving else states.NOT_SERVING)
