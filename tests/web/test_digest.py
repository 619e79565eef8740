import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from peaktrack_service.sessions import digest
from peaktrack_service.sessions.calls import Call, execute
from peaktrack_service.sessions.digest import buckets
from peaktrack_service.sessions.journal.records import Entry, Outcome, Result
from peaktrack_service.sessions.resolve import resolve
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import ChoiceParameter, FloatParameter, Spec

MIXED = [FloatParameter("x", -1e300, 1e300), ChoiceParameter("fuel", ["gas", None, True, 1])]
NUMBERS = st.floats(-1e300, 1e300)
OUTCOMES = st.builds(Outcome, NUMBERS) | st.sampled_from([Outcome(failure="lost"), Outcome(infeasible=True)])


def new_session(parameters, goal="minimize", algorithm="mqso"):
    return Session(resolve(Spec(parameters=parameters, goal=goal, algorithm=algorithm, seed=1)))


def run(session, evaluations):
    _, asked = execute(session, Call(ask=evaluations), 1.0, None)
    return [execute(session, Call(tell=[(each.id, Outcome(each.values[0])) for each in asked]), 2.0, None)[0]]


@given(st.lists(st.tuples(NUMBERS, st.integers(0, 3), OUTCOMES), min_size=1, max_size=150), st.booleans())
def test_each_row_keeps_the_extremes_the_counts_and_the_best_point(results, maximize):
    session = new_session(MIXED, "maximize" if maximize else "minimize")
    entries = [
        Entry(float(number), results=(Result(number, [x, MIXED[1].choices[fuel]], "search", outcome, number),))
        for number, (x, fuel, outcome) in enumerate(results, 1)
    ]
    tables = digest.read(digest.summarize(session, entries)).tables(2)
    runs = [results[start : start + digest.RESULTS_A_ROW] for start in range(0, len(results), digest.RESULTS_A_ROW)]
    assert tables.readings[-1, buckets.EVALUATION] == tables.points[-1, buckets.TIME] == len(results)
    for some, readings, points in zip(runs, tables.readings, tables.points, strict=True):
        xs, fuels, outcomes = zip(*some, strict=True)
        assert points[buckets.LOW].tolist() == [min(xs), min(fuels)]
        assert points[buckets.HIGH].tolist() == [max(xs), max(fuels)]
        assert readings[buckets.FAILED] == sum(outcome.failure is not None for outcome in outcomes)
        assert readings[buckets.INFEASIBLE] == sum(outcome.infeasible for outcome in outcomes)
        if values := [outcome.value for outcome in outcomes if outcome.value is not None]:
            assert (readings[buckets.LOW][0], readings[buckets.HIGH][0]) == (min(values), max(values))
            assert (*points[buckets.LEAD], Outcome(max(values) if maximize else min(values))) in some
        else:
            assert math.isnan(readings[buckets.LOW][0]) and math.isnan(points[buckets.LEAD][0])


def test_a_value_that_broke_a_constraint_is_drawn_but_never_leads():
    results = (
        Result(1, [1.0, "gas"], "search", Outcome(5.0), 1),
        Result(2, [2.0, "gas"], "search", Outcome(-9.0), 2, violated=True),
    )
    (row,) = digest.read(digest.summarize(new_session(MIXED), [Entry(1.0, results=results)])).tables(2).readings
    assert (row[buckets.LOW][0], row[buckets.LEAD][0], row[buckets.INFEASIBLE]) == (-9.0, 5.0, 1)


@pytest.mark.parametrize("algorithm", ["mqso", "charged"])
def test_the_frame_is_the_session_at_the_end(algorithm):
    session = new_session([FloatParameter(name, 0.0, 1.0) for name in "abc"], algorithm=algorithm)
    for _ in range(5):
        entries = run(session, 100)
    frame = digest.read(digest.summarize(session, entries)).frame()
    assert (frame.evaluations, frame.best, frame.peaks) == (500, session.best(), session.peaks())
    for swarm, view in zip(frame.swarms, session.tracker.optimizer.swarms(), strict=True):
        assert swarm.positions(3) == pytest.approx(np.clip(view.positions, 0, 1), abs=1e-5)
        assert swarm.diversity == pytest.approx(np.ptp(view.positions, axis=0).max())


@pytest.mark.parametrize(("parameters", "most_bytes"), [(5, 6000), (1000, 100_000)])
def test_a_digest_is_small(parameters, most_bytes):
    session = new_session([FloatParameter(f"x{index}", 0.0, 1.0) for index in range(parameters)])
    assert len(digest.summarize(session, run(session, 200) * 5)) < most_bytes


def test_one_that_is_damaged_or_of_another_version_reads_as_none():
    session = new_session(MIXED)
    sound = digest.summarize(session, run(session, 10))
    assert digest.read(sound)
    for data in (b"", sound[:-3], sound[:40] + b"\0\0" + sound[42:], b"\x02" + sound[1:]):
        assert digest.read(data) is None
