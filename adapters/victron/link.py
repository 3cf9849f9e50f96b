"""The GX device's own broker: a mirror of its values, kept alive, and confirmed writes."""

import json
import re
import secrets
import socket
import threading
import time
from math import inf, isfinite
from typing import Annotated, Any

from pydantic import Field, SecretStr

from adapters.inverter import DeviceError
from adapters.options import Host, Options, Port, Timeout

KEEPALIVE_S = 30.0  # notifications stop a minute after the last
SILENT_S = 15.0  # a heartbeat comes every 3 s, while values come only on change
VERSION = "platform/0/Firmware/Installed/Version"
_COMPLETE = "full_publish_completed"
_QUIETLY = json.dumps({"keepalive-options": ["suppress-republish"]})
_MOST_BYTES = 1024

Values = dict[str, float | None]  # by path; None is Venus's "invalid"


class VictronOptions(Options):
    """The `victron` adapter's [inverter.options]."""

    host: Host
    port: Port = 1883
    portal_id: Annotated[str, Field(pattern=r"^[0-9A-Za-z]{1,64}$")]
    username: str | None = None
    password: SecretStr | None = None
    timeout_s: Timeout = 5.0


class GxLink:
    """One MQTT connection to a GX device, with the latest value of each of `paths`."""

    def __init__(self, options: VictronOptions, paths: list[str]) -> None:
        self._options, self._paths = options, [*paths, "heartbeat", _COMPLETE]
        self._client: Any = None
        self._will: tuple[str, float] | None = None
        self._closed = threading.Event()
        self._changed = threading.Condition()
        self._values: Values = {}
        self._complete, self._heard_s = False, -inf
        self.connections = 0

    def values(self) -> Values:
        """All that the device says just now, connecting or asking again if need be."""
        if self._client is None or not self._client.is_connected():
            self._connect()
        with self._changed:
            if not self._complete or time.monotonic() - self._heard_s > SILENT_S:
                self._values, self._complete = {}, False
                self._client.publish(self._topic("R", "keepalive"), "")
                if not self._changed.wait_for(lambda: self._complete, self._options.timeout_s):
                    raise self._error("does not answer; is portal_id right?")
            return dict(self._values)

    def write(self, path: str, value: float | None) -> None:
        self._client.publish(self._topic("W", path), json.dumps({"value": value}))
        with self._changed:
            if not self._changed.wait_for(
                lambda: self._values.get(path, inf) == value, self._options.timeout_s
            ):
                self._complete = False  # in case it was the notification that was lost
                raise self._error(f"did not confirm {path} = {value}")

    def leave_will(self, path: str, value: float) -> None:
        """Have the broker make a write if this process dies. A will takes a new connection."""
        if self._will != (path, value):
            self._will = path, value
            self.close()

    def close(self) -> None:
        self._closed.set()
        client, self._client = self._client, None
        if client is not None:
            client.disconnect()
            client.loop_stop()

    def _connect(self) -> None:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        self.close()
        options, name = self._options, f"peakhold-{secrets.token_hex(6)}"
        client = Client(CallbackAPIVersion.VERSION2, client_id=name, reconnect_on_failure=False)
        if options.username is not None or options.password is not None:
            password = options.password.get_secret_value() if options.password else None
            client.username_pw_set(options.username or "peakhold", password)
        if self._will:
            client.will_set(self._topic("W", self._will[0]), json.dumps({"value": self._will[1]}))
        answers: list[Any] = []
        answered = threading.Event()

        def on_connect(_: Any, __: Any, ___: Any, reason: Any, ____: Any) -> None:
            answers.append(reason)
            answered.set()

        client.on_connect, client.on_message = on_connect, self._on_message
        client.connect_timeout = options.timeout_s
        try:
            client.connect(options.host, options.port, keepalive=30)
            connection: Any = client.socket()
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except (OSError, ValueError) as error:
            raise self._error(f"cannot be reached: {error}") from None
        self._client, self._complete, self._closed = client, False, threading.Event()
        client.loop_start()
        if not answered.wait(options.timeout_s) or answers[0].is_failure:
            self.close()
            raise self._error(f"refused the connection: {answers[0] if answers else 'no answer'}")
        self.connections += 1
        client.subscribe([(self._topic("N", path), 0) for path in self._paths])
        threading.Thread(
            target=self._keep_alive, args=(client, self._closed), name="victron", daemon=True
        ).start()

    def _keep_alive(self, client: Any, closed: threading.Event) -> None:
        while not closed.wait(KEEPALIVE_S):
            client.publish(self._topic("R", "keepalive"), _QUIETLY)

    def _on_message(self, _: Any, __: Any, message: Any) -> None:
        if message.retain:  # of unknown age
            return
        path = message.topic.split("/", 2)[2]
        with self._changed:
            self._heard_s = time.monotonic()
            if path == _COMPLETE:
                self._complete = True
            elif message.payload:
                self._values[path] = _value(message.payload, path == VERSION)
            else:  # the device behind the path has gone
                self._values.pop(path, None)
            self._changed.notify_all()

    def _topic(self, kind: str, path: str) -> str:
        return f"{kind}/{self._options.portal_id}/{path}"

    def _error(self, trouble: str) -> DeviceError:
        return DeviceError(f"the GX device at {self._options.host}:{self._options.port} {trouble}")


def _value(payload: bytes, is_version: bool) -> float | None:
    try:
        value = json.loads(payload[:_MOST_BYTES])["value"]
        if is_version:  # like v3.60, or v3.60~12 for a beta
            return float(found[1]) if (found := re.match(r"v(\d+\.\d\d)", value)) else None
        return value if isfinite(value) else None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        return None
