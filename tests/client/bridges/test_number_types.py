import struct

from hypothesis import given
from hypothesis import strategies as st

from peaktrack.bridges.links.number_types import nearest_held


@given(st.floats(-1e30, 1e30) | st.sampled_from([1.6, -1.6, 0.9, -0.9, 1e-50, -1e-50]), st.booleans())
def test_single_precision_never_passes_a_bound(bound, is_high):
    low, high = (-1e31, bound) if is_high else (bound, 1e31)
    held = nearest_held(bound, "f", low, high)
    assert low <= held <= high
    assert struct.unpack("f", struct.pack("f", held)) == (held,)
    assert abs(held - bound) <= max(2e-7 * abs(bound), 2e-45)
