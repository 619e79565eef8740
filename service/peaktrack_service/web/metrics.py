"""What Prometheus scrapes."""

import contextlib
import threading
import time
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from itertools import accumulate

import grpc
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from peaktrack import errors
from peaktrack_service.api.rights import EVERYTHING, Grant
from peaktrack_service.gain import gain_of
from peaktrack_service.storage import surveys
from peaktrack_service.storage.appender import Appender, Row
from peaktrack_service.storage.database import Database
from peaktrack_service.storage.store import Store
from peaktrack_service.web import plant_metrics
from peaktrack_service.web.background import Background
from peaktrack_service.web.plant import Plants

_BOUNDS = (0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)


class _CountingAppender(Appender):
    """Counts what this server commits. A sum over sessions would fall when one is deleted or leaves memory."""

    def __init__(self, database: Database) -> None:
        super().__init__(database)
        self._counting = threading.Lock()
        self.evaluations = self.failures = self.changes = self.violations = self.alarms = 0

    def append(self, session_id: int, *rows: Row, after: float | None = None) -> None:
        super().append(session_id, *rows, after=after)
        with self._counting:
            for row in rows:
                self.changes += len(row.entry.changes)
                self.alarms += sum(event.raised for event in row.entry.alarms)
                for result in row.entry.results:
                    self.violations += (result.violated or result.outcome.infeasible) and not result.outcome.imported
                    if result.outcome.failure is None:
                        self.evaluations += 1
                    else:
                        self.failures += 1


class _Timings:
    """One method's calls. The library's own histogram costs several times as much for each."""

    __slots__ = ("buckets", "failed", "seconds")

    def __init__(self) -> None:
        self.buckets = [0] * (len(_BOUNDS) + 1)
        self.failed: dict[str, int] = {}
        self.seconds = 0.0


class _Listed(Collector):
    def __init__(self, metrics: list[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> list[Metric]:
        return self._metrics


class Metrics(Collector):
    """Make it before `store` opens any session, and give `observe` to the gRPC server."""

    def __init__(self, store: Store) -> None:
        self._store = store
        # The page shares these two.
        self.plants = Plants(store.database)
        self.gains = Background(partial(gain_of, store))
        store.appender = self._committed = _CountingAppender(store.database)
        self._lock = threading.Lock()
        self._methods: dict[str, _Timings] = {}
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def observe(self, method: str, code: grpc.StatusCode, seconds: float) -> None:
        with self._lock:
            timings = self._methods.get(method) or self._methods.setdefault(method, _Timings())
            timings.buckets[bisect_left(_BOUNDS, seconds)] += 1
            timings.seconds += seconds
            if code is not grpc.StatusCode.OK:
                timings.failed[code.name] = timings.failed.get(code.name, 0) + 1

    def text(self, grant: Grant = EVERYTHING) -> bytes:
        """A token that is for some sessions gets their series, and none of the server as a whole."""
        if grant.covers_all:
            return generate_latest(self._registry)
        registry = CollectorRegistry()
        registry.register(_Listed(list(plant_metrics.collect(self._store, self.plants, self.gains, grant))))
        return generate_latest(registry)

    def collect(self) -> Iterator[Metric]:
        yield from self._calls()
        committed, cached, now = self._committed, self._store.cached(), time.time()
        yield CounterMetricFamily("peaktrack_evaluations", "Evaluations stored by this server.", committed.evaluations)
        yield CounterMetricFamily("peaktrack_failures", "Failed results stored by this server.", committed.failures)
        yield CounterMetricFamily("peaktrack_changes", "Changes stored by this server.", committed.changes)
        yield CounterMetricFamily(
            "peaktrack_violations", "Infeasible results stored by this server.", committed.violations
        )
        yield CounterMetricFamily("peaktrack_alarms", "Raised alarms stored by this server.", committed.alarms)
        pending = sum(out.deadline > now for session in cached for out in session.ledger.pending.copy().values())
        yield GaugeMetricFamily("peaktrack_pending_candidates", "Candidates out in the open sessions.", pending)
        yield GaugeMetricFamily("peaktrack_open_sessions", "Sessions in this server's memory.", len(cached))
        # The rest matters most when the database is down.
        with contextlib.suppress(errors.Error):
            stored = surveys.count_sessions(self._store.database)
            yield GaugeMetricFamily("peaktrack_sessions", "Sessions in the database.", stored)
            yield from plant_metrics.collect(self._store, self.plants, self.gains, EVERYTHING)

    def _calls(self) -> list[Metric]:
        calls = CounterMetricFamily("peaktrack_calls", "Calls answered, over gRPC or HTTP.", labels=["method", "code"])
        latency = HistogramMetricFamily("peaktrack_call_seconds", "Time to answer a call.", labels=["method"])
        with self._lock:
            for method, timings in sorted(self._methods.items()):
                counts = list(accumulate(timings.buckets))
                for code, count in {"OK": counts[-1] - sum(timings.failed.values()), **timings.failed}.items():
                    calls.add_metric([method, code], count)
                bounds = [*map(str, _BOUNDS), "+Inf"]
                latency.add_metric([method], list(zip(bounds, counts, strict=True)), timings.seconds)
        return [calls, latency]
