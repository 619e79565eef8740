"""A simulated boiler with lag, noise, a changing load and a drifting optimum, to try a bridge on.

python boiler.py command    # for command.toml, through boilerctl.py
python boiler.py mqtt       # for mqtt.toml; needs a broker, such as `mosquitto`
python boiler.py opcua      # for opcua.toml
python boiler.py modbus     # for modbus.toml
python boiler.py epics      # for epics.toml
"""

import argparse
import asyncio
import contextlib
import json
import math
import os
import random
import socket
import struct
import time

PORTS = {"command": 5020, "mqtt": 1883, "opcua": 4840, "modbus": 5021, "epics": 15064}


class Boiler:
    """Less air wastes less heat, until the fuel no longer burns out and CO rises. A low load needs more air."""

    def __init__(self, lag):
        self.setpoints = {"air": 1.5, "fan": 50}
        self._actual = dict(self.setpoints)
        self._lag, self._noise = lag, random.Random(1)
        self._began = self._updated = time.monotonic()

    def set(self, name, value):
        self._advance()
        self.setpoints[name] = value

    def read(self):
        self._advance()
        air, fan = self._actual["air"], self._actual["fan"]
        seconds = self._updated - self._began
        load = 70 + 20 * math.sin(seconds / 20)
        best_air = 1.2 - 0.002 * (load - 70) + 0.03 * math.sin(seconds / 120)
        efficiency = 92 - 40 * (air - best_air) ** 2 - 0.001 * (fan - 60) ** 2
        co = 10 + 40 * math.exp(20 * (best_air - 0.1 - air))
        efficiency, co = efficiency + self._noise.gauss(0, 0.02), co + self._noise.gauss(0, 0.5)
        heat = 10 * load
        return {"efficiency": efficiency, "co": co, "load": load, "heat": heat, "gas": 100 * heat / efficiency}

    def _advance(self):
        now = time.monotonic()
        left, self._updated = math.exp((self._updated - now) / self._lag), now
        self._actual = {name: goal + (self._actual[name] - goal) * left for name, goal in self.setpoints.items()}


async def serve_socket(boiler, port, period):
    async def answer(reader, writer):
        with contextlib.suppress(OSError, ValueError), contextlib.closing(writer):
            for name, value in json.loads(await reader.readline()).items():
                boiler.set(name, value)
            reading = boiler.read()
            writer.write(f"{json.dumps({'value': reading['efficiency'], **reading})}\n".encode())

    server = await asyncio.start_server(answer, "127.0.0.1", port)
    print("ready", flush=True)
    await server.serve_forever()


async def serve_mqtt(boiler, port, period):
    from paho.mqtt.client import CallbackAPIVersion, Client

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("boiler/set/+", qos=1)
    client.on_message = lambda _client, _data, m: boiler.set(m.topic.split("/")[-1], json.loads(m.payload))
    client.reconnect_delay_set(1, 1)
    client.connect_async("127.0.0.1", port)
    client.loop_start()
    print("ready", flush=True)
    while True:
        client.publish("boiler/state", json.dumps({**boiler.read(), "setpoints": boiler.setpoints, "at": time.time()}))
        await asyncio.sleep(period)


async def serve_opcua(boiler, port, period):
    from asyncua import Server, ua

    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    namespace = await server.register_namespace("urn:example:boiler")
    types, nodes = {"air": ua.VariantType.Float, "fan": ua.VariantType.Int16}, {}
    for name, value in (boiler.setpoints | boiler.read()).items():
        nodes[name] = await server.nodes.objects.add_variable(ua.NodeId(name, namespace), name, value, types.get(name))
        await nodes[name].set_writable(name in types)
    async with server:
        print("ready", flush=True)
        while True:
            for name in types:
                boiler.set(name, await nodes[name].read_value())
            for name, value in boiler.read().items():
                await nodes[name].write_value(value)
            await asyncio.sleep(period)


async def serve_modbus(boiler, port, period):
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    read_input_registers = 4

    async def act(function, start, address, count, registers, written):
        if function == read_input_registers:
            registers[:10] = struct.unpack(">10H", struct.pack(">5f", *boiler.read().values()))
        elif written and address < 2:
            boiler.set(*(("fan", written[0]) if address else ("air", written[0] / 1000)))

    def bit(value):
        return [SimData(0, values=value, datatype=DataType.BITS)]

    # Coil 0 enables the optimizer. The holding registers are air in thousandths, fan, and the heartbeat.
    holding = [SimData(0, values=[1500, 50, 0], datatype=DataType.REGISTERS)]
    inputs = [SimData(0, count=10, values=0, datatype=DataType.REGISTERS)]
    device = SimDevice(1, (bit(True), bit(False), holding, inputs), action=act)
    server = ModbusTcpServer(device, address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    print("ready", flush=True)
    await server.serving


async def serve_epics(boiler, port, period):
    # An IOC would otherwise listen on every network, and broadcast its beacons there.
    os.environ |= dict.fromkeys(
        ("EPICS_CA_ADDR_LIST", "EPICS_CAS_INTF_ADDR_LIST", "EPICS_CAS_BEACON_ADDR_LIST"), "127.0.0.1"
    )
    os.environ |= dict.fromkeys(("EPICS_CA_AUTO_ADDR_LIST", "EPICS_CAS_AUTO_BEACON_ADDR_LIST"), "NO")
    os.environ |= dict.fromkeys(("EPICS_CA_SERVER_PORT", "EPICS_CAS_SERVER_PORT"), str(port))
    from caproto import ChannelDouble, ChannelEnum, ChannelInteger
    from caproto.asyncio.server import start_server

    variables = {name: ChannelDouble(value=value) for name, value in boiler.read().items()}
    variables["air"] = ChannelDouble(value=1.5, lower_ctrl_limit=0.9, upper_ctrl_limit=1.8)
    variables["fan"] = ChannelInteger(value=50, lower_ctrl_limit=0, upper_ctrl_limit=100)
    variables["enable"] = ChannelEnum(value="On", enum_strings=["Off", "On"])
    variables["beat"] = ChannelInteger(value=0)

    async def run(_library):
        print("ready", flush=True)
        while True:
            for name in boiler.setpoints:
                boiler.set(name, variables[name].value)
            for name, value in boiler.read().items():
                await variables[name].write(value)
            await asyncio.sleep(period)

    # Nothing needs the beacons, so they go to a socket of our own in place of a repeater.
    with socket.socket(type=socket.SOCK_DGRAM) as sink:
        sink.bind(("127.0.0.1", 0))
        os.environ |= dict.fromkeys(("EPICS_CA_REPEATER_PORT", "EPICS_CAS_BEACON_PORT"), str(sink.getsockname()[1]))
        await start_server({f"BOILER:{name.upper()}": each for name, each in variables.items()}, startup_hook=run)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("protocol", choices=PORTS)
    parser.add_argument("--port", type=int, help="on this machine")
    parser.add_argument("--lag", type=float, default=0.1, help="the time constant, in seconds")
    flags = parser.parse_args()
    serve = {
        "command": serve_socket,
        "mqtt": serve_mqtt,
        "opcua": serve_opcua,
        "modbus": serve_modbus,
        "epics": serve_epics,
    }
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(
            serve[flags.protocol](Boiler(flags.lag), flags.port or PORTS[flags.protocol], max(flags.lag / 2, 0.01))
        )
