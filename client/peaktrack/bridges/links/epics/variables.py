"""How the file names a process variable, and where to search for it."""

import os
from dataclasses import dataclass, field

import caproto as ca

from peaktrack.bridges.links.epics.channels import Address
from peaktrack.bridges.links.tables import array_index, max_age, one_of
from peaktrack.errors import shown
from peaktrack.files.toml import Table

_SEVERITIES = {"minor": 1, "major": 2, "invalid": 3}
# The longest name that caproto will search for.
_LONGEST_RECORD_NAME = ca.MAX_RECORD_LENGTH


@dataclass(frozen=True)
class Variable:
    name: str
    index: int | None = None
    max_age: float | None = field(default=None, compare=False)
    # The least alarm severity that makes a value unusable. A HIHI alarm is a true reading, and the one most needed.
    reject: int = field(default=_SEVERITIES["invalid"], compare=False)

    @classmethod
    def read(cls, table: Table, key: str, default_age: float | None, is_output: bool) -> "Variable":
        if is_output or not isinstance(table.content[key], dict):
            return cls(_name(table, key), None, default_age)
        inner = table.table(key)
        inner.allow_only(("pv", "index", "max_age", "reject"))
        reject = _SEVERITIES[one_of(inner, "reject", _SEVERITIES, "invalid")]
        return cls(_name(inner, "pv"), array_index(inner), max_age(inner, default_age), reject)

    def __str__(self) -> str:
        return self.name


def _name(table: Table, key: str) -> str:
    name: str = table.get(key, str).strip()
    record = name.partition(".")[0]
    if not 0 < len(record) <= _LONGEST_RECORD_NAME or not (name.isascii() and name.isprintable()) or " " in record:
        raise table.error(key, f'is {shown(name)}: give the name of a process variable, such as "BOILER:AIR"')
    return name


def search_addresses(table: Table) -> list[Address]:
    """Where to search: the file's list alone, or else where the environment has every other client search."""
    given = table.get("addresses", list, None)
    if given and not all(isinstance(address, str) for address in given):
        raise table.error("addresses", f"is {shown(given)}: give each as text in quotes")
    try:
        if given is None:
            environment = ca.get_environment_variables()
            # caproto would broadcast after all.
            if environment["EPICS_CA_AUTO_ADDR_LIST"].lower() == "no" and not environment["EPICS_CA_ADDR_LIST"].strip():
                raise table.error("addresses", "is missing, and so is EPICS_CA_ADDR_LIST: give one of them")
            addresses = ca.get_client_address_list()
        else:
            port = int(os.environ.get("EPICS_CA_SERVER_PORT") or ca.EPICS_CA1_PORT)
            parts = (address.strip().partition(":") for address in given)
            addresses = [(host, int(own_port) if colon else port) for host, colon, own_port in parts]
        if addresses and all(host and " " not in host and 0 < port < 1 << 16 for host, port in addresses):
            return sorted(addresses)
    except (ValueError, ca.CaprotoError):
        pass
    what = "is missing, and the EPICS_CA variables cannot be read" if given is None else f"is {shown(given)}"
    raise table.error("addresses", f'{what}: give a list such as ["ioc.example", "ioc2.example:5064"]')
