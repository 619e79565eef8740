"""A live session's plant as it is now. It is read from the journal alone, so it waits for no call and no algorithm."""

import threading
from collections.abc import Mapping
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from peaktrack_service.sessions.cadence import Cadence
from peaktrack_service.sessions.digest.buckets import is_valid
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import OBSERVED, RETRACTED, Result
from peaktrack_service.sessions.readings import point_of
from peaktrack_service.sessions.spec import Spec, Value, Values
from peaktrack_service.storage.appender import Row
from peaktrack_service.storage.database import Database
from peaktrack_service.storage.directory import Listing
from peaktrack_service.storage.journal import Journal
from peaktrack_service.web.pacing import paced
from peaktrack_service.web.standing import TEXT_SHOWN, Standing, eventful_rows

# A reading is looked for no farther back than this.
_ROWS_BACK = 1000
_EVALUATIONS_BACK = 500
_MOST_FOLLOWED = 500


class Measured(Struct, frozen=True):
    """A sensor's latest reading."""

    # A number, unless it is an extra.
    reading: Any
    time: float
    result_id: int
    # Why the session did not believe it, if it did not.
    ignored: str = ""
    # It came late, and `time` is when it came.
    is_amendment: bool = False
    # It is inside the sensor's valid range, if that has one.
    is_valid: bool = True


class Plant(Struct, frozen=True):
    standing: Standing
    # What was last asked for or set by hand.
    setpoint: Values | None = None
    # Of the last candidate.
    reason: str = ""
    baseline: Values | None = None
    advice: Values | None = None
    # Where the actuators were at the latest reading, if that was told.
    applied: dict[str, Value] = field(default_factory=dict)
    value: Measured | None = None
    constraints: dict[str, Measured] = field(default_factory=dict)
    context: dict[str, Measured] = field(default_factory=dict)
    extras: dict[str, Measured] = field(default_factory=dict)
    # The latest result, and what it had in place of a value.
    result_id: int = 0
    trouble: str = ""
    # When that came, and the usual seconds between two.
    read_at: float | None = None
    interval: float | None = None
    # As `since` and `silent_from` in `Cadence`.
    due_since: float | None = None
    silent_from: float | None = None


class _Follower:
    """Takes in the rows that are new since it was last asked."""

    def __init__(self, journal: Journal, spec: Spec) -> None:
        self._journal, self._first_spec = journal, spec
        self._lock = threading.Lock()
        self._retracted: set[int] = set()
        self._begin()

    def now(self, evaluations: int) -> Plant:
        with self._lock:
            while not self._follow(evaluations):
                # What was read before the retracted reading is the latest again.
                self._begin()
            cadence = self._cadence
            return replace(
                self._plant, interval=cadence.interval, due_since=cadence.since, silent_from=cadence.silent_from
            )

    def _begin(self) -> None:
        self._spec, self._seq, self._evaluations = self._first_spec, 0, 0
        self._plant, self._cadence = Plant(Standing(self._spec.constraints)), Cadence()

    def _follow(self, evaluations: int) -> bool:
        """False if it has come upon a retraction that it did not know of."""
        journal = self._journal
        head = journal.head()
        is_far = head - self._seq > _ROWS_BACK or evaluations - self._evaluations > _EVALUATIONS_BACK
        if is_far:
            self._skip_to(max(head - _ROWS_BACK, journal.last_at_most("evaluations", evaluations - _EVALUATIONS_BACK)))
        for row in paced(journal.remembered_rows(self._seq, head)):
            if row.entry.retracted and row.entry.retracted not in self._retracted:
                self._retracted = journal.retracted_ids()
                return False
            self._take(row)
        self._seq = max(self._seq, head)
        return True

    def _skip_to(self, seq: int) -> None:
        """Only the events on the way are taken in, so the readings from before are no longer the latest."""
        if seq > self._seq:
            standing = self._plant.standing
            for row in eventful_rows(self._journal, self._seq, seq):
                standing = standing.after(row.entry)
                self._spec = row.entry.revision.applied_to(self._spec) if row.entry.revision else self._spec
            self._seq, self._plant, self._cadence = seq, Plant(standing), Cadence(is_off=standing.off)

    def _take(self, row: Row) -> None:
        plant, entry = self._plant, row.entry
        for result in entry.results:
            if _is_news(plant, result) and result.id in self._retracted:
                plant = replace(plant, result_id=result.id, trouble=RETRACTED, read_at=entry.time)
            elif _is_news(plant, result):
                plant = _with_result(plant, self._spec, result, entry.time)
        self._cadence = self._cadence.after(entry)
        match entry.action:
            case actions.Setpoint(point):
                plant = replace(plant, setpoint=point, applied={})
            case actions.Amend() as amendment if amendment.result_id not in self._retracted:
                plant = _with_amendment(plant, self._spec, amendment, entry.time)
            case actions.Update(revision):
                self._spec = revision.applied_to(self._spec)
                plant = replace(plant, setpoint=plant.setpoint and self._spec.padded(plant.setpoint))
        if entry.asked:
            last = entry.asked[-1]
            plant = replace(plant, setpoint=last.values, reason=last.reason, baseline=last.baseline, advice=last.advice)
        self._plant = replace(plant, standing=plant.standing.after(entry))
        self._seq, self._evaluations = row.seq, row.evaluations


class Plants:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._followers: dict[tuple[int, int], _Follower] = {}

    def now(self, listing: Listing) -> Plant:
        """Raises `Gone` after a deletion."""
        # After a fault the database may be a restored one.
        key = (listing.id, self._database.faults)
        with self._lock:
            follower = self._followers.pop(key, None)
            follower = follower or _Follower(Journal(self._database, listing.id, listing.name), listing.first_spec)
            self._followers[key] = follower
            if len(self._followers) > _MOST_FOLLOWED:
                del self._followers[next(iter(self._followers))]
        return follower.now(listing.evaluations)


def _is_news(plant: Plant, result: Result) -> bool:
    """Whether a result is of the plant as it is now, and not of the past or of some other point."""
    if result.outcome.imported or result.id < plant.result_id:
        return False
    return result.purpose != OBSERVED or plant.standing.state == "manual" or plant.setpoint in (None, result.values)


def _with_result(plant: Plant, spec: Spec, result: Result, time: float) -> Plant:
    outcome = result.outcome

    def measured(name: str, read: Value) -> Measured:
        sound = not isinstance(read, int | float) or is_valid(spec, name, read)
        return Measured(read, time, result.id, result.ignored, is_valid=sound)

    def updated(known: dict[str, Measured], told: Mapping[str, Value] | None) -> dict[str, Measured]:
        fresh = {name: read for name, read in (told or {}).items() if read is not None}
        return known | {name: measured(name, read) for name, read in fresh.items()}

    trouble = "infeasible" if outcome.infeasible else ""
    by_hand = plant.standing.state == "manual" and not result.late
    return replace(
        plant,
        setpoint=point_of(spec, result) if by_hand else plant.setpoint,
        applied={} if by_hand else outcome.applied or {},
        value=plant.value if outcome.value is None else measured("value", outcome.value),
        constraints=updated(plant.constraints, outcome.constraints),
        context=updated(plant.context, outcome.context),
        extras=updated(plant.extras, outcome.extras),
        result_id=result.id,
        trouble=trouble if outcome.failure is None else f"failed: {outcome.failure[:TEXT_SHOWN]}",
        read_at=time,
    )


def _with_amendment(plant: Plant, spec: Spec, amendment: actions.Amend, time: float) -> Plant:
    def latest(name: str, known: Measured | None, read: float | None) -> Measured | None:
        if read is None or (known and known.result_id > amendment.result_id):
            return known
        return Measured(read, time, amendment.result_id, amendment.ignored, True, is_valid(spec, name, read))

    fresh = {name: latest(name, plant.constraints.get(name), read) for name, read in amendment.constraints.items()}
    constraints = plant.constraints | {name: measured for name, measured in fresh.items() if measured}
    return replace(plant, value=latest("value", plant.value, amendment.value), constraints=constraints)
