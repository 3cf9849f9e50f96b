"""Sensors by name, which the network and device threads write and the control thread reads."""

import threading
from collections.abc import Mapping

from controller.control.signals import SensorWindow
from controller.daemon.telemetry.payload import Payload
from controller.daemon.telemetry.sensor import Health, MappedSensor, Sensor


class SensorGroup:
    """Named sensors, each fed by an MQTT topic or measured by an adapter."""

    def __init__(self, mapped: Mapping[str, MappedSensor], measured: Mapping[str, Sensor]) -> None:
        self._lock = threading.Lock()
        self._mapped, self._measured = mapped, measured
        self._sensors = {**mapped, **measured}
        self._listeners: dict[str, list[MappedSensor]] = {}
        for sensor in mapped.values():
            for topic in sensor.topics:
                self._listeners.setdefault(topic, []).append(sensor)

    @property
    def sources(self) -> dict[str, str]:
        return dict.fromkeys(self._mapped, "topic") | dict.fromkeys(self._measured, "device")

    def _hear(self, topic: str, payload: Payload, retained: bool, now_s: float) -> None:
        with self._lock:
            for sensor in self._listeners.get(topic, ()):
                sensor.receive(topic, payload, retained, now_s)

    def _measure(self, values: Mapping[str, float], now_s: float, live: bool) -> None:
        """With `live`, a value that the device lacks is unknown at once."""
        with self._lock:
            for name, sensor in self._measured.items():
                sensor.measure(values[name], now_s, live)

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
        """The stale signals, once each one's `max_age_s` has passed since `since_s`."""
        with self._lock:
            return [name for name, s in self._sensors.items() if s.is_silent(now_s, since_s)]

    def take(self, now_s: float) -> dict[str, SensorWindow]:
        """Each signal's readings since the last call."""
        with self._lock:
            return {name: sensor.take(now_s) for name, sensor in self._sensors.items()}
