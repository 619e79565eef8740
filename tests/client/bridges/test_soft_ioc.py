"""What only the records of EPICS base show."""

import os
import shutil
import subprocess
import sys
import time

import pytest

from peaktrack import Choice, Float, Int, Limit
from peaktrack.bridges import Fault, Mistake, Table
from peaktrack.bridges.config.signals import Signals
from peaktrack.bridges.config.terms import Terms
from peaktrack.bridges.links.epics.link import EpicsLink
from tests.client.bridges.rigs import BridgeThread, eventually, loopback_only, make_link, read
from tests.support.servers import free_port, is_listening

# Each output drives a record of its own, which stands for the hardware.
OUTPUTS = {
    "local": 'field(SDIS, "local:switch")',
    "walked": 'field(SDIS, "walked:switch")',
    "raced": 'field(SDIS, "raced:switch")',
    "stale": 'field(SDIS, "stale:switch")',
    "by_hand": "",
    "passive": 'field(OROC, "0.04")',
    "scanned": 'field(OROC, "0.04") field(SCAN, ".1 second")',
    "slow": 'field(OROC, "0.0001") field(SCAN, ".1 second")',
}
DATABASE = """
record(ai, "value") { field(VAL, "5") field(PINI, "YES") }
record(ai, "frozen") { field(VAL, "5") field(PINI, "YES") }
record(longout, "beat") { field(DRVL, "0") field(DRVH, "5") }
record(mbbi, "mode") { field(ZRST, "manual") field(ONST, "auto") field(VAL, "1") field(PINI, "YES") }
record(bo, "valve") { field(ZNAM, "Closed") }
record(waveform, "unsigned") { field(FTVL, "UCHAR") field(NELM, "1") }
record(waveform, "signed") { field(FTVL, "CHAR") field(NELM, "1") }
""" + "".join(
    f"""
record(ao, "{name}") {{ field(VAL, "1.5") field(PINI, "YES") field(OUT, "{name}:out PP") {fields} }}
record(ao, "{name}:out") {{ }}
record(bo, "{name}:switch") {{ field(PINI, "YES") }}
"""
    for name, fields in OUTPUTS.items()
)
AIR = Float(1, 1.6)


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    if not (program := shutil.which("softIoc")):
        pytest.skip("needs the softIoc program of EPICS base")
    folder, port = tmp_path_factory.mktemp("ioc"), free_port()
    (folder / "plant.db").write_text(DATABASE)
    command = [program, "-S", "-d", "plant.db"]
    with subprocess.Popen(command, cwd=folder, env=os.environ | loopback_only(port), stdin=subprocess.DEVNULL) as ioc:
        try:
            eventually(lambda: is_listening(port))
            yield port
        finally:
            ioc.kill()


@pytest.fixture
def connect(port, tmp_path, closing):
    def make(pv="valve", dimension=None, **changes):
        table = {"addresses": [f"127.0.0.1:{port}"], "value": "value", "setpoints": {"x": pv}}
        link = closing(make_link(EpicsLink, table | changes, tmp_path, {"x": dimension or Int(0, 1)}))
        link.connect()
        return link

    return make


@pytest.fixture
def get(connect):
    return lambda pv: read(connect(value=pv))


@pytest.fixture
def put(connect):
    """As another client does it, with none of the bridge's checks."""

    def write(pv, value):
        link = connect(value=pv)
        link._find(["value"])
        circuit, channel = link._channel("value")
        circuit.put(channel, value)

    return write


@pytest.mark.parametrize("pv", ["local", "by_hand"])
def test_a_disabled_output_gets_no_put_and_is_written_again_once_enabled(connect, get, put, pv):
    link, switch = connect(pv, AIR), "local:switch" if pv == "local" else "by_hand.DISA"
    put(switch, 1)
    for action in (link.read_back, lambda: link.write({"x": 1.2})):
        with pytest.raises(Fault, match="DISABLE"):
            action()
    put(switch, 0)
    put(f"{pv}.PROC", 1)
    assert get(f"{pv}:out") == 1.5
    link.write({"x": 1.45})
    assert get(f"{pv}:out") == 1.45


def test_a_put_that_another_client_left_in_a_disabled_record_is_not_the_setpoint(connect, get, put):
    link = connect("stale", AIR)
    put("stale:switch", 1)
    put("stale", 1.1)
    put("stale:switch", 0)
    assert link.read_back() == {"x": 1.5}
    link.write({"x": 1.45})
    assert (link.read_back(), get("stale:out")) == ({"x": 1.45}, 1.45)


def test_a_put_that_meets_the_switch_is_taken_back(connect, get, put, monkeypatch):
    link = connect("raced", AIR)
    monkeypatch.setattr(link, "_require_enabled", lambda key: put("raced:switch", 1))
    with pytest.raises(Fault, match="DISABLE"):
        link.write({"x": 1.2})
    put("raced:switch", 0)
    put("raced.PROC", 1)
    assert get("raced:out") == 1.5


def test_a_bridge_does_not_call_a_disabled_output_safe(port, get, put, embedded, tmp_path, closing):
    (tmp_path / "plant.toml").write_text(f"""
        session = {{ name = "a", goal = "maximize", algorithm = "pso", seed = 1, start.x = 1.5, space.x = [1, 1.6] }}
        loop = {{ settle = 0, cycle = 3600, patience = 0 }}
        fallback.x = 1.2
        epics = {{ addresses = ["127.0.0.1:{port}"], value = "value", setpoints.x = "walked" }}
    """)
    bridge = closing(BridgeThread(tmp_path / "plant.toml", embedded))
    bridge.has_said("told")
    put("walked:switch", 1)
    assert not bridge.stop()
    assert "DISABLE" in bridge.log.said("unsafe")[0]
    assert (get("walked"), get("walked:out")) == (1.5, 1.5)


def test_a_disabled_input_is_no_reading_but_its_other_fields_are(get, put):
    put("frozen.DISA", 1)
    put("frozen.PROC", 1)
    with pytest.raises(Fault, match="DISABLE"):
        get("frozen")
    assert get("frozen.DISA") == 1


@pytest.mark.parametrize("pv", ["passive", "scanned"])
def test_under_a_rate_limit_a_write_ends_when_the_output_has_arrived(connect, get, pv):
    link = connect(pv, AIR)
    link.write({"x": 1.4})
    assert (get(f"{pv}:out"), link.read_back()) == (1.4, {"x": 1.4})


def test_a_ramp_that_takes_too_long_is_stopped_where_it_is(connect, get):
    link = connect("slow", AIR)
    link.read_back()
    link.around = link.around._replace(timeout=0.2)
    with pytest.raises(Fault, match="OROC"):
        link.write({"x": 1.0})
    assert get("slow") > 1.4


def test_a_heartbeat_keeps_changing_within_its_drive_limits(connect):
    link, watcher, seen = connect(heartbeat="beat"), connect(value="beat"), []
    link.check_heartbeat()
    for count in (*range(1, 9), 32_766, 1):
        link.beat(count)
        seen.append(read(watcher))
    assert seen == [1, 2, 3, 4, 5, 0, 1, 2, 0, 1]


def test_a_misspelt_heartbeat_is_named(connect):
    link = connect(heartbeat="baet")
    link._channels._around = link.around._replace(timeout=0.1)
    with pytest.raises(Mistake, match=r"epics\.heartbeat, baet, is not found"):
        link.check_heartbeat()
    with pytest.raises(Fault, match="baet"):
        link.beat(1)


def test_an_enum_is_its_name_beside_text_and_its_number_elsewhere(connect):
    def sample(text):
        signals = Signals(connect(inputs={"mode": "mode"}), Table({"constraints": {"c": text}}, "plant.toml"))
        signals.bind(Terms({"x": Int(0, 1)}, {"c": Limit()}))
        return signals.sample({"x": 0}, time.monotonic())

    assert [sample(text).constraints["c"] for text in ('mode == "auto"', 'mode == "manual"', "3 * mode")] == [1, 0, 3]
    assert "no state 'Auto', only ['manual', 'auto']" in str(sample('mode == "Auto"').fault)


@pytest.mark.parametrize(("dimension", "value"), [(Int(0, 1), 1), (Choice([False, True]), True)])
def test_a_binary_output_that_names_one_state_has_two(connect, dimension, value):
    link = connect("valve", dimension)
    link.write({"x": value})
    assert repr(link.read_back()) == repr({"x": value})


def test_bytes_keep_their_sign_without_numpy(port, put):
    put("signed", -56)
    code = f"""
import pathlib, sys
sys.modules["numpy"] = None
from peaktrack import Int
from peaktrack.bridges import Query, Surroundings, Table
from peaktrack.bridges.links.epics.link import EpicsLink
from peaktrack.bridges.log import Log
from peaktrack.bridges.stop import Stop
table = {{"addresses": ["127.0.0.1:{port}"], "value": "signed", "setpoints": {{"u": "unsigned"}}}}
link = EpicsLink(Table(table, "plant.toml"), Surroundings(pathlib.Path(), 20, Stop(), "a", Log(False)))
link.bind({{"u": Int(0, 255)}})
link.write({{"u": 200}})
print(link.read_back(), link.read(Query(["value"], ["value"])))
"""
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ran.stdout == "{'u': 200} {'value': -56}\n", ran.stderr
