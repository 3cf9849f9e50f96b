"""Control over one continuous stretch of the clock. A clock step ends it, as a restart would."""

from dataclasses import replace
from math import nan

from adapters import Capabilities
from controller.config.settings import Config
from controller.control.controller import Controller, planning_step_s
from controller.control.signals import Sample
from controller.daemon.faults import Faults
from controller.daemon.publishing.billing import BillTracker
from controller.daemon.publishing.snapshot import DemandState
from controller.daemon.replanning import Replanner
from controller.daemon.store.journal import Journal
from controller.daemon.store.manager import StoreManager
from controller.tariff.tariff import Tariff


class ControlSession:
    """The controller, with its journal, replanner and bill tracker."""

    def __init__(
        self,
        config: Config,
        tariff: Tariff,
        *,
        capabilities: Capabilities,
        store_manager: StoreManager,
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
        self.capabilities, self.battery = capabilities, self.controller.battery
        self._site_meter = site_meter = self.controller.site_meter
        self.journal = Journal(site_meter, self.battery, store_manager, now_s)
        self.planning = Replanner(config, self.controller, faults)
        row_s, limit_kw = self.journal.row_s, config.site.export_limit_kw
        self.billing = BillTracker(site_meter, store_manager.store, row_s, limit_kw, faults)

    def demand(self, now_s: float) -> tuple[DemandState, ...]:
        _, cell = self._site_meter.tariff.calendar.locate(now_s)
        return tuple(
            DemandState(
                name=meter.charge.name,
                peak_kw=meter.charge.demand_kw(meter.peaks),
                interval_kw=meter.interval_kw,
                window_open=bool(meter.charge.weight[cell]),
                interval_end_s=meter.open_interval.end_s,
            )
            for meter in self._site_meter.demand_meters
        )

    def record(self, sample: Sample, battery_kw: float, metered: bool) -> Sample:
        """Pass a sample to the controller, and return it as the history should store it.

        `battery_kw` is the best estimate, which may be only the commanded power.
        """
        grid_kw = sample.grid_kw if metered else nan
        if self.battery.is_curtailing(grid_kw, sample.solar_kw, battery_kw, sample.soc_percent):
            sample = replace(sample, solar_kw=nan)  # the uncurtailed solar power is unknown
        self.controller.record(sample)
        return replace(sample, battery_kw=battery_kw)
