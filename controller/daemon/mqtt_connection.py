"""The connection to the MQTT broker. It reconnects by itself, and queues nothing meanwhile."""

import secrets
import socket
import ssl
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from hashlib import sha256
from time import monotonic
from typing import Any, NamedTuple

import structlog
from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from controller.config.settings import Mqtt
from controller.daemon.faults import Faults
from controller.daemon.supervisor import Supervisor
from controller.errors import InputError

log = structlog.get_logger()
_GOODBYE_S = 2.0
_MOST_TEXT_BYTES = 64 << 10  # of a payload for an adapter
_MESSAGE_FAULT_S = 300.0  # a receiver's crash expires after this, unless its topic recurs
_STUCK_S = 15.0  # an adapter's receiver that blocks this long is a fault
_MOST_QUEUED = 256  # payloads for adapters. Beyond that the oldest are dropped

Receiver = Callable[[str, bytes, bool], None]  # topic, payload, retained


class Will(NamedTuple):
    """An MQTT last will. A connection can have only one, so each needs its own connection."""

    owner: str
    topic: str
    payload: str


class _SupervisedClient(Client):
    """Supervises paho's `loop_forever`, whose thread an exception would end silently."""

    supervise: Callable[[Callable[[], object]], None]

    def loop_forever(self, *arguments: Any, **keywords: Any) -> MQTTErrorCode:
        self.supervise(partial(super().loop_forever, *arguments, **keywords))
        return MQTTErrorCode.MQTT_ERR_SUCCESS


class _Subscriptions:
    """Hands adapters their payloads on a thread of its own, so that none blocks the connection."""

    def __init__(self, handling: Supervisor, faults: Faults) -> None:
        self._handling, self._faults = handling, faults
        self._receivers: dict[str, Callable[[str], None]] = {}  # by topic filter
        self._queue = deque[tuple[str, str]](maxlen=_MOST_QUEUED)  # topic filter and payload
        self._arrived, self._stopping = threading.Event(), threading.Event()
        self._thread: threading.Thread | None = None
        self._busy: tuple[str, float] | None = None  # on which filter, and since when

    def add(self, topic_filter: str, receive: Callable[[str], None]) -> None:
        self._receivers = self._receivers | {topic_filter: receive}  # paho's thread may be reading

    def offer(self, topic: str, payload: bytes) -> None:
        for topic_filter in self._receivers:
            if topic_matches_sub(topic_filter, topic) and len(payload) <= _MOST_TEXT_BYTES:
                self._queue.append((topic_filter, payload.decode(errors="replace")))
                self._arrived.set()
        if self._queue and not self._thread:
            self._thread = self._handling.start_thread(self._deliver, self._stopping)

    def tend(self) -> None:
        busy = self._busy
        is_stuck = busy and monotonic() - busy[1] > _STUCK_S
        message = f"an adapter is stuck on a message from {busy[0]}" if busy and is_stuck else None
        self._faults.update("subscription", message)

    def stop(self) -> None:
        self._stopping.set()
        self._arrived.set()

    def _deliver(self) -> None:
        while not self._stopping.is_set():
            if not self._queue:
                self._arrived.wait()
                self._arrived.clear()
                continue
            topic_filter, text = self._queue.popleft()
            self._busy = topic_filter, monotonic()
            receive = partial(self._receivers[topic_filter], text)
            self._handling.call(receive, (topic_filter, "adapter"))
            self._busy = None


class MqttConnection:
    """One MQTT connection. `receive` gets each message on `topics`, on the network thread."""

    def __init__(
        self,
        settings: Mqtt,
        topics: Iterable[str],
        receive: Receiver,
        status_topic: str | None,
        faults: Faults,
        *,
        will: Will | None = None,
    ) -> None:
        self._settings, self._topics, self._receive = settings, set(topics), receive
        self.on_away: Callable[[], None] = lambda: None
        self.on_back: Callable[[], None] = lambda: None
        # A home that names no broker and reads nothing from one is not at fault for having none.
        self.needed = bool(settings.model_fields_set or self._topics)
        self._status_topic = status_topic
        self._is_will = will is not None  # if so, only the main connection reports on the broker
        self._retained: dict[str, str] = {}
        self._faults, self._was_connected = faults, threading.Event()
        self._fault = f"will {will.topic}" if will else "broker"
        self._refused = False
        # Reusing the client id stops the broker sending an old will after a successor's commands.
        own = f"{will.owner} {will.topic}".encode() if will else secrets.token_bytes()
        name = f"peakhold-{sha256(own).hexdigest()[:12]}"
        client = _SupervisedClient(CallbackAPIVersion.VERSION2, name)
        self._stopping = threading.Event()
        self._handling = Supervisor(faults, "message", "a message could not be handled")
        self._subscriptions = _Subscriptions(self._handling, faults)
        client.supervise = partial(
            Supervisor(faults, self._fault, "the connection to the broker crashed").keep_running,
            stopping=self._stopping,
            restart=self._reconnect,
        )
        if will:
            client.will_set(will.topic, will.payload, qos=1)
        if settings.username is not None:
            password = settings.password.get_secret_value() if settings.password else None
            client.username_pw_set(settings.username, password)
        if settings.uses_tls:
            client.tls_set_context(_tls_context(settings))
        if status_topic:
            client.will_set(status_topic, "offline", qos=1, retain=True)
            self._retained[status_topic] = "online"
        client.reconnect_delay_set(1, 10)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_socket_open = _send_at_once
        self._client = client

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def listen(self, topics: Iterable[str], *, needed: bool = True) -> None:
        """Pass these topics to the receiver too."""
        topics = set(topics)
        self._topics = self._topics | topics  # a new set, since paho's thread may be reading
        self.needed |= needed and bool(topics)
        if self.connected:
            for topic in topics:
                self._client.subscribe(topic)

    def subscribe(self, topic: str, receive: Callable[[str], None]) -> None:
        """Subscribe for an adapter. A later receiver for the same topic replaces the earlier."""
        self._subscriptions.add(topic, receive)
        self.listen([topic])

    def start(self) -> None:
        self._connect()
        self._client.loop_start()

    def tend(self) -> None:
        """Expire and report the receivers' faults. Call it at each tick."""
        self._handling.forget_after(_MESSAGE_FAULT_S)
        self._subscriptions.tend()

    def wait_until_connected(self, patience_s: float) -> bool:
        return self._was_connected.wait(patience_s)

    def stop(self) -> None:
        if self._status_topic:  # a clean disconnect sends no will
            self.deliver(self._status_topic, "offline", qos=1, retain=True)
        self._stopping.set()
        self._subscriptions.stop()
        self._client.disconnect()
        # Its thread may be in a handshake with a broker that never answers.
        stopper = threading.Thread(target=self._client.loop_stop, daemon=True)
        stopper.start()
        stopper.join(_GOODBYE_S)

    def deliver(self, topic: str, payload: str, *, qos: int = 0, retain: bool = False) -> bool:
        """Publish, and wait until the message has left."""
        if self.connected:
            with suppress(RuntimeError):
                message = self._client.publish(topic, payload, qos, retain)
                message.wait_for_publish(_GOODBYE_S)
                return message.is_published()
        return False

    def publish(self, topic: str, payload: str) -> None:
        if self.connected:
            self._client.publish(topic, payload)

    def retain(self, topic: str, payload: str) -> None:
        """Publish a state, now and after every reconnect."""
        self._retained[topic] = payload
        if self.connected:
            self._client.publish(topic, payload, retain=True)

    def _connect(self) -> None:
        self._client.connect_async(self._settings.host, self._settings.port, keepalive=30)

    def _reconnect(self) -> None:
        """Reconnect after a crash, which may have left half a packet read."""
        self._connect()
        self.on_away()

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        self._refused = reason.is_failure
        if reason.is_failure:
            self._report(f"refused the connection: {reason}")
            return
        self._faults.clear(self._fault)
        if not self._is_will:
            log.info("connected to the broker", host=self._settings.host, port=self._settings.port)
        for topic in sorted(self._topics):
            client.subscribe(topic)
        for topic, payload in list(self._retained.items()):
            client.publish(topic, payload, retain=True)
        if self._was_connected.is_set():
            self.on_back()
        self._was_connected.set()

    def _on_connect_fail(self, *_: Any) -> None:
        self._report(f"cannot be reached: {sys.exception()}")  # paho calls this as it handles one

    def _on_disconnect(self, _: Client, __: Any, ___: Any, reason: ReasonCode, ____: Any) -> None:
        self.on_away()
        if reason.is_failure and not self._refused:
            self._report("closed the connection")

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        try:
            topic, payload = message.topic, bytes(message.payload)
        except UnicodeError:  # not a topic that was subscribed to
            return
        self._handling.call(partial(self._receive, topic, payload, message.retain), topic)
        self._subscriptions.offer(topic, payload)

    def _report(self, trouble: str) -> None:
        host, port = self._settings.host, self._settings.port
        if self.needed and not self._is_will:
            self._faults.report("broker", f"the broker at {host}:{port} {trouble}")


def _tls_context(settings: Mqtt) -> ssl.SSLContext:
    """Always checks the broker's certificate and its name."""
    key, path = "ca_file", settings.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if settings.cert_file:
            key, path = "cert_file and key_file", settings.cert_file
            # With no password given, OpenSSL would wait for one on the terminal.
            context.load_cert_chain(path, settings.key_file, password="")
    except OSError as error:
        cause = "not PEM, encrypted, or not a pair" if isinstance(error, ssl.SSLError) else None
        raise InputError(f"mqtt.{key}: {path}: {cause or error.strerror}") from None
    return context


def _send_at_once(_: Client, __: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
