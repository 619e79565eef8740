"""What a bridge knows of its plant, kept in a file so that it outlives the bridge."""

import dataclasses
import json
import sqlite3
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from peaktrack.bridges.config.terms import Terms
from peaktrack.errors import FailedPrecondition
from peaktrack.space import Choice, Float, Int, Limit, Linear
from peaktrack.types import Params

_FORMAT = 2
_KINDS = {kind.__name__: kind for kind in (Float, Int, Choice)}


@dataclass
class BridgeMemory:
    # The session's name and time of creation, and what the bridge needs of it while the service is away.
    session: str = ""
    terms: Terms = field(default_factory=Terms)
    manual: bool = False
    # Whether the plant last said that it runs, and what the session was told of that. None while a report is in doubt.
    running: bool = True
    told_running: bool | None = True
    # The last setpoints known to be in force. While there is an `attempt`, each axis may be at either.
    position: Params | None = None
    attempt: Params | None = None
    written_at: float = 0.0
    # The last point that was measured within every limit.
    good: Params | None = None
    # The position is somebody else's choice, and no violation has been measured there.
    as_found: bool = False
    start_violated: bool = False
    candidate_id: int = 0
    # The plant has moved in a way that the session has not heard of.
    unreported: bool = False
    # The time of the session's last reported setpoint that was taken into account.
    report_seen: float = 0.0

    def is_of(self, session_name: str) -> bool:
        return self.session.startswith(f"{session_name}\n")


class MemoryFile:
    """SQLite, for its synced, atomic writes and for its lock, which keeps a second bridge off the plant."""

    def __init__(self, path: Path, read_only: bool = False) -> None:
        self.path = path
        self.memory = BridgeMemory()
        try:
            mode = "ro" if read_only else "rwc"
            self._db = sqlite3.connect(f"{path.absolute().as_uri()}?mode={mode}", 0.5, uri=True, isolation_level=None)
        except sqlite3.Error as error:
            raise self._unusable(error) from None
        try:
            if not read_only:
                self._db.executescript(
                    "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL; BEGIN EXCLUSIVE;"
                    "CREATE TABLE IF NOT EXISTS memory (format INTEGER PRIMARY KEY, content TEXT NOT NULL); COMMIT"
                )
            for version, content in self._db.execute("SELECT format, content FROM memory ORDER BY format").fetchall():
                if version > _FORMAT:
                    raise ValueError("a later release wrote it")
                self.memory = _restored(json.loads(content), version)
        except (sqlite3.Error, KeyError, TypeError, ValueError) as error:
            self.close()
            raise self._unusable(error) from None

    def save(self) -> None:
        content = dataclasses.asdict(self.memory)
        for name, dimension in self.memory.terms.space.items():
            content["terms"]["space"][name]["type"] = type(dimension).__name__
        try:
            self._db.execute("REPLACE INTO memory VALUES (?, ?)", (_FORMAT, json.dumps(content)))
        except sqlite3.Error as error:
            raise self._unusable(error) from None

    def close(self) -> None:
        self._db.close()

    def _unusable(self, error: Exception) -> FailedPrecondition:
        if getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY":
            return FailedPrecondition(f"another bridge is running with {self.path}: stop that one first")
        return FailedPrecondition(
            f"the state file {self.path} cannot be used ({error}): give loop.state a path that can be written; "
            "if the file is damaged, delete it and say where the plant is with peaktrack setpoint"
        )


def _restored(content: dict[str, Any], version: int) -> BridgeMemory:
    if version == 1:
        # It has no limits, and its good point may never have been measured.
        constraints: dict[str, Any] = {name: {} for name in content.pop("constraints")}
        content |= {"terms": {"space": content.pop("space"), "constraints": constraints, "valid": {}}}
        content |= {"good": None, "as_found": True}
    terms = content.pop("terms")
    terms["space"] = {name: _dimension(**settings) for name, settings in terms["space"].items()}
    for part in ("constraints", "valid"):
        terms[part] = {name: Limit(**limit) for name, limit in terms[part].items()}
    terms["rules"] = [Linear(**rule) for rule in terms.get("rules", ())]
    return BridgeMemory(terms=Terms(**terms), **content)


def _dimension(type: str, **settings: Any) -> Any:
    if "ranges" in settings:
        settings["ranges"] = [tuple(pair) for pair in settings["ranges"]]
    return _KINDS[type](**settings)
