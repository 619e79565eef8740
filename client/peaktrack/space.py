"""The kinds of parameter in a search space, the limit of a constraint, and a rule among parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True)
class Float:
    """A real number from `low` to `high`, both included. Equal bounds fix the parameter.

    `log` searches evenly over the logarithm. `step` allows only `low` plus its multiples. With `wrap`, `high` is the
    same place as `low`. No candidate is farther than `max_move` from the one before. `ranges` are the only parts of
    the range that are allowed, as (low, high) pairs.

    On a live plant, no change is smaller than `min_move`, and at least `min_hold` readings lie between two changes.
    Only a retreat overrides these two.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    wrap: bool = False
    max_move: float | None = None
    ranges: Sequence[tuple[float, float]] = ()
    min_move: float | None = None
    min_hold: int | None = None


@dataclass(frozen=True)
class Int:
    """A whole number of up to 64 bits. The settings are those of `Float`, but with `wrap`, `low` follows `high`."""

    low: int
    high: int
    _: KW_ONLY
    log: bool = False
    step: int = 1
    wrap: bool = False
    max_move: int | None = None
    ranges: Sequence[tuple[int, int]] = ()
    min_move: int | None = None
    min_hold: int | None = None


@dataclass(frozen=True)
class Choice:
    """One of several values that have no order: text, numbers, booleans or None. `min_hold` is as for `Float`."""

    choices: Sequence[Any]
    _: KW_ONLY
    min_hold: int | None = None


@dataclass(frozen=True, kw_only=True)
class Limit:
    """The inclusive bounds of a measured constraint. Give one or both.

    For a noisy quantity, such as a latency, `share` of the readings may be outside them all the same.
    """

    low: float | None = None
    high: float | None = None
    share: float = 0.0


@dataclass(frozen=True)
class Linear:
    """A rule that every candidate keeps: the sum of the parameters times their `weights` is from `low` to `high`.

    Give one limit or both. Equal limits make an equality.
    """

    weights: Mapping[str, float]
    _: KW_ONLY
    low: float | None = None
    high: float | None = None


Dimension = Float | Int | Choice
Space = Mapping[str, Dimension | tuple[float, float]]
