"""Reads NAME=VALUE arguments."""

import contextlib
import math
from collections.abc import Collection, Mapping
from typing import Annotated, Any

import peaktrack
from peaktrack.cli.flags import Argument, Option
from peaktrack.cli.output import cell
from peaktrack.space import Dimension

Point = Annotated[list[str], Argument("A value for each parameter.", metavar="PARAMETER=VALUE...")]
Pairs = list[str] | None
# A longer run of digits is a serial number, and "nan" and "inf" are words.
_EXTRA_BELOW = {int: 2**63, float: math.inf}
_SENSOR_DOWN = ("", "none", "null")


def option(about: str) -> Option:
    return Option(f"{about} Repeat it for more.", metavar="NAME=VALUE")


def numbers(pairs: Pairs) -> dict[str, float]:
    return {name: _number(name, text) for name, text in _texts(pairs).items()}


def context(pairs: Pairs, text_names: Collection[str] = ()) -> dict[str, float | str | None]:
    """A text is taken as it is written, and is unknown only if it is empty."""
    found: dict[str, float | str | None] = {}
    for pair in pairs or ():
        at = max((len(name) for name in text_names if pair.startswith(f"{name}=")), default=pair.rfind("="))
        name, text = _split(pair, at)
        is_down = not text if name in text_names else text.strip().lower() in _SENSOR_DOWN
        found[name] = None if is_down else text if name in text_names else _number(name, text)
    return found


def options(pairs: Pairs) -> dict[str, Any]:
    words = {"true": True, "false": False, "none": None}
    return {name: words.get(str(value).lower(), value) for name, value in extras(pairs).items()}


def extras(pairs: Pairs) -> dict[str, Any]:
    """Numbers where they read as such, and otherwise text, which may itself hold an equals sign."""
    found: dict[str, Any] = dict(_split(pair, pair.find("=")) for pair in pairs or ())
    for name, text in found.items():
        with contextlib.suppress(peaktrack.InvalidArgument):
            number = _number(name, text)
            found[name] = number if abs(number) < _EXTRA_BELOW[type(number)] else text
    return found


def point(pairs: Pairs, space: Mapping[str, Dimension]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for pair in pairs or ():
        # A name may itself hold an equals sign.
        at = max((len(name) for name in space if pair.startswith(f"{name}=")), default=pair.find("="))
        name, text = _split(pair, at)
        dimension = space.get(name)
        if isinstance(dimension, peaktrack.Choice):
            found[name] = next((choice for choice in dimension.choices if text in (cell(choice), str(choice))), text)
        else:
            found[name] = _number(name, text) if dimension else text
    return found


def _texts(pairs: Pairs) -> dict[str, str]:
    return dict(_split(pair, pair.rfind("=")) for pair in pairs or ())


def _split(pair: str, at: int) -> tuple[str, str]:
    if at < 0:
        raise peaktrack.InvalidArgument(f"{pair!r} has no equals sign: write it as NAME=VALUE")
    return pair[:at], pair[at + 1 :]


def _number(name: str, text: str) -> int | float:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    raise peaktrack.InvalidArgument(f"{name} is {text!r}: give a number, with a decimal point and not a comma")
