"""The public interface, embedded and over gRPC."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import peaktrack
from peaktrack_service import embed
from tests.support.driving import SPACE, bowl, create, drive, drive_batches, stored

MIXED = {
    "Druck Süd [mbar]": (0.9, 1.6),
    "gain": peaktrack.Float(1e-4, 1, log=True),
    "valve": peaktrack.Float(0, 1, step=0.1),
    "serial": peaktrack.Int(0, 2**63 - 1),
    "fuel": peaktrack.Choice(["gas", 0, 2.5, True, None]),
    "fixed": (3, 3),
}
START = {"Druck Süd [mbar]": 1.2, "gain": 0.1, "valve": 0.3, "serial": 2**62 + 1, "fuel": None, "fixed": 3.0}


def test_the_start_is_the_first_candidate_and_the_best_exactly(client):
    session = create(client, "Kessel 1 / 🔥", MIXED, start=START)
    candidate = session.ask()
    assert list(candidate.params.items()) == list(START.items())
    session.tell(candidate, 1.0)
    assert session.best() == peaktrack.Peak(START, 1.0)
    assert session.info.space["valve"] == MIXED["valve"]


def test_values_keep_their_types(client):
    candidates = create(client, space=MIXED).ask_many(200)
    assert {type(candidate.params["serial"]) for candidate in candidates} == {int}
    assert {repr(candidate.params["fuel"]) for candidate in candidates} == {"'gas'", "0", "2.5", "True", "None"}


def test_numpy_scalars_are_numbers(client):
    space = {"a": (np.float32(0), np.int64(2)), "b": peaktrack.Int(np.int8(1), np.uint64(5))}
    space["c"] = peaktrack.Choice(np.array([1, 2]))
    session = create(client, space=space, seed=np.int64(3), start={"a": np.float32(0.5), "b": np.int16(2), "c": 2})
    (candidate,) = session.ask_many(np.int64(1))
    session.tell(np.int64(candidate.id), np.float32(1.5))
    session.observe({"a": np.float64(1), "b": np.float64(3), "c": np.int32(1)}, np.array(7))
    assert stored(session) == [(1, {"a": 0.5, "b": 2, "c": 2}, 1.5), (2, {"a": 1.0, "b": 3, "c": 1}, 7.0)]


def test_embedded_and_remote_and_streamed_give_the_same_candidates(server, embedded):
    with peaktrack.connect(server.address) as remote:
        session = create(remote)
        for count, candidate in enumerate(session.stream(), 1):
            candidate.tell(bowl(candidate.params))
            if count == 200:
                break
        assert stored(session) == drive(create(embedded), 200)
        assert session.status().pending == 0


def test_it_follows_a_jump_and_records_the_evidence(client):
    session = create(client, algorithm="auto")
    drive(session, 300)
    drive(session, 300, centre=1.5)
    assert session.best().params == pytest.approx({"x": 1.5, "y": 0}, abs=0.05)
    assert session.peaks()[0] == session.best()
    (change,) = session.changes()
    assert change.evaluation > 300
    assert change.evidence.before == bowl(change.evidence.params)
    assert change.evidence.after == bowl(change.evidence.params, 1.5)


def test_results_may_come_out_of_order_or_never(client):
    session = create(client)
    candidates = [session.ask() for _ in range(300)]
    told = candidates[:-100:-2]
    for candidate in told:
        candidate.tell(bowl(candidate.params))
    status = session.status()
    assert (status.evaluations, status.pending) == (50, 250)
    assert [result.id for result in session.history()] == [candidate.id for candidate in told]


def test_telling_again_is_a_no_op_or_an_error(client):
    session = create(client)
    session.tell(candidate := session.ask(), 1.0)
    session.tell(candidate.id, 1)
    with pytest.raises(peaktrack.AlreadyExists, match=r"already has the result 1\.0, so 2\.0"):
        session.tell(candidate, 2.0)
    assert session.status().evaluations == 1


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, None])
def test_a_value_that_is_not_finite_points_to_fail(client, value):
    session = create(client)
    stream = session.stream()
    candidate = next(stream)
    with pytest.raises(peaktrack.InvalidArgument, match="use fail"):
        candidate.tell(value)
    candidate.fail("sensor timed out")
    assert next(stream).id == 2
    assert [(result.value, result.failure) for result in session.history()] == [(None, "sensor timed out")]


def test_a_batch_of_results_is_all_or_nothing(client):
    session = create(client)
    first, second, third = session.ask_many(3)
    with pytest.raises(peaktrack.NotFound, match="candidate 99 was never issued"):
        session.tell_many([(first, 1.0), (99, 2.0)])
    assert session.status().pending == 3
    session.tell_many([(first, 1.0), (second, peaktrack.Failure("no")), (third, peaktrack.Infeasible())])
    status = session.status()
    assert (status.evaluations, status.failures, status.violations, status.pending) == (2, 1, 1, 0)


def test_an_infeasible_point_or_a_broken_constraint_is_never_the_best(client):
    session = create(client, constraints={"co": peaktrack.Limit(high=50)})
    session.infeasible(session.ask())
    session.tell(session.ask(), -100.0, constraints={"co": 51})
    with pytest.raises(peaktrack.FailedPrecondition, match="no feasible result"):
        session.best()
    session.tell(session.ask(), 3.0, constraints={"co": 50})
    assert session.best().value == 3.0
    assert [result.violated for result in session.history()] == [False, True, False]


def test_exist_ok_resumes_the_same_spec_and_names_a_difference(client):
    drive(create(client), 3)
    reordered = dict(reversed(SPACE.items()))
    assert create(client, space=reordered, seed=None, exist_ok=True).ask().id == 4
    with pytest.raises(peaktrack.AlreadyExists, match="exist_ok"):
        create(client)
    with pytest.raises(peaktrack.AlreadyExists, match=r"space\['y'\].high is 5.0 there and 6.0 here; goal is"):
        create(client, space={**SPACE, "y": (-5, 6)}, goal="maximize", exist_ok=True)


def test_a_session_keeps_what_auto_meant(tmp_path, monkeypatch):
    from peaktrack_service.optimizers import registry

    with monkeypatch.context() as earlier_release, embed(tmp_path / "a.db") as client:
        earlier_release.setitem(registry.AUTO, "search", "adaptive-mqso")
        create(client, algorithm="auto")
    with embed(tmp_path / "a.db") as client:
        assert create(client, algorithm="auto", exist_ok=True).status().algorithm == "adaptive-mqso"
        assert create(client, "new", algorithm="auto").status().algorithm == "peak-memory"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"goal": None}, "goal is None: give 'maximize' or 'minimize'"),
        ({"algorithm": "mqs"}, "did you mean 'mqso'"),
        ({"options": {"swarm": 3}}, "did you mean 'swarms'"),
        ({"options": {"swarms": 0}}, "options.swarms is 0"),
        ({"space": {}}, "space is empty"),
        ({"space": {"fuel": ["gas", "oil"]}}, "peaktrack.Choice"),
        ({"space": {"n": peaktrack.Int(0, 2**70)}}, r"space\['n'\].high is \d+: give a whole number from"),
        ({"start": {"x": 9, "y": 0}}, r"start\['x'\] is 9"),
        ({"seed": -1}, "seed is -1"),
        ({"name": " "}, "give the session a name"),
        ({"name": "a\0b"}, "control character"),
    ],
)
def test_a_bad_spec_is_refused_with_its_field(client, settings, message):
    with pytest.raises(peaktrack.InvalidArgument, match=message):
        create(client, **settings)
    assert not list(client.sessions())


def test_lists_are_paged_without_loss(client):
    for index in range(105):
        session = create(client, f"s{index}")
    assert [info.name for info in client.sessions()] == [f"s{index}" for index in range(105)]
    drive_batches(session, 3, 700)
    assert [result.id for result in session.history()] == list(range(1, 2101))


def test_a_deleted_session_is_gone(client):
    session = create(client)
    drive(session, 3)
    client.delete_session("plant")
    for call in (session.ask, session.status, lambda: list(session.history()), lambda: client.delete_session("plant")):
        with pytest.raises(peaktrack.NotFound, match="'plant' does not exist"):
            call()
    assert create(client).ask().id == 1


def test_a_live_session_has_one_candidate_out(client):
    session = create(client, mode="live", start={"x": 0, "y": 0})
    assert session.ask() == session.ask() == next(session.stream())
    with pytest.raises(peaktrack.FailedPrecondition, match="one candidate out at a time"):
        session.ask_many(2)
    drive(session, 5)
    session.pause("maintenance")
    assert (session.ask().purpose, session.status().paused) == ("hold", True)
    session.report_setpoint({"x": 2, "y": 2})
    assert session.ask().params == {"x": 2, "y": 2}
    session.resume()
    assert not session.status().paused


def test_a_candidate_can_go_to_a_worker_but_not_to_another_session(client):
    session = create(client)
    copy = pickle.loads(pickle.dumps(session.ask()))
    other = create(client, "other")
    other.ask()
    with pytest.raises(peaktrack.InvalidArgument, match="is of session 'plant'"):
        other.tell(copy, 1.0)
    session.tell(copy, 1.0)
    assert session.status().evaluations == 1


def test_algorithms_are_listed_with_their_options(client):
    algorithms = {algorithm.name: algorithm for algorithm in client.algorithms()}
    assert algorithms["peak-memory"].auto_for == ["search"]
    assert {option.name: option.default for option in algorithms["mqso"].options}["swarms"] == 10


def test_importing_the_client_loads_nothing_heavy():
    code = "import peaktrack, sys; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "grpc" in loaded
    assert not {"numpy", "sqlalchemy", "peaktrack_service", "msgspec", "typer"} & set(loaded)


@pytest.mark.parametrize(
    ("dimension", "exact"),
    [
        ((0.9, 1.6), 1.6),
        ((0.9, 1.6), 0.9),
        ((0, np.pi), np.pi),
        ((1.6, 1.6), 1.6),
        (peaktrack.Float(0, 1, step=0.1), 0.3),
        (peaktrack.Float(0, 1, ranges=[(0, 0.3), (0.7, 1)]), 0.3),
        (peaktrack.Choice([0.1, 0.2]), 0.1),
    ],
)
def test_a_bound_a_step_or_a_choice_in_single_precision_is_the_exact_one(embedded, dimension, exact):
    given = {"x": np.float32(exact)}
    session = create(embedded, space={"x": dimension}, start=given)
    candidate = session.ask()
    assert candidate.params == {"x": exact}
    candidate.tell(1.0, applied=given)
    session.observe(given, 1.0)
    assert [result.params for result in session.history()] == [{"x": exact}] * 2
    with pytest.raises(peaktrack.InvalidArgument):
        session.observe({"x": np.float32(3.1416)}, 1.0)


def test_shares_in_single_precision_keep_their_rule(embedded):
    rules = [peaktrack.Linear({"x": 1, "y": 1}, low=1, high=1)]
    start = create(embedded, rules=rules, start={"x": np.float32(0.1), "y": np.float32(0.9)}).ask().params
    assert (start["x"], start["x"] + start["y"]) == (pytest.approx(0.1), pytest.approx(1, abs=1e-12))


@pytest.mark.filterwarnings("error")
def test_bounds_that_are_meant_as_none_get_a_warning(embedded):
    with pytest.warns(UserWarning, match="'x' may range from -1e.100 .* narrow the bounds, or use log=True"):
        embedded.create_session("vast", {"x": (-1e100, 1e100)}, goal="minimize", start={"x": 3})
    space = {"hertz": (0, 1e15), "rate": peaktrack.Float(1e-9, 1e9, log=True)}
    embedded.create_session("wide", space, goal="minimize", start={"hertz": 4e14, "rate": 1})
