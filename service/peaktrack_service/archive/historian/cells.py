"""Reads whole columns as numbers, settings and extras. Each distinct cell is read once, as a long file has few."""

import math
from collections import Counter
from typing import Any

from peaktrack.errors import shown
from peaktrack.files.history_csv import choice_cells, numeric_cells
from peaktrack_service.archive.historian.columns import Columns
from peaktrack_service.archive.historian.decimal_mark import MARK_NAMES, accepts, find_mark
from peaktrack_service.archive.historian.header import folded, name_and_unit
from peaktrack_service.archive.historian.numbers import MARKS, number, split_unit
from peaktrack_service.archive.historian.quality import is_bad_word
from peaktrack_service.archive.historian.report import Cause, Kind, Report
from peaktrack_service.sessions import limits
from peaktrack_service.sessions.space import Space
from peaktrack_service.sessions.space.axes import Axis
from peaktrack_service.sessions.spec import ChoiceParameter, Parameter, Value

# A historian keeps single precision, and may print only seven of its digits.
_SINGLE_PRECISION = 1e-6
_SWITCH = dict.fromkeys(("on", "true", "yes", "open", "running", "active", "ein", "an", "ja", "wahr"), 1)
_SWITCH |= dict.fromkeys(("off", "false", "no", "closed", "stopped", "inactive", "aus", "nein", "falsch"), 0)
# What programs write for a number that they do not have.
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "<na>", "null", "\\n", "none", "unknown", "unavailable"}
_MISSING |= {"-", "--", "---"}
# By a cell's text: what it says, or why its row cannot be used.
Readings = dict[str, Any]


def is_missing(cell: str) -> bool:
    return cell.strip().lower().lstrip("'") in _MISSING


class _Choices:
    """A parameter's choices by their cells, in any case if that leaves one. Numbers are left to be read as numbers."""

    def __init__(self, choices: list[Value]) -> None:
        self._exact: dict[str, list[Value]] = {cell: [] for cell in numeric_cells(choices)}
        self._loose: dict[str, list[Value]] = {}
        for choice, cell in zip(choices, choice_cells(choices), strict=True):
            if type(choice) not in (int, float):
                self._exact[cell.strip()] = [choice]
                self._loose.setdefault(folded(cell), []).append(choice)
        for word, state in _SWITCH.items():
            self._loose.setdefault(word, [choice for choice in choices if choice is bool(state)])

    def find(self, cell: str) -> list[Value]:
        """The choice, as a list that is empty if there is none."""
        found = self._exact.get(cell.strip())
        alike = self._loose.get(folded(cell), []) if found is None else found
        return alike if len(alike) == 1 else []


class Cells:
    """The cells of the rows that `report` has kept so far."""

    def __init__(self, columns: Columns, space: Space, report: Report, decimal: str) -> None:
        self._columns, self._table, self._kept = columns, columns.table, list(report.kept())
        self._parameters = dict(zip(space.names, zip(space.parameters, space.axes, strict=True), strict=True))
        self._choices = {
            parameter.name: _Choices(parameter.choices)
            for parameter in space.parameters
            if isinstance(parameter, ChoiceParameter)
        }
        self._counts: dict[int, Counter[str]] = {}
        self._mark = decimal or find_mark(columns, space, self._kept, self._is_choice)

    def numbers(self, place: int) -> Readings:
        """A column has one unit, so that 5000 W cannot pass for kilowatts."""
        parts = {cell: split_unit(cell) for cell in self._distinct(place)}
        unit = self._unit(place, parts)
        readings: Readings = {}
        for cell, (digits, own_unit) in parts.items():
            value = number(digits, self._mark)
            if value is None or (own_unit and is_bad_word(own_unit)):
                readings[cell] = self._no_number(place, digits)
            elif own_unit and folded(own_unit) != unit:
                readings[cell] = self._cause("unreadable", place, "has another unit", f"give it in {shown(unit)}")
            else:
                readings[cell] = value
        # Among other numbers, "off" tells of the sensor and is not zero.
        if all(isinstance(value, Cause) or value in (0, 1) for value in readings.values()):
            readings |= {cell: _SWITCH[folded(cell)] for cell in readings if folded(cell) in _SWITCH}
        return readings

    def settings(self, place: int, name: str) -> Readings:
        """The values of the parameter `name`."""
        (parameter, axis), choices = self._parameters[name], self._choices.get(name)
        readings = self.numbers(place)
        for cell, value in readings.items():
            if choices and (found := choices.find(cell)):
                readings[cell] = found[0]
            elif choices or not isinstance(value, Cause):
                try:
                    readings[cell] = _setting(parameter, axis, cell if isinstance(value, Cause) else value)
                except ValueError as remedy:
                    readings[cell] = self._cause("range", place, "is not in the session's space", str(remedy))
        return readings

    def texts(self, place: int) -> Readings:
        """Of a condition that is text. Only an empty cell is unknown, as a product may well be called NA."""
        too_long = self._cause("unreadable", place, "is too long", f"keep it to {limits.NAME_LENGTH} characters")
        texts = {cell: cell.strip().removeprefix("'") or None for cell in self._distinct(place)}
        return {cell: too_long if len(text or "") > limits.NAME_LENGTH else text for cell, text in texts.items()}

    def extras(self, place: int, name: str) -> Readings:
        readings: Readings = {}
        for cell in self._distinct(place):
            if max(len(cell), len(name)) > limits.NAME_LENGTH:
                remedy = f"keep an extra and its name to {limits.NAME_LENGTH} characters"
                readings[cell] = self._cause("unreadable", place, "is too long", remedy)
            elif (value := number(cell, self._mark)) is not None:
                readings[cell] = value if abs(value) < 2**63 else float(value)
            else:
                readings[cell] = {"true": True, "false": False}.get(cell.strip().lower(), cell.removeprefix("'"))
        return readings

    def _is_choice(self, place: int, cell: str) -> bool:
        return any(self._columns.params.get(name) == place and each.find(cell) for name, each in self._choices.items())

    def _distinct(self, place: int) -> Counter[str]:
        if place not in self._counts:
            self._counts[place] = Counter(map(self._table.column(place).__getitem__, self._kept))
        return self._counts[place]

    def _unit(self, place: int, parts: dict[str, tuple[str, str]]) -> str:
        """The commonest unit in the cells, unless the header names one and most cells leave it at that."""
        counts = self._distinct(place)
        units: Counter[str] = Counter()
        for cell, (_, unit) in parts.items():
            if unit and not is_bad_word(unit):
                units[folded(unit)] += counts[cell]
        stated = name_and_unit(self._table.titles[place])[1]
        commonest, count = units.most_common(1)[0] if units else ("", 0)
        return stated if stated in units or (stated and 2 * count <= len(self._kept)) else commonest

    def _no_number(self, place: int, digits: str) -> Cause:
        if not digits.strip():
            return self._cause("unreadable", place, "is empty", "give a number, or remove the row")
        if number(digits, self._mark) is None and any(number(digits, mark) is not None for mark in MARKS):
            remedy = f"write it with {MARK_NAMES[self._mark]}"
            return self._cause("unreadable", place, "has another decimal mark", remedy)
        return self._cause("unreadable", place, "is not a number", "give a finite number")

    def _cause(self, kind: Kind, place: int, reason: str, remedy: str) -> Cause:
        return Cause(kind, f"{self._table.title(place)} {reason}", remedy, place)


def _setting(parameter: Parameter, axis: Axis, value: Any) -> Value:
    """`value`, or the step, bound or choice that it misses by a rounding error. Raises `ValueError` with the remedy."""
    try:
        return axis.check(value)
    except ValueError:
        if isinstance(value, float):
            for near in _allowed_near(parameter, value):
                if abs(near - value) <= _SINGLE_PRECISION * abs(value) and accepts(axis, near):
                    return axis.check(near)
        raise


def _allowed_near(parameter: Parameter, value: float) -> list[float]:
    if isinstance(parameter, ChoiceParameter):
        numbers = (
            choice for choice in parameter.choices if isinstance(choice, int | float) and type(choice) is not bool
        )
        return sorted(numbers, key=lambda choice: abs(choice - value))[:1]
    if parameter.step is None or not parameter.low < value < parameter.high:
        return [parameter.low, parameter.high, *(end for ends in parameter.ranges for end in ends)]
    return [value - math.remainder(value - parameter.low, parameter.step)]
