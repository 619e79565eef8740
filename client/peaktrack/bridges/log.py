"""What the bridge says: a line an event, as text or as JSON."""

import contextlib
import json
import sys
from collections.abc import Mapping
from datetime import datetime
from typing import Any


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def listed(values: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={v:.8g}" if isinstance(v, float) else f"{name}={v}" for name, v in values.items())


class Log:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._warned: set[str] = set()

    def warn(self, message: str, subject: str | None = None) -> None:
        """Say a thing once. Warnings on a `subject` are one, until an empty message says that it is in order again."""
        subject = subject or message
        if not message:
            self._warned.discard(subject)
        elif subject not in self._warned:
            self._warned.add(subject)
            self.say("warning", f"warning: {message}")

    def say(self, event: str, message: str, **facts: Any) -> None:
        now = datetime.now().astimezone()
        if self._as_json:
            line = json.dumps({"time": now.isoformat(), "event": event, "message": message, **facts})
        else:
            line = f"{now:%Y-%m-%d %H:%M:%S} {printable(message)}"
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        # A closed terminal or pipe must not keep the plant from its fallback.
        with contextlib.suppress(OSError, ValueError):
            print(line.encode(encoding, "backslashreplace").decode(encoding), flush=True)
