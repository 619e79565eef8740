"""What a bridge needs of its way to the plant."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from peaktrack.bridges.log import Log
from peaktrack.bridges.stop import Stop
from peaktrack.files.toml import Table
from peaktrack.space import Dimension
from peaktrack.types import Params


class Fault(Exception):
    """The plant was not written or not read."""


class Mistake(Fault):
    """The plant is not as the file says. That ends a bridge that is starting, and is waited out by one that ran."""


def raised(found: Any) -> Any:
    """What was read, unless a `Fault` stands in its place."""
    if isinstance(found, Fault):
        raise found
    return found


NO_READBACK = (
    "there is no readback, so nothing shows that a setpoint has reached the plant, and a reading may be of another "
    "point: give one if you can"
)


class Surroundings(NamedTuple):
    folder: Path
    timeout: float
    stop: Stop
    session: str
    log: Log


class Query(NamedTuple):
    """Signals are named by their keys in the file: `value`, `running`, `constraints.co`, `inputs.heat` and so on."""

    keys: Collection[str]
    # Those of the keys that must have been measured after the `time.monotonic` of `since`.
    fresh: Collection[str] = ()
    since: float = 0.0
    # Where the plant is.
    params: Params | None = None


class Link(ABC):
    """Making one checks its table and touches nothing. Its methods connect as needed, and raise `Fault`.

    All calls come from one thread, but `beat` may come while another method waits in `Stop.wait`.
    """

    # Whether `read` can be asked for a signal that the table does not name.
    reads_by_name = False
    # Whether `read` sets the plant too.
    reading_writes = False
    # Whether the plant gets each setpoint on its own. `write` then keeps their order, and may be given only some.
    writes_one_by_one = False
    # Set by the bridge if a setpoint must not be sent before the one ahead of it has been accepted.
    order_matters = False

    def __init__(self, table: Table, around: Surroundings) -> None:
        self.table, self.around = table, around
        self.space: Mapping[str, Dimension] = {}
        self.has_heartbeat = "heartbeat" in table.content

    @abstractmethod
    def signals(self) -> Collection[str]:
        """The keys of the signals that the table names."""

    def bind(self, space: Mapping[str, Dimension]) -> None:
        """Check that the table covers these parameters. Called again when they change."""
        self.space = space

    def connect(self) -> None:
        """Reach the plant and check it, writing nothing."""
        return

    def check_heartbeat(self) -> None:
        """Raise `Mistake` if the heartbeat cannot be written. `connect` must not, as a walk has to do without it."""
        return

    @abstractmethod
    def describe(self, params: Params) -> list[str]:
        """What `write` would do."""

    @abstractmethod
    def write(self, params: Params) -> None:
        """Set the plant. A write that is given up must not arrive after a later one."""

    @abstractmethod
    def read(self, query: Query) -> Mapping[str, Any]:
        """One sample. A signal that cannot be read has a `Fault` in its place, so that the others are not lost."""

    def origin(self, key: str) -> str:
        """How an error names a signal's source."""
        return key

    def read_back(self) -> Params | None:
        """The setpoints that the plant says it has, or None if it has no way to say."""
        return None

    def resolution(self, name: str) -> float:
        """The smallest change of a parameter that the plant can hold, where that is known."""
        return 0.0

    def encoded(self, name: str, value: Any) -> Any:
        """A setpoint as the plant holds it. Two values that give the same are no change."""
        return repr(value)

    def follow(self, params: Params) -> None:
        """Somebody else has set the plant here. Keep whatever was written earlier from coming back."""
        return

    def beat(self, count: int) -> None:
        """Write the heartbeat. Needed only by a link whose table may have one."""
        raise NotImplementedError

    def close(self) -> None:
        return
