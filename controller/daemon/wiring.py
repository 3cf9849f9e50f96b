"""The home as the daemon reaches it: the broker, the battery's adapter and the sensors."""

from math import inf

from adapters import DeviceReading, Memory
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
_SETTLING_S = 20.0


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
        link.on_back = self._restate
        self._birth_topic = f"{config.home_assistant.discovery_prefix}/status"
        link.listen([self._birth_topic], needed=False)
        self._restate_s = inf

    def start(self) -> None:
        self.link.start()
        every_s = min(self._interval_s / 2, _LONGEST_POLL_S) / min(self._clock.speed, 10)
        self.device.poll(self._measure, every_s)

    def tend(self) -> None:
        """For each tick."""
        if self._clock.steady_s() >= self._restate_s:
            self._restate_s = inf
            self.device.doubt()

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        self.telemetry.receive(topic, payload, retained, self._clock.steady_s())
        self._also_receive(topic, payload, retained)
        if topic == self._birth_topic and not retained:
            self.telemetry.lose_home_assistant(self._clock.steady_s())
            if payload == b"online":
                self._restate()

    def _measure(self, reading: DeviceReading) -> None:
        self.telemetry.measure(reading, self._clock.steady_s(), live=self.device.live_readings)

    def _restate(self) -> None:
        """Now, and once more when whatever passes commands on has had time to find its device."""
        self.device.doubt()
        self._restate_s = self._clock.steady_s() + _SETTLING_S
