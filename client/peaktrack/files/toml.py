"""TOML files that people write: a mistake is reported with its key."""

import difflib
import os
import re
import tomllib
from collections.abc import Collection
from typing import Any

from peaktrack.errors import InvalidArgument, ResourceExhausted, shown
from peaktrack.files.text import read_text

_MOST_BYTES = 4 << 20
# tomllib's memory grows with the square of a key's parts, and takes about a kilobyte for each.
_MOST_PARTS_OF_A_KEY, _MOST_PARTS = 16, 100_000
# Each closing quote is optional, so that no text is scanned twice.
_PART = re.compile(r"""[\w-]+|"[^"\n]*"?|'[^'\n]*'?""")
_TOKEN = re.compile(
    r"""#.*|"{3}[\s\S]*?(?:"{3,5}|\Z)|'{3}[\s\S]*?(?:'{3,5}|\Z)"""
    rf"|(?P<dotted>(?:{_PART.pattern})(?:[ \t]*\.[ \t]*(?:{_PART.pattern})){{0,{_MOST_PARTS_OF_A_KEY}}})"
    r"(?P<is_key>[ \t]*[=\]])?"
)
_REQUIRED: Any = object()
_KIND_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    list: "a list in brackets",
    dict: "a table",
}


class Table:
    """One table of a file, which knows where it is. Without a `file` it is an object of a request's JSON."""

    def __init__(self, content: dict[str, Any], file: str, prefix: str = "") -> None:
        self.content = content
        self._file = file
        self._prefix = prefix

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Table":
        return cls.parse(read_text(path, _MOST_BYTES), str(path))

    @classmethod
    def parse(cls, text: str, source: str) -> "Table":
        _limit_keys(text, source)
        try:
            return cls(tomllib.loads(text), source)
        except (ValueError, RecursionError) as error:
            pasted = any(letter in text for letter in "\u00a0\u2018\u2019\u201c\u201d\u201e")
            hint = "; it holds no-break spaces or curly quotes, so retype what was pasted" if pasted else ""
            raise InvalidArgument(f"{source} is not valid TOML: {error}{hint}") from None

    def error(self, key: str, problem: str) -> InvalidArgument:
        return InvalidArgument(f"{self._file and f'{self._file}: '}{self._prefix}{key} {problem}")

    def allow_only(self, known: Collection[str]) -> None:
        for key in self.content:
            if key not in known:
                close = difflib.get_close_matches(key.lower(), known, n=1)
                remedy = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
                raise self.error(key, f"is not a known key; {remedy}")

    def get(self, key: str, kind: type, default: Any = _REQUIRED) -> Any:
        """The key's value. A whole number will do for a float, and JSON's null counts as left out."""
        if self.content.get(key) is None:
            if default is _REQUIRED:
                raise self.error(key, f"is missing: give {_KIND_NAMES[kind]}")
            return default
        value = self.content[key]
        if type(value) is not kind and (kind, type(value)) != (float, int):
            raise self.error(key, f"is {shown(value)}: give {_KIND_NAMES[kind]}")
        return value

    def table(self, key: str, required: bool = True) -> "Table":
        return Table(self.get(key, dict, _REQUIRED if required else {}), self._file, f"{self._prefix}{key}.")

    def tables(self, key: str) -> list["Table"]:
        """Those written as `[[key]]`, if any."""
        listed = {f"{key}[{index}]": each for index, each in enumerate(self.get(key, list, []))}
        return [Table(listed, self._file, self._prefix).table(name) for name in listed]


def _limit_keys(text: str, source: str) -> None:
    total = 0
    # An escaped quote ends no text.
    for token in _TOKEN.finditer(text.replace("\\\\", "__").replace('\\"', "__")):
        parts = len(_PART.findall(token["dotted"] or ""))
        total += parts if token["is_key"] else 0
        if parts > _MOST_PARTS_OF_A_KEY:
            line = text.count("\n", 0, token.start()) + 1
            raise ResourceExhausted(
                f"{source}, line {line}: a key is over the limit of {_MOST_PARTS_OF_A_KEY} parts; "
                "put quotes around a name that has points in it"
            )
        if total > _MOST_PARTS:
            raise ResourceExhausted(
                f"{source} is over the limit of {_MOST_PARTS:,} keys: check that it is the right file"
            )
