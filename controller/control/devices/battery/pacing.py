"""Fit the setpoint to a device that has only modes, or takes few writes.

A command is held until its regret, the cost accumulated over that of the best command, reaches the
price of a write. That price rises as the day's remaining writes fall short of the expected need.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from adapters import BatterySpec, Capabilities, Control, Mode
from controller.arrays import Floats
from controller.control.signals import IDLE_KW
from controller.tariff.calendar import DAY_S
from controller.tariff.tariff import Tariff

_SAME_KW = 0.02
SPARE_WRITES = 3  # kept back, so that there is always one left to return to self-consumption
_WRITE_KWH = 0.03  # the price of a write, while as many are left as are needed
_SCARCITY = 4  # the exponent on writes needed / writes left, in that price
_WINDOW_NEED = 6.0  # the rate of writes in a demand window, relative to other hours
_SLOT_S = 300


class BatteryPacer:
    """Chooses whether to keep the last command or to write a new one, and which."""

    def __init__(
        self, capabilities: Capabilities, battery: BatterySpec, tariff: Tariff, tick_s: float
    ) -> None:
        self._device, self._battery, self._tariff = capabilities, battery, tariff
        self._tick_s, self._charge_kw = tick_s, capabilities.grid_charge_kw or battery.max_charge_kw
        self.mode, self._battery_kw = Mode.RELEASE, 0.0
        self._written_s, self._regret_kwh = -inf, 0.0
        self._needs: tuple[float, Floats] | None = None
        modes_only = capabilities.control is Control.MODES
        self._set_modes = () if modes_only else (Mode.CHARGE, Mode.DISCHARGE)  # with a set power
        self.paces = bool(modes_only or capabilities.dwell_s or capabilities.writes_per_day)

    def sent(self, now_s: float, mode: Mode, battery_kw: float) -> None:
        """Record the command that was sent, even if this pacer did not choose it."""
        if mode is not self.mode or (mode in self._set_modes and battery_kw != self._battery_kw):
            self._written_s, self._regret_kwh = now_s, 0.0
        self.mode, self._battery_kw = mode, battery_kw

    def choose(
        self,
        now_s: float,
        setpoint_kw: float,
        cost_kwh: Callable[[float, float], float],
        net_kw: float,
        left_s: float,
        may_charge: bool,
        writes_left: float,
        skips_dwell: bool,
    ) -> tuple[Mode, float]:
        """The mode and power to command, with `left_s` to go in the step.

        `cost_kwh(kw, hours)` is the cost of holding a battery power for a time, in kWh.
        """
        device, tick_h = self._device, self._tick_s / 3600
        options = self._options(setpoint_kw, net_kw, may_charge)
        held = self._held(options)
        if writes_left <= SPARE_WRITES:
            return options[0]
        # A charge that is no longer wanted is cut at once: it could be setting a peak.
        cuts = device.control is not Control.MODES and held[0] is Mode.CHARGE
        dwells = abs(now_s - self._written_s) < device.dwell_s
        # Nor may a dwell carry a rise into the next step.
        if (dwells or left_s < device.dwell_s) and not skips_dwell:
            options = [(mode, kw) for mode, kw in options if kw < held[1] and (cuts or not dwells)]
        if not (options := [(mode, kw) for mode, kw in options if abs(kw - held[1]) > _SAME_KW]):
            return held
        lasts_h = max(device.dwell_s / 3600, tick_h)
        write_kwh = self._write_kwh(now_s, writes_left)
        held_kwh = cost_kwh(held[1], lasts_h)
        costs_kwh = {option: cost_kwh(option[1], lasts_h) for option in options}
        if not (better := [option for option in options if costs_kwh[option] < held_kwh]):
            return held
        least_kwh = min(cost_kwh(kw, tick_h) for _, kw in better)
        self._regret_kwh += max(cost_kwh(held[1], tick_h) - least_kwh, 0.0)
        if self._regret_kwh <= write_kwh:
            return held
        # A set power will need another write when the load changes, and a mode may not.
        return min(
            better,
            key=lambda option: costs_kwh[option] + write_kwh * (option[0] in self._set_modes),
        )

    def outcome_kw(self, mode: Mode, battery_kw: float, net_kw: float) -> float:
        """The battery power that results from a command, at a net load."""
        device, battery = self._device, self._battery
        own_kw = min(max(-net_kw, -battery.max_discharge_kw), battery.max_charge_kw)
        if mode in (Mode.SELF_CONSUME, Mode.RELEASE):
            return own_kw
        if mode is Mode.HOLD:
            return max(own_kw, 0.0) * device.hold_stores_solar
        if device.control is not Control.MODES:
            return battery_kw
        return max(self._charge_kw, own_kw) if mode is Mode.CHARGE else own_kw

    def _options(
        self, setpoint_kw: float, net_kw: float, may_charge: bool
    ) -> list[tuple[Mode, float]]:
        """The available commands, each with its resulting power, self-consumption first."""
        modes = [Mode.SELF_CONSUME, Mode.HOLD]
        if self._device.control is Control.MODES and may_charge:
            modes.append(Mode.CHARGE)
        options = [(mode, self.outcome_kw(mode, 0.0, net_kw)) for mode in modes]
        if self._device.control is Control.MODES:
            return options
        mode = mode_for(setpoint_kw, net_kw)
        return options if mode is Mode.HOLD else [*options, (mode, setpoint_kw)]

    def _held(self, options: list[tuple[Mode, float]]) -> tuple[Mode, float]:
        if self.mode in self._set_modes:
            return self.mode, self._battery_kw
        return next((option for option in options if option[0] is self.mode), options[0])

    def _write_kwh(self, now_s: float, writes_left: float) -> float:
        if (budget := self._device.writes_per_day) is None:
            return _WRITE_KWH
        return write_price_kwh(budget * self._share_to_come(now_s), writes_left)

    def _share_to_come(self, now_s: float) -> float:
        """The share of this UTC day's expected writes that is still to come."""
        day, second = divmod(now_s, DAY_S)
        if self._needs is None or self._needs[0] != day:
            times_s = int(day) * DAY_S + np.arange(0, DAY_S, _SLOT_S)
            _, cells = self._tariff.calendar.locate_all(times_s)
            need = np.ones(len(cells))
            for charge in self._tariff.charges:
                need[charge.weight[cells] > 0] = _WINDOW_NEED
            self._needs = day, need[::-1].cumsum()[::-1] / need.sum()
        return float(self._needs[1][int(second // _SLOT_S)])


def write_price_kwh(writes_needed: float, writes_left: float) -> float:
    """The price of a write, which rises with scarcity. `writes_left` must exceed SPARE_WRITES."""
    return _WRITE_KWH * max(writes_needed / (writes_left - SPARE_WRITES), 1.0) ** _SCARCITY


def mode_for(battery_kw: float, net_kw: float) -> Mode:
    if abs(battery_kw + net_kw) < 1e-9:
        return Mode.SELF_CONSUME
    if abs(battery_kw) <= IDLE_KW:
        return Mode.HOLD
    return Mode.CHARGE if battery_kw > 0 else Mode.DISCHARGE
