"""Export, import, replay and fork, on the sessions of a store."""

import contextlib
from collections.abc import Iterable, Iterator

from peaktrack import errors
from peaktrack.errors import shown
from peaktrack_service.archive import writer
from peaktrack_service.archive.draft import Draft, build, made_by
from peaktrack_service.archive.fork import Fork
from peaktrack_service.archive.loader import Loader
from peaktrack_service.archive.moment import Moment
from peaktrack_service.archive.replay import Replay, with_breaks
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.resolve import check_session_name
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Value
from peaktrack_service.storage.directory import Listing
from peaktrack_service.storage.journal import Gone, Journal
from peaktrack_service.storage.store import Store


def export_session(store: Store, name: str) -> Iterator[bytes]:
    """Rows never change, so those up to the present head are a consistent session, whatever is appended meanwhile."""
    with _reading(store, name) as (listing, journal):
        yield from writer.write(
            name, listing.created, listing.first_spec, with_breaks(_entries(journal, journal.head()))
        )


def import_session(store: Store, chunks: Iterable[bytes], name: str, request_id: str | None) -> Listing:
    loader = Loader(chunks)
    session = loader.session

    def fill(draft: Draft) -> None:
        for entry in with_breaks(loader.entries()):
            # Where this release draws other candidates, the recorded ones stand.
            session.replay(entry)
            draft.add(entry, session)

    return build(store, name or loader.name, session.first_spec, fill, request_id, loader.created)


def replay_session(store: Store, name: str, until: Moment) -> tuple[Listing, Replay]:
    with _reading(store, name) as (listing, journal):
        # The last row settles a time, also where an earlier call has a later one from a wrong clock.
        entries = _entries(journal, until.last_row(journal))
        replay = Replay(Session(listing.first_spec), Moment(until.evaluation).cut(entries))
    return _as_replayed(name, listing.created, replay), replay


def replay_file(chunks: Iterable[bytes], until: Moment) -> tuple[Listing, Replay]:
    loader = Loader(chunks)
    replay = Replay(loader.session, until.cut(loader.entries()))
    return _as_replayed(loader.name, loader.created, replay), replay


def fork_session(
    store: Store, source: str, name: str, at: Moment, algorithm: str, options: dict[str, Value], request_id: str | None
) -> Listing:
    check_session_name(name)
    if made := made_by(store, name, request_id):
        return made
    with _reading(store, source) as (listing, journal):
        fork = Fork(journal, listing.first_spec, at, algorithm, options)
        return build(store, name, fork.spec, fork.fill, request_id)


@contextlib.contextmanager
def _reading(store: Store, name: str) -> Iterator[tuple[Listing, Journal]]:
    listing = store.find(name)
    try:
        yield listing, Journal(store.database, listing.id, name)
    except Gone:
        raise errors.NotFound(f"session {shown(name)} was deleted while it was being read") from None


def _entries(journal: Journal, until: int) -> Iterator[Entry]:
    return (row.entry for row in journal.rows(0, until))


def _as_replayed(name: str, created: float, replay: Replay) -> Listing:
    ledger = replay.session.ledger
    return Listing(
        0, name, replay.session.spec, created, ledger.time or created, ledger.evaluations, ledger.changes, None
    )
