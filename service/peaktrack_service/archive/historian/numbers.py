"""Numbers as spreadsheets write them: with a decimal point or comma, and perhaps with their thousands grouped."""

import math
import re

MARKS = (".", ",")
_LONGEST = 400
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
# The full-width forms of ASCII, as an East Asian keyboard types them.
_TYPOGRAPHY |= {0xFEE0 + code: chr(code) for code in range(ord("!"), ord("~") + 1)}


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{grouping} '])\d{{3}}(?:(?P=by)\d{{3}})*"
    return re.compile(rf"[+-]?(?:{grouped}|\d+|(?=[{mark}]\d))(?P<rest>(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# A unit after the number, or a currency before it. The apostrophe keeps a spreadsheet from reading a formula.
_WITH_UNIT = re.compile(
    r"'?(?:(?P<currency>[$€£¥])\s?)?(?P<number>[-+]?[\d.,' ]*\d(?:[eE][+-]?\d+)?)"
    r"\s?(?P<unit>(?:[^\W\d_]|[%‰°$€£¥℃]|(?<=\s)1/)[\w%°/·*^$€£. -]{0,11})?"
)
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[\d.,' ]*)\)|(\d[\d.,' ]*)-")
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
    """The number and the unit in a cell such as "85,5 %", or "(3)" for -3. Any other cell comes back whole."""
    if cell[-1:].isdigit() and cell[0].isdigit() and " " not in cell:
        return cell, ""
    text = cell.translate(_TYPOGRAPHY).strip() if len(cell) <= _LONGEST else ""
    if negative := _ACCOUNTANTS_MINUS.fullmatch(text):
        return f"-{negative[1] or negative[2]}", ""
    found = _WITH_UNIT.fullmatch(text)
    if found is None or _NO_UNIT.fullmatch(found["unit"] or ""):
        return cell, ""
    return found["number"], (found["currency"] or "") + (found["unit"] or "")


def is_number(cell: str) -> bool:
    """Under either mark, and with or without a unit."""
    return any(number(split_unit(cell)[0], mark) is not None for mark in MARKS)
