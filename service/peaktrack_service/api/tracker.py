"""`TrackerService`: one method for each RPC, from request to response, with no knowledge of how it arrived."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from msgspec import structs

from peaktrack.errors import FailedPrecondition, InvalidArgument, shown
from peaktrack.v1 import records_pb2
from peaktrack.v1 import tracker_pb2 as rpc
from peaktrack_service.api import from_wire, paging, to_wire, wire_outcome
from peaktrack_service.api.rights import Caller
from peaktrack_service.gain import Untold, gain_of
from peaktrack_service.optimizers import registry
from peaktrack_service.sessions import limits, outcomes
from peaktrack_service.sessions.calls import Call
from peaktrack_service.sessions.core import FoundPeak
from peaktrack_service.sessions.journal.events import events_in
from peaktrack_service.sessions.journal.records import Candidate
from peaktrack_service.sessions.limits import require_at_most
from peaktrack_service.sessions.session import Session
from peaktrack_service.sessions.spec import Spec, Value
from peaktrack_service.storage.durable import DurableSession
from peaktrack_service.storage.store import Store

_MICROSECOND = 1e-6


class TrackerHandlers:
    """Methods are named as in the proto, and raise `peaktrack.Error`."""

    def __init__(self, store: Store, caller: Caller) -> None:
        self._store, self._caller = store, caller

    def CreateSession(self, request: rpc.CreateSessionRequest) -> rpc.CreateSessionResponse:
        spec, request_id = from_wire.spec(request.spec), from_wire.request_id(request.request_id)
        response = rpc.CreateSessionResponse()
        by = self._caller.grant().name
        listing = self._store.create(request.session, spec, request.exist_ok, request_id, request.update, by)
        to_wire.session(response.session, listing)
        return response

    def UpdateSession(self, request: rpc.UpdateSessionRequest) -> rpc.UpdateSessionResponse:
        self._submit(request, Call(action="update", note=request.note, update=from_wire.update(request)))
        response = rpc.UpdateSessionResponse()
        to_wire.session(response.session, self._store.find(request.session))
        return response

    def GetSession(self, request: rpc.GetSessionRequest) -> rpc.GetSessionResponse:
        response = rpc.GetSessionResponse()
        to_wire.session(response.session, self._store.find(request.session))
        return response

    def ListSessions(self, request: rpc.ListSessionsRequest) -> rpc.ListSessionsResponse:
        page = paging.Page(request, most=100)
        response = rpc.ListSessionsResponse()
        for listing in self._store.directory.page(page.position[0], page.size + 1, self._caller.grant().covers):
            if page.is_full(response):
                break
            to_wire.session(message := response.sessions.add(), listing)
            page.note(message, listing.id)
        return response

    def DeleteSession(self, request: rpc.DeleteSessionRequest) -> rpc.DeleteSessionResponse:
        self._store.delete(request.session, from_wire.request_id(request.request_id))
        return rpc.DeleteSessionResponse()

    def Ask(self, request: rpc.AskRequest) -> rpc.AskResponse:
        count = request.count if request.HasField("count") else 1
        if count < 0:
            raise InvalidArgument(f"count is {count}: ask for 1 or more")
        candidates, spec = self._submit(
            request, Call(ask=count, context=_context(request), baseline=_baseline(request))
        )
        response = rpc.AskResponse()
        to_wire.candidates(response, candidates, spec, request.accepts_table)
        return response

    def Tell(self, request: rpc.TellRequest) -> rpc.TellResponse:
        self._submit(request, _telling(_batch(request.results, "results")))
        return rpc.TellResponse()

    def Track(self, requests: Iterator[rpc.TrackRequest]) -> Iterator[rpc.TrackResponse]:
        return map(self.track_once, requests)

    def track_once(self, request: rpc.TrackRequest) -> rpc.TrackResponse:
        told = [request.result] if request.HasField("result") else []
        candidates, spec = self._submit(request, _telling(told, 1, _context(request), _baseline(request)))
        response = rpc.TrackResponse()
        to_wire.candidate(response.candidate, candidates[0], spec)
        return response

    def AskTell(self, requests: Iterator[rpc.AskTellRequest]) -> Iterator[rpc.AskTellResponse]:
        for request in requests:
            if request.HasField("ask"):
                yield rpc.AskTellResponse(ask=self.Ask(request.ask))
            elif request.HasField("tell"):
                yield rpc.AskTellResponse(tell=self.Tell(request.tell))
            else:
                raise InvalidArgument("the request has no call: set ask or tell")

    def Observe(self, request: rpc.ObserveRequest) -> rpc.ObserveResponse:
        observations = [
            (from_wire.params(observation.params, "params"), wire_outcome.read(observation.outcome))
            for observation in _batch(request.observations, "observations")
        ]
        self._submit(request, Call(observe=observations))
        return rpc.ObserveResponse()

    def Release(self, request: rpc.ReleaseRequest) -> rpc.ReleaseResponse:
        self._submit(request, Call(release=list(_batch(request.candidate_ids, "candidates"))))
        return rpc.ReleaseResponse()

    def Retract(self, request: rpc.RetractRequest) -> rpc.RetractResponse:
        self._submit(request, Call(action="retract", note=request.note, retract=request.candidate_id))
        return rpc.RetractResponse()

    def Amend(self, request: rpc.AmendRequest) -> rpc.AmendResponse:
        self._submit(request, Call(action="amend", note=request.note, amend=from_wire.addition(request)))
        return rpc.AmendResponse()

    def NotifyChange(self, request: rpc.NotifyChangeRequest) -> rpc.NotifyChangeResponse:
        self._submit(request, Call(action="notify", note=request.note))
        return rpc.NotifyChangeResponse()

    def Pause(self, request: rpc.PauseRequest) -> rpc.PauseResponse:
        self._submit(request, Call(action="manual" if request.manual else "pause", note=request.note))
        return rpc.PauseResponse()

    def Resume(self, request: rpc.ResumeRequest) -> rpc.ResumeResponse:
        self._submit(request, Call(action="resume", note=request.note))
        return rpc.ResumeResponse()

    def ReportSetpoint(self, request: rpc.ReportSetpointRequest) -> rpc.ReportSetpointResponse:
        setpoint = from_wire.params(request.params, "params")
        self._submit(request, Call(action="setpoint", note=request.note, setpoint=setpoint))
        return rpc.ReportSetpointResponse()

    def ReportOff(self, request: rpc.ReportOffRequest) -> rpc.ReportOffResponse:
        self._submit(request, Call(action="off", note=request.note))
        return rpc.ReportOffResponse()

    def ReportOn(self, request: rpc.ReportOnRequest) -> rpc.ReportOnResponse:
        self._submit(request, Call(action="on", note=request.note))
        return rpc.ReportOnResponse()

    def GetBest(self, request: rpc.GetBestRequest) -> rpc.GetBestResponse:
        def read(session: Session) -> tuple[FoundPeak | None, Spec]:
            given = _context(request)
            return session.best(outcomes.checked_context(session, given) if given else None), session.spec

        best, spec = self._store.read(request.session, read)
        if best is None:
            raise FailedPrecondition(f"session {shown(request.session)} has no feasible result yet: tell a value first")
        response = rpc.GetBestResponse()
        to_wire.peak(response.best, best, spec)
        return response

    def ListPeaks(self, request: rpc.ListPeaksRequest) -> rpc.ListPeaksResponse:
        peaks, spec = self._store.read(request.session, lambda session: (session.peaks(), session.spec))
        response = rpc.ListPeaksResponse()
        for peak in peaks:
            to_wire.peak(response.peaks.add(), peak, spec)
        return response

    def GetStatus(self, request: rpc.GetStatusRequest) -> rpc.GetStatusResponse:
        def read(session: Session) -> rpc.GetStatusResponse:
            response = rpc.GetStatusResponse()
            to_wire.status(response.status, session, time.time())
            return response

        return self._store.read(request.session, read)

    def GetGain(self, request: rpc.GetGainRequest) -> rpc.GetGainResponse:
        since = from_wire.bound(request.since, "since", -_MICROSECOND)
        until = from_wire.bound(request.until, "until", _MICROSECOND)
        found = gain_of(self._store, request.session, since, until)
        if isinstance(found, Untold):
            return rpc.GetGainResponse(reason=found.reason)
        return rpc.GetGainResponse(gain=records_pb2.Gain(**found._asdict()))

    def ListHistory(self, request: rpc.ListHistoryRequest) -> rpc.ListHistoryResponse:
        spec = self._store.find(request.session).spec

        def read(session: DurableSession) -> rpc.ListHistoryResponse:
            page = paging.Page(request, places=2)
            first_seq, skip = page.position
            response = rpc.ListHistoryResponse()
            retracted = session.journal.retractions()
            for row in session.journal.amended_rows(max(first_seq - 1, 0), with_results=True):
                start = skip if row.seq == first_seq else 0
                for index, result in enumerate(row.entry.results[start:], start + 1):
                    if page.is_full(response):
                        return response
                    message = response.results.add()
                    to_wire.result(message, result, row.entry.time, spec, retracted.get(result.id))
                    page.note(message, row.seq, index)
            return response

        return self._store.using(request.session, read)

    def ListChanges(self, request: rpc.ListChangesRequest) -> rpc.ListChangesResponse:
        spec = self._store.find(request.session).spec

        def read(session: DurableSession) -> rpc.ListChangesResponse:
            page = paging.Page(request)
            response = rpc.ListChangesResponse()
            for change in session.journal.changes(page.position[0], page.size + 1):
                if page.is_full(response):
                    break
                to_wire.change(message := response.changes.add(), change, spec)
                page.note(message, change.number)
            session.journal.head()
            return response

        return self._store.using(request.session, read)

    def ListEvents(self, request: rpc.ListEventsRequest) -> rpc.ListEventsResponse:
        spec = self._store.find(request.session).spec

        def read(session: DurableSession) -> rpc.ListEventsResponse:
            page = paging.Page(request, places=2, most=100)
            first_seq, skip = page.position
            response = rpc.ListEventsResponse()
            # The first row may have been sent already, and one more shows that there is a further page.
            for row in session.journal.eventful_rows(first_seq - 1, page.size + 2):
                start = skip if row.seq == first_seq else 0
                for index, event in enumerate(list(events_in(row.entry, row.evaluations))[start:], start + 1):
                    if page.is_full(response):
                        return response
                    to_wire.event(message := response.events.add(), event, spec)
                    page.note(message, row.seq, index)
            session.journal.head()
            return response

        return self._store.using(request.session, read)

    def ListAlgorithms(self, request: rpc.ListAlgorithmsRequest) -> rpc.ListAlgorithmsResponse:
        response = rpc.ListAlgorithmsResponse()
        for name in (*registry.names(), *registry.SUCCESSORS):
            to_wire.algorithm(response.algorithms.add(), name)
        return response

    def _submit(self, request: Any, call: Call) -> tuple[Sequence[Candidate], Spec]:
        request_id = from_wire.request_id(request.request_id)
        if not (call.ask or call.observe or call.action):
            # A result or a release is known by its candidate, so storing the id would only cost time.
            request_id = None
        elif call.action:
            call = structs.replace(call, by=self._caller.grant().name)
        return self._store.using(
            request.session, lambda session: (session.submit(call, request_id), session.present_spec)
        )


def _telling(
    results: Sequence[rpc.Told],
    ask: int = 0,
    context: dict[str, Value] | None = None,
    baseline: dict[str, Value] | None = None,
) -> Call:
    tell, fingerprints = [], []
    for told in results:
        tell.append((told.candidate_id, wire_outcome.read(told.outcome)))
        fingerprints.append(told.fingerprint)
    return Call(tell=tell, fingerprints=fingerprints, ask=ask, context=context, baseline=baseline)


def _context(request: Any) -> dict[str, Value] | None:
    return from_wire.params(request.context, "context") if request.context else None


def _baseline(request: Any) -> dict[str, Value] | None:
    return from_wire.params(request.baseline, "baseline") if request.baseline else None


def _batch(items: Any, what: str) -> Any:
    require_at_most(len(items), limits.BATCH, f"{what} in one call", "send fewer at a time")
    return items
