"""The calls of a session."""

import os
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from typing import IO, TYPE_CHECKING, Any, Generic, SupportsFloat, TypeVar, Unpack

from peaktrack.calls import transfer
from peaktrack.calls.lane import Lane
from peaktrack.calls.pages import Pages
from peaktrack.files import history_frame, workbook
from peaktrack.files.history_csv import HistoryCsv
from peaktrack.files.paths import File, Progress, Source, table_suffix
from peaktrack.transport.carrier import Carrier
from peaktrack.types import (
    CandidateBase,
    Change,
    Context,
    Details,
    Event,
    Failure,
    Gain,
    GainReport,
    Infeasible,
    Outcome,
    Peak,
    Result,
    SessionInfo,
    Status,
)
from peaktrack.v1 import archive_pb2, records_pb2
from peaktrack.v1 import tracker_pb2 as rpc
from peaktrack.wire import archive, measurements, requests, responses
from peaktrack.wire.archive import Replay
from peaktrack.wire.measurements import ImportReport
from peaktrack.wire.requests import (
    CandidateOrId,
    Constraints,
    Observed,
    RangeEnd,
    SessionUpdate,
    Told,
)
from peaktrack.wire.values import read_params

if TYPE_CHECKING:
    import pandas

CandidateT = TypeVar("CandidateT", bound=CandidateBase)
SessionT = TypeVar("SessionT")
_Item = TypeVar("_Item")


class SessionCalls(Generic[CandidateT, SessionT]):
    """`candidate_type` and `open_session` make the candidates and the forks, as the client's own classes."""

    def __init__(
        self,
        carrier: Carrier,
        info: SessionInfo,
        candidate_type: type[CandidateT],
        open_session: Callable[[SessionInfo], SessionT],
    ) -> None:
        self._carrier, self._candidate_type, self._open = carrier, candidate_type, open_session
        self._lane = Lane(carrier, info.name)
        self._names = list(info.space)
        self.name = info.name
        self.info = info

    async def ask(self, context: Context | None = None, baseline: Mapping[str, Any] | None = None) -> CandidateT:
        """The next point to measure, under these conditions. A live session gives the same one until it is told.

        `baseline` is what a live plant's own control would set now. It holds until an ask gives another.
        """
        return (await self.ask_many(1, context, baseline))[0]

    async def ask_many(
        self, count: int, context: Context | None = None, baseline: Mapping[str, Any] | None = None
    ) -> list[CandidateT]:
        """Exactly `count` candidates, to measure in any order."""
        response = await self._lane.call("Ask", requests.ask(self.name, count, context, baseline))
        if not response.HasField("table"):
            return [self._candidate(message, self) for message in response.candidates]
        return [
            self._candidate_type(number, params, purpose, self.name, self, fingerprint)
            for number, params, purpose, fingerprint in responses.candidate_rows(response.table)
        ]

    async def tell(
        self, candidate: CandidateOrId, value: Outcome, constraints: Constraints = None, **details: Unpack[Details]
    ) -> None:
        """Record a candidate's value, with the measurements of the session's constraints if it has any."""
        await self.tell_many(((candidate, requests.reading(value, details), constraints),))

    async def tell_many(self, results: Iterable[Told]) -> None:
        """Record (candidate, value) pairs, all or none. A value may be `Failure(reason)` or `Infeasible()`."""
        await self._lane.call("Tell", requests.tell(self.name, results))

    async def fail(self, candidate: CandidateOrId, reason: str = "") -> None:
        """Record that there is no value, with no blame on the point."""
        await self.tell(candidate, Failure(reason))

    async def infeasible(self, candidate: CandidateOrId) -> None:
        """Record that the point is not allowed. It never becomes a best."""
        await self.tell(candidate, Infeasible())

    async def release(self, candidates: Iterable[CandidateOrId]) -> None:
        """Give back candidates that will not be measured, without waiting for them to expire."""
        await self._carrier.call("Release", requests.release(self.name, candidates))

    async def observe(
        self, params: Mapping[str, Any], value: Outcome, constraints: Constraints = None, **details: Unpack[Details]
    ) -> None:
        """Record the value of a point that nobody asked for."""
        await self.observe_many([(params, requests.reading(value, details), constraints)])

    async def observe_many(self, observations: Iterable[Observed]) -> None:
        """Record (params, value) pairs, all or none."""
        await self._carrier.call("Observe", requests.observe(self.name, observations))

    async def retract(self, candidate: CandidateOrId | Result, note: str = "") -> None:
        """Take a result back. It stays in the history, marked, and is no longer believed."""
        await self._carrier.call("Retract", requests.retract(self.name, candidate, note))

    async def amend(
        self,
        candidate: CandidateOrId | Result | datetime,
        value: SupportsFloat | None = None,
        constraints: Constraints = None,
        note: str = "",
    ) -> None:
        """Add a late measurement, such as a laboratory's, to the reading of a candidate, or of a sample's time.

        A value can be added to a reading that was told as failed.
        """
        await self._carrier.call("Amend", requests.amend(self.name, candidate, value, constraints, note))

    async def update(self, **changes: Unpack[SessionUpdate]) -> None:
        """Change only what is named, and keep what was learned.

        In `space`, a (low, high) tuple changes the bounds, and a `Float`, `Int` or `Choice` replaces the parameter.
        A new name adds a parameter, and `start` gives the value that it has had so far. `context` adds conditions.
        `rules` replace all that the session has.
        """
        response = await self._carrier.call("UpdateSession", requests.update(self.name, **changes))
        self._take_info(response)

    async def notify_change(self, note: str = "") -> None:
        """Say that the system has changed, so that the session need not find out."""
        await self._carrier.call("NotifyChange", requests.noted(rpc.NotifyChangeRequest, self.name, note))

    async def pause(self, note: str = "", *, manual: bool = False) -> None:
        """Make a live session hold its best point. With `manual` nothing moves the plant, not even a retreat."""
        await self._carrier.call("Pause", requests.noted(rpc.PauseRequest, self.name, note, manual=bool(manual)))

    async def resume(self, note: str = "") -> None:
        """Let a paused session track again."""
        await self._carrier.call("Resume", requests.noted(rpc.ResumeRequest, self.name, note))

    async def report_setpoint(self, params: Mapping[str, Any], note: str = "") -> None:
        """Say that a live plant was set by hand, so that the next move counts from there."""
        await self._carrier.call("ReportSetpoint", requests.report_setpoint(self.name, params, note))

    async def report_off(self, note: str = "") -> None:
        """Say that a live plant is off. The session holds, and learns nothing until `report_on`."""
        await self._carrier.call("ReportOff", requests.noted(rpc.ReportOffRequest, self.name, note))

    async def report_on(self, note: str = "") -> None:
        """Say that the plant runs again."""
        await self._carrier.call("ReportOn", requests.noted(rpc.ReportOnRequest, self.name, note))

    async def best(self, context: Context | None = None) -> Peak:
        """The point to use under `context`, or now. Raises `FailedPrecondition` until there is a feasible result."""
        response = await self._carrier.call("GetBest", requests.best(self.name, context))
        return responses.peak(response.best, self._names)

    async def peaks(self) -> list[Peak]:
        """The distinct optima being followed, best first."""
        response = await self._carrier.call("ListPeaks", rpc.ListPeaksRequest(session=self.name))
        return [responses.peak(message, self._names) for message in response.peaks]

    async def status(self) -> Status:
        response = await self._carrier.call("GetStatus", rpc.GetStatusRequest(session=self.name))
        return responses.status(response.status)

    async def gain(self, *, since: RangeEnd = None, until: RangeEnd = None) -> Gain | None:
        """What a live session has gained over its baseline, or None while that cannot be told.

        `since` and `until` are times or numbers of evaluations, and are both inside the range.
        """
        return (await self.gain_report(since=since, until=until)).gain

    async def gain_report(self, *, since: RangeEnd = None, until: RangeEnd = None) -> GainReport:
        """As `gain`, with the reason where there is none."""
        return responses.gain_report(await self._carrier.call("GetGain", requests.gain(self.name, since, until)))

    async def export(self, file: File) -> None:
        """Save the session as JSON Lines, gzipped if the name ends in .gz. A failure leaves the file as it was.

        A name that ends in .xlsx gets the history as a workbook, as from `export_csv`.
        """
        if workbook.is_named(file):
            return await self.export_csv(file)
        await transfer.download(self._carrier, "ExportSession", archive.export_request(self.name, file), file)

    async def export_csv(self, file: File | IO[Any], *, decimal: str = ".") -> None:
        """Save the history as CSV, or as a workbook if the name ends in .xlsx. `decimal=","` gives semicolons.

        `file` may be a buffer of text or of bytes, which is left open.
        """
        await self._refresh()
        has_tabs = isinstance(file, str | os.PathLike) and table_suffix(file) == ".tsv"
        await transfer.write_csv(self._carrier, HistoryCsv(self.info, decimal, has_tabs), self._history(), file)

    async def to_dataframe(self) -> "pandas.DataFrame":
        """The history, with a row for each result and the columns of `export_csv`. It needs the pandas extra."""
        await self._refresh()
        table, results = history_frame.HistoryFrame(self.info), self._history()
        while results.more:
            await self._carrier.offload(table.add, await results.fetch())
        return await self._carrier.offload(table.frame)

    async def prune(self, before: int | datetime, to: File, *, progress: Progress = None) -> int:
        """Move the history before an evaluation or a time to an export. Return how many evaluations that holds.

        Nothing is deleted until the saved file has been compared with the record. If it is interrupted, call it again.
        """
        response = await transfer.prune(self._carrier, self.name, archive.either(before, "before"), to, progress)
        self._take_info(response)
        return int(response.evaluations)

    async def import_csv(
        self,
        file: File,
        *,
        columns: Mapping[str, str | int] | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        dates: str | None = None,
        timezone: str | None = None,
        sheet: str | None = None,
        interval: timedelta | float | str | None = None,
        strict: bool = False,
        dry_run: bool = False,
    ) -> ImportReport:
        """Add the rows of a CSV or .xlsx file as past readings. Returns how many, with a report of those skipped.

        It needs a column for each parameter, constraint and context, and one named value, or else a tag for each in a
        table with one row for each tag and time. `columns` gives other headers or tags, or a column's number. `dates`
        is "dmy", "mdy" or "ymd", and `timezone` a name such as "Europe/Berlin". `interval`, in seconds or such as
        "5min", averages the rows of each interval into one reading. `strict` refuses a file that has a row to skip,
        and `dry_run` stores nothing.
        """
        with Source(file):
            how = (columns, decimal, encoding, dates, timezone, sheet, interval, strict, dry_run)
            upload = await self._carrier.offload(measurements.upload, self.name, file, *how)
            with upload.explaining():
                return upload.report(await self._carrier.call(upload.method, upload.request))

    async def replay(
        self,
        *,
        evaluation: int | None = None,
        time: datetime | None = None,
        since: RangeEnd = None,
        progress: Progress = None,
    ) -> Replay:
        """Re-execute the session up to an evaluation, a time or its end, and compare it with the record.

        With `since`, an evaluation or a time, it begins at the last snapshot up to there. `progress` is called now and
        then with the share that is done.
        """
        fields = {"session": self.name, **archive.replay_range(evaluation, time, since)}
        if progress:
            response = await transfer.watch_replay(self._carrier, archive_pb2.WatchReplayRequest(**fields), progress)
        else:
            response = await self._carrier.call("ReplaySession", archive_pb2.ReplaySessionRequest(**fields))
        return archive.replay(response.replay)

    async def fork(
        self,
        name: str,
        *,
        evaluation: int | None = None,
        time: datetime | None = None,
        algorithm: str | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> SessionT:
        """A new session that is as this one was then. Another algorithm or other options start from its readings."""
        request = archive.fork_request(self.name, name, archive.moment(evaluation, time), algorithm, options)
        response = await self._carrier.call("ForkSession", request)
        return self._open(responses.session_info(response.session))

    async def _refresh(self) -> None:
        """Another client may have added a parameter or a condition."""
        self._take_info(await self._carrier.call("GetSession", rpc.GetSessionRequest(session=self.name)))

    def _take_info(self, response: Any) -> None:
        self.info = responses.session_info(response.session)
        self._names = list(self.info.space)

    def _history(self) -> Pages[Result]:
        return self._pages("ListHistory", rpc.ListHistoryRequest, "results", responses.result)

    def _changes(self) -> Pages[Change]:
        return self._pages("ListChanges", rpc.ListChangesRequest, "changes", responses.change)

    def _events(self) -> Pages[Event]:
        return self._pages("ListEvents", rpc.ListEventsRequest, "events", responses.event)

    def _pages(self, method: str, request: Any, field: str, read: Callable[[Any, list[str]], _Item]) -> Pages[_Item]:
        return Pages(self._carrier, method, request(session=self.name), field, lambda item: read(item, self._names))

    def _candidate(self, message: records_pb2.Candidate, owner: object) -> CandidateT:
        params, advice = read_params(message.params, self._names), message.advice
        said = (message.reason, read_params(advice, self._names) if advice else None)
        return self._candidate_type(message.id, params, message.purpose, self.name, owner, message.fingerprint, *said)
