"""Checks a file against the service and the plant, and shows what would be written. Changes neither."""

import contextlib
import time
from importlib import import_module
from itertools import islice, pairwise

from peaktrack import Client, SessionInfo, errors
from peaktrack.bridges.config.axes import Axes
from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.config.signals import Signals
from peaktrack.bridges.config.terms import Terms
from peaktrack.bridges.core.memory import BridgeMemory, MemoryFile
from peaktrack.bridges.core.write_order import warn_of_equalities, write_order
from peaktrack.bridges.links.base import NO_READBACK, Fault, Link
from peaktrack.bridges.log import Log, listed
from peaktrack.bridges.stop import Stopped
from peaktrack.types import Params

_STEPS_SHOWN = 10


def rehearse(settings: Settings, client: Client, link: Link, signals: Signals, log: Log) -> bool:
    """Return whether all is in order."""
    info, in_order = _session(settings, client, log)
    if info:
        settings.check_against(info)
    elif not settings.definition:
        return False
    terms = settings.terms_of(vars(info) if info else settings.definition or {})
    signals.bind(terms)
    signals.check()
    axes = settings.axes(terms, link)
    known = (_memory(settings).position, terms.start)
    position = next((point for point in known if point and point.keys() == terms.space.keys()), None)
    try:
        link.connect()
        signals.look_for_mistakes()
        if (actual := link.read_back()) is None:
            log.warn(NO_READBACK)
        elif not (position and axes.same(position, actual)):
            if outside := axes.outside(actual):
                raise Fault(f"the plant is at {listed(actual)}, where {outside[0]} is out of range")
            position = axes.nearest(actual)
        _read(link, signals, terms, axes, position, log)
    except (Fault, Stopped) as fault:
        in_order = False
        log.say("trouble", str(fault) or "stopped")
    _show_writes(settings, link, axes, position, terms.safe, log)
    verdict = "all is in order" if in_order else "there was trouble"
    log.say("finished", f"dry run: {verdict}, and nothing was written")
    return in_order


def _read(link: Link, signals: Signals, terms: Terms, axes: Axes, position: Params | None, log: Log) -> None:
    if signals.has_running:
        log.say("note", f"running is {'true' if signals.running(position) else 'false, so nothing would be written'}")
    if link.reading_writes:
        log.say("note", "no reading is taken, because command.run would also write")
        return
    reading, context = signals.sample(position, time.monotonic()), signals.context(position)
    if reading.fault:
        raise reading.fault
    facts = {"value": reading.value, "constraints": reading.constraints, "context": context, "extras": reading.extras}
    others = listed({**reading.constraints, **context, **reading.extras})
    log.say("read", f"read {reading.said} {others}".strip(), **facts)
    if signals.has_baseline:
        if (baseline := signals.baseline(position, axes)) is None:
            raise Fault("the baseline has no valid reading")
        log.say("read", f"the baseline is {listed(baseline)}", baseline=baseline)
    if terms.broken(reading.constraints):
        log.warn("the reading violates a constraint")
    if not reading.is_valid(terms):
        raise Fault("the reading is outside the session's valid ranges")
    if down := [name for name, found in context.items() if not _is_believed(terms, name, found)]:
        raise Fault(f"the context {down[0]} has no valid reading")


def _is_believed(terms: Terms, name: str, condition: float | str | None) -> bool:
    return isinstance(condition, str) or (condition is not None and terms.is_valid(name, condition))


def _show_writes(
    settings: Settings, link: Link, axes: Axes, position: Params | None, safe: Params | None, log: Log
) -> None:
    if position is None:
        log.say("note", "where the plant is now is not known, so the lowest value of each parameter is shown")
    example = position or {name: axis.first() for name, axis in axes.named.items()}
    _show(log, link, "to begin", example)
    if link.writes_one_by_one:
        warn_of_equalities(axes.rules, log)
    if settings.rewrite_interval:
        log.say("note", f"would write a held point again every {settings.rewrite_interval:g} s")
    if link.has_heartbeat:
        log.say("note", f"would write the heartbeat every {settings.heartbeat_interval:g} s")
    fallback = settings.fallback(axes)
    if end := fallback or safe:
        for number, (before, step) in enumerate(pairwise([example, *islice(axes.path(example, end), _STEPS_SHOWN)]), 1):
            order = write_order(axes.rules, before, step)[0] if link.writes_one_by_one else step
            _show(log, link, f"when stopped, step {number}", {name: step[name] for name in order})
        place = f"{'the fallback' if fallback else 'the safe point'}, {listed(end)}"
        log.say("note", f"a stop ends at {place}, with {settings.step_seconds:g} s between steps")
    else:
        log.say("note", "there is no [fallback] or session.safe, so a stop ends at the last good point")


def _show(log: Log, link: Link, when: str, params: Params) -> None:
    for action in link.describe(params):
        log.say("would_write", f"{when}: would {action}", params=params)


def _memory(settings: Settings) -> BridgeMemory:
    if not settings.state.exists():
        return BridgeMemory()
    with contextlib.closing(MemoryFile(settings.state, read_only=True)) as file:
        return file.memory


def _session(settings: Settings, client: Client, log: Log) -> tuple[SessionInfo | None, bool]:
    """The session as it is or would be, and whether the service could say."""
    try:
        client.session(settings.name)
    except (errors.Unavailable, errors.DeadlineExceeded) as error:
        log.say("trouble", str(error))
        return _on_paper(settings, log), False
    except errors.NotFound:
        if (memory := _memory(settings)).manual and memory.is_of(settings.name):
            log.say("trouble", f"the session was deleted in manual, so no bridge starts with {settings.state}")
            return _on_paper(settings, log), False
        if settings.definition:
            log.say("note", f"would create the session {settings.name}")
            return _on_paper(settings, log), True
    if settings.update:
        log.say("note", f"would give the session {settings.name} this file's bounds and limits, where they differ")
        return _on_paper(settings, log), True
    # It exists, so this only compares the definitions.
    info = settings.open_session(client).info
    log.say("note", f"would resume the session {info.name} after {info.evaluations} evaluations")
    return info, True


def _on_paper(settings: Settings, log: Log) -> SessionInfo | None:
    """Have the definition checked by a service in memory, where one is installed."""
    if settings.definition is None:
        return None
    try:
        with import_module("peaktrack_service").embed() as scratch:
            return settings.open_session(scratch).info
    except ImportError:
        log.say("note", "[session] is checked in full only when the session is created")
        return None
