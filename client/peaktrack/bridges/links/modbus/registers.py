"""Where a Modbus device keeps a number, and in which form."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from peaktrack.bridges.links.base import Fault
from peaktrack.bridges.links.number_types import FLOATS, bounds_around, fits, nearest_held, telling_values
from peaktrack.bridges.links.tables import one_of, whole_number
from peaktrack.errors import shown
from peaktrack.files.toml import Table
from peaktrack.space import Choice, Dimension, Float

AREAS = {"holding": "holding register", "input": "input register", "coil": "coil", "discrete": "discrete input"}
DEVICE_KEYS = ("unit", "word_order")
_BIT_AREAS = ("coil", "discrete")
_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f"}
_CODES |= {"int64": "q", "uint64": "Q", "float64": "d"}
_ADDRESSES = 65_536
_WORD_BITS = 16


@dataclass(frozen=True)
class Register:
    """The number is `offset` + `scale` * what the device holds. `address` counts from 0, as in a request."""

    area: str
    address: int
    unit: int
    # The `struct` code of the type, or None for a single bit.
    code: str | None = None
    bit: int | None = None
    low_word_first: bool = False
    scale: Decimal = Decimal(1)
    offset: Decimal = Decimal(0)
    # The contents, high byte first, that stand for "no data".
    no_data: frozenset[bytes] = frozenset()

    @classmethod
    def read(cls, table: Table, key: str, device: Table) -> "Register":
        given = table.content[key]
        areas = [area for area in AREAS if area in given] if isinstance(given, dict) else []
        if len(areas) != 1:
            example = '{ holding = 0, type = "int16" }'
            raise table.error(key, f"is {shown(given)}: give one of {', '.join(AREAS)}, as in {example}")
        entry, [area] = table.table(key), areas
        unit = whole_number(entry, "unit", 0, 255, whole_number(device, "unit", 0, 255, 1))
        if area in _BIT_AREAS or "bit" in given:
            entry.allow_only((area, "unit") if area in _BIT_AREAS else (area, "unit", "bit", "no_data"))
            bit = whole_number(entry, "bit", 0, _WORD_BITS - 1) if "bit" in given else None
            return cls(area, whole_number(entry, area, 0, _ADDRESSES - 1), unit, bit=bit, no_data=_markers(entry, "H"))
        entry.allow_only((area, "type", "scale", "offset", "no_data", *DEVICE_KEYS))
        if "type" not in given:
            raise entry.error("type", f"is missing: give one of {', '.join(map(repr, _CODES))}")
        code, orders = _CODES[one_of(entry, "type", _CODES)], ("big", "little")
        order = one_of(entry, "word_order", orders, one_of(device, "word_order", orders, "big"))
        scale, offset = entry.get("scale", float, 1), entry.get("offset", float, 0)
        if not scale or not math.isfinite(scale):
            raise entry.error("scale", f"is {shown(scale)}: give a finite number other than 0")
        if not math.isfinite(offset):
            raise entry.error("offset", f"is {shown(offset)}: give a finite number")
        address = whole_number(entry, area, 0, _ADDRESSES - _words(code))
        scaling = Decimal(str(scale)), Decimal(str(offset))
        return cls(area, address, unit, code, None, order == "little", *scaling, _markers(entry, code))

    def __str__(self) -> str:
        return f"{AREAS[self.area]} {self.address} of unit {self.unit}"

    @property
    def count(self) -> int:
        return _words(self.code) if self.code else 1

    @property
    def writable(self) -> bool:
        return self.area in ("holding", "coil") and self.bit is None

    @property
    def resolution(self) -> float:
        return float(abs(self.scale)) if self.code and self.code not in FLOATS else 0.0

    def overlaps(self, other: "Register") -> bool:
        together = (self.area, self.unit) == (other.area, other.unit)
        return together and self.address < other.address + other.count and other.address < self.address + self.count

    def decode(self, words: Sequence[int]) -> Any:
        content = struct.pack(f">{self.count}H", *self._ordered(words))
        if content in self.no_data:
            raise Fault(f"{self} holds 0x{content.hex().upper()}, its marker for no data")
        if self.code is None:
            return bool(words[0] >> (self.bit or 0) & 1)
        (raw,) = struct.unpack(f">{self.code}", content)
        # In decimal, so that 1225 at a scale of 0.001 is 1.225.
        return raw if self.scale == 1 and not self.offset else float(self.offset + self.scale * Decimal(raw))

    def encode(self, value: Any, dimension: Dimension) -> list[int]:
        if self.code is None and value in (0, 1):
            return [int(value)]
        if self.code and isinstance(value, int | float):
            low, high = sorted(map(self._raw, bounds_around(value, dimension)))
            if fits(self._raw(value), "f" if self.code == "f" else "d"):
                raw = nearest_held(self._raw(value), self.code, low, high)
                if fits(raw, self.code) and struct.pack(f">{self.code}", raw) not in self.no_data:
                    return self.pack(raw)
        raise Fault(f"{self} cannot hold {shown(value)}")

    def pack(self, raw: float) -> list[int]:
        return self._ordered(struct.unpack(f">{self.count}H", struct.pack(f">{self.code}", raw)))

    def check_holds(self, dimension: Dimension) -> None:
        for value in telling_values(dimension):
            held = self.decode(self.encode(value, dimension))
            rounds = (isinstance(dimension, Float) and not dimension.step) or not self.resolution
            if not rounds and abs(held - value) > self.resolution / 1000:
                raise Fault(f"{self} cannot hold {shown(value)}, only {held}")
        if not isinstance(dimension, Choice) and self.resolution > (dimension.max_move or math.inf):
            raise Fault(f"{self} moves by {self.resolution:g} at the least, which is more than max_move")

    def _raw(self, value: float) -> float:
        raw = (Decimal(str(value + 0)) - self.offset) / self.scale
        return int(raw) if raw.is_finite() and raw == int(raw) else float(raw)

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(reversed(words) if self.low_word_first else words)


def _markers(entry: Table, code: str) -> frozenset[bytes]:
    """Manuals give a marker as the number or as its bits, so -32768 and 0x8000 are the same for an int16."""
    given, size = entry.content.get("no_data", []), 2 * _words(code)
    contents = set()
    for marker in given if isinstance(given, list) else [given]:
        if type(marker) is int and marker >= 0 and marker.bit_length() <= 8 * size and code not in FLOATS:
            contents.add(marker.to_bytes(size))
        elif fits(marker, code):
            contents.add(struct.pack(f">{code}", marker if code in FLOATS else int(marker)))
            # As bits, a small number would be a float next to 0.
            if type(marker) is int and code in FLOATS and 8 * size - 8 < marker.bit_length() <= 8 * size and marker > 0:
                contents.add(marker.to_bytes(size))
        else:
            raise entry.error("no_data", f"has {shown(marker)}: give a number that the register can hold, before scale")
    return frozenset(contents)


def _words(code: str) -> int:
    return struct.calcsize(f">{code}") // 2
