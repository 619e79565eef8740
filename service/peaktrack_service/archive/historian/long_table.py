"""Tells a long table, which has one row for each tag and time, from a wide one, and finds the wanted tags in it."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from peaktrack.errors import InvalidArgument, shown
from peaktrack.files.history_csv import Headers
from peaktrack_service.archive.historian.columns import LAYOUT, with_extras
from peaktrack_service.archive.historian.header import (
    Wanted,
    ambiguous,
    count_named,
    find_header,
    folded,
    match_names,
    names_of,
    place_columns,
    require_found,
)
from peaktrack_service.archive.historian.table import Table

_READING_TITLES = (
    *("value", "state", "reading", "val", "varvalue", "tag value", "float value", "floatvalue"),
    *("wert", "messwert", "valeur", "valor", "valore", "waarde"),
)
_READING = Wanted("reading", _READING_TITLES, True)
_TAG_TITLES = (
    *("tag", "tagname", "tag name", "tagpath", "tag path", "tagid", "tag id", "entity id", "varname", "variable"),
    *("field", "point", "point name", "item", "item id", "node id", "signal", "sensor", "channel", "pv", "metric"),
    *("series", "parameter", "key", "name", "messstelle", "datenpunkt"),
)
_COLUMNS_SEARCHED = 16
# A column with more different cells holds numbers or times.
_MOST_TAGS = 50_000


class LongTable(NamedTuple):
    """`table` has only the rows of wanted tags, and the places of `LAYOUT`. `tags` has each tag by its key."""

    table: Table
    tags: dict[str, str]
    tag_of_record: list[str]


def read_table(text: str, wanted: Sequence[Wanted], headers: Headers) -> Table | LongTable:
    """A file is wide if it has the wanted columns. If it is neither, the error names the column that it lacks."""
    text = text.removeprefix("\ufeff")
    layout_keys = {headers.occasional(key): key for key in LAYOUT}
    given = {
        layout_keys[each.key]: each._replace(key=layout_keys[each.key]) for each in wanted if each.key in layout_keys
    }
    series = [column for column in wanted if column.key not in layout_keys]
    not_wide = None
    if "tag" not in given and "reading" not in given:
        header = find_header(text, wanted)
        try:
            places = place_columns(header, wanted)
        except InvalidArgument as error:
            not_wide = error
        else:
            return Table.read(text, header, with_extras([cell.strip() for cell in header.cells], places))
    layout = {"reading": _READING, "tag": Wanted("tag", _TAG_TITLES, False)} | given
    header = find_header(text, list(layout.values()))
    try:
        table = Table.read(text, header, place_columns(header, list(given.values())))
        if "tag" not in given and not _find_tags(table, series):
            raise InvalidArgument("no column holds the tags: say which does with --column tag=HEADER")
    except InvalidArgument as not_long:
        raise not_wide or not_long from None
    for _, name, (first, second, *_) in match_names(table.titles, [layout["reading"]], table.places):
        raise ambiguous(header, layout["reading"], name, first, second)
    problem = f"row {header.row}: the table has one row for each tag, and no column"
    require_found(problem, table.titles, [layout["reading"]], table.places)
    return _wanted_rows(table, series)


def _find_tags(table: Table, series: Sequence[Wanted]) -> bool:
    """Place the column that holds the most wanted tags, or else is titled like one of tags, if there is one."""
    names, spare = names_of(column for column in series if column.required), table.spare_places()[:_COLUMNS_SEARCHED]

    def merit(place: int) -> tuple[int, bool]:
        cells = {table.cell(index, place) for index in range(len(table.rows))}
        if len(cells) > _MOST_TAGS:
            return 0, False
        return count_named(names, cells)[0], folded(table.titles[place]) in _TAG_TITLES and len(cells) < len(table.rows)

    merits = {place: merit(place) for place in spare}
    if not merits:
        return False
    table.places["tag"] = max(merits, key=merits.__getitem__)
    held, is_titled = merits[table.places["tag"]]
    # A wide table that lacks a column may have one of names, or a choice that is called like a parameter.
    is_partly_wide = count_named(names - set(_READING_TITLES), table.titles)[0]
    return held > 1 or bool((held or is_titled) and not is_partly_wide)


def _wanted_rows(table: Table, series: Sequence[Wanted]) -> LongTable:
    place = table.places["tag"]
    # Two spellings that look the same are one tag.
    spellings = {cell: " ".join(unicodedata.normalize("NFC", cell).split()) for cell in set(table.column(place))}
    cells = [spellings[cell] for cell in table.column(place)]
    tags = list(dict.fromkeys(cells))
    places: dict[str, int] = {}
    for column, name, (first, second, *_) in match_names(tags, series, places):
        raise InvalidArgument(
            f"the tags {shown(tags[first])} and {shown(tags[second])} both fit {shown(name)}: "
            f"say which is meant with --column {shown(f'{column.key}={tags[second]}')} (in Python, columns=)"
        )
    require_found(f"row {min(table.rows, default=1)} on: column {table.title(place)} has no tag", tags, series, places)
    found = {key: tags[index] for key, index in with_extras(tags, places).items()}
    used = set(found.values())
    indexes = [index for index, tag in enumerate(cells) if tag in used or index in table.garbled]
    return LongTable(table.only(indexes), found, [cells[index] for index in indexes])
