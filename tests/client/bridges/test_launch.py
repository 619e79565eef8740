"""The file and the command line."""

import json
import socket
import subprocess
import sys

import pytest

import peaktrack
from tests.client.bridges.rigs import EXAMPLES, largest_move
from tests.support.servers import serving

SESSION = """
[session]
name = "oven"
goal = "minimize"
start = { heat = 8.0 }
space.heat = { low = 0, high = 10, max_move = 2 }
"""
LINK = f"""
[command]
write = ['{sys.executable}', "-S", "-c", "import sys; print(sys.argv[1], file=open('written', 'a'))", "{{heat}}"]
read = ['{sys.executable}', "-S", "-c", "print(3)"]
"""
FILE = f"{SESSION}\n[loop]\nsettle = 0\n\n[fallback]\nheat = 5\n{LINK}"
MQTT = '[mqtt]\nhost = "127.0.0.1"\nport = $PORT\nvalue = "v"\nsetpoints.heat = "h"\n'
MODBUS = """[modbus]
host = "127.0.0.1"
port = $PORT
value = { input = 0, type = "int16" }
setpoints.heat = { holding = 0, type = "float32" }
"""
EPICS = '[epics]\naddresses = ["127.0.0.1:$PORT"]\nvalue = "V"\nsetpoints.heat = "H"\n'
PLUG_IN = """
from peaktrack.bridges import TaggedLink

class FileLink(TaggedLink[str]):
    def parse_tag(self, table, key, role):
        return table.get(key, str)

    def fetch(self, key):
        return float((self.around.folder / self.tags[key]).read_text())

    def write(self, params):
        for name, value in params.items():
            (self.around.folder / self.tags[f"setpoints.{name}"]).write_text(str(value))
"""


@pytest.fixture
def server():
    with serving(None) as running:
        yield running


@pytest.fixture
def dead_port():
    """Held and never answered, so that a file which is wrongly accepted reaches no server of this machine's."""
    with socket.create_server(("127.0.0.1", 0)) as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(tcp.getsockname())
        yield tcp.getsockname()[1]


@pytest.fixture
def bridge(cli, server, tmp_path, dead_port):
    def run(text, *flags, encoding="utf-8"):
        text = text.replace("$PORT", str(dead_port))
        (tmp_path / "oven.toml").write_text(text, encoding=encoding)
        return cli("bridge", tmp_path / "oven.toml", "--address", server.address, *flags)

    return run


@pytest.fixture
def service(server):
    with peaktrack.connect(server.address) as client:
        yield client


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("settle = 0", "setle = 0", "loop.setle is not a known key; did you mean settle?"),
        ("settle = 0", "", "loop.settle is missing"),
        ("settle = 0", "settle = nan", "loop.settle is nan"),
        ("settle = 0", "settle = 0\nsamples = 0", "loop.samples is 0"),
        ("heat = 5", "heat = 11", "fallback.heat is 11: give a value from 0 to 10"),
        ("heat = 5", "", "fallback.heat is missing"),
        ("max_move = 2", "max_move = 2, step = 2", "fallback.heat is 5"),
        ("max_move = 2", "max_move = 1, ranges = [[0, 5], [7, 10]]", "fallback.heat is 5, across a gap"),
        ("max_move = 2", "max_move = 2, step = 0", "space['heat']: step is 0"),
        ("start = { heat = 8.0 }", "", "session.start is missing"),
        ("{heat}", "{haet}", "command.write has {haet}"),
        (LINK, '[command]\nrun = "./oven {heat}"', "command.run is './oven {heat}': give a list"),
        (LINK, '[command]\nrun = ["./oven"]', "command.run names './oven', which is not a program"),
        (LINK, "", "command, mqtt, opcua, modbus or epics is missing"),
        (LINK, LINK + MQTT, "mqtt cannot go with command"),
        (LINK, MQTT.replace('"v"', '"v/#"'), "mqtt.value is 'v/#'"),
        (LINK, MQTT.replace(".heat", ".hat"), "mqtt.setpoints.hat is not a known key"),
        (LINK, MQTT + 'constraints.co = "c"', "mqtt.constraints.co is not a constraint"),
        (LINK, MQTT + 'password = "hunter2"', "mqtt.password does not belong in a file"),
        (LINK, '[opcua]\nurl = "opc.tcp://ann:hunter2@127.0.0.1:$PORT"', "opcua.url holds credentials"),
        (LINK, '[opcua]\nurl = "opc.tcp://127.0.0.1:$PORT"\nvalue = "Oven"\nsetpoints = {}', "opcua.value is 'Oven'"),
        ("settle = 0", "settle = 2\ncycle = 2", "loop.cycle is 2, but settle and the samples take 2 s"),
        ("[fallback]", "[tolerance]\nheat = 2\n[fallback]", "tolerance.heat is 2: give 0 or more, and less than"),
        ("[fallback]", "[tolerance]\nhaet = 1\n[fallback]", "did you mean heat?"),
        (LINK, MQTT.replace('value = "v"', ""), "mqtt.value is missing"),
        (LINK, MQTT + 'context.load = "l"', "mqtt.context.load is not a context"),
        (LINK, MQTT + 'heartbeat = "h"', "mqtt.heartbeat writes where setpoints.heat is too"),
        (LINK, MQTT + 'time_zone = "Berlin"', "mqtt.time_zone is 'Berlin'"),
        (LINK, MQTT + '[expressions]\nvalue = "2 * gas"', "but gas is no input or parameter"),
        (LINK, MQTT + '[expressions]\nvalue = "2 * heat"', "the plant's table has value too"),
        (LINK, MODBUS.replace("holding = 0", "input = 5"), "modbus.setpoints.heat cannot be written"),
        (LINK, MODBUS.replace("input = 0", "holding = 1"), "modbus.setpoints.heat writes where value is too"),
        (LINK, MODBUS.replace('"float32"', '"int16", scale = 1e-4'), "holding register 0 of unit 1 cannot hold 10"),
        (LINK, MODBUS.replace('"float32"', '"int16", scale = 5'), "more than max_move"),
        (LINK, MODBUS.replace(', type = "int16"', ""), "modbus.value.type is missing"),
        (LINK, MODBUS.replace("holding = 0", "holding = 400001"), "from 0 to 65534"),
        (LINK, MODBUS + 'word_order = "CDAB"', "modbus.word_order is 'cdab'"),
        (LINK, MODBUS + "request_pause = 50", "modbus.request_pause is 50: give a number of seconds"),
        (LINK, MODBUS.replace('"int16"', '"int16", no_data = 70000'), "modbus.value.no_data has 70000"),
        (LINK, MQTT.replace('"h"', '{ topic = "h", template = "{}" }'), "template has no {value}"),
        (LINK, MQTT.replace('"h"', '{ topic = "h", template = "{a: {heat}}" }'), "which is not JSON"),
        (LINK, MQTT + 'template = "{heat}"', "mqtt.template needs one topic"),
        (LINK, EPICS.replace(":$PORT", ":port"), "epics.addresses is ['127.0.0.1:port']"),
        (LINK, EPICS.replace('"V"', '"V 1"'), "epics.value is 'V 1'"),
        (SESSION, '[session]\nname = "absent"', "in [session], session 'absent'"),
    ],
    ids=lambda text: text[:25],
)
def test_a_mistake_is_named_before_anything_is_written(bridge, service, tmp_path, old, new, complaint):
    ran = bridge(FILE.replace(old, new), "--cycles", 1)
    assert (ran.code, complaint in ran.err, "hunter2" in ran.err) == (1, True, False), ran
    assert not (tmp_path / "written").exists()
    assert not list(service.sessions())


def test_a_missing_library_is_named_with_its_install_command(bridge, monkeypatch):
    for module in ("link", "connection"):
        monkeypatch.delitem(sys.modules, f"peaktrack.bridges.links.mqtt.{module}", raising=False)
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    assert 'pip install ".[mqtt]"' in bridge(FILE.replace(LINK, MQTT), "--dry-run").err


def test_a_dry_run_shows_the_writes_and_leaves_no_trace(bridge, service, tmp_path):
    ran = bridge(FILE, "--dry-run", "--json", encoding="utf-16")
    events = [json.loads(line) for line in ran.out.splitlines()]
    assert [event["params"]["heat"] for event in events if event["event"] == "would_write"] == [8, 6, 5]
    assert (ran.code, [event["value"] for event in events if event["event"] == "read"]) == (0, [3])
    assert not list(service.sessions())
    assert not [path for path in tmp_path.iterdir() if path.name in ("written", "oven.toml.state")]

    assert bridge(FILE, "--cycles", 2).code == 0
    session = service.session("oven")
    before = session.info, session.status(), (tmp_path / "written").read_text()
    assert "would resume" in bridge(FILE, "--dry-run").out
    assert (service.session("oven").info, session.status(), (tmp_path / "written").read_text()) == before
    assert "goal is 'minimize' there" in bridge(FILE.replace("minimize", "maximize"), "--dry-run").err


def test_a_file_can_name_a_session_which_must_know_where_the_plant_is(bridge, service, tmp_path):
    space = {"heat": peaktrack.Float(0, 10, max_move=2)}
    session = service.create_session("oven", space, goal="minimize", mode="live")
    text = FILE.replace(SESSION, '[session]\nname = "oven"')
    assert "peaktrack setpoint" in bridge(text).err
    session.report_setpoint({"heat": 0.5})
    assert bridge(text, "--cycles", 1).code == 0
    written = [float(line) for line in (tmp_path / "written").read_text().split()]
    assert (written[0] <= 2.5, written[-1]) == (True, 5)


def test_one_program_runs_once_for_each_candidate_of_a_search(bridge, service, tmp_path):
    code = "import sys; print(sys.argv[1], file=open('written', 'a')); print(sys.argv[1])"
    text = f"""
        session = {{ name = "model", goal = "minimize", mode = "search", space.x = [0, 1] }}
        loop.settle = 0
        command.run = ['{sys.executable}', "-S", "-c", "{code}", "{{x}}"]
    """
    assert bridge(text, "--cycles", 4).code == 0
    written = [float(line) for line in (tmp_path / "written").read_text().split()]
    assert [(r.params["x"], r.value) for r in service.session("model").history()] == [(x, x) for x in written]


def test_changed_limits_reach_the_session_only_with_update(bridge, service, tmp_path):
    assert bridge(FILE, "--cycles", 2).code == 0
    changed = FILE.replace("low = 0, high = 10, max_move = 2", "low = 7, high = 9, max_move = 0.5")
    changed = changed.replace("heat = 5", "heat = 7.5")
    assert "--update" in bridge(changed).err
    assert "would give the session" in bridge(changed, "--update", "--dry-run").out
    assert service.session("oven").info.space["heat"].low == 0
    (tmp_path / "written").unlink()
    assert bridge(changed, "--update", "--cycles", 3).code == 0
    assert service.session("oven").info.space["heat"] == peaktrack.Float(7, 9, max_move=0.5)
    written = [float(line) for line in (tmp_path / "written").read_text().split()]
    assert (largest_move([5, *written]), written[-1]) == (0.5, 7.5)
    assert bridge(changed, "--cycles", 1).code == 0


def test_a_deleted_session_ends_with_the_status_that_the_unit_does_not_restart(bridge, service, tmp_path):
    assert bridge(FILE, "--cycles", 1).code == 0
    service.session("oven").pause(manual=True)
    assert bridge(FILE, "--cycles", 1).code == 0
    service.delete_session("oven")
    (tmp_path / "written").unlink()
    assert "deleted in manual" in bridge(FILE, "--dry-run").out
    ran = bridge(FILE, "--cycles", 1)
    assert (ran.code, "deleted while in manual" in ran.err, (tmp_path / "written").exists()) == (3, True, False)
    assert "\nRestartPreventExitStatus=3\n" in (EXAMPLES.parents[1] / "deploy/peaktrack-bridge@.service").read_text()


def test_the_state_can_be_kept_away_from_the_file(bridge, tmp_path):
    assert bridge(FILE, "--cycles", 1, "--state", tmp_path / "kept").code == 0
    assert ((tmp_path / "kept").exists(), (tmp_path / "oven.toml.state").exists()) == (True, False)


def test_another_package_can_offer_a_bridge(bridge, service, tmp_path, monkeypatch):
    (tmp_path / "file_link.py").write_text(PLUG_IN)
    (metadata := tmp_path / "file_link-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: file-link\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(
        "[peaktrack.bridges]\nfiles = file_link:FileLink\nbroken = absent:Link\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "v").write_text("3.5")
    (tmp_path / "h").write_text("8")
    assert "the broken bridge, absent:Link, cannot be loaded" in bridge(FILE.replace(LINK, "[broken]")).err
    assert bridge(FILE.replace(LINK, '[files]\nvalue = "v"\nsetpoints.heat = "h"'), "--cycles", 2).code == 0
    assert [result.value for result in service.session("oven").history()] == [3.5, 3.5]
    assert (tmp_path / "h").read_text() == "5.0"


def test_the_small_command_loads_nothing_of_the_service():
    code = "import sys, peaktrack.bridges.__main__; print({'numpy', 'msgspec', 'peaktrack_service'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
