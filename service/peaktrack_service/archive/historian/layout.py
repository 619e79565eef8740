"""Tells a file's readings from what stands around them: units, totals, a signature, a row that was cut short."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, takewhile

from peaktrack.errors import shown
from peaktrack_service.archive.historian.columns import Columns
from peaktrack_service.archive.historian.header import folded
from peaktrack_service.archive.historian.numbers import is_number
from peaktrack_service.archive.historian.quality import is_bad_word
from peaktrack_service.archive.historian.report import Cause, Report
from peaktrack_service.archive.historian.table import Table
from peaktrack_service.archive.historian.time_spellings import is_dated

_SUMMARY = re.compile(
    r"(?:grand |sub ?|daily |tages|zwischen|gesamt)?"
    r"(?:min|max|minimum|maximum|minimo|maximo|mínimo|máximo|massimo|mean|average|avg|median|sum|total|totals|count"
    r"|range|variance|st(?:d|andard)?\.? ?(?:dev|deviation|abw|abweichung)?|sd|mittel|mittelwert|durchschnitt|ø|⌀|summe"
    r"|gesamt|ergebnis|anzahl|moyenne|somme|écart.type|media|promedio|suma|somma|totale|gemiddelde?|totaal|σ|∑)"  # noqa: RUF001
    r"(?: ?values?|wert)?\.?(?: ?:| \(.*\))?"
)
_DECIMALS = re.compile(r"[-+]?\d*(?:[.,](\d*))?")
# With this many rows that all have the same decimals, that is the file's format and no chance.
_ROWS_THAT_SHOW_A_FORMAT = 5
# Beyond so many, rows of text are a wrong file and not its trimmings.
_MOST_TRIMMINGS, _MOST_PAGES = 100, 50_000
_TEXT = Cause("text", "units or other text, and no reading", "holds no reading: remove it")
_TOTALS = Cause("summary", "a summary of other rows", "is a summary of other rows: remove it")
_CUT = Cause("cut_short", "cut short", "is cut short: export the file again, or remove the row")


def skip_trimmings(columns: Columns, report: Report) -> None:
    table = columns.table
    count = len(table.records)

    def is_trimming(index: int) -> bool:
        return _is_text(columns, index) or _label(columns, index) is not None

    top = list(takewhile(is_trimming, range(count)[:_MOST_TRIMMINGS]))
    bottom = list(takewhile(is_trimming, range(count - 1, len(top) - 1, -1)[:_MOST_TRIMMINGS]))
    body = range(len(top), count - len(bottom))
    labels = {index: label for index in (*top, *bottom) if (label := _label(columns, index))}
    # "max" may just as well name a trial, and then the rows above have such names too.
    names = {folded(cell) for place, _ in set(labels.values()) for cell in _cells(table, place, body)}
    if body and not any(map(_SUMMARY.fullmatch, names)):
        report.skip(labels, _TOTALS)
    report.skip((index for index in (*top, *bottom) if _is_text(columns, index)), _TEXT)
    # A new page or a second export begins with a line of its own, or with the units again.
    repeated = {tuple(table.records[index]) for index in top if index in report.causes}
    lone = (index for index in body if len(table.records[index]) == 1 or tuple(table.records[index]) in repeated)
    report.skip((index for index in islice(lone, _MOST_PAGES) if _is_text(columns, index)), _TEXT)
    report.skip(_labelled_in_any_language(table, list(report.kept())), _TOTALS)
    skip_broken(table, columns.measured(), report)


def skip_broken(table: Table, measured: list[int], report: Report, tags: Sequence[str] = ()) -> None:
    """A last row that is cut short, as others of its tag show, and rows that have too many cells."""
    kept = list(report.kept())
    alike = [index for index in kept[:-1] if tags[index] == tags[kept[-1]]] if tags else kept[:-1]
    if kept and _is_cut_short(table, measured, kept[-1], alike):
        report.skip(kept[-1:], _CUT)
    if table.ends_mid_quote:
        report.skip([len(table.records) - 1], _CUT)
    _skip_wide(table, report)


def _labelled_in_any_language(table: Table, kept: list[int]) -> list[int]:
    """The last rows, if they begin with a word where the others have a date or a count."""

    def is_counted(index: int) -> bool:
        return is_number(table.cell(index, 0)) or is_dated(table.cell(index, 0))

    def is_labelled(index: int) -> bool:
        return table.cell(index, 0).strip()[:1].isalpha() and not is_counted(index)

    if 0 in table.places.values():
        return []
    labelled = list(takewhile(is_labelled, kept[::-1][:_MOST_TRIMMINGS]))
    above = kept[: len(kept) - len(labelled)][-_MOST_TRIMMINGS:]
    return labelled if above and all(map(is_counted, above)) else []


def _cells(table: Table, place: int, indexes: Iterable[int]) -> set[str]:
    return {table.cell(index, place) for index in indexes}


def _is_text(columns: Columns, index: int) -> bool:
    """No number where a reading has one, and no sign that it is a reading that went wrong."""
    table = columns.table
    flags = (table.cell(index, place) for place in (columns.failed, columns.infeasible) if place is not None)
    cells = [table.cell(index, place) for place in columns.measured()]
    if any(map(is_number, cells)) or any(map(is_bad_word, cells)) or any(map(is_yes, flags)):
        return False
    return not is_dated(table.records[index][0])


def is_yes(cell: str) -> bool:
    return cell.strip().lower() in ("true", "yes", "1")


def _label(columns: Columns, index: int) -> tuple[int, str] | None:
    """The place and the text of a word such as "Average" with which the row begins."""
    filled: Iterator[tuple[int, str]] = (each for each in enumerate(columns.table.records[index]) if each[1].strip())
    place, cell = next(filled, (0, ""))
    return (place, cell) if place not in columns.choices and _SUMMARY.fullmatch(folded(cell)) else None


def _is_cut_short(table: Table, measured: list[int], index: int, others: list[int]) -> bool:
    """Whether the last reading, at `index`, stops before all the `others` do."""
    last, open_ended = table.records[index], table.ends_mid_line and index == len(table.records) - 1
    if others and len(last) < min(len(table.records[other]) for other in others):
        return len(last) - open_ended <= max(measured)
    if not open_ended or len(last) - 1 not in measured:
        return False
    above = _cells(table, len(last) - 1, others)
    if not last[-1].strip():
        return len(others) > 1 and "" not in above
    decimals, own = {_decimals(cell) for cell in above} - {None}, _decimals(last[-1])
    if len(others) < _ROWS_THAT_SHOW_A_FORMAT or len(decimals) != 1 or own is None:
        return False
    return own < (decimals.pop() or 0)


def _decimals(cell: str) -> int | None:
    found = _DECIMALS.fullmatch(cell.strip()) if cell.strip() else None
    return len(found[1] or "") if found else None


def _skip_wide(table: Table, report: Report) -> None:
    width = len(table.titles)
    for index, cells in enumerate(table.records):
        if len(cells) > width and any(map(str.strip, cells[width:])):
            remedy = (
                f"has {len(cells)} cells, but the header has {width}: put quotes around a cell that holds "
                f"{shown(table.delimiter)}, such as a number with a decimal comma"
            )
            report.skip([index], Cause("unreadable", "more cells than the header", remedy))
