"""A site's features through a client: what is stored, what is refused, and what an export keeps."""

import csv
import dataclasses
import pickle
import time
from datetime import UTC, datetime, timedelta

import pytest

import peaktrack
from peaktrack import Float, Int, Limit
from peaktrack_service import embed
from peaktrack_service.sessions import limits
from tests.archive.scenarios import on_site, records, sealed, stored_rows

CONTEXT = {"load": 80, "product": "A4"}


def line(client, **settings):
    defaults = {
        "space": {"speed": Float(80, 450, min_move=2), "bank": Int(0, 3, min_hold=16)},
        "start": {"speed": 170, "bank": 1},
        "context": {"load": float, "product": str},
        "constraints": {"impurity": Limit(high=1.0), "p99": Limit(high=15, share=0.05)},
    }
    return client.create_session("line", goal="minimize", mode="live", seed=1, **defaults | settings)


def read(session, count=1, context=CONTEXT):
    for step in range(count):
        (candidate := session.ask(context)).tell(41.0 + step / 100, {"p99": 9.0 + step / 100})
    return candidate


def test_the_settings_come_back_as_they_were_given(client):
    info = line(client, warm_up=24).info
    assert info.space == {"speed": Float(80, 450, min_move=2), "bank": Int(0, 3, min_hold=16)}
    assert (info.context, info.text_context, info.warm_up) == (["load", "product"], ["product"], 24)
    assert info.constraints["p99"] == Limit(high=15, share=0.05)
    assert line(client, warm_up=24, exist_ok=True).info == info


def test_a_baseline_and_a_reason_come_with_an_ask_and_with_a_stream(client):
    session, baseline = line(client), {"speed": 200, "bank": 2}
    first = session.ask(context=CONTEXT, baseline=baseline)
    assert (first.params, first.reason, first.advice) == (baseline, "The session begins at the baseline.", None)
    assert session.ask(CONTEXT).reason == pickle.loads(pickle.dumps(first)).reason == first.reason
    first.tell(41.0)
    baseline["speed"] = 210
    stream = session.stream(CONTEXT, lambda: baseline)
    next(stream).tell(41.0)
    stream.close()
    assert [each.baseline["speed"] for each in session.history()] == [200, 210]
    assert session.status().baseline == baseline


def test_advice_in_manual_is_recorded(client, tmp_path):
    session = line(client)
    read(session, 3)
    session.pause(manual=True)
    candidate = read(session)
    assert candidate.purpose == "manual" and "manual" in candidate.reason
    assert list(session.history())[-1].advice == candidate.advice != None  # noqa: E711
    session.export_csv(file := tmp_path / "line.csv")
    *_, last = csv.DictReader(file.read_text("utf-8-sig").splitlines())
    assert (float(last["advice.speed"]), last["product"]) == (candidate.advice["speed"], "A4")


def test_an_amendment_goes_to_its_reading_by_candidate_id_or_time(db):
    with embed(db) as client:
        session = line(client)
        first, second = read(session), read(session)
        third = session.ask(CONTEXT)
        drawn = datetime.now(UTC)
        time.sleep(0.001)
        third.fail("not sampled")
        read(session, 2)
        session.amend(first, constraints={"impurity": 0.1})
        session.amend(second.id, constraints={"impurity": 0.2})
        session.amend(drawn, value=43.0, constraints={"impurity": 0.3}, note="shift B")
        session.amend(list(session.history())[3].time, constraints={"impurity": 1.4})
        rows = stored_rows(client)
        session.amend(first, 41.0, {"impurity": 0.1})
        # What was told stays the same result.
        session.tell(first, 41.0, {"p99": 9.0})
        assert stored_rows(client) == rows
    with embed(db) as client:
        history, status = list((session := client.session("line")).history()), session.status()
        assert [each.constraints.get("impurity") for each in history] == [0.1, 0.2, 0.3, 1.4, None]
        assert [each.violated for each in history] == [False, False, False, True, False]
        assert (history[2].value, history[2].failure) == (43.0, None)
        assert (status.evaluations, status.failures, status.violations, status.state) == (5, 0, 1, "retreating")
        assert "impurity" in status.alarms[0].message
        assert ("value 43, impurity 0.3 for the reading of candidate 3", "shift B") in [
            (event.message, event.note) for event in session.events()
        ]


@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_in_a_search_a_late_violation_takes_the_best_point_away(embedded, algorithm):
    limit = {"lab": Limit(high=1)}
    session = embedded.create_session("s", {"x": (0, 1)}, goal="maximize", constraints=limit, algorithm=algorithm)
    for x in (0.2, 0.9):
        session.observe({"x": x}, x)
    session.amend(2, constraints={"lab": 1.5})
    assert session.best().params == {"x": 0.2}


def test_a_search_remembers_the_best_point_of_each_text(embedded):
    tops = {"gas": 0.2, "oil": 0.8, "wood": 0.5}
    session = embedded.create_session("s", {"x": (0, 1)}, goal="minimize", context={"fuel": str}, seed=1)
    for fuel, top in tops.items():
        for _ in range(120):
            candidate = session.ask({"fuel": fuel})
            candidate.tell(abs(candidate.params["x"] - top) + len(fuel))
    assert {fuel: session.best({"fuel": fuel}).params["x"] for fuel in tops} == pytest.approx(tops, abs=0.02)


REFUSALS = {
    "baseline['speed'] is 900": lambda s: s.ask(CONTEXT, {"speed": 900, "bank": 1}),
    "baseline lacks 'bank'": lambda s: s.ask(CONTEXT, {"speed": 200}),
    "context['product'] is 4: give text": lambda s: s.ask(CONTEXT | {"product": 4}),
    "context['load'] is 'high': give a finite number": lambda s: s.ask(CONTEXT | {"load": "high"}),
    "characters in context['product']": lambda s: s.ask(CONTEXT | {"product": "x" * 300}),
    "candidate 99 was never issued": lambda s: s.amend(99, constraints={"impurity": 0.5}),
    "candidate 1 already has the value 41.0": lambda s: s.amend(1, 40.0),
    "candidate 1 already has 9.0 for 'p99'": lambda s: s.amend(1, constraints={"impurity": 0.5, "p99": 1}),
    "constraints['co'] of candidate 1 is not a constraint": lambda s: s.amend(1, constraints={"co": 1}),
    "the value of candidate 1 is nan": lambda s: s.amend(1, float("nan")),
    "the amendment is empty": lambda s: s.amend(1),
    "candidate 2 was retracted": lambda s: s.amend(2, constraints={"impurity": 0.5}),
    "candidate 3 has no result to amend": lambda s: s.amend(3, constraints={"impurity": 0.5}),
    "no reading at 2020-01-01": lambda s: s.amend(datetime(2020, 1, 1, 12, tzinfo=UTC), 1.0),
    "still to come": lambda s: s.amend(datetime.now(UTC) + timedelta(hours=1), 1.0),
    "min_move 9.0 is above max_move 5.0": lambda s: s.update(space={"speed": Float(80, 450, min_move=9, max_move=5)}),
    "give the value that it has had so far": lambda s: s.update(space={"feed": (0.1, 0.4)}),
    "start['feed'] is 0.9": lambda s: s.update(space={"feed": (0.1, 0.4)}, start={"feed": 0.9}),
    "start['speed'] is not a parameter that this update adds": lambda s: s.update(start={"speed": 100}),
    "cannot change the type of context['product']": lambda s: s.update(context=["product"]),
    "clearence": lambda s: s.update(options={"clearence": 2}),
    "share is 0.9": lambda s: s.update(constraints={"p99": Limit(high=15, share=0.9)}),
    "only a constraint can have": lambda s: s.update(valid={"value": Limit(low=0, share=0.1)}),
    "warm_up is -1": lambda s: s.update(warm_up=-1),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_bad_input_names_its_cause_and_stores_nothing(embedded, cause):
    session = line(embedded)
    session.retract(read(session, 2))
    session.ask(CONTEXT)
    rows = stored_rows(embedded)
    with pytest.raises(peaktrack.Error) as refusal:
        REFUSALS[cause](session)
    assert cause in str(refusal.value) and not isinstance(refusal.value, peaktrack.Internal)
    assert stored_rows(embedded) == rows


def test_the_distinct_texts_of_a_condition_are_limited(embedded, monkeypatch):
    monkeypatch.setattr(limits, "TEXTS", 3)
    session = line(embedded)
    for product in "ABCA":
        read(session, context=CONTEXT | {"product": product})
    with pytest.raises(peaktrack.ResourceExhausted, match=r"distinct texts of context\['product'\]: 4 is over"):
        session.ask(CONTEXT | {"product": "D"})


@pytest.mark.parametrize("mode", ["search", "live"])
def test_a_session_grows_with_its_history_whole_and_its_candidate_out(db, mode):
    with embed(db) as client:
        settings = {"goal": "maximize", "mode": mode, "context": ["load"], "seed": 1}
        session = client.create_session("s", {"x": (0, 1)}, start={"x": 0.5}, **settings)
        for step in range(12):
            (told := session.ask({"load": 1})).tell(step % 3)
        out = session.ask({"load": 1})
        client.session("s").update(space={"feed": Int(1, 4)}, start={"feed": 2}, context={"fuel": str})
        out.tell(1.5)
        session.tell(told, 11 % 3)
        assert set(session.ask({"load": 1, "fuel": "gas"}).params) == {"x", "feed"}
    with embed(db) as client:
        session = client.session("s")
        assert [each.params["feed"] for each in session.history()] == [2] * 13
        assert session.best().params.keys() == {"x", "feed"} and not session.replay().difference
        grown = {"space": {"x": (0, 1), "feed": Int(1, 4), "y": (0, 1)}, "start": {"x": 0.5, "feed": 2, "y": 0.25}}
        settings["context"] = {"load": float, "fuel": str}
        assert client.create_session("s", **grown, **settings, update=True).info.start == grown["start"]


def test_an_update_changes_only_the_options_that_it_names(embedded):
    session = line(embedded, options={"max_probe": 0.05})
    session.update(options={"clearance": 2.0})
    assert (session.info.options["max_probe"], session.info.options["clearance"]) == (0.05, 2.0)
    assert [event.message for event in session.events() if event.name == "update"] == [
        "options.clearance from 2.8 to 2.0"
    ]


def whole(session):
    return list(session.history()), list(session.events()), dataclasses.replace(session.status(), noise=0)


@pytest.mark.parametrize("algorithm", ["auto", "pso"])
def test_an_export_a_replay_and_a_fork_keep_all_of_it(db, tmp_path, algorithm):
    with embed(db) as client:
        session = on_site(client, algorithm=algorithm)
        assert not session.replay().difference
        session.export(file := tmp_path / "site.jsonl")
        # A JSON tool may respace the lines.
        file.write_bytes(sealed(records(file)))
        assert not client.replay_file(file).difference
        copies = [client.import_session(file, "imported"), session.fork("forked")]
        assert [whole(copy) for copy in copies] == [whole(session)] * 2
        context = {"load": 50, "fuel": "gas", "humidity": None}
        assert [copy.ask(context) for copy in copies] == [session.ask(context)] * 2
        for evaluation in (24, 25, 26):
            assert session.fork(f"at {evaluation}", evaluation=evaluation).status().evaluations == evaluation
        other = session.fork("other", algorithm="mqso" if algorithm == "auto" else "auto")
        assert other.ask(context).params.keys() == {"air", "fans", "swirl"}


def test_a_table_with_texts_goes_out_and_comes_back_as_text(embedded, tmp_path):
    session, products = line(embedded), ["A4", "=cmd()", "007", "NA", None]
    for product in products:
        read(session, context=CONTEXT | {"product": product})
    session.export_csv(file := tmp_path / "line.csv")
    assert "'=cmd()" in file.read_text("utf-8-sig")
    embedded.delete_session("line")
    (session := line(embedded)).import_csv(file)
    assert [each.context["product"] for each in session.history()] == products
