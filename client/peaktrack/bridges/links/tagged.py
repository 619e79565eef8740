"""The shape that a link's table has when the plant gives each signal an address."""

import math
from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, Generic, TypeVar

from peaktrack.bridges.links.base import Fault, Link, Query, Surroundings
from peaktrack.bridges.links.tables import cover
from peaktrack.files.toml import Table
from peaktrack.space import Dimension
from peaktrack.types import Params

Tag = TypeVar("Tag")
SINGLE_SIGNALS = ("value", "running")
SIGNAL_GROUPS = ("constraints", "context", "extras", "inputs", "baseline")
_HIGHEST_BEAT = 32_767


class TaggedLink(Link, Generic[Tag]):
    """Reads the table into `tags`, by key: `setpoints.air`, `readback.air`, `heartbeat`, and the signals."""

    writes_one_by_one = True

    def __init__(self, table: Table, around: Surroundings, own_keys: Collection[str] = ()) -> None:
        super().__init__(table, around)
        table.allow_only((*own_keys, "setpoints", "readback", "heartbeat", *SINGLE_SIGNALS, *SIGNAL_GROUPS))
        self.tags: dict[str, Tag] = {}
        for key in (*SINGLE_SIGNALS, "heartbeat"):
            if key in table.content:
                self.tags[key] = self.parse_tag(table, key, key)
        for group in (*SIGNAL_GROUPS, "readback"):
            self.tags |= self._group(group, table.table(group, required=False))
        self.tags |= self.parse_setpoints()
        for key in filter(is_output, self.tags):
            for other in self.tags:
                if other != key and self.clash(key, other):
                    raise table.error(key, f"writes where {other} is too: give it a place of its own")

    @abstractmethod
    def parse_tag(self, table: Table, key: str, role: str) -> Tag:
        """Check the entry `key` of `table`. `role` is its key in the link's table, or the group that it is in."""

    def parse_setpoints(self) -> dict[str, Tag]:
        return self._group("setpoints", self.table.table("setpoints"))

    def clash(self, output: str, other: str) -> bool:
        """Whether writing one key would change what another stands for."""
        own_readback = other == output.replace("setpoints.", "readback.", 1)
        return self.tags[output] == self.tags[other] and not own_readback

    def fetch(self, key: str) -> Any:
        """Read one tag. A link that can read several at once has its own `read` and `read_back` instead."""
        raise NotImplementedError

    def signals(self) -> Collection[str]:
        return [key for key in self.tags if key.partition(".")[0] in (*SINGLE_SIGNALS, *SIGNAL_GROUPS)]

    def bind(self, space: Mapping[str, Dimension]) -> None:
        super().bind(space)
        if isinstance(self.table.content["setpoints"], dict):
            cover(self.table.table("setpoints"), space, "parameter")
        self.table.table("readback", required=False).allow_only(space)

    def describe(self, params: Params) -> list[str]:
        return [f"write {value!r} to {self.tags[f'setpoints.{name}']}" for name, value in params.items()]

    def read(self, query: Query) -> Mapping[str, Any]:
        found: dict[str, Any] = {}
        for key in query.keys:
            try:
                found[key] = self.fetch(key)
            except Fault as fault:
                found[key] = fault
        return found

    def origin(self, key: str) -> str:
        return f"{self.tags[key]} ({key})"

    def read_back(self) -> Params | None:
        return {name: self.fetch(key) for name, key in self.readback_keys().items()}

    def readback_keys(self) -> dict[str, str]:
        """For each parameter its readback, or failing that the setpoint itself."""
        return {n: f"readback.{n}" if f"readback.{n}" in self.tags else f"setpoints.{n}" for n in self.space}

    def _group(self, role: str, table: Table) -> dict[str, Tag]:
        return {f"{role}.{name}": self.parse_tag(table, name, role) for name in table.content}


def heartbeat_value(count: int, low: float, high: float) -> float:
    """The count, wrapped into an output's limits so that it still changes at every beat."""
    first, last = math.ceil(max(low, 0)), math.floor(min(high, _HIGHEST_BEAT))
    # An even number of values, since the count itself starts again after an even number.
    values = (last - first + 1) // 2 * 2
    return first + count % values if values > 0 else (low, high)[count % 2]


def is_output(key: str) -> bool:
    return key.partition(".")[0] in ("setpoints", "heartbeat")
