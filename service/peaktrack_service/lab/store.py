"""Finished runs on disk, each under a digest of all that decides its result."""

import hashlib
import inspect
import os
import tempfile
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path

import msgspec

from peaktrack_service.lab.files import unwritable, write_whole
from peaktrack_service.lab.problems import registry as problems
from peaktrack_service.lab.runner import Case, Run
from peaktrack_service.optimizers import registry as algorithms

_PACKAGE = Path(__file__).parents[1]
_DECIDING_SOURCES = (
    "optimizers/**/*.py",
    "sessions/**/*.py",
    "testing/driver.py",
    "lab/problems/*.py",
    "lab/checkpoint.py",
    "lab/contenders.py",
    "lab/controllers.py",
    "lab/peers.py",
    "lab/runner.py",
    "lab/unrecorded.py",
)
_DECIDING_LIBRARIES = ("numpy", "cmaes", "optuna", "opfunu", "Py-BOBYQA", "bokeh_sampledata")


def default_directory() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "peaktrack" / "lab"


@cache
def code_digest() -> str:
    """Differs between any two versions of the code that takes part in a run."""
    return _digest_of(path for pattern in _DECIDING_SOURCES for path in sorted(_PACKAGE.glob(pattern)))


def case_digest(case: Case) -> str:
    """Covers the case, our code, the file of a user's problem or plug-in, and the libraries' versions."""
    files = [problems.source_of(case.problem)]
    if case.algorithm in algorithms.names():
        files.append(Path(inspect.getfile(algorithms.lookup(case.algorithm))))
    settled = msgspec.structs.replace(case, settings=problems.all_settings(case.problem, case.settings))
    facts = (settled, code_digest(), _digest_of(filter(None, files)), _library_versions())
    return hashlib.sha256(msgspec.json.encode(facts, order="sorted")).hexdigest()[:32]


class Store:
    def __init__(self, directory: Path) -> None:
        self.directory = directory
        try:
            directory.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=directory).close()
        except OSError as error:
            raise unwritable(directory, error) from None

    def load(self, digest: str, seed: int) -> Run | None:
        """None for a run that is missing or damaged, which is then run again."""
        try:
            return msgspec.msgpack.decode(self._path(digest, seed).read_bytes(), type=Run)
        except (OSError, msgspec.DecodeError, UnicodeDecodeError):
            return None

    def save(self, digest: str, run: Run) -> None:
        write_whole(self._path(digest, run.seed), msgspec.msgpack.encode(run))
        self.checkpoint(digest, run.seed).unlink(missing_ok=True)

    def checkpoint(self, digest: str, seed: int) -> Path:
        """Where a run that has not ended keeps its state."""
        return self._path(digest, seed).with_suffix(".checkpoint")

    def _path(self, digest: str, seed: int) -> Path:
        return self.directory / f"{digest}-{seed}.msgpack"


def _digest_of(paths: Iterable[Path]) -> str:
    # Line ends differ between checkouts of the same code.
    return hashlib.sha256(b"\0".join(path.read_bytes().replace(b"\r\n", b"\n") for path in paths)).hexdigest()


@cache
def _library_versions() -> list[list[str]]:
    return [[found.version for found in metadata.distributions(name=name)] for name in _DECIDING_LIBRARIES]
