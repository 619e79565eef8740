from itertools import permutations

from hypothesis import given, settings
from hypothesis import strategies as st

from peaktrack import Linear
from peaktrack.bridges.core.write_order import write_order
from peaktrack.rules import Rulebook, Span, total

NAMES = "abcd"
POINTS = st.fixed_dictionaries(dict.fromkeys(NAMES, st.integers(0, 9)))
WEIGHTS = st.fixed_dictionaries(dict.fromkeys(NAMES, st.integers(-2, 2)))


@settings(max_examples=200)
@given(POINTS, POINTS, st.lists(WEIGHTS, min_size=1, max_size=3))
def test_an_order_that_keeps_the_rules_is_found_whenever_there_is_one(origin, target, weights):
    rules = [Linear(each, high=max(total(Linear(each), end) for end in (origin, target))) for each in weights]
    book = Rulebook(rules, dict.fromkeys(NAMES, Span(0, 9)))

    def keeps(order):
        return not any(book.broken(origin | {name: target[name] for name in order[:n]}) for n in range(len(NAMES)))

    order, broken = write_order(book, origin, target)
    assert sorted(order) == list(NAMES)
    assert keeps(order) == (broken is None) == any(map(keeps, permutations(NAMES)))


def test_in_a_narrow_band_the_least_harm_is_done_and_the_rule_is_named():
    band = Linear({"a": 1, "b": 1}, low=99, high=100)
    book = Rulebook([band], dict.fromkeys("ab", Span(0, 100)))
    assert write_order(book, {"a": 50, "b": 50}, {"a": 55, "b": 45}) == (["b", "a"], band)
