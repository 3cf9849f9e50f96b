"""SunSpec model 124 over Modbus TCP, through pysunspec2.

`OutWRte` and `InWRte` are the edges of a window within which the inverter self-consumes, in
percent of `WChaMax`. A negative edge forces flow the other way, so a closed window sets a power.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil, inf, nan
from typing import Annotated, Any, Literal

from pydantic import Field

from adapters.guards import Record, vetted
from adapters.inverter import Capabilities, Command, Context, DeviceError, DeviceReading, Mode
from adapters.options import Host, Options, Port, Timeout, read_options, require_extra

_STORAGE, _TRACKERS = 124, 160
_INVERTERS = (101, 102, 103, 111, 112, 113)
_METERS = (201, 202, 203, 204, 211, 212, 213, 214)
_TIMER, _GRID_CHARGE, _LIMITS = "InOutWRte_RvrtTms", "ChaGriSet", "StorCtl_Mod"
_BOTH_LIMITS = 0b11
_LONGEST_S = 28800

Unit = Annotated[int, Field(ge=0, le=255)]


class SunSpecOptions(Options):
    """The `sunspec` adapter's [inverter.options]."""

    host: Host
    port: Port = 502
    unit: Unit = 1
    meter_unit: Unit | None = None
    meter_sign: Literal[1, -1] = 1
    solar_modules: tuple[Annotated[int, Field(ge=1)], ...] | None = None
    require_timer: bool = True
    timeout_s: Timeout = 3.0

    @property
    def signals(self) -> frozenset[str]:
        meter, panels = self.meter_unit is not None, self.solar_modules is not None
        supplied = {"soc": True, "grid": meter, "load": meter, "solar": panels, "battery": panels}
        return frozenset(name for name, known in supplied.items() if known)


class SunSpec:
    """The `sunspec` adapter, which uses the storage model 124 over Modbus TCP."""

    def __init__(self, context: Context) -> None:
        require_extra("sunspec", "sunspec2")
        self._context = context
        self._options = options = read_options(SunSpecOptions, context)
        self.capabilities, self.signals = self.capabilities_for(context), options.signals
        self._owner = Record(context.memory, "sunspec.owner")
        self._devices: dict[int, Any] = {}
        self._renewed_s = -inf
        self._released = False
        self._forced: dict[str, int] = {}  # the last window and mode that were written
        self._given_back: dict[str, int] = {}

    @staticmethod
    def capabilities_for(context: Context) -> Capabilities:
        return Capabilities(expires=read_options(SunSpecOptions, context).require_timer)

    def send(self, command: Command) -> None:
        command = vetted(command, self._context)
        with self._session():
            storage = self._model(self._options.unit, _STORAGE)
            if storage.InOutWRte_SF.value is None or not storage.WChaMax.cvalue:
                raise DeviceError("model 124 gives no WChaMax or scale; is a battery connected?")
            if command.mode is Mode.RELEASE:
                self._release(storage)
                return
            self._released = False
            if command.mode is Mode.SELF_CONSUME:
                self._open(storage)
            else:
                self._force(storage, command)

    def read(self) -> DeviceReading:
        options = self._options
        grid_kw = solar_kw = output_kw = nan
        with self._session():
            soc_percent = _number(self._model(options.unit, _STORAGE).ChaState)
            if self.signals != {"soc"}:
                output_kw = _number(self._model(options.unit, *_INVERTERS).W) / 1000
            if options.meter_unit is not None:
                meter = self._model(options.meter_unit, *_METERS)
                grid_kw = options.meter_sign * _number(meter.W) / 1000
            if options.solar_modules is not None:
                modules = (
                    self._model(options.unit, _TRACKERS).module if options.solar_modules else []
                )
                if max(options.solar_modules, default=0) > len(modules):
                    raise DeviceError(f"solar_modules: model 160 has only {len(modules)} modules")
                solar_kw = _total([modules[n - 1].DCW for n in options.solar_modules]) / 1000
        return DeviceReading(
            load_kw=grid_kw + output_kw,
            solar_kw=solar_kw,
            grid_kw=grid_kw,
            battery_kw=solar_kw - output_kw,
            soc_percent=soc_percent,
        )

    def close(self) -> None:
        while self._devices:
            self._devices.popitem()[1].disconnect()

    def _release(self, storage: Any) -> None:
        """Once released, only the return of a window of ours is undone. Any other is not ours."""
        if self._released and not (self._forced and _has(storage, self._forced)):
            return
        self._released = False
        self._open(storage)
        owner = self._owner.load()
        self._given_back = self._given_back if owner is None else owner
        _write(storage, self._given_back)
        if owner is not None:
            self._owner.clear()
        self._released = True

    def _open(self, storage: Any) -> None:
        _write(storage, {_LIMITS: 0})
        _write(storage, _window(storage, -inf, inf))

    def _force(self, storage: Any, command: Command) -> None:
        """Timer, window, then mode: the library alone would write in address order, mode first."""
        context, now_s = self._context, self._context.now_s()
        # Whole minutes, so that a tick's jitter does not rewrite it.
        timer_s = min(60 * max(ceil((command.valid_until_s - now_s - 1) / 60), 1), _LONGEST_S)
        kept = {name: storage.points[name].value for name in (_TIMER, _GRID_CHARGE)}
        kept = {name: value for name, value in kept.items() if value is not None}
        if self._owner.load() is None:
            self._owner.save(kept)
        if self._options.require_timer:
            if _TIMER not in kept:
                raise DeviceError("model 124 has no reversion timer here; see require_timer")
            _write(storage, {_TIMER: timer_s})
        least_kw = most_kw = command.battery_kw
        if command.mode is Mode.DISCHARGE and not context.allow_export:
            most_kw = 0.0  # the inverter then backs off by itself when the load drops
        elif command.mode is Mode.CHARGE and not context.allow_grid_charge:
            least_kw = 0.0
        elif command.mode is Mode.CHARGE and _GRID_CHARGE in kept:
            _write(storage, {_GRID_CHARGE: 1})
        renew = self._options.require_timer and not 0 <= now_s - self._renewed_s < timer_s / 2
        window = _window(storage, least_kw, most_kw)
        self._forced = {**window, _LIMITS: _BOTH_LIMITS}
        _write(storage, window, renew)
        _write(storage, {_LIMITS: _BOTH_LIMITS}, renew)
        if renew:
            self._renewed_s = now_s

    def _model(self, unit: int, *numbers: int) -> Any:
        """The first of these models that a unit has, freshly read."""
        if unit not in self._devices:
            from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

            host, port, timeout_s = self._options.host, self._options.port, self._options.timeout_s
            self._devices[unit] = SunSpecModbusClientDeviceTCP(unit, host, port, timeout_s)
            self._devices[unit].scan()
        for number in numbers:
            if found := self._devices[unit].models.get(number):
                found[0].read()
                return found[0]
        raise DeviceError(f"unit {unit} has no SunSpec model {' or '.join(map(str, numbers))}")

    @contextmanager
    def _session(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # the library's errors share no base
            self.close()  # a late reply must not answer the next request, and the map may move
            self._released = False  # it may come back in any state
            place = f"{self._options.host}:{self._options.port}"
            raise DeviceError(f"SunSpec at {place}: {' '.join(str(error).split())}") from error


def _window(storage: Any, least_kw: float, most_kw: float) -> dict[str, int]:
    full = 100 / 10.0**storage.InOutWRte_SF.value

    def rate(kw: float) -> int:
        # A Fronius is reported to misbehave unless power is a multiple of 10 W.
        share = round(1000 * kw, -1) / storage.WChaMax.cvalue
        return round(full * min(max(share, -1), 1))

    return {"OutWRte": rate(-least_kw), "InWRte": rate(most_kw)}


def _has(storage: Any, values: dict[str, int]) -> bool:
    return all(storage.points[name].value == raw for name, raw in values.items())


def _write(storage: Any, values: dict[str, int], renew: bool = False) -> None:
    """Write and read back. Neighbours go in one request, so a window is never half changed."""
    if not renew and _has(storage, values):
        return
    for name, raw in values.items():
        storage.points[name].set_value(raw, dirty=True)
    storage.write()
    storage.read()
    for name, raw in values.items():
        if (found := storage.points[name].value) != raw:
            raise DeviceError(f"{name} reads back as {found}, not {raw}; is control allowed?")


def _total(points: list[Any]) -> float:
    """An input with no panels reads as not implemented. If all do, nothing is known."""
    used = [_number(point) for point in points if point.value is not None]
    return sum(used) if used or not points else nan


def _number(point: Any) -> float:
    return nan if point.cvalue is None else float(point.cvalue)
