"""The example plant, in a process of its own, through each bridge."""

import re
import shutil
import signal
import sys
from pathlib import Path

import pytest
from asyncua import ua
from asyncua.sync import Client

import peaktrack
from tests.client.bridges.rigs import EXAMPLES, BridgeProcess, Broker, ExamplePlant, largest_move
from tests.support.servers import free_port

pytestmark = pytest.mark.long

FALLBACK = {"air": 1.4, "fan": 50}
# An outage that begins during a reading is said once, as that reading's failure.
OUTAGE = ("trouble", "failed")
# The examples as the first release had them.
FORMAT_1 = Path(__file__).parent / "format-1"
FILES = [*sorted(EXAMPLES.glob("*.toml")), *sorted(FORMAT_1.glob("*.toml"))]


def quickened(file, folder, port):
    text, ports = re.subn(r"\b(5020|5021|1883|4840|15064)\b", str(port), file.read_text())
    assert ports
    changes = {"cycle": 0.05, "settle": 0.02, "samples": 1, "patience": 600, "max_age": 600}
    for key, number in changes.items():
        text = re.sub(rf"(?m)^{key} = .*", f"{key} = {number}", text)
    shutil.copy(EXAMPLES / "boilerctl.py", folder)
    (folder / "plant.toml").write_text(text.replace('"python3"', f"'{sys.executable}', '-S'"))
    return folder / "plant.toml"


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_the_boiler_is_driven_and_left_at_its_fallback(file, server, tmp_path, closing):
    protocol = file.stem
    broker = closing(Broker(tmp_path)) if protocol == "mqtt" else None
    port = broker.port if broker else free_port()
    closing(ExamplePlant(protocol, port))
    bridge = closing(BridgeProcess(quickened(file, tmp_path, port), server.address))
    bridge.until("told", 5)
    while bridge.until("told")["params"]["air"] > 1.495:
        assert len(bridge.events) < 500, "it does not move"
    bridge.process.send_signal(signal.SIGINT if protocol == "command" else signal.SIGTERM)
    assert re.match("stopped: the plant (is|should be) at the fallback", bridge.until("safe")["message"])
    assert bridge.process.wait(60) == 0

    tracked = [event["params"] | event["applied"] for event in bridge.events if event["event"] == "told"]
    # A candidate that the signal cut short was applied too, but has no event.
    for points in (tracked, [event["params"] for event in bridge.events if event["event"] == "step"] + [FALLBACK] * 2):
        # Modbus keeps air in thousandths.
        assert largest_move(point["air"] for point in points) <= 0.051
        assert largest_move(point["fan"] for point in points) <= 5
    with peaktrack.connect(server.address) as client:
        session = client.session(f"boiler-{protocol}")
        results = [result for result in session.history() if result.failure is None]
        assert session.status().setpoint.params == FALLBACK
    assert all("co" in result.constraints and 80 < result.value < 93 for result in results)
    assert all(result.context.keys() == set(session.info.context) for result in results)


def test_the_boiler_climbs_farther_than_probes_alone_would_take_it(server, tmp_path, closing):
    closing(ExamplePlant("modbus", port := free_port()))
    bridge = closing(BridgeProcess(quickened(EXAMPLES / "modbus.toml", tmp_path, port), server.address))
    # It starts at 1.5, and a probe goes a tenth of the range.
    while bridge.until("told")["params"]["air"] > 1.39:
        assert len(bridge.events) < 1000, "it does not climb"


def test_a_restarted_broker_is_waited_out(server, tmp_path, closing):
    broker = closing(Broker(tmp_path))
    closing(ExamplePlant("mqtt", broker.port))
    bridge = closing(BridgeProcess(quickened(EXAMPLES / "mqtt.toml", tmp_path, broker.port), server.address))
    bridge.until("told", 3)
    broker.close()
    bridge.until(OUTAGE)
    broker.start()
    bridge.until("resumed")
    assert 80 < bridge.until("told")["value"] < 93


def test_a_restarted_opcua_server_is_taken_up_where_it_now_stands(server, tmp_path, closing):
    port = free_port()
    plant = closing(ExamplePlant("opcua", port))
    bridge = closing(BridgeProcess(quickened(EXAMPLES / "opcua.toml", tmp_path, port), server.address))
    bridge.until("told")
    with Client(f"opc.tcp://127.0.0.1:{port}", 60) as operator:
        # The bridge may be writing at this moment.
        while not any(event["event"] == "setpoint" for event in bridge.events):
            operator.get_node("ns=2;s=air").write_value(1.25, ua.VariantType.Float)
            bridge.until("told")
    plant.close()
    bridge.until(OUTAGE)
    closing(ExamplePlant("opcua", port))
    while bridge.until("setpoint")["params"] != {"air": 1.5, "fan": 50}:
        assert bridge.events[-1]["params"]["air"] == 1.25
    assert largest_move([1.5, bridge.until("told")["params"]["air"]]) <= 0.05
