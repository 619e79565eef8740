import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from peaktrack import InvalidArgument
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import ChoiceParameter, FloatParameter, IntParameter

units = st.floats(0, 1) | st.sampled_from([0.0, 1.0, math.nextafter(1, 0), 5e-324])
floats = st.floats(allow_nan=False, allow_infinity=False)
positives = st.floats(min_value=5e-324, allow_infinity=False)
integers = st.integers(-(2**63), 2**63 - 1)


def decoded(parameter, unit):
    return Space([parameter]).decode(np.array([unit]))[0]


def all_values(parameter):
    space = Space([parameter])
    return sorted({space.decode(np.array([unit]))[0] for unit in np.linspace(0, 1, 2001)})


@given(st.tuples(floats, floats).map(sorted), units, st.none() | positives)
@example([3.602879701896397e16] * 2, 0.0, 5e-324)
def test_a_float_is_never_out_of_bounds(bounds, unit, step):
    parameter = FloatParameter("a", *bounds, step=step)
    value = decoded(parameter, unit)
    assert type(value) is float
    assert bounds[0] <= value <= bounds[1]
    assert 0 <= Space([parameter]).encode([value])[0] <= 1


def test_a_step_finer_than_a_float_accepts_its_own_values():
    parameter = FloatParameter("a", 0.0, 1.0, step=6e-20)
    assert Space([parameter]).check({"a": decoded(parameter, 1.0)}, "params") == [1.0]


@given(st.tuples(positives, positives).map(sorted), units, st.none() | positives)
def test_a_log_float_is_never_out_of_bounds(bounds, unit, step):
    assert bounds[0] <= decoded(FloatParameter("a", *bounds, log=True, step=step), unit) <= bounds[1]


@given(st.tuples(integers, integers).map(sorted), units, st.integers(1, 1000), st.booleans())
def test_an_int_stays_an_int_on_its_grid(bounds, unit, step, log):
    parameter = IntParameter("a", *bounds, step=step, log=log and bounds[0] > 0)
    value = decoded(parameter, unit)
    assert type(value) is int
    assert bounds[0] <= value <= bounds[1]
    assert (value - bounds[0]) % step == 0
    assert Space([parameter]).check({"a": value}, "params") == [value]


def test_steps_are_exact_decimals():
    assert all_values(FloatParameter("a", 0.0, 0.7, step=0.1)) == [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert all_values(FloatParameter("a", -0.15, 0.2, step=0.15)) == [-0.15, 0.0, 0.15]


def test_a_narrow_range_of_large_integers_has_every_one():
    assert all_values(IntParameter("a", 2**62, 2**62 + 3)) == [2**62 + offset for offset in range(4)]


def test_a_log_scale_is_even_over_decades():
    assert decoded(FloatParameter("a", 1e-4, 1.0, log=True), 0.5) == pytest.approx(1e-2)
    assert 20 < decoded(IntParameter("a", 1, 1000, log=True), 0.5) < 35


def test_the_top_of_a_wrapping_float_is_its_bottom():
    assert all_values(FloatParameter("a", 0.0, 360.0, step=90.0, wrap=True)) == [0, 90, 180, 270]
    assert decoded(FloatParameter("a", 0.0, 360.0, wrap=True), 1.0) == 0
    assert all_values(IntParameter("a", 0, 3, wrap=True)) == [0, 1, 2, 3]


def test_disjoint_ranges_leave_out_the_gaps():
    values = all_values(FloatParameter("a", 0.0, 10.0, ranges=[(0.0, 1.0), (7.0, 10.0)]))
    assert not [value for value in values if 1 < value < 7]
    assert sum(value <= 1 for value in values) / len(values) == pytest.approx(0.25, abs=0.01)
    assert all_values(IntParameter("a", 1, 9, ranges=[(1, 2), (5, 5), (8, 9)])) == [1, 2, 5, 8, 9]


def test_fixed_parameters_take_no_axis():
    space = Space([FloatParameter("a", 2.5, 2.5), IntParameter("b", 0, 9), ChoiceParameter("c", ["only"])])
    assert space.domain().dims == 1
    assert space.decode(np.array([1.0])) == [2.5, 9, "only"]
    assert space.check({"b": 3}, "start") == [2.5, 3, "only"]


def test_true_is_not_the_choice_one():
    space = Space([ChoiceParameter("c", [1, True, "1", None])])
    assert [space.encode([choice])[0] for choice in (1.0, True, "1", None)] == [0.125, 0.375, 0.625, 0.875]


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        (FloatParameter("a", 2.0, 1.0), "low 2.0 is above high 1.0"),
        (FloatParameter("a", 0.0, math.inf), "finite bounds"),
        (FloatParameter("a", 0.0, 1.0, log=True), "low above 0"),
        (FloatParameter("a", 0.0, 1.0, step=0.0), "step is 0.0"),
        (FloatParameter("a", 0.0, 1.0, step=0.5, max_move=0.1), "nothing could move"),
        (FloatParameter("a", 1.0, 2.0, log=True, wrap=True), "wrap cannot go with log"),
        (FloatParameter("a", 0.0, 9.0, ranges=[(0.0, 5.0), (4.0, 9.0)]), "list them apart"),
        (IntParameter("a", 0, 9, step=5, ranges=[(1, 2)]), "holds no step"),
        (ChoiceParameter("a", []), "choices is empty"),
        (ChoiceParameter("a", ["x", "x"]), "listed twice"),
    ],
)
def test_a_bad_parameter_is_named(parameter, message):
    with pytest.raises(InvalidArgument, match=rf"space\['a'\].*{message}"):
        Space([parameter])


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"air": 2, "fans": 1}, r"start\['air'\] is 2: give a value from 0.0 to 1.0"),
        ({"air": 0.25, "fans": 1}, "multiple of 0.1, such as 0.2"),
        ({"air": 0.1, "fans": 1.5}, "whole number"),
        ({"air": "0.1", "fans": 1}, "finite number"),
        ({"air": 0.1}, "lacks 'fans'"),
        ({"air": 0.1, "fan": 1}, "did you mean 'fans'"),
    ],
)
def test_a_bad_point_is_named(params, message):
    with pytest.raises(InvalidArgument, match=message):
        Space([FloatParameter("air", 0.0, 1.0, step=0.1), IntParameter("fans", 1, 5)]).check(params, "start")
