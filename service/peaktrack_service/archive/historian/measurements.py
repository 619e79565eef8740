"""The rows of a historian's or a spreadsheet's file as observations of a session, oldest first."""

from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any, NamedTuple

from peaktrack.errors import InvalidArgument
from peaktrack.files.history_csv import Headers, check_decimal
from peaktrack_service.archive.historian.alignment import align
from peaktrack_service.archive.historian.averaging import check_interval, interval_starts, mean, steady_runs
from peaktrack_service.archive.historian.cells import Cells, Readings, is_missing
from peaktrack_service.archive.historian.columns import Columns, wanted_columns
from peaktrack_service.archive.historian.decimal_mark import accepts
from peaktrack_service.archive.historian.layout import is_yes, skip_trimmings
from peaktrack_service.archive.historian.long_table import LongTable, read_table
from peaktrack_service.archive.historian.quality import skip_bad_quality
from peaktrack_service.archive.historian.report import COPY, TIMELESS, Cause, Report
from peaktrack_service.archive.historian.time_spellings import DAY
from peaktrack_service.archive.historian.times import Times, check_order, read_times, usual_interval
from peaktrack_service.archive.historian.zones import zone_named
from peaktrack_service.sessions import limits
from peaktrack_service.sessions.journal.records import Outcome
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import Constraint, NamedContext, Spec, Value, Values

Observation = tuple[dict[str, Value], Outcome]
# What the column "ignored" says of a reading that its session did not believe.
_DISBELIEFS = ("frozen", "off", "invalid", "warm-up")
# Rows that are this many usual intervals apart have lost one between them.
_GAP = 1.5
_NO_READINGS = ("text", "summary", "time", "duplicate")
_STOPPED = Cause("stopped", "all zero, as from a stopped plant", "is all zero, as from a stopped plant: remove it")


class Dialect(NamedTuple):
    """How to read a file. `ImportCsvRequest` in archive.proto describes the fields."""

    columns: Mapping[str, str] = {}
    decimal: str = ""
    dates: str = ""
    timezone: str = ""
    interval: float = 0.0


def _read_rows(spec: Spec, space: Space, text: str, how: Dialect) -> tuple[Columns, Report, Times]:
    """The file as a wide table, with what its layout, times and quality say of the rows."""
    if how.decimal:
        check_decimal(how.decimal)
    check_order(how.dates)
    check_interval(how.interval)
    zone = zone_named(how.timezone)
    headers = Headers.of(space.names, (constraint.name for constraint in spec.constraints), spec.context)
    table = read_table(text, wanted_columns(headers, space, how.columns), headers)
    if isinstance(table, LongTable):
        aligned, report, times = align(table, headers, how.dates, zone)
        return Columns(spec, headers, aligned), report, times
    columns, report = Columns(spec, headers, table), Report(table)
    skip_trimmings(columns, report)
    times = read_times(table, columns.time, report, how.dates, zone)
    skip_bad_quality(table, columns.quality, report)
    return columns, report, times


class Measurements:
    """A file, checked against a spec. Each list has an item for every record, and `report` says which are skipped."""

    def __init__(self, spec: Spec, text: str, how: Dialect) -> None:
        self.spec, space = spec, Space(spec.parameters)
        self.columns, self.report, self.times = _read_rows(spec, space, text, how)
        columns, report = self.columns, self.report
        self.table = columns.table
        self._skip_disbelieved()

        cells = Cells(columns, space, report, how.decimal)
        measured = (columns.value, *columns.constraints.values(), *columns.context.values())
        numbers = {place: cells.numbers(place) for place in measured}
        self._skip_stopped(cells, numbers, space)
        settings = [
            self._read(columns.params[name], cells.settings(columns.params[name], name))
            if name in columns.params
            else [axis.decode(0.0)] * len(self.table.rows)
            for name, axis in zip(space.names, space.axes, strict=True)
        ]
        self.points: list[Values] = [list(point) for point in zip(*settings, strict=True)]
        self._unmeasured = self._read_flags(numbers[columns.value])
        self.values: list[float | None] = self._read(columns.value, self._believed("value", columns.value, numbers))
        self._constraints, self._context = (
            {name: self._read(place, self._believed(name, place, numbers), True) for name, place in group.items()}
            for group in (columns.constraints, columns.context)
        )
        self._texts = {name: self._read(place, cells.texts(place), True) for name, place in columns.texts.items()}
        self._applied = {
            name: self._told(place, cells.settings(place, name)) for name, place in columns.applied.items()
        }
        self._extras = {name: self._told(place, cells.extras(place, name)) for name, place in columns.extras.items()}
        report.require_mostly_usable()
        self._skip_copies()
        self.is_averaged = bool(how.interval)
        self.interval = how.interval or usual_interval(map(self.times.taken.__getitem__, self.times.order))
        if self.is_averaged:
            self._average()

    def observations(self) -> Iterator[Observation]:
        """The rows that are not skipped."""
        skipped, longest = self.report.causes, _GAP * self.interval
        names = [parameter.name for parameter in self.spec.parameters]
        after_break, previous = True, None
        for index in self.times.order:
            if index in self.report.averaged:
                continue
            if index in skipped:
                # Where rows have times, the gap tells whether a reading is missing.
                is_lost = not self.is_averaged and skipped[index].kind not in _NO_READINGS
                after_break = after_break or previous is None or is_lost
                continue
            outcome = self._outcome(index)
            taken = outcome.taken = self.times.taken[index]
            gap = taken is not None and previous is not None and taken - previous > longest
            outcome.imported, outcome.after_break = True, after_break or gap
            after_break, previous = False, taken
            yield dict(zip(names, self.points[index], strict=True)), outcome

    def _outcome(self, index: int) -> Outcome:
        outcome = self._unmeasured.get(index) or Outcome(self.values[index])
        if self._constraints:
            measured = {name: value for name, each in self._constraints.items() if (value := each[index]) is not None}
            outcome.constraints = measured or None
        if columns := self._context | self._texts:
            outcome.context = {name: columns[name][index] for name in self.spec.context}
        if self._applied:
            outcome.applied = {name: each[index] for name, each in self._applied.items() if index in each} or None
        if self._extras:
            outcome.extras = {name: each[index] for name, each in self._extras.items() if index in each} or None
        return outcome

    def _read(self, place: int, readings: Readings, optional: bool = False) -> list[Any]:
        """A column's values, with None for the cells that have none. Their rows are skipped.

        An `optional` column may have cells that say that nothing was measured.
        """
        cells = self.table.column(place)
        sound = {cell: value for cell, value in readings.items() if not isinstance(value, Cause)}
        faults = {
            cell: readings[cell] for cell in readings.keys() - sound.keys() if not (optional and is_missing(cell))
        }
        excused = self._unmeasured if place == self.columns.value else ()
        for index, cell in enumerate(cells if faults else ()):
            if cell in faults and index not in excused:
                self.report.skip([index], faults[cell])
        return list(map(sound.get, cells))

    def _told(self, place: int, readings: Readings) -> dict[int, Any]:
        """By index, the values of the cells that are not empty."""
        values = self._read(place, readings, optional=True)
        told = {cell for cell, value in readings.items() if cell.strip() and not isinstance(value, Cause)}
        return {index: values[index] for index, cell in enumerate(self.table.column(place)) if cell in told}

    def _believed(self, name: str, place: int, numbers: Mapping[int, Readings]) -> Readings:
        valid = next((limit for limit in self.spec.valid if limit.name == name), Constraint(name))
        cause = Cause("range", f"{self.table.title(place)} is outside its valid range", "remove the row", place)
        return {
            cell: value if isinstance(value, Cause) else float(value) if valid.margin(value) >= 0 else cause
            for cell, value in numbers[place].items()
        }

    def _skip_disbelieved(self) -> None:
        """A file of our own says which readings were taken back or not believed."""
        for place in (self.columns.retracted, self.columns.ignored):
            if place is not None:
                says = is_yes if place == self.columns.retracted else lambda cell: cell.strip() in _DISBELIEFS
                cause = Cause("disbelieved", f"marked as {self.table.title(place)}", "remove the row", place)
                self.report.skip((index for index, cell in enumerate(self.table.column(place)) if says(cell)), cause)

    def _skip_stopped(self, cells: Cells, numbers: Mapping[int, Readings], space: Space) -> None:
        """A value of zero may be real. It is not where the constraints or the setpoints of a plant are zero too."""
        columns, table = self.columns, self.table

        def zero_in(places: Mapping[int, Readings], indexes: list[int]) -> list[int]:
            return [i for i in indexes if all(each.get(table.cell(i, place)) == 0 for place, each in places.items())]

        values = numbers[columns.value]
        silent = [index for index, cell in enumerate(table.column(columns.value)) if values.get(cell) == 0]
        silent = zero_in({place: numbers[place] for place in columns.constraints.values()}, silent)
        live = self.spec.mode == "live"
        if silent and not (live and columns.constraints):
            axes = {place: name for name, place in columns.params.items() if place not in columns.choices}
            silent = zero_in({place: cells.numbers(place) for place in axes}, silent) if axes else []
            # A search may well try the origin, if that is in its space.
            if not live and all(accepts(space.axes[space.names.index(name)], 0) for name in axes.values()):
                return
        self.report.skip(silent, _STOPPED)

    def _read_flags(self, values: Readings) -> dict[int, Outcome]:
        """By index, the rows that are marked as failed or infeasible."""
        columns, table = self.columns, self.table
        outcomes: dict[int, Outcome] = {}
        for place in (place for place in (columns.failed, columns.infeasible) if place is not None):
            for index in [index for index in self.report.kept() if is_yes(table.cell(index, place))]:
                reason = "" if columns.reason is None else table.cell(index, columns.reason).removeprefix("'")
                if index in outcomes or not isinstance(values[table.cell(index, columns.value)], Cause):
                    remedy = "a row has only one of a value, failed and infeasible, so clear the others"
                    self.report.skip([index], Cause("unreadable", "more than one result", remedy, place))
                elif len(reason) > limits.TEXT_LENGTH:
                    remedy = f"shorten it to {limits.TEXT_LENGTH:,} characters"
                    self.report.skip([index], Cause("unreadable", "too long a reason", remedy, columns.reason))
                outcomes[index] = Outcome(failure=reason) if place == columns.failed else Outcome(infeasible=True)
        return outcomes

    def _skip_copies(self) -> None:
        """Exports that overlap are often pasted together. Like rows that have only a date may be repeated trials."""
        taken, seen = self.times.taken, set()
        moments = Counter(taken)
        if any(moment % DAY for moment in moments if moment is not None):
            for index in [i for i in self.report.kept() if taken[i] is not None and moments[taken[i]] > 1]:
                if (row := (taken[index], *self.table.records[index])) in seen:
                    self.report.skip([index], COPY)
                seen.add(row)

    def _states(self) -> list[Values]:
        """What must stay the same within a mean: the setpoints, and the texts."""
        return [[*point, *(each[index] for each in self._texts.values())] for index, point in enumerate(self.points)]

    def texts(self) -> list[NamedContext | None]:
        """A context for each distinct text of the rows that are kept."""
        kept = list(self.report.kept())
        return [{name: text} for name, each in self._texts.items() for text in {each[index] for index in kept}]

    def _average(self) -> None:
        """The last row of each interval's run that has a value takes the run's means and the interval's start."""
        report, times = self.report, self.times
        if any(True for _ in report.kept()) and all(taken is None for taken in times.taken):
            raise InvalidArgument(
                "interval is given, but the rows have no times: say which column has them with --column time=HEADER"
            )
        report.skip((index for index, taken in enumerate(times.taken) if taken is None), TIMELESS)
        starts, *aliases = (interval_starts(each, self.interval) for each in (times.taken, *times.aliases))
        self.times = Times(starts, times.order, aliases)
        rows = [index for index in times.order if index not in report.causes]
        report.averaged, count, used = set(rows), 0, 0
        for run in steady_runs(rows, starts, self._states()):
            last = next((index for index in reversed(run) if index not in self._unmeasured), run[-1])
            for column in (self.values, *self._constraints.values(), *self._context.values()):
                column[last] = mean(column, run)
            report.averaged.remove(last)
            count, used = count + 1, used + len(run)
        if count < len(rows):
            others = f"; {len(rows) - used:,} more, from before or after a move in their interval, are left out"
            report.notes.append(f"{used:,} rows are averaged into {count:,} readings{others * (used < len(rows))}")
        if (usual := usual_interval(times.taken[index] for index in rows)) > _GAP * self.interval:
            report.notes.append(
                f"the value has a sample only every {timedelta(seconds=usual)}, and none is made up for the intervals "
                "between: give a longer interval"
            )
