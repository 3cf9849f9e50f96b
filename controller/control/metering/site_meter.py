"""The site's demand meters and histories, fed from one stream of samples."""

from controller.control.metering.demand_meter import DemandMeter
from controller.control.metering.step_history import StepHistory
from controller.control.signals import Sample
from controller.planning.tuning import Tuning
from controller.tariff.demand import Charge, Peaks
from controller.tariff.tariff import Tariff

_PERIOD_DAYS = 32  # more than any billing period has


class SiteMeter:
    """A meter for each demand charge, and the history of the home by planning step."""

    def __init__(self, tariff: Tariff, *, step_s: int, now_s: float) -> None:
        self.tariff, self.step_s, calendar = tariff, step_s, tariff.calendar
        self.demand_meters = [DemandMeter(charge, calendar, now_s) for charge in tariff.charges]
        self.home = StepHistory(calendar, step_s, Tuning.history_days, now_s)
        self.grid = StepHistory(calendar, step_s, _PERIOD_DAYS, now_s, ["grid_kw"])  # for tiers

    @property
    def peaks(self) -> dict[Charge, Peaks]:
        return {meter.charge: meter.peaks for meter in self.demand_meters}

    def record(self, sample: Sample) -> None:
        start_s, end_s = sample.start_s, sample.end_s
        for meter in self.demand_meters:
            meter.record(start_s, end_s, sample.grid_kw)
        home = sample.load_kw, sample.solar_kw, sample.temperature_c, sample.humidity_pct
        self.home.record(start_s, end_s, home)
        if self.tariff.tiers:
            self.grid.record(start_s, end_s, (sample.grid_kw,))

    def roll(self, now_s: float) -> None:
        """Close each interval and step that the clock has left."""
        self.home.roll(now_s)
        if self.tariff.tiers:
            self.grid.roll(now_s)
        for meter in self.demand_meters:
            meter.roll(now_s)

    def step_end_s(self, time_s: float) -> int:
        """The end of the planning step that holds an instant."""
        return self.tariff.calendar.floor_s(time_s, self.step_s) + self.step_s
