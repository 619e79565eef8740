import pytest
from pymodbus.client import ModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.simulator import DataType, SimData, SimDevice

from peaktrack import Choice, Float, Int, InvalidArgument
from peaktrack.bridges import Fault, Mistake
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
