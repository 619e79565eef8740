"""Files that are sent to the service or written from it."""

import contextlib
import functools
import gzip
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, Self

from peaktrack import errors
from peaktrack.errors import shown

File = str | os.PathLike[str]
# Is told the share of some work that is done, from 0 to 1.
Progress = Callable[[float], object] | None
_CHUNK_BYTES = 64 << 10
_GZIP_LEVEL = 5


def path_of(file: File) -> Path:
    if not isinstance(file, str | os.PathLike) or "\0" in str(file):
        raise errors.InvalidArgument(f"file is {shown(file)}: give a path")
    return Path(file)


def table_suffix(file: File) -> str | None:
    """ ".csv" or ".tsv", if the file's name says that it is a table."""
    suffix = Path(path_of(file).name.lower().removesuffix(".gz")).suffix
    return suffix if suffix in (".csv", ".tsv") else None


def sync_folder(folder: Path) -> None:
    """Make its files' names last through a power cut. Not every system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Source:
    """A file in pieces. As a context, it puts the file's name in the errors that the service finds in it."""

    def __init__(self, file: File, progress: Progress = None) -> None:
        self._path, self._progress = path_of(file), progress
        self._error: OSError | None = None

    def __enter__(self) -> Self:
        try:
            # So that a wrong path is reported at once, even while the server is down.
            self._path.stat()
        except OSError as error:
            raise self._unreadable(error) from None
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, errors.Error):
            if self._error:
                raise self._unreadable(self._error) from None
            if str(error).startswith(("line ", "row ")):
                raise type(error)(f"{self._path}, {error}") from None

    def chunks(self) -> Iterator[bytes]:
        """An error ends the pieces early and is raised later, because gRPC would only log it."""
        try:
            with self._path.open("rb") as file:
                size, sent = os.fstat(file.fileno()).st_size, 0
                while chunk := file.read(_CHUNK_BYTES):
                    yield chunk
                    sent += len(chunk)
                    if self._progress and size:
                        self._progress(min(sent / size, 1.0))
        except OSError as error:
            self._error = error

    def _unreadable(self, error: OSError) -> errors.Error:
        return errors.InvalidArgument(f"{self._path}: {error.strerror}; check the file's path")


class Destination:
    """A file that takes its place only on `commit`, whole, and is gzipped if its name says so."""

    def __init__(self, file: File, mode: int = 0o666) -> None:
        """`mode` is that of a new file."""
        self.name = self._path = path_of(file)
        self._opener = functools.partial(os.open, mode=mode)
        self._partial: Path | None = None

    def __enter__(self) -> Self:
        with self._explained():
            # A pipe or a device cannot be replaced, and is written as it is.
            if self._path.is_file() or not self._path.exists():
                self._path = Path(os.path.realpath(self._path))
                self._partial = self._path.with_name(f".peaktrack-{os.urandom(8).hex()}.partial")
            self._raw = open(self._partial, "xb", opener=self._opener) if self._partial else self._path.open("wb")
            self._file: BinaryIO | gzip.GzipFile = self._raw
            if self.name.suffix.lower() == ".gz":
                self._file = gzip.GzipFile("", "wb", _GZIP_LEVEL, self._raw, mtime=0)
            if self._partial:
                with contextlib.suppress(OSError):
                    shutil.copymode(self._path, self._partial)
        return self

    def __exit__(self, *exception: object) -> None:
        for file in (self._file, self._raw):
            with contextlib.suppress(OSError):
                file.close()
        if self._partial:
            self._partial.unlink(missing_ok=True)

    def write(self, data: bytes) -> None:
        with self._explained():
            self._file.write(data)

    def commit(self) -> None:
        with self._explained():
            if self._file is not self._raw:
                self._file.close()
            self._raw.flush()
            if self._partial:
                os.fsync(self._raw.fileno())
                self._raw.close()
                self._partial.replace(self._path)
                sync_folder(self._path.parent)

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise errors.FailedPrecondition(f"{self.name} cannot be written: {error.strerror}") from None
