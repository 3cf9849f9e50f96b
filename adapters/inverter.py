"""The contract between the controller and a device."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from importlib.metadata import entry_points
from math import nan
from pathlib import Path
from typing import Protocol, runtime_checkable

ENTRY_POINT_GROUP = "peakhold.adapters"


class Mode(StrEnum):
    """What a battery is told to do."""

    CHARGE = "charge"
    DISCHARGE = "discharge"
    HOLD = "hold"
    SELF_CONSUME = "self_consume"  # keep the grid at zero; battery_kw is what that takes just now
    RELEASE = "release"  # go back to the inverter's own behaviour


@dataclass(frozen=True)
class Command:
    """One tick's instruction to a device."""

    mode: Mode
    battery_kw: float  # at the AC side, positive when charging
    valid_until_s: float  # Unix time, after which the device should act as if released
    reason: str
    grid_kw: float = nan  # the import that battery_kw should lead to, for a grid-target device


class Control(StrEnum):
    """How a device is steered."""

    WATTS = "watts"  # it runs the battery at a given power
    GRID_TARGET = "grid_target"  # it keeps the grid at a given power
    MODES = "modes"  # it charges at its own rate, holds or self-consumes


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a device can be asked for. A write is one change of command, whatever it takes."""

    control: Control = Control.WATTS
    grid_charge_kw: float | None = None  # the rate of a charge, where it cannot be chosen
    hold_stores_solar: bool = False  # a hold stops discharge, but spare solar still charges
    dwell_s: float = 0.0  # the least time between writes
    writes_per_day: int | None = None  # in a UTC day, repairs included; a release is free
    expires: bool = True  # a command that is not renewed lapses in the device itself
    lag_s: float = 0.0  # from a command until the battery begins to follow it


@dataclass(frozen=True, kw_only=True)
class DeviceReading:
    """What a device measures just now. NaN is unknown."""

    load_kw: float = nan
    solar_kw: float = nan
    grid_kw: float = nan  # positive when importing
    battery_kw: float = nan  # positive when charging
    soc_percent: float = nan
    outage: bool | None = None  # whether the grid is down; None is unknown


@dataclass(frozen=True, kw_only=True)
class LoadReading(DeviceReading):
    """Of a flexible load, whose own power and charge are `load_kw` and `soc_percent`."""

    plugged: bool | None = None
    currents_a: tuple[float, ...] = ()  # at the main fuse, in the phases that it may draw on


class SetupError(Exception):
    """A wrong option or a missing library. The message names the key and cause, never a secret."""


class DeviceError(Exception):
    """The device did not take a command. The next tick tries again."""


class BatterySpec(Protocol):
    """A battery's ratings, as [battery] gives them."""

    @property
    def capacity_kwh(self) -> float: ...
    @property
    def reserve_kwh(self) -> float: ...
    @property
    def max_charge_kw(self) -> float: ...
    @property
    def max_discharge_kw(self) -> float: ...
    @property
    def charge_efficiency(self) -> float: ...
    @property
    def discharge_efficiency(self) -> float: ...
    @property
    def self_discharge_per_hour(self) -> float: ...


class Memory(Protocol):
    """Text that an adapter keeps across restarts. `put` is on disk when it returns."""

    def get(self, key: str) -> str | None: ...
    def put(self, key: str, value: str | None) -> None: ...


class VolatileMemory:
    """A memory that lasts as long as the process, for replays and tests."""

    def __init__(self) -> None:
        self._values: dict[str, str | None] = {}

    def get(self, key: str) -> str | None:
        return self._values.get(key)

    def put(self, key: str, value: str | None) -> None:
        self._values[key] = value


@dataclass(frozen=True)
class Login:
    """Home Assistant's address and access token."""

    url: str
    token: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Context:
    """All that an adapter is given when it is built."""

    battery: BatterySpec
    export_limit_kw: float | None = None
    ac_limit_kw: float | None = None  # of a hybrid inverter, which sun and battery share
    initial_soc_percent: float = 50.0
    topic_prefix: str = "peakhold"
    memory: Memory = field(default_factory=VolatileMemory)
    # Sends a payload to a topic at QoS 0, unretained, and drops it while the broker is away.
    publish: Callable[[str, str], None] = lambda topic, payload: None
    # The [inverter.options] table, which may hold secrets.
    options: Mapping[str, object] = field(default_factory=dict, repr=False)
    allow_grid_charge: bool = True
    allow_export: bool = False
    config_directory: Path = Path()  # where a relative path in the options starts
    state_directory: Path = Path("state")  # writable, for tokens and caches
    now_s: Callable[[], float] = time.time
    broker_connected: Callable[[], bool] = lambda: True
    # Asks, while the adapter is being built, for the text of every payload on a topic.
    subscribe: Callable[[str, Callable[[str], None]], None] = lambda topic, receive: None
    home_assistant: Login | None = None  # where it is configured
    options_key: str = "inverter.options"  # where `options` are in the file, for an error
    released_kw: float = 0.0  # the power that a script's release is written with


class Inverter(Protocol):
    """Building one does no I/O. All calls come from one thread, and may block for a while."""

    @property
    def capabilities(self) -> Capabilities: ...

    def send(self, command: Command) -> None:
        """Put a command into effect, or raise. It is called on every tick, changed or not."""

    def close(self) -> None:
        """Drop connections. It commands nothing, so send a release first."""


@runtime_checkable
class Readable(Protocol):
    """An adapter that can read its device too."""

    @property
    def signals(self) -> frozenset[str]:
        """Those of load, solar, grid, battery, soc and outage that `read` supplies."""

    def read(self) -> DeviceReading:
        """Measure, and command nothing. Raises DeviceError if the device cannot be reached."""


def find_adapter(name: str) -> Callable[[Context], Inverter]:
    """The adapter installed under a name. Raises LookupError if there is none."""
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        raise LookupError(f"no adapter {name!r}; installed: {', '.join(sorted(installed.names))}")
    return installed[name].load()
