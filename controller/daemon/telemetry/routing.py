"""Route MQTT messages and the device's readings to the home's sensors."""

from collections import defaultdict
from collections.abc import Collection

from adapters import DeviceReading
from controller.config.settings import Config
from controller.daemon.telemetry.group import SensorGroup
from controller.daemon.telemetry.payload import Payload
from controller.daemon.telemetry.sensor import MappedSensor, Sensor

_BOUNDS = {"soc": (0.0, 100.0), "humidity": (0.0, 100.0), "temperature": (-70.0, 70.0)}
_MEASURED = {name: f"{name}_kw" for name in ("load", "solar", "grid", "battery")} | {
    "soc": "soc_percent"
}


class Telemetry(SensorGroup):
    """The home's sensors. The device supplies those in `measured`, unless a topic is mapped."""

    def __init__(
        self, config: Config, measured: Collection[str] = (), measured_age_s: float = 60.0
    ) -> None:
        power_kw = config.battery.believable_kw
        bounds = defaultdict(lambda: (-power_kw, power_kw), _BOUNDS)
        mapped = {
            name: MappedSensor(signal, bounds[name])
            for name, signal in config.telemetry.signals.items()
        }
        supplied = {
            name: Sensor(measured_age_s, bounds[name])
            for name in _MEASURED
            if name in measured and name not in mapped
        }
        super().__init__(mapped, supplied)
        self._grid_status = config.telemetry.grid_status
        self.outage = False

    @property
    def topics(self) -> set[str]:
        return {*self._listeners, *([self._grid_status.topic] if self._grid_status else [])}

    @property
    def sources(self) -> dict[str, str]:
        """For each signal: "topic", "device" or "worked out"."""
        direct = super().sources
        return {"load": "worked out"} | direct if {"grid", "battery"} <= direct.keys() else direct

    @property
    def load_age_s(self) -> float:
        sensor = self._sensors.get("load") or self._sensors.get("grid")
        return sensor.max_age_s if sensor else 0.0

    def receive(self, topic: str, data: bytes, retained: bool, now_s: float) -> None:
        payload, status = Payload(data), self._grid_status
        # The grid's status is sent only on change, so a retained message is valid.
        if status and topic == status.topic and (up := payload.says(status)) is not None:
            self.outage = not up
        self._hear(topic, payload, retained, now_s)

    def measure(self, reading: DeviceReading, now_s: float, *, live: bool = False) -> None:
        if self._grid_status is None and reading.outage is not None:
            self.outage = reading.outage
        values = {name: getattr(reading, field) for name, field in _MEASURED.items()}
        self._measure(values, now_s, live)
