"""When an update adds a parameter, every point that the ledger holds gets the value that it has had so far."""

from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin

from msgspec import Struct, structs

from peaktrack_service.sessions.ledger import Ledger
from peaktrack_service.sessions.spec import Spec, Values


def pad_points(ledger: Ledger, spec: Spec) -> None:
    """Points are found by their type, so that none can be forgotten. Records that the journal shares are copied."""
    for name, kind in _fields_with_points(type(ledger)):
        setattr(ledger, name, _padded(getattr(ledger, name), kind, spec))


def _padded(item: Any, kind: Any, spec: Spec) -> Any:
    if item is None or not _holds_points(kind):
        return item
    if kind == Values:
        return spec.padded(item)
    if isinstance(item, Struct):
        fields = _fields_with_points(type(item))
        return structs.replace(item, **{name: _padded(getattr(item, name), each, spec) for name, each in fields})
    parts = get_args(kind)
    if get_origin(kind) is UnionType:
        return _padded(item, next(filter(_holds_points, parts)), spec)
    if isinstance(item, dict):
        return {key: _padded(each, parts[1], spec) for key, each in item.items()}
    if isinstance(item, tuple):
        return tuple(_padded(each, part, spec) for each, part in zip(item, parts, strict=True))
    return [_padded(each, parts[0], spec) for each in item]


@cache
def _fields_with_points(kind: type[Struct]) -> list[tuple[str, Any]]:
    return [(field.name, field.type) for field in structs.fields(kind) if _holds_points(field.type)]


@cache
def _holds_points(kind: Any) -> bool:
    if isinstance(kind, type) and issubclass(kind, Struct):
        # A Choice's list of choices has the type of a point.
        return "choices" not in kind.__struct_fields__ and bool(_fields_with_points(kind))
    return kind == Values or any(map(_holds_points, get_args(kind)))
