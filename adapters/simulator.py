"""A battery and inverter in software: the plant of the replay, the demo and the tests.

It enforces what hardware would: power limits, capacity, reserve, and the export and AC limits.
It does not enforce the owner's permissions, so a controller that breaks one is seen to.
"""

from dataclasses import astuple, dataclass, replace
from math import exp, inf
from typing import Literal

from adapters.budget import WriteBudget, is_write
from adapters.inverter import Capabilities, Command, Context, Control, Mode
from adapters.options import Options, read_options
from adapters.profiles import powerwall_modes


@dataclass(slots=True)
class Flows:
    """Mean powers over a stretch of time, and the energy stored at its end."""

    battery_kw: float
    curtailed_kw: float
    grid_kw: float
    stored_kwh: float


@dataclass(frozen=True)
class Response:
    """How the inverter follows a change. The defaults follow at once."""

    delay_s: float = 0.0  # before a command takes effect
    lag_s: float = 0.0  # first-order time constant
    ramp_kw_per_s: float = inf


class SimulatorOptions(Options):
    """The `simulator` adapter's [inverter.options]."""

    profile: Literal["watts", "modes"] = "watts"  # modes: as a Powerwall without watt dispatch


class Simulator:
    """A software battery and inverter, which is both an adapter and the plant."""

    def __init__(
        self,
        context: Context,
        response: Response | None = None,
        capabilities: Capabilities | None = None,
    ) -> None:
        """It obeys every change, so a driver that breaks a dwell or a budget is seen to."""
        self.capabilities = capabilities or self.capabilities_for(context)
        self._modes_only = self.capabilities.control is Control.MODES
        self.budget = WriteBudget(context.memory, "simulator", self.capabilities.writes_per_day)
        self._counted: Command | None = None
        self._battery = context.battery
        self._export_limit_kw = inf if context.export_limit_kw is None else context.export_limit_kw
        self._ac_limit_kw = context.ac_limit_kw or inf
        self._response = response or Response()
        self._sent: list[Command] = []
        self._on_their_way: list[tuple[float, Command]] = []
        self._command: Command | None = None
        self._power_kw = 0.0
        self.stored_kwh = context.battery.capacity_kwh * context.initial_soc_percent / 100

    @staticmethod
    def capabilities_for(context: Context) -> Capabilities:
        modes = read_options(SimulatorOptions, context).profile == "modes"
        return powerwall_modes(context.battery) if modes else Capabilities()

    @property
    def soc_percent(self) -> float:
        return 100 * self.stored_kwh / self._battery.capacity_kwh

    def send(self, command: Command) -> None:
        self._sent.append(command)

    def close(self) -> None:
        pass

    def advance(self, start_s: float, end_s: float, load_kw: float, solar_kw: float) -> Flows:
        """Run through a stretch of steady load and available solar."""
        lag_s = self.capabilities.lag_s
        if self.budget.per_day:
            self._count_writes(start_s)
        if not (lag_s or self._response.delay_s):
            self._command = self._sent[-1] if self._sent else self._command
            self._sent.clear()
            return self._run(start_s, end_s, load_kw, solar_kw)
        for sent in self._sent:
            late = replace(sent, valid_until_s=sent.valid_until_s + lag_s) if lag_s else sent
            self._on_their_way.append((start_s + self._response.delay_s + lag_s, late))
        self._sent.clear()
        landings_s = [time_s for time_s, _ in self._on_their_way if start_s < time_s < end_s]
        if not landings_s:
            return self._run(start_s, end_s, load_kw, solar_kw)
        share = (landings_s[0] - start_s) / (end_s - start_s)
        before = self._run(start_s, landings_s[0], load_kw, solar_kw)
        after = self.advance(landings_s[0], end_s, load_kw, solar_kw)
        pairs = zip(astuple(before), astuple(after), strict=True)
        mean = Flows(*(share * first + (1 - share) * then for first, then in pairs))
        return replace(mean, stored_kwh=after.stored_kwh)

    def _count_writes(self, now_s: float) -> None:
        for command in self._sent:
            if is_write(self._counted, command, self.capabilities):
                self.budget.spend(now_s)
            self._counted = command

    def _run(self, start_s: float, end_s: float, load_kw: float, solar_kw: float) -> Flows:
        """Under one command."""
        battery, seconds = self._battery, end_s - start_s
        hours, net_kw = seconds / 3600, load_kw - solar_kw
        kept_kwh = self.stored_kwh * (1 - battery.self_discharge_per_hour) ** hours
        room_kw = (battery.capacity_kwh - kept_kwh) / battery.charge_efficiency / hours
        spare_kw = max(kept_kwh - battery.reserve_kwh, 0) * battery.discharge_efficiency / hours
        outlet_kw = max(min(load_kw + self._export_limit_kw, self._ac_limit_kw - solar_kw), 0)
        power_kw = self._respond(self._target_kw(start_s, net_kw), seconds)
        power_kw = min(power_kw, battery.max_charge_kw, room_kw, self._ac_limit_kw + solar_kw)
        power_kw = max(power_kw, -min(battery.max_discharge_kw, spare_kw, outlet_kw))
        gain = battery.charge_efficiency if power_kw > 0 else 1 / battery.discharge_efficiency
        self.stored_kwh = min(max(kept_kwh + gain * power_kw * hours, 0), battery.capacity_kwh)
        self._power_kw = power_kw
        most_kw = min(load_kw + self._export_limit_kw, self._ac_limit_kw)  # out of the inverter
        curtailed_kw = min(max(solar_kw - power_kw - most_kw, 0), max(solar_kw, 0))
        return Flows(power_kw, curtailed_kw, net_kw + power_kw + curtailed_kw, self.stored_kwh)

    def _target_kw(self, now_s: float, net_kw: float) -> float:
        while self._on_their_way and self._on_their_way[0][0] <= now_s:
            _, self._command = self._on_their_way.pop(0)
        command = self._command
        if command is None or (command.valid_until_s <= now_s and self.capabilities.expires):
            return -net_kw  # left alone, it self-consumes
        if self._modes_only or (command.mode is Mode.HOLD and self.capabilities.hold_stores_solar):
            return self._mode_kw(command.mode, net_kw)
        return -net_kw if command.mode in (Mode.SELF_CONSUME, Mode.RELEASE) else command.battery_kw

    def _mode_kw(self, mode: Mode, net_kw: float) -> float:
        if mode is Mode.CHARGE:
            return max(self.capabilities.grid_charge_kw or self._battery.max_charge_kw, -net_kw)
        if mode is Mode.HOLD:
            return max(-net_kw, 0.0) if self.capabilities.hold_stores_solar else 0.0
        return -net_kw

    def _respond(self, target_kw: float, seconds: float) -> float:
        lag_s, reach_kw = self._response.lag_s, self._response.ramp_kw_per_s * seconds
        if lag_s:
            target_kw += (self._power_kw - target_kw) * exp(-seconds / lag_s)
        return min(max(target_kw, self._power_kw - reach_kw), self._power_kw + reach_kw)
