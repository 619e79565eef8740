"""A historian's own verdict on its rows: a column of quality or status, in words or in OPC's codes."""

import re
from collections.abc import Iterator

from peaktrack_service.archive.historian.columns import Columns
from peaktrack_service.archive.historian.report import Cause, Report
from peaktrack_service.archive.historian.table import folded, name_and_unit

_TITLE = re.compile(
    r"(?P<before>.*?)[ .:/-]*(?:(?P<quality>qualit(?:y|ät|aet|at|é|à)|calidad|kwaliteit|güte|\bq|\bqual)|status|state)"
    r"(?: ?(?:code|flag))?(?:[ .:/-]+(?P<after>.*))?"
)
_BAD = re.compile(
    r"#.*|(?:bad|uncertain).*|(?:nan|n/a|null|nok|n\.?i\.?o|not (?:ok|good|connect\w*)|no (?:data|sample|result)"
    r"|questionable|doubtful|suspect|invalid|stale|substituted|error|fault\w*|fail\w*|(?:i/o )?time ?out|offline"
    r"|(?:comm|calc|scan|sensor|device) (?:fail\w*|off|error)|shutdown|intf shut|out of serv\w*|(?:over|under) ?range"
    r"|schlecht|ungültig|unsicher|gestört|störung|fehler\w*|ersatzwert|mauvais\w*|incertain\w*|invalide|mal[ao]|slecht"
    r")\b.*"
)
_GOOD = re.compile(r"good.*|(?:ok|valid|gut|gültig|i\.?o|bon\w*|buen[ao]|goed)\b.*")
_CODE = re.compile(r"0x[\da-f]{1,8}|\d{1,10}")
# OPC DA has a byte whose two top bits are set for good. Its lowest two bits tell of limits, and say nothing of that.
_DA_GOOD = (192, 216)
_DA_CODES = {*range(0, 36, 4), 64, 68, 80, 84, 88, *_DA_GOOD}
_DA_LIMIT_BITS = 0b11
# OPC UA has 32 bits, of which the two top ones are clear for good.
_UA_FIRST_NOT_GOOD = 1 << 30
_LONGEST = 100


def is_bad_word(cell: str) -> bool:
    """Whether a cell is what a historian or a spreadsheet writes in place of a number."""
    return bool(_BAD.fullmatch(folded(cell[:_LONGEST])))


def skip_bad_quality(columns: Columns, report: Report) -> None:
    table = columns.table
    for place, is_quality in _quality_columns(columns):
        cells = table.column(place)
        words = {cell: folded(cell[:_LONGEST]) for cell in {cells[index] for index in report.kept()} if cell.strip()}
        bad = _bad_words(set(words.values()), is_quality)
        if bad is None:
            report.doubts.append(
                f"column {table.title(place)} is not used, as nothing shows which of its values mean a bad reading: "
                "write Good and Bad in it"
            )
            continue
        cause = Cause("quality", f"{table.title(place)} says that it is bad", "remove the row", place)
        report.skip((index for index, cell in enumerate(cells) if words.get(cell) in bad), cause)


def _quality_columns(columns: Columns) -> Iterator[tuple[int, bool]]:
    """Each column that judges a wanted one or the whole row, and whether it is of quality rather than of status."""
    table = columns.table
    if columns.quality is not None:
        yield columns.quality, True
        return
    spare = table.spare_places()
    titles = {place: found for place in spare if (found := _TITLE.fullmatch(folded(table.titles[place][:_LONGEST])))}
    unused = set(spare) - titles.keys()
    unused_names = {name_and_unit(table.titles[place])[0] for place in unused} - {""}
    repeated = len({found[0] for found in titles.values()}) < len(titles)
    for place, found in titles.items():
        tag = (found["before"] or found["after"] or "").strip("()[] ")
        # Where each tag has its own, it is named for the tag or stands just after it.
        if not (tag in unused_names if tag else repeated and place - 1 in unused):
            yield place, bool(found["quality"])


def _bad_words(words: set[str], is_quality: bool) -> set[str] | None:
    """None if the words are a flag of which either side may be the bad one."""
    bad = {word for word in words if _BAD.fullmatch(word)}
    if not is_quality:
        return bad | _bad_codes(words - bad)
    if any(map(_GOOD.fullmatch, words)):
        return {word for word in words if not _GOOD.fullmatch(word)}
    if words in ({"0", "1"}, {"0", "100"}, {"true", "false"}):
        return None
    return bad | _bad_codes(words - bad)


def _bad_codes(words: set[str]) -> set[str]:
    if not all(map(_CODE.fullmatch, words)):
        return set()
    codes = {word: int(word, 16 if word.startswith("0x") else 10) for word in words}
    if any(code >= _UA_FIRST_NOT_GOOD for code in codes.values()):
        return {word for word, code in codes.items() if code >= _UA_FIRST_NOT_GOOD}
    qualities = {word: code & ~_DA_LIMIT_BITS for word, code in codes.items()}
    if _DA_CODES.issuperset(qualities.values()) and any(each in _DA_GOOD for each in qualities.values()):
        return {word for word, quality in qualities.items() if quality not in _DA_GOOD}
    return set()
