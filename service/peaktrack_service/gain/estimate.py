"""What an estimate of the gain comes to."""

from typing import Literal, NamedTuple

CONFIDENCE = 0.9


class Gain(NamedTuple):
    """Per reading, in the value's unit, and positive for an improvement. `low` to `high` is a 90% interval."""

    mean: float
    low: float
    high: float
    method: Literal["model", "trial"]
    # The readings that it rests on. Of a long range they are a sample.
    readings: int
    # The mean value that its baseline would have given.
    baseline: float
    # The part of `mean` that randomized readings show by themselves. The rest is inferred.
    measured: float = 0.0
    # The sum over all readings of the range, and its interval.
    total: float = 0.0
    total_low: float = 0.0
    total_high: float = 0.0


class Untold(NamedTuple):
    """Why the data cannot tell, in words for an operator."""

    reason: str


class Interval(NamedTuple):
    """A gain in the terms of a `Record`, where higher is better."""

    mean: float
    low: float
    high: float
    baseline: float
    measured: float = 0.0
