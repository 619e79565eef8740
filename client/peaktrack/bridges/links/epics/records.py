"""The record behind a setpoint. A put that completes has set its VAL, which need not be what it drives."""

import re
from collections.abc import Callable
from typing import Any

import caproto as ca

from peaktrack.bridges.links.epics.channels import Circuit
from peaktrack.bridges.links.payloads import decoded

# A link's text begins with the name of a variable, unless it is a constant, a hardware address or JSON.
_LINKED_NAME = re.compile(r"(?![-+.\d]+(?:\s|$))[^\s@#{\[]\S*")
# The first choice of the menu SCAN.
_PASSIVE = 0


def is_value_field(name: str) -> bool:
    return name.partition(".")[2] in ("", "VAL")


def has_disable_status(metadata: Any) -> bool:
    return bool(metadata.status == ca.AlarmStatus.DISABLE)


class Record:
    """A server that is no IOC may have none of the fields, and then only the alarm status tells."""

    def __init__(self, circuit: Circuit, channel: Any, find: Callable[[str], tuple[Circuit, Any] | None]) -> None:
        """`find` connects a variable of another IOC."""
        self._circuit, self._channel, self._find = circuit, channel, find

    def is_disabled(self) -> bool:
        """DISA and the status date from the last attempt to process, so the switch that SDIS names is read itself."""
        disable_value, link = self._number("DISV"), self._field("SDIS$")
        if disable_value is not None and link is not None:
            text = decoded(bytes(code % 256 for code in map(int, self._circuit.get(link, "native").data)))
            if not (named := _LINKED_NAME.match(text.partition("\0")[0])):
                return self._number("DISA") == disable_value
            local = self._circuit.channel(named[0])
            if switch := (self._circuit, local) if local else self._find(named[0]):
                return bool(switch[0].get(switch[1], ca.ChannelType.LONG).data[0] == disable_value)
        return has_disable_status(self._circuit.get(self._channel, "time").metadata)

    def output(self) -> float | None:
        """What an analogue output drives, which lags VAL under OROC and ignores a put while disabled."""
        return self._number("OVAL") if is_value_field(self._channel.name) else None

    def is_rate_limited(self) -> bool:
        return is_value_field(self._channel.name) and bool(self._number("OROC"))

    def is_passive(self) -> bool:
        return self._number("SCAN") == _PASSIVE

    def has_arrived(self) -> bool:
        return self.output() == self._number("VAL")

    def _field(self, name: str) -> Any:
        return self._circuit.channel(f"{self._channel.name.partition('.')[0]}.{name}")

    def _number(self, name: str) -> float | None:
        channel = self._field(name)
        if channel is None or channel.native_data_type is ca.ChannelType.STRING:
            return None
        return float(self._circuit.get(channel, ca.ChannelType.DOUBLE).data[0])
