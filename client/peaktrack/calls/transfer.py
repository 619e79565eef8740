"""Moves files to and from the service. After a lost connection a file starts again."""

import codecs
import contextlib
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import IO, Any, TypeGuard, TypeVar, cast

from peaktrack.calls.pages import Pages
from peaktrack.files import workbook
from peaktrack.files.history_csv import HistoryCsv
from peaktrack.files.paths import Destination, File, Progress, Source, path_of
from peaktrack.transport.carrier import Carrier
from peaktrack.types import Result
from peaktrack.v1 import archive_pb2 as rpc
from peaktrack.wire.archive import export_request, with_file

ROWS_PER_WRITE = 1000
_SPOOL_BYTES_IN_MEMORY = 16 << 20
_Row = TypeVar("_Row")


async def download(carrier: Carrier, method: str, request: Any, file: File) -> None:
    async def attempt() -> None:
        with Destination(file) as destination:
            await carrier.download(method, request, lambda response: destination.write(response.data))
            await carrier.offload(destination.commit)

    await carrier.persist(attempt, unhurried=True)


async def upload(carrier: Carrier, method: str, first: Any, file: File, progress: Progress = None) -> Any:
    with Source(file, progress) as source:
        session = getattr(first, "session", "")
        return await carrier.persist(lambda: carrier.upload(method, with_file(first, source), session), unhurried=True)


async def prune(carrier: Carrier, session: str, before: rpc.Moment, file: File, progress: Progress) -> Any:
    """A file that is there is never replaced. It may be from an interrupted attempt, and the server checks it."""
    if not os.path.isfile(path_of(file)) or not os.path.getsize(file):
        export = export_request(session, file)
        export.before.CopyFrom(before)
        await download(carrier, "ExportSession", export, file)
    return await upload(
        carrier, "PruneSession", rpc.PruneSessionRequest(session=session, before=before), file, progress
    )


async def watch_replay(carrier: Carrier, request: rpc.WatchReplayRequest, progress: Callable[[float], object]) -> Any:
    ends: list[Any] = []

    def take(response: rpc.WatchReplayResponse) -> None:
        progress(response.done / response.total if response.total else 1.0)
        ends[:] = [response]

    await carrier.persist(lambda: carrier.download("WatchReplay", request, take), unhurried=True)
    return ends[0]


async def write_csv(carrier: Carrier, table: HistoryCsv, results: Pages[Result], file: File | IO[Any]) -> None:
    with contextlib.ExitStack() as stack:
        target = file if is_buffer(file) else stack.enter_context(Destination(cast(File, file)))
        waiting = stack.enter_context(spooled(table))
        while results.more:
            for block in blocks(await results.fetch()):
                await carrier.offload(table.spool, block, waiting)
        if isinstance(target, Destination):
            await carrier.offload(save_table, table, waiting, target)
        else:
            await carrier.offload(_fill_buffer, table.pieces(waiting), target)


def is_buffer(file: object) -> TypeGuard[IO[Any]]:
    return hasattr(file, "write") and not isinstance(file, os.PathLike)


def _fill_buffer(pieces: Iterable[bytes], buffer: IO[Any]) -> None:
    """One of bytes gets what a file would. One of text gets no byte-order mark."""
    try:
        buffer.write(codecs.BOM_UTF8)
        takes_text = False
    except TypeError:
        takes_text = True
    for piece in pieces:
        buffer.write(piece.decode() if takes_text else piece)


@contextlib.contextmanager
def spooled(table: HistoryCsv, results: Iterable[Result] = ()) -> Iterator[IO[bytes]]:
    """The temporary file in which the table's rows wait."""
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES_IN_MEMORY) as waiting:
        for block in blocks(results):
            table.spool(block, waiting)
        yield waiting


def save_table(table: HistoryCsv, waiting: IO[bytes], destination: Destination) -> None:
    if workbook.is_named(destination.name):
        destination.write(workbook.write(table.header(), chain.from_iterable(table.blocks(waiting))))
    else:
        # Without the byte-order mark, Excel reads the file in a legacy code page.
        destination.write(codecs.BOM_UTF8)
        for piece in table.pieces(waiting):
            destination.write(piece)
    destination.commit()


def blocks(rows: Iterable[_Row]) -> Iterator[list[_Row]]:
    remaining = iter(rows)
    while block := list(islice(remaining, ROWS_PER_WRITE)):
        yield block
