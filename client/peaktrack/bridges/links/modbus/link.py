"""A plant behind Modbus TCP."""

import logging
import socket
from collections.abc import Callable, Mapping
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from peaktrack.bridges.links.base import Fault, Mistake, Query, Surroundings
from peaktrack.bridges.links.modbus.registers import DEVICE_KEYS, Register
from peaktrack.bridges.links.sockets import discard_on_close
from peaktrack.bridges.links.tables import host_and_port
from peaktrack.bridges.links.tagged import TaggedLink, is_output
from peaktrack.files.toml import Table
from peaktrack.space import Choice, Dimension
from peaktrack.types import Params

_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS = 1, 2
_EXCEPTIONS = {
    _ILLEGAL_FUNCTION: "illegal function: the device does not offer this kind of access",
    _ILLEGAL_ADDRESS: "illegal data address: addresses count from 0 here, so register 40001 is holding = 0",
    3: "illegal data value",
    4: "device failure",
    5: "accepted, but not yet done",
    6: "device busy",
    10: "the gateway has no path to this unit",
    11: "the unit did not answer the gateway",
}

# The bridge reports each fault once.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class _Disconnected(Fault):
    pass


class ModbusLink(TaggedLink[Register]):
    def __init__(self, table: Table, around: Surroundings) -> None:
        super().__init__(table, around, ("host", "port", *DEVICE_KEYS))
        self._address = host, port = host_and_port(table, 502)
        self._where = f"the Modbus server at {host}:{port}"
        # Without retries, which would send a write again after the bridge has given it up.
        self._client = ModbusTcpClient(host, port=port, timeout=around.timeout, retries=0)

    def parse_tag(self, table: Table, key: str, role: str) -> Register:
        register = Register.read(table, key, self.table)
        if is_output(role) and not register.writable:
            raise table.error(key, "cannot be written: give a whole holding register or a coil")
        return register

    def clash(self, output: str, other: str) -> bool:
        own_readback = other == output.replace("setpoints.", "readback.", 1)
        return self.tags[output].overlaps(self.tags[other]) and not own_readback

    def bind(self, space: Mapping[str, Dimension]) -> None:
        super().bind(space)
        for name, dimension in space.items():
            try:
                self.tags[f"setpoints.{name}"].check_holds(dimension)
            except Fault as misfit:
                remedy = "make the type and scale fit the parameter"
                raise self.table.error(f"setpoints.{name}", f"does not fit: {misfit}; {remedy}") from None

    def resolution(self, name: str) -> float:
        return max(self.tags[key].resolution for key in (f"setpoints.{name}", self.readback_keys()[name]))

    def connect(self) -> None:
        if self._client.socket is None:
            # Made here, because the library keeps the cause of a failure to itself.
            try:
                self._client.socket = socket.create_connection(self._address, self.around.timeout)
            except (OSError, ValueError) as error:
                raise _Disconnected(f"{self._where} cannot be reached: {error}") from None
            discard_on_close(self._client.socket)

    def describe(self, params: Params) -> list[str]:
        return [f"write {words} to {self.tags[key]}" for key, words in self._encoded(params).items()]

    def write(self, params: Params) -> None:
        for key, words in self._encoded(params).items():
            self._put(key, words)

    def beat(self, count: int) -> None:
        register = self.tags["heartbeat"]
        self._put("heartbeat", register.pack(count) if register.code else [count % 2])

    def read(self, query: Query) -> Mapping[str, Any]:
        found: dict[str, Any] = {}
        # One wait for each unit that is silent is enough.
        silent: dict[int, Fault] = {}
        for key in query.keys:
            unit = self.tags[key].unit
            found[key] = silent.get(unit) or super().read(Query([key]))[key]
            if isinstance(found[key], _Disconnected):
                silent[unit] = found[key]
        return found

    def read_back(self) -> Params:
        found = {name: self.fetch(key) for name, key in self.readback_keys().items()}
        for name, dimension in self.space.items():
            # A bit stands for 0 and 1 as well as for false and true.
            values = dimension.choices if isinstance(dimension, Choice) else (0, 1)
            found[name] = next((value for value in values if value == found[name]), found[name])
        return found

    def fetch(self, key: str) -> Any:
        register, client = self.tags[key], self._client
        reader = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[register.area]

        def request() -> ModbusPDU:
            return reader(register.address, count=register.count, device_id=register.unit)

        reused = client.socket is not None
        try:
            reply = self._exchange(key, request)
        except _Disconnected:
            if not reused:
                raise
            # Many devices hang up on a client that has been idle for a minute.
            reply = self._exchange(key, request)
        self._check(key, reply)
        words = reply.registers or [int(bit) for bit in reply.bits]
        if len(words) < register.count:
            raise Fault(f"modbus.{key}, {register}, came back too short")
        return register.decode(words[: register.count])

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _encoded(self, params: Params) -> dict[str, list[int]]:
        keys = {name: f"setpoints.{name}" for name in params}
        return {key: self.tags[key].encode(params[name], self.space[name]) for name, key in keys.items()}

    def _put(self, key: str, words: list[int]) -> None:
        client, address, unit = self._client, self.tags[key].address, self.tags[key].unit
        requests: list[Callable[[], ModbusPDU]] = [
            lambda: client.write_register(address, words[0], device_id=unit),
            lambda: client.write_registers(address, words, device_id=unit),
        ]
        if self.tags[key].area == "coil":
            requests = [
                lambda: client.write_coil(address, bool(words[0]), device_id=unit),
                lambda: client.write_coils(address, [bool(words[0])], device_id=unit),
            ]
        # A number of several words goes in one request. For a single one, a device may know either function.
        for request in requests[len(words) > 1 :]:
            reply = self._exchange(key, request)
            if not reply.isError() or reply.exception_code != _ILLEGAL_FUNCTION:
                break
        self._check(key, reply)

    def _exchange(self, key: str, request: Callable[[], ModbusPDU]) -> ModbusPDU:
        self.connect()
        try:
            return request()
        except (ModbusException, OSError):
            self.close()
            raise _Disconnected(f"{self._where} did not answer for modbus.{key}, {self.tags[key]}") from None

    def _check(self, key: str, reply: ModbusPDU) -> None:
        if reply.isError():
            code = reply.exception_code
            kind = Mistake if code in (_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS) else Fault
            raise kind(f"modbus.{key}, {self.tags[key]}, gave exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
