"""Victron ESS over MQTT. It writes only the overrides, which are in RAM, and no setting."""

from math import inf, isfinite, nan

from adapters.guards import vetted
from adapters.inverter import (
    Capabilities,
    Command,
    Context,
    Control,
    DeviceError,
    DeviceReading,
    Mode,
)
from adapters.options import read_options
from adapters.victron.link import VERSION, GxLink, Values, VictronOptions

_SETPOINT = "hub4/0/Overrides/Setpoint"
_DISCHARGE_LIMIT = "hub4/0/Overrides/MaxDischargePower"
_DYNAMIC_ESS = "settings/0/Settings/DynamicEss/Mode"
_ESS_MODE = "settings/0/Settings/CGwacs/Hub4Mode"
_EXTERNAL_CONTROL = 3
_NO_LIMIT = -1
_LEAST_VERSION = 3.60  # before it, the scheduler lifts the discharge limit every 5 s
_RENEW_S = 30.0
_OUTAGE = {1: False, 2: True, 3: False, 240: True}  # on grid, generator, shore or nothing


def _phases(*groups: str) -> list[str]:
    return [f"system/0/Ac/{group}/L{phase}/Power" for group in groups for phase in (1, 2, 3)]


_SOC, _BATTERY = "system/0/Dc/Battery/Soc", "system/0/Dc/Battery/Power"
_DC_SOLAR, _SOURCE = "system/0/Dc/Pv/Power", "system/0/Ac/ActiveIn/Source"
_GRID, _LOAD = _phases("Grid"), _phases("Consumption")
_SOLAR = [_DC_SOLAR, *_phases("PvOnGrid", "PvOnOutput")]


class Victron:
    """The `victron` adapter, which overrides an ESS's grid setpoint and discharge limit."""

    capabilities = Capabilities(control=Control.GRID_TARGET)
    signals = frozenset({"load", "solar", "grid", "battery", "soc", "outage"})

    def __init__(self, context: Context) -> None:
        self._context = context
        control = [_SETPOINT, _DISCHARGE_LIMIT, _DYNAMIC_ESS, _ESS_MODE, VERSION]
        paths = [*control, _SOC, _BATTERY, _SOURCE, *_GRID, *_LOAD, *_SOLAR]
        self._link = GxLink(read_options(VictronOptions, context), paths)
        self._renewed_s = -inf
        self._ours: dict[str, int] = {}  # the overrides as they were last wanted
        self._written = False
        self._released_on: int | None = None  # which of the link's connections

    def send(self, command: Command) -> None:
        command = vetted(command, self._context)
        if command.mode is Mode.RELEASE:
            self._release()
            return
        # Only the setpoint is known to lapse by itself.
        self._link.leave_will(_DISCHARGE_LIMIT, _NO_LIMIT)
        values = self._link.values()
        _check_control(values)
        grid_kw = command.grid_kw
        if not isfinite(grid_kw):
            reading = _reading(values)
            grid_kw = reading.load_kw - reading.solar_kw + command.battery_kw
        if not isfinite(grid_kw) and command.mode is not Mode.SELF_CONSUME:
            self._release()
            raise DeviceError("the load is unknown, so no grid target can be worked out")
        setpoint_w, limit_w = self._overrides(command, grid_kw, values.get(_DC_SOLAR) or 0)
        now_s = self._context.now_s()
        renew = not 0 <= now_s - self._renewed_s < _RENEW_S
        self._released_on, self._written = None, True
        # A limit comes before the target that relies on it, and is lifted after.
        writes = [(_DISCHARGE_LIMIT, limit_w), (_SETPOINT, setpoint_w)]
        self._ours = dict(writes)
        for path, value in reversed(writes) if limit_w == _NO_LIMIT else writes:
            lifted = path == _DISCHARGE_LIMIT and value == _NO_LIMIT
            if _is_limited(values) if lifted else renew or values.get(path) != value:
                self._link.write(path, value)
        if renew:
            self._renewed_s = now_s

    def read(self) -> DeviceReading:
        return _reading(self._link.values())

    def close(self) -> None:
        self._link.close()

    def _overrides(self, command: Command, grid_kw: float, dc_solar_w: float) -> tuple[int, int]:
        """The grid target and the discharge limit, such that a change of load breaks no rule."""
        mode, context = command.mode, self._context
        if mode is Mode.SELF_CONSUME:
            return 0, _NO_LIMIT
        if mode is Mode.DISCHARGE:
            export_kw = inf if context.export_limit_kw is None else context.export_limit_kw
            grid_kw = max(grid_kw, -export_kw if context.allow_export else 0.0)
        if mode is Mode.HOLD or not context.allow_grid_charge:
            grid_kw = min(grid_kw, 0.0)  # any target above zero charges once the load drops
        elif grid_kw >= 0:
            return _watts(grid_kw), _NO_LIMIT
        # The limit is on the DC side, so it must let DC solar through.
        return _watts(grid_kw), max(_watts(dc_solar_w / 1000 - min(command.battery_kw, 0)), 1)

    def _release(self) -> None:
        """Once released, only the return of an override of ours is undone."""
        values = self._link.values()
        free = self._written or not values.get(_DYNAMIC_ESS)  # or else the overrides are its own
        if self._released_on == self._link.connections:
            values = {path: ours for path, ours in self._ours.items() if values.get(path) == ours}
        if free:
            if values.get(_SETPOINT) is not None:
                self._link.write(_SETPOINT, None)
            if _is_limited(values):
                self._link.write(_DISCHARGE_LIMIT, _NO_LIMIT)
        self._released_on, self._written = self._link.connections, False


def _check_control(values: Values) -> None:
    if values.get(_DYNAMIC_ESS):
        raise DeviceError("Dynamic ESS is on and would fight for the battery; turn it off")
    if values.get(_ESS_MODE) == _EXTERNAL_CONTROL:
        raise DeviceError("ESS is set to external control, which ignores a grid target")
    if _SETPOINT not in values:
        raise DeviceError("the GX device has no setpoint override; it needs ESS and Venus OS 3.60")
    if (version := values.get(VERSION) or inf) < _LEAST_VERSION:
        raise DeviceError(f"Venus OS {version:.2f} cannot keep a hold; update it to 3.60 or later")


def _is_limited(values: Values) -> bool:
    return values.get(_DISCHARGE_LIMIT) not in (None, _NO_LIMIT)


def _watts(kw: float) -> int:
    return 10 * round(100 * kw)


def _reading(values: Values) -> DeviceReading:
    def total(paths: list[str], absent: float = nan) -> float:
        known = [value for path in paths if (value := values.get(path)) is not None]
        return sum(known) if known else absent

    return DeviceReading(
        load_kw=total(_LOAD) / 1000,
        solar_kw=total(_SOLAR, 0.0) / 1000,  # a sleeping solar inverter leaves the bus
        grid_kw=total(_GRID) / 1000,
        battery_kw=total([_BATTERY]) / 1000,
        soc_percent=total([_SOC]),
        outage=_OUTAGE.get(int(values.get(_SOURCE) or 0)),
    )
