"""All of a home's signals, as its topics and its device give them."""

import threading
from collections import defaultdict
from collections.abc import Collection

from adapters import DeviceReading
from controller.config.settings import Config
from controller.control.signals import Heard
from controller.daemon.telemetry.payload import Payload
from controller.daemon.telemetry.sensor import Health, MappedSensor, Sensor

_BOUNDS = {"soc": (0.0, 100.0), "humidity": (0.0, 100.0), "temperature": (-70.0, 70.0)}
_MEASURED = {name: f"{name}_kw" for name in ("load", "solar", "grid", "battery")} | {
    "soc": "soc_percent"
}


class Telemetry:
    """Written by the network and device threads, and read by the control thread.

    `measured` are the signals that the device supplies. A mapped topic takes their place.
    """

    def __init__(
        self, config: Config, measured: Collection[str] = (), measured_age_s: float = 60.0
    ) -> None:
        power_kw = config.battery.believable_kw
        bounds = defaultdict(lambda: (-power_kw, power_kw), _BOUNDS)
        self._lock = threading.Lock()
        self._mapped = {
            name: MappedSensor(signal, bounds[name])
            for name, signal in config.telemetry.signals.items()
        }
        self._measured = {
            name: Sensor(measured_age_s, bounds[name])
            for name in _MEASURED
            if name in measured and name not in self._mapped
        }
        self._sensors = {**self._mapped, **self._measured}
        self._listeners: dict[str, list[MappedSensor]] = {}
        for sensor in self._mapped.values():
            for topic in sensor.topics:
                self._listeners.setdefault(topic, []).append(sensor)
        self._grid_status = config.telemetry.grid_status
        self.outage = False

    @property
    def topics(self) -> set[str]:
        return {*self._listeners, *([self._grid_status.topic] if self._grid_status else [])}

    @property
    def sources(self) -> dict[str, str]:
        """For each signal: "topic", "device" or "worked out"."""
        heard = dict.fromkeys(self._mapped, "topic") | dict.fromkeys(self._measured, "device")
        return {"load": "worked out"} | heard if {"grid", "battery"} <= heard.keys() else heard

    @property
    def load_age_s(self) -> float:
        sensor = self._sensors.get("load") or self._sensors.get("grid")
        return sensor.max_age_s if sensor else 0.0

    def receive(self, topic: str, data: bytes, retained: bool, now_s: float) -> None:
        payload, status = Payload(data), self._grid_status
        # Such a signal is sent only when it changes, so a retained one does count.
        if status and topic == status.topic and (up := payload.says(status)) is not None:
            self.outage = not up
        with self._lock:
            for sensor in self._listeners.get(topic, ()):
                sensor.receive(topic, payload, retained, now_s)

    def measure(self, reading: DeviceReading, now_s: float, *, live: bool = False) -> None:
        """With `live`, a value that the reading lacks is unknown at once."""
        if self._grid_status is None and reading.outage is not None:
            self.outage = reading.outage
        with self._lock:
            for name, sensor in self._measured.items():
                sensor.measure(getattr(reading, _MEASURED[name]), now_s, live)

    def lose_broker(self, now_s: float) -> None:
        with self._lock:
            for sensor in self._mapped.values():
                sensor.lose_broker(now_s)

    def lose_home_assistant(self, now_s: float) -> None:
        with self._lock:
            for sensor in self._mapped.values():
                sensor.lose_home_assistant(now_s)

    def health(self, now_s: float) -> dict[str, Health]:
        with self._lock:
            return {name: sensor.health(now_s) for name, sensor in self._sensors.items()}

    def silent(self, now_s: float, since_s: float) -> list[str]:
        """The signals that have had their time to speak since `since_s`, and are stale."""
        with self._lock:
            return [name for name, s in self._sensors.items() if s.is_silent(now_s, since_s)]

    def take(self, now_s: float) -> dict[str, Heard]:
        """What each signal has said since the last call."""
        with self._lock:
            return {name: sensor.take(now_s) for name, sensor in self._sensors.items()}
