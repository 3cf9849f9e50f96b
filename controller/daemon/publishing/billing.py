"""The billing period's bill: so far, without the battery, and projected to its end."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from controller.arrays import Flags, Floats, filled
from controller.control.metering.history import Rows
from controller.control.metering.site_meter import SiteMeter
from controller.daemon.faults import Faults
from controller.daemon.jobs import Job
from controller.daemon.publishing.bill_projection import GridRows, projected_energy
from controller.daemon.store import Store, StoreError
from controller.forecast.series import known_mean
from controller.planning.inputs import FeedSeries
from controller.planning.outlook import Outlook
from controller.tariff.bill import DemandItem, Intervals, PeriodBill, compute_bill, demand_item
from controller.tariff.calendar import DAY_S, Calendar, to_date
from controller.tariff.demand import Charge, Peaks
from controller.tariff.tariff import Tariff

_RETRY_S = 60.0
_RECENT_DAYS = 14  # their import and export stand in for unrecorded days
_UNEXPLAINED_KW = 0.25  # a row's mean hides a little of the import that the meter counted
_COLUMNS = ("grid_kw", "battery_kw", "load_kw", "solar_kw", "spot_price", "export_spot_price")


@dataclass(frozen=True)
class BillSummary:
    """The period's bills, with and without the battery.

    Both price the energy of the same recorded rows. Their fixed charges and minimum cover every day
    so far.
    """

    so_far: PeriodBill
    without_battery: PeriodBill
    projected: float | None  # the whole period's total, once there is a day's record or a plan
    recorded_share: float  # of the period so far

    @property
    def savings(self) -> float:
        return self.without_battery.total - self.so_far.total


def first_needed_s(calendar: Calendar, now_s: float) -> int:
    today, _ = calendar.locate(now_s)
    return calendar.instant_s(min(calendar.period(today).first_day, today - _RECENT_DAYS))


class BillCalculator:
    """Computes a `BillSummary` from the history.

    `rows` are the history from `first_needed_s` on, and `row_s` divides every demand interval.
    `has_export_spot` says that a feed gives export its own price, so a row with none is a gap.
    """

    def __init__(
        self,
        tariff: Tariff,
        rows: Rows,
        row_s: int,
        now_s: float,
        export_limit_kw: float | None,
        has_export_spot: bool = False,
    ) -> None:
        calendar = tariff.calendar
        self._tariff, self._row_s, self._now_s = tariff, row_s, now_s
        self._today, _ = calendar.locate(now_s)
        self._period = period = calendar.period(self._today)
        self._start_s, self._end_s = map(calendar.instant_s, (period.first_day, period.end_day))
        self._closed_s = calendar.floor_s(now_s, row_s)
        steps = rows.on_steps(first_needed_s(calendar, now_s), self._closed_s, row_s, _COLUMNS)
        known = ~np.isnan(steps.values[:, 0])
        self._times_s = steps.times_s[known]
        self._grid_kw, battery_kw, load_kw, solar_kw, spot, export_spot = steps.values[known].T
        unaided_kw = filled(filled(self._grid_kw - battery_kw, load_kw - solar_kw), self._grid_kw)
        limit_kw = inf if export_limit_kw is None else export_limit_kw
        self._unaided_kw = np.maximum(unaided_kw, np.minimum(self._grid_kw, -limit_kw))
        spots = np.array([spot, export_spot if has_export_spot else filled(export_spot, spot)])
        self._usual_spots = np.nan_to_num(known_mean(spots, axis=1))[:, None]
        self._spots = filled(spots, self._usual_spots)
        self._within = self._times_s >= self._start_s

    def money(self, peaks: Mapping[Charge, Peaks], outlook: Outlook | None) -> BillSummary:
        """`peaks` come from the demand meters, so they include the owner's corrections."""
        peaks = {charge: p for charge, p in peaks.items() if charge.open_days(self._period)}
        unaided = {charge: self._unaided_peaks(charge, p) for charge, p in peaks.items()}
        so_far = self._bill(self._grid_kw, peaks)
        recorded_s = int(self._within.sum()) * self._row_s
        projected = None
        if usual := self._usual_flows(outlook):
            energy = projected_energy(self._tariff, self._period, self._flows(self._within), usual)
            items = [self._likely_item(charge, p, outlook) for charge, p in peaks.items()]
            whole = replace(so_far, import_cost=energy, export_credit=0.0)
            projected = self._with_charges(whole, items, self._period.days).total
        share = recorded_s / max(self._closed_s - self._start_s, 1)
        return BillSummary(so_far, self._bill(self._unaided_kw, unaided), projected, share)

    def _bill(self, grid_kw: Floats, peaks: Mapping[Charge, Peaks]) -> PeriodBill:
        period, rows = self._period, self._within
        empty = PeriodBill(
            start=to_date(period.first_day),
            end=to_date(period.end_day),
            import_kwh=0,
            export_kwh=0,
            import_cost=0,
            export_credit=0,
            fixed=0,
            charges=(),
        )
        (bill,) = compute_bill(
            self._tariff, self._times_s[rows], self._row_s, grid_kw[rows], self._spots[:, rows]
        ).periods or (empty,)
        items = [demand_item(charge, p, period) for charge, p in peaks.items()]
        return self._with_charges(bill, items, range(period.first_day, self._today + 1))

    def _with_charges(self, bill: PeriodBill, items: list[DemandItem], days: range) -> PeriodBill:
        fixed = self._tariff.fixed_cost(self._period, days)
        minimum = self._tariff.minimum_cost(self._period, days)
        return replace(bill, charges=tuple(items), fixed=fixed, minimum=minimum)

    def _unaided_peaks(self, charge: Charge, metered: Peaks) -> Peaks:
        """The peaks that the home would have set with no battery.

        Any difference between a metered peak and the history, as after a gap or the owner's
        correction, is applied here too, so that it is not credited to the battery.
        """
        open_s = self._tariff.calendar.floor_s(self._now_s, charge.interval_s)
        rows = self._within & (self._times_s < open_s)
        intervals = Intervals.of(self._tariff, charge, self._times_s[rows], self._row_s)
        recorded, unaided = (
            intervals.peaks_kw(kw[rows]) for kw in (self._grid_kw, self._unaided_kw)
        )
        buckets_kw: dict[int, float] = {}
        for day in dict.fromkeys(map(charge.day_of, metered.buckets_kw)):
            metered_kw, recorded_kw, unaided_kw = (
                charge.on_day(each, day) for each in (metered.buckets_kw, recorded, unaided)
            )
            unexplained_kw = max(metered_kw.values()) - max(recorded_kw.values(), default=-inf)
            if unexplained_kw > _UNEXPLAINED_KW:
                buckets_kw |= _higher(unaided_kw, metered_kw)
            else:
                buckets_kw |= {
                    bucket: max(kw + unexplained_kw, 0.0) for bucket, kw in unaided_kw.items()
                }
        return Peaks(buckets_kw, metered.earlier_kw)

    def _flows(self, rows: Flags) -> GridRows:
        return GridRows(self._times_s[rows], self._row_s, self._grid_kw[rows], self._spots[:, rows])

    def _usual_flows(self, outlook: Outlook | None) -> GridRows | None:
        recent = self._times_s >= self._now_s - _RECENT_DAYS * DAY_S
        if recent.sum() * self._row_s >= DAY_S:
            return self._flows(recent)
        if outlook and len(outlook.times_s) > 1:
            step_s = int(outlook.times_s[1] - outlook.times_s[0])
            return GridRows(outlook.times_s, step_s, outlook.grid_kw, self._usual_spots)
        return None

    def _likely_item(self, charge: Charge, peaks: Peaks, outlook: Outlook | None) -> DemandItem:
        """The projected charge, from the peaks so far and as planned.

        A higher demand in the last period is blended in, weighted by the share of time left.
        """
        buckets_kw = peaks.buckets_kw
        if outlook and len(outlook.times_s) > 1:
            steps, step_s = outlook.times_s, int(outlook.times_s[1] - outlook.times_s[0])
            within = (self._start_s <= steps) & (steps < self._end_s)
            planned = Intervals.of(self._tariff, charge, steps[within], step_s)
            buckets_kw = _higher(buckets_kw, planned.peaks_kw(outlook.grid_kw[within]))
        demand_kw = charge.demand_kw(Peaks(buckets_kw))
        left = (self._end_s - self._now_s) / (self._end_s - self._start_s)
        demand_kw += left * max(sum(peaks.earlier_kw[-1:]) - demand_kw, 0.0)
        return demand_item(charge, Peaks({self._today: demand_kw}, peaks.earlier_kw), self._period)


def _higher(one_kw: Mapping[int, float], other_kw: Mapping[int, float]) -> dict[int, float]:
    return {
        **one_kw,
        **{bucket: max(kw, one_kw.get(bucket, 0.0)) for bucket, kw in other_kw.items()},
    }


class BillTracker:
    """Keeps the `BillSummary` up to date, off the control thread."""

    def __init__(
        self,
        site_meter: SiteMeter,
        store: Store,
        row_s: int,
        export_limit_kw: float | None,
        faults: Faults,
    ) -> None:
        self._site_meter, self._store = site_meter, store
        self._row_s, self._export_limit_kw = row_s, export_limit_kw
        self._tariff, self.job = site_meter.tariff, Job(faults, "bill", "working out the bill")
        self._basis: object = None
        self._tried_s = 0.0
        self.money: BillSummary | None = None

    def advance(self, now_s: float, outlook: Outlook | None, feeds: FeedSeries) -> None:
        """Recalculate if a row has closed, a peak has changed, or a plan has appeared or gone."""
        peaks = self._site_meter.peaks
        basis = self._tariff.calendar.floor_s(now_s, self._row_s), peaks, outlook is None
        is_retry = self.job.failed and abs(now_s - self._tried_s) >= _RETRY_S
        if self.job.is_ready() and (basis != self._basis or is_retry):
            self.job.run(partial(self._calculate, now_s, peaks, outlook, feeds))
            self._basis, self._tried_s = basis, now_s

    def _calculate(
        self,
        now_s: float,
        peaks: Mapping[Charge, Peaks],
        outlook: Outlook | None,
        feeds: FeedSeries,
    ) -> None:
        with suppress(StoreError):  # the store's manager reports it; keep the last figures
            rows, has_export_spot = self._history(now_s), len(feeds.export_spot.values) > 0
            calculator = BillCalculator(
                tariff=self._tariff,
                rows=rows,
                row_s=self._row_s,
                now_s=now_s,
                export_limit_kw=self._export_limit_kw,
                has_export_spot=has_export_spot,
            )
            self.money = calculator.money(peaks, outlook)

    def _history(self, now_s: float) -> Rows:
        """Read the history a day at a time, since each read blocks the tick's use of the store."""
        starts_s = range(first_needed_s(self._tariff.calendar, now_s), int(now_s), DAY_S)
        days = [vars(self._store.history(start_s, start_s + DAY_S)) for start_s in starts_s]
        return Rows(*(np.concatenate([day[name] for day in days]) for name in days[0]))
