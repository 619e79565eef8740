"""The facts of a session, which hold whatever becomes of its algorithm."""

from msgspec import Struct, field

from peaktrack_service.sessions.cadence import Cadence
from peaktrack_service.sessions.journal.records import ActiveAlarm, Candidate, Result
from peaktrack_service.sessions.noisy_limits import NoisyLimits
from peaktrack_service.sessions.spec import NamedContext, Parameter, Revision, Values


class Pending(Struct, array_like=True, gc=False):
    candidate: Candidate
    deadline: float


class Order(Struct, array_like=True, gc=False):
    """A pause, manual or resume."""

    time: float
    by: str
    note: str


class Outage(Struct, omit_defaults=True):
    """The times when a stand-in has the algorithm's place: after a fault, or while it is refitted."""

    active: bool = False
    # Counts what has made earlier refits useless.
    number: int = 0
    # The readings since the last fault, deferral or refit, and those that must pass before the next try.
    readings: int = 0
    wait: int = 0
    # The faults that have come close together, and the last of them while its alarm stands.
    faults: int = 0
    fault: str = ""


class Ledger(Struct, omit_defaults=True):
    """What both modes keep. Each policy adds fields of its own. Snapshots store them all by name."""

    time: float = 0.0
    last_id: int = 0
    evaluations: int = 0
    failures: int = 0
    expired: int = 0
    violations: int = 0
    changes: int = 0
    # Candidates with a lower id were asked for before the last change or reported setpoint.
    fresh_from: int = 0
    started: bool = False
    pending: dict[int, Pending] = field(default_factory=dict)
    # The values of points that did not come from the cube, which decoding would miss by a rounding error.
    exact: dict[bytes, Values] = field(default_factory=dict)
    best_noted_at: tuple[float, int] = (0.0, 0)
    # The last reported setpoint, with its time and note.
    setpoint: tuple[Values, float, str] | None = None
    # The latest conditions that came with an ask or a reading.
    context: NamedContext | None = None
    # The names of all extras so far.
    extras: list[str] = field(default_factory=list)
    # The last update.
    revision: Revision | None = None
    # After an update, all the bounds and choices that the session has had. The plant may be reported anywhere in them.
    extent: list[Parameter] = field(default_factory=list)
    # The last `Entry.takeover`.
    takeover: int = 0
    # The alarms that stand by kind, and the state, as the journal has them.
    alarms: dict[str, ActiveAlarm] = field(default_factory=dict)
    state: str = ""
    # What a model of the plant is given of all that was imported, in runs of consecutive rows.
    imported: list[list[Result]] = field(default_factory=list)
    outage: Outage = field(default_factory=Outage)
    # The results for which the alarm `clock` still stands.
    clock_doubted: int = 0
    # What the site's own control would set, as the last ask that had it said.
    baseline: Values | None = None
    # For each condition that is text, the checksums of its distinct texts so far.
    texts: dict[str, list[int]] = field(default_factory=dict)
    noisy_limits: NoisyLimits = field(default_factory=NoisyLimits)
    cadence: Cadence = Cadence()
    last_order: Order | None = None

    def overdue(self, now: float) -> list[int]:
        """The pending candidates whose time is up."""
        ids = []
        for candidate_id, pending in self.pending.items():
            if pending.deadline > now:
                break
            ids.append(candidate_id)
        return ids
