"""Saves an optimizer as plain lists, numbers, strings and bytes, and restores it without running any saved code."""

from collections import deque
from collections.abc import Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np

_PLAIN = (type(None), bool, float, str, bytes)
_NAMED_TUPLES: dict[str, Any] = {}
TupleT = TypeVar("TupleT", bound=tuple[Any, ...])


class State:
    """Base of every object that an optimizer keeps.

    Attributes may be None, bool, int, float, str, bytes, NumPy scalars, numeric arrays, a PCG64 `Generator`, other
    `State` objects, and lists, tuples, `savable` named tuples, deques and dicts of these. An object that is referred
    to twice is still one object after a restore, but a view of an array becomes a copy. Do not use `__slots__`.
    """

    # Attributes that only cache what follows from the others. After a restore they have their class's defaults.
    unsaved: ClassVar[tuple[str, ...]] = ()
    # For each attribute that has been renamed, the name under which it is still saved.
    saved_names: ClassVar[Mapping[str, str]] = {}
    _saved_as: ClassVar[str]
    _classes: ClassVar[dict[str, type["State"]]] = {}

    def __saved__(self) -> dict[str, Any]:
        """What is saved, by name. A class that keeps a record of its own overrides this and `__restore__`."""
        return {
            self.saved_names.get(name, name): value for name, value in vars(self).items() if name not in self.unsaved
        }

    def __restore__(self, saved: dict[str, Any]) -> None:
        """Called on an empty object."""
        names = {saved_name: name for name, saved_name in self.saved_names.items()}
        for name, value in saved.items():
            object.__setattr__(self, names.get(name, name), value)

    def __init_subclass__(cls, saved_as: str | None = None, **kwargs: Any) -> None:
        """A class that has been renamed or moved gives its former "module:Name" as `saved_as`."""
        super().__init_subclass__(**kwargs)
        cls._saved_as = saved_as or _class_key(cls)
        State._classes[cls._saved_as] = cls


def savable(cls: type[TupleT]) -> type[TupleT]:
    """Let a `NamedTuple` class be part of a state."""
    _NAMED_TUPLES[_class_key(cls)] = cls
    return cls


def _class_key(cls: type) -> str:
    return f"{cls.__module__}:{cls.__qualname__}"


def dump(root: object) -> Any:
    """Return `root` as nested lists of plain values."""
    # Each is held on to, or a later object could get the id of one that was made only to be saved.
    seen: dict[int, tuple[int, object]] = {}

    def walk(item: Any) -> Any:
        kind = type(item)
        if kind in _PLAIN:
            return item
        if kind is int:
            return item if -(2**63) <= item < 2**63 else ["bigint", hex(item)]
        if kind is tuple:
            return ["tuple", [walk(part) for part in item]]
        if isinstance(item, tuple) and _class_key(kind) in _NAMED_TUPLES:
            return ["named", _class_key(kind), [walk(part) for part in item]]
        if isinstance(item, np.generic):
            return ["scalar", item.dtype.str, item.tobytes()]
        if id(item) in seen:
            return ["ref", seen[id(item)][0]]
        seen[id(item)] = (len(seen), item)
        if kind is np.ndarray and item.dtype.kind in "biuf":
            # The memory order is kept because it decides how BLAS rounds.
            order = "F" if item.flags.f_contiguous and not item.flags.c_contiguous else "C"
            return ["array", item.dtype.str, list(item.shape), order, item.tobytes(order)]
        if kind is list:
            return ["list", [walk(part) for part in item]]
        if kind is deque:
            return ["deque", item.maxlen, [walk(part) for part in item]]
        if kind is dict:
            return ["dict", [[walk(key), walk(value)] for key, value in item.items()]]
        if kind is np.random.Generator and type(item.bit_generator) is np.random.PCG64:
            bits = item.bit_generator.state
            return [
                "pcg64",
                hex(bits["state"]["state"]),
                hex(bits["state"]["inc"]),
                bits["has_uint32"],
                bits["uinteger"],
            ]
        if isinstance(item, State):
            return ["object", item._saved_as, {name: walk(value) for name, value in item.__saved__().items()}]
        raise TypeError(f"cannot save a {kind.__qualname__}: keep plain data, or derive the class from State")

    return walk(root)


def load(tree: Any) -> Any:
    """Rebuild what `dump` returned. Only `State` classes that are already imported can be made."""
    made: list[Any] = []

    def keep(item: Any) -> Any:
        made.append(item)
        return item

    def walk(node: Any) -> Any:
        if type(node) is not list:
            return node
        match node:
            case ["array", dtype, shape, order, data]:
                return keep(np.frombuffer(data, dtype).reshape(shape, order=order).copy(order=order))
            case ["object", key, attributes]:
                instance = keep(object.__new__(State._classes[key]))
                instance.__restore__({name: walk(value) for name, value in attributes.items()})
                return instance
            case ["ref", index]:
                return made[index]
            case ["scalar", dtype, data]:
                return np.frombuffer(data, dtype)[0]
            case ["tuple", parts]:
                return tuple(walk(part) for part in parts)
            case ["named", key, parts]:
                return _NAMED_TUPLES[key](*(walk(part) for part in parts))
            case ["list", parts]:
                items = keep([])
                items.extend(walk(part) for part in parts)
                return items
            case ["deque", maxlen, parts]:
                items = keep(deque(maxlen=maxlen))
                items.extend(walk(part) for part in parts)
                return items
            case ["dict", pairs]:
                mapping = keep({})
                mapping.update((walk(key), walk(value)) for key, value in pairs)
                return mapping
            case ["bigint", digits]:
                return int(digits, 16)
            case ["pcg64", state, increment, has_uint32, uinteger]:
                bits = np.random.PCG64()
                bits.state = {
                    "bit_generator": "PCG64",
                    "state": {"state": int(state, 16), "inc": int(increment, 16)},
                    "has_uint32": has_uint32,
                    "uinteger": uinteger,
                }
                return keep(np.random.Generator(bits))
        raise ValueError(f"unknown saved item {node[:1]}")

    return walk(tree)
