"""A JSON payload with places for setpoints, such as `{"id": 1, "params": {"limit": {value}}}`."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

from peaktrack.bridges.links.payloads import as_text
from peaktrack.errors import shown
from peaktrack.files.toml import Table

_PLACE = re.compile(r'\{([^{}"\s][^{}"]*)\}')
_TEXT_OR_PLACE = re.compile(rf'"(?:[^"\\]|\\.)*"|{_PLACE.pattern}')


class Template:
    def __init__(self, table: Table) -> None:
        self._table, self._text = table, table.get("template", str)

    def check(self, names: Collection[str], aliases: bool) -> None:
        """It must have a place for each name, or for any one if they are `aliases` of one number."""
        present = {name for name in names if f"{{{name}}}" in self._text}
        if lacking := [name for name in names if not (present if aliases else name in present)]:
            raise self._table.error("template", f"has no {{{lacking[0]}}}: put that where the number belongs")
        try:
            json.loads(self.filled(dict.fromkeys(names, 1)))
        except (ValueError, RecursionError):
            places = ", ".join(f"{{{name}}}" for name in names)
            raise self._table.error(
                "template", f"is {shown(self._text)}, which is not JSON with {places} filled in: correct it"
            ) from None

    def filled(self, values: Mapping[str, Any]) -> str:
        """A place outside quotes takes a JSON value. One inside takes its text, escaped."""

        def inside(place: re.Match[str]) -> str:
            return json.dumps(as_text(values[place[1]]))[1:-1] if place[1] in values else place[0]

        def fill(found: re.Match[str]) -> str:
            if found[1] is None:
                return _PLACE.sub(inside, found[0])
            return json.dumps(values[found[1]]) if found[1] in values else found[0]

        return _TEXT_OR_PLACE.sub(fill, self._text)
