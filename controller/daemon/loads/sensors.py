"""Route MQTT messages and the charger's readings to one load's sensors."""

from collections.abc import Collection
from math import isnan, nan

from adapters import DeviceReading
from adapters.inverter import LoadReading
from controller.config.flexible import Flexible
from controller.config.telemetry import Signal
from controller.daemon.telemetry.group import SensorGroup
from controller.daemon.telemetry.payload import Payload
from controller.daemon.telemetry.sensor import MappedSensor, Sensor

CURRENT = "current"  # the prefix of each phase's signal name
_MOST_A = 2000.0
_OVERLOAD = 3  # a power above this many times the rating, plus 25 kW, is rejected
_LEAST_KW = -0.5  # a clamp on an idle cable reads a little either way


class LoadSensors(SensorGroup):
    """A load's sensors. The charger supplies those in `measured`, unless a topic is mapped."""

    def __init__(self, spec: Flexible, measured: Collection[str], measured_age_s: float) -> None:
        own = spec.telemetry
        bounds = {"power": (_LEAST_KW, _OVERLOAD * spec.max_kw + 25), "soc": (0.0, 100.0)}
        signals: dict[str, Signal | None] = {"power": own.power, "soc": own.soc}
        signals |= {f"{CURRENT} {n}": signal for n, signal in enumerate(own.currents, 1)}
        names = [name for name in ("power", "soc") if name in measured and not signals[name]]
        if spec.fuse_a and "currents" in measured and not own.currents:
            names.append(CURRENT)
        amperes = -_MOST_A, _MOST_A
        super().__init__(
            {n: MappedSensor(s, bounds.get(n, amperes)) for n, s in signals.items() if s},
            {name: Sensor(measured_age_s, bounds.get(name, amperes)) for name in names},
        )
        self._plug, self.has_plug = own.plugged, bool(own.plugged) or "plugged" in measured
        self.plugged: bool | None = None

    @property
    def topics(self) -> set[str]:
        return {*self._listeners, *([self._plug.topic] if self._plug else [])}

    def receive(self, topic: str, data: bytes, retained: bool, now_s: float) -> None:
        payload, plug = Payload(data), self._plug
        if plug and topic == plug.topic and (word := payload.says(plug, plug.path)) is not None:
            self.plugged = word
        self._hear(topic, payload, retained, now_s)

    def measure(self, reading: DeviceReading, now_s: float, *, live: bool) -> None:
        own = reading if isinstance(reading, LoadReading) else LoadReading()
        if self._plug is None:
            self.plugged = own.plugged
        highest_a = nan if any(map(isnan, own.currents_a)) else max(own.currents_a, default=nan)
        values = {"power": own.load_kw, "soc": own.soc_percent, CURRENT: highest_a}
        self._measure(values, now_s, live)
