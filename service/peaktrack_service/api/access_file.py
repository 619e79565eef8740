"""The access file: named tokens, each with a role and patterns of session names. It holds only their hashes."""

import hashlib
import logging
import re
import secrets
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from peaktrack import errors
from peaktrack.errors import shown
from peaktrack.files.paths import Destination
from peaktrack.files.text import read_text
from peaktrack.files.toml import Table
from peaktrack_service.api.rights import Grant, Role
from peaktrack_service.sessions.limits import NAME_LENGTH

log = logging.getLogger(__name__)
Grants = dict[bytes, Grant]
_MOST_BYTES = 4 << 20
# So many random bytes cannot be guessed from their hash, however quick that is to compute.
_TOKEN_BYTES = 24
# A file this young may be half saved, or change again within one tick of its time stamp.
_SETTLING_SECONDS = 1.0
_ROLES = {str(role): role for role in Role}


def digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()


def read(path: Path) -> Grants:
    return _grants(Table.read(path))


def add(path: Path, name: str, role: str, sessions: Sequence[str]) -> str:
    """Return the new token. A new file can be read by its owner alone."""
    token = secrets.token_hex(_TOKEN_BYTES)

    def change(tokens: Any) -> None:
        if name in tokens:
            raise errors.AlreadyExists(f"{path} has a token {shown(name)}: choose another name, or revoke that one")
        tokens[name] = {"role": role, "sessions": list(sessions), "sha256": digest(token).hex()}

    _edit(path, read_text(path, _MOST_BYTES) if path.exists() else "", change)
    return token


def revoke(path: Path, name: str) -> None:
    def change(tokens: Any) -> None:
        if name not in tokens:
            raise errors.NotFound(f"{path} has no token {shown(name)}: see peaktrack token list")
        del tokens[name]

    _edit(path, read_text(path, _MOST_BYTES), change)


class AccessFile:
    """The file as it is now. While it is missing or has a mistake, the last sound version holds."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._grants = read(path)
        self._stamp: object = None
        self._problem = ""

    def grants(self) -> Grants:
        try:
            stat = self._path.stat()
        except OSError as error:
            self._report(f"{self._path}: {error.strerror}")
            return self._grants
        stamp = (stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)
        if stamp != self._stamp:
            with self._lock:
                is_settled = abs(time.time() - stat.st_mtime) > _SETTLING_SECONDS
                # An editor empties a file before it writes it, which must not stop every plant.
                if stat.st_size or is_settled:
                    self._read_again(is_settled)
                self._stamp = stamp if is_settled else None
        return self._grants

    def _read_again(self, is_settled: bool) -> None:
        try:
            if (text := read_text(self._path, _MOST_BYTES)) or is_settled:
                self._grants, self._problem = _grants(Table.parse(text, str(self._path))), ""
        except errors.Error as error:
            self._report(str(error))

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            self._problem = problem
            log.error("the access file cannot be used, so its last version still holds: %s", problem)


def _edit(path: Path, text: str, change: Callable[[Any], None]) -> None:
    # It keeps the comments and the layout. A server never needs it.
    import tomlkit

    _grants(Table.parse(text, str(path)))
    document = tomlkit.parse(text)
    change(document.setdefault("tokens", tomlkit.table(is_super_table=True)))
    # Never empty, so that revoking the last token takes effect at once.
    text = tomlkit.dumps(document) or "[tokens]\n"
    _grants(Table.parse(text, str(path)))
    with Destination(path, mode=0o600) as destination:
        destination.write(text.encode(errors="replace"))
        destination.commit()


def _grants(file: Table) -> Grants:
    file.allow_only(("tokens",))
    tokens, grants = file.table("tokens", required=False), Grants()
    for name in tokens.content:
        if not (name.strip() and name.isprintable() and len(name) <= NAME_LENGTH):
            raise tokens.error(shown(name), f"is no name for a token: give 1 to {NAME_LENGTH} printable characters")
        token = tokens.table(name)
        token.allow_only(("role", "sessions", "sha256"))
        if (role := token.get("role", str).strip().lower()) not in _ROLES:
            raise token.error("role", f"is {shown(role)}: give one of {', '.join(_ROLES)}")
        sessions = token.content.get("sessions")
        sessions = [sessions] if isinstance(sessions, str) else token.get("sessions", list)
        if not all(isinstance(pattern, str) and pattern for pattern in sessions):
            raise token.error("sessions", f'is {shown(sessions)}: give patterns of names, such as ["boiler-*"]')
        # It is not shown, as someone may have put the token itself there.
        hashed = token.content.get("sha256")
        if not (isinstance(hashed, str) and re.fullmatch("[0-9a-fA-F]{64}", hashed.strip())):
            raise token.error("sha256", "is not 64 hexadecimal digits: make the token with peaktrack token new")
        if twin := grants.get(key := bytes.fromhex(hashed)):
            raise token.error("sha256", f"is that of {shown(twin.name)} too: give each name a token of its own")
        grants[key] = Grant(_ROLES[role], tuple(sessions), name)
    return grants
