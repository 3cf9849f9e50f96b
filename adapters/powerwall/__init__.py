"""Tesla Powerwall 2 and 3, through pypowerwall: modes and reserve, or watts by opt-in."""

import logging
from dataclasses import replace

from adapters.budget import WriteBudget
from adapters.guards import reserve_percent, vetted
from adapters.inverter import (
    Capabilities,
    Command,
    Context,
    DeviceError,
    DeviceReading,
    Mode,
    SetupError,
)
from adapters.options import read_options, require_extra
from adapters.powerwall.dispatch import Dispatch
from adapters.powerwall.gateway import Gateway, is_high
from adapters.powerwall.modes import Modes
from adapters.powerwall.options import WARRANTY, PowerwallKeys, PowerwallOptions
from adapters.profiles import powerwall_modes

log = logging.getLogger(__name__)


class Powerwall:
    """The `powerwall` adapter, over the LAN or Tesla's Fleet API."""

    signals = frozenset({"load", "solar", "grid", "battery", "soc", "outage"})

    def __init__(self, context: Context) -> None:
        require_extra("powerwall", "pypowerwall")
        options = read_options(PowerwallOptions, context)
        if options.route == "fleet" and is_high(reserve_percent(context.battery)):
            raise SetupError("battery.reserve_percent: Tesla's cloud takes up to 80, or just 100")
        self._reads_only = options.reads_only
        self.capabilities = self.capabilities_for(context)
        self.slowest_send_s = 6 * options.timeout_s  # three settings, each written and read back
        self._context, self._gateway = context, Gateway(options, context)
        per_day = _under_modes(options, context).writes_per_day
        self.budget = WriteBudget(context.memory, "powerwall", per_day)
        self._modes = Modes(self._gateway, context, self.budget)
        self._dispatch = None
        if options.watt_dispatch:
            self._dispatch = Dispatch(self._gateway, context, self._modes.kept_reserve_percent)
            log.warning(WARRANTY)

    @staticmethod
    def capabilities_for(context: Context) -> Capabilities:
        options = read_options(PowerwallKeys, context)
        return Capabilities() if options.watt_dispatch else _under_modes(options, context)

    def send(self, command: Command) -> None:
        command = vetted(command, self._context)
        mode = command.mode
        if self._reads_only and mode is not Mode.RELEASE:
            raise DeviceError("a password alone only reads; give inverter.options.key_file too")
        if self._dispatch and mode not in (Mode.SELF_CONSUME, Mode.RELEASE):
            self._dispatch.run(command)
            return
        try:
            if self._dispatch:
                self._dispatch.end()
        finally:
            self._set(mode)

    def read(self) -> DeviceReading:
        return self._gateway.read()

    def close(self) -> None:
        self._gateway.close()

    def _set(self, mode: Mode) -> None:
        if mode is Mode.CHARGE and not self._context.allow_grid_charge:
            self._modes.enter(Mode.HOLD)  # which still stores solar
        else:
            self._modes.enter(Mode.SELF_CONSUME if mode is Mode.DISCHARGE else mode)


def _under_modes(options: PowerwallKeys, context: Context) -> Capabilities:
    keys = {"grid_charge_kw", "dwell_s", "writes_per_day"}
    given = options.model_dump(include=keys, exclude_none=True)
    return replace(powerwall_modes(context.battery), **given)
