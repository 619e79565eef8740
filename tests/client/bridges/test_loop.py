"""The loop's promises, against a plant and a service that fail on cue."""

import contextlib
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import peaktrack
from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.core.memory import MemoryFile
from peaktrack.bridges.core.session_sync import SessionDeleted
from peaktrack.bridges.links.base import Fault
from peaktrack_service import embed
from tests.client.bridges.rigs import largest_move
from tests.client.bridges.scripted import Crash, Rig


def refuse():
    raise Fault("the write was refused")


def crash():
    raise Crash


@pytest.fixture
def make_rig(embedded, tmp_path):
    return lambda **settings: Rig(embedded, tmp_path, **settings)


def test_samples_and_constraints_are_averaged_and_told(make_rig):
    rig = make_rig(samples=3)
    rig.at("read", 3, co=160.0)
    assert rig.run(1)
    [result] = rig.history
    assert (result.value, result.constraints, result.violated) == (-1, {"co": 60}, True)


def test_a_reading_for_a_candidate_that_the_database_has_lost_is_dropped(make_rig, embedded):
    def restore():
        embedded._transport._handlers["Tell"] = never_issued

    def never_issued(request, caller):
        embedded._transport._handlers["Tell"] = tell
        request.results[0].fingerprint ^= 1
        return tell(request, caller)

    rig, tell = make_rig(), embedded._transport._handlers["Tell"]
    rig.at("read", 2, restore)
    assert rig.run(3)
    assert len(rig.history) == 2
    assert "the reading of #2 is dropped" in rig.log.said("trouble")[0]


def test_a_stop_walks_to_the_fallback_in_settled_steps_and_reports_it(make_rig):
    rig = make_rig(settle=0.02)
    rig.at("written", 3, rig.signal)
    assert rig.run()
    assert (rig.x, max(rig.moves), rig.session.status().setpoint.params) == (5, 0.5, {"x": 5})
    assert min(after - before for before, after in pairwise(rig.times)) >= 0.02
    assert rig.log.said("safe") == ["stopped: the plant should be at the fallback, x=5, but no readback shows it"]


def test_a_second_signal_ends_the_walk_and_says_where(make_rig):
    rig = make_rig()
    rig.at("read", 1, rig.signal)
    rig.at("written", 3, rig.signal)
    assert not rig.run()
    assert "NOT at a safe point, but presumably at x=7" in rig.log.said("unsafe")[0]
    assert rig.session.status().setpoint.params == {"x": rig.x}


@pytest.mark.parametrize("moment", ["write", "written", "read"])
def test_a_crash_resumes_with_the_same_candidate(make_rig, moment):
    rig = make_rig()
    rig.at(moment, 4, crash)
    with pytest.raises(Crash):
        rig.run()
    out = rig.session.ask()
    assert rig.run(1)
    assert (len(rig.history), rig.history[-1].id) == (4, out.id)
    assert rig.history[-1].value == -((out.params["x"] - 7) ** 2)


@pytest.mark.parametrize("moment", ["write", "written"])
def test_a_failed_write_is_a_failure_and_is_undone_before_any_reading(make_rig, moment):
    rig = make_rig(patience=60)
    rig.at(moment, 2, refuse)
    rig.at("read", 2, lambda: rig.calls.append(rig.x))
    assert rig.run(3)
    assert rig.calls[:6] == ["write", "read", "write", "write", "read", 8.0]
    assert [result.failure for result in rig.history] == [None, "the write was refused", None]


def test_a_silent_sensor_fails_once_then_parks_until_it_is_back(make_rig):
    rig, seen = make_rig(), []
    rig.at("read", 3, sensor_works=False)
    rig.at("read", 7, lambda: seen.append(rig.x), sensor_works=True)
    assert rig.run(4)
    assert (seen, max(rig.moves)) == ([5], 0.5)
    assert [result.value is None for result in rig.history] == [False, False, True, False]
    assert abs(rig.history[-1].params["x"] - 5) <= 0.5
    assert "no result for" in rig.log.said("safe")[0]


def test_a_short_outage_of_the_service_moves_nothing_and_loses_nothing(make_rig):
    rig = make_rig(patience=600)
    rig.at("read", 2, service_works=False)
    rig.at("outage", 2, service_works=True)
    assert rig.run(3)
    assert len(rig.log.said("trouble")) == 1
    assert rig.calls.count("write") - len(rig.log.said("step")) == 3
    assert [message.partition(":")[0] for message in rig.log.said("safe")] == ["finished"]
    assert [result.id for result in rig.history] == [1, 2, 3]


def test_without_a_fallback_a_violation_during_an_outage_goes_back_at_once(make_rig):
    rig = make_rig(fallback=None, patience=600)
    rig.at("read", 2, service_works=False, co=99.0)
    rig.at("written", 3, rig.signal)
    assert rig.run()
    assert rig.x == 8
    assert "the last good point, x=8" in rig.log.said("safe")[-1]


def test_a_walk_that_the_session_missed_is_reported_at_the_next_start(make_rig):
    rig = make_rig()
    rig.at("read", 3, rig.signal, service_works=False)
    assert rig.run()
    assert rig.x == 5
    assert "the session will hear of it" in rig.log.said("safe")[0]
    rig.service_works = True
    assert rig.run(1)
    assert abs(rig.history[-1].params["x"] - 5) <= 0.5
    assert max(rig.moves) == 0.5


def test_a_restart_without_the_service_still_reaches_the_fallback(make_rig):
    rig = make_rig()
    rig.at("read", 3, crash, service_works=False)
    with pytest.raises(Crash):
        rig.run()
    rig.at("outage", 3, rig.signal)
    assert rig.run()
    assert (rig.x, max(rig.moves)) == (5, 0.5)


def test_an_operators_later_report_outranks_a_walk_that_was_never_reported(make_rig):
    rig = make_rig()
    rig.at("read", 2, rig.signal, service_works=False)
    rig.run()
    rig.service_works = True
    rig.set_by_hand(1.0)
    assert rig.run(1)
    assert abs(rig.history[-1].params["x"] - 1) <= 0.5
    assert max(rig.moves) == 0.5


@pytest.mark.parametrize("echoes", [False, True])
@pytest.mark.parametrize("then_stop", [False, True])
def test_a_hand_set_plant_does_not_jump_and_its_reading_is_void(make_rig, echoes, then_stop):
    rig = make_rig(echoes=echoes)
    rig.at("read", 3, lambda: rig.set_by_hand(2.0), *[rig.signal] * then_stop)
    assert rig.run(5)
    assert (rig.x, max(rig.moves)) == (5, 0.5)
    assert all(result.value == -((result.params["x"] - 7) ** 2) for result in rig.history)


def test_a_held_point_is_measured_but_not_written_again(make_rig):
    rig = make_rig()
    rig.at("read", 3, lambda: rig.session.pause())
    rig.at("read", 16, crash)
    with pytest.raises(Crash):
        rig.run()
    assert rig.calls[-4:] == ["read"] * 4
    assert (rig.history[-1].purpose, max(rig.moves) <= 0.5) == ("hold", True)


def test_a_plant_that_was_taken_out_of_range_is_left_alone(make_rig):
    rig = make_rig(echoes=True)
    rig.at("read", 2, rig.signal, x=12.0)
    assert not rig.run()
    assert rig.x == 12
    assert "x is out of range" in rig.log.said("unsafe")[0]


def test_a_deleted_session_ends_at_the_fallback_and_a_new_one_begins_there(make_rig):
    rig = make_rig()
    rig.at("read", 3, lambda: rig.client.delete_session("rig"))
    with pytest.raises(peaktrack.NotFound):
        rig.run()
    assert rig.x == 5
    assert rig.run(1)
    assert largest_move([5, rig.history[0].params["x"]]) <= 0.5


def test_a_plant_that_another_controller_moved_meanwhile_does_not_jump_back(make_rig):
    rig = make_rig()
    assert rig.run(1)
    for _ in range(200):
        candidate = rig.session.ask()
        rig.x = candidate.params["x"]
        candidate.tell(-rig.x, {"co": 0})
        if abs(rig.x - 5) > 2:
            break
    assert abs(rig.x - 5) > 2
    assert rig.run(1)
    assert max(rig.moves) == 0.5


def test_a_second_bridge_is_refused(make_rig):
    rig = make_rig()
    with (
        contextlib.closing(MemoryFile(Settings.read(rig.file).state)),
        pytest.raises(peaktrack.FailedPrecondition, match="another bridge"),
    ):
        rig.run()
    assert not rig.calls


def test_the_log_follows_the_operator_and_the_alarms(make_rig):
    rig = make_rig(echoes=True)
    rig.at("read", 2, lambda: rig.session.pause())
    rig.at("read", 4, lambda: rig.session.pause(manual=True))
    rig.at("read", 6, co=99.0)
    rig.at("read", 8, co=10.0)
    rig.at("read", 40, lambda: rig.session.resume())
    rig.at("read", 42, rig.signal)
    assert rig.run()
    states = [event["state"] for event in rig.log.events if event["event"] == "state"]
    assert states[1:3] == ["paused", "manual"]
    assert "has resumed" in rig.log.said("state")[3]
    assert rig.log.said("alarm")[0].startswith("ALARM violation: the limit on 'co' is broken")
    assert rig.log.said("cleared")[0] == "the alarm violation has ended"


def test_a_sample_that_is_not_valid_is_not_hidden_in_a_mean_and_makes_no_good_point(make_rig):
    rig = make_rig(fallback=None, samples=2, session="valid.co = { low = 0 }")
    rig.at("read", 4, co=-5.0)
    assert rig.run(2)
    assert [result.constraints["co"] for result in rig.history] == [10, -5]
    assert "NOT VALID" in rig.log.said("told")[1]
    assert (rig.history[1].params["x"] != 8, rig.x) == (True, 8)


def test_without_a_fallback_a_stop_ends_at_the_sessions_safe_point(make_rig):
    rig = make_rig(fallback=None, session="safe.x = 6.0")
    assert rig.run(2)
    assert (rig.x, max(rig.moves)) == (6, 0.5)


@pytest.mark.parametrize("echoes", [False, True])
def test_a_running_bridge_follows_an_update_and_walks_inside(make_rig, echoes):
    rig, narrower = make_rig(echoes=echoes), {"x": peaktrack.Float(6, 7, max_move=0.25)}
    rig.at("read", 1, lambda: rig.session.update(space=narrower, constraints={"co": peaktrack.Limit(high=40)}))
    assert rig.run(8)
    assert (rig.x, max(rig.moves)) == (6, 0.25)
    assert 6 <= rig.history[-1].params["x"] <= 7
    assert all(result.value == -(((result.params | result.applied)["x"] - 7) ** 2) for result in rig.history)
    assert "nearest that the session allows to the fallback is x=6" in " ".join(rig.log.said("warning"))


@pytest.mark.parametrize("echoes", [False, True])
def test_only_a_readback_lets_the_bridge_say_that_the_plant_has_arrived(make_rig, echoes):
    rig = make_rig(echoes=echoes)
    assert rig.run(2)
    [safe] = (event for event in rig.log.events if event["event"] == "safe")
    assert ("the plant is at the fallback" in safe["message"], safe["confirmed"]) == (echoes, echoes)
    assert ["no readback" in message for message in rig.log.said("warning")] == [True] * (not echoes)


def test_a_default_that_the_device_fell_back_to_is_not_called_good(make_rig):
    rig = make_rig(fallback=None, echoes=True)
    rig.at("read", 3, lambda: rig.session.pause())
    rig.at("read", 8, x=10.0)
    rig.at("read", 12, rig.signal)
    assert rig.run()
    assert rig.log.said("safe") == ["stopped: the plant is at the point where it was found, x=10"]


@pytest.mark.parametrize("echoes", [False, True])
def test_a_rewrite_never_undoes_an_operator(make_rig, echoes):
    rig = make_rig(echoes=echoes, rewrite_interval=1e-9, samples=2)
    rig.at("read", 3, lambda: rig.set_by_hand(2.0))
    assert rig.run(5)
    assert (rig.x, max(rig.moves)) == (5, 0.5)
    assert rig.moves.count(0) > 5


def test_the_held_point_is_written_again_while_the_service_is_away(make_rig):
    rig = make_rig(patience=600, rewrite_interval=1e-9)
    rig.at("read", 1, lambda: rig.at("written", 3, rig.signal), service_works=False)
    assert rig.run()
    assert rig.moves[:5] == [0] * 5


@pytest.mark.parametrize("replaced", [False, True])
def test_a_session_that_is_deleted_in_manual_never_gives_the_plant_back(make_rig, replaced):
    def delete():
        rig.client.delete_session("rig")
        if replaced:
            rig.client.create_session("rig", {"x": (0, 10)}, goal="maximize", mode="live")

    rig = make_rig(echoes=True)
    rig.at("read", 2, lambda: rig.session.pause(manual=True))
    rig.at("read", 4, rig.calls.clear, delete)
    with pytest.raises(SessionDeleted, match="in manual"):
        rig.run()
    if not replaced:
        with pytest.raises(SessionDeleted, match="in manual"):
            rig.run()
        assert not list(rig.client.sessions())
    assert "write" not in rig.calls


TROUBLES = {
    "refuse": lambda rig: refuse(),
    "crash": lambda rig: crash(),
    "signal": Rig.signal,
    "sensor": lambda rig: (setattr(rig, "sensor_works", False), rig.at("read", 2, sensor_works=True)),
    "service": lambda rig: (setattr(rig, "service_works", False), rig.at("outage", 9, service_works=True)),
    "violation": lambda rig: (setattr(rig, "co", 99.0), rig.at("read", 2, co=10.0)),
}


@settings(max_examples=20)
@given(
    st.dictionaries(
        st.tuples(st.sampled_from(["write", "written"]), st.integers(1, 14)), st.sampled_from(list(TROUBLES))
    ),
    st.booleans(),
)
def test_no_run_of_troubles_causes_a_jump_or_a_false_reading(tmp_path_factory, troubles, echoes):
    with embed() as client:
        rig = Rig(client, tmp_path_factory.mktemp("rig"), fallback=6.0, echoes=echoes)
        rig.cues = {cue: [lambda name=name: TROUBLES[name](rig)] for cue, name in troubles.items()}
        while rig.counts.get("write", 0) <= 14:
            with contextlib.suppress(Crash):
                rig.run(4)
        rig.service_works, rig.sensor_works, rig.cues = True, True, {}
        assert rig.run(1)
        assert (rig.x, max(rig.moves) <= 0.5) == (6, True)
        assert all(r.failure or r.value == -((r.params["x"] - 7) ** 2) for r in rig.history)
