"""The plant stays safe while its algorithm fails or is refitted, and the record replays."""

import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest

import peaktrack
from peaktrack_service import embed
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.recovery import past
from peaktrack_service.sessions.revising import Update
from peaktrack_service.sessions.spec import Constraint
from peaktrack_service.testing.driver import Driver, box
from tests.support.scripted import Chronicler, Fragile
from tests.support.valve import Valve, assert_replays

# Far longer than anything here takes. It only keeps a fault from hanging the suite.
PATIENCE = 120
LIMIT = Call(action="update", update=Update(constraints=[Constraint("co", high=40.0)]))


def fragile():
    valve = Valve("fragile")
    valve.survives = True
    valve.run(10)
    return valve


@pytest.mark.parametrize("method", ["ask", "tell", "best", "obstacles", "activity", "toss", "jump", "delays"])
def test_the_safety_rules_go_on_whichever_method_raises(method):
    valve = fragile()
    Fragile.broken = (method,)
    valve.read(88.0, co=500)
    assert valve.ask().purpose == "retreat"
    for _ in range(20):
        valve.now += 10
        valve.run(1)
    assert f"RuntimeError: no {method}" in valve.alarms["algorithm"]
    for action in ("pause", "notify", "manual", "resume"):
        valve.act(action)
    valve.call(Call(release=[valve.ask().id]))
    valve.save_and_restore()
    assert valve.session.ledger.evaluations == 31
    Fragile.broken = ()
    assert (valve.run(60)[-1].purpose, valve.alarms) == ("probe", {})
    assert_replays(valve)


def test_the_plant_is_held_and_the_pauses_grow():
    valve = fragile()
    Fragile.broken = ("ask",)
    held = valve.run(300)
    assert {(each.purpose, *each.values) for each in held} == {("hold", *held[0].values)}
    assert valve.session.state == "holding"
    tries = [entry.asked[0].id for entry in valve.journal if entry.fault]
    assert [later - earlier for earlier, later in pairwise(tries)] == [2, 4, 8, 16, 32, 64, 128]
    assert [event.raised for entry in valve.journal for event in entry.alarms] == [True]


def test_it_is_made_anew_from_the_whole_record():
    valve = fragile()
    Fragile.broken = ("tell",)
    valve.run(1)
    Fragile.broken = ()
    valve.run(10)
    assert len(valve.session.tracker.optimizer.heard) == 21


def test_a_reading_that_it_cannot_take_is_left_behind(monkeypatch):
    monkeypatch.setattr(Fragile, "tell", lambda self, ticket, reading: self.observe(reading))
    monkeypatch.setattr(Fragile, "observe", lambda self, reading: 1 / (reading.value - 13))
    valve = fragile()
    valve.read(13, co=20)
    assert "ZeroDivisionError" in valve.alarms["algorithm"]
    assert (valve.run(20)[-1].purpose, valve.alarms) == ("probe", {})
    assert_replays(valve)


@pytest.mark.parametrize("method", ["ask", "tell", "forget", "attractors"])
def test_a_search_goes_on_too(method, monkeypatch):
    monkeypatch.setattr(Fragile, "detects_changes", False)
    driver = Driver(box(2), True, algorithm="fragile")
    driver.survives, Fragile.broken = True, (method,)
    for _ in range(10):
        *told, released = driver.ask_many(5)
        driver.call(Call(release=[released.id]))
        for candidate in told:
            driver.tell(candidate, sum(candidate.values))
    assert (driver.session.ledger.evaluations, [each.kind for each in driver.session.alarms]) == (40, ["algorithm"])
    Fragile.broken = ()
    for _ in range(100):
        driver.tell(candidate := driver.ask(), sum(candidate.values))
    assert not driver.session.alarms
    assert_replays(driver)


@pytest.mark.parametrize("window", [12, 16_000])
@pytest.mark.parametrize("meanwhile", [0, 1, 6])
def test_what_comes_during_a_refit_is_answered_and_then_learned(meanwhile, window, monkeypatch):
    monkeypatch.setitem(past._READINGS, "live", window)
    valve = Valve("chronicler")
    valve.run(20)
    valve.call(LIMIT, defers=True)
    owed = valve.session.refits.owed()
    purposes = [valve.read(70.0 + step, co=20 if step else 45).purpose for step in range(meanwhile)]
    assert purposes == ["hold", "retreat", "hold", "hold", "hold", "hold"][:meanwhile]
    owed.relearning.run()
    valve.call(Call(refit=owed))
    values = valve.session.tracker.optimizer.values
    assert len(values) == min(window, 21) - 1 + meanwhile
    assert values[len(values) - max(meanwhile - 1, 0) :] == [70.0 + step for step in range(1, meanwhile)]
    valve.run(10)
    assert assert_replays(valve).tracker.optimizer.values == values


def test_a_refit_that_a_later_update_has_outdated_is_dropped():
    valve = Valve("chronicler")
    valve.run(5)
    valve.call(LIMIT, defers=True)
    owed = valve.session.refits.owed()
    valve.call(Call(action="retract", retract=2), defers=True)
    owed.relearning.run()
    valve.call(Call(refit=owed))
    assert not valve.journal[-1].refit


def late_result(valve, value):
    """Returns the call that tells it."""
    lost = valve.ask({"load": 7.0})
    valve.now += 1e6
    return lambda: valve.tell(lost, value, {"co": 20})


@pytest.mark.parametrize("refit", [None, "before", "after", "around", "around both"])
def test_a_late_result_takes_the_place_of_its_own_interval(refit):
    valve = Valve("chronicler", context=["load"])

    def read(*values):
        for value in values:
            valve.tell(valve.ask({"load": 1.0}), value, {"co": 20 + value})

    read(1, 2)
    if refit == "around both":
        valve.call(LIMIT, defers=True)
    owed = valve.session.refits.owed()
    tell = late_result(valve, 3)
    read(4)
    late_result(valve, 5)
    read(6)
    if refit in ("before", "around"):
        valve.call(LIMIT, defers=refit == "around")
        owed = valve.session.refits.owed()
    tell()
    read(7)
    if owed:
        owed.relearning.run()
        valve.call(Call(refit=owed))
    if refit == "after":
        valve.call(LIMIT)
    optimizer = valve.session.tracker.optimizer
    assert optimizer.values == [1, 2, 3, 4, None, 6, 7]
    assert refit in ("after", "around both") or optimizer.late_context == (7.0,)
    assert assert_replays(valve).tracker.optimizer.values == optimizer.values


@pytest.mark.parametrize(("counts_intervals", "heard"), [(True, []), (False, ["observe"])])
def test_an_algorithm_without_on_late_gets_what_it_always_got(monkeypatch, counts_intervals, heard):
    monkeypatch.delattr("tests.support.scripted.Scripted.on_late")
    monkeypatch.setattr(Fragile, "detects_changes", counts_intervals)
    valve = Valve("fragile", context=["load"])
    tell = late_result(valve, 3)
    valve.ask({"load": 1.0})
    tell()
    assert [hook for hook, *_ in valve.session.tracker.optimizer.heard] == ["unread", *heard]


def create(client, algorithm):
    space, limits = {"x": peaktrack.Float(0, 1, max_move=0.05)}, {"co": peaktrack.Limit(high=50)}
    settings = {"goal": "maximize", "mode": "live", "start": {"x": 0.5}, "safe": {"x": 0.1}, "seed": 1}
    session = client.create_session("valve", space, constraints=limits, algorithm=algorithm, **settings)
    run(session, 10)
    return session


def run(session, count):
    for _ in range(count):
        candidate = session.ask()
        session.tell(candidate, 88 + candidate.id / 100, {"co": 20 + candidate.id / 100})
    return candidate


def survives_an_export(client, session, file):
    session.export(file)
    for each in (session, client.import_session(file, "copy")):
        assert (each.replay().difference, each.status().alarms) == (None, session.status().alarms)


@pytest.mark.parametrize("action", ["update", "retract"])
def test_a_violation_is_answered_while_another_call_refits_the_model(db, tmp_path, monkeypatch, action):
    fitting, may_end, start_from = threading.Event(), threading.Event(), Chronicler.start_from

    def slowly(self, history):
        fitting.set()
        assert may_end.wait(PATIENCE)
        start_from(self, history)

    monkeypatch.setattr(Chronicler, "start_from", slowly)
    with embed(db) as client, ThreadPoolExecutor(1) as operator:
        session = create(client, "chronicler")
        out = session.ask()
        acts = {"update": lambda: session.update(space={"x": (0, 0.9)}), "retract": lambda: session.retract(3)}
        acting = operator.submit(acts[action])
        assert fitting.wait(PATIENCE)
        session.tell(out, 88.0, {"co": 500})
        assert session.ask().purpose == "retreat"
        assert (run(session, 12).purpose, session.status().state, acting.done()) == ("hold", "holding", False)
        assert session.best().value > 88
        may_end.set()
        acting.result()
        assert session.best().params["x"] == pytest.approx(0.42 * session.info.space["x"].high)
        assert run(session, 3).purpose == "probe"
        survives_an_export(client, session, tmp_path / "valve.jsonl")


def test_a_crash_during_a_refit_only_holds_the_plant_for_a_while(db, monkeypatch):
    def crash(self, history):
        raise KeyboardInterrupt

    with embed(db) as client, monkeypatch.context() as patch:
        session = create(client, "chronicler")
        patch.setattr(Chronicler, "start_from", crash)
        with pytest.raises(KeyboardInterrupt):
            session.update(space={"x": (0, 0.9)})
    with embed(db) as client:
        session = client.session("valve")
        assert [run(session, 1).purpose for _ in range(10)] == ["hold"] * 8 + ["probe"] * 2
        assert session.replay().difference is None


def test_a_refit_outlasts_another_servers_writing_first(db, monkeypatch):
    with embed(db) as one, embed(db) as two:
        session, appender = create(one, "chronicler"), one._transport.store.appender
        append, rivals = appender.append, [two.session("valve")]

        def second(session_id, row, after):
            if row.entry.refit and rivals:
                run(rivals.pop(), 2)
            append(session_id, row, after=after)

        monkeypatch.setattr(appender, "append", second)
        session.update(space={"x": (0, 0.9)})
        assert (rivals, one._transport.store.read("valve", lambda it: len(it.tracker.optimizer.values))) == ([], 12)
        assert (run(session, 3).purpose, session.replay().difference) == ("probe", None)


def test_a_fault_is_stored_logged_and_exported(db, tmp_path, caplog):
    with embed(db) as client:
        session = create(client, "fragile")
        Fragile.broken = ("tell", "ask", "observe")
        session.tell(session.ask(), 88.0, {"co": 500})
        session.pause()
        assert session.ask().purpose == "retreat"
    assert "RuntimeError: no ask" in caplog.text
    with embed(db) as client:
        session = client.session("valve")
        assert ("algorithm" in [alarm.kind for alarm in session.status().alarms], session.status().violations) == (
            True,
            1,
        )
        Fragile.broken = ()
        session.resume()
        assert (run(session, 20).purpose, session.status().alarms) == ("probe", [])
        survives_an_export(client, session, tmp_path / "valve.jsonl")
