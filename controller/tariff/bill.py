"""The bill for a series of grid power, by period and by item."""

from dataclasses import dataclass
from datetime import date
from math import gcd

import numpy as np

from controller.arrays import Floats, Ints
from controller.tariff.calendar import Period, to_date
from controller.tariff.demand import Charge, Peaks
from controller.tariff.tariff import Tariff


@dataclass(frozen=True)
class DemandItem:
    name: str
    demand_kw: float
    billed_kw: float
    cost: float


@dataclass(frozen=True)
class PeriodBill:
    start: date
    end: date  # exclusive
    import_kwh: float
    export_kwh: float
    import_cost: float
    export_credit: float
    fixed: float
    charges: tuple[DemandItem, ...]

    @property
    def energy(self) -> float:
        return self.import_cost - self.export_credit

    @property
    def demand(self) -> float:
        return sum(item.cost for item in self.charges)

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed


@dataclass(frozen=True)
class Bill:
    periods: tuple[PeriodBill, ...]

    @property
    def energy(self) -> float:
        return sum(period.energy for period in self.periods)

    @property
    def demand(self) -> float:
        return sum(period.demand for period in self.periods)

    @property
    def fixed(self) -> float:
        return sum(period.fixed for period in self.periods)

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed


def compute_bill(
    tariff: Tariff, times_s: Ints, row_s: int, grid_kw: Floats, spot_prices: Floats
) -> Bill:
    """Bill rows of mean grid power. A NaN row is left out.

    `spot_prices` is one series, or one for import above one for export.

    A period that the rows cover in part pays its demand charges whole, and its fixed charges
    for the days covered.
    """
    known = ~np.isnan(grid_kw)
    times_s, grid_kw = times_s[known], grid_kw[known]
    days, cells = tariff.calendar.locate_all(times_s)
    import_price, export_price = tariff.prices(cells, *np.atleast_2d(spot_prices)[:, known])
    import_kwh, export_kwh = (np.maximum(kw, 0) * row_s / 3600 for kw in (grid_kw, -grid_kw))
    peaks = dict.fromkeys(tariff.charges, Peaks())
    bills = []
    for period, rows in split_periods(tariff, days):
        items = []
        for charge, before in peaks.items():
            meter = Intervals.of(tariff, charge, times_s[rows], row_s)
            metered = Peaks(meter.peaks_kw(grid_kw[rows]), before.earlier_kw)
            if metered.slots_kw:
                items.append(demand_item(charge, metered, period))
            peaks[charge] = charge.closed(metered)
        bills.append(
            PeriodBill(
                start=to_date(period.first_day),
                end=to_date(period.end_day),
                import_kwh=float(import_kwh[rows].sum()),
                export_kwh=float(export_kwh[rows].sum()),
                import_cost=float(import_kwh[rows] @ import_price[rows]),
                export_credit=float(export_kwh[rows] @ export_price[rows]),
                fixed=tariff.fixed_cost(period, np.unique(days[rows]).tolist()),
                charges=tuple(items),
            )
        )
    return Bill(tuple(bills))


def demand_item(charge: Charge, peaks: Peaks, period: Period) -> DemandItem:
    demand_kw = charge.demand_kw(peaks)
    billed_kw = max(demand_kw, charge.floor_kw(peaks))
    return DemandItem(charge.name, demand_kw, billed_kw, float(charge.cost(billed_kw, period)))


def split_periods(tariff: Tariff, days: Ints) -> list[tuple[Period, slice]]:
    """Each billing period that a rising series of days touches, with its rows."""
    periods = dict.fromkeys(tariff.calendar.period(day) for day in np.unique(days).tolist())
    return [
        (period, slice(*np.searchsorted(days, [period.first_day, period.end_day]).tolist()))
        for period in periods
    ]


@dataclass(frozen=True)
class Intervals:
    """How rows add up to one charge's demands: `share` of `row`'s import goes to `interval`."""

    row: Ints
    interval: Ints
    share: Floats
    slot: Ints  # of each interval

    @classmethod
    def of(cls, tariff: Tariff, charge: Charge, times_s: Ints, row_s: int) -> "Intervals":
        # A row longer than the interval stands for each interval in it.
        piece_s = gcd(row_s, charge.interval_s)
        row = np.repeat(np.arange(len(times_s)), row_s // piece_s)
        pieces_s = (times_s[:, None] + np.arange(0, row_s, piece_s)).ravel()
        days, cells = tariff.calendar.locate_all(pieces_s)
        counted = charge.weight[cells] > 0
        starts_s = tariff.calendar.floor_all_s(pieces_s[counted], charge.interval_s)
        starts_s, first, interval = np.unique(starts_s, return_index=True, return_inverse=True)
        share = charge.weight[cells[counted]] * piece_s / charge.interval_s
        slot = starts_s if charge.peaks_a_day > 1 else days[counted][first]
        return cls(row[counted], interval, share, slot)

    def peaks_kw(self, grid_kw: Floats) -> dict[int, float]:
        demand_kw = np.bincount(self.interval, self.share * np.maximum(grid_kw[self.row], 0))
        slots, first = np.unique(self.slot, return_index=True)
        return dict(
            zip(slots.tolist(), np.maximum.reduceat(demand_kw, first).tolist(), strict=True)
        )
