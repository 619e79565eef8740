"""Channel Access requests, one at a time, over caproto's protocol engine.

Its ready-made clients repeat a put after a reconnection, and the threaded one takes a refused put for a slow one.
"""

import contextlib
import getpass
import select
import socket
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any

import caproto as ca

from peaktrack.bridges.links.base import Fault, Surroundings
from peaktrack.bridges.links.payloads import decoded
from peaktrack.bridges.links.sockets import discard_on_close

Address = tuple[str, int]
_FIRST_SEARCH_PAUSE = 0.03
# For names that are not awaited. An IOC that is up answers well within this.
_BRIEF_SEARCH_SECONDS = 0.1
_RECEIVE_BYTES = 1 << 16
# Channel Access has one type for signed and unsigned bytes. Only the server knows which it holds, so it converts.
_BYTE_AS = {"time": ca.ChannelType.TIME_LONG, "control": ca.ChannelType.CTRL_LONG}


def search(
    names: Collection[str], awaited: Collection[str], addresses: Sequence[Address], around: Surroundings
) -> dict[str, Address]:
    """The server of each name that is answered in time. No repeater is needed, since no beacon is listened for."""
    protocol, wanted = ca.Broadcaster(ca.CLIENT), dict(enumerate(names))
    found: dict[str, Address] = {}
    pause, due, began = _FIRST_SEARCH_PAUSE, 0.0, time.monotonic()

    def all_found() -> bool:
        nonlocal pause, due
        while select.select([udp], [], [], 0)[0]:
            with contextlib.suppress(OSError, ca.CaprotoError):
                for reply in protocol.recv(*udp.recvfrom(ca.MAX_UDP_RECV)):
                    if isinstance(reply, ca.SearchResponse) and reply.cid in wanted:
                        found[wanted.pop(reply.cid)] = ca.extract_address(reply)
        if time.monotonic() >= due:
            pause, due = 2 * pause, time.monotonic() + pause
            for number, name in wanted.items():
                version = ca.DEFAULT_PROTOCOL_VERSION
                request = protocol.send(ca.VersionRequest(0, version), ca.SearchRequest(name, number, version))
                for address in addresses:
                    # One address that cannot be reached must not hide the others.
                    with contextlib.suppress(OSError):
                        udp.sendto(request, address)
        return not wanted or (found.keys() >= set(awaited) and time.monotonic() > began + _BRIEF_SEARCH_SECONDS)

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        around.stop.wait(all_found, around.timeout, writing=True)
    return found


class Channels:
    """The variables that are connected, on whichever server."""

    def __init__(self, addresses: Sequence[Address], around: Surroundings) -> None:
        self.addresses, self._around = addresses, around
        self._circuits: dict[Address, Circuit] = {}
        self._channels: dict[str, tuple[Circuit, Any]] = {}

    def get(self, name: str) -> tuple["Circuit", Any] | None:
        found = self._channels.get(name)
        return found if found and found[0].is_open() else None

    def find(self, names: Collection[str], awaited: Collection[str]) -> None:
        """Connect those that are awaited. The rest are searched for too, but hold nothing up."""
        if not (lacking := {name for name in names if not self.get(name)}):
            return
        for name, address in search(lacking, lacking & set(awaited), self.addresses, self._around).items():
            try:
                if address not in self._circuits or not self._circuits[address].is_open():
                    self._circuits[address] = Circuit(address, self._around)
                circuit = self._circuits[address]
                if channel := circuit.channel(name):
                    self._channels[name] = circuit, channel
                else:
                    circuit.forget(name)
            except Fault:
                if name in awaited:
                    raise

    def find_briefly(self, name: str) -> tuple["Circuit", Any] | None:
        if len(name.partition(".")[0]) <= ca.MAX_RECORD_LENGTH:
            self.find([name], ())
        return self.get(name)

    def close(self) -> None:
        for circuit in self._circuits.values():
            circuit.close()


class Circuit:
    """The connection to one server. It is closed at the first request that goes unanswered, and never resumed."""

    def __init__(self, address: Address, around: Surroundings) -> None:
        self._around, self._where = around, f"the IOC at {address[0]}:{address[1]}"
        self._protocol = ca.VirtualCircuit(ca.CLIENT, address, priority=0)
        self._replies: dict[int, Any] = {}
        self._channels: dict[str, Any] = {}
        self._lost = False
        try:
            self._socket = socket.create_connection(address, around.timeout)
        except OSError as error:
            raise Fault(f"{self._where} cannot be reached: {error}") from None
        discard_on_close(self._socket)
        version = ca.VersionRequest(0, ca.DEFAULT_PROTOCOL_VERSION)
        self._send(version, ca.HostNameRequest(socket.gethostname()), ca.ClientNameRequest(_user()))

    def is_open(self) -> bool:
        self._receive()
        return not self._lost

    def channel(self, name: str) -> Any:
        """None if this server has no such variable. Each name is asked for once."""
        if name not in self._channels:
            channel = ca.ClientChannel(name, self._protocol)
            self._send(channel.create())
            self._await(lambda: channel.states[ca.CLIENT] in (ca.CONNECTED, ca.FAILED), f"connect {name}")
            self._channels[name] = channel if channel.states[ca.CLIENT] is ca.CONNECTED else None
        return self._channels[name]

    def forget(self, name: str) -> None:
        self._channels.pop(name, None)

    def get(self, channel: Any, data_type: Any) -> Any:
        if channel.native_data_type is ca.ChannelType.CHAR and data_type in _BYTE_AS:
            data_type = _BYTE_AS[data_type]
        return self._request(channel.read(data_type=data_type, notify=True), f"read {channel.name}")

    def put(self, channel: Any, value: Any) -> None:
        """Return when the record, and all that it sets off, has been processed."""
        data_type = ca.ChannelType.LONG if channel.native_data_type is ca.ChannelType.CHAR else None
        self._request(channel.write([value], data_type=data_type, notify=True), f"complete the put to {channel.name}")

    def close(self) -> None:
        self._lost = True
        self._socket.close()

    def _request(self, request: Any, what: str) -> Any:
        self._send(request)
        self._await(lambda: request.ioid in self._replies, what)
        reply = self._replies.pop(request.ioid)
        if isinstance(reply, ca.ErrorResponse):
            detail = decoded(bytes(reply.error_message))
            raise Fault(f"{self._where} refused to {what}: {reply.status.description} ({detail})")
        if not reply.status.success:
            raise Fault(f"{self._where} refused to {what}: {reply.status.description}")
        return reply

    def _send(self, *commands: Any) -> None:
        try:
            self._socket.sendall(b"".join(self._protocol.send(*commands)))
        except (OSError, ca.CaprotoError):
            self.close()

    def _receive(self) -> None:
        try:
            while not self._lost and select.select([self._socket], [], [], 0)[0]:
                for command in self._protocol.recv(self._socket.recv(_RECEIVE_BYTES))[0]:
                    self._protocol.process_command(command)
                    if command is ca.DISCONNECTED or isinstance(command, ca.ServerDisconnResponse):
                        self.close()
                    elif isinstance(command, ca.ErrorResponse):
                        self._replies[command.original_request.parameter2] = command
                    elif isinstance(command, ca.ReadNotifyResponse | ca.WriteNotifyResponse):
                        self._replies[command.ioid] = command
        except (OSError, ca.CaprotoError):
            self.close()

    def _await(self, done: Callable[[], bool], what: str) -> None:
        self._around.stop.wait(lambda: not self.is_open() or done(), self._around.timeout, writing=True)
        if not done():
            cause = "it is disconnected" if self._lost else f"no answer within {self._around.timeout:g} s"
            self.close()
            raise Fault(f"{self._where} did not {what}: {cause}")


def _user() -> str:
    """Access rules may go by this name. A container's user may have none."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "peaktrack"
