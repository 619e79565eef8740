"""Past measurements from CSV, as observations of a session."""

from collections.abc import Iterator, Mapping
from itertools import count, islice

from peaktrack._csv import APPLIED, EXTRAS, Headers, check_decimal, choice_cells, numeric_cells
from peaktrack._values import shown
from peaktrack.errors import InvalidArgument
from peaktrack_service.archive.csv_numbers import MARKS, number
from peaktrack_service.archive.csv_table import Table, Wanted, folded
from peaktrack_service.sessions import limits, outcomes
from peaktrack_service.sessions.axes import Axis
from peaktrack_service.sessions.calls import Call, batch_limit
from peaktrack_service.sessions.limits import require_at_most
from peaktrack_service.sessions.records import Outcome
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.spec import ChoiceParameter, Spec, Value
from peaktrack_service.storage.durable import DurableSession

ROWS = 1_000_000
Observation = tuple[dict[str, Value], Outcome]
_YES = ("true", "yes", "1")
# What the column "ignored" says of a reading that its session did not believe.
_DISBELIEFS = ("frozen", "off", "invalid")
_MARK_NAMES = {".": "a decimal point", ",": "a decimal comma"}


def observe_csv(
    session: DurableSession, text: str, decimal: str, columns: Mapping[str, str], request_id: str | None
) -> int:
    """Record every row, or none if one is wrong, and return how many."""
    measurements = Measurements(session.read(lambda state: state.spec), text, decimal, columns)
    session.read(lambda state: outcomes.check_room_for_extras(state, set(measurements.extras)))
    total = sum(1 for _ in measurements)
    if not total:
        raise InvalidArgument("row 1: the file has a header but no measurements below it")
    size, remaining = session.read(batch_limit), iter(measurements)
    for part in count():
        if not (batch := list(islice(remaining, size))):
            break
        session.submit(Call(observe=batch), request_id and f"{request_id}/{part}")
    return total


class _Choices:
    """A parameter's choices by their cells, in any case if that leaves one. Numbers are left to be read as numbers."""

    def __init__(self, choices: list[Value]) -> None:
        self._exact: dict[str, list[Value]] = {cell: [] for cell in numeric_cells(choices)}
        self._loose: dict[str, list[Value]] = {}
        for choice, cell in zip(choices, choice_cells(choices), strict=True):
            if type(choice) not in (int, float):
                self._exact[cell.strip()] = [choice]
                self._loose.setdefault(folded(cell), []).append(choice)

    def find(self, cell: str) -> list[Value]:
        """The choice, as a list that is empty if there is none."""
        found = self._exact.get(cell.strip())
        alike = self._loose.get(folded(cell), []) if found is None else found
        return alike if len(alike) == 1 else []


class Measurements:
    """The rows of a file as observations, checked against the spec. It can be gone through more than once."""

    def __init__(self, spec: Spec, text: str, decimal: str, columns: Mapping[str, str]) -> None:
        space = Space(spec.parameters)
        headers = Headers.of(space.names, (constraint.name for constraint in spec.constraints), spec.context)
        self._table = Table(text, _wanted(headers, space, columns))
        self._table.take_prefixed(EXTRAS)
        places = self._table.places
        self._axes = {key: axis for key, axis in zip(headers.params.values(), space.axes, strict=True) if key in places}
        self._names = {key: name for name, key in headers.params.items()}
        self._constraints = dict(sorted(headers.constraints.items()))
        self._context = headers.context
        self._applied = {
            column: key
            for name, key in headers.params.items()
            if (column := headers.occasional(APPLIED + name)) in places and key in places
        }
        own = {key for group in headers for key in group.values()}
        # By name, the key of each column of extras.
        self.extras = {
            key.removeprefix(EXTRAS): key for key in sorted(places) if key.startswith(EXTRAS) and key not in own
        }
        self._disbelief = (headers.occasional("retracted"), headers.occasional("ignored"))
        self._choices = {
            headers.params[parameter.name]: _Choices(parameter.choices)
            for parameter in spec.parameters
            if isinstance(parameter, ChoiceParameter)
        }
        if decimal:
            check_decimal(decimal)
        self._mark = decimal or self._find_mark()

    def __iter__(self) -> Iterator[Observation]:
        retracted, ignored = self._disbelief
        after_break = True
        for row, cells in self._rows():
            if cells.get(retracted, "").strip().lower() in _YES or cells.get(ignored, "").strip() in _DISBELIEFS:
                after_break = True
                continue
            params = {self._names[key]: self._param(row, key, key, cells[key]) for key in self._axes}
            outcome = self._outcome(row, cells)
            self._add_details(outcome, row, cells)
            outcome.imported, outcome.after_break, after_break = True, after_break, False
            yield params, outcome

    def _add_details(self, outcome: Outcome, row: int, cells: Mapping[str, str]) -> None:
        if self._context:
            outcome.context = {
                name: float(self._number(row, key, cells[key])) if cells[key].strip() else None
                for name, key in self._context.items()
            }
        if self._applied:
            told = ((column, key) for column, key in self._applied.items() if cells[column].strip())
            outcome.applied = {
                self._names[key]: self._param(row, column, key, cells[column]) for column, key in told
            } or None
        if self.extras:
            told = ((name, key) for name, key in self.extras.items() if cells[key].strip())
            outcome.extras = {name: self._extra(row, key, cells[key]) for name, key in told} or None

    def _extra(self, row: int, key: str, cell: str) -> Value:
        if max(len(cell), len(key) - len(EXTRAS)) > limits.NAME_LENGTH:
            raise self._wrong(row, key, cell, f"keep an extra and its name to {limits.NAME_LENGTH} characters")
        if (value := number(cell, self._mark)) is not None:
            return value if abs(value) < 2**63 else float(value)
        return {"true": True, "false": False}.get(cell.strip().lower(), cell.removeprefix("'"))

    def _rows(self) -> Iterator[tuple[int, Mapping[str, str]]]:
        for total, (row, cells) in enumerate(self._table.rows(), 1):
            require_at_most(total, ROWS, "rows of measurements", "keep the latest, or split the file")
            yield row, cells

    def _param(self, row: int, column: str, key: str, cell: str) -> Value:
        """The value of the parameter `key` in a cell of `column`."""
        value: Value
        if key in self._choices:
            if found := self._choices[key].find(cell):
                return found[0]
            value = cell if (read := number(cell, self._mark)) is None else read
        else:
            value = self._number(row, column, cell)
        try:
            return self._axes[key].check(value)
        except ValueError as remedy:
            raise self._wrong(row, column, cell, str(remedy)) from None

    def _outcome(self, row: int, cells: Mapping[str, str]) -> Outcome:
        constraints = {
            name: float(self._number(row, key, cells[key]))
            for name, key in self._constraints.items()
            if cells[key].strip()
        }
        flags = [flag for flag in ("failed", "infeasible") if cells.get(flag, "").strip().lower() in _YES]
        if not flags:
            if not cells["value"].strip():
                remedy = "give a number, remove the row, or put true in a column named failed or infeasible"
                raise self._wrong(row, "value", "", remedy)
            return Outcome(float(self._number(row, "value", cells["value"])), constraints=constraints or None)
        if len(flags) > 1 or number(cells["value"], self._mark) is not None:
            remedy = "a row has only one of a value, failed and infeasible, so clear the others"
            raise self._wrong(row, flags[-1], cells[flags[-1]], remedy)
        reason = cells.get("reason", "").removeprefix("'")
        if len(reason) > limits.TEXT_LENGTH:
            raise self._wrong(row, "reason", reason, f"shorten it to {limits.TEXT_LENGTH:,} characters")
        return Outcome(None, reason if flags == ["failed"] else None, flags == ["infeasible"], constraints or None)

    def _number(self, row: int, key: str, cell: str) -> int | float:
        value = number(cell, self._mark)
        if value is None:
            remedy = "give a finite number, with no unit" if cell.strip() else "give a number, or remove the row"
            if any(number(cell, mark) is not None for mark in MARKS):
                remedy = f"write it with {_MARK_NAMES[self._mark]}"
            raise self._wrong(row, key, cell, remedy)
        return value

    def _wrong(self, row: int, key: str, cell: str, remedy: str) -> InvalidArgument:
        return InvalidArgument(f"{self._table.where(row, key)} is {shown(cell) if cell.strip() else 'empty'}: {remedy}")

    def _find_mark(self) -> str:
        """A file has one decimal mark. A cell such as 0,5 shows which, and one such as 1,234 needs that shown."""
        shown_by: dict[str, tuple[int, str, str]] = {}
        in_bounds: set[str] = set()
        doubtful = None
        for row, key, cell in self._marked_cells():
            readings = {mark: value for mark in MARKS if (value := number(cell, mark)) is not None}
            if len(readings) == 1:
                shown_by.setdefault(next(iter(readings)), (row, key, cell))
            elif readings:
                doubtful = doubtful or (row, key, cell)
                fitting = [mark for mark in MARKS if key in self._axes and _fits(self._axes[key], readings[mark])]
                in_bounds.update(fitting if len(fitting) == 1 else ())
            if len(shown_by) > 1:
                first, (first_row, first_key, first_cell) = next(iter(shown_by.items()))
                other = f"{self._table.where(first_row, first_key)} is {shown(first_cell)}"
                raise self._wrong(row, key, cell, f"{other}, with {_MARK_NAMES[first]}; use one mark throughout")
        if shown_by or doubtful is None:
            return next(iter(shown_by), ".")
        # Where commas separate the columns, a point is a decimal point.
        if self._table.delimiter == "," and not any("," in cell for *_, cell in self._marked_cells()):
            return "."
        if len(in_bounds) == 1:
            return in_bounds.pop()
        either = " or ".join(str(number(doubtful[2], mark)) for mark in MARKS)
        remedy = "say which mark is the decimal one with --decimal . or --decimal , (in Python, decimal=)"
        raise self._wrong(*doubtful, f"it may mean {either}; {remedy}")

    def _marked_cells(self) -> Iterator[tuple[int, str, str]]:
        """The cells that should be numbers and hold a point or a comma."""
        keys = [*self._axes, "value", *self._constraints.values(), *self._context.values()]
        for row, cells in self._rows():
            for key in keys:
                cell = cells[key]
                if ("." in cell or "," in cell) and not (key in self._choices and self._choices[key].find(cell)):
                    yield row, key, cell


def _fits(axis: Axis, value: Value) -> bool:
    try:
        axis.check(value)
    except ValueError:
        return False
    return True


def _wanted(headers: Headers, space: Space, columns: Mapping[str, str]) -> list[Wanted]:
    """In the order in which they take their columns. A constraint needs one, so that a typo cannot hide a violation."""
    wanted = [Wanted("value", ["value"], True)]
    wanted += [
        Wanted(key, [key, name], not axis.fixed)
        for (name, key), axis in zip(headers.params.items(), space.axes, strict=True)
    ]
    wanted += [Wanted(key, [key, name], True) for name, key in headers.constraints.items()]
    wanted += [Wanted(key, [key, name], True) for name, key in headers.context.items()]
    occasional = map(headers.occasional, ("retracted", "ignored", *(APPLIED + name for name in space.names)))
    wanted += [Wanted(key, [key], False) for key in ("failed", "reason", "infeasible", *occasional)]
    known = {column.key for column in wanted}
    wanted += [Wanted(key, [key], True) for key in sorted(columns) if key.startswith(EXTRAS) and key not in known]
    keys = [column.key for column in wanted]
    # A parameter named time_utc has the key params.time_utc, but its own name will do.
    renamed = {key if key in keys else headers.params.get(key, key): header for key, header in columns.items()}
    for key in sorted(renamed.keys() - set(keys)):
        raise InvalidArgument(f"columns[{shown(key)}] is not a column of this session, which has {shown(keys)}")
    given = [Wanted(key, [renamed[key]], True) for key in keys if key in renamed]
    return given + [column for column in wanted if column.key not in renamed]
