"""Registers that lie side by side are read in one request, so that a number and its scale factor belong together."""

from collections.abc import Mapping
from dataclasses import dataclass

from peaktrack.bridges.links.modbus.registers import Register

# The most that one request for registers can ask for.
MOST_REGISTERS = 125


@dataclass
class Block:
    area: str
    unit: int
    address: int
    count: int
    keys: list[str]


def blocks(registers: Mapping[str, Register], most: int) -> list[Block]:
    """No block spans a gap, as a device may refuse an address that it lacks. The first key's block comes first."""
    found: list[Block] = []
    for key, register in sorted(registers.items(), key=lambda item: (item[1].unit, item[1].area, item[1].address)):
        last = found[-1] if found else None
        if last and (last.unit, last.area) == (register.unit, register.area):
            count = max(last.count, register.address + register.count - last.address)
            if register.address <= last.address + last.count and count <= max(most, last.count):
                last.count, last.keys = count, [*last.keys, key]
                continue
        found.append(Block(register.area, register.unit, register.address, register.count, [key]))
    order = list(registers)
    return sorted(found, key=lambda block: min(map(order.index, block.keys)))
