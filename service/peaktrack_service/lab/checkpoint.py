"""A long run's state on disk, from which it goes on after an interruption as if there had been none.

Runs on Hendtlass's problems and CEC 2005 are saved every 100,000 evaluations, except on Dask and for peers.
"""

import zlib
from pathlib import Path

import msgspec

from peaktrack_service.lab.files import write_whole
from peaktrack_service.lab.problems.base import Problem
from peaktrack_service.lab.unrecorded import Unrecorded
from peaktrack_service.optimizers import state


def save(path: Path, done: int, problem: Problem, contender: Unrecorded) -> None:
    """`done` readings have been told, and no candidate is out."""
    progress = {name: getattr(problem, name) for name in problem.progress}
    tree = state.dump((done, progress, contender.session.tracker, contender.rechecks))
    # zlib's checksum is what tells a damaged file from a sound one.
    write_whole(path, zlib.compress(msgspec.msgpack.encode(tree), 1))


def resume(path: Path, problem: Problem, contender: Unrecorded) -> int:
    """Bring a new problem and contender to where they were saved. Return the readings done: 0 with no sound file."""
    try:
        tree = msgspec.msgpack.decode(zlib.decompress(path.read_bytes()))
    except (OSError, zlib.error):
        return 0
    done, progress, contender.session.core.tracker, contender.rechecks = state.load(tree)
    vars(problem).update(progress)
    contender.last_id = done
    return int(done)
