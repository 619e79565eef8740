"""Ask, write, settle, read, tell."""

import contextlib
from typing import NamedTuple

from peaktrack import Candidate, Client, Failure, Session, errors
from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.config.signals import Reading
from peaktrack.bridges.core.calls import AWAY, Calls
from peaktrack.bridges.core.driver import PlantDriver
from peaktrack.bridges.core.fail_safe import FailSafe
from peaktrack.bridges.core.modes import Event, ModeMachine
from peaktrack.bridges.core.pace import Pace
from peaktrack.bridges.core.rewriter import Rewriter
from peaktrack.bridges.core.session_sync import SessionSync
from peaktrack.bridges.core.walk import Walk
from peaktrack.bridges.links.base import Fault, Mistake
from peaktrack.bridges.log import Log, listed
from peaktrack.bridges.stop import Stopped
from peaktrack.types import Params

_AMENDED = "the value comes as an amendment"


class _Result(NamedTuple):
    candidate: Candidate
    context: dict[str, float | str | None]
    reading: Reading
    # What was written, and how the readback differs from the candidate.
    point: Params
    applied: Params


class Bridge:
    def __init__(self, settings: Settings, client: Client, plant: PlantDriver, log: Log) -> None:
        self._settings, self._plant, self._log = settings, plant, log
        self._memory, self._stop = plant.memory, plant.link.around.stop
        self._service = Calls(self._stop, lambda began: self._fail_safe.cannot_wait(began))
        self._sync = SessionSync(settings, client, plant, self._service, log)
        self._modes = ModeMachine()
        self._fail_safe: FailSafe = FailSafe(settings, plant, Walk(settings, plant, self._sync, log), self._modes, log)
        self._pace = Pace(settings.cycle, plant.sleep, log)
        plant.when_idle = Rewriter(settings, plant, self._sync).rewrite_if_due
        self._untold: _Result | None = None
        self._told = 0

    def run(self, cycles: int | None = None) -> bool:
        """Track until stopped, then leave the plant safe. Return whether that was done."""
        plant = self._plant
        if self._memory.is_of(self._settings.name):
            self._recall_terms()
        try:
            while cycles is None or self._told < cycles:
                try:
                    self._cycle()
                except (Fault, *AWAY) as trouble:
                    if isinstance(trouble, Mistake) and not (plant.written or plant.hands_off or self._modes.has_run):
                        raise errors.InvalidArgument(f"{self._settings.file}: {trouble}") from None
                    self._pace.restart()
                    self._fail_safe.endure(trouble)
        except Stopped:
            return self._fail_safe.leave("stopped")
        except Exception as error:
            deleted = self._sync.on_deleted() if isinstance(error, errors.NotFound) and self._sync.session else None
            if plant.written:
                self._fail_safe.leave("the session was deleted" if deleted else "stopped by an error")
            if deleted:
                raise deleted from None
            raise
        return self._fail_safe.leave("finished")

    def _recall_terms(self) -> None:
        """The last run's terms serve for a walk until the service is reached, if the file still fits them."""
        terms = self._memory.terms
        with contextlib.suppress(errors.InvalidArgument):
            self._settings.check_tables(terms)
            self._plant.signals.bind(terms)
            self._plant.signals.check(whole=False)
            self._plant.bind(terms)

    def _cycle(self) -> None:
        self._stop.sleep(0)
        plant, sync = self._plant, self._sync
        session = sync.open()
        self._fail_safe.start_heartbeat()
        self._tell(session)
        self._pace.await_cycle()
        sync.follow_updates()
        sync.notice_report()
        plant.check_running()
        sync.report_running()
        if not self._memory.running or (self._memory.manual and plant.link.reading_writes):
            self._stand_by()
            return
        if not self._modes.has_run:
            plant.signals.look_for_mistakes()
        sync.notice_plant()
        plant.writer.start_rewriting()
        if (self._modes.mode.needs_reading or self._memory.unreported) and not self._recover(session):
            return
        if plant.axes.limited and sync.is_live and self._memory.position is None:
            self._require_known_position(session)
        context = plant.signals.context(self._memory.position)
        baseline = plant.signals.baseline(self._memory.position, plant.axes)
        candidate = self._service.make(lambda: session.ask(context or None, baseline))
        if sync.is_live:
            plant.on_candidate(candidate.id, candidate.params)
        if reading := self._try(candidate):
            self._conclude(session, candidate, context, reading)

    def _stand_by(self) -> None:
        self._sync.observe_quietly()
        self._fail_safe.all_is_well(Event.STOOD_BY)
        self._pace.restart()
        self._stop.sleep(self._settings.retry_seconds)

    def _require_known_position(self, session: Session) -> None:
        if session.info.start is None and not self._service.make(session.status).evaluations:
            raise errors.FailedPrecondition(
                f"session {session.name} has no start, so its first move could be a jump: say where the plant is "
                "with peaktrack setpoint"
            )

    def _try(self, candidate: Candidate) -> Reading | None:
        """Bring the plant to a candidate and measure it. None if an operator came between."""
        plant, memory = self._plant, self._memory
        # A held point is not written again, as that would undo what an operator sets during the pause.
        holding = (candidate.purpose == "hold" or memory.manual) and plant.has(candidate.params)
        holding |= candidate.purpose == "manual"
        try:
            if not (holding or self._move_to(candidate.params)):
                return None
            reading = plant.measure(memory.position or candidate.params, settle_again=holding)
        except Fault as fault:
            return Reading(None, {}, {}, fault)
        try:
            # A reading is void if the plant was set by hand while it was being taken, or was not running.
            return None if not reading.running or (not reading.fault and self._sync.notice_plant()) else reading
        except Fault as fault:
            return reading._replace(value=None, fault=fault)

    def _move_to(self, target: Params) -> bool:
        plant, arrived = self._plant, False
        while not arrived:
            if plant.is_settling:
                # After an operator's move or a step on the way. That is no overrun of the cycle.
                self._pace.restart()
            plant.settle()
            if self._sync.notice_operator() or not plant.check_running():
                return False
            if self._memory.manual:
                # A report withdraws the candidate.
                self._memory.unreported = True
                return False
            step = plant.next_step(target)
            arrived = plant.reaches(step, target)
            if not arrived and plant.is_at(step):
                self._memory.unreported = True
                raise Fault(f"{listed(target)} lies across a gap that is wider than max_move")
            self._modes.on(Event.UNPARKED)
            plant.write(step, walking=not arrived)
        return True

    def _conclude(
        self, session: Session, candidate: Candidate, context: dict[str, float | str | None], reading: Reading
    ) -> None:
        plant, point = self._plant, self._memory.position or candidate.params
        applied = {} if reading.fault else plant.applied(candidate.params)
        self._untold = _Result(candidate, context, reading, point, applied)
        if reading.fault:
            plant.distrust_write()
            self._modes.on(Event.READING_FAILED if self._sync.is_live else Event.TROUBLE)
            with contextlib.suppress(*AWAY):
                self._tell(session)
            raise reading.fault
        self._tell(session)
        self._fail_safe.all_is_well(Event.RESULT_TOLD)

    def _tell(self, session: Session) -> None:
        if self._untold is None:
            return
        candidate, _, reading, point, applied = result = self._untold
        if not reading.fault and self._sync.notice_report():
            self._untold = None
            return
        self._plant.approve(reading, point)
        outcome = Failure(str(reading.fault or _AMENDED)) if reading.value is None else reading.value
        try:
            self._service.make(
                lambda: session.tell(candidate, outcome, reading.constraints, applied=applied, extras=reading.extras)
            )
            self._say_told(result)
        except errors.AlreadyExists as refusal:
            self._log.say("trouble", f"somebody else has answered #{candidate.id}: {refusal}")
        except errors.NotFound as refusal:
            # The database has gone back in time. If the session itself is gone, the next ask says so.
            self._log.say("trouble", f"the reading of #{candidate.id} is dropped: {refusal}")
        self._untold = None
        self._told += 1

    def _say_told(self, result: _Result) -> None:
        candidate, context, reading, _, applied = result
        terms = self._memory.terms
        violated, valid = terms.broken(reading.constraints), reading.is_valid(terms)
        facts = {"id": candidate.id, "purpose": candidate.purpose, "params": candidate.params, "violated": violated}
        facts |= {"constraints": reading.constraints, "context": context, "applied": applied, "extras": reading.extras}
        facts |= {"why": candidate.reason, "advice": candidate.advice}
        parts = (("applied", applied), ("given", context), ("advice", candidate.advice))
        notes = [f"({lead} {listed(part)})" for lead, part in parts if part]
        label = " ".join([f"#{candidate.id} {candidate.purpose} {listed(candidate.params)}", *notes])
        measured = f" {listed(reading.constraints | reading.extras)}".rstrip()
        measured += " VIOLATES a constraint" * violated + " is NOT VALID" * (not valid)
        if reading.fault:
            self._fail_safe.has_said(reason := str(reading.fault))
            self._log.say("failed", f"{label}{measured} failed: {reason}", **facts, reason=reason)
        else:
            self._log.say("told", f"{label} -> {reading.said}{measured}", **facts, value=reading.value)

    def _recover(self, session: Session) -> bool:
        """Make sure of where the plant is, let the session know, and wait for the sensor. Return whether to go on."""
        plant, memory = self._plant, self._memory
        self._pace.restart()
        if memory.attempt is not None:
            plant.settle()
            if not self._sync.notice_operator() and plant.check_running() and not memory.manual:
                plant.write(memory.position or memory.attempt)
        self._sync.report_position("the plant is here")
        if self._modes.mode.needs_reading and memory.position is not None and memory.running:
            was_violating = plant.violating
            reading = plant.measure(memory.position, settle_again=True)
            if reading.fault and reading.running:
                if plant.violating and not was_violating:
                    self._tell_unmeasured_violation(session, memory.position, reading)
                raise reading.fault
        if memory.running:
            self._modes.on(Event.READING_RETURNED)
        return memory.running

    def _tell_unmeasured_violation(self, session: Session, position: Params, reading: Reading) -> None:
        self._fail_safe.on_violation()
        failure, context = Failure(str(reading.fault)), self._plant.signals.context(position)
        point = self._plant.axes.confined(position)
        with contextlib.suppress(*AWAY):
            self._service.make(lambda: session.observe(point, failure, reading.constraints, context=context or None))
