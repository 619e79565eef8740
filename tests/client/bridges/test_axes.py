from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from peaktrack import Choice, Float, Int
from peaktrack.bridges.config.axes import Axes
from peaktrack_service import embed

# Each with the length of its circle, if it is one.
DIMENSIONS = {
    "plain": (Float(-1, 1, max_move=0.3), None),
    "log": (Float(1e-3, 10, log=True, max_move=0.7), None),
    "stepped": (Float(0.1, 2.2, step=0.3, max_move=0.7), None),
    "thirds": (Float(0, 3, step=1 / 3, max_move=1 / 3), None),
    "int": (Int(-7, 30, step=3, max_move=7), None),
    "huge": (Int(2**62, 2**62 + 9, max_move=2), None),
    "angle": (Float(0, 360, wrap=True, max_move=25), 360),
    "notches": (Float(0, 360, step=15, wrap=True, max_move=40), 360),
    "hour": (Int(0, 23, wrap=True, max_move=2), 24),
    "parts": (Float(0, 10, ranges=[(0, 3), (4, 6), (7.5, 10)], max_move=1.5), None),
    "int parts": (Int(0, 20, ranges=[(0, 5), (8, 20)], max_move=3), None),
}
SPACE = {name: dimension for name, (dimension, _) in DIMENSIONS.items()} | {"fuel": Choice(["gas", None, 1, True])}


@pytest.fixture(scope="module")
def session():
    with embed() as client:
        yield client.create_session("any", SPACE, goal="maximize", algorithm="pso", seed=1)


@pytest.fixture(scope="module")
def points():
    free = {n: d if n == "fuel" else type(d)(**vars(d) | {"max_move": None}) for n, d in SPACE.items()}
    with embed() as client:
        return [
            c.params for c in client.create_session("free", free, goal="maximize", algorithm="pso", seed=1).ask_many(20)
        ]


@given(st.integers(0, 19), st.integers(0, 19))
def test_a_walk_arrives_by_allowed_points_within_max_move(session, points, one, other):
    walk = [points[one], *Axes(SPACE).path(points[one], points[other])]
    assert walk[-1] == points[other]
    # The service refuses a point that is not of the space.
    session.observe_many((point, 0.0) for point in walk)
    for name, (dimension, circle) in DIMENSIONS.items():
        for before, after in pairwise(point[name] for point in walk):
            move = abs(after - before)
            assert min(move, circle - move if circle else move) <= dimension.max_move * (1 + 1e-9)
            assert type(after) is type(before)


@pytest.mark.parametrize(
    ("dimension", "origin", "target", "steps"),
    [
        (Float(0, 360, wrap=True, max_move=25), 340.0, 20.0, [5.0, 20.0]),
        (Int(0, 23, wrap=True, max_move=2), 1, 21, [23, 21]),
        (Float(0, 10, ranges=[(0, 3), (4, 10)], max_move=1), 2.5, 5.0, [3.0, 4.0, 5.0]),
        (Float(0, 10, ranges=[(0, 3), (6, 10)], max_move=1), 1.5, 9.0, [2.5, 3.0]),
        (Float(0, 1, step=0.1, max_move=0.1), 0.33, 0.6, [0.3, 0.4, 0.5, 0.6]),
        (Float(0, 1, step=0.1, max_move=0.1), 0.6, 0.33, [0.5, 0.4, 0.33]),
        (Float(0, 1), 0.0, 1.0, [1.0]),
    ],
)
def test_the_steps_taken(dimension, origin, target, steps):
    assert [point["x"] for point in Axes({"x": dimension}).path({"x": origin}, {"x": target})] == steps


@pytest.mark.parametrize(
    ("dimension", "tolerance", "written", "found", "same"),
    [
        (Float(1, 1.6), None, 1.2345, 1.2360, True),
        (Float(1, 1.6), None, 1.2345, 1.2445, False),
        (Float(0, 0.05), None, 0.01249, 0.012, True),
        (Float(0, 0.05), None, 0.01249, 0.01201, False),
        (Float(0, 100, max_move=0.2), None, 50.0, 50.2, False),
        (Int(0, 1000), None, 500, 501, False),
        (Float(1, 1.6), 0.02, 1.2345, 1.2445, True),
        (Float(1, 1.6), 0, 1.2345, 1.2346, False),
        (Float(2, 2), None, 2.0, 2.0, True),
    ],
)
def test_what_counts_as_the_same_setpoint(dimension, tolerance, written, found, same):
    assert Axes({"x": dimension}, {"x": tolerance}).same({"x": written}, {"x": found}) == same


def test_a_walk_from_outside_the_bounds_is_no_jump():
    steps = Axes({"x": Float(5, 9, max_move=2)}).path({"x": 0.0}, {"x": 7.0})
    assert [point["x"] for point in steps] == [2, 4, 6, 7]


def test_a_walk_takes_no_further_step_for_a_rounding_error():
    steps = Axes({"x": Float(1, 1.6, max_move=0.05)}).path({"x": 1.5}, {"x": 1.4})
    assert [point["x"] for point in steps] == [pytest.approx(1.45), 1.4]


def test_from_between_two_steps_a_walk_goes_where_the_session_does(embedded):
    before, after = Float(0, 9, step=1, max_move=2), Float(5.5, 9, step=1, max_move=2)
    session = embedded.create_session("x", {"x": before}, goal="maximize", mode="live", start={"x": 1.0})
    session.tell(session.ask(), 0.0)
    session.update(space={"x": after})
    assert session.ask().params == Axes({"x": after}).toward({"x": 1.0}, {"x": 8.5})
