"""A journal as an export."""

import platform
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import version

from msgspec import structs

from peaktrack_service.archive import lines
from peaktrack_service.archive.beginning import Part, parts_of
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.recovery.past import keeps_excerpt
from peaktrack_service.sessions.spec import Spec, Values
from peaktrack_service.storage import checkpoints
from peaktrack_service.storage.directory import Listing, Place
from peaktrack_service.storage.journal import Journal

_CHUNK_BYTES = 256 << 10
_PART_BYTES = 1 << 20
# A model of the plant takes some milliseconds for each call. A record with more than these carries its snapshots.
_CALLS_RE_EXECUTED = 2000


def sealed(all_lines: Iterable[lines.Line]) -> Iterator[bytes]:
    """The file, a piece at a time."""
    checksum, chunk = lines.Checksum(), bytearray()
    for line in all_lines:
        chunk += checksum.seal(line)
        while len(chunk) >= _CHUNK_BYTES:
            yield bytes(chunk[:_CHUNK_BYTES])
            del chunk[:_CHUNK_BYTES]
    yield bytes(chunk)


def lines_up_to(until: int, listing: Listing, journal: Journal) -> Iterator[lines.Line]:
    """Rows never change, so those up to `until` are a consistent session, whatever is appended meanwhile."""
    after = listing.pruned.calls if listing.pruned else 0
    is_slow = keeps_excerpt(listing.spec) and until - after > _CALLS_RE_EXECUTED
    states = checkpoints.stored(journal, until) if is_slow else {}
    places = [Place.after(journal.row(seq)) for seq in states]
    about = (listing.name, listing.created, _releases(), listing.first_spec, listing.pruned, places)
    yield lines.HeaderLine(lines.FORMAT, lines.VERSION, *about)
    for part in parts_of(journal, listing.pruned) if listing.pruned else ():
        yield from _lines_of_part(part)
    for call, of_call in calls_between(after, until, listing.first_spec, journal):
        yield from of_call
        if call in states:
            yield from _lines_of_part(Part("snapshot", states[call]))
    yield lines.EndLine(until)


def calls_between(after: int, until: int, spec: Spec, journal: Journal) -> Iterator[tuple[int, Iterator[lines.Line]]]:
    """The number and the lines of each call. `spec` is the one that the session was created with."""
    if revision := journal.revision_at(after):
        spec = revision.applied_to(spec)
    for row in journal.rows(after, until, whole=True):
        # The call of an update has nothing from before it, so its lines have the new names.
        spec = row.entry.revision.applied_to(spec) if row.entry.revision else spec
        yield row.seq, _lines_of(row.entry, row.seq, spec)


def _lines_of_part(part: Part) -> Iterator[lines.Line]:
    for start in range(0, len(part.data) or 1, _PART_BYTES):
        end = start + _PART_BYTES
        yield lines.PartLine(part.kind, part.data[start:end], more=end < len(part.data))


@cache
def _releases() -> dict[str, str]:
    return {"peaktrack": version("peaktrack"), "numpy": version("numpy"), "python": platform.python_version()}


def _lines_of(entry: Entry, call: int, spec: Spec) -> Iterator[lines.Line]:
    def optional(values: Values | None) -> lines.Params | None:
        return named(values) if values else None

    time, named = entry.time, spec.named
    if entry.set_back:
        yield lines.ClockLine(call, time)
    if entry.silence:
        yield lines.SilenceLine(call, time, entry.silence)
    if entry.takeover:
        yield lines.TakeoverLine(call, time, entry.takeover)
    if entry.guard_begins:
        yield lines.GuardLine(call, time)
    if entry.defers_refit:
        yield lines.DeferralLine(call, time)
    if entry.refit:
        yield lines.RefitLine(call, time, entry.refit.behind)
    for candidate_id in entry.expired:
        yield lines.ExpiryLine(call, time, candidate_id)
    for result in entry.results:
        yield lines.ResultLine(
            call,
            time,
            result.id,
            result.evaluation,
            result.purpose,
            named(result.values),
            stale=result.stale,
            late=result.late,
            violated=result.violated,
            ignored=result.ignored,
            baseline=optional(result.baseline),
            advice=optional(result.advice),
            **structs.asdict(result.outcome),
        )
    if added := entry.amendment:
        parts = (
            added.value,
            added.constraints,
            entry.amendment_violates,
            added.context,
            added.ignored,
            added.was_broken,
        )
        point, fields = named(added.point), lines.AmendmentFields(*parts)
        yield lines.ActionLine(call, time, added.name, entry.note, point, None, added.result_id, fields, entry.by)
    elif entry.action_name:
        setpoint = optional(entry.setpoint)
        yield lines.ActionLine(
            call, time, entry.action_name, entry.note, setpoint, entry.revision, entry.retracted, by=entry.by
        )
    for change in entry.changes:
        evidence = None
        if found := change.evidence:
            evidence = lines.EvidenceFields(
                found.candidate_id,
                named(found.values),
                found.before,
                found.after,
                found.noise,
                found.rechecks,
                found.test,
            )
        yield lines.ChangeLine(call, time, change.number, change.evaluation, evidence, change.note)
    if entry.best is not None:
        yield lines.BestLine(call, time, entry.best)
    for candidate in entry.asked:
        toss = None
        if tossed := candidate.toss:
            toss = lines.TossFields(named(tossed.heads), named(tossed.tails), tossed.fell_heads, tossed.length)
        yield lines.CandidateLine(
            call,
            time,
            candidate.id,
            candidate.purpose,
            named(candidate.values),
            candidate.context,
            toss,
            candidate.reason,
            optional(candidate.baseline),
            optional(candidate.advice),
        )
    if entry.fault:
        yield lines.FaultLine(call, time, entry.fault)
    for alarm in entry.alarms:
        yield lines.AlarmLine(call, time, alarm.kind, alarm.message, alarm.raised)
    if entry.state:
        yield lines.StateLine(call, time, entry.state)
