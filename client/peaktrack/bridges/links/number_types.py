"""Fitting a parameter into a plant's number types, which are named by their `struct` codes."""

import math
import struct
from typing import Any

from peaktrack.space import Choice, Dimension

FLOATS = "fd"


def fits(value: Any, code: str) -> bool:
    """Whether the type holds `value`, with nothing lost but a float's last digits."""
    if type(value) not in (int, float):
        return False
    try:
        struct.pack(f"<{code}", value if code in FLOATS else int(value))
    except (struct.error, OverflowError, ValueError):
        return False
    return code in FLOATS or bool(value == int(value))


def nearest_held(value: float, code: str, low: float = -math.inf, high: float = math.inf) -> float:
    """The number of this type that is nearest to `value`, without passing `low` or `high` if one lies between them."""
    if code == "d":
        return float(value)
    nearest = struct.unpack("<f", struct.pack("<f", value))[0] if code == "f" else round(value)
    if low <= nearest <= high:
        return float(nearest) if code == "f" else int(nearest)
    inward = 1 if nearest < low else -1
    neighbour = _next_single(nearest, inward) if code == "f" else nearest + inward
    return neighbour if low <= neighbour <= high else nearest


def _next_single(number: float, direction: int) -> float:
    # Floats of one sign are in the order of their bit patterns.
    sign = math.copysign(1, number) if number else direction
    (bits,) = struct.unpack("<I", struct.pack("<f", abs(number)))
    return float(sign * struct.unpack("<f", struct.pack("<I", bits + (1 if sign == direction else -1)))[0])


def bounds_around(value: Any, dimension: Dimension) -> tuple[float, float]:
    """The allowed range that holds `value`, which rounding must not leave."""
    ranges = [] if isinstance(dimension, Choice) else dimension.ranges or [(dimension.low, dimension.high)]
    return next(((low, high) for low, high in ranges if low <= value <= high), (-math.inf, math.inf))


def telling_values(dimension: Dimension) -> list[Any]:
    """A type that holds these holds every value of the parameter."""
    if isinstance(dimension, Choice):
        return list(dimension.choices)
    between = dimension.low + (dimension.step or min(0.5, (dimension.high - dimension.low) / 2))
    return [dimension.low, dimension.high, min(between, dimension.high)]
