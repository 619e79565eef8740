"""The live session that is timed, and quick ways to have an old one, many of them, or a very long one."""

import contextlib
import copy
import time
from collections.abc import Iterator
from pathlib import Path

import sqlalchemy as sa

import peaktrack
from peaktrack_service.api.embedded import EmbeddedTransport
from peaktrack_service.lab.problems.drift import Drift, DriftSettings
from peaktrack_service.lab.speed.workload import unsynced_store
from peaktrack_service.storage import surveys, tables
from peaktrack_service.storage.journal import Journal
from peaktrack_service.storage.store import Store

_PLANT = DriftSettings(dims=5, conditions=3, evaluations=20_000, dead_time=1, lag=2.0)
# The start keeps each limit, so no time is spent in retreat.
_LIMIT = 1.0


class LiveWorkload:
    """A lagging plant with 5 parameters and 3 conditions. Call `attach` before each use of another client."""

    def __init__(self, name: str, constraints: int = 1) -> None:
        self.name, self._plant = name, Drift(_PLANT, seed=0)
        self._limits = [f"limit{index}" for index in range(constraints)]

    def attach(self, client: peaktrack.Client) -> "LiveWorkload":
        space = {parameter.name: (-1.0, 1.0) for parameter in self._plant.parameters}
        self.session = client.create_session(
            self.name,
            space,
            goal="maximize",
            mode="live",
            start=dict.fromkeys(space, 0.0),
            context=list(self._plant.context_names),
            constraints=dict.fromkeys(self._limits, peaktrack.Limit(high=_LIMIT)),
            seed=1,
            exist_ok=True,
        )
        return self

    def named(self, name: str) -> "LiveWorkload":
        """The same plant at the same moment, for a copy of the session."""
        other = LiveWorkload.__new__(LiveWorkload)
        other.name, other._plant, other._limits = name, copy.deepcopy(self._plant), self._limits
        return other

    def ask(self) -> peaktrack.Candidate:
        return self.session.ask(context=self._plant.context())

    def tell(self, candidate: peaktrack.Candidate, violating: bool = False) -> None:
        point = list(candidate.params.values())
        # Each constraint weighs the parameters differently.
        levels = {
            name: (sum(point) - index / len(self._limits) * point[index % len(point)]) / len(point) ** 0.5
            for index, name in enumerate(self._limits)
        }
        if violating:
            levels[self._limits[0]] += 10 * _LIMIT
        value = self._plant.measure(point)
        self.session.tell(candidate, peaktrack.Failure() if value is None else value, levels)

    def reading(self) -> None:
        self.tell(self.ask())


@contextlib.contextmanager
def preparing(file: Path) -> Iterator[tuple[Store, peaktrack.Client]]:
    """A store for work that is not timed. It ends as a killed server does, with no session saved."""
    store = unsynced_store(file)
    try:
        yield store, peaktrack.Client(EmbeddedTransport(store))
    finally:
        store.database.close()


def rows_to_re_execute(store: Store, name: str) -> int:
    journal = Journal(store.database, store.find(name).id, name)
    return journal.head() - max((seq for seq, _ in surveys.snapshot_places(journal)), default=0)


def copies(store: Store, original: LiveWorkload, count: int) -> list[LiveWorkload]:
    """Row for row, which is far quicker than a fork."""
    listing, made = store.find(original.name), [original.named(f"copy-{index}") for index in range(count)]
    for workload in made:
        copy_id = store.directory.add(workload.name, listing.first_spec)
        with store.database.transaction() as connection:
            for table in tables.SESSION_PARTS:
                owner, *rest = table.c
                rows = sa.select(sa.literal(copy_id), *rest).where(owner == listing.id)
                connection.execute(table.insert().from_select([owner, *rest], rows))
    return made


def add_long_session(store: Store, original: str, name: str, readings: int) -> int:
    """Return its id. It repeats the last two rows of `original`, an ask and a tell, so it is only fit to be deleted."""
    listing, journal = store.find(original), tables.journal
    head = Journal(store.database, listing.id, original).head()
    session_id = store.directory.add(name, listing.first_spec)
    counted = sa.select(sa.literal(1).label("seq")).cte(recursive=True)
    counted = counted.union_all(sa.select(counted.c.seq + 1).where(counted.c.seq < 2 * readings))
    fresh = {
        "session_id": sa.literal(session_id),
        "seq": counted.c.seq,
        # It stays NULL in a row that has none.
        "request_id": journal.c.request_id + sa.cast(counted.c.seq, sa.Text),
    }
    repeated = (journal.c.session_id == listing.id) & (journal.c.seq == head - counted.c.seq % 2)
    rows = sa.select(*(fresh.get(column.name, column) for column in journal.c)).join_from(
        counted, journal, repeated, isouter=True
    )
    with store.database.transaction() as connection:
        connection.execute(journal.insert().from_select(list(journal.c), rows))
    return session_id


def await_server(client: peaktrack.Client, live: LiveWorkload) -> None:
    """Until it has started and has loaded the live tracker's code, which is no cost of any one session."""
    live.attach(client).reading()


def milliseconds_since(began: float) -> float:
    return 1000 * (time.perf_counter() - began)
