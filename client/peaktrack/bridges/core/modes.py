"""What a bridge is doing, and the events that change it.

Manual and `running` are no modes but permissives: in every mode, nothing is written while either forbids it.
"""

import time
from enum import Enum, auto


class Mode(Enum):
    # No cycle has been completed yet.
    STARTING = auto()
    TRACKING = auto()
    # The plant is off, or is an operator's and cannot be measured without a write.
    STANDBY = auto()
    # In trouble, with the plant left where it is.
    HOLDING = auto()
    # In trouble, and the walk to the fallback is over.
    PARKED = auto()
    # As these two, but the last reading failed.
    HOLDING_UNMEASURED = auto()
    PARKED_UNMEASURED = auto()
    # On the last walk.
    STOPPING = auto()

    @property
    def in_trouble(self) -> bool:
        return self in (Mode.HOLDING, Mode.HOLDING_UNMEASURED) or self.is_parked

    @property
    def is_parked(self) -> bool:
        return self in (Mode.PARKED, Mode.PARKED_UNMEASURED)

    @property
    def needs_reading(self) -> bool:
        """Whether the plant must give a reading before the next candidate is asked for."""
        return self in (Mode.STANDBY, Mode.HOLDING_UNMEASURED, Mode.PARKED_UNMEASURED)


class Event(Enum):
    RESULT_TOLD = auto()
    STOOD_BY = auto()
    # The service or the plant did not answer as it should.
    TROUBLE = auto()
    READING_FAILED = auto()
    READING_RETURNED = auto()
    WALK_ENDED = auto()
    # The plant is moved to a candidate, or the walk has a further point to go to.
    UNPARKED = auto()
    STOP = auto()


_WHILE_RUNNING = {Event.RESULT_TOLD: Mode.TRACKING, Event.STOOD_BY: Mode.STANDBY, Event.STOP: Mode.STOPPING}
_WHILE_WELL = _WHILE_RUNNING | {Event.TROUBLE: Mode.HOLDING, Event.READING_FAILED: Mode.HOLDING_UNMEASURED}
# An event that a mode does not list leaves it as it is.
TRANSITIONS: dict[Mode, dict[Event, Mode]] = {
    Mode.STARTING: _WHILE_WELL,
    Mode.TRACKING: _WHILE_WELL,
    Mode.STANDBY: _WHILE_WELL | {Event.TROUBLE: Mode.HOLDING_UNMEASURED, Event.READING_RETURNED: Mode.TRACKING},
    Mode.HOLDING: _WHILE_RUNNING | {Event.WALK_ENDED: Mode.PARKED, Event.READING_FAILED: Mode.HOLDING_UNMEASURED},
    Mode.PARKED: _WHILE_RUNNING | {Event.UNPARKED: Mode.HOLDING, Event.READING_FAILED: Mode.PARKED_UNMEASURED},
    Mode.HOLDING_UNMEASURED: _WHILE_RUNNING
    | {Event.WALK_ENDED: Mode.PARKED_UNMEASURED, Event.READING_RETURNED: Mode.HOLDING},
    Mode.PARKED_UNMEASURED: _WHILE_RUNNING
    | {Event.UNPARKED: Mode.HOLDING_UNMEASURED, Event.READING_RETURNED: Mode.PARKED},
    Mode.STOPPING: {},
}


class ModeMachine:
    def __init__(self) -> None:
        self.mode = Mode.STARTING
        # The `time.monotonic` at which the present spell of trouble began.
        self.trouble_since: float | None = None
        self._visited = {self.mode}

    @property
    def has_run(self) -> bool:
        """The file has been found to fit the plant, so a mistake from now on is the plant's, and may pass."""
        return not self._visited.isdisjoint((Mode.TRACKING, Mode.STANDBY))

    def on(self, event: Event, began: float | None = None) -> None:
        """`began` is the time of an event that is noticed late."""
        self.mode = TRANSITIONS[self.mode].get(event, self.mode)
        self._visited.add(self.mode)
        self.trouble_since = (self.trouble_since or began or time.monotonic()) if self.mode.in_trouble else None
