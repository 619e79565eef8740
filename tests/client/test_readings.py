"""Context, applied values and extras, from a client to the history and back."""

import asyncio
import math

import numpy as np
import pytest

import peaktrack
from tests.support.driving import bowl, create

NOW = {"air": 31.2, "load": 80}


@pytest.fixture
def session(client):
    return create(client, context=["air", "load"], constraints={"co": peaktrack.Limit(high=50)})


def test_all_that_came_with_a_reading_is_in_the_history(session):
    first, second, third = session.ask_many(3, context=NOW)
    first.tell(1.0, {"co": 9}, applied={"x": 2}, extras={"flow": np.float32(3.5), "shift": "night", "door": None})
    session.tell_many([(second, peaktrack.Reading(peaktrack.Failure("no beam"), {"co": 99}, extras={"flow": 0}))])
    session.tell(third, 3.0, context={"air": None, "load": 70})
    session.observe({"x": 0, "y": 0}, 4.0, context={"air": 1, "load": True})
    rows = list(session.history())
    assert [row.context for row in rows] == [NOW, NOW, {"air": None, "load": 70}, {"air": 1, "load": 1}]
    assert (rows[0].params, rows[0].applied) == (first.params, {"x": 2.0})
    assert rows[0].extras == {"flow": 3.5, "shift": "night", "door": None}
    assert (rows[1].failure, rows[1].constraints, rows[1].extras) == ("no beam", {"co": 99}, {"flow": 0})
    assert session.best(context=NOW).params == {"x": 2.0, "y": first.params["y"]}
    assert (session.info.context, session.status().context) == (["air", "load"], {"air": 1, "load": 1})


def test_the_same_result_again_does_nothing_and_another_detail_is_refused(session):
    candidate = session.ask(context=NOW)
    for _ in range(2):
        candidate.tell(1.0, applied={"x": 2})
    with pytest.raises(peaktrack.AlreadyExists, match="applied"):
        candidate.tell(1.0, applied={"x": 3})
    assert session.status().evaluations == 1


def test_a_late_result_keeps_the_context_of_its_candidate(session):
    candidate = session.ask(context=NOW)
    session.release([candidate])
    session.ask(context={"air": 0, "load": 0})
    candidate.tell(1.0)
    assert next(session.history()).context == NOW


@pytest.mark.parametrize(
    ("context", "message"),
    [
        ({"air": 1}, "context lacks 'load'"),
        ({**NOW, "wind": 2}, r"context\['wind'\] is not a context"),
        ({**NOW, "air": math.nan}, r"context\['air'\] is nan"),
        ({**NOW, "air": "warm"}, r"context\['air'\] is 'warm'"),
        ([1, 2], "give a dict"),
    ],
)
def test_a_bad_context_is_named_and_nothing_is_stored(session, context, message):
    candidate = session.ask(context=NOW)
    for call in (
        lambda: session.ask(context=context),
        lambda: session.best(context=context),
        lambda: next(session.stream(context=context)),
        lambda: candidate.tell(1.0, context=context),
        lambda: session.observe(candidate.params, 1.0, context=context),
    ):
        with pytest.raises(peaktrack.InvalidArgument, match=message):
            call()
    assert (session.status().evaluations, session.status().pending) == (0, 1)


def test_a_declared_context_is_needed_and_an_undeclared_one_refused(client, session):
    with pytest.raises(peaktrack.InvalidArgument, match="context lacks 'air'"):
        session.ask()
    with pytest.raises(peaktrack.InvalidArgument, match="declare it"):
        create(client, "plain").ask(context=NOW)
    with pytest.raises(peaktrack.InvalidArgument, match="list of names"):
        create(client, "typo", context="air")


@pytest.mark.parametrize(
    ("details", "message"),
    [
        ({"applied": {"x": 6}}, r"applied\['x'\] is 6: give a value from -5"),
        ({"applied": {"z": 0}}, r"applied\['z'\] is not a parameter"),
        ({"extras": {"flow": math.inf}}, r"extras\['flow'\] of candidate 1 is inf"),
        ({"extras": {"flow": [1, 2]}}, r"extras\['flow'\]"),
        ({"extras": {str(number): 0 for number in range(101)}}, "names of extras"),
    ],
)
def test_a_bad_detail_is_named_and_the_candidate_stays_out(session, details, message):
    with pytest.raises(peaktrack.Error, match=message):
        session.ask(context=NOW).tell(1.0, **details)
    assert (session.status().evaluations, session.status().pending) == (0, 1)


@pytest.mark.parametrize("as_function", [False, True])
def test_a_stream_reads_the_context_before_each_candidate(session, as_function):
    now = {"air": 0, "load": 5}
    for candidate in session.stream(context=now.copy if as_function else now):
        candidate.tell(bowl(candidate.params), extras={"n": now["air"]})
        now["air"] += 1
        if now["air"] == 4:
            break
    assert [(row.context["air"], row.extras["n"]) for row in session.history()] == [(n, n) for n in range(4)]


def test_the_asyncio_client_carries_the_same(server):
    async def main():
        async with peaktrack.connect_async(server.address) as client:
            session = await client.create_session("a", {"x": (0, 1)}, goal="maximize", mode="live", context=NOW)
            async for candidate in session.stream(context=lambda: NOW):
                await candidate.tell(1.0, applied={"x": 0.25}, extras={"flow": 2})
                break
            await session.observe({"x": 0.5}, 880.0, context=NOW)
            await session.retract(2, "typo")
            await session.update(space={"x": (0, 0.75)})
            await session.pause("lunch", manual=True)
            assert session.info.space["x"].high == 0.75
            assert (await session.best(context=NOW)).value < 2
            return [row async for row in session.history()], [event async for event in session.events()]

    (told, observed), events = asyncio.run(main())
    assert (told.context, told.applied, told.extras) == (NOW, {"x": 0.25}, {"flow": 2})
    assert (told.retracted, observed.retracted, observed.retraction) == (False, True, "typo")
    actions = [(event.name, event.note) for event in events if event.kind == "action"]
    assert actions == [("retract", "typo"), ("update", ""), ("manual", "lunch")]
