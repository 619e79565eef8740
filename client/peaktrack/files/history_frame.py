"""History as a pandas table, with the columns of the CSV and the values as they are."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from peaktrack.errors import FailedPrecondition, how_to_install
from peaktrack.files.history_csv import TIME, Cells, Headers, cells_of
from peaktrack.space import Choice
from peaktrack.types import Result, SessionInfo

if TYPE_CHECKING:
    import pandas


class HistoryFrame:
    def __init__(self, info: SessionInfo) -> None:
        try:
            import pandas  # noqa: F401
        except ImportError:
            raise FailedPrecondition(f"a data frame needs pandas: {how_to_install('pandas')}") from None
        self._info, self._headers = info, Headers.of(info.space, info.constraints, info.context)
        self._rows: list[Cells] = []

    def add(self, results: Iterable[Result]) -> None:
        self._rows += (cells_of(each, self._headers, lambda _, value: value, lambda text: text) for each in results)

    def frame(self) -> "pandas.DataFrame":
        import pandas

        info, headers, rows = self._info, self._headers, self._rows
        columns = {header: [usual[at] for usual, _ in rows] for at, header in enumerate(headers.usual())}
        for name in sorted({name for _, cells in rows for name in cells}):
            absent = False if name == "retracted" else None
            columns[headers.occasional(name)] = [cells.get(name, absent) for _, cells in rows]
        # A quantity that was never measured is a number all the same, and a choice keeps its own type.
        numbers = (header for name, header in headers.context.items() if name not in info.text_context)
        kinds: dict[str, str] = dict.fromkeys(("value", *headers.constraints.values(), *numbers), "float64")
        for name, dimension in info.space.items():
            if isinstance(dimension, Choice) and len(set(map(type, dimension.choices))) > 1:
                kinds[headers.params[name]] = "object"
        kinds[TIME] = "datetime64[us, UTC]"
        series = {header: pandas.Series(cells, dtype=kinds.get(header)) for header, cells in columns.items()}
        return pandas.DataFrame(series)
