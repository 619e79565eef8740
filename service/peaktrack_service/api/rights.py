"""What a caller may do, and to which sessions."""

import enum
from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import NamedTuple

from google.protobuf.descriptor_pb2 import MethodOptions

from peaktrack import errors
from peaktrack.errors import shown
from peaktrack.transport.channel import METHODS

ALL_SESSIONS = "*"


class Role(enum.IntEnum):
    """Each may do all that the one before may."""

    READ = 1
    OPERATE = 2
    DRIVE = 3
    ADMIN = 4

    def __str__(self) -> str:
        return self.name.lower()


_WRITERS = {
    Role.OPERATE: "Pause Resume UpdateSession NotifyChange ReportSetpoint ReportOff ReportOn Retract",
    Role.DRIVE: "CreateSession Ask Tell Track AskTell Observe Release Amend ImportSession ImportCsv ForkSession",
}
# By the RPC's name. One that writes is an administrator's, unless it is listed above.
ROLES = {
    name: Role.READ if method.GetOptions().idempotency_level == MethodOptions.NO_SIDE_EFFECTS else Role.ADMIN
    for name, method in METHODS.items()
} | {name: role for role, names in _WRITERS.items() for name in names.split()}


class Grant(NamedTuple):
    """The rights of one token. In a pattern of `sessions`, * is any text and ? any one character."""

    role: Role
    sessions: tuple[str, ...] = (ALL_SESSIONS,)
    name: str = ""

    @property
    def covers_all(self) -> bool:
        return ALL_SESSIONS in self.sessions

    def covers(self, session: str) -> bool:
        return self.covers_all or any(fnmatchcase(session, each.replace("[", "[[]")) for each in self.sessions)

    def require(self, role: Role, *sessions: str) -> None:
        if self.role < role:
            if not self.name:
                raise errors.PermissionDenied("the token is read-only: this call needs a read-write token")
            raise errors.PermissionDenied(f"token {shown(self.name)} has the role {self.role}: this call needs {role}")
        for session in sessions:
            if not self.covers(session):
                raise errors.PermissionDenied(
                    f"token {shown(self.name)} is for the sessions {shown(list(self.sessions))}: "
                    f"use one that is for {shown(session)}"
                )


class Caller(NamedTuple):
    """Both may change during a call, so they are asked anew. `grant` raises once the token has been revoked."""

    grant: Callable[[], Grant]
    is_waiting: Callable[[], bool] = lambda: True

    def check(self, role: Role, *sessions: str) -> None:
        """Raise unless the work is still wanted, and still allowed."""
        self.grant().require(role, *sessions)
        if not self.is_waiting():
            raise errors.DeadlineExceeded("the client has gone")


EVERYTHING = Grant(Role.ADMIN)
# A program that has the service in its own process.
OWNER = Caller(lambda: EVERYTHING)
