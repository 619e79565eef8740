"""Keeps the bridge and its session in agreement on the limits, on who controls the plant, and on where it is."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

from peaktrack import Client, Session, SessionInfo, Status, errors
from peaktrack.bridges.config.settings import Settings
from peaktrack.bridges.core import calls
from peaktrack.bridges.core.driver import PlantDriver
from peaktrack.bridges.links.base import Fault
from peaktrack.bridges.log import Log, listed

_T = TypeVar("_T")
# Marks the bridge's own reports in the journal, which tells them from an operator's.
_OWN_NOTE = "bridge: "
# For a call that the bridge can do without, as a multiple of the time allowed while a limit is broken.
_AT_LEISURE = 5
_STATES = {"paused": "paused: it holds its best point", "manual": "in manual: nothing is written to the plant"}


class SessionDeleted(errors.NotFound):
    """The bridge's session is gone. A restart would create it anew, and take a plant that nobody gave it."""


class SessionSync:
    def __init__(self, settings: Settings, client: Client, plant: PlantDriver, service: calls.Calls, log: Log) -> None:
        self._settings, self._client, self._plant, self._service, self._log = settings, client, plant, service, log
        self._memory = plant.memory
        self.session: Session | None = None
        self._state = ""
        self._alarms: set[str] = set()

    @property
    def is_live(self) -> bool:
        return self.session is not None and self.session.info.mode == "live"

    def open(self) -> Session:
        if self.session:
            return self.session
        self._require_session_left_in_manual()
        session = self._call(lambda: self._settings.open_session(self._client))
        info, status = session.info, self._call(session.status)
        self._settings.check_against(info)
        last_report = status.setpoint.time.timestamp() if status.setpoint else 0.0
        self._plant.join(
            _identity(info),
            self._settings.terms_of(vars(info)),
            bool(status.evaluations or status.failures),
            last_report,
        )
        self.session = session
        self._log.say("started", f"bridging {info.name} ({info.mode}, {info.algorithm}) over {self._settings.kind}")
        return session

    def on_deleted(self) -> SessionDeleted:
        """Another session may have the name by now, whose state says nothing of this plant."""
        self.session = None
        if self._memory.manual:
            remedy = "when the plant is the bridge's again, create the session with the plant's setpoints as its start"
            return SessionDeleted(
                f"session {self._settings.name} was deleted while in manual, so nothing is written: {remedy}, or put "
                f"those in the file and delete {self._settings.state}"
            )
        return SessionDeleted(f"session {self._settings.name} was deleted: start the bridge again to begin anew")

    def follow_updates(self) -> None:
        info = self._own_session()
        if (terms := self._settings.terms_of(vars(info))) != self._memory.terms:
            self._plant.bind(terms)
            self._plant.signals.check()
            self._log.say("updated", "the session's bounds or limits were changed, and the bridge follows them")
            if (fallback := self._settings.fallback(self._plant.axes)) != self._settings.root.content.get("fallback"):
                self._log.warn(
                    f"the nearest that the session allows to the fallback is {listed(fallback)}"
                    if fallback
                    else "the fallback breaks a rule of the session now, so a stop does not go there"
                )

    def notice_operator(self, service_optional: bool = False) -> bool:
        """Learn of a setpoint that was changed by hand, from the session and then from the plant itself."""
        reported = False
        with contextlib.suppress(*((errors.Error,) if service_optional else ())):
            reported = self.notice_report(service_optional)
        return self.notice_plant() or reported

    def notice_plant(self) -> bool:
        if found := self._plant.check_setpoints():
            self._say_hand_set()
        return found

    def notice_report(self, optional: bool = False) -> bool:
        if not (self.session and self.is_live):
            return False
        memory, status = self._memory, self._call(self.session.status, optional)
        if memory.manual and status.state != "manual":
            # The end of manual counts only from the session that began it.
            self._own_session(optional)
        self._take(status)
        report = status.setpoint
        if report is None or report.time.timestamp() == memory.report_seen:
            return False
        memory.report_seen = report.time.timestamp()
        if memory.unreported and (report.note.startswith(_OWN_NOTE) or memory.report_seen < memory.written_at):
            self._plant.save()
            return False
        self._plant.found_at(report.params, unreported=False)
        self._say_hand_set()
        return True

    def operator_has_spoken(self) -> bool:
        """Whether the session has a report or a change to manual that the loop has yet to notice."""
        if self.session and self.is_live and not self._service.is_busy:
            with contextlib.suppress(errors.Error):
                status = self._service.make(self.session.status, calls.PROMPT_SECONDS)
                report = status.setpoint
                unseen = report is not None and report.time.timestamp() != self._memory.report_seen
                return status.state == "manual" or unseen
        return False

    def report_position(self, why: str, optional: bool = False) -> None:
        memory, session = self._memory, self.session
        if not memory.unreported or memory.position is None or memory.attempt is not None or session is None:
            return
        # A point outside bounds that were narrowed cannot be reported. The next candidate is then reached in steps.
        if self.is_live and not self._plant.axes.outside(memory.position):
            position = self._plant.axes.nearest(memory.position)
            self._call(lambda: session.report_setpoint(position, _OWN_NOTE + why), optional)
            report = self._call(session.status, optional).setpoint
            if report and report.note.startswith(_OWN_NOTE):
                memory.report_seen = report.time.timestamp()
        memory.unreported = False
        self._plant.save()

    def report_running(self) -> None:
        memory, session = self._memory, self.session
        if session and self.is_live and memory.told_running != memory.running:
            report, note = (session.report_on, "true") if memory.running else (session.report_off, "false")
            memory.told_running = None
            self._plant.save()
            self._call(lambda: report(f"{_OWN_NOTE}running is {note}"))
            memory.told_running = memory.running
            self._plant.save()

    def observe_quietly(self) -> None:
        """Follow an operator while the plant is not the bridge's, when nothing that it shows is a fault."""
        with contextlib.suppress(Fault):
            self.notice_operator()
        self.report_position("the plant is here")

    def _own_session(self, optional: bool = False) -> SessionInfo:
        info = self._call(lambda: self._client.session(self._settings.name), optional).info
        if _identity(info) != self._memory.session:
            raise errors.NotFound(f"session {info.name} was deleted, and another has its name")
        return info

    def _require_session_left_in_manual(self) -> None:
        """Creating it anew would end manual behind the operator's back."""
        if self._memory.manual and self._memory.is_of(self._settings.name):
            try:
                self._call(lambda: self._client.session(self._settings.name))
            except errors.NotFound:
                raise self.on_deleted() from None

    def _call(self, action: Callable[[], _T], optional: bool = False) -> _T:
        within = calls.PROMPT_SECONDS * (1 if self._plant.violating else _AT_LEISURE)
        return self._service.make(action, within if optional else None)

    def _take(self, status: Status) -> None:
        if status.state != self._state:
            resumed = self._state in _STATES and status.state not in _STATES
            said = f"resumed, and is {status.state}" if resumed else f"is {_STATES.get(status.state, status.state)}"
            self._log.say("state", f"the session {'has ' * resumed}{said}", state=status.state)
            self._state, self._memory.manual = status.state, status.state == "manual"
            self._plant.save()
        alarms = {alarm.kind: alarm.message for alarm in status.alarms}
        for kind in sorted(alarms.keys() - self._alarms):
            self._log.say("alarm", f"ALARM {kind}: {alarms[kind]}", kind=kind)
        for kind in sorted(self._alarms - alarms.keys()):
            self._log.say("cleared", f"the alarm {kind} has ended", kind=kind)
        self._alarms = set(alarms)

    def _say_hand_set(self) -> None:
        message = f"the plant was set to {self._plant.whereabouts()} by somebody else; moves count from there"
        self._log.say("setpoint", message, params=self._memory.position)


def _identity(info: SessionInfo) -> str:
    return f"{info.name}\n{info.created.isoformat()}"
