"""The time of an entry. It is the server's, which may be wrong."""

from collections.abc import Iterator

from msgspec import structs

from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.ledger import Ledger

# Servers that share a database differ a little, and so does a clock that is corrected. Time then only stands still.
_SKEW_SECONDS = 60.0
# The alarm stands for this many results.
_ALARM_RESULTS = 100


def new_entry(ledger: Ledger, now: float) -> Entry:
    return Entry(now, set_back=True) if now < ledger.time - _SKEW_SECONDS else Entry(max(now, ledger.time))


def follow(ledger: Ledger, entry: Entry, expire_after: float) -> None:
    """Take the time of `entry`. If that has gone back, nothing is left waiting for a time that was wrong."""
    ledger.time = now = entry.time
    if entry.set_back:
        ledger.clock_doubted, ledger.best_noted_at = _ALARM_RESULTS, (0.0, ledger.best_noted_at[1])
        for pending in ledger.pending.values():
            pending.deadline = min(pending.deadline, now + expire_after)
        ledger.alarms = {
            kind: structs.replace(each, since=min(each.since, now)) for kind, each in ledger.alarms.items()
        }
    elif ledger.clock_doubted:
        ledger.clock_doubted = max(ledger.clock_doubted - len(entry.results), 0)


def standing(ledger: Ledger) -> Iterator[tuple[str, str]]:
    """The alarm's kind and message, while it stands."""
    if ledger.clock_doubted:
        yield "clock", "the time has gone back, so some calls have a wrong one: check the clock of each server"
