import struct
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.sync import Server

from peaktrack import Choice, Float, Int, Limit
from peaktrack.bridges import Fault, Mistake, Query, Table
from peaktrack.bridges.config.signals import Signals
from peaktrack.bridges.config.terms import Terms
from peaktrack.bridges.links.opcua.link import OpcUaLink
from tests.client.bridges.relay import Relay
from tests.client.bridges.rigs import make_link, read, self_signed
from tests.support.servers import free_port

SPACE = {"air": Float(0, 2), "fan": Float(0, 90, step=5), "fuel": Choice(["gas", "oil"]), "on": Choice([True, False])}
POINT = {"air": 1.25, "fan": 35.0, "fuel": "oil", "on": True}
NODES = {"air": (1.0, "Float"), "fan": (0, "Byte"), "fuel": ("gas", "String"), "on": (False, "Boolean")}


class Users:
    def get_user(self, _server, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) in ((None, None), ("ann", "hunter2")) else None


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("opcua")


@pytest.fixture(scope="module")
def plc(folder):
    server = Server()
    server.url = f"opc.tcp://127.0.0.1:{free_port()}"
    server.set_endpoint(server.url)
    certificate, key = self_signed(folder, "plc")
    server.load_certificate(str(certificate))
    server.load_private_key(str(key))
    server.aio_obj.iserver.set_user_manager(Users())
    namespace = server.register_namespace("urn:plc")
    for name, (value, kind) in (NODES | {"value": (5.0, "Double"), "spare": (0.0, "Double")}).items():
        node = server.nodes.objects.add_variable(ua.NodeId(name, namespace), name, value, ua.VariantType[kind])
        node.set_writable(name in NODES)
    others = {
        "array": ([1.0, 2.0, 3.0], None),
        "single": ([1.0], None),
        "number": (1.5, ua.NodeId(ua.ObjectIds.Number)),
    }
    for name, (value, kind) in others.items():
        server.nodes.objects.add_variable(ua.NodeId(name, namespace), name, value, datatype=kind).set_writable()
    server.start()
    yield server
    server.stop()


@pytest.fixture
def connect(plc, folder, closing):
    def make(space=SPACE, **changes):
        table = {"url": plc.url, "value": "ns=2;s=value", "setpoints": {name: f"ns=2;s={name}" for name in space}}
        link = closing(make_link(OpcUaLink, table | changes, folder, space))
        link.connect()
        return link

    return make


def test_each_node_is_written_in_its_own_type(plc, connect):
    link = connect()
    link.write(POINT)
    for name, (_, kind) in NODES.items():
        assert plc.get_node(f"ns=2;s={name}").read_data_value().Value == ua.Variant(POINT[name], ua.VariantType[kind])
    assert link.read_back() == POINT


@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_a_reading_that_is_not_good_is_a_fault(plc, connect, status):
    link, node = connect(), plc.get_node("ns=2;s=value")
    plc.write_attribute_value(node.nodeid, ua.DataValue(5.0, ua.StatusCode(getattr(ua.StatusCodes, status))))
    with pytest.raises(Fault, match=status):
        read(link)
    plc.write_attribute_value(node.nodeid, ua.DataValue(5.0))
    assert read(link) == 5


def test_a_refused_write_is_a_fault(plc, connect):
    link, node = connect(), plc.get_node("ns=2;s=fan")
    node.set_writable(False)
    with pytest.raises(Fault, match=r"opcua\.setpoints\.fan refused"):
        link.write(POINT)
    node.set_writable(True)


@pytest.mark.parametrize(
    ("space", "complaint"),
    [
        ({"fan": Float(0, 90)}, "setpoints.fan .* Byte cannot hold 0.5"),
        ({"fan": Int(0, 300)}, "setpoints.fan .* Byte cannot hold 300"),
        ({"array": Float(0, 9)}, "setpoints.array is an array of 3: give .* index"),
        ({"spare": Float(0, 1)}, "setpoints.spare .* may not write"),
        ({"absent": Float(0, 1)}, "setpoints.absent .* not a variable"),
    ],
)
def test_a_node_that_cannot_serve_is_found_before_any_write(connect, space, complaint):
    with pytest.raises(Mistake, match=complaint):
        connect(space)


def test_it_signs_in_over_an_encrypted_channel(connect, folder, monkeypatch):
    certificate, key = self_signed(folder, "bridge")
    secure = {"security": "Basic256Sha256", "certificate": certificate.name, "private_key": key.name}
    monkeypatch.setenv("PEAKTRACK_OPCUA_USERNAME", "ann")
    monkeypatch.setenv("PEAKTRACK_OPCUA_PASSWORD", "hunter2")
    assert read(link := connect(**secure, server_certificate="plc.pem")) == 5
    assert not link.around.log.said("warning")
    assert "in the clear" in connect().around.log.said("warning")[0]
    monkeypatch.setenv("PEAKTRACK_OPCUA_PASSWORD", "hunter3")
    with pytest.raises(Mistake, match="PEAKTRACK_OPCUA_PASSWORD") as refusal:
        connect(**secure, server_certificate="plc.pem")
    assert "hunter" not in str(refusal.value)


def test_a_write_is_the_bare_value(plc, connect, closing):
    relay, sent = closing(Relay(int(plc.url.rpartition(":")[2]))), []
    relay.trips_on = sent.append
    connect({"air": SPACE["air"]}, url=f"opc.tcp://127.0.0.1:{relay.port}").write({"air": 1.25})
    # The first byte says which parts there are, and the second that the value is a Float.
    assert struct.pack("<BBf", 1, 10, 1.25) in b"".join(sent)


@pytest.mark.parametrize(("hours", "complaint"), [(-1, "is stale"), (1, "60 min ahead")])
def test_a_good_value_can_be_too_old(plc, connect, hours, complaint):
    node = plc.get_node("ns=2;s=value").nodeid
    plc.write_attribute_value(node, ua.DataValue(5.0, SourceTimestamp=datetime.now(UTC) + timedelta(hours=hours)))
    with pytest.raises(Fault, match=complaint):
        read(connect(max_age=600))
    assert read(connect()) == read(connect(max_age=600, value={"node": "ns=2;s=value", "max_age": float("inf")})) == 5
    plc.write_attribute_value(node, ua.DataValue(5.0, SourceTimestamp=datetime.now(UTC)))
    assert read(connect(max_age=600)) == 5


def test_elements_of_an_array_and_a_node_typed_number_are_written_and_read(plc, connect):
    setpoints = {name: {"node": "ns=2;s=array", "index": index} for name, index in (("a", 0), ("c", 2))}
    setpoints |= {"single": "ns=2;s=single", "number": "ns=2;s=number"}
    space, point = dict.fromkeys(setpoints, Float(0, 9)), {"a": 7.5, "c": 8.5, "single": 4.5, "number": 2.25}
    link = connect(space, setpoints=setpoints, value={"node": "ns=2;s=array", "index": 1})
    link.write(point)
    assert (link.read_back(), read(link), plc.get_node("ns=2;s=array").read_value()) == (point, 2, [7.5, 2, 8.5])


@pytest.mark.parametrize(("knows_ranges", "expected"), [(True, ("1", [6.5])), (False, (None, [1.0, 6.5, 3.0]))])
def test_a_server_is_sent_the_one_element_if_it_knows_index_ranges(plc, connect, monkeypatch, knows_ranges, expected):
    service, sent = plc.aio_obj.iserver.attribute_service, []
    plc.get_node("ns=2;s=array").write_value([1.0, 2.0, 3.0])
    whole = service.read

    def read(parameters, *rest, **named):
        # Whether the library's own server knows them depends on its version.
        ranges = [each.IndexRange if knows_ranges else None for each in parameters.NodesToRead]
        for each in parameters.NodesToRead:
            each.IndexRange = None
        pairs = zip(ranges, whole(parameters, *rest, **named), strict=True)
        return [ua.DataValue([data.Value.Value[int(part)]]) if part else data for part, data in pairs]

    async def write(parameters, *_, **__):
        sent.extend((each.IndexRange or None, each.Value.Value.Value) for each in parameters.NodesToWrite)
        return [ua.StatusCode()]

    monkeypatch.setattr(service, "read", read)
    monkeypatch.setattr(service, "write", write)
    connect({"b": Float(0, 9)}, setpoints={"b": {"node": "ns=2;s=array", "index": 1}}).write({"b": 6.5})
    assert sent == [expected]


def test_a_boolean_constraint_counts_as_0_or_1(plc, connect):
    plc.get_node("ns=2;s=on").write_value(True)
    space = {"air": SPACE["air"]}
    signals = Signals(connect(space, constraints={"trip": "ns=2;s=on"}), Table({}, "plant.toml"))
    signals.bind(Terms(space, {"trip": Limit(high=0)}))
    assert signals.sample({"air": 1}, 0).constraints == {"trip": 1}


def test_a_node_that_is_not_there_spoils_only_what_needs_it(connect):
    link = connect(extras={"a": "ns=2;s=absent", "b": "nsu=urn:absent;s=b"}, heartbeat="ns=2;s=gone")
    link.write(POINT)
    found = link.read(Query(["extras.a", "extras.b", "value"]))
    assert [type(found[key]) for key in ("extras.a", "extras.b", "value")] == [Mistake, Mistake, float]
    for action in (link.check_heartbeat, lambda: link.beat(1)):
        with pytest.raises(Mistake, match=r"opcua\.heartbeat .* not a variable"):
            action()


def test_an_enumeration_is_compared_by_the_name_of_its_state(plc, connect):
    mode = plc.nodes.objects.add_variable(ua.NodeId("mode", 2), "mode", 1, ua.VariantType.UInt32)
    mode.add_property(ua.NodeId("states", 2), "0:EnumStrings", [ua.LocalizedText("manual"), ua.LocalizedText("auto")])
    state = plc.nodes.objects.add_variable(ua.NodeId("state", 2), "state", 0, ua.VariantType.Int32, ua.NodeId(852))
    link = connect(inputs={"mode": "ns=2;s=mode", "state": state.nodeid.to_string()})
    signals = Signals(link, Table({"running": 'mode == "auto" and state == "Running"'}, "plant.toml"))
    signals.bind(Terms(SPACE))
    assert signals.running(POINT)
    mode.write_value(0, ua.VariantType.UInt32)
    assert not signals.running(POINT)


def test_a_heartbeat_keeps_within_the_range_that_its_node_declares(plc, connect):
    node = plc.nodes.objects.add_variable(ua.NodeId("beat", 2), "beat", 0, ua.VariantType.Int16)
    node.set_writable()
    node.add_property(ua.NodeId("range", 2), "0:EURange", ua.Range(0, 5))
    connect(heartbeat="ns=2;s=beat").beat(8)
    assert node.read_value() == 2


def test_where_order_matters_nothing_follows_a_refused_write(plc, connect):
    link, fan, air = connect(), plc.get_node("ns=2;s=fan"), plc.get_node("ns=2;s=air")
    link.order_matters, before = True, air.read_value()
    fan.set_writable(False)
    with pytest.raises(Fault, match="refused"):
        link.write({"fan": 5.0, "air": 0.125})
    fan.set_writable(True)
    assert air.read_value() == before
