"""A plant behind EPICS Channel Access."""

import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import caproto as ca

from peaktrack.bridges.links.base import Fault, Mistake, Query, Surroundings
from peaktrack.bridges.links.epics.channels import Address, Circuit, search
from peaktrack.bridges.links.number_types import bounds_around, fits, nearest_held, telling_values
from peaktrack.bridges.links.payloads import decoded
from peaktrack.bridges.links.tables import array_index, max_age, one_of
from peaktrack.bridges.links.tagged import TaggedLink, is_output
from peaktrack.bridges.links.timestamps import check_age
from peaktrack.errors import shown
from peaktrack.files.toml import Table
from peaktrack.space import Choice, Dimension
from peaktrack.types import Params

_SEVERITIES = {"minor": 1, "major": 2, "invalid": 3}
_CODES = {"INT": "h", "FLOAT": "f", "ENUM": "H", "CHAR": "B", "LONG": "i", "DOUBLE": "d"}
_LONGEST_STRING_BYTES = 39
# The longest name that caproto will search for.
_LONGEST_RECORD_NAME = ca.MAX_RECORD_LENGTH

logging.getLogger("caproto").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Variable:
    name: str
    index: int | None = None
    max_age: float | None = field(default=None, compare=False)
    # The least alarm severity that makes a value unusable. A HIHI alarm is a true reading, and the one most needed.
    reject: int = field(default=_SEVERITIES["invalid"], compare=False)

    def __str__(self) -> str:
        return self.name


class EpicsLink(TaggedLink[Variable]):
    def __init__(self, table: Table, around: Surroundings) -> None:
        super().__init__(table, around, ("addresses", "max_age"))
        self._addresses = _addresses(table)
        self._circuits: dict[Address, Circuit] = {}
        self._channels: dict[str, tuple[Circuit, Any]] = {}

    def parse_tag(self, table: Table, key: str, role: str) -> Variable:
        # A record's time is that of its last processing, and setpoints and switches stand still for long.
        default_age = None if is_output(role) or role in ("readback", "running") else max_age(self.table)
        if is_output(role) or not isinstance(table.content[key], dict):
            return Variable(_name(table, key), None, default_age)
        inner = table.table(key)
        inner.allow_only(("pv", "index", "max_age", "reject"))
        reject = _SEVERITIES[one_of(inner, "reject", _SEVERITIES, "invalid")]
        return Variable(_name(inner, "pv"), array_index(inner), max_age(inner, default_age), reject)

    def connect(self) -> None:
        self._find([key for key in self.tags if key.startswith("setpoints.")])
        for name, dimension in self.space.items():
            self._held(f"setpoints.{name}", telling_values(dimension), dimension)

    def write(self, params: Params) -> None:
        self._find([f"setpoints.{name}" for name in params])
        values = {f"setpoints.{n}": self._held(f"setpoints.{n}", [v], self.space[n])[0] for n, v in params.items()}
        for key, value in values.items():
            circuit, channel = self._channel(key)
            circuit.put(channel, value)
            # A record whose hardware did not take the value completes the put all the same.
            self._check_severity(key, circuit.get(channel, "time").metadata)

    def beat(self, count: int) -> None:
        # This may be called during a search, so it makes none.
        if self._is_connected("heartbeat"):
            circuit, channel = self._writable("heartbeat")
            kind = channel.native_data_type.name
            circuit.put(
                channel, {"ENUM": count % 2, "CHAR": count % 128, "STRING": str(count).encode()}.get(kind, count)
            )

    def read(self, query: Query) -> Mapping[str, Any]:
        self._find([key for key in query.keys if key in query.fresh or key == "running"])
        return super().read(query)

    def read_back(self) -> Params:
        keys = self.readback_keys()
        self._find(list(keys.values()))
        found = {name: self.fetch(key) for name, key in keys.items()}
        for name, dimension in self.space.items():
            if isinstance(dimension, Choice):
                states = dict(enumerate(self._states(keys[name])))
                meanings = (found[name], states.get(found[name], found[name]))
                found[name] = next((choice for choice in dimension.choices if choice in meanings), meanings[1])
        return found

    def fetch(self, key: str) -> Any:
        tag, (circuit, channel) = self.tags[key], self._channel(key)
        reply = circuit.get(channel, "time")
        # An output is INVALID until it is first written, and after a failed write until the next.
        if not is_output(key):
            self._check_severity(key, reply.metadata)
            check_age(reply.metadata.timestamp, tag.max_age, self._where(key))
        if tag.index is None and channel.native_data_count > 1:
            raise Mistake(f"{self._where(key)} is an array: give {{ pv = ..., index = 0 }} for its first element")
        if (tag.index or 0) >= len(reply.data):
            raise Fault(f"{self._where(key)} has {len(reply.data)} elements, and so no index {tag.index or 0}")
        element, kind = reply.data[tag.index or 0], channel.native_data_type.name
        return decoded(element) if kind == "STRING" else float(element) if kind in ("FLOAT", "DOUBLE") else int(element)

    def close(self) -> None:
        for circuit in self._circuits.values():
            circuit.close()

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

    def _held(self, key: str, values: list[Any], dimension: Dimension) -> list[Any]:
        """The values in the variable's own type. The drive limits are read anew, as a record clamps without a word."""
        circuit, channel = self._writable(key)
        kind, states = channel.native_data_type.name, self._states(key)
        low, high = (0, len(states) - 1) if states else (-math.inf, math.inf)
        if kind not in ("ENUM", "STRING"):
            control = circuit.get(channel, "control").metadata
            limits = [
                ord(n) if isinstance(n, bytes) else n for n in (control.lower_ctrl_limit, control.upper_ctrl_limit)
            ]
            low, high = limits if limits[0] < limits[1] else (low, high)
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

    def _is_connected(self, key: str) -> bool:
        name = self.tags[key].name
        return name in self._channels and self._channels[name][0].is_open()

    def _channel(self, key: str) -> tuple[Circuit, Any]:
        if not self._is_connected(key):
            places = ", ".join(f"{host}:{port}" for host, port in self._addresses)
            raise Fault(f"{self._where(key)} is disconnected: no IOC at {places} answers for it")
        return self._channels[self.tags[key].name]

    def _find(self, needed: list[str]) -> None:
        """Connect what is needed now. The rest is searched for too, but a context that is away holds nothing up."""
        lacking = [key for key in self.tags if not self._is_connected(key)]
        awaited = {self.tags[key].name for key in needed if key in lacking}
        if not lacking:
            return
        names = {self.tags[key].name for key in lacking}
        for name, address in search(names, awaited, self._addresses, self.around).items():
            try:
                if address not in self._circuits or not self._circuits[address].is_open():
                    self._circuits[address] = Circuit(address, self.around)
                self._channels[name] = (self._circuits[address], self._circuits[address].channel(name))
            except Fault:
                if name in awaited:
                    raise


def _name(table: Table, key: str) -> str:
    name: str = table.get(key, str).strip()
    record = name.partition(".")[0]
    if not 0 < len(record) <= _LONGEST_RECORD_NAME or not (name.isascii() and name.isprintable()) or " " in record:
        raise table.error(key, f'is {shown(name)}: give the name of a process variable, such as "BOILER:AIR"')
    return name


def _addresses(table: Table) -> list[Address]:
    """Where to search: the file's list alone, or else where the environment has every other client search."""
    given = table.get("addresses", list, None)
    if given and not all(isinstance(address, str) for address in given):
        raise table.error("addresses", f"is {shown(given)}: give each as text in quotes")
    try:
        if given is None:
            environment = ca.get_environment_variables()
            # caproto would broadcast after all.
            if environment["EPICS_CA_AUTO_ADDR_LIST"].lower() == "no" and not environment["EPICS_CA_ADDR_LIST"].strip():
                raise table.error("addresses", "is missing, and so is EPICS_CA_ADDR_LIST: give one of them")
            addresses = ca.get_client_address_list()
        else:
            port = int(os.environ.get("EPICS_CA_SERVER_PORT") or ca.EPICS_CA1_PORT)
            parts = (address.strip().partition(":") for address in given)
            addresses = [(host, int(own_port) if colon else port) for host, colon, own_port in parts]
        if addresses and all(host and " " not in host and 0 < port < 1 << 16 for host, port in addresses):
            return sorted(addresses)
    except (ValueError, ca.CaprotoError):
        pass
    what = "is missing, and the EPICS_CA variables cannot be read" if given is None else f"is {shown(given)}"
    raise table.error("addresses", f'{what}: give a list such as ["ioc.example", "ioc2.example:5064"]')
