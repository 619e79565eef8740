"""An export as journal entries. The file is not trusted: it may say only what a session could have recorded."""

import contextlib
from collections.abc import Iterable, Iterator

import msgspec

from peaktrack import errors
from peaktrack_service.archive import lines
from peaktrack_service.archive.assembly import Assembly, ExpiredCandidates, check_integers
from peaktrack_service.archive.beginning import Part
from peaktrack_service.archive.reader import Reader
from peaktrack_service.optimizers.options import OptionError
from peaktrack_service.sessions import snapshot
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.limits import require_at_most
from peaktrack_service.sessions.resolve import algorithm_of, check_session_name, resolve
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.storage import excerpts
from peaktrack_service.storage.directory import Place

CALL_CHARACTERS = 256 << 20


class Loader:
    """Reads the header at once. Then take, in this order, all of `beginning`, of `followed` if you wish, and `entries`.

    `session` is replaced at each snapshot that it goes on from.
    """

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._reader = Reader(chunks)
        with self.naming_the_line():
            self.header = header = self._reader.header()
            check_session_name(header.name)
            self.session = _session_of(header.spec)
        self._line: lines.Line = header
        self._calls = header.pruned.calls if header.pruned else 0
        # The snapshot that follows the latest call.
        self._state: bytes | None = None
        self._entries = self._read_entries()

    def beginning(self) -> Iterator[Part]:
        """What stands for the pruned calls, if there are any."""
        pruned, has_state = self.header.pruned, False
        self._advance()
        while pruned and isinstance(self._line, lines.PartLine):
            with self.naming_the_line():
                part = self._part()
                if part.kind in ("excerpt", "snapshot") and has_state:
                    raise errors.InvalidArgument(f"this {part.kind} is out of order")
                if part.kind == "excerpt":
                    self._remember(part.data)
                elif part.kind == "snapshot":
                    self.session, has_state = self._restored(part.data, pruned), True
            yield part
        if pruned and not has_state:
            with self.naming_the_line():
                raise errors.InvalidArgument("the record is pruned, but has no snapshot to begin with")

    def followed(self, until: Place) -> Iterator[tuple[Entry, Session | None]]:
        """The entries up to one of the file's snapshots. Each is checked and counted in `session`, and not executed.

        With each comes the whole session as it was then, if the file has that.
        """
        self.session.only_follow()
        for entry in self._entries:
            self.session.replay(entry)
            here = Place(self._calls, self.session.ledger.evaluations, entry.time)
            with self.naming_the_line():
                whole = self._restored(self._state, here) if self._state else None
                if whole and whole.ledger.last_id != self.session.ledger.last_id:
                    raise errors.InvalidArgument(f"the snapshot after call {here.calls} is of other candidates")
            if whole and here == until:
                self.session = whole
            yield entry, whole
            if whole is self.session:
                return
        raise errors.InvalidArgument(f"line 1: the header lists a snapshot after call {until.calls}, but there is none")

    def entries(self) -> Iterator[Entry]:
        """Each must be replayed on `session` before the next is taken."""
        return self._entries

    @contextlib.contextmanager
    def naming_the_line(self) -> Iterator[None]:
        try:
            yield
        except errors.Error as error:
            if str(error).startswith("line "):
                raise
            raise type(error)(f"line {self._reader.number}: {error}") from None

    def _read_entries(self) -> Iterator[Entry]:
        reader = self._reader
        expired = ExpiredCandidates(len(self.session.space.names), self.session.ledger.last_id)
        with self.naming_the_line():
            while isinstance(line := self._line, lines.CallLine):
                self._calls += 1
                if line.call != self._calls:
                    raise errors.InvalidArgument(f"call is {line.call}, but call {self._calls} comes next")
                assembly, began = Assembly(self.session, expired, line), reader.characters
                while isinstance(line, lines.CallLine) and line.call == self._calls:
                    assembly.add(line)
                    require_at_most(
                        reader.characters - began, CALL_CHARACTERS, "characters in a call", "check the file"
                    )
                    line = self._line = reader.next()
                has_state = isinstance(line, lines.PartLine) and line.kind == "snapshot"
                self._state = self._part().data if has_state else None
                yield assembly.finished()
            if isinstance(line, lines.HeaderLine):
                raise errors.InvalidArgument("there is a second header: keep one export to a file")
            if isinstance(line, lines.PartLine):
                raise errors.InvalidArgument(f"this {line.kind} is out of order")
            if line.calls != self._calls:
                raise errors.InvalidArgument(
                    f"the closing line counts {line.calls} calls, but the file has {self._calls}"
                )
            reader.require_end()

    def _advance(self) -> None:
        with self.naming_the_line():
            self._line = self._reader.next()

    def _part(self) -> Part:
        data = bytearray()
        while isinstance(line := self._line, lines.PartLine):
            data += line.data
            require_at_most(len(data), CALL_CHARACTERS, f"bytes in the {line.kind}", "check the file")
            self._advance()
            if not line.more:
                return Part(line.kind, bytes(data))
        raise errors.InvalidArgument("the part before this line is cut short")

    def _remember(self, excerpt: bytes) -> None:
        try:
            for row in excerpts.unpack(excerpt):
                self.session.past.note(row.entry)
        except ValueError as error:
            raise errors.InvalidArgument(f"the excerpt of the pruned calls cannot be read ({error!s:.200})") from None

    def _restored(self, state: bytes, place: Place) -> Session:
        try:
            session = snapshot.restore(self.header.spec, state, self.session.past)
            snapshot.save(session)
        # Plain data in the wrong shape can raise anything.
        except Exception as error:
            problem = f"cannot be read ({error!r:.200})"
        else:
            if (session.ledger.evaluations, session.ledger.time) == (place.evaluations, place.time):
                return session
            problem = "is of another moment"
        raise errors.InvalidArgument(f"the snapshot after call {place.calls} {problem}: export the session again")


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
