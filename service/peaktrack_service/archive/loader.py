"""An export as journal entries. The file is not trusted: it may say only what a session could have recorded."""

import contextlib
from collections.abc import Iterable, Iterator

import msgspec

from peaktrack import errors
from peaktrack_service.archive import lines
from peaktrack_service.archive.assembly import Assembly, ExpiredCandidates, check_integers
from peaktrack_service.archive.reader import Reader
from peaktrack_service.optimizers.options import OptionError
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.limits import require_at_most
from peaktrack_service.sessions.resolve import algorithm_of, check_session_name, resolve
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Spec

CALL_CHARACTERS = 256 << 20


class Loader:
    """Reads the header at once. Each of `entries` must be replayed on `session` before the next is taken."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._reader = Reader(chunks)
        with self._naming_the_line():
            header = self._reader.header()
            check_session_name(header.name)
            self.session = _session_of(header.spec)
        self.name, self.created = header.name, header.created

    def entries(self) -> Iterator[Entry]:
        reader, expired, calls = self._reader, ExpiredCandidates(len(self.session.space.names)), 0
        with self._naming_the_line():
            line = reader.next()
            while isinstance(line, lines.CallLine):
                calls += 1
                if line.call != calls:
                    raise errors.InvalidArgument(f"call is {line.call}, but call {calls} comes next")
                assembly, began = Assembly(self.session, expired, line), reader.characters
                while isinstance(line, lines.CallLine) and line.call == calls:
                    assembly.add(line)
                    require_at_most(
                        reader.characters - began, CALL_CHARACTERS, "characters in a call", "check the file"
                    )
                    line = reader.next()
                yield assembly.finished()
            if isinstance(line, lines.HeaderLine):
                raise errors.InvalidArgument("there is a second header: keep one export to a file")
            if line.calls != calls:
                raise errors.InvalidArgument(f"the closing line counts {line.calls} calls, but the file has {calls}")
            reader.require_end()

    @contextlib.contextmanager
    def _naming_the_line(self) -> Iterator[None]:
        try:
            yield
        except errors.Error as error:
            raise type(error)(f"line {self._reader.number}: {error}") from None


def _session_of(spec: Spec) -> Session:
    if spec.seed is None:
        raise errors.InvalidArgument("spec.seed is missing, so the session cannot be re-executed")
    if spec.added:
        raise errors.InvalidArgument("spec.added is not empty, but only an update adds a parameter")
    check_integers(msgspec.to_builtins(msgspec.structs.replace(spec, seed=None)))
    algorithm_of(spec)
    # The options are left to the session, which passes over those that another release had.
    resolve(msgspec.structs.replace(spec, algorithm=spec.resolved_algorithm, options={}, resolved_options={}))
    try:
        return Session(spec)
    except OptionError as error:
        raise errors.InvalidArgument(f"{spec.resolved_algorithm}: {error}") from None
