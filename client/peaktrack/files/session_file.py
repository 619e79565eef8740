"""A session's definition in TOML, for `peaktrack create` and the bridges."""

from typing import Any

from peaktrack.errors import shown
from peaktrack.files.toml import Table
from peaktrack.space import Choice, Dimension, Float, Int, Limit, Linear

_SCALARS = {
    "goal": str,
    "mode": str,
    "algorithm": str,
    "seed": int,
    "noise": float,
    "expire_after": float,
    "trial_share": float,
    "warm_up": int,
}
SESSION_KEYS = ("name", *_SCALARS, "space", "start", "options", "constraints", "context", "safe", "valid", "rules")
_NUMERIC_KEYS = ("type", "low", "high", "log", "step", "wrap", "max_move", "min_move", "min_hold", "ranges")
_CONTEXT_KINDS = {"number": float, "float": float, "text": str, "str": str}


def session_arguments(table: Table) -> dict[str, Any]:
    """The arguments of `create_session`. The caller decides which other keys `table` may have."""
    space = table.table("space")
    optional = {"context": _context(table), "safe": table.get("safe", dict, None)}
    optional["valid"] = _limits(table, "valid")
    optional["rules"] = [rule_in(each) for each in table.tables("rules")]
    return {
        "name": table.get("name", str),
        "space": {name: _dimension(space, name) for name in space.content},
        **{key: table.get(key, kind) for key, kind in _SCALARS.items() if key in table.content},
        "goal": _keyword(table, "goal", ("maximize", "minimize")),
        **({"mode": _keyword(table, "mode", ("search", "live"))} if "mode" in table.content else {}),
        "start": table.get("start", dict, None),
        "options": table.get("options", dict, None),
        "constraints": _limits(table, "constraints"),
        **{key: value for key, value in optional.items() if value},
    }


def update_arguments(table: Table) -> dict[str, Any]:
    """The arguments of `update`, from those keys of a session file that it can change."""
    space = table.table("space", required=False)
    # A pair changes the bounds and keeps the rest.
    pairs = {name: tuple(given) for name, given in space.content.items() if isinstance(given, list)}
    dimensions = {name: _dimension(space, name) for name in space.content}
    return {
        "space": dimensions | pairs,
        "context": _context(table),
        "rules": [rule_in(each) for each in table.tables("rules")] if "rules" in table.content else None,
        **{key: _limits(table, key) for key in ("constraints", "valid")},
        **{key: table.get(key, dict, None) for key in ("start", "safe", "options")},
        **{key: table.get(key, _SCALARS[key], None) for key in ("trial_share", "warm_up")},
    }


def _context(table: Table) -> Any:
    """A list of names, or a table that says of each whether it is a number or text."""
    if not isinstance(table.content.get("context"), dict):
        return table.get("context", list, None)
    kinds = table.table("context")
    return {name: _CONTEXT_KINDS[_keyword(kinds, name, tuple(_CONTEXT_KINDS))] for name in kinds.content}


def _keyword(table: Table, key: str, known: tuple[str, ...]) -> str:
    """In any letter case, and in British spelling too."""
    given: str = table.get(key, str)
    if (word := given.strip().lower().replace("mise", "mize")) not in known:
        raise table.error(key, f"is {shown(given)}: give {' or '.join(map(repr, known))}")
    return word


def rule_in(table: Table) -> Linear:
    table.allow_only(("weights", "low", "high"))
    weights = table.table("weights")
    return Linear(
        {name: weights.get(name, float) for name in weights.content},
        low=table.get("low", float, None),
        high=table.get("high", float, None),
    )


def _dimension(space: Table, name: str) -> Dimension:
    given = space.content[name]
    if not isinstance(given, dict):
        if isinstance(given, list) and len(given) == 2 and all(type(bound) in (int, float) for bound in given):
            return Float(*given)
        raise space.error(
            name, f"is {shown(given)}: give [low, high], {{ low = ..., high = ... }} or {{ choices = [...] }}"
        )
    table = space.table(name)
    table.allow_only((*_NUMERIC_KEYS, "choices"))
    kind = table.get("type", str, "choice" if "choices" in given else "float").strip().lower()
    if kind == "choice":
        table.allow_only(("type", "choices", "min_hold"))
        return Choice(table.get("choices", list), min_hold=table.get("min_hold", int, None))
    if kind not in ("float", "int"):
        raise table.error("type", f'is {shown(kind)}: give "float", "int" or "choice"')
    table.allow_only(_NUMERIC_KEYS)
    number = int if kind == "int" else float
    kinds = {
        "log": bool,
        "wrap": bool,
        "step": number,
        "max_move": number,
        "min_move": number,
        "min_hold": int,
        "ranges": list,
    }
    settings = {key: table.get(key, wanted) for key, wanted in kinds.items() if given.get(key) is not None}
    return (Int if kind == "int" else Float)(table.get("low", number), table.get("high", number), **settings)


def _limits(table: Table, key: str) -> dict[str, Limit]:
    limits = table.table(key, required=False)
    return {name: _limit(limits.table(name)) for name in limits.content}


def _limit(table: Table) -> Limit:
    table.allow_only(("low", "high", "share"))
    low, high = table.get("low", float, None), table.get("high", float, None)
    return Limit(low=low, high=high, share=table.get("share", float, 0.0))
