"""A plant behind an MQTT broker."""

import json
import math
import time
from collections.abc import Mapping
from typing import Any

from peaktrack.bridges.links.base import Fault, Query, Surroundings
from peaktrack.bridges.links.mqtt.connection import BROKER_KEYS, Broker, Connection
from peaktrack.bridges.links.mqtt.topics import Feed, Message, Source, time_zone, topic
from peaktrack.bridges.links.payloads import as_text, measurement
from peaktrack.bridges.links.tables import cover
from peaktrack.bridges.links.tagged import TaggedLink, is_output
from peaktrack.files.toml import Table
from peaktrack.space import Choice, Dimension
from peaktrack.types import Params

_SHORTEST_EXPIRY_SECONDS = 1
_RETAINED = (
    "setpoints are retained, so a plant that reconnects gets the last one again, which undoes a change by hand that "
    "the bridge has not heard of: if the plant stays subscribed, give mqtt.retain = false"
)


class MqttLink(TaggedLink[Source]):
    def __init__(self, table: Table, around: Surroundings) -> None:
        self._broker, self._zone = Broker(table, around), time_zone(table)
        super().__init__(table, around, (*BROKER_KEYS, "retain", "time_zone"))
        # With None, setpoints are retained unless the first write shows that the plant is listening: it may be one
        # that fetches them now and then.
        self._retain: bool | None = table.get("retain", bool, None)
        self._feeds = {key: Feed(source) for key, source in self.tags.items() if not is_output(key)}
        self._has_readback = bool(table.content.get("readback"))
        self._connection: Connection | None = None
        self._written_on: Connection | None = None
        self._written_at, self._cleared = -math.inf, False
        # The topics on which the broker was found to keep a message.
        self._retained: set[str] = set()

    def parse_tag(self, table: Table, key: str, role: str) -> Source:
        return Source(topic(table, key)) if is_output(role) else Source.read(table, key, self._zone)

    def parse_setpoints(self) -> dict[str, Source]:
        if isinstance(self.table.content.get("setpoints"), str):
            return {"setpoints": Source(topic(self.table, "setpoints"))}
        return super().parse_setpoints()

    def clash(self, output: str, other: str) -> bool:
        return self.tags[output].topic == self.tags[other].topic

    def bind(self, space: Mapping[str, Dimension]) -> None:
        super().bind(space)
        if self._has_readback:
            cover(self.table.table("readback"), space, "parameter")

    def connect(self) -> None:
        self._connected()

    def describe(self, params: Params) -> list[str]:
        self.around.log.warn(f"whether {self._broker} lets this user publish shows only at the first write")
        return [f"publish {payload} to {topic}" for topic, payload in self._messages(params)]

    def write(self, params: Params) -> None:
        connection = self._written_on = self._connected()
        messages, self._written_at = self._messages(params), time.monotonic()
        for feed in self._feeds.values():
            feed.echoes_due = len(messages)
        if self._retain is None and not connection.version_5:
            self._retain = True
        if not self._retain:
            unheard = self._publish_briefly(connection, messages)
            if self._retain is None:
                self._retain = connection.can_retain and bool(unheard)
            if unheard and not self._retain:
                raise Fault(f"nobody is subscribed to {unheard[0]}, so the plant did not get the setpoint")
        if self._retain:
            self.around.log.warn(_RETAINED)
            connection.publish(messages, retain=True, expiry=None)

    def follow(self, params: Params) -> None:
        if not (self._retain or self._cleared):
            # What an earlier run retained is still there if this one has yet to write.
            for name, _ in self._messages(params):
                self._connected().replay(name, then_leave=True)
        if self._retain or (not self._cleared and any(name in self._retained for name, _ in self._messages(params))):
            self.write(params)

    def beat(self, count: int) -> None:
        # This may be called while a connection is being made, so it makes none.
        if self._connection and not self._connection.lost:
            message = self.tags["heartbeat"].topic, str(count)
            self._connection.publish([message], retain=False, expiry=math.ceil(self.around.timeout))

    def read(self, query: Query) -> Mapping[str, Any]:
        if query.fresh:
            written_on, self._written_on = self._written_on, None
            if written_on and written_on.lost:
                raise Fault(f"{self._broker} went away, so the plant may have missed the setpoints")
        new = {key: query.since for key in query.fresh if self.tags[key].max_age is None}
        # Context and extras may be slow, and must not hold a reading up.
        awaited = {*query.fresh, "running"}
        return self._gather({key: new.get(key) for key in query.keys}, awaited, writing=False)

    def read_back(self) -> Params | None:
        if not self._has_readback:
            return None
        keys = self.readback_keys()
        found = self._gather(dict.fromkeys(keys.values()), set(keys.values()), writing=True)
        return {name: self._setpoint(name, found[key], key) for name, key in keys.items()}

    def close(self) -> None:
        if connection := self._connection:
            self._connection = None
            connection.close()

    def _publish_briefly(self, connection: Connection, messages: list[tuple[str, str]]) -> list[str]:
        """Publish so that the broker keeps nothing for later. Return the topics that it says nobody listens to."""
        # A setpoint that was retained earlier is replaced by one that expires. The usual way to delete it, an empty
        # message, would reach the plant too, and might be read as 0.
        replace = not self._cleared and connection.version_5 and connection.can_retain
        # Nor may the broker queue a setpoint for a plant that is away, and deliver it long after it was given up.
        expiry = _SHORTEST_EXPIRY_SECONDS if replace else math.ceil(self.around.timeout)
        answers = zip(messages, connection.publish(messages, replace, expiry), strict=True)
        self._cleared = True
        return [name for (name, _), answer in answers if answer == "No matching subscribers"]

    def _gather(self, wanted: Mapping[str, float | None], awaited: set[str], writing: bool) -> dict[str, Any]:
        """For each key a message from after its time, or with None the latest one unless that is stale."""
        connection, timeout = self._connected(), self.around.timeout
        found: dict[str, Any] = {}
        for feed in (self._feeds[key] for key, since in wanted.items() if since is None):
            # A message that comes live does not show whether it was retained too.
            if feed.may_be_retained and feed.latest and time.monotonic() - feed.latest.arrived > timeout / 2:
                feed.asked = True
                connection.replay(feed.source.topic)

        def gathered() -> bool:
            for key in wanted.keys() - found.keys():
                feed = self._feeds[key]
                try:
                    if (message := feed.latest) and self._will_do(key, message, wanted[key]):
                        found[key] = feed.source.value(message)
                except Fault as fault:
                    # A bad message from before the sample's time says nothing of the sample.
                    if message and message.arrived >= (wanted[key] or -math.inf):
                        found[key] = fault
            young = time.monotonic() < connection.opened + timeout
            lacking = wanted.keys() - found.keys()
            return connection.lost or not any(k in awaited or (young and not self._feeds[k].latest) for k in lacking)

        self.around.stop.wait(gathered, timeout, writing)
        cause = Fault(f"{self._broker} went away") if connection.lost else None
        return {key: found[key] if key in found else cause or self._silence(key, wanted[key]) for key in wanted}

    def _will_do(self, key: str, message: Message, since: float | None) -> bool:
        feed = self._feeds[key]
        source = feed.source
        if since is not None:
            return not message.replayed and source.measured_at(message) >= since
        if source.max_age == math.inf or (source.max_age is None and feed.on_change):
            return True
        if key.startswith("readback.") and message.arrived < self._written_at and not feed.on_change:
            return False
        return time.monotonic() - source.measured_at(message) <= (source.max_age or self.around.timeout)

    def _silence(self, key: str, since: float | None) -> Fault:
        source, message, timeout = self.tags[key], self._feeds[key].latest, self.around.timeout
        if message and since is None:
            remedy = f"check its publisher, or give mqtt.{key} a max_age above {source.max_age or timeout:g} s"
            return Fault(f"the last message on {source.topic} is stale: {remedy}")
        if message and since is not None and message.arrived >= since and not message.replayed:
            minutes = (message.arrived - source.measured_at(message)) / 60
            lateness = f"{source.time_field} is {minutes:.1f} min in the past; check the clocks and time_zone"
            return Fault(f"no fresh message on {source.topic}: {lateness}")
        return Fault(f"no fresh message on {source.topic} within {timeout:g} s")

    def _setpoint(self, name: str, found: Any, key: str) -> Any:
        if isinstance(found, Fault):
            raise found
        dimension = self.space[name]
        if isinstance(dimension, Choice):
            return next((choice for choice in dimension.choices if as_text(choice) == as_text(found)), found)
        return measurement(found, self.tags[key].topic)

    def _messages(self, params: Params) -> list[tuple[str, str]]:
        if "setpoints" in self.tags:
            return [(self.tags["setpoints"].topic, json.dumps(params))]
        return [(self.tags[f"setpoints.{name}"].topic, as_text(value)) for name, value in params.items()]

    def _hear(self, name: str, message: Message) -> None:
        if message.replayed:
            self._retained.add(name)
        for feed in self._feeds.values():
            if feed.source.topic == name:
                feed.hear(message)

    def _connected(self) -> Connection:
        if self._connection and not self._connection.lost:
            return self._connection
        self.close()
        for feed in self._feeds.values():
            feed.latest, feed.asked = None, False
        connection = Connection.open(self._broker, self.around)
        connection.subscribe(sorted({feed.source.topic for feed in self._feeds.values()}), self._hear)
        self._connection = connection
        return connection
