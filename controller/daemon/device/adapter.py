"""Build an adapter, with the memory, broker and context that the daemon gives it."""

from collections.abc import Callable
from typing import Protocol

from adapters import Context, Inverter, Memory, SetupError, find_adapter
from controller.config.settings import Config
from controller.daemon.clock import Clock
from controller.daemon.device.validation import checked_text, checked_topic
from controller.daemon.logs import hide, redact
from controller.daemon.store import Store
from controller.errors import InputError


class StoredMemory:
    """An adapter's memory. While the disk fails, a value is kept in the process."""

    def __init__(self, adapter: str, store: Store, commit: Callable[[], None]) -> None:
        self._prefix, self._store, self._commit = f"adapter {adapter} ", store, commit

    def get(self, key: str) -> str | None:
        return self._store.note(self._prefix + checked_text(key, "a key in memory"))

    def put(self, key: str, value: str | None) -> None:
        text = None if value is None else checked_text(value, "a value in memory")
        self._store.put_note(self._prefix + checked_text(key, "a key in memory"), text)
        self._commit()


class Broker(Protocol):
    """What an adapter may use of the MQTT connection."""

    @property
    def connected(self) -> bool: ...
    def publish(self, topic: str, payload: str) -> None: ...
    def subscribe(self, topic: str, receive: Callable[[str], None]) -> None: ...


def adapter_builder(
    config: Config, memory: Memory, broker: Broker, clock: Clock
) -> Callable[[], Inverter]:
    """A function that builds the battery's adapter. Both raise InputError for a bad [inverter]."""
    try:
        adapter = find_adapter(config.inverter.adapter)
    except (LookupError, ImportError) as error:
        raise InputError(f"inverter.adapter: {error}") from None
    except Exception as error:  # importing a plug-in runs its code
        raise InputError(f"inverter.adapter: cannot be loaded: {error!r}") from None
    return builder(adapter, battery_context(config, memory, broker, clock))


def battery_context(config: Config, memory: Memory, broker: Broker, clock: Clock) -> Context:
    """The context of the battery's adapter. A load's is derived from it."""
    hide(config.secrets())
    return Context(
        battery=config.battery,
        export_limit_kw=config.site.export_limit_kw,
        ac_limit_kw=config.battery.ac_limit_kw,
        initial_soc_percent=config.simulation.initial_soc_percent,
        topic_prefix=config.mqtt.prefix,
        memory=memory,
        publish=broker.publish,
        options=config.inverter.options,
        allow_grid_charge=config.battery.allow_grid_charge,
        allow_export=config.battery.allow_export,
        config_directory=config.inverter.directory,
        state_directory=config.storage.directory,
        now_s=clock.now_s,
        broker_connected=lambda: broker.connected,
        subscribe=lambda topic, receive: broker.subscribe(checked_topic(topic), receive),
        home_assistant=config.home_assistant.login,
    )


def builder(adapter: Callable[[Context], Inverter], context: Context) -> Callable[[], Inverter]:
    """A function that builds the adapter, and turns its SetupError into a redacted InputError."""

    def build() -> Inverter:
        try:
            return adapter(context)
        except SetupError as error:
            cause = redact(str(error))
        raise InputError(cause)  # outside the handler, so no traceback holds the unredacted text

    return build
