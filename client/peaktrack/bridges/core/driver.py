"""The plant as the bridge knows it. Every write passes here, and is within `max_move` of wherever the plant may be."""

import time
from collections import deque
from collections.abc import Callable

from peaktrack import errors, shares
from peaktrack.bridges.config.axes import Axes, alike, limits_moves
from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.config.signals import Reading, Signals, averaged
from peaktrack.bridges.config.terms import Terms
from peaktrack.bridges.core.memory import MemoryFile
from peaktrack.bridges.core.writer import Writer
from peaktrack.bridges.links.base import NO_READBACK, Fault, Link, Mistake
from peaktrack.bridges.log import listed
from peaktrack.types import Params

_ECHO_EVERY_SECONDS = 0.05


class PlantDriver:
    def __init__(self, settings: Settings, link: Link, signals: Signals, file: MemoryFile) -> None:
        self._settings, self._file, self._stop = settings, file, link.around.stop
        self.link, self.signals, self.memory = link, signals, file.memory
        # Empty until the plant is bound to a session's terms.
        self.axes = Axes({})
        self.written = self.violating = False
        self.writer = Writer(settings, link)
        # False once the link has said that it has none.
        self.has_readback = True
        # Called again and again while the bridge sleeps, when no request to the plant is under way.
        self.when_idle: Callable[[], None] = lambda: None
        # What the plant last said that it has, which is within the tolerance of the position.
        self._echo: Params | None = None
        self._came_from: Params | None = None
        self._to_follow = False
        self._break_ages: dict[str, list[int]] = {}
        self._watched: deque[Reading] = deque(maxlen=settings.samples)
        unsettled = self.memory.written_at + settings.settle - time.time()
        self._settled_at = time.monotonic() + min(unsettled, settings.settle)

    @property
    def hands_off(self) -> str:
        """Why nothing may be written, if that is so."""
        return "the session is in manual" if self.memory.manual else "" if self.memory.running else "running is false"

    @property
    def is_settling(self) -> bool:
        return time.monotonic() < self._settled_at

    def save(self) -> None:
        try:
            self._file.save()
        except errors.Error:
            # A full disk ends tracking, but must not keep the plant from its fallback.
            if not self._stop.leaving:
                raise

    def bind(self, terms: Terms) -> None:
        """Take the session's terms, which an update may have changed."""
        memory = self.memory
        self.signals.bind(terms)
        self.axes = self._settings.axes(terms, self.link)
        self.writer.bind(self.axes.rules)
        if memory.terms.space.keys() < terms.space.keys():
            # An update has added parameters, which have had their `start` so far.
            points = (memory.position, memory.attempt)
            memory.position, memory.attempt = (each and terms.start and terms.start | each for each in points)
        if (terms.constraints, terms.space) != (memory.terms.constraints, memory.terms.space):
            kept = memory.good and terms.constraints == memory.terms.constraints and not self._outside(memory.good)
            memory.good = memory.good if kept else None
        memory.terms = terms
        self.save()

    def join(self, identity: str, terms: Terms, used: bool, last_report: float) -> None:
        """Relate what is remembered to this session, which may be another one than last time."""
        memory = self.memory
        if memory.session != identity:
            if memory.position is not None and limits_moves(terms.space):
                self.axes = Axes(terms.space)
                if self._outside(memory.position) or self._outside(memory.attempt or memory.position):
                    self.axes = Axes({})
                    raise errors.FailedPrecondition(
                        f"{self._file.path} has the plant at {listed(memory.position)}, which is outside the "
                        "session's space: set the plant to the session's start, and delete that file"
                    )
                memory.unreported, memory.report_seen = True, 0.0
            else:
                # A session in use knows where its plant is, and its next candidate is within reach of that.
                memory.position, memory.attempt = None if used else terms.start, None
                memory.unreported, memory.report_seen = False, last_report if used else 0.0
            memory.session, memory.candidate_id, memory.told_running = identity, 0, True
            memory.good, memory.as_found, memory.start_violated = None, True, False
        self.bind(terms)
        self.signals.check()

    def on_candidate(self, candidate_id: int, params: Params) -> None:
        """Candidates that were missed and one that is out of reach mean that another controller has had the plant."""
        memory = self.memory
        missed, memory.candidate_id = 0 < memory.candidate_id < candidate_id - 1, candidate_id
        if (
            missed
            and memory.position is not None
            and not self.reaches(self.axes.toward(memory.position, params), params)
        ):
            memory.position = memory.attempt = memory.good = None

    def is_at(self, params: Params) -> bool:
        return self.memory.attempt is None and self.memory.position == params

    def has(self, params: Params) -> bool:
        """Whether the plant is there, as far as its readback could tell."""
        position = self.memory.position
        return self.is_at(params) or (position is not None and self.is_at(position) and self.reaches(position, params))

    def reaches(self, step: Params, target: Params) -> bool:
        """The session counts its moves from the readback, so a step that is short by the tolerance has arrived."""
        return step == target or (self._echo is not None and self.axes.same(target, step))

    def whereabouts(self) -> str:
        places = [listed(point) for point in (self.memory.position, self.memory.attempt) if point is not None]
        return " or ".join(dict.fromkeys(places))

    def applied(self, params: Params) -> Params:
        """What the plant has, where that differs from `params`."""
        actual = self._echo or self.memory.position or params
        held = {name: axis.nearest(actual[name]) for name, axis in self.axes.named.items() if axis.holds(actual[name])}
        return {name: value for name, value in held.items() if not alike(value, params[name])}

    def found_at(self, params: Params, unreported: bool) -> None:
        """Somebody else has set the plant. It gets its time to settle, and is not known to be good or bad."""
        memory = self.memory
        memory.position, memory.attempt, memory.as_found, memory.unreported = params, None, True, unreported
        self._came_from, self._echo, self._to_follow, self.violating = None, None, True, False
        self.writer.plant_has(None)
        self._unsettle()

    def check_setpoints(self) -> bool:
        """Whether the plant says that it is somewhere else than was thought."""
        actual, position = self._read_back(), self.memory.position
        known = [point for point in (position, self.memory.attempt) if point is not None]
        if actual is not None and not (position is not None and self._is_among(actual, known)):
            if outside := self.axes.outside(actual):
                raise Mistake(
                    f"the plant is at {listed(actual)}, and is not touched while {outside[0]} is out of range"
                )
            nearest = self.axes.nearest(actual)
            self.found_at(nearest if self.axes.same(nearest, actual) else actual, unreported=True)
            self._echo = actual
            return True
        self._echo = actual
        if actual is not None:
            self.writer.plant_has(position if self.memory.attempt is None else None)
        # A readback may be on its way to where the operator has sent it, so that is followed once it has come to rest.
        if self._to_follow and position and (not self.memory.unreported or not self.is_settling):
            self.link.follow(position)
            self._to_follow = False
        return False

    def is_undisturbed(self) -> bool:
        """Whether the plant runs, and is where the bridge has it. Notes nothing, so the loop still sees a change."""
        position = self.memory.position
        # A readback that has just changed may still be on its way to where an operator has sent it.
        if position is None or self.memory.attempt or self._to_follow or not self.signals.running(position):
            return False
        return (actual := self._read_back()) is None or self.axes.same(position, actual)

    def check_running(self) -> bool:
        self._note_running(self.signals.running(self.memory.position))
        return self.memory.running

    def next_step(self, target: Params) -> Params:
        position, attempt = self.memory.position, self.memory.attempt
        if target == attempt or not (self.axes.limited or self.axes.rules.rules):
            return target
        if attempt is not None:
            # Only these two are sure to be within reach after a write that may or may not have arrived.
            return position or attempt
        return target if position is None else self.axes.toward(position, target)

    def write(self, params: Params, walking: bool = False) -> None:
        memory = self.memory
        self.link.connect()
        self._came_from, self._to_follow = None, False
        if params != memory.position or memory.attempt is None:
            memory.attempt = params
        # Noted first, so that a crash leaves no write that the next start does not know of.
        self._unsettle()
        written, self.written = self.written, True
        try:
            self.writer.write(params, memory.position, memory.attempt)
            self._await_echo(params)
        except Mistake:
            self.written = written
            raise
        finally:
            self._settled_at = time.monotonic() + (self._settings.step_seconds if walking else self._settings.settle)
        memory.as_found &= params == memory.position
        self._came_from, memory.position, memory.attempt = memory.position, params, None
        memory.written_at = time.time()
        self.save()

    def distrust_write(self) -> None:
        """No reading followed the last write, so the plant may have missed it, or be in trouble because of it."""
        if self._came_from is not None:
            self.memory.position, self.memory.attempt = self._came_from, self.memory.position
            self._came_from = None
            self.writer.plant_has(None)
            self.save()

    def sleep(self, seconds: float) -> None:
        self._stop.wait(self.when_idle, seconds)

    def settle(self) -> None:
        self.sleep(self._settled_at - time.monotonic())

    def measure(self, params: Params, settle_again: bool = False) -> Reading:
        """The mean of the samples, which end at the first that is of no use."""
        settings, terms, samples = self._settings, self.memory.terms, []
        since = max(time.monotonic() + settings.settle, self._settled_at) if settle_again else self._settled_at
        if self.link.reading_writes and not (settings.settle or settle_again):
            # What the program printed as it wrote is the first sample.
            since = float("-inf")
        for _ in range(settings.samples):
            self.sleep(since - time.monotonic())
            samples.append(sample := self.signals.sample(params, since))
            if sample.fault or not sample.running or not sample.is_valid(terms):
                break
            since = time.monotonic() + settings.interval
        reading = averaged(samples, terms)
        if not reading.fault:
            self._came_from = None
        self._watched.clear()
        self._judge(reading)
        return reading

    def watch(self) -> None:
        """Take a sample for the limits' sake, while there is no candidate to measure."""
        memory = self.memory
        if not (self.axes.named and memory.terms.constraints and memory.position) or self.hands_off:
            return
        if memory.attempt is None and not self.is_settling:
            sample = self.signals.sample(memory.position, time.monotonic())
            self._watched.append(sample)
            if len(self._watched) == self._watched.maxlen or sample.fault or not sample.running:
                self._judge(averaged(self._watched, memory.terms))

    def approve(self, reading: Reading, point: Params) -> None:
        """Note a good point, once it is sure that the reading was taken there."""
        terms = self.memory.terms
        if not reading.fault and reading.running and reading.is_valid(terms) and not terms.broken(reading.constraints):
            self.memory.good = point
            self.memory.start_violated &= point != terms.start
            self.save()

    def _judge(self, reading: Reading) -> None:
        memory, terms = self.memory, self.memory.terms
        if not reading.running:
            self._note_running(False)
        elif self._exceeds_share(reading) or terms.broken(reading.constraints):
            self.violating, memory.as_found = True, False
            memory.good = None if memory.good and self.has(memory.good) else memory.good
            memory.start_violated |= terms.start is not None and self.has(terms.start)
            self.save()
        elif reading.constraints.keys() == terms.constraints.keys() and reading.is_valid(terms):
            self.violating = False

    def _exceeds_share(self, reading: Reading) -> bool:
        """By the session's own rule, which the bridge must keep while the service is away."""
        terms, exceeds = self.memory.terms, False
        for name, is_break in terms.breaks(reading.constraints).items():
            if share := terms.constraints[name].share:
                ages = self._break_ages[name] = shares.with_measurement(self._break_ages.get(name, []), is_break)
                exceeds |= is_break and shares.is_exceeded(ages, share)
        return exceeds

    def _note_running(self, running: bool) -> None:
        if running != self.memory.running:
            self.memory.running, self.violating = running, False
            said = "true: the bridge goes on" if running else "false: nothing is written until it is true"
            self.link.around.log.say("running", f"running is {said}", running=running)
            self._unsettle()

    def _outside(self, point: Params) -> bool:
        return point.keys() != self.axes.named.keys() or bool(self.axes.outside(point))

    def _is_among(self, actual: Params, points: list[Params]) -> bool:
        axes = self.axes.named.items()
        return all(any(axis.same(point[name], actual[name]) for point in points) for name, axis in axes)

    def _unsettle(self) -> None:
        self.memory.written_at, self._settled_at = time.time(), time.monotonic() + self._settings.settle
        self._watched.clear()
        self.save()

    def _read_back(self) -> Params | None:
        actual = self.link.read_back()
        self.has_readback = actual is not None
        if actual is None:
            self.link.around.log.warn(NO_READBACK)
        return actual

    def _await_echo(self, params: Params) -> None:
        deadline = time.monotonic() + self._settings.timeout
        while (actual := self._read_back()) is not None and not self.axes.same(params, actual):
            if time.monotonic() > deadline:
                self.writer.plant_has(None)
                remedy = "if that is only rounding or jitter, allow for it in [tolerance]"
                raise Fault(f"the plant did not take {listed(params)}: it reads back {listed(actual)}; {remedy}")
            self._stop.wait(lambda: False, _ECHO_EVERY_SECONDS, writing=True)
        self._echo = actual
