"""What commands share that take long or write files."""

import contextlib
import signal
import sys
from collections.abc import Iterator

from rich.console import Console
from rich.progress import Progress as Bar

from peaktrack.files.paths import Progress


@contextlib.contextmanager
def progress_bar(doing: str) -> Iterator[Progress]:
    """None, unless the errors go to a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    with Bar(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(doing, total=None)
        # The server may go on working when it has been sent everything.
        yield lambda share: bar.update(task, total=1.0, completed=min(share, 0.99))


@contextlib.contextmanager
def tidy_when_terminated() -> Iterator[None]:
    """SIGTERM unwinds the command as Ctrl-C does, so that no unfinished file or child process is left."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
