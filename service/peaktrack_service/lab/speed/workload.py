"""The session that is timed, and the ways of driving it."""

import http.client
import json
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

import peaktrack
from peaktrack_service.lab.server_process import wait_for_port
from peaktrack_service.storage.store import Store

BATCH = 100
# Makes one timed step, such as one evaluation or one batch.
Step = Callable[[], object]


class Timing(NamedTuple):
    """Milliseconds for one evaluation."""

    mean: float
    median: float
    p99: float


def objective(values: Iterable[float], reading: int) -> float:
    """A bowl that costs nothing, and moves every 5,000 readings so that the tracker has its usual work."""
    centre = 0.3 + 0.01 * (reading // 5000 % 40)
    return sum([(value - centre) ** 2 for value in values])


class Workload:
    def __init__(self, client: peaktrack.Client, name: str, algorithm: str, parameters: int = 5) -> None:
        space = {f"x{index}": (0.0, 1.0) for index in range(parameters)}
        self.session = client.create_session(name, space, goal="minimize", algorithm=algorithm, seed=1, exist_ok=True)
        self._readings = self.session.info.evaluations
        self._stream = self.session.stream()

    def streamed(self) -> None:
        candidate = next(self._stream)
        candidate.tell(self._measure(candidate))

    def two_calls(self) -> None:
        candidate = self.session.ask()
        self.session.tell(candidate, self._measure(candidate))

    @contextmanager
    def over_http(self, address: str) -> Iterator[Step]:
        """An ask and a tell, by Python's own HTTP client on one connection."""

        def post(step: str, body: object) -> Any:
            path = f"/v1/sessions/{self.session.name}/{step}"
            connection.request("POST", path, json.dumps(body).encode(), {"Content-Type": "application/json"})
            response = connection.getresponse()
            answer = json.loads(response.read())
            if response.status != http.HTTPStatus.OK:
                raise RuntimeError(f"{path} answered {answer}")
            return answer

        def two_calls() -> None:
            (asked,) = post("ask", {})["candidates"]
            self._readings += 1
            post("tell", {"id": asked["id"], "value": objective(asked["params"].values(), self._readings)})

        wait_for_port(address)
        with closing(http.client.HTTPConnection(address)) as connection:
            yield two_calls

    def batch(self) -> None:
        self.session.tell_many([(candidate, self._measure(candidate)) for candidate in self.session.ask_many(BATCH)])

    def _measure(self, candidate: peaktrack.Candidate) -> float:
        self._readings += 1
        return objective(candidate.params.values(), self._readings)


def unsynced_store(file: Path) -> Store:
    """For growing a session, which is not timed, and leaves the same rows either way."""

    def skip_syncs(connection: Any, *_: object) -> None:
        connection.execute("PRAGMA synchronous=OFF")

    store = Store(file)
    sa.event.listen(store.database.engine, "checkout", skip_syncs)
    return store


class Timed(NamedTuple):
    step: Step
    steps_a_round: int
    evaluations_a_step: int = 1


def time_in_turns(cases: dict[str, Timed], rounds: int, on_round: Callable[[], None]) -> dict[str, Timing]:
    """Take the cases in turn, so that a noisy moment falls on all alike. A first round warms up and is not counted."""
    samples: dict[str, list[float]] = {name: [] for name in cases}
    for counted in [False] + [True] * rounds:
        for name, (step, steps, evaluations) in cases.items():
            for _ in range(steps):
                started = time.perf_counter()
                step()
                if counted:
                    samples[name].append(1000 * (time.perf_counter() - started) / evaluations)
        on_round()
    return {
        name: Timing(float(np.mean(times)), float(np.median(times)), float(np.percentile(times, 99)))
        for name, times in samples.items()
    }
