"""The JSON that the page asks for. It serves the page alone, and is no public interface."""

import math
import time
import unicodedata
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import msgspec

from peaktrack.errors import InvalidArgument, NotFound, shown
from peaktrack_service.api.rights import Grant, Role
from peaktrack_service.gain import Gain, Untold
from peaktrack_service.sessions.journal.records import RETRACTED, Change
from peaktrack_service.storage import surveys
from peaktrack_service.storage.directory import Listing
from peaktrack_service.storage.journal import Gone
from peaktrack_service.storage.store import Store
from peaktrack_service.web import learned, lookup, moment
from peaktrack_service.web.attention import Attention
from peaktrack_service.web.background import Background
from peaktrack_service.web.history import history
from peaktrack_service.web.overview import Overview
from peaktrack_service.web.pacing import paced
from peaktrack_service.web.plant import Plants
from peaktrack_service.web.standing import TEXT_SHOWN
from peaktrack_service.web.viewer import Viewer, Viewers

Arguments = Mapping[str, str]
_SESSIONS_A_PAGE = 25
_CHANGES_A_PAGE = 8
_PATIENCE_SECONDS = 0.25
_MOST_COLUMNS = 16
_LARGEST_COUNT = 10**15


class Connect(NamedTuple):
    """How a program reaches this server."""

    address: str
    needs_token: bool
    needs_tls: bool


class Queries:
    def __init__(self, store: Store, plants: Plants, gains: Background[Gain | Untold], connect: Connect) -> None:
        self._store, self._connect, self._attention = store, connect, Attention(store, plants)
        self._plants, self._gains = plants, gains
        self._overview = Overview(store, plants)
        self.viewers = Viewers(store)
        self._of_session: dict[str, Callable[[Listing, Viewer, Arguments], dict[str, Any]]] = {
            "status": self._status,
            "spec": self._spec,
            "moment": self._moment,
            "history": self._history,
            "changes": self._changes,
            "evaluation": self._evaluation,
            "learned": self._learned,
        }

    def close(self) -> None:
        self._overview.close()
        self._gains.close()

    def answer(self, query: str, arguments: Arguments, grant: Grant) -> dict[str, Any]:
        if query == "sessions":
            return self._sessions(arguments, grant)
        if query not in self._of_session:
            raise NotFound(f"there is no query {shown(query)}")
        with self._viewing(arguments, grant) as (listing, viewer):
            return self._of_session[query](listing, viewer, arguments) | {"session": _summary(listing)}

    def table(self, arguments: Arguments, grant: Grant) -> tuple[str, bytes]:
        """A name for the file, and the best setpoints over the conditions whose indexes are in `conditions`."""
        with self._viewing(arguments, grant) as (listing, viewer):
            spec = listing.spec
            if not (viewer.live and spec.context):
                raise InvalidArgument(f"session {shown(listing.name)} has no table: that needs mode live and a context")
            varied = _indexes(arguments, "conditions", len(spec.context), max(lookup.BREAKPOINTS))
            rows = learned.lookup_rows(learned.copy_of(self._store, viewer, listing.name), viewer, varied)
        name = "-".join([listing.name, *(spec.context[index] for index in varied)])
        return f"{name}.csv", lookup.as_csv(spec, rows, arguments.get("decimal", "."))

    @contextmanager
    def _viewing(self, arguments: Arguments, grant: Grant) -> Iterator[tuple[Listing, Viewer]]:
        grant.require(Role.READ, name := arguments.get("session", ""))
        listing = self._store.find(name)
        try:
            yield listing, self.viewers.get(listing)
        except Gone:
            raise NotFound(f"session {shown(listing.name)} has been deleted") from None

    def _sessions(self, arguments: Arguments, grant: Grant) -> dict[str, Any]:
        containing, deadline = arguments.get("containing", ""), time.monotonic() + _PATIENCE_SECONDS
        seen = [each for each in surveys.by_activity(self._store.database) if grant.covers(each.name)]
        needs = self._attention.of(seen, deadline + _PATIENCE_SECONDS)
        listed = [each for each in seen if _holds(each.name, containing)]
        listed.sort(key=lambda each: (each.id not in needs.alarmed, each.id not in needs.silent))
        pages = max(1, math.ceil(len(listed) / _SESSIONS_A_PAGE))
        page, rows = min(_count(arguments, "page", 0), pages - 1), []
        for each in paced(listed[page * _SESSIONS_A_PAGE :][:_SESSIONS_A_PAGE]):
            if listing := self._store.directory.find(each.name):
                rows.append(_summary(listing) | self._overview.row(listing, deadline))
        counts = {"alarmed": len(needs.alarmed), "silent": len(needs.silent), "unchecked": needs.unchecked}
        paging = {"total": len(listed), "page": page, "pages": pages}
        return {"now": time.time(), "sessions": rows, "connect": self._connect._asdict(), **paging, **counts}

    def _status(self, listing: Listing, viewer: Viewer, arguments: Arguments) -> dict[str, Any]:
        if not viewer.live:
            return {}
        answer = self._gains.latest(listing)
        gain = answer and answer.value._asdict() | {"as_of": answer.updated}
        return {"plant": self._plants.now(listing), "gain": gain, "now": time.time()}

    def _spec(self, listing: Listing, viewer: Viewer, arguments: Arguments) -> dict[str, Any]:
        # As text, because a browser would round a seed of 64 bits.
        about = {"seed": str(listing.spec.seed), "has_swarms": viewer.has_swarms, "charted": viewer.parameters}
        return {"spec": listing.spec, **about}

    def _moment(self, listing: Listing, viewer: Viewer, arguments: Arguments) -> dict[str, Any]:
        columns = _columns(arguments, listing)
        at = _count(arguments, "at", listing.evaluations)
        if at >= listing.evaluations:
            return moment.present(self._store, viewer, listing.name, columns) | {"columns": columns}
        return moment.past(viewer, at, columns, "quick" in arguments) | {"columns": columns}

    def _history(self, listing: Listing, viewer: Viewer, arguments: Arguments) -> dict[str, Any]:
        last = min(_count(arguments, "last", listing.evaluations), listing.evaluations)
        first = min(_count(arguments, "first", 0), last)
        return history(viewer, first, last, _columns(arguments, listing), _count(arguments, "sensor", 0))

    def _changes(self, listing: Listing, viewer: Viewer, arguments: Arguments) -> dict[str, Any]:
        """The page that holds the change numbered `around`."""
        columns = _columns(arguments, listing)
        around = max(min(_count(arguments, "around", listing.changes), listing.changes), 1)
        newer_pages = max(listing.changes - around, 0) // _CHANGES_A_PAGE
        newest = listing.changes - newer_pages * _CHANGES_A_PAGE
        found = viewer.journal.changes(max(newest - _CHANGES_A_PAGE, 0), min(newest, _CHANGES_A_PAGE))
        return {"changes": [_change(change, viewer, columns) for change in reversed(found)]}

    def _learned(self, listing: Listing, viewer: Viewer, arguments: Arguments) -> dict[str, Any]:
        columns = _columns(arguments, listing)
        (condition,) = _indexes(arguments, "condition", len(listing.spec.context) or 1, 1)
        copy = learned.copy_of(self._store, viewer, listing.name)
        if viewer.live and (plant := self._plants.now(listing)).trouble == RETRACTED:
            learned.set_conditions(copy, {name: measured.reading for name, measured in plant.context.items()})
        return learned.described(copy, viewer, columns, condition)

    def _evaluation(self, listing: Listing, viewer: Viewer, arguments: Arguments) -> dict[str, Any]:
        """How many evaluations there were at the end of the second `time`."""
        return {"evaluation": surveys.evaluations_at(viewer.journal, _count(arguments, "time", 0) + 1.0)}


def _holds(name: str, part: str) -> bool:
    """In any letter case of any alphabet, however an accent was typed."""
    folded_name, folded_part = (unicodedata.normalize("NFKC", text).casefold() for text in (name, part))
    return folded_part in folded_name


def _summary(listing: Listing) -> dict[str, Any]:
    spec = listing.spec
    return {
        "id": listing.id,
        "name": listing.name,
        "goal": spec.goal,
        "mode": spec.mode,
        "algorithm": spec.resolved_algorithm,
        "parameters": len(spec.parameters),
        "created": listing.created,
        "updated": listing.updated,
        "evaluations": listing.evaluations,
        "changes": listing.changes,
        "pruned": listing.pruned,
        # Differs after an update.
        "revision": zlib.crc32(msgspec.msgpack.encode(listing.revision)),
    }


def _change(change: Change, viewer: Viewer, columns: list[int]) -> dict[str, Any]:
    described = msgspec.structs.asdict(change) | {"note": change.note[:TEXT_SHOWN]}
    if change.evidence:
        evidence = msgspec.structs.asdict(change.evidence)
        evidence["point"] = viewer.project(evidence.pop("values"), columns)
        described["evidence"] = evidence
    return described


def _count(arguments: Arguments, name: str, default: int) -> int:
    return _whole(name, arguments[name], _LARGEST_COUNT) if name in arguments else default


def _columns(arguments: Arguments, listing: Listing) -> list[int]:
    """The indexes of the parameters that the page shows."""
    return _indexes(arguments, "columns", len(listing.spec.parameters), _MOST_COLUMNS)


def _indexes(arguments: Arguments, name: str, length: int, most: int) -> list[int]:
    texts = arguments.get(name, "0").split(",")
    if len(texts) > most:
        raise InvalidArgument(f"{name} has {len(texts)} indexes: give at most {most}")
    return sorted({_whole(name, text, length - 1) for text in texts})


def _whole(name: str, text: str, most: int) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) <= len(str(_LARGEST_COUNT)) and int(text) <= most):
        raise InvalidArgument(f"{name} is {shown(text)}: give a whole number from 0 to {most}")
    return int(text)
