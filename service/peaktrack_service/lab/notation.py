"""How settings and algorithms are written on a command line: `name=value` and `algorithm:name=value,name=value`."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

from peaktrack.errors import InvalidArgument
from peaktrack_service.sessions.spec import Value

_WORDS: dict[str, Value] = {"true": True, "false": False, "null": None}


def parse_settings(texts: Iterable[str]) -> dict[str, Value]:
    settings = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InvalidArgument(f"{text!r} is not a setting: write name=value")
        settings[name] = _value(value)
    return settings


def parse_algorithm(text: str) -> tuple[str, dict[str, Value]]:
    name, _, options = text.partition(":")
    return name, parse_settings(options.split(",") if options else ())


def parse_size(text: str) -> tuple[int, int]:
    """`5+3` is five parameters and three conditions."""
    if not (found := re.fullmatch(r"\s*([1-9]\d{0,2})\s*(?:\+\s*(\d{1,2})\s*)?", text)):
        raise InvalidArgument(f"size is {text!r}: give 1 to 999 parameters and up to 99 conditions, like 5+3")
    return int(found[1]), int(found[2] or 0)


def write_algorithm(name: str, options: Mapping[str, Value]) -> str:
    """For options that are numbers."""
    return f"{name}:{','.join(f'{option}={value}' for option, value in options.items())}"


def _value(text: str) -> Value:
    """A number or one of a few words is that; all else is text. Double quotes make anything text."""
    # An option may have "none" among its choices, so only JSON's word means no value.
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
