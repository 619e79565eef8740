"""What an update changed, in an operator's words. The journal's own summary is in a programmer's."""

from collections.abc import Iterator, Mapping
from typing import Any

from msgspec import Struct, structs

from peaktrack_service.sessions.spec import Rule, Spec

_PARAMETER = {
    "low": "lower bound",
    "high": "upper bound",
    "log": "logarithmic scale",
    "wrap": "wrapping",
    "max_move": "largest move",
    "min_move": "smallest move",
    "min_hold": "readings between moves",
    "ranges": "allowed ranges",
}
_LIMIT = {"low": "lower limit", "high": "upper limit", "share": "share of readings that may break the limit"}
_VALID = {"low": "lowest valid reading", "high": "highest valid reading"}
_WHOLE = {"safe": "safe setpoint", "rules": "rules", "trial_share": "trial's share", "warm_up": "warm-up readings"}


def of_update(before: Spec, after: Spec) -> str:
    return "; ".join(_changes(before, after))


def _changes(before: Spec, after: Spec) -> Iterator[str]:
    for part, noun, labels in (
        ("parameters", "parameter", _PARAMETER),
        ("constraints", "limit", _LIMIT),
        ("valid", "valid range", _VALID),
    ):
        old, new = ({each.name: each for each in getattr(spec, part)} for spec in (before, after))
        for name in old | new:
            if name not in new:
                yield f"{noun} {name} removed"
            elif name not in old:
                yield f"new {noun} {name}: {_settings(new[name], labels)}"
            else:
                for field, now in structs.asdict(new[name]).items():
                    yield from _change(f"{name}: {labels.get(field, field)}", getattr(old[name], field), now)
    yield from (f"new condition {name}" for name in after.context if name not in before.context)
    for field, label in _WHOLE.items():
        yield from _change(label, getattr(before, field), getattr(after, field))
    for name, now in after.resolved_options.items():
        yield from _change(f"option {name}", before.resolved_options.get(name), now)


def _change(what: str, was: Any, now: Any) -> Iterator[str]:
    if was != now:
        yield f"{what} from {_said(was)} to {_said(now)}"


def _settings(part: Struct, labels: Mapping[str, str]) -> str:
    given = ((field, getattr(part, field.name)) for field in structs.fields(part) if field.name != "name")
    return ", ".join(
        f"{labels.get(field.name, field.name)} {_said(value)}"
        for field, value in given
        if value not in (field.default, [])
    )


def _said(value: Any) -> str:
    match value:
        case bool():
            return "on" if value else "off"
        case float():
            return f"{value:.12g}"
        case None | []:
            return "none"
        case tuple([low, high]):
            return f"{_said(low)} to {_said(high)}"
        case list():
            return f"({', '.join(map(_said, value))})"
        case dict():
            return f"({', '.join(f'{name} {_said(each)}' for name, each in value.items())})"
        case Rule(weights, low, high):
            ends = (f"{word} {_said(end)}" for word, end in (("at least", low), ("at most", high)) if end is not None)
            return f"{' + '.join(f'{_said(weight)} * {name}' for name, weight in weights.items())} {' and '.join(ends)}"
    return str(value)
