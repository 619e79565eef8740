"""A journal as an export."""

import platform
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import version

from msgspec import structs

from peaktrack_service.archive import lines
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.spec import Spec, Values

_CHUNK_BYTES = 256 << 10


def write(name: str, created: float, spec: Spec, entries: Iterable[Entry]) -> Iterator[bytes]:
    """The file, a piece at a time."""
    checksum = lines.Checksum()
    chunk = bytearray(checksum.seal(lines.HeaderLine(lines.FORMAT, lines.VERSION, name, created, _releases(), spec)))
    call = 0
    for call, entry in enumerate(entries, 1):
        # The call of an update has nothing from before it, so its lines have the new names.
        spec = entry.revision.applied_to(spec) if entry.revision else spec
        for line in _lines_of(entry, call, spec):
            chunk += checksum.seal(line)
            while len(chunk) >= _CHUNK_BYTES:
                yield bytes(chunk[:_CHUNK_BYTES])
                del chunk[:_CHUNK_BYTES]
    yield bytes(chunk + checksum.seal(lines.EndLine(call)))


@cache
def _releases() -> dict[str, str]:
    return {"peaktrack": version("peaktrack"), "numpy": version("numpy"), "python": platform.python_version()}


def _lines_of(entry: Entry, call: int, spec: Spec) -> Iterator[lines.Line]:
    def optional(values: Values | None) -> lines.Params | None:
        return named(values) if values else None

    time, named = entry.time, spec.named
    if entry.set_back:
        yield lines.ClockLine(call, time)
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
        yield lines.ActionLine(
            call, time, added.name, entry.note, named(added.point), None, added.result_id, lines.AmendmentFields(*parts)
        )
    elif entry.action_name:
        setpoint = optional(entry.setpoint)
        yield lines.ActionLine(call, time, entry.action_name, entry.note, setpoint, entry.revision, entry.retracted)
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
