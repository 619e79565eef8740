"""A number worked out from others, such as `heat / gas`. Only arithmetic is possible."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from peaktrack.bridges.links.base import Fault
from peaktrack.errors import shown
from peaktrack.files.toml import Table

_FUNCTIONS: dict[str, Callable[..., Any]] = {"abs": abs, "min": min, "max": max}
_FUNCTIONS |= {name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "hypot")}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    # A power of floats overflows at once, where one of integers would be worked out in full.
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_ALLOWED = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.IfExp),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.And, ast.Or, ast.Compare, *_OPERATORS),
)
# Keeps the nesting within what Python can evaluate.
_MOST_NODES = 500
# Room for so many long names. It is checked first, as parsing takes far more memory than the text.
_MOST_CHARACTERS = 20_000
_TOO_LONG = "which is too long: work some of it out in the plant"
# Text in quotes, or else a run of spaces and comments.
_QUOTED_OR_BLANK = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')|(?:\s|#.*)+""")
_SYNTAX = f"use numbers, names, + - * / // % **, comparisons, and, or, not, if-else and {', '.join(_FUNCTIONS)}"


class Expression:
    def __init__(self, table: Table, key: str) -> None:
        self._table, self._key, self.text = table, key, table.get(key, str)
        if len(self.text) > _MOST_CHARACTERS:
            raise self.error(_TOO_LONG)
        # A comment ends with its line, so it is taken out before the lines are joined.
        self.text = _QUOTED_OR_BLANK.sub(lambda found: found[1] or " ", "\n".join(self.text.splitlines())).strip()
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(self.text, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.error(f"which cannot be read: {_SYNTAX}") from None
        nodes = list(ast.walk(self._tree))
        if len(nodes) > _MOST_NODES:
            raise self.error(_TOO_LONG)
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        # A name that is compared with text, as in `mode == "auto"`, stands for text. Every other is a number.
        with_text = dict(filter(None, map(_name_and_text, nodes)))
        self.texts = {name.id: {str(t.value) for n, t in with_text.items() if n.id == name.id} for name in with_text}
        self.names = sorted({node.id for node in nodes if isinstance(node, ast.Name) and node not in called})
        for node in nodes:
            if not isinstance(node, _ALLOWED) or (node in called and getattr(node, "id", "") not in _FUNCTIONS):
                raise self.error(f"which has more than arithmetic: {_SYNTAX}")
            if isinstance(node, ast.Name) and node.id in self.texts and node not in with_text:
                raise self.error(f"where {node.id} is both text and a number")
            if isinstance(node, ast.Constant) and node not in with_text.values():
                if not isinstance(node.value, int | float):
                    raise self.error(f"where {shown(node.value)} is not a number")
                try:
                    node.value = float(node.value)
                except OverflowError:
                    raise self.error("which has a number that is too large: keep below 1e308") from None

    def error(self, problem: str) -> Exception:
        return self._table.error(self._key, f"is {shown(self.text)}, {problem}")

    def evaluate(self, look_up: Callable[[str], float | str]) -> float:
        """A name is looked up only if it is reached, so `a if on else 0` does not need `a` while `on` is false."""
        used: dict[str, float | str] = {}

        def name(node: ast.Name) -> float | str:
            return used.setdefault(node.id, look_up(node.id))

        try:
            result = _value(self._tree.body, name)
        except (ArithmeticError, TypeError, ValueError) as error:
            raise Fault(f"{self.text} cannot be worked out{_with(used)}: {error}") from None
        if not isinstance(result, int | float) or not math.isfinite(result):
            raise Fault(f"{self.text} is not a finite number{_with(used)}")
        return float(result)


def _value(node: ast.expr, name: Callable[[ast.Name], float | str]) -> Any:
    match node:
        case ast.Constant(constant):
            return constant
        case ast.Name():
            return name(node)
        case ast.Call(ast.Name(function), arguments):
            return _FUNCTIONS[function](*(_value(argument, name) for argument in arguments))
        case ast.IfExp(test, body, otherwise):
            return _value(body if _value(test, name) else otherwise, name)
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_value(operand, name))
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](_value(left, name), _value(right, name))
        case ast.BoolOp(sign, operands):
            for operand in operands:
                if bool(value := _value(operand, name)) == isinstance(sign, ast.Or):
                    break
            return value
        case ast.Compare(first, signs, operands):
            value = _value(first, name)
            for comparison, operand in zip(signs, operands, strict=True):
                if not _OPERATORS[type(comparison)](value, value := _value(operand, name)):
                    return False
            return True
    raise AssertionError(f"{ast.dump(node)} was let through")


def _name_and_text(node: ast.AST) -> tuple[ast.Name, ast.Constant] | None:
    match node:
        case ast.Compare(ast.Name() as name, [ast.Eq() | ast.NotEq()], [ast.Constant(str()) as text]):
            return name, text
    return None


def _with(used: Mapping[str, float | str]) -> str:
    return " with " + ", ".join(f"{name} = {value!r}" for name, value in used.items()) if used else ""
