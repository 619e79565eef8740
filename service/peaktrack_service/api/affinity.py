"""Keeps the server's threads together on one core, on Linux.

A call passes through several threads, of which the GIL lets only one run. Waking the next on another core takes an
interrupt and finds cold caches, and that costs more than a second core gives.
"""

import contextlib
import os
import threading
from pathlib import Path

# The longest that the server stays on a core that other work has taken.
_TICK_SECONDS = 1.0
_THREADS = Path("/proc/self/task")
_OWN_STATUS = Path("/proc/thread-self/stat")
# Among the fields that follow the command's name.
_CORE_FIELD = 36


def keep_threads_together(stop: threading.Event) -> None:
    """Until `stop`, make all threads follow one that is left free, which the scheduler wakes on an idle core.

    So the server gives way to other work, other servers too, and stays on the cores that it was allowed.
    """
    if hasattr(os, "sched_setaffinity") and _OWN_STATUS.exists():
        threading.Thread(target=_lead, args=(stop,), name="affinity", daemon=True).start()


def _lead(stop: threading.Event) -> None:
    while not stop.is_set():
        core = int(_OWN_STATUS.read_bytes().rpartition(b")")[2].split()[_CORE_FIELD])
        for thread in set(map(int, os.listdir(_THREADS))) - {threading.get_native_id()}:
            # It may have ended, or a sandbox may forbid this.
            with contextlib.suppress(OSError):
                os.sched_setaffinity(thread, {core})
        stop.wait(_TICK_SECONDS)
