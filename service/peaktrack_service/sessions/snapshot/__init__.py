"""A session's whole state as bytes."""

import zlib

import msgspec
from msgspec import Struct

from peaktrack_service.optimizers import state
from peaktrack_service.optimizers.base import Reading
from peaktrack_service.sessions.recovery.past import Past
from peaktrack_service.sessions.recovery.succession import is_replaced
from peaktrack_service.sessions.session import POLICIES, Session
from peaktrack_service.sessions.snapshot.earlier_formats import ledger_in
from peaktrack_service.sessions.spec import Spec, Values
from peaktrack_service.sessions.tracker import Tracker


class DamagedSnapshot(Exception):
    """The bytes are not what `save` wrote."""


class _Snapshot(Struct):
    # Its kind depends on the session's mode.
    ledger: msgspec.Raw
    # All that a tracker of another version can go on from.
    peaks: list[tuple[Values, float]]
    tracker_version: tuple[int, int]
    tracker: bytes


def save(session: Session) -> bytes:
    peaks = [(peak.values, peak.value) for peak in session.peaks()]
    tracker = msgspec.msgpack.encode(state.dump(session.tracker))
    ledger = msgspec.Raw(msgspec.msgpack.encode(session.ledger))
    snapshot = _Snapshot(ledger, peaks, Tracker.version(session.spec), tracker)
    # zlib's checksum is what tells a damaged snapshot from a sound one.
    return zlib.compress(msgspec.msgpack.encode(snapshot), 1)


def restore(spec: Spec, data: bytes, past: Past | None = None) -> Session:
    """Return the saved session, whose entries so far are in `past`.

    If its algorithm has changed since, a new one starts from the past readings, or in a search from the attractors.
    """
    try:
        snapshot = msgspec.msgpack.decode(zlib.decompress(data), type=_Snapshot)
        ledger = ledger_in(snapshot.ledger, POLICIES[spec.mode].ledger_type)
    except (zlib.error, msgspec.DecodeError, TypeError) as error:
        raise DamagedSnapshot(str(error)) from error
    if is_replaced(spec, ledger.takeover):
        return Session(spec, ledger, past=past)
    if snapshot.tracker_version == Tracker.version(spec):
        try:
            return Session(spec, ledger, state.load(msgspec.msgpack.decode(snapshot.tracker)), past)
        except KeyError:
            pass  # A saved class has been renamed, which is a new version in all but its number.
    session = Session(spec, ledger, past=past)
    if session.live and past:
        session.refits.relearn(past.backwards(), deferred=ledger.outage.active)
        session.refits.settle()
        return session
    for values, value in snapshot.peaks:
        signed = session.sign * value
        session.tracker.optimizer.observe(Reading(session.core.locate(values), signed, signed))
    return session
