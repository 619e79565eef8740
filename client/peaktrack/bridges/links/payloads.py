"""Numbers and text as plants send them."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from peaktrack.bridges.links.base import Fault
from peaktrack.errors import shown

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_FLAGS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


class NamedState(int):
    """The state of an enumeration: a number, unless an expression compares it with text."""

    names: Mapping[int, str]

    def __new__(cls, number: int, names: Mapping[int, str]) -> "NamedState":
        state = super().__new__(cls, number)
        state.names = names
        return state


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def decoded(data: bytes | bytearray) -> str:
    wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace").strip(" \t\r\n\0")


def parsed(text: str) -> Any:
    """JSON if it is that, or else the text."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def is_number(found: Any) -> bool:
    return type(found) in (int, float, NamedState) or (
        isinstance(found, str) and bool(_NUMBER.fullmatch(found.strip()))
    )


def measurement(found: Any, source: str) -> float:
    """A finite number, which may come as text. Anything else is a fault, and never a zero."""
    if is_number(found) and math.isfinite(number := float(str(found))):
        return number
    raise Fault(f"{source} gave {shown(found)}, which is not a finite number with a decimal point")


def measurement_or_flag(found: Any, source: str) -> float:
    """The same, where true and on count as 1, and false and off as 0."""
    flag = _FLAGS.get(str(found).strip().lower())
    return measurement(found, source) if flag is None else flag


def name_of(found: Any, source: str) -> str:
    """A text, such as a product's name. A state gives its name, and a whole number its digits."""
    if isinstance(found, NamedState):
        return found.names.get(found, str(int(found)))
    if isinstance(found, str) and found.strip(" \t\r\n\0"):
        return found.strip(" \t\r\n\0")
    if isinstance(found, int | float) and math.isfinite(found) and found == int(found):
        return str(int(found))
    raise Fault(f"{source} gave {shown(found)}, which is neither text nor a whole number")
