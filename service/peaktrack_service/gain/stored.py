"""Reads a bounded part of a session's journal for its gain. The session itself is not even opened."""

from typing import NamedTuple

from peaktrack.errors import InvalidArgument
from peaktrack_service.gain.estimate import Gain, Untold
from peaktrack_service.gain.estimator import estimate
from peaktrack_service.gain.record import Stretch
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.storage.directory import Place
from peaktrack_service.storage.excerpts import GAIN_ROWS, LARGEST_BATCH, nearest_sampled
from peaktrack_service.storage.journal import Gone, Journal
from peaktrack_service.storage.store import Store

# A reading takes one row or two. A wide space gets fewer, so that they hold no more than this many numbers.
_NUMBERS = 400_000
# A longer journal is read as this many stretches: its opening, where the plant was near `start`, and the others
# evenly over the range.
_STRETCHES = 16


class Bound(NamedTuple):
    """One end of a range, which is inside it: an evaluation or a time. With neither, the range is open there."""

    evaluation: int | None = None
    time: float | None = None


_OPEN = Bound()


def gain_of(store: Store, name: str, since: Bound = _OPEN, until: Bound = _OPEN) -> Gain | Untold:
    """It takes a few seconds at most, and holds up no call to the session. Nothing after `until` has a say."""
    for part in Bound._fields:
        if None not in (ends := (getattr(since, part), getattr(until, part))) and ends[0] > ends[1]:
            raise InvalidArgument("since is after until: give the earlier one as since")
    while True:
        listing = store.find(name)
        journal = Journal(store.database, listing.id, name)
        try:
            evaluations = _evaluations(journal, since, until)
            if (pruned := listing.pruned) and _reaches_into(pruned, since, until, journal):
                return Untold(
                    f"the first {pruned.evaluations:,} evaluations have been pruned, and count only as a whole: "
                    "choose a range that has all or none of them, or import the file that holds them"
                )
            stretches = _stretches(journal, listing.spec, evaluations)
            return estimate(listing.first_spec, listing.spec, stretches, evaluations, journal.retractions())
        except Gone:
            continue


def _reaches_into(pruned: Place, since: Bound, until: Bound, journal: Journal) -> bool:
    """Whether an end of the range is among the pruned rows."""
    if since.time is not None:
        begins_there = journal.row(1).entry.time < since.time < pruned.time
    else:
        begins_there = 1 < (since.evaluation or 1) <= pruned.evaluations
    if until.time is not None:
        return begins_there or until.time < pruned.time
    return begins_there or (until.evaluation is not None and until.evaluation < pruned.evaluations)


def _evaluations(journal: Journal, since: Bound, until: Bound) -> range:
    first, last = since.evaluation or 1, journal.evaluations_after(journal.head())
    if since.time is not None:
        first = journal.evaluations_after(journal.last_at_most("time", since.time)) + 1
    if until.time is not None:
        last = journal.evaluations_after(journal.last_at_most("time", until.time))
    return range(first, 1 + (last if until.evaluation is None else min(last, until.evaluation)))


def _stretches(journal: Journal, spec: Spec, evaluations: range) -> list[Stretch]:
    def stretch(after: int, until: int, sampled: bool = True) -> Stretch:
        rows = journal.amended(journal.remembered_rows(after, until, LARGEST_BATCH))
        return Stretch((row.entry for row in rows), sampled)

    budget = min(GAIN_ROWS, _NUMBERS // (len(spec.parameters) + len(spec.context)))
    before = journal.last_at_most("evaluations", evaluations.start - 1)
    last = max(journal.last_at_most("evaluations", evaluations.stop - 2) + 1, journal.pruned)
    if last <= budget:
        return [stretch(0, last)]
    length = budget // _STRETCHES
    if last - before <= budget - length:
        return [stretch(0, length, sampled=False), stretch(last - budget + length, last)]
    part = (last - before) / (_STRETCHES - 1)
    starts = [before + int((index + 0.5) * part - length / 2) for index in range(_STRETCHES - 1)]
    starts = [nearest_sampled(after, journal.pruned) for after in starts]
    return [stretch(0, min(length, starts[0]), sampled=False), *(stretch(after, after + length) for after in starts)]
