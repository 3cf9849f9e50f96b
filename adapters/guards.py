"""What every adapter does to stay safe: check the command, and remember the owner."""

import json
import logging
from dataclasses import replace
from functools import lru_cache
from math import inf, isfinite, nan
from typing import Any

from adapters.inverter import BatterySpec, Command, Context, DeviceError, Memory, Mode

log = logging.getLogger(__name__)
_VERSION = 1
_DAY_S = 86400
_NEARLY_EMPTY_PERCENT = 5.0  # from where 0 % is believed
_CHARGE_LIFE_S = 300.0  # for which the last believed charge stands in


def vetted(command: Command, context: Context) -> Command:
    """The command within the battery's ratings, or a release if it has lapsed or is no number."""
    now_s, battery = context.now_s(), context.battery
    if not (command.valid_until_s > now_s and isfinite(command.battery_kw)):
        return replace(command, mode=Mode.RELEASE, battery_kw=0.0)
    least_kw = 0.0 if command.mode in (Mode.CHARGE, Mode.HOLD) else -battery.max_discharge_kw
    most_kw = 0.0 if command.mode in (Mode.DISCHARGE, Mode.HOLD) else battery.max_charge_kw
    battery_kw = min(max(command.battery_kw, least_kw), most_kw)
    grid_kw = command.grid_kw + battery_kw - command.battery_kw
    until_s = min(command.valid_until_s, now_s + _DAY_S)
    return replace(command, battery_kw=battery_kw, grid_kw=grid_kw, valid_until_s=until_s)


def reserve_percent(battery: BatterySpec) -> float:
    """Free of rounding error, which would lift a whole percentage to the next."""
    return round(100 * battery.reserve_kwh / battery.capacity_kwh, 6)


@lru_cache(maxsize=4)  # so that it is said once
def warn_of_reserve(own_percent: float, configured_percent: float) -> None:
    """`own_percent` is the reserve that the owner had set in the device."""
    if own_percent > configured_percent > 0:
        log.warning(
            "battery.reserve_percent lowers the battery's own reserve from %g %% to %g %%",
            own_percent,
            configured_percent,
        )
    elif own_percent > configured_percent:
        log.warning(
            "the battery keeps its own reserve of %g %%; "
            "set battery.reserve_percent, or plans will count on that energy",
            own_percent,
        )


class ZeroSocFilter:
    """A state of charge in percent, without the sudden 0 that some clouds give for "no data"."""

    def __init__(self) -> None:
        self._percent, self._time_s = nan, -inf

    def update(self, percent: float, now_s: float) -> float:
        """The reading, or else a recent one that was believed, or else NaN."""
        if percent > 0 or (percent == 0 and self._percent <= _NEARLY_EMPTY_PERCENT):
            self._percent, self._time_s = percent, now_s
        return self._percent if abs(now_s - self._time_s) < _CHARGE_LIFE_S else nan


class Record:
    """Named values in an adapter's memory, as versioned JSON."""

    def __init__(self, memory: Memory, key: str) -> None:
        self._memory, self._key = memory, key

    def load(self) -> dict[str, Any] | None:
        if (text := self._memory.get(self._key)) is None:
            return None
        try:
            stored = json.loads(text)
            if stored["version"] == _VERSION:
                return dict(stored["values"])
        except (ValueError, KeyError, TypeError):
            pass
        raise DeviceError(f"the stored {self._key} is damaged or too new: {text:.200}")

    def save(self, values: dict[str, Any]) -> None:
        self._memory.put(self._key, json.dumps({"version": _VERSION, "values": values}))

    def clear(self) -> None:
        self._memory.put(self._key, None)
