import struct
import time
from itertools import count, pairwise

import pytest
from pymodbus.client import ModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.simulator import DataType, SimData, SimDevice

from peaktrack import Choice, Float, Int, InvalidArgument
from peaktrack.bridges import Fault, Mistake, Query
from peaktrack.bridges.links.modbus.link import ModbusLink
from tests.client.bridges.relay import Relay
from tests.client.bridges.rigs import make_link, read
from tests.client.bridges.sites import ModbusServer


@pytest.fixture
def refusals():
    """The exception with which the device answers each function."""
    return {}


@pytest.fixture
def plc(refusals, closing):
    async def act(function, *_):
        return refusals.get(function)

    def device(unit, inputs):
        bits = [[SimData(0, values=values, datatype=DataType.BITS)] for values in ([False] * 16, [False, True])]
        words = [[SimData(0, values=values, datatype=DataType.REGISTERS)] for values in ([0] * 8, inputs)]
        return SimDevice(unit, (*bits, *words), action=act)

    return closing(ModbusServer([device(1, [0xFFFE, 0b100]), device(7, [77])]))


@pytest.fixture
def connect(plc, tmp_path, closing):
    def make(dimension=None, setpoint=None, **changes):
        table = {"host": "127.0.0.1", "port": plc.port, "value": {"input": 0, "type": "int16"}}
        table["setpoints"] = {"x": setpoint or {"holding": 0, "type": "uint16"}}
        return closing(make_link(ModbusLink, table | changes, tmp_path, {"x": dimension or Int(0, 9)}))

    return make


@pytest.mark.parametrize(
    ("form", "value", "words"),
    [
        ({"type": "int16"}, -2, [0xFFFE]),
        ({"type": "uint16"}, 65534, [0xFFFE]),
        ({"type": "int32"}, -65538, [0xFFFE, 0xFFFE]),
        ({"type": "uint32"}, 0x12345678, [0x1234, 0x5678]),
        ({"type": "uint32", "word_order": "little"}, 0x12345678, [0x5678, 0x1234]),
        ({"type": "float32"}, -1.5, [0xBFC0, 0]),
        ({"type": "float32", "word_order": "little"}, -1.5, [0, 0xBFC0]),
        ({"type": "float64"}, 1.0, [0x3FF0, 0, 0, 0]),
        ({"type": "int16", "scale": 0.001}, 1.225, [1225]),
        ({"type": "uint16", "scale": 0.1, "offset": -40}, -12.3, [277]),
        ({"type": "int16", "scale": -0.5}, 3.0, [0xFFFA]),
    ],
    ids=str,
)
def test_a_number_is_in_the_registers_as_the_device_has_it(plc, connect, form, value, words):
    link = connect(Choice([value]), {"holding": 2, **form})
    link.write({"x": value})
    with ModbusTcpClient("127.0.0.1", port=plc.port, timeout=20) as other:
        assert other.read_holding_registers(0, count=8).registers == [0, 0, *words, *[0] * (6 - len(words))]
    assert link.read_back() == {"x": value}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ({"input": 0, "type": "int16", "scale": 0.1}, -0.2),
        ({"input": 0, "type": "uint16", "unit": 7}, 77),
        ({"input": 1, "bit": 2}, True),
        ({"input": 1, "bit": 1}, False),
        ({"discrete": 1}, True),
        ({"coil": 1}, False),
    ],
    ids=str,
)
def test_each_area_and_unit_is_read(connect, source, expected):
    assert read(connect(value=source)) == expected


@pytest.mark.parametrize(("dimension", "value"), [(Choice([False, True]), True), (Int(0, 1), 1)])
def test_a_coil_is_a_setpoint(connect, dimension, value):
    link = connect(dimension, {"coil": 3})
    link.write({"x": value})
    assert repr(link.read_back()) == repr({"x": value})


def test_rounding_to_a_register_stays_inside_the_bounds(connect):
    link = connect(Float(0.14, 0.86), {"holding": 0, "type": "int16", "scale": 0.1})
    for value, held in ((0.14, 0.2), (0.86, 0.8), (0.56, 0.6)):
        link.write({"x": value})
        assert link.read_back() == {"x": held}


@pytest.mark.parametrize("dimension", [Float(0, 1, step=0.25), Choice([0.25]), Choice(["gas"]), Int(-1, 1)])
def test_a_register_must_hold_every_value_of_its_parameter(connect, dimension):
    with pytest.raises(InvalidArgument, match="cannot hold"):
        connect(dimension, {"holding": 0, "type": "uint16", "scale": 0.1})


def test_an_exception_reply_is_named(connect, refusals):
    with pytest.raises(Mistake, match=r"modbus\.value, input register 30001 .* exception 2 .* count from 0"):
        read(connect(value={"input": 30001, "type": "int16"}))
    refusals[6] = ExcCodes.DEVICE_BUSY
    with pytest.raises(Fault, match=r"modbus\.setpoints\.x, .* exception 6 \(device busy\)") as fault:
        connect().write({"x": 1})
    assert not isinstance(fault.value, Mistake)


def test_a_device_that_only_writes_several_registers_is_served(connect, refusals):
    refusals[6] = ExcCodes.ILLEGAL_FUNCTION
    link = connect()
    link.write({"x": 4})
    assert link.read_back() == {"x": 4}


def test_a_device_that_hangs_up_when_idle_costs_no_reading(plc, connect, closing):
    relay = closing(Relay(plc.port))
    link = connect(port=relay.port)
    assert read(link) == -2
    relay.hang_up()
    assert read(link) == -2


@pytest.fixture
def meter(tmp_path, closing):
    """A link to a device that `answer` stands for, and the time, address and count of each request."""

    def make(answer, addresses, **settings):
        requests = []

        async def act(_function, _start, address, count, registers, _written):
            requests.append((time.monotonic(), address, count))
            return answer(registers, range(address, address + count))

        device = SimDevice(1, SimData(0, count=300, values=0, datatype=DataType.REGISTERS), action=act)
        inputs = {str(address): {"holding": address, "type": "int16"} for address in addresses}
        table = {"host": "127.0.0.1", "port": closing(ModbusServer(device)).port, "setpoints": {}, "inputs": inputs}
        link = closing(make_link(ModbusLink, table | settings, tmp_path, {}))
        return link, lambda: list(link.read(Query(link.signals())).values()), requests

    return make


@pytest.mark.parametrize("addresses", [[10, 11], [10, 11, 12]], ids=["alone", "beside one that is gone"])
def test_a_number_and_its_scale_factor_are_of_one_moment(meter, addresses):
    turns = count()

    def rescale(registers, asked):
        registers[10:12] = (500, 0) if next(turns) % 2 else (50, 1)
        return ExcCodes.ILLEGAL_ADDRESS if 12 in asked else None

    _, sample, _ = meter(rescale, addresses)
    for watts, factor, *gone in (sample() for _ in range(4)):
        assert (watts * 10**factor, [type(each) for each in gone]) == (500, [Mistake] * len(gone))


@pytest.mark.parametrize(
    ("addresses", "settings", "asked"),
    [
        ([3, 0, 1], {}, [(3, 1), (0, 2)]),
        (range(130), {}, [(0, 125), (125, 5)]),
        (range(3), {"max_registers": 2}, [(0, 2), (2, 1)]),
    ],
)
def test_a_request_spans_no_gap_and_is_not_too_long(meter, addresses, settings, asked):
    _, sample, requests = meter(lambda *_: None, addresses, **settings)
    sample()
    assert [request[1:] for request in requests] == asked


def test_a_device_that_refuses_a_block_is_read_apart_with_a_warning(meter):
    link, sample, _ = meter(lambda _, asked: ExcCodes.ILLEGAL_VALUE if len(asked) > 1 else None, [0, 1])
    assert sample() == [0, 0]
    assert "read apart" in link.around.log.said("warning")[0]


@pytest.mark.parametrize("code", [ExcCodes.GATEWAY_NO_RESPONSE, ExcCodes.GATEWAY_PATH_UNAVIABLE])
def test_a_unit_that_the_gateway_cannot_reach_is_waited_for_once(meter, code):
    _, sample, requests = meter(lambda *_: code, [0, 1, 10, 20, 30, 40])
    assert ([f"exception {code:d}" in str(found) for found in sample()], len(requests)) == ([True] * 6, 1)


def test_the_heartbeat_has_a_turn_between_requests(meter):
    (link, sample, requests), turns = meter(lambda *_: None, [0, 10, 20]), []
    link.around.stop.meanwhile = lambda: turns.append(len(requests))
    sample()
    assert turns == [0, 1, 2]


def test_a_device_gets_its_pauses(meter):
    _, sample, requests = meter(lambda *_: None, [0, 10, 20], connect_pause=0.1, request_pause=0.03)
    began = time.monotonic()
    sample()
    first, *others = (after - before for before, after in pairwise([began, *(each[0] for each in requests)]))
    assert (first >= 0.1, min(others) >= 0.03) == (True, True)


@pytest.mark.parametrize(
    ("form", "marked"),
    [
        ({"type": "uint16", "no_data": 0xFFFE}, True),
        ({"type": "int16", "no_data": 0xFFFE, "scale": 0.1}, True),
        ({"type": "int16", "no_data": [0x8000, -2]}, True),
        ({"type": "uint32", "no_data": 0x0004FFFE, "word_order": "little"}, True),
        ({"type": "float32", "no_data": 0xFFFE0004}, True),
        ({"type": "float32", "no_data": struct.unpack(">f", b"\0\4\xff\xfe")[0], "word_order": "little"}, True),
        ({"bit": 3, "no_data": 0xFFFE}, True),
        ({"type": "uint16", "no_data": 0xFFFF}, False),
    ],
    ids=str,
)
def test_a_marker_for_no_data_is_no_reading(connect, form, marked):
    found = connect(value={"input": 0, **form}).read(Query(["value"]))["value"]
    assert ("marker for no data" in str(found)) == marked


def test_values_that_round_to_one_count_are_no_change(connect):
    link = connect(Float(0, 1), {"holding": 0, "type": "int16", "scale": 0.1})
    assert link.encoded("x", 0.51) == link.encoded("x", 0.54) != link.encoded("x", 0.56)
