"""Which setpoints go to the link and in which order, and when a held point is due to be written again."""

import math
import time
from typing import Any

from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.core.write_order import warn_between_writes, warn_of_equalities, write_order
from peaktrack.bridges.links.base import Link
from peaktrack.rules import Rulebook
from peaktrack.types import Params


class Writer:
    def __init__(self, settings: Settings, link: Link) -> None:
        self._link, self._skips = link, settings.skip_unchanged
        self._interval = settings.rewrite_interval or math.inf
        self._rulebook = Rulebook([], {})
        # The setpoints that the plant is known to have, in the form in which it holds them.
        self._in_force: dict[str, Any] = {}
        self.rewrite_due = math.inf

    def bind(self, rulebook: Rulebook) -> None:
        self._rulebook, self._in_force = rulebook, {}
        self._link.order_matters = bool(rulebook.rules)
        if self._link.writes_one_by_one:
            warn_of_equalities(rulebook, self._link.around.log)

    def write(self, params: Params, position: Params | None, attempt: Params | None) -> None:
        """`position` and `attempt` say where the plant may be, as in the state file."""
        ordered = {name: params[name] for name in self._order(params, position, attempt)}
        held = self._encoded(ordered)
        changed = {n: value for n, value in ordered.items() if n not in self._in_force or self._in_force[n] != held[n]}
        self._in_force = {}
        if changed or not self._skips:
            self._send(changed if self._skips and self._link.writes_one_by_one else ordered, whole=params)
        self._in_force = held

    def rewrite(self, params: Params) -> None:
        self._send(params, whole=params)

    def put_off_rewriting(self, seconds: float) -> None:
        self.rewrite_due = time.monotonic() + min(seconds, self._interval)

    def start_rewriting(self) -> None:
        """Called once the position is more than a memory from the last run."""
        if self.rewrite_due == math.inf and self._interval < math.inf:
            self.rewrite_due = time.monotonic()

    def plant_has(self, params: Params | None) -> None:
        """With None, that is no longer known."""
        self._in_force = self._encoded(params or {})

    def _send(self, params: Params, whole: Params) -> None:
        began = time.monotonic()
        self._link.write(params)
        if len(params) == len(whole):
            self.rewrite_due = began + self._interval

    def _encoded(self, params: Params) -> dict[str, Any]:
        return {name: self._link.encoded(name, value) for name, value in params.items() if self._skips}

    def _order(self, params: Params, position: Params | None, attempt: Params | None) -> list[str]:
        if position is None or not (self._rulebook.rules and self._link.writes_one_by_one):
            return list(params)
        # A write that broke off is undone in reverse, which passes through the points that it passed through.
        undone = attempt if params == position else None
        order, broken = write_order(self._rulebook, position, undone or params)
        if broken:
            warn_between_writes(broken, self._link.around.log)
        return order[::-1] if undone else order
