"""Entries that several tables of a bridge's file have."""

import math
import os
from collections.abc import Collection
from pathlib import Path

from peaktrack.errors import shown
from peaktrack.files.toml import Table

_HIGHEST_PORT = 65_535
# More than any device asks for, so a longer one was meant as milliseconds.
_LONGEST_PAUSE_SECONDS = 30


def cover(table: Table, names: Collection[str], what: str) -> None:
    """Check that `table` has a key for each name and no other."""
    within(table, names, what)
    for name in names:
        if name not in table.content:
            raise table.error(name, f"is missing: every {what} of the session needs an entry here")


def within(table: Table, names: Collection[str], what: str) -> None:
    if table.content and not names:
        raise table.error(next(iter(table.content)), f"is not a {what} of the session, which has none: declare it")
    table.allow_only(names)


def credentials(table: Table, protocol: str) -> tuple[str | None, str | None]:
    """The user name and password. A file that holds one is refused without repeating it."""
    for key in table.content:
        if key.lower() in ("user", "username", "password"):
            variables = f"PEAKTRACK_{protocol}_USERNAME and PEAKTRACK_{protocol}_PASSWORD"
            raise table.error(key, f"does not belong in a file: set the variables {variables}")
    return os.environ.get(f"PEAKTRACK_{protocol}_USERNAME"), os.environ.get(f"PEAKTRACK_{protocol}_PASSWORD")


def existing_file(table: Table, key: str, folder: Path) -> str:
    path = folder / table.get(key, str)
    if not path.is_file():
        raise table.error(key, f"is {shown(str(path))}, which is not a file: check the path")
    return str(path)


def host_and_port(table: Table, default_port: int) -> tuple[str, int]:
    host = table.get("host", str).strip()
    if not host or "@" in host or "/" in host or host.count(":") == 1:
        raise table.error("host", "must be a bare name or address: the port has a key of its own")
    return host, whole_number(table, "port", 1, _HIGHEST_PORT, default_port)


def whole_number(table: Table, key: str, low: int, high: int, *default: int) -> int:
    number: int = table.get(key, int, *default)
    if not low <= number <= high:
        raise table.error(key, f"is {shown(number)}: give a whole number from {low} to {high}")
    return number


def array_index(table: Table) -> int | None:
    index: int | None = table.get("index", int, None)
    if index is not None and index < 0:
        raise table.error("index", f"is {index}: the first element is 0")
    return index


def one_of(table: Table, key: str, allowed: Collection[str], *default: str) -> str:
    word: str = table.get(key, str, *default).strip().lower()
    if word not in allowed:
        raise table.error(key, f"is {shown(word)}: give one of {', '.join(map(repr, allowed))}")
    return word


def pause(table: Table, key: str) -> float:
    seconds: float = table.get(key, float, 0)
    if not 0 <= seconds <= _LONGEST_PAUSE_SECONDS:
        raise table.error(key, f"is {shown(seconds)}: give a number of seconds from 0 to {_LONGEST_PAUSE_SECONDS}")
    return seconds


def max_age(table: Table, default: float | None = None) -> float | None:
    seconds: float | None = table.get("max_age", float, default)
    if seconds is not None and not 0 < seconds <= math.inf:
        raise table.error("max_age", f"is {shown(seconds)}: give a number of seconds above 0, or inf")
    return seconds
