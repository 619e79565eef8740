"""One boiler behind a real server of each kind."""

import asyncio
import contextlib
import json
import math
import os
import random
import socketserver
import struct
import sys
import threading
import time
from unittest import mock

import caproto as ca
from asyncua import ua
from asyncua.sync import Server, ThreadLoop
from caproto.asyncio.server import Context
from paho.mqtt.client import CallbackAPIVersion, Client
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.client.bridges.relay import Relay
from tests.client.bridges.rigs import Broker, eventually, loopback_only
from tests.support.servers import free_port

SIGNALS = ("heat", "gas", "co", "load", "flow", "on", "echo")
KEYS = ("inputs.heat", "inputs.gas", "constraints.co", "context.load", "extras.flow", "running", "readback.air")


def efficiency(air):
    return 92 - 40 * (air - 1.2) ** 2


class Boiler:
    def __init__(self):
        self.air, self.writes, self.beats = 1.5, [], []
        self.decimals, self.jitter, self.refuses = 12, 0, False
        # Readings in place of the true ones. None is a sensor that is down.
        self.forced = {}
        # A second setpoint, every pair that was in force, and the signals that the server does not have.
        self.fan, self.fan_writes, self.points, self.absent = 50.0, [], [], set()
        self._random = random.Random(1)

    def set(self, air, fan=None):
        if not self.refuses:
            self.fan = self.fan if fan is None else fan
            self.air = round(air, self.decimals)
            self.writes.append(air)
            self.points.append((air, self.fan))
        return not self.refuses

    def set_fan(self, fan):
        self.fan = fan
        self.fan_writes.append(fan)
        self.points.append((self.air, fan))

    def present(self):
        return {name: self.read(name) for name in SIGNALS if name not in self.absent}

    def read(self, name):
        noise = self._random.uniform(-1, 1)
        true = {"heat": 2 * efficiency(self.air) + 1e-3 * noise, "gas": 2, "co": 10 + noise, "load": 80, "flow": 3.5}
        return (true | {"on": 1, "fan": self.fan, "echo": self.air + self.jitter * noise} | self.forced)[name]


class Loop:
    """Runs a server's coroutines beside the test."""

    def __init__(self):
        self._thread = ThreadLoop(60)
        self._thread.daemon = True
        self._thread.start()
        self.run, self.close = self._thread.post, self._thread.stop

    def spawn(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._thread.loop)


class Ioc:
    def __init__(self, variables, port=None):
        self.port, self.loop = port or free_port(), Loop()

        async def make():
            return Context(variables, ["127.0.0.1"])

        with mock.patch.dict(os.environ, loopback_only(self.port)):
            self.context = self.loop.run(make())
            self._serving = self.loop.spawn(self.context.run())
            eventually(lambda: self.context.udp_socks)

    def close(self):
        async def hang_up():
            for circuit in list(self.context.circuits):
                circuit.client.writer.transport.abort()

        self.loop.run(hang_up())
        self._serving.cancel()
        eventually(lambda: all(sock.fileno() < 0 for sock in self.context.tcp_sockets.values()))
        self.loop.close()


class ModbusServer:
    def __init__(self, devices):
        self.port, self._loop = free_port(), Loop()

        async def start():
            server = ModbusTcpServer(devices, address=("127.0.0.1", self.port))
            await server.serve_forever(background=True)
            return server

        self._server = self._loop.run(start())

    def close(self):
        self._loop.run(self._server.shutdown())
        self._loop.close()


class Site:
    """`table` is the link's part of a bridge's file, and `is_write` knows a setpoint on its way to the server."""

    def __init__(self, folder):
        self.boiler, self._stack = Boiler(), contextlib.ExitStack()
        self.close = self._stack.close
        self.relay = self.keep(Relay(self.serve(folder)))

    def keep(self, thing):
        return self._stack.enter_context(contextlib.closing(thing))

    def table_with_fan(self):
        return f"{self.table()}\n{self.FAN}"

    @contextlib.contextmanager
    def without(self, name):
        self.boiler.absent = {name}
        yield

    def lines(self, tag):
        return "\n".join(f"{key} = {tag(name)}" for key, name in zip(KEYS, SIGNALS, strict=True))


class CommandSite(Site):
    PROGRAM = """
import _socket, _struct, sys
line = _socket.socket()
line.connect(("127.0.0.1", int(sys.argv[1])))
line.setsockopt(_socket.SOL_SOCKET, _socket.SO_LINGER, _struct.pack("ii", 1, 0))
line.send(" ".join(sys.argv[2:]).encode())
print(answer := line.recv(999).decode())
sys.exit(answer in ("", "refused"))
"""

    def serve(self, folder):
        site, self._program = self, folder / "tool.py"
        self._program.write_text(self.PROGRAM)

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                with contextlib.suppress(OSError, TypeError):
                    self.request.send(site.answer(*self.request.recv(999).decode().split()).encode())

        server = self._stack.enter_context(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        self._stack.callback(server.shutdown)
        return server.server_address[1]

    def answer(self, what, number=None, fan=None):
        boiler = self.boiler
        if what == "set":
            return "done" if boiler.set(float(number), fan and float(fan)) else "refused"
        if what == "beat":
            boiler.beats.append(int(number))
        everything = boiler.present()
        echo = {"air": everything["echo"], "fan": boiler.fan}
        return json.dumps(echo if what == "echo" else everything.get(what, everything))

    def table(self):
        programs = {"write": ["set", "{air}"], "read": ["all"], "readback": ["echo"], "running": ["on"]}
        tool = [sys.executable, "-SE", str(self._program), str(self.relay.port)]
        programs["heartbeat"] = ["beat", "{count}"]
        return '[command]\nextras = ["flow"]\n' + "\n".join(
            f"{k} = {json.dumps(tool + v)}" for k, v in programs.items()
        )

    def table_with_fan(self):
        return self.table().replace('"{air}"', '"{air}", "{fan}"')

    def is_write(self, data):
        return data.startswith(b"set")


class MqttSite(Site):
    FAN = 'setpoints.fan = "set/fan"\nreadback.fan = { topic = "echo", field = "fan" }'

    def serve(self, folder):
        broker, self._done = self.keep(Broker(folder)), threading.Event()
        client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = self._hear
        client.connect("127.0.0.1", broker.port)
        client.subscribe([("set/+", 1), ("beat", 0)])
        client.loop_start()
        publisher = threading.Thread(target=self._publish, args=(client,))
        publisher.start()
        for step in (client.loop_stop, client.disconnect, publisher.join, self._done.set):
            self._stack.callback(step)
        return broker.port

    def _hear(self, _client, _data, message):
        takers = {"beat": self.boiler.beats.append, "set/air": self.boiler.set, "set/fan": self.boiler.set_fan}
        takers[message.topic](json.loads(message.payload))

    def _publish(self, client):
        while not self._done.wait(0.01):
            state = {"at": time.time()} | self.boiler.present()
            if (echo := state.pop("echo")) is not None:
                client.publish("echo", json.dumps({"echo": echo, "fan": self.boiler.fan, "at": state["at"]}))
            client.publish("state", json.dumps(state))

    def table(self):
        head = f'[mqtt]\nhost = "127.0.0.1"\nport = {self.relay.port}\nsetpoints.air = "set/air"\nheartbeat = "beat"\n'
        topic = {"echo": "echo"}.get
        return head + self.lines(lambda n: f'{{ topic = "{topic(n, "state")}", field = "{n}", time_field = "at" }}')

    def is_write(self, data):
        return b"set/air" in data


class OpcUaSite(Site):
    FAN = 'setpoints.fan = "ns=1;s=fan"'

    def serve(self, folder):
        server, port = Server(), free_port()
        server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        self._server = server
        for name in ("air", "beat", "fan", *SIGNALS):
            self._add(name)
        service = server.aio_obj.iserver.attribute_service
        self._plain_write, service.write = service.write, self._write
        server.start()
        self._stack.callback(server.stop)
        return port

    def _add(self, name):
        kind = {"air": ua.VariantType.Float, "beat": ua.VariantType.Int16}.get(name, ua.VariantType.Double)
        node = self._server.nodes.objects.add_variable(ua.NodeId(name, 1), name, 0, kind)
        node.set_writable(name not in SIGNALS)
        if name in (*SIGNALS, "fan"):
            self._server.aio_obj.set_attribute_value_callback(node.nodeid, self._get)

    @contextlib.contextmanager
    def without(self, name):
        self._server.get_node(ua.NodeId(name, 1)).delete()
        try:
            yield
        finally:
            self._add(name)

    def _get(self, node, _attribute):
        found = self.boiler.read(node.Identifier)
        failed = ua.StatusCode(ua.StatusCodes.BadSensorFailure)
        return ua.DataValue(None, failed) if found is None else ua.DataValue(float(found))

    async def _write(self, parameters, user=None):
        if parameters.NodesToWrite[0].AttributeId != ua.AttributeIds.Value:
            return await self._plain_write(parameters)
        return [self._write_one(write.NodeId.Identifier, write.Value.Value.Value) for write in parameters.NodesToWrite]

    def _write_one(self, name, value):
        takers = {"beat": self.boiler.beats.append, "air": self.boiler.set, "fan": self.boiler.set_fan}
        refused = name in takers and takers[name](value) is False
        return ua.StatusCode(ua.StatusCodes.BadOutOfRange if refused else 0)

    def table(self):
        head = f'[opcua]\nurl = "opc.tcp://127.0.0.1:{self.relay.port}"\nsetpoints.air = "ns=1;s=air"\n'
        return head + 'heartbeat = "ns=1;s=beat"\n' + self.lines(lambda name: f'"ns=1;s={name}"')

    def is_write(self, data):
        return struct.pack("<H", ua.ObjectIds.WriteRequest_Encoding_DefaultBinary) in data[24:28] and b"air" in data


class ModbusSite(Site):
    FAN = 'setpoints.fan = { holding = 104, type = "float32" }'

    def serve(self, folder):
        registers = SimData(0, count=200, values=0, datatype=DataType.REGISTERS)
        return self.keep(ModbusServer(SimDevice(1, registers, action=self._act))).port

    async def _act(self, _function, _start, address, count, registers, written):
        if written and address == 102:
            self.boiler.beats.append(written[0])
        elif written and address == 104:
            self.boiler.set_fan(*struct.unpack(">f", struct.pack(">2H", *written)))
        elif written:
            return (
                None if self.boiler.set(*struct.unpack(">f", struct.pack(">2H", *written))) else ExcCodes.ILLEGAL_VALUE
            )
        for place in () if written else range(address, address + count, 2):
            name = "fan" if place == 104 else SIGNALS[place // 2]
            if name in self.boiler.absent:
                return ExcCodes.ILLEGAL_ADDRESS
            found = self.boiler.read(name)
            registers[place : place + 2] = struct.unpack(">2H", struct.pack(">f", math.nan if found is None else found))

    def table(self):
        head = f'[modbus]\nhost = "127.0.0.1"\nport = {self.relay.port}\n'
        head += 'setpoints.air = { holding = 100, type = "float32" }\nheartbeat = { holding = 102, type = "uint16" }\n'
        return head + self.lines(lambda name: f'{{ input = {2 * SIGNALS.index(name)}, type = "float32" }}')

    def is_write(self, data):
        return data[7] == 16


class EpicsSite(Site):
    FAN = 'setpoints.fan = "fan"'

    def serve(self, folder):
        site = self

        class Sensor(ca.ChannelDouble):
            async def read(self, data_type):
                found = site.boiler.read(self.units)
                severity = ca.AlarmSeverity.INVALID_ALARM if found is None else ca.AlarmSeverity.NO_ALARM
                await self.write(found or 0.0, verify_value=False, severity=severity, status=ca.AlarmStatus.READ)
                return await super().read(data_type)

        class Air(ca.ChannelFloat):
            async def auth_write(self, _host, _user, data, *_, **__):
                if not site.boiler.set(float(data[0])):
                    raise ValueError("refused")

        class Fan(Sensor):
            async def auth_write(self, _host, _user, data, *_, **__):
                site.boiler.set_fan(float(data[0]))

        class Beat(ca.ChannelInteger):
            async def verify_value(self, value):
                site.boiler.beats.append(int(value))

        variables = {name: Sensor(value=0.0, units=name) for name in SIGNALS} | {"fan": Fan(value=0.0, units="fan")}
        self._ioc = self.keep(Ioc(variables | {"air": Air(value=1.5), "beat": Beat(value=0)}))
        return self._ioc.context.port

    @contextlib.contextmanager
    def without(self, name):
        with mock.patch.dict(self._ioc.context.pvdb):
            del self._ioc.context.pvdb[name]
            yield

    def table(self):
        # The answer to a search says where to connect.
        self._ioc.context.port = self.relay.port
        head = f'[epics]\naddresses = ["127.0.0.1:{self._ioc.port}"]\nsetpoints.air = "air"\nheartbeat = "beat"\n'
        return head + self.lines(lambda name: f'"{name}"')

    def is_write(self, data):
        return struct.unpack(">HHH", data[:6])[::2] == (ca.WriteNotifyRequest.ID, ca.ChannelType.FLOAT)


SITES = {"command": CommandSite, "mqtt": MqttSite, "opcua": OpcUaSite, "modbus": ModbusSite, "epics": EpicsSite}
