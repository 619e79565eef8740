import asyncio
import time

import caproto as ca
import pytest

from peaktrack import Choice, Float, Int, InvalidArgument
from peaktrack.bridges import Fault, Mistake, Query
from peaktrack.bridges.links.epics.link import EpicsLink
from tests.client.bridges.rigs import eventually, make_link, read
from tests.client.bridges.sites import Ioc

SPACE = {"air": Float(1, 1.6), "fan": Int(0, 90), "fuel": Choice(["gas", "oil"]), "on": Choice([False, True])}
SPACE["name"] = Choice(["a", "b"])
POINT = {"air": 1.25, "fan": 35, "fuel": "oil", "on": True, "name": "b"}


class Motor(ca.ChannelDouble):
    async def verify_value(self, value):
        await asyncio.sleep(0.2)


class Locked(ca.ChannelDouble):
    def check_access(self, hostname, username):
        return ca.AccessRights.READ


class Unplugged(ca.ChannelDouble):
    async def verify_value(self, value):
        await self.alarm.write(severity=ca.AlarmSeverity.INVALID_ALARM, status=ca.AlarmStatus.WRITE)


@pytest.fixture
def variables():
    return {
        "air": ca.ChannelDouble(value=1.5, lower_ctrl_limit=0.9, upper_ctrl_limit=1.8),
        "fan": ca.ChannelInteger(value=0),
        "fuel": ca.ChannelEnum(value="gas", enum_strings=["gas", "oil"]),
        "on": ca.ChannelEnum(value="Off", enum_strings=["Off", "On"]),
        "name": ca.ChannelString(value="a"),
        "value": ca.ChannelDouble(value=5.0),
        "array": ca.ChannelDouble(value=[1.0, 2.0, 3.0]),
        "motor": Motor(value=0.0),
        "locked": Locked(value=0.0),
        "unplugged": Unplugged(value=0.0),
    }


@pytest.fixture
def ioc(variables, closing):
    return closing(Ioc(variables))


@pytest.fixture
def connect(ioc, tmp_path, closing):
    def make(space=SPACE, **changes):
        table = {"addresses": [f"127.0.0.1:{ioc.port}"], "value": "value", "setpoints": {name: name for name in space}}
        table = {key: entry for key, entry in (table | changes).items() if entry is not None}
        link = closing(make_link(EpicsLink, table, tmp_path, space))
        link.connect()
        return link

    return make


def test_each_variable_is_written_in_its_own_type(connect, variables):
    link = connect()
    link.write(POINT)
    assert [variables[name].value for name in POINT] == [1.25, 35, "oil", "On", "b"]
    assert repr(link.read_back()) == repr(POINT)


def test_a_put_is_waited_for_and_a_readback_may_be_another_variable(connect, variables):
    link = connect({"motor": Float(0, 9)}, readback={"motor": {"pv": "array", "index": 2}})
    link.write({"motor": 4.0})
    assert (variables["motor"].value, link.read_back()) == (4, {"motor": 3})


def test_a_put_that_the_hardware_did_not_take_is_a_fault(connect):
    link = connect({"unplugged": Float(0, 9)})
    with pytest.raises(Fault, match=r"INVALID alarm \(WRITE\)"):
        link.write({"unplugged": 4.0})
    # Or else the bridge could never write it again.
    assert link.read_back() == {"unplugged": 4}


@pytest.mark.parametrize(
    ("severity", "reject", "usable"), [(2, "invalid", True), (3, "invalid", False), (1, "minor", False)]
)
def test_an_alarm_spoils_a_reading_from_the_severity_given(ioc, connect, variables, severity, reject, usable):
    ioc.loop.run(variables["value"].alarm.write(severity=severity, status=ca.AlarmStatus.HIHI))
    found = connect(value={"pv": "value", "reject": reject}).read(Query(["value"], ["value"]))["value"]
    assert found == 5 if usable else "alarm (HIHI)" in str(found)


def test_a_reading_can_be_too_old(ioc, connect, variables):
    assert read(connect(max_age=600)) == 5
    ioc.loop.run(variables["value"].write(6.0, timestamp=time.time() - 3600))
    with pytest.raises(Fault, match="is stale"):
        read(connect(max_age=600))


@pytest.mark.parametrize(
    ("space", "complaint"),
    [
        ({"air": Float(1, 2)}, "drive limits 0.9 to 1.8, which do not allow 2"),
        ({"fan": Float(0, 90)}, "LONG, and cannot hold 0.5"),
        ({"fuel": Choice(["gas", "coal"])}, "has the states .* 'coal'"),
        ({"locked": Float(0, 1)}, "may not be written"),
        ({"array": Float(0, 1)}, "is an array"),
    ],
)
def test_a_variable_that_cannot_serve_is_found_before_any_write(connect, space, complaint):
    with pytest.raises(Mistake, match=complaint):
        connect(space)


def test_drive_limits_that_are_narrowed_later_stop_the_write(ioc, connect, variables):
    link = connect()
    ioc.loop.run(variables["air"].write_metadata(lower_ctrl_limit=1.3))
    with pytest.raises(Fault, match=r"drive limits 1\.3"):
        link.write(POINT)
    assert variables["fan"].value == 0


def test_an_ioc_that_is_away_spoils_only_its_own_signals_and_is_found_again(ioc, connect, closing):
    other = Ioc({"far": ca.ChannelDouble(value=1.0)})
    link = connect(context={"far": "far"}, addresses=[f"127.0.0.1:{each.port}" for each in (ioc, other)])
    assert read(link, "context.far") == 1
    other.close()
    query = Query(["value", "context.far"], ["value"])
    eventually(lambda: "far, is disconnected" in str(link.read(query)["context.far"]))
    assert read(link) == 5
    closing(Ioc({"far": ca.ChannelDouble(value=2.0)}, other.port))
    eventually(lambda: link.read(query)["context.far"] == 2)


def test_without_addresses_the_environment_says_where_to_search(ioc, connect, monkeypatch, tmp_path):
    monkeypatch.setenv("EPICS_CA_SERVER_PORT", str(ioc.port))
    assert read(connect(addresses=None)) == 5
    # Making a link sends nothing, so this is safe to try.
    monkeypatch.setenv("EPICS_CA_ADDR_LIST", "")
    with pytest.raises(InvalidArgument, match="EPICS_CA_ADDR_LIST"):
        make_link(EpicsLink, {"value": "value", "setpoints": {}}, tmp_path, {})
