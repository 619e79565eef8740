"""The bridge's TOML file."""

import contextlib
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from peaktrack import Client, Session, SessionInfo, errors
from peaktrack.bridges.config import registry
from peaktrack.bridges.config.axes import Axes, limits_moves
from peaktrack.bridges.config.signals import Signals
from peaktrack.bridges.config.terms import Terms
from peaktrack.bridges.links.base import Link, Surroundings
from peaktrack.bridges.links.tables import cover, whole_number, within
from peaktrack.bridges.log import Log
from peaktrack.bridges.stop import Stop
from peaktrack.errors import shown
from peaktrack.files.session_file import SESSION_KEYS, session_arguments
from peaktrack.files.toml import Table
from peaktrack.rules import described
from peaktrack.space import Choice
from peaktrack.types import Params

_TABLES = ("session", "loop", "fallback", "tolerance", "expressions")
_LOOP_KEYS = ("cycle", "settle", "samples", "interval", "timeout", "patience", "heartbeat_interval", "state", "amended")
_WRITE_KEYS = ("rewrite_interval", "skip_unchanged")
# A fallback that is typed with a few decimals may miss a step such as a third by this share of the range.
_FEW_DECIMALS = 1e-4
_MOST_SECONDS = 30 * 86_400
# More than a plant could give for one reading.
_MOST_SAMPLES = 10**9


@dataclass(frozen=True)
class Settings:
    file: Path
    root: Table
    kind: str
    name: str
    # The arguments of `create_session`, or None where the file only names a session.
    definition: dict[str, Any] | None
    # Whether the session is to be given the file's bounds and limits where they differ.
    update: bool
    # 0 if the cycle time is not fixed.
    cycle: float
    settle: float
    samples: int
    interval: float
    timeout: float
    patience: float
    heartbeat_interval: float
    # 0 if a held point is not written again.
    rewrite_interval: float
    skip_unchanged: bool
    state: Path
    # The constraints, and perhaps "value", that are not read, since they come as amendments.
    amended: tuple[str, ...] = ()

    @classmethod
    def read(cls, file: Path, update: bool = False, state: Path | None = None) -> "Settings":
        root = Table.read(file)
        _refuse_huge_numbers(root)
        *known, last = (kind for kind in registry.kinds() if kind not in _TABLES)
        root.allow_only((*_TABLES, *known, last))
        kinds = [kind for kind in (*known, last) if kind in root.content]
        if len(kinds) != 1:
            problem = f"cannot go with {kinds[0]}" if kinds else "is missing"
            raise root.error(
                kinds[1] if kinds else f"{', '.join(known)} or {last}", f"{problem}: give one way to the plant"
            )
        session, loop = root.table("session"), root.table("loop")
        session.allow_only(SESSION_KEYS)
        loop.allow_only((*_LOOP_KEYS, *_WRITE_KEYS))
        samples = whole_number(loop, "samples", 1, _MOST_SAMPLES, 1)
        for key in ("cycle", "timeout", "heartbeat_interval", "rewrite_interval"):
            if not _seconds(loop, key, 1):
                raise loop.error(key, "is 0: give a number of seconds above 0")
        if update and set(session.content) == {"name"}:
            raise root.error("session", "only names a session, so --update has nothing to apply")
        settings = cls(
            file=file,
            root=root,
            kind=kinds[0],
            name=session.get("name", str),
            definition={"mode": "live"} | session_arguments(session) if set(session.content) - {"name"} else None,
            update=update,
            cycle=_seconds(loop, "cycle", 0),
            settle=_seconds(loop, "settle"),
            samples=samples,
            interval=_seconds(loop, "interval", 0),
            timeout=_seconds(loop, "timeout", 10),
            patience=_seconds(loop, "patience", 60),
            heartbeat_interval=_seconds(loop, "heartbeat_interval", 1),
            rewrite_interval=_seconds(loop, "rewrite_interval", 0),
            skip_unchanged=loop.get("skip_unchanged", bool, False),
            state=file.parent / loop.get("state", str, str(state.absolute()) if state else f"{file.name}.state"),
            amended=tuple(map(str, loop.get("amended", list, []))),
        )
        if 0 < settings.cycle <= (busy := settings.settle + (samples - 1) * settings.interval):
            raise loop.error("cycle", f"is {settings.cycle:g}, but settle and the samples take {busy:g} s: give more")
        return settings

    @property
    def step_seconds(self) -> float:
        """Between the steps of a walk, which moves the plant no faster than tracking does."""
        return max(self.settle, self.cycle)

    @property
    def retry_seconds(self) -> float:
        """Some ten tries within `patience`, and at least one a second."""
        return min(max(self.patience / 10, 0.02), 1.0)

    def make_link(self, stop: Stop, log: Log) -> Link:
        around = Surroundings(self.file.parent, self.timeout, stop, self.name, log)
        return registry.load(self.kind)(self.root.table(self.kind), around)

    def make_signals(self, link: Link) -> Signals:
        """Check what can be checked without the service, so that a file with a mistake creates no session."""
        signals = Signals(link, self.root.table("expressions", required=False), "value" not in self.amended)
        for key in _WRITE_KEYS:
            if link.reading_writes and getattr(self, key):
                raise self.root.error(f"loop.{key}", "cannot go with a program that writes whenever it reads: drop it")
        if self.definition is None:
            return signals
        terms = self.terms_of(self.definition)
        if self.definition["mode"] == "live" and terms.start is None and limits_moves(terms.space):
            raise self.root.error("session.start", "is missing: give the plant's present setpoints, where moves begin")
        # A space that makes no sense is for the service to explain.
        with contextlib.suppress(ArithmeticError, LookupError, TypeError, ValueError):
            if all(getattr(dimension, "low", 0) <= getattr(dimension, "high", 0) for dimension in terms.space.values()):
                signals.bind(terms)
                signals.check()
                self.check_tables(terms)
        return signals

    def open_session(self, client: Client) -> Session:
        try:
            if self.definition is None:
                return client.session(self.name)
            return client.create_session(**self.definition, exist_ok=True, update=self.update)
        except (errors.InvalidArgument, errors.AlreadyExists, errors.NotFound) as error:
            differs = isinstance(error, errors.AlreadyExists) and not self.update
            hint = "; make the file agree, or run once with --update to give the session its bounds and limits"
            raise type(error)(f"{self.file}: in [session], {error}{hint * differs}") from None

    def check_against(self, info: SessionInfo) -> None:
        longest = self.settle + self.samples * self.interval
        if longest >= info.expire_after:
            raise self.root.error(
                "loop.settle",
                f"and the samples take {longest:g} s, but a candidate expires after {info.expire_after:g} s: "
                "raise session.expire_after",
            )
        self.check_tables(self.terms_of(vars(info)))

    def terms_of(self, definition: Mapping[str, Any]) -> Terms:
        known = ["value", *(definition.get("constraints") or ())]
        for name in (name for name in self.amended if name not in known and definition):
            raise self.root.error("loop.amended", f"has {shown(name)}: give some of {shown(known)}")
        return Terms.of(definition, self.amended)

    def axes(self, terms: Terms, link: Link) -> Axes:
        return Axes(terms.space, self.root.table("tolerance", required=False).content, link.resolution, terms.rules)

    def fallback(self, axes: Axes) -> Params | None:
        """The session's bounds may have been narrowed since it was checked. None if a new rule forbids it."""
        point = axes.confined(self.root.content["fallback"]) if "fallback" in self.root.content else None
        return None if point and axes.rules.broken(point) else point

    def check_tables(self, terms: Terms) -> None:
        numeric = {name: dimension for name, dimension in terms.space.items() if not isinstance(dimension, Choice)}
        tolerances = self.root.table("tolerance", required=False)
        within(tolerances, numeric, "numeric parameter")
        for name in tolerances.content:
            most = numeric[name].max_move or math.inf
            if not 0 <= (given := tolerances.get(name, float)) < most:
                raise tolerances.error(name, f"is {given}: give 0 or more, and less than the parameter's max_move")
        if "fallback" not in self.root.content:
            return
        table = self.root.table("fallback")
        cover(table, terms.space, "parameter")
        slack = {n: min(_FEW_DECIMALS * (d.high - d.low), (d.step or math.inf) / 4) for n, d in numeric.items()}
        for name, axis in Axes(terms.space, slack).named.items():
            given = table.content[name]
            if not axis.holds(given) or not axis.same(given, axis.nearest(given)):
                raise table.error(name, f"is {shown(given)}: give {axis.allowed()}")
            if terms.start and not axis.joins(terms.start[name], given):
                raise table.error(name, f"is {given}, across a gap wider than max_move from the start: move it")
        axes = Axes(terms.space, rules=terms.rules)
        if rule := axes.rules.broken(axes.confined(self.root.content["fallback"])):
            raise self.root.error("fallback", f"breaks the rule {shown(described(rule))}: give a point that keeps it")


def _refuse_huge_numbers(root: Table) -> None:
    """Python reads a whole number of any length, and then can neither calculate with it nor print it."""
    left = list(root.content.items())
    while left:
        key, found = left.pop()
        if isinstance(found, dict):
            left += [(f"{key}.{name}", inner) for name, inner in found.items()]
        elif isinstance(found, list):
            left += [(key, inner) for inner in found]
        elif isinstance(found, int) and abs(found) > sys.float_info.max:
            raise root.error(key, "has a number that is too large: keep below 1e308")


def _seconds(table: Table, key: str, *default: float) -> float:
    seconds: float = table.get(key, float, *default)
    if not 0 <= seconds <= _MOST_SECONDS:
        raise table.error(key, f"is {shown(seconds)}: give a number of seconds from 0 to {_MOST_SECONDS:,}")
    return seconds
