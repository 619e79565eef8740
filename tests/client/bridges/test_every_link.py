"""What every bridge promises, against a real server of its kind."""

import threading

import pytest

from peaktrack.bridges.core import calls
from tests.client.bridges.rigs import BridgeThread, eventually, largest_move
from tests.client.bridges.sites import SITES, Boiler, efficiency

FILE = """
[session]
name = "boiler"
goal = "maximize"
algorithm = "pso"
seed = 1
start = {{ air = 1.5 }}
space.air = {{ low = 1.0, high = 1.6, max_move = 0.05 }}
constraints.co = {{ high = 50 }}
context = ["load"]
valid.value = {{ low = 50, high = 100 }}
[loop]
settle = 0.01
heartbeat_interval = 0.3
timeout = {timeout}
patience = {patience}
{loop}
[expressions]
value = "heat / gas"
{fallback}
{link}
"""


@pytest.fixture(scope="module", params=SITES)
def site(request, tmp_path_factory):
    running = SITES[request.param](tmp_path_factory.mktemp(request.param))
    yield running
    running.close()


@pytest.fixture
def boiler(site):
    site.boiler = Boiler()
    return site.boiler


@pytest.fixture
def start(site, boiler, embedded, tmp_path, closing):
    def run(fallback=1.4, timeout=20, patience=600, loop=""):
        fallback = f"[fallback]\nair = {fallback}" if fallback else ""
        (tmp_path / "boiler.toml").write_text(FILE.format(link=site.table(), **locals()))
        return closing(BridgeThread(tmp_path / "boiler.toml", embedded))

    return run


@pytest.fixture
def one_cycle_with_fan(site, boiler, embedded, tmp_path, closing):
    """The start, and then the walk to the fallback."""

    def run(air, fan, rule="high = 2", loop=""):
        fallback = f"[fallback]\nair = {air}\nfan = {fan}"
        text = FILE.format(link=site.table_with_fan(), fallback=fallback, timeout=20, patience=600, loop=loop)
        session = "start = { air = 1.5, fan = 50 }\nspace.air = { low = 1.0, high = 1.6, max_move = 0.05 }\n"
        session += "space.fan = { low = 0, high = 100, max_move = 5 }\n"
        session += f"rules = [{{ weights = {{ air = 1, fan = 0.01 }}, {rule} }}]\n"
        (tmp_path / "boiler.toml").write_text(text[: text.index("start =")] + session + text[text.index("constr") :])
        bridge = closing(BridgeThread(tmp_path / "boiler.toml", embedded, cycles=1))
        assert bridge.result()
        assert (boiler.air, boiler.fan) == pytest.approx((air, fan))
        return bridge.log

    return run


@pytest.fixture
def measured(embedded):
    """The results that have a value, each of which must be of the point that it is recorded at."""

    def results(within=0.01):
        found = [result for result in embedded.session("boiler").history() if result.value is not None]
        for result in found:
            assert result.value == pytest.approx(efficiency((result.params | result.applied)["air"]), abs=within)
        return found

    return results


def test_a_reading_has_all_its_parts_and_a_stop_ends_inside_the_bounds(start, boiler, measured):
    bridge = start(fallback=1.6)
    bridge.until("told", 4)
    bridge.wait_for(lambda: len(boiler.beats) > 2)
    assert bridge.stop()
    # The float32 that is nearest to 1.6 is above it.
    assert 1.6 - 1e-6 < boiler.air <= 1.6
    assert largest_move([1.5, *boiler.writes]) <= 0.05
    assert boiler.beats == sorted(set(boiler.beats))
    for result in measured():
        assert (result.context, result.extras) == ({"load": 80}, {"flow": 3.5})
        assert result.constraints["co"] == pytest.approx(10, abs=1)


@pytest.mark.parametrize("flaw", [{"decimals": 3}, {"jitter": 0.0009}], ids=str)
def test_a_readback_that_rounds_or_jitters_is_no_operator(start, boiler, measured, flaw):
    vars(boiler).update(flaw)
    bridge = start(fallback=None)
    bridge.wait_for(lambda: any(event.get("applied") for event in bridge.log.events))
    bridge.until("told", 5)
    assert bridge.stop()
    assert not bridge.log.said("setpoint") + bridge.log.said("failed")
    last = measured(within=0.01 + 32 * boiler.jitter)[-1]
    assert boiler.air == pytest.approx((last.params | last.applied)["air"], abs=1e-6 + boiler.jitter)
    assert largest_move([1.5, *boiler.writes]) <= 0.05


def test_a_broken_limit_is_told_though_the_value_is_missing(start, boiler, embedded):
    bridge = start()
    bridge.until("told", 2)
    boiler.forced = {"heat": None, "co": 99}
    bridge.has_said("safe", "a constraint is violated")
    told = [result for result in embedded.session("boiler").history() if result.failure and result.violated]
    assert told[0].constraints == {"co": 99}
    assert boiler.air == pytest.approx(1.4)


def test_a_limit_that_breaks_while_the_service_hangs_starts_the_walk(start, boiler, embedded, monkeypatch):
    bridge, attempt, hung, thaw = start(), embedded._transport.attempt, threading.Event(), threading.Event()
    bridge.until("told", 2)
    monkeypatch.setattr(calls, "PROMPT_SECONDS", 0.05)
    monkeypatch.setattr(embedded._transport, "attempt", lambda *call: hung.set() or (thaw.wait(90) and attempt(*call)))
    try:
        hung.wait(60)
        boiler.forced = {"co": 99}
        bridge.has_said("safe", "a constraint is violated")
        assert boiler.air == pytest.approx(1.4)
    finally:
        boiler.forced = {}
        thaw.set()
    bridge.has_said("resumed")
    assert largest_move([1.5, *boiler.writes]) <= 0.05


def test_a_write_that_was_given_up_never_arrives(start, site, boiler, measured, request):
    # MQTT has a cure of its own, which holds even where something on the way keeps the data.
    site.relay.stubborn = "mqtt" in request.node.name
    bridge = start(timeout=1)
    bridge.until("told", 3)
    site.relay.trips_on = site.is_write
    try:
        bridge.wait_for(lambda: site.relay.holding)
        bridge.until("told", 2)
        assert bridge.stop()
        writes = list(boiler.writes)
    finally:
        site.relay.release()
    eventually(lambda: not site.relay.holding)
    # A new bridge's first reading comes after anything that was still on its way.
    boiler.forced = {"on": 0}
    start().has_said("running", "false")
    assert (boiler.writes, boiler.air) == (writes, pytest.approx(1.4))
    measured()


def test_a_write_that_the_plant_refuses_gives_no_reading_there(start, boiler, measured):
    bridge = start(timeout=1)
    bridge.until("told", 2)
    boiler.refuses = True
    bridge.has_said("failed")
    boiler.refuses = False
    bridge.until("told", 2)
    measured()
    assert largest_move([1.5, *boiler.writes]) <= 0.05


def test_a_readback_that_is_down_stops_the_writes_and_the_heartbeat(start, boiler):
    bridge = start(timeout=1, patience=0)
    bridge.until("told", 2)
    boiler.forced = {"echo": None}
    bridge.has_said("trouble", "cannot be made safe")
    bridge.has_said("heartbeat", "stops")
    boiler.forced, beats = {}, len(boiler.beats)
    bridge.until("told")
    bridge.wait_for(lambda: len(boiler.beats) > beats)


def test_a_context_or_extra_that_is_down_holds_nothing_up(start, boiler, measured):
    boiler.forced = {"load": None, "flow": None}
    bridge = start()
    bridge.until("told", 3)
    assert (measured()[-1].context, measured()[-1].extras) == ({"load": None}, {})
    assert len([message for message in bridge.log.said("warning") if "context.load" in message]) == 1


def test_a_connection_that_was_dropped_is_made_again(start, site, boiler, measured):
    bridge = start()
    bridge.until("told", 2)
    site.relay.hang_up()
    bridge.until("told", 3)
    measured()
    assert largest_move([1.5, *boiler.writes]) <= 0.05


def test_nothing_is_written_while_the_plant_is_not_running(start, boiler, embedded):
    bridge = start()
    bridge.until("told", 2)
    session = embedded.session("boiler")
    boiler.forced = {"on": 0}
    bridge.has_said("state", "holding")
    writes, evaluations, boiler.air = len(boiler.writes), session.status().evaluations, 1.1
    bridge.has_said("setpoint", "air=1.1")
    assert bridge.stop()
    assert (len(boiler.writes), session.status().evaluations) == (writes, evaluations)

    boiler.forced = {}
    start().until("told", 2)
    assert [event.name for event in session.events() if event.name in ("off", "on")] == ["off", "on"]
    assert largest_move([1.1, *boiler.writes[writes:]]) <= 0.05


def test_in_manual_nothing_is_written_whatever_happens(start, boiler, embedded):
    bridge = start(patience=0, loop="rewrite_interval = 0.1")
    bridge.until("told", 2)
    session = embedded.session("boiler")
    session.pause(manual=True)
    bridge.has_said("state", "manual")
    bridge.until("told")
    writes, boiler.air, boiler.forced = len(boiler.writes), 1.1, {"co": 99}
    bridge.has_said("setpoint", "air=1.1")
    bridge.has_said("told", "VIOLATES")
    boiler.forced = {"heat": None}
    bridge.has_said("failed")
    assert bridge.stop()
    assert (len(boiler.writes), boiler.air) == (writes, 1.1)
    assert "in manual" in bridge.log.said("left")[0]


def test_what_gains_slack_is_written_first(one_cycle_with_fan, boiler):
    log = one_cycle_with_fan(air=1.6, fan=40)
    assert max(air + fan / 100 for air, fan in boiler.points) == pytest.approx(2)
    assert not [message for message in log.said("warning") if "between two writes" in message]


def test_an_equality_is_said_not_to_hold_between_writes(one_cycle_with_fan, boiler):
    log = one_cycle_with_fan(air=1.55, fan=45, rule="low = 2, high = 2")
    said = [message for message in log.said("warning") if "air + 0.01*fan = 2 cannot hold between" in message]
    assert len(said) == any(abs(air + fan / 100 - 2) > 0.01 for air, fan in boiler.points)


def test_an_unchanged_setpoint_can_be_left_unwritten(one_cycle_with_fan, boiler):
    one_cycle_with_fan(air=1.4, fan=50, loop="skip_unchanged = true")
    assert (boiler.writes, boiler.fan_writes) == (pytest.approx([1.45, 1.4]), [])


def test_a_held_setpoint_can_be_written_again(start, boiler, embedded):
    bridge = start(loop="rewrite_interval = 0.1\nskip_unchanged = true")
    bridge.until("told")
    embedded.session("boiler").pause()
    bridge.has_said("told", "hold")
    bridge.wait_for(lambda: len(boiler.writes) > 3 and len(set(boiler.writes[-4:])) == 1)
    assert bridge.stop()
    assert not bridge.log.said("failed") + bridge.log.said("setpoint")


def test_an_extra_that_is_gone_keeps_no_new_connection_from_the_fallback(start, site, boiler, measured):
    bridge = start(patience=0)
    bridge.until("told")
    with site.without("flow"):
        site.relay.hang_up()
        bridge.until("told", 2)
        assert bridge.stop()
    assert boiler.air == pytest.approx(1.4)
    assert measured()[-1].constraints["co"] == pytest.approx(10, abs=1)
