"""One connection to an MQTT broker."""

import hashlib
import ssl
import time
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from peaktrack.bridges.links.base import Fault, Mistake, Surroundings
from peaktrack.bridges.links.mqtt.topics import Message
from peaktrack.bridges.links.payloads import decoded
from peaktrack.bridges.links.sockets import discard_on_close
from peaktrack.bridges.links.tables import credentials, existing_file, host_and_port, one_of
from peaktrack.files.toml import Table

BROKER_KEYS = ("host", "port", "tls", "tls_ca", "client_id", "version")
_KEEPALIVE_SECONDS = 15
# How many unacknowledged messages a broker takes if it does not say.
_DEFAULT_RECEIVE_MAXIMUM = 65_535
# Every broker must accept an id of this many letters and digits.
_PORTABLE_ID_LENGTH = 23


class Broker:
    """Where the broker is, and who the bridge is there."""

    def __init__(self, table: Table, around: Surroundings) -> None:
        self.username, self.password = credentials(table, "MQTT")
        self.tls = _tls(table, around)
        self.host, self.port = host_and_port(table, 8883 if self.tls else 1883)
        # A broker ends a connection when another comes with its id, and with it any write that was given up.
        digest = hashlib.sha256(repr((around.session, table.content.get("setpoints"))).encode()).hexdigest()
        self.client_id = table.get("client_id", str, f"peaktrack{digest}"[:_PORTABLE_ID_LENGTH])
        if not self.client_id.strip():
            raise table.error("client_id", "is empty: give one that no other client of the broker has")
        self.tries_version_5 = one_of(table, "version", ("5", "3.1.1"), "5") == "5"

    def __str__(self) -> str:
        return f"the broker at {self.host}:{self.port}"


class _VersionRefused(Fault):
    pass


class Connection:
    """Used once and never resumed, because paho would resend an old setpoint when it reconnects."""

    @classmethod
    def open(cls, broker: Broker, around: Surroundings) -> "Connection":
        if broker.password and not broker.tls:
            around.log.warn(f"the password goes to {broker} in the clear: give mqtt.tls = true")
        if broker.tries_version_5:
            try:
                return cls(broker, around, version_5=True)
            except _VersionRefused:
                pass
        connection = cls(broker, around, version_5=False)
        around.log.warn(
            f"{broker} is reached by MQTT 3.1.1, which acknowledges even a setpoint that its access rules deny: "
            "only mqtt.readback can show that the plant has it"
        )
        return connection

    def __init__(self, broker: Broker, around: Surroundings, version_5: bool) -> None:
        self._broker, self._around, self.version_5 = broker, around, version_5
        self.lost, self.opened, self.can_retain = False, time.monotonic(), True
        self._answer: Any = None
        # The topics that this user may not read.
        self.denied: set[str] = set()
        self._receive_maximum = _DEFAULT_RECEIVE_MAXIMUM
        self._in_flight: set[int] = set()
        self._acknowledged: dict[int, Any] = {}
        protocol = MQTTv5 if version_5 else MQTTv311
        client = Client(CallbackAPIVersion.VERSION2, broker.client_id, protocol=protocol, reconnect_on_failure=False)
        client.on_connect = self._on_connect
        client.on_subscribe = client.on_unsubscribe = client.on_publish = self._on_acknowledgement
        client.on_disconnect = lambda *_: setattr(self, "lost", True)
        client.connect_timeout = around.timeout
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        self._client = client
        self._sign_in()

    def subscribe(self, topics: Sequence[str], hear: Callable[[str, Message], None]) -> None:
        def on_message(_client: Client, _data: object, message: MQTTMessage) -> None:
            hear(message.topic, Message(decoded(message.payload), time.monotonic(), message.retain or message.dup))

        self._client.on_message = on_message
        self.subscribe_to(topics)

    def subscribe_to(self, topics: Sequence[str]) -> None:
        """A topic that is denied spoils only the signals on it."""
        if topics:
            _, mid = self._client.subscribe([(topic, 0) for topic in topics])
            [granted] = self._acknowledgements([mid], "the subscriptions")
            self.denied = {topic for topic, answer in zip(topics, granted, strict=False) if answer.is_failure}

    def replay(self, topic: str, then_leave: bool = False) -> None:
        """Have the topic's retained message heard, if it has one and this user may read it."""
        mids = [self._client.subscribe(topic)[1], *([self._client.unsubscribe(topic)[1]] if then_leave else [])]
        self._acknowledgements(mids, f"the subscription to {topic}")

    def publish(self, topic: str, payload: str, retain: bool, expiry: int | None) -> bool:
        """Wait for the broker's answer, and return False if it says that nobody is subscribed."""
        properties = None
        if self.version_5 and expiry:
            properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            properties.MessageExpiryInterval = expiry
        # A heartbeat may come while a setpoint is in flight. paho does not keep to the broker's Receive Maximum.
        self._await(self._has_room, "an earlier message")
        mid = self._client.publish(topic, payload, 1, retain, properties).mid
        self._in_flight.add(mid)
        [answer] = self._acknowledgements([mid], f"the message on {topic}")
        self._in_flight.discard(mid)
        if answer == "Not authorized":
            raise Mistake(f"{self._broker} does not let this user publish to {topic}: grant it")
        if answer.is_failure:
            raise Fault(f"{self._broker} refused the message on {topic}: {answer}")
        return bool(answer != "No matching subscribers")

    def close(self) -> None:
        self.lost = True
        self._client.disconnect()
        self._client.loop_stop()
        if connection := self._client.socket():
            connection.close()

    def _on_connect(self, _client: Client, _data: object, _flags: object, answer: ReasonCode, offers: Any) -> None:
        self._receive_maximum = getattr(offers, "ReceiveMaximum", _DEFAULT_RECEIVE_MAXIMUM)
        self.can_retain, self._answer = bool(getattr(offers, "RetainAvailable", True)), answer

    def _on_acknowledgement(self, _client: Client, _data: object, mid: int, answer: Any, _properties: Any) -> None:
        self._acknowledged[mid] = answer

    def _sign_in(self) -> None:
        broker = self._broker
        try:
            self._client.connect(broker.host, broker.port, _KEEPALIVE_SECONDS)
        except ssl.SSLCertVerificationError as error:
            raise Mistake(f"mqtt.tls_ca does not vouch for {broker}: {error.verify_message}") from None
        except (OSError, ValueError) as error:
            raise Fault(f"{broker} cannot be reached: {error}") from None
        discard_on_close(self._client.socket())
        self._client.loop_start()
        self._around.stop.wait(lambda: self._answer is not None or self.lost, self._around.timeout, writing=True)
        answer, hung_up = self._answer, self.lost
        if answer is not None and not answer.is_failure:
            return
        self.close()
        # Some older brokers hang up on a version that they do not know.
        if self.version_5 and (hung_up if answer is None else answer == "Unsupported protocol version"):
            raise _VersionRefused
        if answer is None:
            raise Fault(f"{broker} did not answer")
        if answer in ("Server unavailable", "Server busy", "Quota exceeded", "Connection rate exceeded"):
            raise Fault(f"{broker} is not ready ({answer})")
        remedy = "check PEAKTRACK_MQTT_USERNAME, PEAKTRACK_MQTT_PASSWORD and mqtt.client_id"
        raise Mistake(f"{broker} refused the connection ({answer}): {remedy}")

    def _acknowledgements(self, mids: Sequence[Any], what: str) -> list[Any]:
        self._await(lambda: all(mid in self._acknowledged for mid in mids), what)
        return [self._acknowledged.pop(mid) for mid in mids]

    def _has_room(self) -> bool:
        return sum(mid not in self._acknowledged for mid in self._in_flight) < self._receive_maximum

    def _await(self, done: Callable[[], bool], what: str) -> None:
        self._around.stop.wait(lambda: done() or self.lost, self._around.timeout, writing=True)
        if not done():
            self.close()
            raise Fault(f"{self._broker} did not acknowledge {what}")


def _tls(table: Table, around: Surroundings) -> ssl.SSLContext | None:
    if "tls_ca" not in table.content:
        return ssl.create_default_context() if table.get("tls", bool, False) else None
    try:
        return ssl.create_default_context(cafile=existing_file(table, "tls_ca", around.folder))
    except OSError:
        raise table.error("tls_ca", "holds no certificate that can be read: give a PEM file") from None
