"""Notice a battery that does not do what it is told."""

from math import isnan, nan

from adapters import Capabilities, Command, Control, Mode
from controller.config.settings import Battery

_PATIENCE_S = 120.0
_PATIENCE_TICKS = 5  # with long ticks, a battery is often one command behind
_LEAST_ERROR_KW = 0.3
_ERROR_SHARE = 0.25
_TAPER_PERCENT = 5.0  # this near to full or to the reserve, a battery may hold back
_TELLING_PERCENT = 10.0  # of charge: enough to show through a coarse sensor
_LEAST_RATE_SHARE = 0.5  # a device that picks its own rate of charge varies it widely


class Obedience:
    def __init__(self, battery: Battery, capabilities: Capabilities | None = None) -> None:
        self._battery, self._device = battery, capabilities or Capabilities()
        self._astray_s = 0.0
        self._from_percent = nan
        self._asked_percent = (0.0, 0.0)  # the least and the most that it should have moved
        self.complaint: str | None = None
        self.imports = False  # the complaint is that it charges from the grid, unasked

    def record(
        self,
        seconds: float,
        command: Command,
        battery_kw: float,
        soc: float,
        net_kw: float = nan,
        solar_kw: float = nan,
    ) -> None:
        """The powers are means while the command stood, or NaN. `net_kw` is load less solar."""
        least_kw, most_kw = self._obeying_kw(command, net_kw, solar_kw)
        if least_kw > 0 and soc > 100 - _TAPER_PERCENT:
            least_kw = 0.0
        idles = command.mode in (Mode.HOLD, Mode.RELEASE)
        if (
            most_kw < 0 or command.mode is Mode.RELEASE
        ) and soc < self._battery.reserve_percent + _TAPER_PERCENT:
            most_kw = self._battery.max_charge_kw  # it may even top its own reserve up
        asked_kw = min(max(battery_kw, least_kw), most_kw)
        if not isnan(battery_kw):
            self._from_percent = nan  # the charge is compared only over an unbroken stretch
        if isnan(soc):
            self._astray_s, self._from_percent, self.complaint = 0.0, nan, None
        elif isnan(battery_kw):
            self._compare_charge(seconds, least_kw, most_kw, soc)
        elif abs(battery_kw - asked_kw) <= max(_LEAST_ERROR_KW, _ERROR_SHARE * abs(asked_kw)):
            self._astray_s, self.complaint = 0.0, None
        else:
            self._astray_s += min(seconds, _PATIENCE_S / _PATIENCE_TICKS)
            if self._astray_s >= _PATIENCE_S:
                expected_kw = self._expected_kw(command, net_kw)
                self.complaint = f"asked for {expected_kw:+z.1f} kW, measured {battery_kw:+z.1f} kW"
                self.imports = idles and battery_kw > max(0.0, solar_kw, -net_kw)
                if self.imports:
                    self.complaint = f"told to {command.mode}, it charges at {battery_kw:.1f} kW"
        self.imports &= idles and self.complaint is not None

    def _expected_kw(self, command: Command, net_kw: float) -> float:
        """The power that a command comes to, in a home that may have changed since."""
        if command.mode is Mode.SELF_CONSUME and not isnan(net_kw):
            return self._within_ratings(-net_kw)
        return command.battery_kw

    def _obeying_kw(self, command: Command, net_kw: float, solar_kw: float) -> tuple[float, float]:
        """The least and the most power of a device that does as it is told."""
        control, mode, most_kw = self._device.control, command.mode, self._battery.max_charge_kw
        powers_kw = [self._expected_kw(command, net_kw)]
        sun_kw = most_kw if isnan(solar_kw) else max(0.0, solar_kw, -net_kw)
        if mode is Mode.RELEASE:
            powers_kw += [-self._battery.max_discharge_kw, sun_kw]
        elif mode is Mode.HOLD and (control is not Control.WATTS or self._device.hold_stores_solar):
            powers_kw += [0.0, sun_kw]  # some give the battery all of the sun
        elif control is Control.MODES and mode is Mode.CHARGE:
            powers_kw = [_LEAST_RATE_SHARE * command.battery_kw, most_kw]
        elif control is Control.MODES and not isnan(net_kw):
            powers_kw.append(self._within_ratings(-net_kw))
        elif control is Control.GRID_TARGET and not isnan(command.grid_kw - net_kw):
            powers_kw.append(self._within_ratings(command.grid_kw - net_kw))
        return min(powers_kw), max(powers_kw)

    def _within_ratings(self, kw: float) -> float:
        return min(max(kw, -self._battery.max_discharge_kw), self._battery.max_charge_kw)

    def _compare_charge(self, seconds: float, least_kw: float, most_kw: float, soc: float) -> None:
        if isnan(self._from_percent):
            self._from_percent, self._asked_percent = soc, (0.0, 0.0)
            return
        per_kw = 100 * seconds / 3600 / self._battery.capacity_kwh
        least, most = self._asked_percent
        self._asked_percent = least, most = least + per_kw * least_kw, most + per_kw * most_kw
        moved = soc - self._from_percent
        asked = min(max(moved, least), most)
        if (larger := max(abs(asked), abs(moved))) >= _TELLING_PERCENT:
            complaint = f"its charge should have moved {asked:+z.0f} %, and moved {moved:+z.0f} %"
            self.complaint = complaint if abs(moved - asked) > larger / 2 else None
            self.imports = moved > most
            self._from_percent, self._asked_percent = soc, (0.0, 0.0)
