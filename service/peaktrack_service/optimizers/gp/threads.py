"""Keeps the libraries under the model from costing more than its arithmetic, whose matrices are small."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  It brings a BLAS of its own, which must be loaded to be limited.
from threadpoolctl import ThreadpoolController

# glibc maps and unmaps every block larger than the largest it has freed. One large block, never touched, spares each
# matrix those page faults.
np.empty(30 << 20, np.uint8)

_BLAS = ThreadpoolController().select(user_api="blas")
Arguments = ParamSpec("Arguments")
ResultT = TypeVar("ResultT")


def one_thread(function: Callable[Arguments, ResultT]) -> Callable[Arguments, ResultT]:
    """More threads are several times slower at this size, and their number would decide how sums are rounded."""

    @wraps(function)
    def limited(*args: Arguments.args, **kwargs: Arguments.kwargs) -> ResultT:
        # The controller's own `limit` describes every library first, which costs more than some of these calls.
        before = [(library, count) for library in _BLAS.lib_controllers if (count := library.get_num_threads()) != 1]
        for library, _ in before:
            library.set_num_threads(1)
        try:
            return function(*args, **kwargs)
        finally:
            for library, count in before:
                library.set_num_threads(count)

    return limited


def keep_one_thread() -> None:
    """For a process of our own. The limit is the process's, so that its threads would lift it for each other."""
    _BLAS.limit(limits=1)
