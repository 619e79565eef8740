"""The conditions that a plant has lately been under, and the breakpoints for a table over them."""

import math
import threading
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peaktrack_service.optimizers.base import Context
from peaktrack_service.optimizers.domain import Vector
from peaktrack_service.sessions import readings
from peaktrack_service.sessions.recovery import past
from peaktrack_service.sessions.spec import Spec
from peaktrack_service.storage.journal import Journal
from peaktrack_service.web.pacing import paced

# So much of the readings is left out at either end, so that a sensor's glitch does not stretch the table.
_TAIL = 0.01
_ROUND_FACTORS = (1, 2, 2.5, 5, 10)
# The median is given to this many decimal places more than the step has.
_FINER_PLACES = 1


class Span(NamedTuple):
    """One condition's rising breakpoints and its median. Empty and None if it was never measured."""

    breakpoints: list[float]
    median: float | None
    is_text: bool = False

    def nearest(self, measured: Vector) -> NDArray[np.intp]:
        """The index of the breakpoint nearest to each reading, or -1 where there is none."""
        halves = np.array(self.breakpoints) / 2
        is_off = ~np.isin(measured, self.breakpoints) if self.is_text else np.isnan(measured)
        return np.where(is_off, -1, np.searchsorted(halves[:-1] + halves[1:], measured))


class RecentConditions:
    """Follows the journal, and keeps as many readings as a tracker would learn from."""

    def __init__(self, journal: Journal, spec: Spec) -> None:
        self._journal, self._spec = journal, spec
        self._lock = threading.Lock()
        # Each with the id of its result.
        self._contexts: deque[tuple[int, Context]] = deque(maxlen=past.window(spec))
        # By its code, each text in `_contexts`.
        self.texts: dict[float, str] = {}
        self._seq = 0

    def table(self, evaluations: int) -> Vector:
        """A row for each believed reading and a column for each condition. NaN where a sensor was down."""
        journal, spec = self._journal, self._spec
        with self._lock:
            after = max(self._seq, journal.last_at_most("evaluations", evaluations - past.window(spec)))
            for row in paced(journal.amended_rows(after, with_results=True)):
                for result in row.entry.results:
                    if (outcome := result.outcome).failure is None and not result.ignored:
                        self._contexts.append((result.id, readings.context_of(spec, outcome.context)))
                        told = (read for read in (outcome.context or {}).values() if isinstance(read, str))
                        self.texts |= {float(readings.code_of(text)): text for text in told}
                self._seq = row.seq
            retracted = journal.retracted_ids()
            standing = [context for result_id, context in self._contexts if result_id not in retracted]
            return np.array(standing).reshape(-1, len(spec.context))


def span_of_texts(codes: Vector, most: int) -> Span:
    """The codes of the `most` commonest texts. The commonest of all stands in for the median."""
    distinct, counts = np.unique(codes[~np.isnan(codes)], return_counts=True)
    commonest = distinct[np.argsort(-counts, kind="stable")[:most]].tolist()
    return Span(sorted(commonest), commonest[0] if commonest else None, is_text=True)


def span_of(measured: Vector, most: int) -> Span:
    """At most `most` breakpoints, none outside what was measured: its own few values, or else round numbers."""
    measured = measured[~np.isnan(measured)]
    if not len(measured):
        return Span([], None)
    low, median, high = np.quantile(measured, [_TAIL, 0.5, 1 - _TAIL], method="nearest").tolist()
    distinct = np.unique(measured[(measured >= low) & (measured <= high)])
    if len(distinct) <= most:
        return Span(distinct.tolist(), median)
    least_step = (high - low) / (most - 1)
    exponent = math.floor(math.log10(least_step))
    step = next(factor * 10.0**exponent for factor in _ROUND_FACTORS if factor * 10.0**exponent >= least_step)
    multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
    places = _FINER_PLACES - exponent
    return Span([round(multiple * step, places) for multiple in multiples], round(median, places))
