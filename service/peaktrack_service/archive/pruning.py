"""Moves old history to a file: an export of it goes out, and must come back whole before anything is deleted."""

from collections.abc import Iterable, Iterator

from peaktrack import errors
from peaktrack.errors import shown
from peaktrack_service.archive import lines, writer
from peaktrack_service.archive.moment import Moment
from peaktrack_service.archive.reader import Reader
from peaktrack_service.archive.replay import Breaks, Pulse, with_breaks
from peaktrack_service.archive.transfer import reading
from peaktrack_service.storage import pruning
from peaktrack_service.storage.directory import Listing
from peaktrack_service.storage.journal import Journal
from peaktrack_service.storage.store import Store

_ANOTHER_FILE = "nothing was pruned: name another file"


def export_before(store: Store, name: str, before: Moment, pulse: Pulse) -> Iterator[bytes]:
    with reading(store, name) as (listing, journal):
        if (last := _last_row_before(before, journal)) <= journal.pruned:
            begins = f"after evaluation {listing.pruned.evaluations}" if listing.pruned else "later"
            raise errors.FailedPrecondition(f"there is nothing to prune: the record of {shown(name)} begins {begins}")
        yield from writer.sealed(with_breaks(writer.lines_up_to(last, listing, journal), pulse))


def prune_session(store: Store, name: str, before: Moment, chunks: Iterable[bytes], pulse: Pulse) -> int:
    """Prune what the file holds, and return how many evaluations that is."""
    with reading(store, name) as (listing, journal):
        reader, allowed = Reader(chunks), _last_row_before(before, journal)
        try:
            header = reader.header()
            if (header.created, header.spec) != (listing.created, listing.first_spec):
                raise errors.FailedPrecondition(f"the file is of another session, so {_ANOTHER_FILE}")
            after = header.pruned.calls if header.pruned else 0
            in_file = with_breaks(_call_lines(reader), pulse)
            if is_repeated := after != journal.pruned:
                last = max((line.call for line in in_file), default=after)
                if not last == journal.pruned >= allowed:
                    raise errors.FailedPrecondition(f"the file holds another part of the history, so {_ANOTHER_FILE}")
            else:
                last = _compared(in_file, listing, journal, after, allowed)
        except errors.InvalidArgument as error:
            raise errors.InvalidArgument(f"line {reader.number}: {error}. Nothing was pruned") from None
        if not is_repeated and last > after:
            pruning.prune(journal, listing.first_spec, after, last, Breaks(pulse))
        pruning.sweep(store.database, listing.id)
        return journal.evaluations_after(last) - (header.pruned.evaluations if header.pruned else 0)


def _last_row_before(moment: Moment, journal: Journal) -> int:
    if moment.time is not None:
        return journal.last_at_most("time", moment.time)
    if moment.evaluation is None:
        raise errors.InvalidArgument("before is not set: give an evaluation or a time")
    return journal.last_at_most("evaluations", moment.evaluation - 1)


def _call_lines(reader: Reader) -> Iterator[lines.CallLine]:
    """To the end of the file. Its other lines are only held to their checksums."""
    while not isinstance(line := reader.next(), lines.EndLine):
        if isinstance(line, lines.CallLine):
            yield line
    reader.require_end()


def _compared(in_file: Iterator[lines.CallLine], listing: Listing, journal: Journal, after: int, allowed: int) -> int:
    """Return the last call in the file. It must have each line of the record up to there."""
    theirs = next(in_file, None)
    for call, own_lines in writer.calls_between(after, allowed, listing.first_spec, journal):
        if theirs is None:
            return call - 1
        for own in own_lines:
            if theirs is None or not lines.is_same(theirs, own):
                raise errors.FailedPrecondition(f"the file differs from the record in call {call}, so {_ANOTHER_FILE}")
            theirs = next(in_file, None)
    if theirs is not None:
        raise errors.FailedPrecondition(f"the file exists, and holds later calls too, so {_ANOTHER_FILE}")
    return max(allowed, after)
