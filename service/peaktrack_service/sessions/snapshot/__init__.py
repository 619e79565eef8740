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

# Far more than the most pending candidates and the largest model take. A snapshot may come in a file.
_MOST_BYTES = 1 << 30


class DamagedSnapshot(Exception):
    """The bytes are not what `save` wrote."""


class _Snapshot(Struct):
    # Its kind depends on the session's mode.
    ledger: msgspec.Raw
    # All that a search's tracker of another version can go on from. A live one goes on from its readings.
    peaks: list[tuple[Values, float]]
    tracker_version: tuple[int, int]
    tracker: bytes


def save(session: Session) -> bytes:
    return compress(encode(session))


def restore(spec: Spec, data: bytes, past: Past | None = None) -> Session:
    return decode(spec, decompress(data), past)


def compress(encoded: bytes) -> bytes:
    # zlib's checksum is what tells a damaged snapshot from a sound one.
    return zlib.compress(encoded, 1)


def decompress(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    try:
        encoded = inflater.decompress(data, _MOST_BYTES)
    except (zlib.error, TypeError) as error:
        raise DamagedSnapshot(str(error)) from error
    if not inflater.eof:
        raise DamagedSnapshot("it is cut short, or too large")
    return encoded


def encode(session: Session) -> bytes:
    peaks = [] if session.live else [(peak.values, peak.value) for peak in session.peaks()]
    tracker = msgspec.msgpack.encode(state.dump(session.tracker))
    ledger = msgspec.Raw(msgspec.msgpack.encode(session.ledger))
    return msgspec.msgpack.encode(_Snapshot(ledger, peaks, Tracker.version(session.spec), tracker))


def decode(spec: Spec, encoded: bytes, past: Past | None = None) -> Session:
    """Return the saved session, whose entries so far are in `past`.

    If its algorithm has changed since, a new one starts from the past readings, or in a search from the attractors.
    """
    try:
        snapshot = msgspec.msgpack.decode(encoded, type=_Snapshot)
        ledger = ledger_in(snapshot.ledger, POLICIES[spec.mode].ledger_type)
    except (msgspec.DecodeError, TypeError) as error:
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
