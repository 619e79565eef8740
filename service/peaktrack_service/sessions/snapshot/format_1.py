"""A snapshot of format 1 has a guard in its ledger, where later ones have the supervisor."""

import msgspec
from msgspec import Struct, field

from peaktrack_service.sessions.live.supervisor import Supervisor
from peaktrack_service.sessions.live.supervisor.retreat import Retreat
from peaktrack_service.sessions.space.moves import Moves
from peaktrack_service.sessions.spec import Values


class _Guard(Struct):
    position: Values | None = None
    position_id: int = 0
    whereabouts: list[Values] = field(default_factory=list)
    held: Values | None = None
    paused: bool = False
    # Each with its smallest margin, and the latest last.
    good: list[tuple[Values, float]] = field(default_factory=list)
    retreat: Values | None = None


class _Ledger(Struct):
    guard: _Guard | None = None


class _Snapshot(Struct):
    ledger: _Ledger


def supervisor_in(snapshot: bytes) -> Supervisor | None:
    """One that goes on from the guard's position, pause and retreat. None if the snapshot has no guard."""
    guard = msgspec.msgpack.decode(snapshot, type=_Snapshot).ledger.guard
    if guard is None:
        return None
    moves = Moves(guard.position, guard.position_id, guard.position, guard.whereabouts)
    supervisor = Supervisor(moves, paused=guard.paused, held=guard.held, point=guard.position)
    if guard.retreat and guard.position:
        supervisor.retreat = Retreat(guard.position, guard.retreat)
    elif guard.good:
        supervisor.ground.points = [guard.good[-1][0]]
    return supervisor
