"""Export, import, replay and fork, on the sessions of a store."""

import contextlib
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from peaktrack import errors
from peaktrack.errors import shown
from peaktrack_service.archive import writer
from peaktrack_service.archive.draft import Draft, build, made_by
from peaktrack_service.archive.fork import Fork
from peaktrack_service.archive.loader import Loader
from peaktrack_service.archive.moment import Moment
from peaktrack_service.archive.replay import Pulse, Replay, with_breaks
from peaktrack_service.sessions.resolve import check_session_name
from peaktrack_service.sessions.spec import Value
from peaktrack_service.storage import checkpoints
from peaktrack_service.storage.directory import Listing, Place
from peaktrack_service.storage.journal import Gone, Journal
from peaktrack_service.storage.store import Store

_SECONDS_BETWEEN_REPORTS = 0.25


class Replayed(NamedTuple):
    """A replay that has re-executed `done` of `total` calls. `listing` is as of the last of those."""

    listing: Listing
    replay: Replay
    done: int = 0
    total: int = 0


def export_session(store: Store, name: str, pulse: Pulse) -> Iterator[bytes]:
    with reading(store, name) as (listing, journal):
        yield from writer.sealed(with_breaks(writer.lines_up_to(journal.head(), listing, journal), pulse))


def import_session(store: Store, loader: Loader, name: str, request_id: str | None, pulse: Pulse) -> Listing:
    """The record is taken as it stands up to the file's last snapshot, and re-executed from there."""
    header = loader.header

    def fill(draft: Draft) -> None:
        parts = with_breaks(loader.beginning(), pulse)
        if header.pruned:
            with loader.naming_the_line():
                draft.begin(header.pruned, parts)
        deque(parts, 0)
        for entry, whole in with_breaks(loader.followed(header.snapshots[-1]), pulse) if header.snapshots else ():
            draft.add_followed(entry, loader.session, whole)
        for entry in with_breaks(loader.entries(), pulse):
            # Where this release draws other candidates, the recorded ones stand.
            loader.session.replay(entry)
            draft.add(entry, loader.session)

    return build(store, name, header.spec, fill, request_id, header.created)


def replay_session(store: Store, name: str, since: Moment | None, until: Moment, pulse: Pulse) -> Iterator[Replayed]:
    """How far it has come, now and then. The last is the whole replay."""
    with reading(store, name) as (listing, journal):
        # The last row settles a time, also where an earlier call has a later one from a wrong clock.
        last = until.last_row(journal)
        first = since.last_row(journal) if since else journal.pruned
        if first > last:
            raise _backwards()
        # The moment may be within the last call.
        is_within = until.evaluation is not None and first == last > journal.pruned
        session, after, *_ = checkpoints.nearest(journal, listing.first_spec, first - is_within)
        replay, due = Replay(session), 0.0
        entries = Moment(until.evaluation).cut(
            (row.entry for row in journal.rows(after, last, whole=True)), session.ledger
        )
        for done, entry in enumerate(with_breaks(entries, pulse), 1):
            replay.take(entry)
            if time.monotonic() > due and after + done < last:
                yield Replayed(listing, replay, done, last - after)
                due = time.monotonic() + _SECONDS_BETWEEN_REPORTS
    yield Replayed(_as_replayed(name, listing.created, listing.pruned, replay), replay, last - after, last - after)


def replay_file(chunks: Iterable[bytes], since: Moment | None, until: Moment, pulse: Pulse) -> Replayed:
    loader = Loader(chunks)
    header = loader.header
    for moment in (until, since) if since else (until,):
        moment.require_on_record(header.pruned)
    deque(with_breaks(loader.beginning(), pulse), 0)
    for first, last in zip(since or (), until, strict=False):
        if first is not None and last is not None and first > last:
            raise _backwards()
    if since and (places := [at for at in header.snapshots if not (since.is_before(at) or until.is_before(at))]):
        deque(with_breaks(loader.followed(places[-1]), pulse), 0)
    replay = Replay(loader.session)
    for entry in with_breaks(until.cut(loader.entries(), loader.session.ledger), pulse):
        replay.take(entry)
    return Replayed(_as_replayed(header.name, header.created, header.pruned, replay), replay)


def fork_session(
    store: Store,
    source: str,
    name: str,
    at: Moment,
    algorithm: str,
    options: dict[str, Value],
    request_id: str | None,
    pulse: Pulse,
) -> Listing:
    check_session_name(name)
    if made := made_by(store, name, request_id):
        return made
    with reading(store, source) as (listing, journal):
        fork = Fork(journal, listing, at, algorithm, options, pulse)
        return build(store, name, fork.spec, fork.fill, request_id)


@contextlib.contextmanager
def reading(store: Store, name: str) -> Iterator[tuple[Listing, Journal]]:
    listing = store.find(name)
    try:
        yield listing, Journal(store.database, listing.id, name)
    except Gone:
        raise errors.NotFound(f"session {shown(name)} was deleted while it was being read") from None


def _backwards() -> errors.Error:
    return errors.InvalidArgument("the replay would begin after it stops: give an earlier beginning")


def _as_replayed(name: str, created: float, pruned: Place | None, replay: Replay) -> Listing:
    ledger = replay.session.ledger
    counters = (ledger.time or created, ledger.evaluations, ledger.changes)
    return Listing(0, name, replay.session.spec, created, *counters, None, pruned=pruned)
