"""History as CSV. The service reads measurements with the same names for columns and for choices."""

import csv
import io
import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from typing import IO, Any, NamedTuple

from peaktrack.errors import FailedPrecondition, InvalidArgument, shown
from peaktrack.space import Choice
from peaktrack.types import Result, SessionInfo

TIME = "time_utc"
_LEADING = ("id", "evaluation", TIME, "purpose")
_TRAILING = ("failed", "reason", "infeasible", "violated", "stale", "late")
# The beginnings of the headers of applied values and of extras.
APPLIED, EXTRAS = "applied.", "extras."
Cells = tuple[list[Any], dict[str, Any]]
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


class Headers(NamedTuple):
    """By name, the header of each parameter, constraint and context: that name, with a prefix if it is taken."""

    params: dict[str, str]
    constraints: dict[str, str]
    context: dict[str, str]

    @classmethod
    def of(cls, params: Iterable[str], constraints: Iterable[str], context: Iterable[str] = ()) -> "Headers":
        taken = {*_LEADING, "value", *_TRAILING}
        groups = []
        for prefix, given in (("params.", params), ("constraints.", constraints), ("context.", context)):
            group, names = {}, list(given)
            for name in names:
                header = name
                while header.strip().casefold() in taken or (header != name and header in names):
                    header = prefix + header
                group[name] = header
            taken |= {header.strip().casefold() for header in group.values()}
            groups.append(group)
        return cls(*groups)

    def usual(self) -> list[str]:
        """Those of the columns that every table of the session has."""
        named = (*self.params.values(), "value", *self.constraints.values())
        return [*_LEADING, *named, *_TRAILING, *self.context.values()]

    def occasional(self, header: str) -> str:
        """The header of a column that only some files have. It gives way to the session's own names."""
        taken = {each.strip().casefold() for group in self for each in group.values()}
        while header.strip().casefold() in taken:
            header = f"result.{header}"
        return header


def cells_of(result: Result, headers: Headers, param: Callable[[str, Any], Any], text: Callable[[Any], Any]) -> Cells:
    """The cells of the usual columns, and those of the occasional ones by name.

    `param` makes the cell of a parameter's value, and `text` that of anything else that may be text.
    """
    usual = [
        *(result.id, result.evaluation, result.time, text(result.purpose)),
        *(param(name, result.params[name]) for name in headers.params),
        *(result.value, *map(result.constraints.get, headers.constraints)),
        *(result.failure is not None, text(result.failure)),
        *(result.infeasible, result.violated, result.stale, result.late),
        *(text(result.context.get(name)) for name in headers.context),
    ]
    occasional = {EXTRAS + name: text(value) for name, value in result.extras.items()}
    for prefix, point in ((APPLIED, result.applied), ("baseline.", result.baseline), ("advice.", result.advice)):
        occasional |= {prefix + name: param(name, value) for name, value in (point or {}).items()}
    if result.ignored:
        occasional["ignored"] = text(result.ignored)
    if result.retracted:
        occasional |= {"retracted": True, "retraction": text(result.retraction)}
    return usual, occasional


def guarded(text: str) -> str:
    """`text` as a cell that no spreadsheet takes for a formula."""
    risky = text.startswith(("\t", "\r", "\n", "'")) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if risky else text


def choice_cells(choices: Sequence[Any], decimal: str = ".") -> list[str]:
    """A different cell for each choice. Text that looks like another choice, such as "1" beside 1, gets quotes."""
    cells = [cell_of(choice, decimal) for choice in choices]
    uses = Counter([*(cell.strip() for cell in cells), *numeric_cells(choices)])
    return [
        json.dumps(choice, ensure_ascii=False) if isinstance(choice, str) and uses[cell.strip()] > 1 else cell
        for choice, cell in zip(choices, cells, strict=True)
    ]


def numeric_cells(choices: Sequence[Any]) -> set[str]:
    """The cells of the choices that are numbers, with either decimal mark."""
    return {cell_of(choice, decimal) for choice in choices if type(choice) in (int, float) for decimal in ".,"}


def check_decimal(decimal: object) -> None:
    if decimal not in (".", ","):
        raise InvalidArgument(f"decimal is {shown(decimal)}: give '.' or ','")


class HistoryCsv:
    """Formats a session's results. With a decimal comma the columns are separated by semicolons.

    Which columns there are is known only after the last result, so the rows wait in a temporary file.
    """

    def __init__(self, info: SessionInfo, decimal: str = ".", tabs: bool = False) -> None:
        check_decimal(decimal)
        self._decimal = decimal
        self._delimiter = "\t" if tabs else ";" if decimal == "," else ","
        self._headers = Headers.of(info.space, info.constraints, info.context)
        # By repr, because 1, 1.0 and True are one key of a dict.
        self._choices = {
            name: dict(zip(map(repr, dimension.choices), choice_cells(dimension.choices, decimal), strict=True))
            for name, dimension in info.space.items()
            if isinstance(dimension, Choice)
        }
        self._occasional: dict[str, None] = {}

    def spool(self, results: Iterable[Result], waiting: IO[bytes]) -> None:
        """Add a block of results to the temporary file `waiting`."""
        rows = [cells_of(result, self._headers, self._param, _guarded_if_text) for result in results]
        self._occasional |= dict.fromkeys(header for _, cells in rows for header in cells)
        try:
            waiting.write(json.dumps(rows, default=_naive_time).encode() + b"\n")
        except OSError as error:
            remedy = "free some space, or point TMPDIR elsewhere"
            raise FailedPrecondition(
                f"the table's temporary file cannot be written: {error.strerror}; {remedy}"
            ) from None

    def header(self) -> list[str]:
        headers = self._headers
        return [guarded(title) for title in (*headers.usual(), *map(headers.occasional, sorted(self._occasional)))]

    def blocks(self, waiting: IO[bytes]) -> Iterator[list[list[Any]]]:
        """The rows as numbers, booleans, times and guarded text, with None for an empty cell."""
        occasional, at = sorted(self._occasional), _LEADING.index(TIME)
        waiting.seek(0)
        for block in waiting:
            yield [
                [*row[:at], datetime.fromisoformat(row[at]), *row[at + 1 :], *map(cells.get, occasional)]
                for row, cells in json.loads(block)
            ]

    def pieces(self, waiting: IO[bytes]) -> Iterator[bytes]:
        """The whole table, in UTF-8."""
        yield self._text([self.header()]).encode()
        for rows in self.blocks(waiting):
            yield self._text(map(self._written, row) for row in rows).encode()

    def _param(self, name: str, value: Any) -> Any:
        # An update may have removed the choice.
        return self._choices.get(name, {}).get(repr(value), guarded(value)) if isinstance(value, str) else value

    def _written(self, cell: Any) -> str:
        if isinstance(cell, datetime):
            # Spreadsheets read a time only without a T and a zone.
            return cell.isoformat(" ", "milliseconds")
        return cell if isinstance(cell, str) else cell_of(cell, self._decimal)

    def _text(self, rows: Iterable[Iterable[str]]) -> str:
        text = io.StringIO()
        csv.writer(text, delimiter=self._delimiter).writerows(rows)
        return text.getvalue()


def _naive_time(time: datetime) -> str:
    return time.replace(tzinfo=None).isoformat(" ", "milliseconds")


def _guarded_if_text(value: Any) -> Any:
    return guarded(value) if isinstance(value, str) else value


def cell_of(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, str):
        return guarded(value)
    return "" if value is None else str(value).lower()
