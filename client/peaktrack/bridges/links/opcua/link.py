"""A plant behind an OPC UA server."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Collection, Coroutine, Mapping
from datetime import UTC
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.sync import ThreadLoop
from asyncua.ua.attribute_ids import AttributeIds

from peaktrack.bridges.links.base import Fault, Mistake, Query, Surroundings, raised
from peaktrack.bridges.links.opcua.nodes import NodeTag, Output, find, missing, state_names
from peaktrack.bridges.links.payloads import NamedState
from peaktrack.bridges.links.sockets import discard_on_close
from peaktrack.bridges.links.tables import credentials, existing_file, max_age
from peaktrack.bridges.links.tagged import TaggedLink, is_output
from peaktrack.bridges.links.timestamps import check_age
from peaktrack.errors import shown
from peaktrack.files.toml import Table
from peaktrack.space import Dimension
from peaktrack.types import Params

_T = TypeVar("_T")
_FILES = ("certificate", "private_key", "server_certificate")
_POLICIES = ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
_REFUSALS = ("BadUserAccessDenied", "BadIdentityToken", "BadCertificate", "BadSecurityChecksFailed")
# A server keeps the session of a bridge that crashed for this long, and a PLC has few to give.
_SESSION_MILLISECONDS = 60_000
_ROUND_TRIPS = 4
# Statuses that say nothing of the connection.
_OF_ONE_NODE = ("BadNodeId", "BadUserAccessDenied", "BadNotReadable", "BadSecurityModeInsufficient")

# The bridge reports each fault once, where the library would log a traceback.
logging.getLogger("asyncua").addHandler(logging.NullHandler())


class OpcUaLink(TaggedLink[NodeTag]):
    def __init__(self, table: Table, around: Surroundings) -> None:
        self._username, self._password = credentials(table, "OPCUA")
        self._url = table.get("url", str).strip()
        if "@" in self._url:
            raise table.error("url", "holds credentials: set PEAKTRACK_OPCUA_USERNAME and PEAKTRACK_OPCUA_PASSWORD")
        if not self._url.startswith("opc.tcp://"):
            raise table.error("url", f"is {shown(self._url)}: give opc.tcp://HOST:PORT")
        super().__init__(table, around, ("url", "security", *_FILES, "application_uri", "max_age"))
        self._policy = table.get("security", str, None)
        if self._policy not in (None, *_POLICIES):
            raise table.error("security", f"is {shown(self._policy)}: give one of {', '.join(_POLICIES)}")
        if not self._policy and any(key in table.content for key in _FILES):
            raise table.error("security", f"is missing, so no certificate would be used: give {_POLICIES[0]!r}")
        self._files = [existing_file(table, key, around.folder) for key in _FILES if self._policy]
        self._application_uri = table.get("application_uri", str, "urn:peaktrack:bridge")
        self._nodes: dict[str, ua.NodeId] = {}
        self._outputs: dict[str, Output] = {}
        self._states: dict[str, dict[int, str]] = {}
        self._client: Client | None = None
        self._thread = ThreadLoop(None)
        self._thread.daemon = True
        self._thread.start()

    def parse_tag(self, table: Table, key: str, role: str) -> NodeTag:
        # A source time is that of the last change, and setpoints and switches stand still for long.
        stands_still = role in ("setpoints", "readback", "running", "baseline")
        return NodeTag.read(table, key, None if stands_still else max_age(self.table))

    def bind(self, space: Mapping[str, Dimension]) -> None:
        if space != self.space:
            self._thread.post(self._drop())
        super().bind(space)

    def connect(self) -> None:
        self._call(lambda client: asyncio.sleep(0))

    def write(self, params: Params) -> None:
        self.connect()
        keys = {name: f"setpoints.{name}" for name in params}
        values = {key: self._outputs[key].held(params[name], self.space[name]) for name, key in keys.items()}
        # A server may carry out the writes of one request in any order, and goes on after one that it refuses.
        for part in [{key: value} for key, value in values.items()] if self.order_matters else [values]:
            self._put(part)

    def check_heartbeat(self) -> None:
        raised(self._call(lambda client: self._resolve(client, "heartbeat")))

    def beat(self, count: int) -> None:
        if self._client:
            self.check_heartbeat()
            self._put({"heartbeat": self._outputs["heartbeat"].pulse(count)})

    def read(self, query: Query) -> Mapping[str, Any]:
        return self._call(lambda client: self._read(client, query.keys))

    def read_back(self) -> Params:
        keys = self.readback_keys()
        found = self._call(lambda client: self._read(client, keys.values()))
        return {name: raised(found[key]) for name, key in keys.items()}

    def close(self) -> None:
        self._thread.post(self._drop())
        self._thread.stop()

    async def _resolve(self, client: Client, key: str) -> Fault | None:
        """Look a node up once for each connection. One that is not there spoils its own signal and no other."""
        tag, where = self.tags[key], f"opcua.{key}"
        try:
            if key not in self._nodes:
                node = await find(client, tag, where)
                if is_output(key):
                    dimension = self.space.get(key.partition(".")[2])
                    self._outputs[key] = await Output.inspect(client, node, tag, dimension, where)
                self._nodes[key] = node
        except Fault as fault:
            return fault
        except ua.uaerrors.UaStatusCodeError as error:
            if not type(error).__name__.startswith(_OF_ONE_NODE):
                raise
            return Mistake(f"{where} is {tag}, which cannot be used ({type(error).__name__}): check its access rules")
        return None

    async def _read(self, client: Client, keys: Collection[str]) -> dict[str, Any]:
        found: dict[str, Any] = {key: fault for key in keys if (fault := await self._resolve(client, key))}
        present = [key for key in keys if key not in found]
        for key, data in zip(present, await self._values(client, present), strict=True):
            try:
                found[key] = await self._named(client, key, self._checked(key, data))
            except Fault as fault:
                found[key] = fault
        return found

    async def _values(self, client: Client, keys: Collection[str]) -> list[ua.DataValue]:
        """Each node is read once, so that the elements of an array are of one moment."""
        nodes = list(dict.fromkeys(self._nodes[key] for key in keys))
        asked = [ua.ReadValueId(node, AttributeIds.Value) for node in nodes]
        values = await client.uaclient.read(ua.ReadParameters(0, ua.TimestampsToReturn.Both, asked)) if nodes else []
        return [values[nodes.index(self._nodes[key])] for key in keys]

    async def _named(self, client: Client, key: str, value: Any) -> Any:
        if isinstance(value, ua.LocalizedText):
            return value.Text
        if type(value) is not int or key.startswith(("setpoints.", "readback.")):
            return value
        if key not in self._states:
            self._states[key] = await state_names(client, self._nodes[key])
        return NamedState(value, self._states[key]) if self._states[key] else value

    def _checked(self, key: str, data: ua.DataValue) -> Any:
        tag, where = self.tags[key], f"opcua.{key}"
        if data.StatusCode is not None and not data.StatusCode.is_good():
            if data.StatusCode.name == "BadNodeIdUnknown":
                raise missing(tag, where)
            raise Fault(f"{where} has the status {data.StatusCode.name}")
        moment = data.SourceTimestamp or data.ServerTimestamp
        check_age(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else None, tag.max_age, where)
        return tag.element(data.Value.Value if data.Value else None, where)

    def _put(self, values: Mapping[str, Any]) -> None:
        statuses = self._call(lambda client: self._send(client, values))
        unsupported = ("BadWriteNotSupported", "BadIndexRangeInvalid")
        if again := [key for key in values if self._outputs[key].by_range and statuses[key].name in unsupported]:
            for key in again:
                self._outputs[key].by_range = False
            statuses |= self._call(lambda client: self._send(client, {key: values[key] for key in again}))
        for key, status in statuses.items():
            if not status.is_good():
                raise Fault(f"opcua.{key} refused {shown(values[key])}: {status.name}")

    async def _send(self, client: Client, values: Mapping[str, Any]) -> dict[str, ua.StatusCode]:
        contents: dict[tuple[ua.NodeId, str | None], ua.Variant] = {}
        places = {}
        for key, value in values.items():
            output = self._outputs[key]
            place = places[key] = (self._nodes[key], str(output.index) if output.by_range else None)
            if output.index is None or output.by_range:
                contents[place] = ua.Variant([value] if output.by_range else value, output.kind)
                continue
            if place not in contents:
                [whole] = await self._values(client, [key])
                self._checked(key, whole)
                contents[place] = ua.Variant(list(whole.Value.Value if whole.Value else ()), output.kind)
            contents[place].Value[output.index] = value
            if len(contents[place].Value) > 1:
                self.around.log.warn(f"{self._url} cannot set one element, so opcua.{key} reads and rewrites its array")
        # Without a status code or timestamps, which many PLCs refuse.
        writes = [
            ua.WriteValue(node, AttributeIds.Value, part, ua.DataValue(content, StatusCode=None))
            for (node, part), content in contents.items()
        ]
        statuses = dict(zip(contents, await client.uaclient.write(ua.WriteParameters(writes)), strict=True))
        return {key: statuses[place] for key, place in places.items()}

    def _call(self, action: Callable[[Client], Coroutine[Any, Any, _T]]) -> _T:
        async def attempt() -> _T:
            try:
                async with asyncio.timeout(_ROUND_TRIPS * self.around.timeout):
                    return await action(self._client or await self._open())
            # Whatever the library raises, the connection is in doubt and a new one is the remedy.
            except (Exception, asyncio.CancelledError) as error:
                await self._drop()
                if isinstance(error, Fault):
                    raise
                kind = type(error).__name__
                if kind.startswith(_REFUSALS):
                    remedy = "check PEAKTRACK_OPCUA_USERNAME, PEAKTRACK_OPCUA_PASSWORD and opcua.certificate"
                    raise Mistake(f"{self._url} refused the connection ({kind}): {remedy}") from None
                raise Fault(f"{self._url} cannot be reached: {str(error) or kind}") from None

        return self._thread.post(attempt())

    async def _drop(self) -> None:
        client, self._client = self._client, None
        if client:
            transport = _transport(client)
            with contextlib.suppress(Exception, asyncio.CancelledError):
                await asyncio.wait_for(client.disconnect(), self.around.timeout)
            with contextlib.suppress(Exception):
                transport.abort()
                client.disconnect_socket()

    async def _open(self) -> Client:
        timeout = self.around.timeout
        client = Client(self._url, timeout, watchdog_intervall=min(max(timeout, 1), 15))
        client.name = client.description = "peaktrack bridge"
        client.application_uri, client.session_timeout = self._application_uri, _SESSION_MILLISECONDS
        if self._username:
            client.set_user(self._username)
            client.set_password(self._password or "")
        if self._policy:
            certificate, key, trusted = self._files
            policy = getattr(security_policies, f"SecurityPolicy{self._policy}")
            try:
                await client.set_security(policy, certificate, key, server_certificate=trusted)
            except (OSError, TypeError, ValueError):
                raise Mistake(f"one of opcua.{', '.join(_FILES)} cannot be read: give .pem or .der files") from None
        elif self._username and self._password:
            self.around.log.warn(f"the password may go to {self._url} in the clear: give opcua.security")
        await client.connect()
        self._client = client
        discard_on_close(_transport(client).get_extra_info("socket"))
        self._nodes, self._states = {}, {}
        # A walk needs only these. The others are looked up when they are first used.
        for key in self.tags:
            if key.startswith("setpoints."):
                raised(await self._resolve(client, key))
        return client


def _transport(client: Client) -> Any:
    return getattr(client.uaclient.protocol, "transport", None)
