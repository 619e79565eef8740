"""The lines of an export. docs/export-format.md describes them, and any change to them needs a new `VERSION`."""

import zlib
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from peaktrack_service.sessions import limits
from peaktrack_service.sessions.journal.actions import ActionName
from peaktrack_service.sessions.spec import NamedContext, Revision, Spec, Value
from peaktrack_service.storage.directory import Place

FORMAT = "peaktrack-export"
VERSION = 3
# The version with which each field of a spec came. A header of an earlier one lacks it.
_NEW_IN_SPEC = dict.fromkeys(("resolved_version", "context", "safe", "valid", "rules", "trial_share"), 2)
_NEW_IN_SPEC |= dict.fromkeys(("text_context", "warm_up", "added"), 3)
# A session keeps 18.
_MOST_SNAPSHOTS = 100

Params = dict[str, Value]
Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
# Seconds since 1970, within what a timestamp and a date can hold everywhere.
Time = Annotated[float, Meta(ge=0, le=2**33)]
Word = Annotated[str, Meta(max_length=limits.NAME_LENGTH)]
PartKind = Literal["excerpt", "snapshot", "rows", "digests", "changes"]
Text = Annotated[str, Meta(max_length=limits.TEXT_LENGTH)]


class _Line(Struct, kw_only=True, tag_field="type", omit_defaults=True, forbid_unknown_fields=True, gc=False):
    # Filled in only on reading. `seal` adds it to the encoded line.
    crc: str = ""


class HeaderLine(_Line, tag="header"):
    format: str
    version: int
    name: str
    created: Time
    # Releases of the software that wrote the file, for whoever wonders why a replay differs.
    written_by: dict[str, str]
    spec: Spec
    # Where the record begins, if the calls before have been pruned.
    pruned: Place | None = None
    # The calls that a snapshot follows.
    snapshots: Annotated[list[Place], Meta(max_length=_MOST_SNAPSHOTS)] = []


class PartLine(_Line, tag="part"):
    """Something in peaktrack's own binary form. One that is long goes on in `more` lines."""

    kind: PartKind
    data: bytes
    more: bool = False


class CallLine(_Line):
    """One part of a call. The lines of a call share its number and its time."""

    call: Count
    time: Time


class TakeoverLine(CallLine, tag="takeover"):
    version: Annotated[int, Meta(ge=1, le=2**31)]


class GuardLine(CallLine, tag="guard"):
    """The guard watches the session from this call on."""


class ClockLine(CallLine, tag="clock"):
    """The clock has gone back since the call before."""


class SilenceLine(CallLine, tag="silence"):
    """A live plant had sent no reading for unusually long."""

    seconds: Annotated[float, Meta(gt=0, le=2**33)]


class DeferralLine(CallLine, tag="deferral"):
    """The refit that this call needs comes with a later one."""


class RefitLine(CallLine, tag="refit"):
    behind: Count


class FaultLine(CallLine, tag="fault"):
    message: Annotated[str, Meta(min_length=1, max_length=limits.NAME_LENGTH * 2)]


class ExpiryLine(CallLine, tag="expiry"):
    id: Count


class ResultLine(CallLine, tag="result"):
    """It has each field of `Outcome`, under the same name."""

    id: Count
    evaluation: Count
    purpose: Word
    params: Params
    value: float | None = None
    failure: Text | None = None
    infeasible: bool = False
    constraints: dict[str, float] | None = None
    stale: bool = False
    late: bool = False
    violated: bool = False
    ignored: Word = ""
    context: NamedContext | None = None
    applied: Params | None = None
    extras: Params | None = None
    imported: bool = False
    taken: Time | None = None
    after_break: bool = False
    baseline: Params | None = None
    advice: Params | None = None


class AmendmentFields(Struct, omit_defaults=True, forbid_unknown_fields=True, gc=False):
    """What is new, and what is needed of the reading that it is added to."""

    value: float | None = None
    constraints: dict[str, float] = {}
    violates: bool = False
    context: NamedContext | None = None
    ignored: Word = ""
    was_broken: bool = False


class ActionLine(CallLine, tag="action"):
    action: ActionName
    note: Text = ""
    params: Params | None = None
    revision: Revision | None = None
    id: Count = 0
    amendment: AmendmentFields | None = None
    by: Word = ""


class EvidenceFields(Struct, forbid_unknown_fields=True, gc=False):
    candidate_id: Count
    params: Params
    before: float | None
    after: float | None
    noise: float
    rechecks: Count
    test: Word


class ChangeLine(CallLine, tag="change"):
    number: Count
    evaluation: Count
    evidence: EvidenceFields | None = None
    note: Text = ""


class BestLine(CallLine, tag="best"):
    value: float


class TossFields(Struct, forbid_unknown_fields=True, gc=False):
    heads: Params
    tails: Params
    fell_heads: bool
    length: Annotated[int, Meta(ge=1, le=2**63 - 1)]


class CandidateLine(CallLine, tag="candidate"):
    id: Count
    purpose: Word
    params: Params
    context: NamedContext | None = None
    toss: TossFields | None = None
    reason: Text = ""
    baseline: Params | None = None
    advice: Params | None = None


class AlarmLine(CallLine, tag="alarm"):
    kind: Word
    message: Text
    raised: bool


class StateLine(CallLine, tag="state"):
    state: Annotated[str, Meta(min_length=1, max_length=limits.NAME_LENGTH)]


class EndLine(_Line, tag="end"):
    calls: Count


Line = (
    HeaderLine
    | PartLine
    | ExpiryLine
    | ResultLine
    | ActionLine
    | ChangeLine
    | BestLine
    | CandidateLine
    | AlarmLine
    | StateLine
    | TakeoverLine
    | GuardLine
    | ClockLine
    | SilenceLine
    | DeferralLine
    | RefitLine
    | FaultLine
    | EndLine
)
_SEAL = b',"crc":"%08x"}\n'
_SEAL_BYTES = len(_SEAL % 0) - 1
_encode = msgspec.json.Encoder().encode


class Checksum:
    """A CRC-32 that runs through a file, so that each line vouches for itself and for all that came before."""

    def __init__(self) -> None:
        self._crc = 0

    def seal(self, line: Line) -> bytes:
        body = _encode(line)
        self._crc = zlib.crc32(body, self._crc)
        return body[:-1] + _SEAL % self._crc

    def accepts(self, line: Line, text: bytes) -> bool:
        """Whether `line`, which was decoded from `text`, is what was sealed next."""
        crc = zlib.crc32(text[:-_SEAL_BYTES] + b"}", self._crc)
        if f"{crc:08x}" != line.crc:
            # A JSON tool may have respaced or respelled the line without changing what it says.
            crc = zlib.crc32(_as_sealed(line), self._crc)
        self._crc = crc
        return f"{crc:08x}" == line.crc


def is_same(line: _Line, other: _Line) -> bool:
    """Whether both say the same, whatever their checksums."""
    return _as_sealed(line) == _as_sealed(other)


def _as_sealed(line: _Line) -> bytes:
    unsealed = msgspec.structs.replace(line, crc="")
    if not (isinstance(line, HeaderLine) and line.version < VERSION):
        return _encode(unsealed)
    fields = msgspec.to_builtins(unsealed)
    fields["spec"] = {
        name: value for name, value in fields["spec"].items() if _NEW_IN_SPEC.get(name, 1) <= line.version
    }
    return _encode(fields)
