"""Replaces a session's optimizer: at once, or after a time in which a stand-in has its place."""

from collections.abc import Iterable, Sequence
from itertools import chain

from peaktrack_service.sessions.core import Core
from peaktrack_service.sessions.journal.records import Entry, Refit
from peaktrack_service.sessions.policy import Policy
from peaktrack_service.sessions.recovery import outages, past
from peaktrack_service.sessions.recovery.outages import OwedRefit
from peaktrack_service.sessions.recovery.relearning import Relearning
from peaktrack_service.sessions.spec import Values
from peaktrack_service.sessions.stand_in import READINGS_KEPT, stand_in_for


class Refits:
    """Whoever drives the session takes `owed`, runs it without holding the session, and hands it in as a call."""

    def __init__(self, core: Core, policy: Policy, record: past.Past) -> None:
        self._core, self._policy, self._past = core, policy, record
        self._outage = core.ledger.outage
        self._excerpted = past.keeps_excerpt(core.spec)

    @property
    def is_due(self) -> bool:
        """Whether any caller should make the refit that is owed."""
        outage = self._outage
        return outage.active and outage.readings >= outage.wait and not self._policy.is_urgent

    def owed(self) -> OwedRefit | None:
        outage = self._outage
        if not outage.active:
            return None
        return OwedRefit(outage.number, outage.readings, outages.relearning(self._core, self._past.backwards(), []))

    def record_of(self, made: OwedRefit) -> Refit | None:
        """None if the session has no use for it any more."""
        outage = self._outage
        fits = outage.active and outage.number == made.number and outage.readings >= made.readings
        return Refit(outage.readings - made.readings) if fits else None

    def relearn(self, backwards: Iterable[Entry], peaks: Sequence[Values] = (), deferred: bool = False) -> None:
        """Make the optimizer anew from these entries, newest first. `peaks` are from `Policy.peaks_to_revisit`."""
        if deferred:
            self._stand_in(backwards)
        else:
            self.install(Relearning(self._core, backwards).run(), peaks)

    def hand_over(self, behind: int, fitted: Relearning | None) -> None:
        """Follow an entry's `Refit`."""
        backwards = self._past.backwards()
        since = past.latest(self._core.spec, backwards, behind) if behind else []
        self.install(fitted or outages.relearning(self._core, backwards, since).run(), since=since)

    def install(self, fitted: Relearning, peaks: Sequence[Values] = (), since: Sequence[Entry] = ()) -> None:
        core, outage = self._core, self._outage
        outage.active, outage.readings = False, 0
        with core.shielded():
            known = fitted.install(core)
            if since:
                outages.catch_up(core, list(since))
                self._policy.on_caught_up(list(since))
            self._policy.on_new_tracker(peaks, known)

    def close(self, entry: Entry, inherited: bool = False) -> None:
        """After all else in an entry. A recorded fault counts whether or not it has happened again."""
        error = self._core.error
        if fault := entry.fault or (outages.described(error) if error else ""):
            outages.on_fault(self._outage, fault)
            self._stand_in(chain([entry], self._past.backwards()))
        elif entry.defers_refit:
            outages.on_deferral(self._outage, by_action=not entry.takeover)
        else:
            outages.count(self._outage, entry, self._excerpted)
        if inherited:
            # The algorithm that was out is gone, and its successor will take over in any case.
            self._outage.active = False

    def settle(self) -> None:
        """Count a fault from outside any entry, as when a session is opened."""
        if self._core.error:
            outages.on_fault(self._outage, outages.described(self._core.error))

    def _stand_in(self, backwards: Iterable[Entry]) -> None:
        """It gets the last readings, so that there is a best point."""
        core = self._core
        if core.spec.mode == "live":
            backwards = reversed(past.latest(core.spec, backwards, READINGS_KEPT))
        self._outage.active = True
        self._policy.on_new_tracker((), Relearning(core, backwards, stand_in_for(core.spec.mode)).run().install(core))
