"""Control over one unbroken stretch of the clock. A step ends it, as a restart would."""

from dataclasses import replace
from math import nan

from adapters import Capabilities, Command, Mode
from controller.config.settings import Config
from controller.control.battery_tracking import BatteryTracking
from controller.control.controller import Controller, planning_step_s
from controller.control.overrides import Overrides
from controller.control.signals import Sample
from controller.daemon.faults import Faults
from controller.daemon.planning import Planning
from controller.daemon.publishing.money import Accounts
from controller.daemon.publishing.snapshot import DemandState
from controller.daemon.store.journal import Journal
from controller.daemon.store.keeper import Keeper
from controller.tariff.tariff import Tariff


class Session:
    """The controller, with all that keeps, feeds and watches it."""

    def __init__(
        self,
        config: Config,
        tariff: Tariff,
        capabilities: Capabilities,
        keeper: Keeper,
        faults: Faults,
        now_s: float,
    ) -> None:
        self.controller = Controller(
            config,
            tariff,
            now_s=now_s,
            step_s=planning_step_s(config, tariff),
            tick_s=config.control.interval_s,
            capabilities=capabilities,
            live=True,
        )
        self.capabilities = capabilities
        self.tracking = BatteryTracking(config.battery, capabilities)
        self.journal = Journal(self.controller, keeper, now_s)
        self.planning = Planning(config, self.controller, faults)
        row_s, limit_kw = self.journal.row_s, config.site.export_limit_kw
        self.accounts = Accounts(self.controller, keeper.store, row_s, limit_kw, faults)

    def demand(self, now_s: float) -> tuple[DemandState, ...]:
        _, cell = self.controller.tariff.calendar.locate(now_s)
        return tuple(
            DemandState(
                name=meter.charge.name,
                peak_kw=meter.charge.demand_kw(meter.peaks),
                interval_kw=meter.interval_kw,
                window_open=bool(meter.charge.weight[cell]),
                interval_end_s=meter.open_interval.end_s,
            )
            for meter in self.controller.meters
        )

    def follow(self, overrides: Overrides) -> None:
        if overrides.reserve_percent != self.controller.overrides.reserve_percent:
            self.planning.ask()
        self.controller.overrides = overrides

    def watch_battery(self, sample: Sample, command: Command, measured: bool) -> bool:
        """Compare what it did with a command that was reaching it. True if that is due again."""
        # The meter cannot tell a released battery from a load that no other sensor sees.
        battery_kw = sample.battery_kw if measured or command.mode is not Mode.RELEASE else nan
        trial = self.tracking.record(sample, command, battery_kw)
        seconds = sample.end_s - sample.start_s
        self.controller.power_limits.record(seconds, trial, sample.soc_percent)
        return self.tracking.is_retry_due(sample.end_s, command.mode)

    def record(self, sample: Sample, battery_kw: float, metered: bool) -> Sample:
        """Gives the sample as history is to keep it.

        `battery_kw` is the best that is known, which may be only what was commanded.
        """
        powers_kw = sample.grid_kw if metered else nan, sample.solar_kw, battery_kw
        if self.controller.is_curtailing(*powers_kw, sample.soc_percent):
            sample = replace(sample, solar_kw=nan)  # what the sun could have given is unknown
        self.controller.record(sample)
        return replace(sample, battery_kw=battery_kw)
