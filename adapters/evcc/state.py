"""What matters of evcc's state, in any of the layouts that its releases have had."""

from dataclasses import dataclass
from math import isnan, nan
from typing import Any

from adapters.inverter import DeviceReading, LoadReading

NO_MODE = "unknown"
_MODES = (NO_MODE, "normal", "hold", "charge", "holdcharge", "discharge")  # by evcc's numbers
_PLACES = {  # the newest first
    "grid": ("grid.power", "gridPower"),
    "battery": ("battery.power", "batteryPower"),
    "soc": ("battery.soc", "batterySoc"),
    "batteries": ("battery.devices", "battery"),
    "currents": ("grid.currents", "gridCurrents"),
}
_LARGEST = 1e9


@dataclass(frozen=True)
class EvccState:
    """The site's readings and battery mode, from evcc's state."""

    reading: DeviceReading
    requested: str  # the mode that is asked for from outside
    applied: str
    takes: frozenset[str]  # the modes that some battery can be given

    @classmethod
    def of(cls, state: dict[str, Any]) -> "EvccState":
        takes: set[str] = set()
        for battery in _tables(_find(state, *_PLACES["batteries"])):
            if battery.get("controllable") is True:
                listed = battery.get("modes")  # by newer releases only
                takes.update(map(mode_name, listed) if isinstance(listed, list) else _MODES)
        modes = (mode_name(state.get(key)) for key in ("batteryModeExternal", "batteryMode"))
        return cls(_reading(state), next(modes), next(modes), frozenset(takes))


@dataclass(frozen=True)
class Loadpoint:
    """One charger's readings, mode and limits in amperes, from evcc's state."""

    reading: LoadReading
    mode: object
    least_a: float
    most_a: float

    @classmethod
    def of(cls, state: dict[str, Any], number: int) -> "Loadpoint":
        """They count from 1. Raises IndexError if there is no such one."""
        own, listed = _tables(state["loadpoints"])[number - 1], _find(state, *_PLACES["currents"])
        currents_a = [_plain(each) for each in listed] if isinstance(listed, list) else []
        reading = LoadReading(
            load_kw=_number(own, "chargePower") / 1000,
            soc_percent=_number(own, "vehicleSoc") or nan,  # it gives 0 for a car that says none
            plugged=plugged if isinstance(plugged := own.get("connected"), bool) else None,
            currents_a=tuple(currents_a),
        )
        return cls(reading, own.get("mode"), _number(own, "minCurrent"), _number(own, "maxCurrent"))


def mode_name(value: object) -> str:
    """The state names a mode, and the answer to a request numbers it."""
    for number, name in enumerate(_MODES):
        if value in (number, name):
            return name
    return NO_MODE if value is None else "another mode"


def _reading(state: dict[str, Any]) -> DeviceReading:
    grid_w, out_w, soc = (_number(state, *_PLACES[name]) for name in ("grid", "battery", "soc"))
    home_w, solar_w = _number(state, "homePower"), _number(state, "pvPower")
    sunless = not (isnan(home_w) or state.get("pv") or "pvPower" in state)
    if sunless or solar_w < 0:  # evcc counts a solar inverter's own use in the home's
        solar_w = 0.0
    # Its home leaves the chargers out, and the meter does not.
    load_w = home_w + sum(_number(each, "chargePower") for each in _tables(state.get("loadpoints")))
    return DeviceReading(
        load_kw=(grid_w + solar_w + out_w if isnan(load_w) else load_w) / 1000,
        solar_kw=solar_w / 1000,
        grid_kw=grid_w / 1000,
        battery_kw=-out_w / 1000,
        soc_percent=soc,
    )


def _find(table: dict[str, Any], *paths: str) -> object:
    for path in paths:
        value: object = table
        for key in path.split("."):
            value = value.get(key) if isinstance(value, dict) else None
        if value is not None:
            return value
    return None


def _number(table: dict[str, Any], *paths: str) -> float:
    return _plain(_find(table, *paths))


def _plain(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return nan
    return float(value) if abs(value) < _LARGEST else nan


def _tables(value: object) -> list[dict[str, Any]]:
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []
