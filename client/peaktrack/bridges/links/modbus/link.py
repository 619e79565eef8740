"""A plant behind Modbus TCP."""

import logging
import math
import socket
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from peaktrack.bridges.links.base import Fault, Mistake, Query, Surroundings, raised
from peaktrack.bridges.links.modbus.blocks import MOST_REGISTERS, Block, blocks
from peaktrack.bridges.links.modbus.registers import DEVICE_KEYS, Register
from peaktrack.bridges.links.sockets import discard_on_close
from peaktrack.bridges.links.tables import host_and_port, pause, whole_number
from peaktrack.bridges.links.tagged import TaggedLink, is_output
from peaktrack.files.toml import Table
from peaktrack.space import Choice, Dimension
from peaktrack.types import Params

_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS = 1, 2
_BUSY, _NO_PATH, _NO_ANSWER = 6, 10, 11
_EXCEPTIONS = {
    _ILLEGAL_FUNCTION: "illegal function: the device does not offer this kind of access",
    _ILLEGAL_ADDRESS: "illegal data address: addresses count from 0 here, so register 40001 is holding = 0",
    3: "illegal data value",
    4: "device failure",
    5: "accepted, but not yet done",
    _BUSY: "device busy",
    _NO_PATH: "the gateway has no path to this unit",
    _NO_ANSWER: "the unit did not answer the gateway",
}
# A firewall may forget a connection that is idle for this long, and tell neither end.
_IDLE_SECONDS = 30

# The bridge reports each fault once.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class _UnitAway(Fault):
    """Another request to this unit would only wait as long again."""


class _StaleConnection(_UnitAway):
    """The device hung up, or the connection had been idle. A new one may well work."""


class ModbusLink(TaggedLink[Register]):
    def __init__(self, table: Table, around: Surroundings) -> None:
        super().__init__(
            table, around, ("host", "port", "connect_pause", "request_pause", "max_registers", *DEVICE_KEYS)
        )
        self._connect_pause, self._request_pause = pause(table, "connect_pause"), pause(table, "request_pause")
        self._most = whole_number(table, "max_registers", 1, MOST_REGISTERS, MOST_REGISTERS)
        self._last_request = self._ready_at = -math.inf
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

    def encoded(self, name: str, value: Any) -> list[int]:
        return self.tags[f"setpoints.{name}"].encode(value, self.space[name])

    def connect(self) -> None:
        if self._client.socket is None:
            # Made here, because the library keeps the cause of a failure to itself.
            try:
                self._client.socket = socket.create_connection(self._address, self.around.timeout)
            except (OSError, ValueError) as error:
                raise _UnitAway(f"{self._where} cannot be reached: {error}") from None
            discard_on_close(self._client.socket)
            self._ready_at = max(self._ready_at, time.monotonic() + self._connect_pause)

    def describe(self, params: Params) -> list[str]:
        return [f"write {words} to {self.tags[key]}" for key, words in self._encoded(params).items()]

    def write(self, params: Params) -> None:
        for key, words in self._encoded(params).items():
            self._put(key, words)

    def beat(self, count: int) -> None:
        register = self.tags["heartbeat"]
        self._put("heartbeat", register.pack(count) if register.code else [count % 2])

    def read(self, query: Query) -> Mapping[str, Any]:
        return self._read_all(query.keys, {})

    def read_back(self) -> Params:
        keys = self.readback_keys()
        read = self._read_all(keys.values(), {})
        found = {name: raised(read[key]) for name, key in keys.items()}
        for name, dimension in self.space.items():
            # A bit stands for 0 and 1 as well as for false and true.
            values = dimension.choices if isinstance(dimension, Choice) else (0, 1)
            found[name] = next((value for value in values if value == found[name]), found[name])
        return found

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _encoded(self, params: Params) -> dict[str, list[int]]:
        return {f"setpoints.{name}": self.encoded(name, value) for name, value in params.items()}

    def _read_all(self, keys: Collection[str], away: dict[int, Fault]) -> dict[str, Any]:
        """`away` collects the units that are, so that each is waited for once."""
        found: dict[str, Any] = {}
        for block in blocks({key: self.tags[key] for key in keys}, self._most):
            try:
                raised(away.get(block.unit))
                found |= self._read_block(block, away)
            except Fault as fault:
                found |= dict.fromkeys(block.keys, fault)
                if isinstance(fault, _UnitAway):
                    away[block.unit] = fault
        return found

    def _read_block(self, block: Block, away: dict[int, Fault]) -> dict[str, Any]:
        reply, first = self._request_block(block), block.keys[0]
        if reply.isError() and len(block.keys) > 1 and reply.exception_code not in (_BUSY, _NO_PATH, _NO_ANSWER):
            return self._read_apart(block, away)
        self._check(first, reply)
        words = reply.registers or [int(bit) for bit in reply.bits]
        if len(words) < block.count:
            raise Fault(f"modbus.{first}, {self.tags[first]}, came back too short")
        found: dict[str, Any] = {}
        for key in block.keys:
            register = self.tags[key]
            try:
                found[key] = register.decode(words[register.address - block.address :][: register.count])
            except Fault as fault:
                found[key] = Fault(f"modbus.{key}: {fault}")
        return found

    def _read_apart(self, block: Block, away: dict[int, Fault]) -> dict[str, Any]:
        """Find the register that spoils a block, and read the others together again."""
        found = {key: self._read_all([key], away)[key] for key in block.keys}
        good = [key for key in block.keys if not isinstance(found[key], Fault)]
        if len(good) < len(block.keys):
            return found | (self._read_all(good, away) if len(good) > 1 else {})
        self.around.log.warn(
            f"{self._where} refuses {block.count} registers at once from {self.tags[block.keys[0]]}, so they are read "
            "apart and may be of different moments: lower modbus.max_registers if the device has a limit"
        )
        return found

    def _request_block(self, block: Block) -> ModbusPDU:
        client = self._client
        reader = {
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
        }[block.area]

        def request() -> ModbusPDU:
            return reader(block.address, count=block.count, device_id=block.unit)

        # The library's own wait cannot be shared, so the heartbeat has its turn between requests.
        self.around.stop.meanwhile()
        try:
            return self._exchange(block.keys[0], request)
        except _StaleConnection:
            return self._exchange(block.keys[0], request)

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
        reused, idle = self._client.socket is not None, time.monotonic() - self._last_request > _IDLE_SECONDS
        self.connect()
        # Not a wait of the bridge's, in which heartbeats could take every turn.
        time.sleep(max(self._ready_at - time.monotonic(), 0))
        try:
            return request()
        except (ModbusException, OSError) as error:
            self.close()
            kind = _StaleConnection if reused and (idle or not isinstance(error, ModbusIOException)) else _UnitAway
            raise kind(f"{self._where} did not answer for modbus.{key}, {self.tags[key]}") from None
        finally:
            self._last_request = time.monotonic()
            self._ready_at = self._last_request + self._request_pause

    def _check(self, key: str, reply: ModbusPDU) -> None:
        if reply.isError():
            code = reply.exception_code
            kind = _UnitAway if code in (_NO_PATH, _NO_ANSWER) else Fault
            kind = Mistake if code in (_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS) else kind
            raise kind(f"modbus.{key}, {self.tags[key]}, gave exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
