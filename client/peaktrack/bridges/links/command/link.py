"""A plant that programs write and read. They are started without a shell."""

import contextlib
import difflib
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Mapping
from typing import IO, Any

from peaktrack.bridges.links.base import Fault, Link, Query, Surroundings
from peaktrack.bridges.links.payloads import as_text, decoded, parsed
from peaktrack.errors import shown
from peaktrack.files.toml import Table
from peaktrack.space import Dimension
from peaktrack.types import Params

_PROGRAMS = ("run", "write", "read", "readback", "running", "heartbeat")
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_OWN_SECRET = re.compile(r"PEAKTRACK_.*(TOKENS?|PASSWORD|USERNAME|DB)")
_SECRET = re.compile(r"TOKEN|PASSW|SECRET|CREDENTIAL|KEY$", re.IGNORECASE)
_TAIL_BYTES = 1 << 16


class CommandLink(Link):
    reads_by_name = True

    def __init__(self, table: Table, around: Surroundings) -> None:
        super().__init__(table, around)
        table.allow_only((*_PROGRAMS, "extras"))
        self.reading_writes = "run" in table.content
        if self.reading_writes and (extra := next((key for key in ("write", "read") if key in table.content), None)):
            raise table.error(extra, "cannot go with run: give run alone, or write and read")
        if not self.reading_writes and "write" not in table.content:
            raise table.error("write", "is missing: give write and read, or run for one program that does both")
        self._writer, self._reader = ("run", "run") if self.reading_writes else ("write", "read")
        given = (key for key in _PROGRAMS if key in table.content)
        self._programs = {key: self._program(key) for key in (self._writer, self._reader, *given)}
        self._extras = table.get("extras", list, [])
        if not all(isinstance(name, str) for name in self._extras):
            raise table.error("extras", 'must list fields of the reading as text, such as ["flow"]')
        # What `run` printed when it last wrote, and until when that counts as a sample.
        self._printed: tuple[str, float] | None = None

    def _program(self, key: str) -> list[str]:
        words = self.table.get(key, list)
        if not words or not all(isinstance(word, str) and "\0" not in word for word in words):
            raise self.table.error(key, 'must list a program and its arguments as text, such as ["./set", "{air}"]')
        found = shutil.which(
            os.path.join(self.around.folder.absolute(), words[0]) if os.path.dirname(words[0]) else words[0]
        )
        if found is None:
            remedy = "give each argument as an item of its own, and ./ before a program that lies beside this file"
            raise self.table.error(key, f"names {shown(words[0])}, which is not a program that can be run: {remedy}")
        if found.lower().endswith((".bat", ".cmd")):
            raise self.table.error(key, "names a batch file, whose arguments a shell would read: name a program")
        return [os.path.abspath(found), *words[1:]]

    def signals(self) -> Collection[str]:
        return [*(f"extras.{name}" for name in self._extras), *(self._programs.keys() & {"running"})]

    def bind(self, space: Mapping[str, Dimension]) -> None:
        super().bind(space)
        for key, words in self._programs.items():
            known = ["count"] if key == "heartbeat" else list(space)
            # Other braces are left alone, as they may be the program's own.
            for name in (name for word in words[1:] for name in _PLACEHOLDER.findall(word) if name not in known):
                if close := difflib.get_close_matches(name.strip().lower(), known, n=1):
                    raise self.table.error(key, f"has {{{name}}}, which is not a parameter; did you mean {close[0]}?")

    def describe(self, params: Params) -> list[str]:
        return [f"run {shlex.join(self._filled(self._writer, params))} with {json.dumps(params)} as its input"]

    def write(self, params: Params) -> None:
        self._printed = None
        self._printed = (self._execute(self._writer, params), time.monotonic())

    def read(self, query: Query) -> Mapping[str, Any]:
        found: dict[str, Any] = {}
        if fields := [key for key in query.keys if key != "running"]:
            try:
                found = self._fields(fields, query)
            except Fault as fault:
                found = dict.fromkeys(fields, fault)
        if "running" in query.keys:
            try:
                found["running"] = parsed(self._execute("running", {}))
            except Fault as fault:
                found["running"] = fault
        return found

    def _fields(self, keys: list[str], query: Query) -> dict[str, Any]:
        printed, self._printed = self._printed, None
        reusable = self.reading_writes and printed and printed[1] >= query.since
        found = parsed(printed[0] if printed and reusable else self._execute(self._reader, query.params or {}))
        fields = found if isinstance(found, dict) else {"value": found}
        lacking = f"command.{self._reader} printed {shown(found)}: print a JSON object that has "
        names = {key: key.split(".", 1)[-1] for key in keys}
        return {key: fields.get(name, Fault(lacking + shown(name))) for key, name in names.items()}

    def origin(self, key: str) -> str:
        return "command.running" if key == "running" else f"command.{self._reader} ({key.split('.', 1)[-1]})"

    def read_back(self) -> Params | None:
        if "readback" not in self._programs:
            return None
        found = parsed(self._execute("readback", {}))
        if not isinstance(found, dict) or any(name not in found for name in self.space):
            raise Fault(f"command.readback printed {shown(found)}: print a JSON object that has every parameter")
        return {name: found[name] for name in self.space}

    def beat(self, count: int) -> None:
        self._execute("heartbeat", {"count": count})

    def _filled(self, key: str, params: Params) -> list[str]:
        def fill(match: re.Match[str]) -> str:
            return as_text(params[match[1]]) if match[1] in params else match[0]

        program, *arguments = self._programs[key]
        return [program, *(_PLACEHOLDER.sub(fill, word) for word in arguments)]

    def _execute(self, key: str, params: Params) -> str:
        """Run a program to its end, and return the last line that it printed."""
        environment = {name: value for name, value in os.environ.items() if not _OWN_SECRET.fullmatch(name)}
        try:
            # Files, because a pipe stays open for as long as anything that the program left running.
            with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
                given.write(f"{json.dumps(params)}\n".encode())
                given.seek(0)
                # In a session of its own, so that Ctrl-C does not cut a write in half.
                process = subprocess.Popen(
                    self._filled(key, params),
                    stdin=given,
                    stdout=out,
                    stderr=err,
                    cwd=self.around.folder,
                    env=environment,
                    start_new_session=True,
                )
                self._await(key, process)
                if process.returncode:
                    complaint = _last_line(err)
                    said = f": {shown(_masked(complaint))}" if complaint else ""
                    raise Fault(f"command.{key} ended with status {process.returncode}{said}")
                line = _last_line(out)
                return line if not isinstance(parsed(line), str) else _masked(line)
        except (OSError, ValueError) as error:
            raise Fault(f"command.{key} could not be run: {error}") from None

    def _await(self, key: str, process: subprocess.Popen[bytes]) -> None:
        timeout, writing = self.around.timeout, key in (self._writer, "heartbeat")
        try:
            if not self.around.stop.wait(lambda: process.poll() is not None, timeout, writing):
                raise Fault(f"command.{key} did not end within {timeout:g} s")
        finally:
            if process.poll() is None:
                if sys.platform != "win32":
                    with contextlib.suppress(OSError):
                        os.killpg(process.pid, signal.SIGKILL)
                process.kill()
                process.wait()


def _last_line(file: IO[bytes]) -> str:
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    return "".join(decoded(file.read()).splitlines()[-1:]).strip()


def _masked(text: str) -> str:
    """A program's complaint may quote the credentials that it was given."""
    for name, value in os.environ.items():
        if _SECRET.search(name) and len(value) >= 4:
            text = text.replace(value, "***")
    return text
