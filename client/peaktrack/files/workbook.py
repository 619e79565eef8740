"""Excel workbooks, through openpyxl. A sheet is read as the CSV text that it would be saved as."""

import contextlib
import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from types import ModuleType
from typing import Any, BinaryIO

from peaktrack.errors import Error, FailedPrecondition, InvalidArgument, ResourceExhausted, how_to_install, shown
from peaktrack.files.history_csv import guarded
from peaktrack.files.paths import File, path_of
from peaktrack.files.workbook_survey import SHEET_ROWS, Survey

_ZIP = b"PK\x03\x04"
# The container of an .xls file, and of a workbook with a password.
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
# A cell's text, in UTF-16 code units.
_CELL_LENGTH = 32_767
# A spreadsheet keeps 15 digits of a number.
_EXACT_WHOLE_NUMBERS = 10**15
_COLUMN_WIDTH = 12
_TIME_WIDTH = 23
_TIME_FORMAT = "yyyy-mm-dd hh:mm:ss.000"
# Three digits after a comma may be thousands.
_DECIMAL_COMMA = re.compile(r"\s*[-+]?(?:[\d. ]+,(?:\d\d?|\d{4,})|0,\d+)(?:\s*[^\d\s,.].*)?\s*")
_SWAP_MARKS = str.maketrans(".,", ",.")
_FORMAT_LITERALS = re.compile(r'"[^"]*"|\\.|_.|\[[^\]]*\]')
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
# What is in a sheet, by the numbers of the row and the column.
_Rows = dict[int, dict[int, str | float]]


def is_named(file: File) -> bool:
    return path_of(file).suffix.lower() == ".xlsx"


def is_workbook(file: File) -> bool:
    """By its first bytes, whatever its name. A pipe is not looked into, which would use those up."""
    path = path_of(file)
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as opened:
                return opened.read(len(_ZIP)) in (_ZIP, _COMPOUND_FILE)
    return False


def library() -> ModuleType:
    try:
        import openpyxl
    except ImportError:
        raise FailedPrecondition(f"an .xlsx file needs openpyxl: {how_to_install('xlsx')}, or use .csv") from None
    return openpyxl


def read(file: File, sheet: str | None, decimal: str | None, most_bytes: int) -> tuple[str, str, list[str]]:
    """The text of `sheet` or else of the longest one, its decimal mark, and notes for the user."""
    library()
    try:
        with path_of(file).open("rb") as opened, warnings.catch_warnings():
            # They are of styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            survey = Survey(opened, str(file))
            sheets, blanks = _contents(_chosen(_open(opened, results=True).worksheets, sheet, file), file, most_bytes)
            title = max(sheets, key=lambda title: len(sheets[title]))
            rows, others = sheets[title], [other for other in sheets if other != title and sheets[other]]
            notes = [f"sheet {shown(title)} is read, and not {shown(others)}: choose with --sheet"] if others else []
            if survey.has_formulas and (blanks[title] or survey.asks_to_be_calculated):
                formulas = _open(opened, results=False)[title]
                notes += _clear_uncalculated(formulas, rows, blanks[title], survey.asks_to_be_calculated)
    except Error:
        raise
    except Exception as error:
        # A damaged workbook fails in whichever of the zip, XML and cell readers meets the damage.
        raise InvalidArgument(
            f"{file} cannot be read as a workbook ({shown(str(error))}): save it again as .xlsx, with no password"
        ) from None
    mark = decimal or _mark(rows)
    return _as_csv(rows, mark, file, most_bytes), mark, notes


def _open(opened: BinaryIO, results: bool) -> Any:
    """openpyxl gives either the formulas or their stored results."""
    return library().load_workbook(opened, read_only=True, data_only=results, keep_links=False)


def _as_csv(rows: _Rows, mark: str, file: File, most_bytes: int) -> str:
    width = max(map(max, rows.values()), default=0)
    if width * len(rows) > most_bytes:
        raise ResourceExhausted(f"{file} is over the limit of {most_bytes:,} cells: remove those far from the table")
    text = io.StringIO()
    writer = csv.writer(text, delimiter=";", lineterminator="\n")
    for number in range(1, max(rows, default=0) + 1):
        line = [""] * width if number in rows else []
        for column, cell in rows.get(number, {}).items():
            line[column - 1] = repr(cell).replace(".", mark) if isinstance(cell, float) else cell
        writer.writerow(line)
    return text.getvalue()


def _chosen(sheets: Sequence[Any], name: str | None, file: File) -> list[Any]:
    if name is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    if named := [sheet for sheet in sheets if sheet.title.casefold() == str(name).casefold()]:
        return named
    raise InvalidArgument(f"{file} has no sheet {shown(name)}: give one of {shown([each.title for each in sheets])}")


def _sheet_rows(sheet: Any) -> Iterator[tuple[int, Sequence[Any]]]:
    # Many programs state a wrong size for their sheets.
    sheet.reset_dimensions()
    return enumerate(sheet.iter_rows(), 1)


def _contents(sheets: list[Any], file: File, room: int) -> tuple[dict[str, _Rows], dict[str, set[tuple[int, int]]]]:
    """By title, each sheet's rows, and the places of the cells that it lists with nothing stored in them."""
    absent = library().cell.read_only.EMPTY_CELL
    contents: dict[str, _Rows] = {sheet.title: {} for sheet in sheets}
    blanks: dict[str, set[tuple[int, int]]] = {sheet.title: set() for sheet in sheets}

    def use(size: int) -> None:
        nonlocal room
        if (room := room - size) < 0:
            remedy = "split it" if len(sheets) == 1 else "choose one sheet with --sheet"
            raise ResourceExhausted(f"{file} is over the limit of a table's size: {remedy}")

    for sheet in sheets:
        for number, cells in _sheet_rows(sheet):
            use(1 + len(cells))
            for cell in [cell for cell in cells if cell is not absent]:
                if (content := _content(cell)) != "":
                    use(len(content) if isinstance(content, str) else 0)
                    contents[sheet.title].setdefault(number, {})[cell.column] = content
                # The type "str" is that of a formula whose result is text, here an empty one.
                elif cell.data_type != "str":
                    blanks[sheet.title].add((number, cell.column))
    return contents, blanks


def _clear_uncalculated(
    sheet: Any, rows: _Rows, blanks: set[tuple[int, int]], asks_to_be_calculated: bool
) -> list[str]:
    """Leave each formula that has no result empty, and return a note of that."""
    formulas = [
        (number, cell.column) for number, cells in _sheet_rows(sheet) for cell in cells if cell.data_type == "f"
    ]
    missing = [place for place in formulas if place in blanks]
    stored = {(row, column): rows[row][column] for row, column in formulas if column in rows.get(row, ())}
    # Some programs store 0 for every result, and leave the calculation to whoever opens the file.
    if asks_to_be_calculated and set(stored.values()) == {"0"}:
        missing = sorted([*missing, *stored])
        for row, column in stored:
            del rows[row][column]
            if not rows[row]:
                del rows[row]
    if not missing:
        return []
    row, column = missing[0]
    return [
        f"{_counted(f'{library().utils.get_column_letter(column)}{row}', len(missing))}: the formula has no stored "
        "result and counts as empty; open the workbook in a spreadsheet and save it"
    ]


def _counted(first_cell: str, count: int) -> str:
    return f"cell {first_cell}" + (f" and {count - 1:,} more" if count > 1 else "")


def _content(cell: Any) -> str | float:
    """What the cell shows, with all its digits. A fraction is left a number until the decimal mark is known."""
    value = cell.value
    if value is None or isinstance(value, str):
        return guarded(value.replace("\r\n", "\n").replace("\r", "\n")) if value else ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value)
    if "%" in (layout := cell.number_format) and "%" in _FORMAT_LITERALS.sub("", layout):
        # 85.5% is kept as 0.855.
        return float(Decimal(repr(value)).scaleb(2))
    return value if isinstance(value, float) else str(value)


def _mark(rows: _Rows) -> str:
    """That of the numbers which are stored as text."""
    cells = (cell for row in rows.values() for cell in row.values())
    texts = {cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)}
    commas = sum(bool(_DECIMAL_COMMA.fullmatch(cell.lstrip("'"))) for cell in texts)
    points = sum(bool(_DECIMAL_COMMA.fullmatch(cell.lstrip("'").translate(_SWAP_MARKS))) for cell in texts)
    return "," if commas > points else "."


def write(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """One sheet. Text comes `guarded`, and is stored as text without that mark. Text that is cut gives a warning."""
    openpyxl = library()
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("history")
    sheet.freeze_panes = "A2"
    for place, title in enumerate(header, 1):
        width = _TIME_WIDTH if title == "time_utc" else _COLUMN_WIDTH
        sheet.column_dimensions[openpyxl.utils.get_column_letter(place)].width = width

    cut: list[str] = []

    def cells(row: Sequence[Any], number: int) -> Iterator[Any]:
        for column, value in enumerate(row, 1):
            if type(value) is int and abs(value) >= _EXACT_WHOLE_NUMBERS:
                value = str(value)
            if isinstance(value, datetime):
                value = openpyxl.cell.WriteOnlyCell(sheet, value)
                value.number_format = _TIME_FORMAT
            elif isinstance(value, str):
                whole = _NOT_IN_XML.sub("\ufffd", value.removeprefix("'"))
                if (fitted := _fitted(whole)) != whole:
                    cut.append(f"{openpyxl.utils.get_column_letter(column)}{number}")
                value = openpyxl.cell.WriteOnlyCell(sheet, fitted)
                value.data_type = "s"
            yield value

    saved = io.BytesIO()
    try:
        sheet.append(list(cells(header, 1)))
        for count, row in enumerate(rows, 2):
            if count > SHEET_ROWS:
                raise ResourceExhausted(f"the history is over a sheet's limit of {SHEET_ROWS:,} rows: export to .csv")
            sheet.append(list(cells(row, count)))
    finally:
        # Only saving removes the sheet's temporary file.
        book.save(saved)
    if cut:
        problem = f"the text is cut to the {_CELL_LENGTH:,} characters that a cell holds"
        warnings.warn(f"{_counted(cut[0], len(cut))}: {problem}; export to .csv for all of it", stacklevel=2)
    return saved.getvalue()


def _fitted(text: str) -> str:
    units = text.encode("utf-16-le")
    if len(units) <= 2 * _CELL_LENGTH:
        return text
    ending = f" [cut from {len(text):,} characters]"
    return units[: 2 * (_CELL_LENGTH - len(ending))].decode("utf-16-le", "ignore") + ending
