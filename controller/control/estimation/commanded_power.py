"""The battery's power if it follows its commands."""

from math import inf, isnan, nan

from adapters import Capabilities, Command, Control, Mode
from controller.config.settings import Battery
from controller.control.estimation.signal_history import SignalHistory
from controller.control.span import Span

_NEAR_END_PERCENT = 2.0


class CommandedPower:
    """The recent commands, as battery powers in kW. One that follows the load varies with it."""

    def __init__(self, battery: Battery) -> None:
        self._reserve_percent = battery.reserve_percent
        self.ratings_kw = Span(-battery.max_discharge_kw, battery.max_charge_kw)
        self._history = SignalHistory()
        self._soc_percent, self._released_s = nan, -inf
        self.kw = nan
        self.released = True  # so `kw` is only what most inverters do by themselves
        self.fixed_s = self.following_s = -inf  # when each kind of command was last sent
        self.target_kw = 0.0  # the grid power that the inverter itself keeps to, or NaN

    @property
    def is_fixed(self) -> bool:
        """Whether the power is the same whatever the home does."""
        return isnan(self.target_kw)

    @property
    def is_at_soc_limit(self) -> bool:
        """Whether the battery is about too empty or too full to go on as it is told."""
        if self.kw < 0:
            return self._soc_percent <= self._reserve_percent + _NEAR_END_PERCENT
        return self._soc_percent >= 100 - _NEAR_END_PERCENT

    @property
    def likely_kw(self) -> float:
        soc = self._soc_percent
        at_end = soc <= self._reserve_percent if self.kw < 0 else soc >= 100
        return 0.0 if at_end else self.kw

    def follow(
        self,
        sent_s: float,
        command: Command | None,
        device: Capabilities,
        net_kw: float,
        soc_percent: float,
    ) -> None:
        """`command` has stood since `sent_s`. It is None if none is getting through."""
        self.released = command is None or command.mode is Mode.RELEASE
        self.target_kw = _target_kw(command, device, net_kw) if command else 0.0
        kw = command.battery_kw if command and self.is_fixed else self.target_kw - net_kw
        self.kw, self._soc_percent = self.ratings_kw.nearest(kw), soc_percent
        if self.released:
            self._released_s = sent_s
        if self.is_fixed:
            self.fixed_s = sent_s
        else:
            self.following_s = sent_s
        if not isnan(kw):
            self._history.add(sent_s, self.kw)

    def since(self, start_s: float) -> Span:
        """The powers that were asked for. A release allows any."""
        if self.released or self._released_s >= start_s:
            return self.ratings_kw
        return self._history.since(start_s)


def _target_kw(command: Command, device: Capabilities, net_kw: float) -> float:
    if command.mode in (Mode.SELF_CONSUME, Mode.RELEASE):
        return 0.0
    if command.mode is Mode.HOLD:
        return 0.0 if device.hold_stores_solar and net_kw < 0 else nan
    return command.grid_kw if device.control is Control.GRID_TARGET else nan
