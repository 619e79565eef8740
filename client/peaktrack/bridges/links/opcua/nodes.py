"""A variable of an OPC UA server: how the file names it, and what it can hold."""

import math
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from peaktrack.bridges.links.base import Fault, Mistake
from peaktrack.bridges.links.number_types import bounds_around, fits, nearest_held, telling_values
from peaktrack.bridges.links.tables import array_index, max_age
from peaktrack.bridges.links.tagged import heartbeat_value
from peaktrack.errors import shown
from peaktrack.files.toml import Table
from peaktrack.space import Dimension

_CODES = {"SByte": "b", "Byte": "B", "Int16": "h", "UInt16": "H", "Int32": "i", "UInt32": "I", "Int64": "q"}
_CODES |= {"UInt64": "Q", "Float": "f", "Double": "d"}
# For the abstract types Integer and UInteger, by their ids. Number and BaseDataType take a Double.
_WIDEST = {27: ua.VariantType.Int64, 28: ua.VariantType.UInt64}


@dataclass(frozen=True)
class NodeTag:
    address: str
    index: int | None = None
    max_age: float | None = field(default=None, compare=False)

    @classmethod
    def read(cls, table: Table, key: str, default_max_age: float | None) -> "NodeTag":
        if not isinstance(table.content.get(key), dict):
            return cls(_address(table, key), None, default_max_age)
        inner = table.table(key)
        inner.allow_only(("node", "index", "max_age"))
        return cls(_address(inner, "node"), array_index(inner), max_age(inner, default_max_age))

    def __str__(self) -> str:
        return self.address if self.index is None else f"element {self.index} of {self.address}"

    def element(self, found: Any, where: str) -> Any:
        if not isinstance(found, list):
            if self.index is not None and found is not None:
                raise Mistake(f"{where} is not an array: give no index")
            return found
        if self.index is None and len(found) != 1:
            raise Mistake(
                f"{where} is an array of {len(found)}: give {{ node = ..., index = 0 }} for its first element"
            )
        if (self.index or 0) >= len(found):
            raise Mistake(f"{where} is an array of {len(found)}, which has no index {self.index}: count from 0")
        return found[self.index or 0]


async def find(client: Client, tag: NodeTag, where: str) -> ua.NodeId:
    address = tag.address
    if address.startswith("nsu="):
        uri, _, rest = address.removeprefix("nsu=").partition(";")
        known = await client.get_namespace_array()
        if uri not in known:
            raise Mistake(f"{where} is {shown(address)}, but the server's namespaces are {known}: give one of them")
        address = f"ns={known.index(uri)};{rest}"
    node = client.get_node(address)
    try:
        await node.read_data_type()
    except (ua.uaerrors.BadNodeIdUnknown, ua.uaerrors.BadAttributeIdInvalid):
        raise missing(tag, where) from None
    return node.nodeid


def missing(tag: NodeTag, where: str) -> Mistake:
    return Mistake(f"{where} is {shown(tag.address)}, which is not a variable there: check the node id")


async def state_names(client: Client, node_id: ua.NodeId) -> dict[int, str]:
    """The names of an enumeration's states, which the variable or its data type lists. Empty for a plain number."""
    node = client.get_node(node_id)
    for owner in (node, client.get_node(await node.read_data_type())):
        properties = await _properties(client, owner.nodeid)
        if texts := properties.get("EnumStrings"):
            return {number: text.Text for number, text in enumerate(texts)}
        if states := properties.get("EnumValues"):
            return {state.Value: state.DisplayName.Text for state in states}
    return {}


async def _properties(client: Client, node_id: ua.NodeId) -> dict[str, Any]:
    """Those that the bridge has a use for. A server may forbid browsing, and none of them is essential."""
    try:
        listed = await client.get_node(node_id).get_children_descriptions(ObjectIds.HasProperty)
        wanted = [each for each in listed if each.BrowseName.Name in ("EnumStrings", "EnumValues", "EURange")]
        return {each.BrowseName.Name: await client.get_node(each.NodeId).read_value() for each in wanted}
    except ua.uaerrors.UaStatusCodeError:
        return {}


@dataclass
class Output:
    """How a variable is written."""

    kind: ua.VariantType
    # Of an array: which element, and whether the server can set that alone.
    index: int | None
    by_range: bool
    # Of a heartbeat: the range that the server declares.
    limits: tuple[float, float] = (0, math.inf)

    @classmethod
    async def inspect(
        cls, client: Client, node_id: ua.NodeId, tag: NodeTag, dimension: Dimension | None, where: str
    ) -> "Output":
        node, wanted = client.get_node(node_id), telling_values(dimension) if dimension else []
        if ua.AccessLevel.CurrentWrite not in await node.get_user_access_level():
            raise Mistake(f"{where} is {tag}, which this user may not write: grant it, or check the node id")
        present = (await node.read_data_value(raise_on_bad_status=False)).Value or ua.Variant()
        tag.element(present.Value, where)
        kind, is_array = await node.read_data_type_as_variant_type(), isinstance(present.Value, list)
        if kind == ua.VariantType.Variant:
            # The type is abstract. The plant's program knows the one that is there now, so keep it if it will do.
            keep = is_array or (present.Value is not None and all(_holds(present.VariantType, v) for v in wanted))
            widest = _WIDEST.get(int((await node.read_data_type()).Identifier), ua.VariantType.Double)
            kind = present.VariantType if keep else widest
        if misfits := [value for value in wanted if not _holds(kind, value)]:
            problem = f"a node of type {kind.name} cannot hold {shown(misfits[0])}"
            raise Mistake(f"{where} is {tag}, but {problem}: make the parameter's type and range fit")
        index = (tag.index or 0) if is_array else tag.index
        # A server that ignores index ranges would replace the array with the one element.
        probe = ua.ReadValueId(node_id, AttributeIds.Value, str(index))
        [part] = await client.uaclient.read(ua.ReadParameters(NodesToRead=[probe])) if is_array else [ua.DataValue()]
        elements = part.Value.Value if part.Value else None
        output = cls(kind, index, isinstance(elements, list) and len(elements) == 1 < len(present.Value))
        declared = None if dimension else (await _properties(client, node_id)).get("EURange")
        if isinstance(declared, ua.Range) and declared.Low < declared.High:
            output.limits = declared.Low, declared.High
        return output

    def held(self, value: Any, dimension: Dimension) -> Any:
        """`value` in the node's own type."""
        if not _holds(self.kind, value):
            raise Fault(f"a node of type {self.kind.name} cannot hold {shown(value)}")
        code = _CODES.get(self.kind.name)
        return nearest_held(value, code, *bounds_around(value, dimension)) if code else value

    def pulse(self, count: int) -> Any:
        """A heartbeat's count in the node's own type."""
        if self.kind.name in ("Boolean", "String"):
            return bool(count % 2) if self.kind.name == "Boolean" else str(count)
        low, high = self.limits
        high = min(high, 127) if "Byte" in self.kind.name else high
        return nearest_held(heartbeat_value(count, low, high), _CODES.get(self.kind.name, "d"))


def _holds(kind: ua.VariantType, value: Any) -> bool:
    if kind.name in _CODES:
        return fits(value, _CODES[kind.name])
    return (kind.name, type(value)) in (("Boolean", bool), ("String", str))


def _address(table: Table, key: str) -> str:
    address: str = table.get(key, str).strip()
    try:
        ua.NodeId.from_string(address)
    except (ua.uaerrors.UaError, ValueError):
        raise table.error(key, f'is {shown(address)}: give a node id such as "ns=2;s=Boiler.Air"') from None
    return address
