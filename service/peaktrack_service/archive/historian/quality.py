"""A historian's own verdict on its rows: a column of quality or status, in words or in OPC's codes."""

import re
from collections.abc import Iterator
from typing import Literal

from peaktrack_service.archive.historian.header import folded, name_and_unit
from peaktrack_service.archive.historian.report import Cause, Report
from peaktrack_service.archive.historian.table import Table

_TITLE = re.compile(
    r"(?P<before>.*?)[ .:/-]*(?:(?P<quality>qualit(?:y|ät|aet|at|é|à)|calidad|kwaliteit|güte|\bq|\bqual)|status|state"
    r"|\b(?:is ?)?(?:(?P<valid>valid(?:ity|ité)?|gültig(?:keit)?|good$)|"
    r"(?P<invalid>invalid|ungültig|questionable|bad$)))"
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
# A building's controller gives a set of flags, as in {down,stale}. Those such as alarm and overridden are sound.
_FLAGS = re.compile(r"\{(.*)\}.*")
# These may as well tell of a machine, so they count only as such a flag or in a column that has a good word.
_UNREACHED = ("down", "disabled", "unknown", "unavailable")
_YES, _NO = {"1", "1.0", "true", "yes", "y", "ja", "wahr"}, {"0", "0.0", "false", "no", "n", "nein", "falsch"}
# A validity may have a few more codes, for events such as a lost connection.
_VALIDITY_CODES = {*_YES, *_NO, "2", "3", "-1"}
_Role = Literal["status", "quality", "valid", "invalid"]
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


def skip_bad_quality(table: Table, given: int | None, report: Report) -> None:
    """`given` is the column of quality, if the user has named one."""
    for place, role in _quality_columns(table, given):
        cells = table.column(place)
        words = {cell: folded(cell[:_LONGEST]) for cell in {cells[index] for index in report.kept()} if cell.strip()}
        bad = _bad_words(set(words.values()), role)
        if bad is None:
            report.doubts.append(
                f"column {table.title(place)} is not used, as nothing shows which of its values mean a bad reading: "
                "write Good and Bad in it"
            )
            continue
        cause = Cause("quality", f"{table.title(place)} says that it is bad", "remove the row", place)
        report.skip((index for index, cell in enumerate(cells) if words.get(cell) in bad), cause)


def _quality_columns(table: Table, given: int | None) -> Iterator[tuple[int, _Role]]:
    """Each column that judges a wanted one or the whole row, and what its header says that it holds."""
    if given is not None:
        found = _TITLE.fullmatch(folded(table.titles[given][:_LONGEST]))
        yield given, _role(found) if found and (found["valid"] or found["invalid"]) else "quality"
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
            yield place, _role(found)


def _role(title: re.Match[str]) -> _Role:
    return "valid" if title["valid"] else "invalid" if title["invalid"] else "quality" if title["quality"] else "status"


def _bad_words(words: set[str], role: _Role) -> set[str] | None:
    """None if the words are a flag of which either side may be the bad one."""
    if flags := {word: found[1] for word in words if (found := _FLAGS.fullmatch(word))}:
        bad = {word for word, text in flags.items() if any(map(_is_bad_flag, text.split(",")))}
        return bad | (_bad_words(words - flags.keys(), role) or set())
    bad = {word for word in words if _BAD.fullmatch(word)}
    if role == "invalid":
        return words & _YES if words <= _YES | _NO else set()
    if role == "valid" and words - bad and words - bad <= _VALIDITY_CODES:
        # Some protocols write 0 for a good reading, so zeros alone say nothing.
        return words - _YES if words & _YES or not any(word[0].isdigit() for word in words) else None
    if role == "status":
        unreached = set(filter(_is_bad_flag, words)) if any(map(_GOOD.fullmatch, words)) else set()
        return bad | unreached | _bad_codes(words - bad)
    if any(map(_GOOD.fullmatch, words)):
        return {word for word in words if not _GOOD.fullmatch(word)}
    if words in ({"0", "1"}, {"0", "100"}, {"true", "false"}):
        return None
    return bad | _bad_codes(words - bad)


def _is_bad_flag(flag: str) -> bool:
    return flag.strip() in _UNREACHED or bool(_BAD.fullmatch(flag.strip()))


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
