"""The daemon's connections to one flexible load: its adapter, sensors and MQTT last wills."""

from dataclasses import replace
from functools import partial

from adapters import DeviceReading, Memory
from adapters.loads import ROUTES, Rating
from controller.config.flexible import Flexible
from controller.config.settings import Config
from controller.daemon.clock import Clock
from controller.daemon.device import AdapterThread
from controller.daemon.device.adapter import Broker, battery_context, builder
from controller.daemon.device.release import release_device
from controller.daemon.device.thread import Role
from controller.daemon.faults import Faults
from controller.daemon.loads.sensors import CURRENT, LoadSensors
from controller.daemon.mqtt_connection import MqttConnection, Will
from controller.errors import InputError

_EVCC_ADDRESS = ("host", "port", "token")


class Charger:
    """A load's adapter and sensors. Building one checks the configuration and contacts nothing."""

    def __init__(
        self,
        config: Config,
        spec: Flexible,
        device: AdapterThread,
        clock: Clock,
        age_s: float,
        faults: Faults,
    ) -> None:
        self.spec, self.device, self._clock = spec, device, clock
        self.sensors = LoadSensors(
            spec, device.traits.signals, age_s + device.traits.slowest_send_s
        )
        if lacks := list(self._lacks()):
            raise InputError(
                f"{_key(config, spec)}: to run, {spec.name} needs {'; '.join(lacks)}. "
                "See docs/guides/car.md"
            )
        # A connection has only one last will.
        wills = (
            Will(topic_prefix(config, spec), *words) for words in device.traits.last_words.items()
        )
        self._wills = [
            MqttConnection(config.mqtt, (), lambda *_: None, None, faults, will=w) for w in wills
        ]
        for link in self._wills:
            link.on_back = device.doubt  # the broker may have published the will

    def measure(self, reading: DeviceReading) -> None:
        self.sensors.measure(reading, self._clock.steady_s(), live=self.device.traits.live_readings)

    def arm(self) -> None:
        """Have the broker release the load if this process dies."""
        for link in self._wills:
            link.start()

    def disarm(self) -> None:
        for link in self._wills:
            link.stop()

    def _lacks(self) -> list[str]:
        spec, sources = self.spec, self.sensors.sources
        has_currents = any(name.startswith(CURRENT) for name in sources)
        met = {
            "ready_by": bool(spec.ready_by),
            "energy_kwh or target_percent": (spec.energy_kwh, spec.target_percent) != (None, None),
            "its power, as telemetry.power or from its adapter": "power" in sources,
            "its charge for target_percent": spec.target_percent is None or "soc" in sources,
            "the phases' currents for fuse_a": spec.fuse_a is None or has_currents,
        }
        return [what for what, is_met in met.items() if not is_met]


def topic_prefix(config: Config, spec: Flexible) -> str:
    return f"{config.mqtt.prefix}/loads/{spec.name}"


def memory_name(spec: Flexible) -> str:
    return f"load {spec.name} {spec.adapter}"


def load_device(
    config: Config, spec: Flexible, memory: Memory, broker: Broker, clock: Clock, faults: Faults
) -> AdapterThread:
    rating = Rating(
        min_kw=spec.min_kw,
        max_charge_kw=spec.max_kw,
        safe_kw=spec.released_kw,
        kw_per_a=spec.kw_per_a,
        safe_kw_is_set=spec.safe_kw is not None,
    )
    options = spec.options
    if spec.adapter == config.inverter.adapter == "evcc" and "host" not in options:
        options = {k: v for k, v in config.inverter.options.items() if k in _EVCC_ADDRESS} | options
    context = replace(
        battery_context(config, memory, broker, clock),
        battery=rating,
        allow_grid_charge=True,
        topic_prefix=topic_prefix(config, spec),
        options=options,
        options_key=f"{_key(config, spec)}.options",
    )
    build = builder(lambda context: ROUTES[spec.adapter](context, rating), context)
    role = Role(f"load {spec.name}", f"load {spec.name} command", f"load {spec.name} reading")
    return AdapterThread(build, clock, faults, role, memory)


def release_load(config: Config, spec: Flexible) -> str | None:
    """Release a load to its safe power, without a daemon. Returns what went wrong, or None."""
    return release_device(config, memory_name(spec), partial(load_device, config, spec))


def _key(config: Config, spec: Flexible) -> str:
    return f"flexible[{config.flexible.index(spec) + 1}]"
