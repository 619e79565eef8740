"""What an operator can do to a session, besides asking and telling. `Entry.action` gives one of these."""

from typing import ClassVar, Literal

from msgspec import Struct

from peaktrack_service.sessions.spec import NamedContext, Revision, Values

# How an action is spelled in a call, the journal and an export. The empty name is no action.
ActionName = Literal[
    "", "notify", "pause", "resume", "setpoint", "manual", "off", "on", "update", "retract", "import", "amend"
]


class Action(Struct, frozen=True):
    name: ClassVar[ActionName]
    # Whether what the plant did between the readings on either side of it is unknown.
    breaks_record: ClassVar[bool] = False


class Notify(Action, frozen=True):
    """The system has changed."""

    name = "notify"


class Update(Action, frozen=True):
    """The limits are now those of `revision`."""

    name = "update"
    revision: Revision


class Retract(Action, frozen=True):
    """A result is not to be believed after all."""

    name = "retract"
    result_id: int


class Amend(Action, frozen=True, array_like=True):
    """An earlier reading gets a measurement that it lacked. It is stored, by position."""

    name = "amend"
    result_id: int
    # Where that reading was taken, and under which conditions.
    point: Values
    context: NamedContext | None
    # Only what is new.
    value: float | None
    constraints: dict[str, float]
    # Why that reading was not believed, if it was not, and whether it counted as a violation already.
    ignored: str = ""
    was_broken: bool = False


class Import(Action, frozen=True):
    """The last rows of a file have been read in."""

    name = "import"


class Pause(Action, frozen=True):
    """Hold the plant at `point`, or else where it is."""

    name = "pause"
    point: Values | None = None


class Manual(Action, frozen=True):
    """The operator sets the plant from now on."""

    name = "manual"


class Resume(Action, frozen=True):
    """Ends a pause, or manual."""

    name = "resume"


class Setpoint(Action, frozen=True):
    """The operator has put the plant at `point`."""

    name = "setpoint"
    breaks_record = True
    point: Values


class Off(Action, frozen=True):
    """The plant has stopped."""

    name = "off"
    breaks_record = True


class On(Action, frozen=True):
    """The plant runs again."""

    name = "on"
    breaks_record = True


# Those that say who has the plant.
ORDERS = (Pause.name, Manual.name, Resume.name)
OF_BOTH_MODES = (Notify.name, Update.name, Retract.name, Amend.name, Import.name)
# By name, those that say nothing more.
PLAIN: dict[ActionName, Action] = {kind.name: kind() for kind in (Notify, Import, Manual, Resume, Off, On)}
