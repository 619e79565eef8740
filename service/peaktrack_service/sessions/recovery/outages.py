"""A stand-in has the algorithm's place after a fault, and while a live session's model is refitted.

The refit is made beside the session, which goes on taking readings. An entry with a `Refit` then hands over, and says
how far back the fit began, so that a replay makes the same one.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from peaktrack_service.sessions.core import Core
from peaktrack_service.sessions.journal import actions
from peaktrack_service.sessions.journal.records import Entry
from peaktrack_service.sessions.ledger import Outage
from peaktrack_service.sessions.recovery import past
from peaktrack_service.sessions.recovery.relearning import Relearning

# The pause after a fault is 2 readings, and doubles with each further one, up to 256.
_MOST_DOUBLINGS = 8
# Readings without a fault that end the alarm, and those after which the next pause is short again.
_SOUND, _FORGIVEN = 8, 200
# The call that deferred a refit makes it. After this many readings any call may, as that one may have died.
_LEFT_TO_CALLER = 8
# Of the readings taken during a refit, a model gets only the latest, since the session waits while it takes them.
_MOST_CAUGHT_UP = 32
_FAULT_LENGTH = 300


class OwedRefit(NamedTuple):
    """`relearning` began when the outage had this `number` and these `readings`."""

    number: int
    readings: int
    relearning: Relearning


def described(error: Exception) -> str:
    try:
        text = f"{type(error).__name__}: {error}".removesuffix(": ")
    except Exception:
        text = type(error).__name__
    return text[:_FAULT_LENGTH].encode(errors="replace").decode()


def on_deferral(outage: Outage, by_action: bool) -> None:
    outage.number, outage.readings, outage.wait = outage.number + 1, 0, _LEFT_TO_CALLER if by_action else 0


def on_fault(outage: Outage, fault: str) -> None:
    outage.number, outage.readings, outage.faults, outage.fault = outage.number + 1, 0, outage.faults + 1, fault
    outage.wait = 1 << min(outage.faults, _MOST_DOUBLINGS)


def count(outage: Outage, entry: Entry, excerpted: bool) -> None:
    """Take an entry that has neither deferred a refit nor had a fault."""
    if not (outage.active or outage.faults):
        return
    outage.readings += past.weight_of(entry, excerpted)
    if outage.active:
        outage.number += any(result.outcome.imported for result in entry.results)
    elif outage.readings >= _SOUND:
        outage.fault, outage.faults = "", 0 if outage.readings >= _FORGIVEN else outage.faults


def standing(core: Core) -> Iterator[tuple[str, str]]:
    """The alarm's kind and message, while it stands."""
    if fault := core.ledger.outage.fault:
        name = core.spec.resolved_algorithm
        yield "algorithm", f"{name} raised {fault}; it is made anew after a pause: the server's log has the details"


def relearning(core: Core, backwards: Iterator[Entry], since: list[Entry]) -> Relearning:
    """As it was begun before the entries `since`, which `backwards` has passed."""
    begun = Relearning(core, backwards)
    begun.evaluations -= sum(entry.evaluations for entry in since)
    begun.context = None
    return begun


def catch_up(core: Core, since: list[Entry]) -> None:
    """Tell an optimizer that has just been installed what the session has seen since its fit began."""
    tracker, optimizer = core.tracker, core.tracker.optimizer
    recalled = past.recall(core.spec, core.space, since, tracker.optimizer_detects)
    if any(isinstance(entry.action, actions.Notify) for entry in since):
        tracker.on_change()
    for left, (_, _, (reading, context, _), baseline) in zip(range(len(recalled), 0, -1), recalled, strict=True):
        tracker.conditions.context, tracker.conditions.baseline = context, baseline
        is_empty = math.isnan(reading.value) and all(map(math.isnan, reading.margins))
        if is_empty or (left > _MOST_CAUGHT_UP and tracker.optimizer_detects):
            optimizer.on_unread(reading.point)
        else:
            # No candidate has the id 0, so it is observed.
            tracker.absorb(0, reading, stale=False, changed=False)
