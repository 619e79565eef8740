"""A plant behind an MQTT broker."""

import json
import math
import threading
import time
from collections.abc import Mapping
from typing import Any

from peaktrack.bridges.links.base import Fault, Mistake, Query, Surroundings
from peaktrack.bridges.links.mqtt.connection import BROKER_KEYS, Broker, Connection
from peaktrack.bridges.links.mqtt.templates import Template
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
_NOT_RETAINED = (
    "setpoints are not retained, because somebody is subscribed to them. That may be a logger: if the plant only "
    "fetches its setpoints now and then, it never gets them, so give mqtt.retain = true"
)


class MqttLink(TaggedLink[Source]):
    def __init__(self, table: Table, around: Surroundings) -> None:
        self._broker, self._zone = Broker(table, around), time_zone(table)
        self._templates: dict[str, Template] = {}
        super().__init__(table, around, (*BROKER_KEYS, "retain", "time_zone", "template"))
        self.writes_one_by_one = "setpoints" not in self.tags
        if "template" in table.content:
            if self.writes_one_by_one:
                raise table.error("template", "needs one topic for all setpoints: else give each setpoint its own")
            self._templates["setpoints"] = Template(table)
        # With None, setpoints are retained unless the first write shows that the plant is listening: it may be one
        # that fetches them now and then.
        self._retain: bool | None = table.get("retain", bool, None)
        topics = [source.topic for key, source in self.tags.items() if key.startswith("setpoints.")]
        if len(set(topics)) < len(topics):
            if self._retain:
                raise table.error("retain", "keeps one message for a topic, but setpoints share one: drop it")
            self._retain = False
        # Held while a message is handed to the feeds, so that a sample never has half of one.
        self._hearing = threading.Lock()
        self._feeds = {key: Feed(source) for key, source in self.tags.items() if not is_output(key)}
        self._has_readback = bool(table.content.get("readback"))
        self._connection: Connection | None = None
        self._connections = 0
        self._written_on: Connection | None = None
        self._written_at = -math.inf
        # The topics on which whatever an earlier run retained has been replaced.
        self._cleared: set[str] = set()
        # The topics on which the broker was found to keep a message.
        self._retained: set[str] = set()

    def parse_tag(self, table: Table, key: str, role: str) -> Source:
        if not is_output(role):
            return Source.read(table, key, self._zone)
        if not isinstance(table.content[key], dict):
            return Source(topic(table, key))
        inner = table.table(key)
        inner.allow_only(("topic", "template"))
        if "template" in inner.content:
            template = self._templates[key if role == "heartbeat" else f"{role}.{key}"] = Template(inner)
            template.check(("value", "count" if role == "heartbeat" else key), aliases=True)
        return Source(topic(inner, "topic"))

    def parse_setpoints(self) -> dict[str, Source]:
        if isinstance(self.table.content.get("setpoints"), str):
            return {"setpoints": Source(topic(self.table, "setpoints"))}
        return super().parse_setpoints()

    def clash(self, output: str, other: str) -> bool:
        # Templates tell apart the commands that a device takes on one topic.
        return self.tags[output].topic == self.tags[other].topic and not {output, other} <= self._templates.keys()

    def bind(self, space: Mapping[str, Dimension]) -> None:
        super().bind(space)
        if "setpoints" in self._templates:
            self._templates["setpoints"].check(space, aliases=False)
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
                if not (unheard or self._has_readback):
                    self.around.log.warn(_NOT_RETAINED)
            if unheard and not self._retain:
                raise Fault(f"nobody is subscribed to {unheard}, so the plant did not get the setpoint")
        if self._retain:
            self.around.log.warn(_RETAINED)
            for name, payload in messages:
                connection.publish(name, payload, retain=True, expiry=None)

    def follow(self, params: Params) -> None:
        # What an earlier run retained is still there if this one has yet to write.
        unknown = {name for name, _ in self._messages(params)} - self._cleared
        for name in () if self._retain else sorted(unknown):
            self._connected().replay(name, then_leave=True)
        if self._retain or unknown & self._retained:
            self.write(params)

    def beat(self, count: int) -> None:
        # This may be called while a connection is being made, so it makes none.
        if self._connection and not self._connection.lost:
            payload, expiry = self._payload("heartbeat", "count", count), math.ceil(self.around.timeout)
            self._connection.publish(self.tags["heartbeat"].topic, payload, retain=False, expiry=expiry)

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

    def _publish_briefly(self, connection: Connection, messages: list[tuple[str, str]]) -> str | None:
        """Publish so that the broker keeps nothing for later. Stop at a topic that nobody listens to, and return it."""
        for name, payload in messages:
            # A setpoint that was retained earlier is replaced by one that expires. The usual way to delete it, an
            # empty message, would reach the plant too, and might be read as 0.
            replace = name not in self._cleared and connection.version_5 and connection.can_retain
            # Nor may the broker queue a setpoint for a plant that is away, and deliver it long after it was given up.
            expiry = _SHORTEST_EXPIRY_SECONDS if replace else math.ceil(self.around.timeout)
            heard = connection.publish(name, payload, replace, expiry)
            self._cleared.add(name)
            if not heard:
                return name
        return None

    def _gather(self, wanted: Mapping[str, float | None], awaited: set[str], writing: bool) -> dict[str, Any]:
        """For each key a message from after its time, or with None the latest one unless that is stale."""
        connection, timeout = self._connected(), self.around.timeout
        if any(self.tags[key].topic in connection.denied for key in wanted):
            connection.subscribe_to(sorted(connection.denied))
        found: dict[str, Any] = {
            key: Mistake(f"{self._broker} does not let this user read {name}: grant it")
            for key in wanted
            if (name := self.tags[key].topic) in connection.denied
        }
        for feed in (self._feeds[key] for key, since in wanted.items() if since is None):
            # A message that comes live does not show whether it was retained too.
            if feed.may_be_retained and feed.latest and time.monotonic() - feed.latest.arrived > timeout / 2:
                feed.asked = True
                connection.replay(feed.source.topic)

        def gathered() -> bool:
            # All are taken anew each time, so that the fields of one topic come from one message.
            with self._hearing:
                latest = {key: self._feeds[key].latest for key in wanted}
            for key, message in latest.items():
                feed = self._feeds[key]
                try:
                    if message and self._will_do(key, message, wanted[key]):
                        found[key] = feed.source.value(message)
                except Fault as fault:
                    # A bad message from before the sample's time says nothing of the sample.
                    if message and message.arrived >= (wanted[key] or -math.inf):
                        found[key] = fault
            young = time.monotonic() < connection.opened + timeout
            lacking = wanted.keys() - found.keys()
            return connection.lost or not any(k in awaited or (young and self._is_expected(k)) for k in lacking)

        self.around.stop.wait(gathered, timeout, writing)
        cause = Fault(f"{self._broker} went away") if connection.lost else None
        return {key: found[key] if key in found else cause or self._silence(key, wanted[key]) for key in wanted}

    def _is_expected(self, key: str) -> bool:
        """Whether a new connection waits for a first message. After an outage, no extra keeps the limits unwatched."""
        return not self._feeds[key].latest and not (self._connections > 1 and key.startswith("extras."))

    def _will_do(self, key: str, message: Message, since: float | None) -> bool:
        feed = self._feeds[key]
        source = feed.source
        if since is not None:
            return not (message.replayed or source.lack(message)) and source.measured_at(message) >= since
        if source.max_age == math.inf or (source.max_age is None and feed.on_change):
            return True
        if key.startswith("readback.") and message.arrived < self._written_at and not feed.on_change:
            return False
        return time.monotonic() - source.measured_at(message) <= (source.max_age or self.around.timeout)

    def _silence(self, key: str, since: float | None) -> Fault:
        source, message, timeout = self.tags[key], self._feeds[key].latest, self.around.timeout
        if (lacking := self._feeds[key].passed_over) and (since is not None or not message):
            return Fault(f"no fresh message for mqtt.{key} within {timeout:g} s: {lacking}")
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
            template = self._templates.get("setpoints")
            return [(self.tags["setpoints"].topic, template.filled(params) if template else json.dumps(params))]
        keys = {name: f"setpoints.{name}" for name in params}
        return [(self.tags[key].topic, self._payload(key, name, params[name])) for name, key in keys.items()]

    def _payload(self, key: str, name: str, value: Any) -> str:
        template = self._templates.get(key)
        return template.filled({name: value, "value": value}) if template else as_text(value)

    def _hear(self, name: str, message: Message) -> None:
        if message.replayed:
            self._retained.add(name)
        with self._hearing:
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
        self._connection, self._connections = connection, self._connections + 1
        return connection
