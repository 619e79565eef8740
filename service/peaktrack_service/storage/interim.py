"""The interim snapshot: a session's state between two checkpoints. Each replaces the last, so a session has one.

It is a row of the table of snapshots, and holds only what differs from the last checkpoint's, which is its base.
"""

import msgspec
import sqlalchemy as sa

from peaktrack_service.sessions import snapshot
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.snapshot.delta import Delta, Pages, pages_of
from peaktrack_service.storage.journal import Journal
from peaktrack_service.storage.tables import INTERIM, snapshots

# It only saves time, so it must not hold up a call or a shutdown for long.
SNAPSHOT_SECONDS = 5.0

_mine = snapshots.c.session_id == sa.bindparam("session_id")
_of_checkpoint = snapshots.c.number > INTERIM
_LAST_CHECKPOINT = sa.select(snapshots.c.seq).where(_mine, _of_checkpoint).order_by(snapshots.c.number.desc()).limit(1)
_BASE = sa.select(snapshots.c.state).where(_mine, _of_checkpoint, snapshots.c.seq == sa.bindparam("seq"))
_ADD = snapshots.insert()
DROP_EARLIER = snapshots.delete().where(_mine, snapshots.c.number == INTERIM, snapshots.c.seq <= sa.bindparam("seq"))


class _Interim(msgspec.Struct, array_like=True):
    # The row of the base, or 0 if there is none.
    base_seq: int
    # The work since the last checkpoint.
    work: int
    delta: Delta


class InterimWriter:
    """Writes one session's. It remembers the pages of the base, so as not to read that each time."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._base_seq = 0
        self._pages: Pages = {}

    def write(self, session: Session, seq: int, work: int) -> None:
        """`session` is as of the committed row `seq`. Raises `Conflict` if another server has saved a later one."""
        database, mine = self._journal.database, {"session_id": self._journal.session_id}
        with database.connection(SNAPSHOT_SECONDS) as connection:
            base_seq = connection.scalar(_LAST_CHECKPOINT, mine) or 0
        if base_seq >= seq:
            return
        if base_seq != self._base_seq:
            self._base_seq, self._pages = base_seq, pages_of(_base(self._journal, base_seq))
        interim = _Interim(base_seq, work, Delta.of(snapshot.encode(session), self._pages))
        state = snapshot.compress(msgspec.msgpack.encode(interim))
        with database.transaction(SNAPSHOT_SECONDS) as connection:
            connection.execute(DROP_EARLIER, {**mine, "seq": seq})
            connection.execute(_ADD, {**mine, "number": INTERIM, "seq": seq, "state": state})


def read(journal: Journal, stored: bytes) -> tuple[bytes, int]:
    """The state for `snapshot.decode`, and the work since the last checkpoint. Raises `DamagedSnapshot`."""
    try:
        interim = msgspec.msgpack.decode(snapshot.decompress(stored), type=_Interim)
    except msgspec.DecodeError as error:
        raise snapshot.DamagedSnapshot(str(error)) from error
    state = interim.delta.applied_to(_base(journal, interim.base_seq))
    if state is None:
        raise snapshot.DamagedSnapshot(f"it rests on the one at row {interim.base_seq}, which is damaged or gone")
    return state, interim.work


def _base(journal: Journal, seq: int) -> bytes:
    """Empty if there is no sound one."""
    with journal.database.connection(SNAPSHOT_SECONDS) as connection:
        stored = connection.scalar(_BASE, {"session_id": journal.session_id, "seq": seq})
    try:
        return snapshot.decompress(stored) if stored else b""
    except snapshot.DamagedSnapshot:
        return b""
