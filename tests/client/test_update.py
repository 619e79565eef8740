"""`update` and `retract`, as a client sees them."""

from itertools import pairwise

import pytest

import peaktrack
from peaktrack import Float, Limit
from tests.support.driving import SPACE, bowl, create, drive

both_modes = pytest.mark.parametrize("mode", ["search", "live"])
START = {"x": 0.0, "y": 0.0}


def actions(session):
    return [(event.name, event.message, event.note) for event in session.events() if event.kind == "action"]


@both_modes
def test_only_what_is_named_changes(client, mode):
    space = {"x": Float(-5, 5, max_move=1), "y": Float(-5, 5, step=0.5)}
    session = create(client, space=space, mode=mode, constraints={"co": Limit(high=50), "nox": Limit(high=9)})
    session.update(space={"x": (-2, 2)}, constraints={"co": Limit(high=40)}, note="new permit")
    for info in (session.info, client.session("plant").info, *client.sessions()):
        assert info.space == space | {"x": Float(-2, 2, max_move=1)}
        assert info.constraints == {"co": Limit(high=40), "nox": Limit(high=9)}
    ((name, message, note),) = actions(session)
    assert (name, note) == ("update", "new permit")
    assert "constraints['co'].high from 50.0 to 40.0" in message


def test_the_same_update_again_does_nothing(embedded):
    session = create(embedded)
    for _ in range(2):
        session.update(space={"x": (-2, 2)})
    assert len(actions(session)) == 1


def test_a_part_of_the_safe_point_can_be_named(embedded):
    session = create(embedded, mode="live", start=START)
    session.update(safe={"y": 2})
    session.update(safe={"x": 1}, valid={"value": Limit(low=0)})
    assert (session.info.safe, session.info.valid) == ({"x": 1, "y": 2}, {"value": Limit(low=0)})


@both_modes
@pytest.mark.parametrize("algorithm", ["auto", "mqso"])
def test_what_was_learned_is_kept(embedded, mode, algorithm):
    session = create(embedded, mode=mode, algorithm=algorithm, start=START)
    drive(session, 150)
    before = session.best().params
    session.update(space={"x": (-3, 8)})
    assert session.best().params == pytest.approx(before, abs=0.2)
    assert session.replay().difference is None


@both_modes
def test_a_plant_outside_the_new_bounds_walks_inside_within_max_move(embedded, mode):
    session = create(embedded, space=SPACE | {"x": Float(-5, 5, max_move=0.5)}, mode=mode, start=START)
    last = drive(session, 30)[-1][1]["x"]
    session.update(space={"x": Float(4, 5, max_move=0.25)})
    walk = [last] + [params["x"] for _, params, _ in drive(session, 60)]
    assert last < 3
    assert all(abs(b - a) <= 0.25 + 1e-12 and (b >= 4 or b == pytest.approx(a + 0.25)) for a, b in pairwise(walk))
    assert session.best().params["x"] >= 4
    assert session.replay().difference is None


def test_a_plant_can_be_reported_wherever_its_bounds_once_let_it_be(embedded):
    session = create(embedded, space=SPACE | {"x": Float(-5, 2, max_move=0.5)}, mode="live", start=START)
    drive(session, 1)
    session.update(space={"x": (4, 5)})
    session.report_setpoint({"x": -1, "y": 0})
    asked = []
    for applied in (-1, 3, 3.5):
        (candidate := session.ask()).tell(1.0 + len(asked), applied={"x": applied})
        asked.append(candidate.params["x"])
    assert asked == [-0.5, -0.5, 3.5]
    for params, message in (({"x": -6, "y": 0}, "give a value from 4"), ({"x": 4}, "lacks 'y'")):
        with pytest.raises(peaktrack.InvalidArgument, match=message):
            session.report_setpoint(params)
    with pytest.raises(peaktrack.InvalidArgument, match=r"applied\['x'\] is 5.5"):
        session.ask().tell(1.0, applied={"x": 5.5})
    assert session.replay().difference is None


def test_a_best_that_breaks_the_new_limit_is_no_longer_the_best(embedded):
    session = create(embedded, constraints={"co": Limit(high=50)})
    session.observe({"x": 1, "y": 0}, 0.0, {"co": 45})
    session.observe({"x": 2, "y": 0}, 1.0, {"co": 35})
    session.update(constraints={"co": Limit(high=40)})
    assert session.best().value == 1.0
    session.update(constraints={"co": Limit(high=46)})
    assert session.best().value == 0.0
    assert [result.violated for result in session.history()] == [False, False]


@both_modes
def test_a_candidate_that_was_out_can_still_be_told(embedded, mode):
    session = create(embedded, mode=mode, start=START)
    out = session.ask()
    session.update(space={"x": (1, 5)})
    assert session.ask().params["x"] >= 1
    out.tell(-1.0)
    assert next(session.history()).params == START
    with pytest.raises(peaktrack.FailedPrecondition, match="no feasible result"):
        session.best()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"space": {"z": (0, 1)}}, r"space\['z'\] is not a parameter"),
        ({"space": {"x": (2, 1)}}, "low 2.0 is above high 1.0"),
        ({"space": {"x": (0, "1")}}, "give two numbers"),
        ({"space": {"x": peaktrack.Int(0, 1)}}, r"cannot change the type of space\['x'\]"),
        ({"space": {"x": (-5, 1)}}, r"safe\['x'\] is 2.0"),
        ({"constraints": {"co": Limit()}}, r"constraints\['co'\] has low None and high None"),
        ({"valid": {"flow": Limit(low=0)}}, r"valid\['flow'\] is not a reading"),
    ],
)
def test_a_bad_update_is_named_and_changes_nothing(embedded, changes, message):
    session = create(embedded, mode="live", safe={"x": 2, "y": 0})
    with pytest.raises(peaktrack.InvalidArgument, match=message):
        session.update(**changes)
    assert (embedded.session("plant").info, actions(session)) == (session.info, [])


def test_exist_ok_names_the_way_to_an_update(client):
    settings = {"mode": "live", "start": START, "constraints": {"co": Limit(high=50)}}
    drive(create(client, **settings), 3)
    settings |= {"space": SPACE | {"x": (1, 5)}, "constraints": {"co": Limit(high=40)}}
    with pytest.raises(peaktrack.AlreadyExists, match=r"is 50.0 there and 40.0 here.*update=True"):
        create(client, **settings, exist_ok=True)
    for how in ({"update": True}, {"update": True}, {"exist_ok": True}):
        session = create(client, **settings, **how)
        assert (session.info.constraints["co"].high, session.info.evaluations, len(actions(session))) == (40, 3, 1)


def test_a_program_with_the_old_limits_does_not_undo_an_update(embedded):
    create(embedded, constraints={"co": Limit(high=50)}).update(constraints={"co": Limit(high=40)})
    with pytest.raises(peaktrack.AlreadyExists, match=r"is 40.0 there and 50.0 here"):
        create(embedded, constraints={"co": Limit(high=50)}, exist_ok=True)


def test_update_creates_a_missing_session_and_refuses_what_it_cannot_change(embedded):
    create(embedded, update=True)
    with pytest.raises(peaktrack.AlreadyExists, match=r"goal is 'minimize' there.*choose another name"):
        create(embedded, space=SPACE | {"x": (1, 5)}, goal="maximize", update=True)
    assert embedded.session("plant").info.space["x"].low == -5


@both_modes
@pytest.mark.parametrize("algorithm", ["auto", "mqso"])
def test_a_retracted_result_stays_in_the_history_and_is_not_believed(embedded, mode, algorithm):
    session = create(embedded, mode=mode, algorithm=algorithm, start=START)
    lowest = min(value for *_, value in drive(session, 100))
    (typo := session.ask()).tell(-880.0)
    drive(session, 3)
    session.retract(typo, "typo")
    best = session.best()
    assert best.value == pytest.approx(bowl(best.params), abs=0.5)
    assert bowl(best.params) < lowest + 0.5
    assert [(r.id, r.value, r.retraction) for r in session.history() if r.retracted] == [(typo.id, -880.0, "typo")]
    assert actions(session) == [("retract", f"the result of candidate {typo.id}", "typo")]
    drive(session, 10)
    assert session.replay().difference is None


def test_the_right_value_is_observed_after_a_retraction(client):
    session = create(client, goal="maximize")
    (typo := session.ask()).tell(880.0)
    session.retract(next(session.history()))
    with pytest.raises(peaktrack.AlreadyExists, match="observe"):
        typo.tell(88.0)
    session.observe(typo.params, 88.0)
    assert session.best() == peaktrack.Peak(typo.params, 88.0)


def test_only_a_result_can_be_retracted(embedded):
    session = create(embedded)
    out, released = session.ask_many(2)
    session.release([released])
    for candidate in (out, released):
        with pytest.raises(peaktrack.FailedPrecondition, match="has no result to retract"):
            session.retract(candidate)
    with pytest.raises(peaktrack.NotFound, match="candidate 9 was never issued"):
        session.retract(9)
    assert actions(session) == []
