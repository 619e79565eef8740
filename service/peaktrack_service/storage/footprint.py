"""How much memory an open session takes."""

import gc
import sys
from collections import deque
from types import BuiltinFunctionType, FunctionType, ModuleType

import numpy as np
from msgspec import Struct, structs

from peaktrack_service.sessions.session import Session

# Code belongs to no session, and through it everything in the process could be reached.
_SHARED = (type, ModuleType, FunctionType, BuiltinFunctionType)
# What is around the objects that are counted: the session's policy, its locks, and the pages of its last snapshot.
FIXED_BYTES = 50_000


def footprint(session: Session) -> int:
    """The bytes of all that its ledger, space and algorithm refer to. It takes about a microsecond for each object."""
    seen: set[int] = set()
    waiting: deque[object] = deque([session.ledger, session.tracker, session.space])
    total = FIXED_BYTES
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, _SHARED):
            continue
        seen.add(id(item))
        total += sys.getsizeof(item)
        if isinstance(item, np.ndarray):
            # A view's size leaves out the data, which its base holds.
            waiting.append(item.base)
        else:
            waiting.extend(structs.astuple(item) if isinstance(item, Struct) else gc.get_referents(item))
    return total
