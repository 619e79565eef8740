"""The kinds of link: ours, and those that other packages offer."""

from importlib.metadata import EntryPoint, entry_points

from peaktrack import errors
from peaktrack.bridges.links.base import Link

GROUP = "peaktrack.bridges"
_OURS = {
    "command": "CommandLink",
    "mqtt": "MqttLink",
    "opcua": "OpcUaLink",
    "modbus": "ModbusLink",
    "epics": "EpicsLink",
}


def kinds() -> dict[str, EntryPoint]:
    """By the name of their table. Nothing is imported, so a broken package harms only a file that names it."""
    ours = {kind: EntryPoint(kind, f"{GROUP}.links.{kind}.link:{name}", GROUP) for kind, name in _OURS.items()}
    return ours | {point.name: point for point in entry_points(group=GROUP) if point.name not in ours}


def load(kind: str) -> type[Link]:
    point = kinds()[kind]
    try:
        found = point.load()
    except Exception as error:
        if kind in _OURS and isinstance(error, ImportError):
            remedy = errors.how_to_install(kind)
            raise errors.FailedPrecondition(f"the {kind} bridge needs its library ({error}): {remedy}") from None
        raise errors.FailedPrecondition(f"the {kind} bridge, {point.value}, cannot be loaded: {error!r}") from None
    if not (isinstance(found, type) and issubclass(found, Link)):
        raise errors.FailedPrecondition(f"the {kind} bridge, {point.value}, is not a subclass of {GROUP}.Link")
    return found
