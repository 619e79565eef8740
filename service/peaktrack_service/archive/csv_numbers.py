"""Numbers as spreadsheets write them: with a decimal point or comma, and perhaps with their thousands grouped."""

import math
import re

MARKS = (".", ",")
_LONGEST = 400
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{grouping} '])\d{{3}}(?:(?P=by)\d{{3}})*"
    return re.compile(rf"[+-]?(?:{grouped}|\d+|(?=[{mark}]\d))(?P<rest>(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# A unit after the number, or a currency before it. The apostrophe keeps a spreadsheet from reading a formula.
_WITH_UNIT = re.compile(
    r"'?(?:(?P<currency>[$€£¥])\s?)?(?P<number>[-+\u2212]?[\d.,'\u2019\s]*\d(?:[eE][+-]?\d+)?)"
    r"\s?(?P<unit>(?:[^\W\d_]|[%‰°$€£¥℃]|(?<=\s)1/)[\w%°/·*^$€£. -]{0,11})?"
)
# What follows a number and is no unit: a broken exponent, a radix, or a factor as in 1.2k.
_NO_UNIT = re.compile(r"[eE][+-]?|[xX][\da-fA-F]*|[kM]|(?i:mio|mrd|tsd|mn|bn)\.?|.*\d\d.*")


def number(cell: str, mark: str) -> int | float | None:
    """The finite number in `cell` if `mark` is the decimal mark, or None. A whole number keeps all of its digits."""
    text = cell.strip() if cell.isascii() else cell.translate(_TYPOGRAPHY).strip()
    found = _PATTERNS[mark].fullmatch(text) if len(text) <= _LONGEST else None
    # Nobody groups the digits before an exponent, so 1.234E+05 has a decimal point.
    if found is None or (found["by"] and "e" in found["rest"].lower()):
        return None
    if found["by"]:
        text = text.replace(found["by"], "")
    value = float(text.replace(mark, "."))
    if not math.isfinite(value):
        return None
    return value if found["rest"] else int(text)


def split_unit(cell: str) -> tuple[str, str]:
    """The parts of a cell such as "85,5 %". Any other cell comes back whole, with no unit."""
    if cell[-1:].isdigit() and cell[0].isdigit() and " " not in cell:
        return cell, ""
    found = _WITH_UNIT.fullmatch(cell.strip()) if len(cell) <= _LONGEST else None
    if found is None or _NO_UNIT.fullmatch(found["unit"] or ""):
        return cell, ""
    return found["number"], (found["currency"] or "") + (found["unit"] or "")
