import contextlib
import json
import select
import socket
import subprocess
import threading
import time
from datetime import UTC, datetime
from shutil import which
from zoneinfo import ZoneInfo

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from peaktrack import Choice, Float
from peaktrack.bridges import Fault, Mistake, Query
from peaktrack.bridges.links.mqtt.link import MqttLink
from tests.client.bridges.relay import Relay
from tests.client.bridges.rigs import Broker, eventually, make_link, read, self_signed

SPACE = {"air": Float(0, 2), "fuel": Choice(["gas", "oil"])}
POINT = {"air": 1.25, "fuel": "gas"}
STAMPED = {"topic": "value", "field": "a.1", "time_field": "at"}
READBACK = {name: {"topic": "echo", "field": name} for name in SPACE}


class Peer:
    """The plant's side of the broker."""

    def __init__(self, broker):
        self.heard = []
        self._client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self._client.on_message = lambda _client, _data, m: self.heard.append((m.topic, m.payload.decode()))
        self._client.connect("127.0.0.1", broker.port)
        self._client.subscribe("set/#")
        self._client.loop_start()
        # Whatever is retained comes before the answer to this.
        self.publish("hello", "")

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(60)

    @contextlib.contextmanager
    def publishing(self, topic, payload, retain=False):
        done = threading.Event()

        def repeat():
            while not done.wait(0.02):
                self.publish(topic, payload(), retain)

        (thread := threading.Thread(target=repeat)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


class OldBroker(Relay):
    """Turns MQTT 5 away as a broker of 3.1.1 does, and passes the rest on."""

    answer = b""

    def _carry(self, near):
        if b"MQTT\x05" not in near.recv(64, socket.MSG_PEEK):
            return super()._carry(near)
        with near:
            near.recv(1024)
            near.sendall(self.answer)


class StrictBroker(Relay):
    """Speaks MQTT 5, denies the topic `secret`, and is slow to acknowledge. No packet may exceed 127 bytes."""

    def __init__(self, receive_maximum):
        super().__init__(None)
        self._maximum, self.most_in_flight, self.published = receive_maximum, 0, 0

    def _carry(self, near):
        owed = []
        with contextlib.suppress(OSError, ValueError), near:
            while True:
                if owed and not select.select([near], [], [], 0.005)[0]:
                    near.sendall(b"\x40\x02" + owed.pop(0))
                    continue
                kind, length = near.recv(2, socket.MSG_WAITALL)
                body = near.recv(length, socket.MSG_WAITALL) if length else b""
                if kind >> 4 == 1:
                    near.sendall(bytes([0x20, 6, 0, 0, 3, 0x21, 0, self._maximum]))
                elif kind >> 4 == 8:
                    codes = [0x87 * (topic == b"secret") for topic in (b"secret", b"value") if topic in body]
                    near.sendall(bytes([0x90, 3 + len(codes), *body[:2], 0, *codes]))
                elif kind >> 4 == 3:
                    owed.append(body[2 + body[1] :][:2])
                    self.most_in_flight, self.published = max(self.most_in_flight, len(owed)), self.published + 1


@pytest.fixture
def broker(tmp_path, closing):
    return closing(Broker(tmp_path))


@pytest.fixture
def peer(broker, closing):
    return closing(Peer(broker))


@pytest.fixture
def connect(tmp_path, closing):
    def make(broker, timeout=20, **changes):
        table = {"host": "127.0.0.1", "port": broker.port, "setpoints": {"air": "set/air", "fuel": "set/fuel"}}
        link = closing(make_link(MqttLink, table | {"value": "value"} | changes, tmp_path, SPACE))
        link.connect()
        link.around = link.around._replace(timeout=timeout)
        return link

    return make


def retained(broker):
    with contextlib.closing(Peer(broker)) as newcomer:
        return newcomer.heard


def heard_by(link, key):
    eventually(lambda: link._feeds[key].latest)


def local(zone):
    return lambda t: datetime.fromtimestamp(t, ZoneInfo(zone)).replace(tzinfo=None).isoformat()


def test_setpoints_go_to_a_topic_each_or_to_one(broker, peer, connect):
    connect(broker).write(POINT)
    connect(broker, setpoints="set/all").write(POINT)
    eventually(lambda: len(peer.heard) == 3)
    assert peer.heard == [("set/air", "1.25"), ("set/fuel", "gas"), ("set/all", json.dumps(POINT))]


def test_no_setpoint_stays_on_the_broker_to_undo_an_operator(broker, peer, connect):
    peer.publish("set/air", "0.5", retain=True)
    link = connect(broker)
    link.write(POINT)
    link.write({"air": 1.3, "fuel": "gas"})
    assert not {("set/air", "0.5"), ("set/air", "1.3")} & set(retained(broker))
    eventually(lambda: not retained(broker))
    assert all(payload for _, payload in peer.heard)


def test_a_setpoint_that_must_be_retained_follows_the_operator(broker, connect):
    link = connect(broker, retain=True)
    link.write(POINT)
    link.follow({"air": 1.58, "fuel": "gas"})
    assert sorted(retained(broker)) == [("set/air", "1.58"), ("set/fuel", "gas")]
    assert "mqtt.retain" in link.around.log.said("warning")[0]


def test_what_an_earlier_run_retained_gives_way_to_the_operator(broker, peer, connect):
    peer.publish("set/air", "1.225", retain=True)
    connect(broker).follow({"air": 1.58, "fuel": "gas"})
    assert ("set/air", "1.225") not in retained(broker)


def test_an_operators_setpoint_is_not_published_where_nothing_is_retained(broker, peer, connect):
    link = connect(broker)
    link.follow({"air": 1.58, "fuel": "gas"})
    link.write(POINT)
    eventually(lambda: len(peer.heard) >= 2)
    assert peer.heard == [("set/air", "1.25"), ("set/fuel", "gas")]


def test_a_plant_that_is_not_listening_at_first_can_fetch_its_setpoints(broker, connect):
    link = connect(broker)
    link.write(POINT)
    link.write({"air": 1.3, "fuel": "gas"})
    assert sorted(retained(broker)) == [("set/air", "1.3"), ("set/fuel", "gas")]
    assert "mqtt.retain" in link.around.log.said("warning")[0]


def test_a_setpoint_that_nobody_gets_is_a_fault(broker, connect):
    with pytest.raises(Fault, match="nobody is subscribed to set/air"):
        connect(broker, retain=False).write(POINT)
    with contextlib.closing(Peer(broker)):
        (link := connect(broker)).write(POINT)
    # The broker may learn that the peer has left between two messages of one write.
    with pytest.raises(Fault, match=r"nobody is subscribed to set/\w+"):
        eventually(lambda: link.write(POINT))


def test_a_publish_that_is_denied_is_found_out(tmp_path, connect, closing):
    (tmp_path / "acl").write_text("topic read #\n")
    broker = closing(Broker(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}"))
    with pytest.raises(Mistake, match="does not let this user publish to set/air"):
        connect(broker).write(POINT)


@pytest.mark.parametrize("answer", [b"\x20\x02\x00\x01", b""], ids=["refuses", "hangs up"])
def test_an_older_broker_is_used_with_a_warning(broker, peer, connect, closing, answer):
    old = closing(OldBroker(broker.port))
    old.answer = answer
    link = connect(old)
    link.write(POINT)
    eventually(lambda: len(peer.heard) == 2)
    assert "3.1.1" in link.around.log.said("warning")[0]


def test_the_client_id_can_be_set(tmp_path, connect, closing):
    (tmp_path / "acl").write_text("topic read #\ntopic write hello\npattern write set/%c\n")
    broker = closing(Broker(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}"))
    peer = closing(Peer(broker))
    connect(broker, client_id="boiler", setpoints="set/boiler").write(POINT)
    eventually(lambda: peer.heard)


def test_a_retained_message_is_never_the_result(broker, peer, connect):
    peer.publish("value", "1", retain=True)
    since = time.monotonic()
    with pytest.raises(Fault, match="no fresh message on value"):
        read(connect(broker, timeout=0.3), since=since)


def test_a_message_from_before_the_settling_time_is_never_the_result(broker, peer, connect):
    link = connect(broker)
    peer.publish("value", "1")
    heard_by(link, "value")
    with peer.publishing("value", lambda: "2"):
        assert read(link) == 2


def test_with_max_age_a_slow_sensor_holds_nothing_up(broker, peer, connect):
    link = connect(broker, value={"topic": "value", "max_age": 600})
    peer.publish("value", "1")
    heard_by(link, "value")
    assert read(link) == 1


@pytest.mark.parametrize(
    ("stamp", "zone"),
    [
        *[(lambda t, n=n: int(t * n), "UTC") for n in (10**3, 10**6, 10**9)],
        (float, "UTC"),
        (lambda t: str(int(t * 1e9)), "UTC"),
        (lambda t: datetime.fromtimestamp(t, UTC).isoformat(), "Asia/Tokyo"),
        (local("Asia/Tokyo"), "Asia/Tokyo"),
    ],
)
def test_a_message_that_was_held_up_is_never_the_result(broker, peer, connect, stamp, zone):
    link, since = connect(broker, value=STAMPED, time_zone=zone), time.monotonic()
    peer.publish("value", json.dumps({"a": [0, 1], "at": stamp(time.time() - 1800)}))
    heard_by(link, "value")
    with peer.publishing("value", lambda: json.dumps({"a": [0, 2], "at": stamp(time.time())})):
        assert read(link, since=since) == 2


@pytest.mark.parametrize(("zone", "complaint"), [("Asia/Tokyo", "510 min ahead"), ("America/Lima", "min in the past")])
def test_local_time_without_its_zone_is_a_fault_that_says_so(broker, peer, connect, zone, complaint):
    link, since = connect(broker, timeout=0.1, value=STAMPED), time.monotonic()
    peer.publish("value", json.dumps({"a": [0, 1], "at": local(zone)(time.time() - 1790)}))
    heard_by(link, "value")
    with pytest.raises(Fault, match=complaint) as fault:
        read(link, since=since)
    assert "time_zone" in str(fault.value)


@pytest.mark.parametrize("retain", [False, True])
def test_a_readback_that_falls_silent_goes_stale(broker, peer, connect, retain):
    peer.publish("echo", json.dumps(POINT), retain)
    link = connect(broker, readback=READBACK)
    with peer.publishing("echo", lambda: json.dumps(POINT), retain):
        assert link.read_back() == POINT
        eventually(lambda: not link._feeds["readback.fuel"].on_change)
    link.around = link.around._replace(timeout=0.05)
    with pytest.raises(Fault, match="the last message on echo is stale"):
        eventually(lambda: not link.read_back())


def test_what_is_retained_and_sent_only_on_change_holds_unless_it_has_a_max_age(broker, peer, connect):
    peer.publish("echo", json.dumps(POINT), retain=True)
    context = {"fuel": {"topic": "echo", "field": "fuel", "max_age": 0.01}}
    link = connect(broker, timeout=0.01, readback=READBACK, context=context)
    heard_by(link, "context.fuel")
    heard_by(link, "readback.fuel")
    time.sleep(0.02)
    assert link.read_back() == POINT
    assert "is stale" in str(link.read(Query(["context.fuel"]))["context.fuel"])


@pytest.mark.parametrize("retain", [False, True])
def test_a_readback_that_was_first_sent_after_the_bridge_came_holds_if_it_is_retained(broker, peer, connect, retain):
    link = connect(broker, timeout=20 if retain else 1, readback=READBACK)
    peer.publish("echo", json.dumps(POINT), retain)
    for name in SPACE:
        heard_by(link, f"readback.{name}")
        feed = link._feeds[f"readback.{name}"]
        feed.latest = feed.latest._replace(arrived=feed.latest.arrived - 3600)
    with contextlib.nullcontext() if retain else pytest.raises(Fault):
        assert link.read_back() == POINT


def test_a_restart_of_the_broker_voids_the_write_and_repeats_none(broker, peer, connect, closing):
    link = connect(broker)
    link.write(POINT)
    broker.close()
    eventually(lambda: link._connection.lost)
    with pytest.raises(Fault, match="may have missed"):
        read(link)
    with pytest.raises(Fault, match="cannot be reached"):
        link.write({"air": 2.0, "fuel": "oil"})
    broker.start()
    peer = closing(Peer(broker))
    link.write(POINT)
    with peer.publishing("value", lambda: "3"):
        assert read(link) == 3
    assert peer.heard == [("set/air", "1.25"), ("set/fuel", "gas")]


def test_credentials_come_from_the_environment_and_tls_is_checked(tmp_path, connect, closing, monkeypatch):
    certificate, key = self_signed(tmp_path, "broker")
    users = tmp_path / "users"
    if not which("mosquitto_passwd"):
        pytest.skip("needs the mosquitto_passwd program")
    subprocess.run(["mosquitto_passwd", "-c", "-b", users, "ann", "hunter2"], check=True)
    broker = closing(Broker(tmp_path, f"password_file {users}\ncertfile {certificate}\nkeyfile {key}"))
    monkeypatch.setenv("PEAKTRACK_MQTT_USERNAME", "ann")
    monkeypatch.setenv("PEAKTRACK_MQTT_PASSWORD", "hunter3")
    with pytest.raises(Mistake, match="PEAKTRACK_MQTT_PASSWORD") as refusal:
        connect(broker, tls_ca=certificate.name)
    assert "hunter" not in str(refusal.value)
    monkeypatch.setenv("PEAKTRACK_MQTT_PASSWORD", "hunter2")
    with pytest.raises(Mistake, match="tls_ca"):
        connect(broker, tls=True)
    connect(broker, tls_ca=certificate.name, retain=True).write(POINT)


def test_a_password_without_tls_is_warned_of(broker, connect, monkeypatch):
    monkeypatch.setenv("PEAKTRACK_MQTT_USERNAME", "ann")
    monkeypatch.setenv("PEAKTRACK_MQTT_PASSWORD", "hunter2")
    assert "in the clear" in connect(broker).around.log.said("warning")[0]


@pytest.mark.parametrize("maximum", [1, 10])
def test_the_brokers_receive_maximum_is_kept(tmp_path, closing, maximum):
    broker, space = closing(StrictBroker(maximum)), dict.fromkeys("abcdefghijklmno", Float(0, 1))
    table = {"host": "127.0.0.1", "port": broker.port, "value": "value", "heartbeat": "beat"}
    link = closing(make_link(MqttLink, table | {"setpoints": {name: name for name in space}}, tmp_path, space))
    link.connect()
    beats = [1]
    link.around.stop.meanwhile = lambda: link._connection._in_flight and beats and link.beat(beats.pop())
    link.write(dict.fromkeys(space, 0.5))
    assert (broker.published, broker.most_in_flight <= maximum) == (16, True)


def test_a_topic_that_is_denied_spoils_only_its_own_signal(connect, closing):
    link = connect(broker := closing(StrictBroker(10)), extras={"a": "secret"})
    link.write(POINT)
    assert broker.published == 2
    with pytest.raises(Mistake, match="does not let this user read secret"):
        read(link, "extras.a")


def test_a_subscriber_that_may_be_a_logger_is_warned_of(broker, peer, connect):
    (link := connect(broker)).write(POINT)
    assert "may be a logger" in link.around.log.said("warning")[0]


def test_messages_without_the_field_are_passed_over(broker, peer, connect):
    sources = {name: {"topic": "all", "field": name} for name in ("watts", "rssi", "battery")}
    link, since = connect(broker, inputs=sources), time.monotonic()
    for payload in ('{"watts": 5}', '{"rssi": -60}', '{"battery": 80}'):
        peer.publish("all", payload)
    heard_by(link, "inputs.battery")
    assert [read(link, f"inputs.{name}", since) for name in sources] == [5, -60, 80]
    assert link.read(Query(["inputs.watts"])) == {"inputs.watts": 5}
    link.around = link.around._replace(timeout=0.01)
    with pytest.raises(Fault, match="has no field 'watts'"):
        read(link, "inputs.watts")


def test_a_last_will_ends_what_was_known(broker, peer, connect):
    peer.publish("state", '{"on": true}', retain=True)
    link = connect(broker, running={"topic": "state", "field": "on"})
    assert link.read(Query(["running"])) == {"running": True}
    peer.publish("state", "offline")
    eventually(lambda: "offline" in str(link.read(Query(["running"]))["running"]))


def test_a_template_wraps_a_setpoint_and_text_stays_text(broker, peer, connect):
    templates = {"air": '{"id": 1, "set": {"air": {value}}}', "fuel": '{"fuel": {fuel}, "note": "to {fuel}"}'}
    point = {"air": 1.25, "fuel": '", "x": "{air}'}
    connect(broker, setpoints={n: {"topic": "set/rpc", "template": t} for n, t in templates.items()}).write(point)
    connect(broker, setpoints="set/all", template='{"to": [{air}, "{air}", {fuel}]}').write(point)
    eventually(lambda: len(peer.heard) == 3)
    assert [json.loads(payload) for _, payload in peer.heard] == [
        {"id": 1, "set": {"air": 1.25}},
        {"fuel": point["fuel"], "note": f"to {point['fuel']}"},
        {"to": [1.25, "1.25", point["fuel"]]},
    ]
