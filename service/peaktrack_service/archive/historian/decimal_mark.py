"""A file has one decimal mark. A cell such as 0,5 shows which, and one such as 1,234 needs that shown."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from peaktrack.errors import InvalidArgument
from peaktrack_service.archive.historian.columns import Columns
from peaktrack_service.archive.historian.numbers import MARKS, number, split_unit
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.space.axes import Axis
from peaktrack_service.sessions.spec import Value

MARK_NAMES = {".": "a decimal point", ",": "a decimal comma"}
IsChoice = Callable[[int, str], bool]


class _Marked(NamedTuple):
    """A number with a point or a comma, how many rows have it, and what it is under each mark that can read it."""

    place: int
    cell: str
    rows: int
    readings: dict[str, int | float]


def find_mark(columns: Columns, space: Space, kept: Sequence[int], is_choice: IsChoice) -> str:
    """The rows that are `kept` decide. Where they cannot, those that are skipped may help."""
    try:
        return _decide(columns, space, list(_marked(columns, kept, is_choice)))
    except InvalidArgument as undecided:
        try:
            return _decide(columns, space, list(_marked(columns, range(len(columns.table.rows)), is_choice)))
        except InvalidArgument:
            raise undecided from None


def accepts(axis: Axis, value: Value) -> bool:
    try:
        axis.check(value)
    except ValueError:
        return False
    return True


def _marked(columns: Columns, indexes: Sequence[int], is_choice: IsChoice) -> Iterator[_Marked]:
    for place in columns.measured():
        for cell, rows in Counter(map(columns.table.column(place).__getitem__, indexes)).items():
            digits = split_unit(cell)[0]
            if ("." in digits or "," in digits) and not (place in columns.choices and is_choice(place, cell)):
                readings = {mark: value for mark in MARKS if (value := number(digits, mark)) is not None}
                yield _Marked(place, cell, rows, readings)


def _decide(columns: Columns, space: Space, marked: list[_Marked]) -> str:
    def describe(each: _Marked) -> str:
        return columns.table.describe(columns.table.column(each.place).index(each.cell), each.place)

    doubtful = [each for each in marked if len(each.readings) > 1]
    showing = {mark: [each for each in marked if each.readings.keys() == {mark}] for mark in MARKS}
    votes = {mark: sum(each.rows for each in showing[mark]) for mark in MARKS}
    usual, other = sorted(MARKS, key=votes.__getitem__, reverse=True)
    # A stray mark costs only its row, unless it puts other rows in doubt.
    if votes[other] and (doubtful or votes[usual] == votes[other]):
        raise InvalidArgument(
            f"{describe(showing[other][0])}: {describe(showing[usual][0])}, with {MARK_NAMES[usual]}; "
            "use one mark throughout"
        )
    if votes[usual] or not doubtful:
        return usual
    # Where commas separate the columns, a point is a decimal point.
    if columns.table.delimiter == "," and not any("," in each.cell for each in marked):
        return "."
    axes = {columns.params.get(name): axis for name, axis in zip(space.names, space.axes, strict=True)}
    in_bounds: set[str] = set()
    for each in (each for each in doubtful if each.place in axes):
        fitting = [mark for mark in MARKS if accepts(axes[each.place], each.readings[mark])]
        in_bounds.update(fitting if len(fitting) == 1 else ())
    if len(in_bounds) == 1:
        return in_bounds.pop()
    raise InvalidArgument(
        f"{describe(doubtful[0])}: it may mean {' or '.join(map(str, doubtful[0].readings.values()))}; "
        "say which mark is the decimal one with --decimal . or --decimal , (in Python, decimal=)"
    )
