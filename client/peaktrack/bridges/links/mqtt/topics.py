"""Where a signal is published, and what has been heard there."""

import contextlib
import time
from datetime import tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from peaktrack.bridges.links.base import Fault
from peaktrack.bridges.links.payloads import parsed
from peaktrack.bridges.links.tables import max_age
from peaktrack.bridges.links.timestamps import age_of, unix_time
from peaktrack.errors import shown
from peaktrack.files.toml import Table


class NoSuchField(Fault):
    pass


class Message(NamedTuple):
    payload: str
    arrived: float
    # The broker had kept it, so it may be of any age.
    replayed: bool


class Source(NamedTuple):
    """The fields are dotted paths into a JSON payload."""

    topic: str
    field: str | None = None
    time_field: str | None = None
    time_zone: tzinfo | None = None
    max_age: float | None = None

    @classmethod
    def read(cls, table: Table, key: str, zone: tzinfo | None) -> "Source":
        if not isinstance(table.content.get(key), dict):
            return cls(topic(table, key))
        inner = table.table(key)
        inner.allow_only(cls._fields)
        fields = inner.get("field", str, None), inner.get("time_field", str, None)
        return cls(topic(inner, "topic"), *fields, time_zone(inner) or zone, max_age(inner))

    def __str__(self) -> str:
        return self.topic

    def value(self, message: Message) -> Any:
        return self._pick(message.payload, self.field)

    def measured_at(self, message: Message) -> float:
        """The `time.monotonic` of the measurement, as far as the message shows it."""
        if self.time_field is None:
            return message.arrived
        stamp = unix_time(self._pick(message.payload, self.time_field), self.time_zone, self.topic)
        age = age_of(stamp, f"{self.time_field} on {self.topic}, read with time_zone {self.time_zone or 'UTC'},")
        return min(message.arrived, time.monotonic() - age)

    def lack(self, message: Message) -> NoSuchField | None:
        try:
            self.value(message)
        except NoSuchField as lacking:
            return lacking
        return None

    def says_the_same(self, one: Message, other: Message) -> bool:
        with contextlib.suppress(Fault):
            return bool(self.value(one) == self.value(other))
        return False

    def _pick(self, payload: str, path: str | None) -> Any:
        found = parsed(payload)
        if path is None:
            return found
        for part in [path] if isinstance(found, dict) and path in found else path.split("."):
            if isinstance(found, list):
                found = {str(index): element for index, element in enumerate(found)}
            if not isinstance(found, dict) or part not in found:
                raise NoSuchField(f"{self.topic} gave {shown(payload)}, which has no field {shown(path)}")
            found = found[part]
        return found


class Feed:
    """One source's latest message, and whether its silence means anything."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.latest: Message | None = None
        # How many more times the same value may come in answer to the bridge's own publishing.
        self.echoes_due = 0
        # Whether the broker was asked for a retained message since one came live.
        self.asked = False
        # Why the last message was passed over, if it was.
        self.passed_over: NoSuchField | None = None
        self._retained = self._periodic = False

    @property
    def may_be_retained(self) -> bool:
        return not (self._retained or self._periodic or self.asked)

    @property
    def on_change(self) -> bool:
        """A topic that is retained and never repeats itself is silent for as long as its value holds."""
        return self._retained and not self._periodic

    def hear(self, message: Message) -> None:
        self.passed_over = self.source.lack(message)
        # Other fields may share the topic. Bare text, such as a last will of "offline", ends what was known.
        if self.passed_over and isinstance(parsed(message.payload), dict | list):
            return
        if message.replayed:
            self._retained = True
            if self.latest:
                # It is the one that came live, and no newer for coming again.
                return
        elif self.latest and not self._periodic and self.source.says_the_same(self.latest, message):
            self._periodic, self.echoes_due = self.echoes_due <= 0, self.echoes_due - 1
        self.latest = message


def topic(table: Table, key: str) -> str:
    name: str = table.get(key, str)
    if not name or name != name.strip() or set(name) & set("+#\0"):
        raise table.error(key, f"is {shown(name)}: give one topic, without wildcards or spaces around it")
    return name


def time_zone(table: Table) -> tzinfo | None:
    name = table.get("time_zone", str, None)
    try:
        return None if name is None else ZoneInfo(name.strip())
    except (KeyError, OSError, ValueError):
        problem = f'is {shown(name)}, which this machine does not know: give a name such as "Europe/Berlin"'
        raise table.error("time_zone", problem) from None
