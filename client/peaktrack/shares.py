"""When a limit that a share of the readings may break is broken too often. The service and the bridges share it."""

import math
from collections.abc import Sequence
from functools import lru_cache

# The measurements that are looked back over. They are enough to tell a share of 5% from one of 11%.
WINDOW = 200
# A count of breaks is clearly too high if the allowed share gives as many with less than this chance.
CHANCE = 0.001


def with_measurement(ages: Sequence[int], is_break: bool) -> list[int]:
    """`ages` has, for each recent break, the measurements since, itself included. The latest comes first."""
    return ([1] if is_break else []) + [age + 1 for age in ages if age < WINDOW]


def is_exceeded(ages: Sequence[int], share: float) -> bool:
    """Whether for any n, the last n measurements hold clearly more breaks than `share` allows."""
    return any(count >= too_many(age, share) for count, age in enumerate(ages, 1))


@lru_cache(maxsize=4096)
def too_many(measurements: int, share: float) -> int:
    """The fewest breaks that are clearly too many, by the binomial distribution."""
    tail = 0.0
    for count in range(measurements, 0, -1):
        tail += math.comb(measurements, count) * share**count * (1 - share) ** (measurements - count)
        if tail >= CHANCE:
            return count + 1
    return 1
