"""What `peaktrack bridge` runs."""

import contextlib
import sys
from pathlib import Path

from peaktrack import InvalidArgument, connect
from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.core.driver import PlantDriver
from peaktrack.bridges.core.loop import Bridge
from peaktrack.bridges.core.memory import MemoryFile
from peaktrack.bridges.core.session_sync import SessionDeleted
from peaktrack.bridges.dry_run import rehearse
from peaktrack.bridges.log import Log, printable
from peaktrack.bridges.stop import Stop
from peaktrack.transport.channel import Tls

# The loop does its own waiting, so that it can look after the plant meanwhile.
_CALL_PATIENCE = 0.2
# The exit status that deploy/peaktrack-bridge@.service does not restart. 2 is that of a wrong command line.
SESSION_DELETED = 3


def launch(
    file: Path,
    *,
    dry_run: bool,
    cycles: int | None,
    json: bool,
    address: str,
    token: str | None,
    tls: Tls,
    update: bool = False,
    state: Path | None = None,
) -> int:
    """Run a bridge until it is stopped. Return the exit status, which is 0 if the plant was left where it should be."""
    if cycles is not None and cycles < 1:
        raise InvalidArgument(f"--cycles is {cycles}: give 1 or more")
    settings, stop, log = Settings.read(file, update, state), Stop(), Log(json)
    with (
        stop.on_signals(),
        contextlib.closing(settings.make_link(stop, log)) as link,
        connect(address, token=token, tls=tls, timeout=_CALL_PATIENCE) as client,
    ):
        signals = settings.make_signals(link)
        if dry_run:
            return 0 if rehearse(settings, client, link, signals, log) else 1
        with contextlib.closing(MemoryFile(settings.state)) as memory_file:
            bridge = Bridge(settings, client, PlantDriver(settings, link, signals, memory_file), log)
            try:
                return 0 if bridge.run(cycles) else 1
            except SessionDeleted as error:
                print(f"error: {printable(str(error))}", file=sys.stderr)
                return SESSION_DELETED
