"""The daemon's connections to the home: the broker, the adapters and the sensors."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import inf

from adapters import Command, DeviceReading, Memory
from adapters.inverter import VolatileMemory
from controller.config.settings import Config
from controller.daemon.clock import Clock
from controller.daemon.device import AdapterThread
from controller.daemon.device.adapter import adapter_builder
from controller.daemon.faults import Faults
from controller.daemon.loads.charger import Charger, load_device, memory_name
from controller.daemon.loads.sensors import LoadSensors
from controller.daemon.mqtt_connection import MqttConnection, Receiver
from controller.daemon.telemetry import Telemetry
from controller.errors import InputError

_LONGEST_POLL_S = 2.5
_MEASURED_AGE_S = 60.0
_SETTLING_S = 20.0


class Wiring:
    """The broker, adapters and sensors. Building it checks the settings and contacts nothing."""

    def __init__(
        self,
        config: Config,
        clock: Clock,
        memory: Memory,
        faults: Faults,
        *,
        status_topic: str | None = None,
        also_receive: Receiver = lambda topic, payload, retained: None,
        load_memory: Callable[[str], Memory] = lambda name: VolatileMemory(),
    ) -> None:
        self._clock, self._also_receive = clock, also_receive
        self._interval_s = interval_s = config.control.interval_s
        self.link = link = MqttConnection(config.mqtt, (), self.receive, status_topic, faults)
        build = adapter_builder(config, memory, link, clock)
        self.device = device = AdapterThread(build, clock, faults, memory=memory)
        if interval_s > device.traits.longest_tick_s:
            raise InputError(
                f"control.interval_s: must be {device.traits.longest_tick_s:g} or less with "
                f"{config.inverter.adapter}, or its commands lapse between ticks"
            )
        # No reading is taken while a command is being sent.
        age_s = max(_MEASURED_AGE_S, 3 * interval_s)
        self.telemetry = telemetry = Telemetry(
            config, device.traits.signals, age_s + device.traits.slowest_send_s
        )
        if device.build_error and not {"load", "soc"} <= telemetry.sources.keys():
            raise InputError(
                f"inverter.adapter: {config.inverter.adapter} crashed as it was built, so its "
                f"readings are missing: {device.build_error}"
            )
        if "load" not in telemetry.sources:
            raise InputError(
                "telemetry.load: is required to run; give its topic and unit, "
                "or those of grid and battery"
            )
        if "soc" not in telemetry.sources and not device.simulator:
            raise InputError("telemetry.soc: is required to run; give its topic and unit")
        self.chargers: list[Charger] = []
        for spec in config.flexible:
            own = load_device(
                config=config,
                spec=spec,
                memory=load_memory(memory_name(spec)),
                broker=link,
                clock=clock,
                faults=faults,
            )
            charger = Charger(
                config=config, spec=spec, device=own, clock=clock, age_s=age_s, faults=faults
            )
            self.chargers.append(charger)
        self.devices = [device, *(charger.device for charger in self.chargers)]
        self._groups: list[Telemetry | LoadSensors] = [telemetry]
        self._groups += [charger.sensors for charger in self.chargers]
        link.listen(topic for group in self._groups for topic in group.topics)
        link.on_away, link.on_back = self._lose_broker, self._restate
        self._birth_topic = f"{config.home_assistant.discovery_prefix}/status"
        link.listen([self._birth_topic], needed=False)
        self._restate_s = inf

    def start(self) -> None:
        self.link.start()
        every_s = min(self._interval_s / 2, _LONGEST_POLL_S) / min(self._clock.speed, 10)
        self.device.poll(self._measure, every_s)
        for charger in self.chargers:
            charger.device.poll(charger.measure, every_s)

    def close(self, release: Command | None, patience_s: float) -> None:
        """Close the devices in parallel, so that a slow one delays no other's release."""
        with ThreadPoolExecutor(len(self.devices)) as pool:
            list(pool.map(lambda device: device.close(release, patience_s), self.devices))

    def tend(self) -> None:
        """Housekeeping, to be called at each tick."""
        self.link.tend()
        if self._clock.steady_s() >= self._restate_s:
            self._restate_s = inf
            self._doubt()

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        for group in self._groups:
            group.receive(topic, payload, retained, self._clock.steady_s())
        self._also_receive(topic, payload, retained)
        if topic == self._birth_topic and not retained:
            for group in self._groups:
                group.lose_home_assistant(self._clock.steady_s())
            if payload == b"online":
                self._restate()

    def _measure(self, reading: DeviceReading) -> None:
        self.telemetry.measure(
            reading, self._clock.steady_s(), live=self.device.traits.live_readings
        )

    def _lose_broker(self) -> None:
        for group in self._groups:
            group.lose_broker(self._clock.steady_s())

    def _doubt(self) -> None:
        for device in self.devices:
            device.doubt()

    def _restate(self) -> None:
        """Resend the commands now, and again once a restarted bridge has had time to reconnect."""
        self._doubt()
        self._restate_s = self._clock.steady_s() + _SETTLING_S
