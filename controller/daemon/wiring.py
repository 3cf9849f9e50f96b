"""The home as the daemon reaches it: the broker, the battery's adapter and the sensors."""

from adapters import Memory
from controller.config.settings import Config
from controller.daemon.clock import Clock
from controller.daemon.device import Device
from controller.daemon.device.adapter import adapter_builder
from controller.daemon.faults import Faults
from controller.daemon.link import Link, Receiver
from controller.daemon.telemetry import Telemetry
from controller.errors import InputError

_LONGEST_POLL_S = 2.5
_MEASURED_AGE_S = 60.0


class Wiring:
    """Building it checks the configuration and touches nothing."""

    def __init__(
        self,
        config: Config,
        clock: Clock,
        memory: Memory,
        faults: Faults,
        *,
        status_topic: str | None = None,
        also_receive: Receiver = lambda topic, payload, retained: None,
    ) -> None:
        self._clock, self._also_receive = clock, also_receive
        self._interval_s = interval_s = config.control.interval_s
        self.link = link = Link(config.mqtt, (), self.receive, status_topic, faults)
        self.device = device = Device(adapter_builder(config, memory, link, clock), clock, faults)
        # No reading is taken while a command is being sent.
        age_s = max(_MEASURED_AGE_S, 3 * interval_s) + device.slowest_send_s
        self.telemetry = telemetry = Telemetry(config, device.signals, age_s)
        if "load" not in telemetry.sources:
            raise InputError(
                "telemetry.load: is required to run; give its topic and unit, "
                "or those of grid and battery"
            )
        if "soc" not in telemetry.sources and not device.simulator:
            raise InputError("telemetry.soc: is required to run; give its topic and unit")
        link.listen(telemetry.topics)
        link.on_away = lambda: telemetry.lose_broker(clock.steady_s())

    def start(self) -> None:
        self.link.start()
        every_s = min(self._interval_s / 2, _LONGEST_POLL_S) / min(self._clock.speed, 10)
        self.device.poll(
            lambda reading: self.telemetry.measure(reading, self._clock.steady_s()), every_s
        )

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        self.telemetry.receive(topic, payload, retained, self._clock.steady_s())
        self._also_receive(topic, payload, retained)
