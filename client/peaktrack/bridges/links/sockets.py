"""TCP as a write to a plant needs it."""

import contextlib
import socket
import struct
import sys
from typing import Any

_LINGER_FOR_NO_TIME = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


def discard_on_close(connection: Any) -> None:
    """After an ordinary close the system goes on sending, so a write that was given up could arrive minutes later."""
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER_FOR_NO_TIME)
