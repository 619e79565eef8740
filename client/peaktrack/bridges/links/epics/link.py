"""A plant behind EPICS Channel Access."""

import contextlib
import logging
import math
import time
from collections.abc import Mapping
from typing import Any

import caproto as ca

from peaktrack.bridges.links.base import Fault, Mistake, Query, Surroundings
from peaktrack.bridges.links.epics.channels import Channels, Circuit
from peaktrack.bridges.links.epics.records import Record, has_disable_status, is_value_field
from peaktrack.bridges.links.epics.variables import Variable, search_addresses
from peaktrack.bridges.links.number_types import bounds_around, fits, nearest_held, telling_values
from peaktrack.bridges.links.payloads import NamedState, decoded
from peaktrack.bridges.links.tables import max_age
from peaktrack.bridges.links.tagged import TaggedLink, heartbeat_value, is_output
from peaktrack.bridges.links.timestamps import check_age
from peaktrack.bridges.stop import Stopped
from peaktrack.errors import shown
from peaktrack.files.toml import Table
from peaktrack.space import Choice, Dimension
from peaktrack.types import Params

_CODES = {"INT": "h", "FLOAT": "f", "ENUM": "H", "CHAR": "B", "LONG": "i", "DOUBLE": "d"}
_LONGEST_STRING_BYTES = 39
# Between the puts that take a passive record through its OROC, and between looks at a scanned one.
_RAMP_PAUSE_SECONDS = 0.1

logging.getLogger("caproto").addHandler(logging.NullHandler())


class EpicsLink(TaggedLink[Variable]):
    def __init__(self, table: Table, around: Surroundings) -> None:
        super().__init__(table, around, ("addresses", "max_age"))
        self._channels = Channels(search_addresses(table), around)
        self._has_searched = False

    def parse_tag(self, table: Table, key: str, role: str) -> Variable:
        # A record's time is that of its last processing, and setpoints and switches stand still for long.
        default_age = None if is_output(role) or role in ("readback", "running", "baseline") else max_age(self.table)
        return Variable.read(table, key, default_age, is_output(role))

    def connect(self) -> None:
        self._find([key for key in self.tags if key.startswith("setpoints.")])
        for name, dimension in self.space.items():
            self._held(f"setpoints.{name}", telling_values(dimension), dimension)

    def write(self, params: Params) -> None:
        self._find([f"setpoints.{name}" for name in params])
        values = {f"setpoints.{n}": self._held(f"setpoints.{n}", [v], self.space[n])[0] for n, v in params.items()}
        for key in values:
            self._require_enabled(key)
        for key, value in values.items():
            self._put(key, value)

    def check_heartbeat(self) -> None:
        self.connect()
        self._find(["heartbeat"])
        if not self._channels.get(self.tags["heartbeat"].name):
            raise Mistake(f"{self._where('heartbeat')} is not found, though the setpoints are: check its name")
        self._writable("heartbeat")

    def beat(self, count: int) -> None:
        # This may be called during a search, so it makes none.
        if not self._has_searched:
            return
        circuit, channel = self._writable("heartbeat")
        kind = channel.native_data_type.name
        low, high = (0, 1) if kind == "ENUM" else self._drive_limits("heartbeat")
        value = heartbeat_value(count, low, min(high, 127) if kind == "CHAR" else high)
        circuit.put(channel, str(value).encode() if kind == "STRING" else value)
        if has_disable_status(circuit.get(channel, "time").metadata):
            raise self._disabled("heartbeat")

    def read(self, query: Query) -> Mapping[str, Any]:
        self._find([key for key in query.keys if key in query.fresh or key == "running"])
        found: dict[str, Any] = {}
        replies: dict[str, Any] = {}
        for key in query.keys:
            try:
                found[key] = self._fetch(key, replies)
            except Fault as fault:
                found[key] = fault
        return found

    def read_back(self) -> Params:
        keys = self.readback_keys()
        self._find(list(keys.values()))
        replies: dict[str, Any] = {}
        found = {name: self._in_force(name, key, replies) for name, key in keys.items()}
        for name, dimension in self.space.items():
            state = found[name]
            found[name] = int(state) if isinstance(state, NamedState) else state
            if isinstance(dimension, Choice):
                label = state.names.get(state, found[name]) if isinstance(state, NamedState) else state
                found[name] = next((choice for choice in dimension.choices if choice in (state, label)), label)
        return found

    def close(self) -> None:
        self._channels.close()

    def _put(self, key: str, value: Any) -> None:
        (circuit, channel), record = self._channel(key), self._record(key)
        output = record.output()
        before = circuit.get(channel, "time").data[:1] if output is None else [output]
        circuit.put(channel, value)
        # A record whose hardware did not take the value completes the put all the same, and so does a disabled one.
        if record.is_disabled():
            # Or else it would jump there when it is enabled.
            for old in before:
                circuit.put(channel, old)
            raise self._disabled(key)
        self._check_severity(key, circuit.get(channel, "time").metadata)
        if record.is_rate_limited():
            self._ramp(key, record, value)

    def _ramp(self, key: str, record: Record, value: Any) -> None:
        """Under OROC the output moves a little each time that the record is processed."""
        (circuit, channel), deadline = self._channel(key), time.monotonic() + self.around.timeout
        try:
            while not record.has_arrived():
                if time.monotonic() > deadline:
                    remedy = "lower max_move, or raise loop.timeout"
                    raise Fault(f"{self._where(key)} did not reach {shown(value)} in time under its OROC: {remedy}")
                self.around.stop.wait(lambda: False, _RAMP_PAUSE_SECONDS, writing=True)
                self._require_enabled(key)
                if record.is_passive():
                    circuit.put(channel, value)
        except (Fault, Stopped):
            # The rest of a write that is given up must not arrive later.
            with contextlib.suppress(Fault):
                circuit.put(channel, record.output())
            raise

    def _in_force(self, name: str, key: str, replies: dict[str, Any]) -> Any:
        setpoint = f"setpoints.{name}"
        if self.tags[key] != self.tags[setpoint]:
            return self._fetch(key, replies)
        self._require_enabled(setpoint)
        found, record = self._fetch(setpoint, replies), self._record(setpoint)
        # The status outlasts the switch, for as long as a put from meanwhile has not been carried out.
        lags = has_disable_status(replies[self.tags[key].name].metadata) or record.is_rate_limited()
        output = record.output() if lags else None
        return found if output is None else output

    def _fetch(self, key: str, replies: dict[str, Any]) -> Any:
        """`replies` has the variables of this sample, so that the elements of an array are of one moment."""
        tag, (circuit, channel) = self.tags[key], self._channel(key)
        if tag.name not in replies:
            replies[tag.name] = circuit.get(channel, "time")
        reply = replies[tag.name]
        # An output is INVALID until it is first written, and after a failed write until the next.
        if not is_output(key):
            self._check_severity(key, reply.metadata)
            # The other fields of a disabled record, such as DISA itself, are as true as ever.
            if has_disable_status(reply.metadata) and is_value_field(tag.name):
                raise self._disabled(key)
            check_age(reply.metadata.timestamp, tag.max_age, self._where(key))
        if tag.index is None and channel.native_data_count > 1:
            raise Mistake(f"{self._where(key)} is an array: give {{ pv = ..., index = 0 }} for its first element")
        if (tag.index or 0) >= len(reply.data):
            raise Fault(f"{self._where(key)} has {len(reply.data)} elements, and so no index {tag.index or 0}")
        element, kind = reply.data[tag.index or 0], channel.native_data_type.name
        if kind == "ENUM" and (states := self._states(key)):
            return NamedState(int(element), dict(enumerate(states)))
        return decoded(element) if kind == "STRING" else float(element) if kind in ("FLOAT", "DOUBLE") else int(element)

    def _record(self, key: str) -> Record:
        return Record(*self._channel(key), self._channels.find_briefly)

    def _require_enabled(self, key: str) -> None:
        if self._record(key).is_disabled():
            raise self._disabled(key)

    def _disabled(self, key: str) -> Fault:
        return Fault(f"{self._where(key)} is disabled (DISABLE), as in local mode, so its record is not processed")

    def _where(self, key: str) -> str:
        return f"epics.{key}, {self.tags[key]},"

    def _check_severity(self, key: str, metadata: Any) -> None:
        if metadata.severity >= self.tags[key].reject:
            severity, status = ca.AlarmSeverity(metadata.severity).name, ca.AlarmStatus(metadata.status).name
            raise Fault(f"{self._where(key)} is in {severity.removesuffix('_ALARM')} alarm ({status})")

    def _states(self, key: str) -> list[str]:
        circuit, channel = self._channel(key)
        if channel.native_data_type.name != "ENUM":
            return []
        return [decoded(state) for state in circuit.get(channel, "control").metadata.enum_strings]

    def _drive_limits(self, key: str) -> tuple[float, float]:
        """They are read anew each time, as a record clamps without a word."""
        circuit, channel = self._channel(key)
        if channel.native_data_type.name in ("ENUM", "STRING"):
            return -math.inf, math.inf
        control = circuit.get(channel, "control").metadata
        low, high = control.lower_ctrl_limit, control.upper_ctrl_limit
        return (low, high) if low < high else (-math.inf, math.inf)

    def _held(self, key: str, values: list[Any], dimension: Dimension) -> list[Any]:
        """The values in the variable's own type."""
        kind, states = self._writable(key)[1].native_data_type.name, self._states(key)
        # A binary record that names only its state 0 lists only that, and has a state 1 all the same.
        low, high = (0, max(len(states) - 1, 1)) if states else self._drive_limits(key)
        held: list[Any] = []
        for value in values:
            number = states.index(value) if value in states else int(value) if isinstance(value, bool) else value
            if kind == "STRING" and isinstance(value, str) and len(value.encode()) <= _LONGEST_STRING_BYTES:
                held.append(value.encode())
                continue
            if kind == "STRING" or not fits(number, _CODES[kind]):
                what = f"has the states {states}" if states else f"is of type {kind}"
                raise Mistake(f"{self._where(key)} {what}, and cannot hold {shown(value)}: make the parameter fit")
            held.append(nearest_held(number, _CODES[kind], *bounds_around(number, dimension)))
            if not low <= held[-1] <= high:
                limited = f"has the drive limits {low:g} to {high:g}, which do not allow {shown(value)}"
                raise Mistake(f"{self._where(key)} {limited}: narrow the parameter's range")
        return held

    def _writable(self, key: str) -> tuple[Circuit, Any]:
        circuit, channel = self._channel(key)
        if ca.AccessRights.WRITE not in channel.access_rights:
            raise Mistake(f"{self._where(key)} may not be written by this user and host: check its access rules")
        if channel.native_data_count != 1:
            raise Mistake(f"{self._where(key)} is an array, of which Channel Access cannot set one element")
        return circuit, channel

    def _channel(self, key: str) -> tuple[Circuit, Any]:
        if not (found := self._channels.get(self.tags[key].name)):
            places = ", ".join(f"{host}:{port}" for host, port in self._channels.addresses)
            raise Fault(f"{self._where(key)} is disconnected: no IOC at {places} answers for it")
        return found

    def _find(self, needed: list[str]) -> None:
        try:
            self._channels.find({tag.name for tag in self.tags.values()}, {self.tags[key].name for key in needed})
        finally:
            self._has_searched = True
