"""Reads a snapshot's ledger of any format.

Format 1 has a guard where a live ledger now has the supervisor. Formats 1 and 2 kept a search's moves in that too.
"""

import msgspec
from msgspec import Struct, field

from peaktrack_service.sessions.ledger import Ledger
from peaktrack_service.sessions.live.policy import LiveLedger
from peaktrack_service.sessions.live.supervisor import Supervisor
from peaktrack_service.sessions.live.supervisor.retreat import Retreat
from peaktrack_service.sessions.search.policy import SearchLedger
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


class _EarlierLedger(Struct):
    guard: _Guard | None = None
    supervisor: Supervisor | None = None


def ledger_in(data: msgspec.Raw, kind: type[Ledger]) -> Ledger:
    ledger, earlier = msgspec.msgpack.decode(data, type=kind), msgspec.msgpack.decode(data, type=_EarlierLedger)
    supervisor = _supervisor_after(earlier.guard) if earlier.guard else earlier.supervisor
    if supervisor and isinstance(ledger, LiveLedger):
        ledger.supervisor = supervisor
    elif supervisor and isinstance(ledger, SearchLedger):
        ledger.moves = supervisor.moves
    return ledger


def _supervisor_after(guard: _Guard) -> Supervisor:
    """One that goes on from the guard's position, pause and retreat."""
    moves = Moves(guard.position, guard.position_id, guard.position, guard.whereabouts)
    supervisor = Supervisor(moves, paused=guard.paused, held=guard.held, point=guard.position)
    if guard.retreat and guard.position:
        supervisor.retreat = Retreat(guard.position, guard.retreat)
    elif guard.good:
        supervisor.ground.points = [guard.good[-1][0]]
    return supervisor
