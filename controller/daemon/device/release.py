"""Hand a device back without a daemon, whatever state the store is in."""

from collections.abc import Callable
from contextlib import suppress

from adapters import Command, DeviceError, Mode
from adapters.inverter import Memory, VolatileMemory
from controller.config.settings import Config
from controller.daemon.clock import Clock, WallClock
from controller.daemon.device.adapter import Broker, StoredMemory, adapter_builder
from controller.daemon.device.thread import AdapterThread
from controller.daemon.faults import Faults
from controller.daemon.mqtt_connection import MqttConnection
from controller.daemon.store import Store, StoreError
from controller.errors import InputError

PATIENCE_S = 30.0
_CONNECT_S = 5.0
_VALID_S = 30.0


def release_battery(config: Config) -> str | None:
    """Release the battery. Returns what went wrong, or None."""
    return release_device(
        config,
        config.inverter.adapter,
        lambda memory, broker, clock, faults: AdapterThread(
            adapter_builder(config, memory, broker, clock), clock, faults
        ),
    )


def release_device(
    config: Config, memory_name: str, make: Callable[[Memory, Broker, Clock, Faults], AdapterThread]
) -> str | None:
    """Release the device that `make` builds. Gives what went wrong, or None."""
    faults, clock = Faults(), WallClock()
    broker = _PatientBroker(config, faults)
    device = make(_memory(config, memory_name), broker, clock, faults)
    release = Command(Mode.RELEASE, 0.0, clock.now_s() + _VALID_S, "released by command")
    try:
        if device.close(release, PATIENCE_S):
            return None
        return faults.active.get("broker") or faults.active[device.role.command_fault]
    finally:
        broker.close()


class _PatientBroker:
    """A `Broker` that connects on first use, and blocks until each message is sent."""

    def __init__(self, config: Config, faults: Faults) -> None:
        self._settings, self._faults = config.mqtt, faults
        self._link: MqttConnection | None = None

    @property
    def connected(self) -> bool:
        return self._started().wait_until_connected(_CONNECT_S)

    def publish(self, topic: str, payload: str) -> None:
        if not (self.connected and self._started().deliver(topic, payload)):
            raise DeviceError("the broker does not answer")

    def subscribe(self, topic: str, receive: Callable[[str], None]) -> None:
        self._started().subscribe(topic, receive)

    def close(self) -> None:
        if self._link:
            self._link.stop()

    def _started(self) -> MqttConnection:
        if self._link is None:
            self._link = MqttConnection(self._settings, (), lambda *_: None, None, self._faults)
            self._link.needed = True
            self._link.start()
        return self._link


def _memory(config: Config, name: str) -> Memory:
    store = Store(config.storage.directory, patience_s=0.5)

    def commit() -> None:
        with suppress(StoreError):
            store.commit()

    try:
        store.note("")
    except InputError:  # a newer schema
        return VolatileMemory()
    return StoredMemory(name, store, commit)
