"""The bill for a series of grid power, by period and by item."""

from dataclasses import dataclass
from datetime import date
from math import gcd

import numpy as np

from controller.arrays import Floats, Ints
from controller.tariff.calendar import Period, split_days, to_date
from controller.tariff.demand import Charge, Peaks
from controller.tariff.tariff import Tariff


@dataclass(frozen=True)
class DemandItem:
    """One demand charge in one period. A floor or ratchet may lift `billed_kw` over the demand."""

    name: str
    demand_kw: float
    billed_kw: float
    cost: float


@dataclass(frozen=True)
class PeriodBill:
    """The bill for one billing period, in the site's currency."""

    start: date
    end: date  # exclusive
    import_kwh: float
    export_kwh: float
    import_cost: float
    export_credit: float
    fixed: float
    charges: tuple[DemandItem, ...]
    minimum: float | None = None

    @property
    def energy(self) -> float:
        return self.import_cost - self.export_credit

    @property
    def demand(self) -> float:
        return sum(item.cost for item in self.charges)

    @property
    def top_up(self) -> float:
        """What is added to reach the minimum bill."""
        if self.minimum is None:
            return 0.0
        return max(self.minimum - self.energy - self.demand - self.fixed, 0.0)

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed + self.top_up


@dataclass(frozen=True)
class Bill:
    """The bills of successive periods."""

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
    def top_up(self) -> float:
        return sum(period.top_up for period in self.periods)

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed + self.top_up


def compute_bill(
    tariff: Tariff, times_s: Ints, row_s: int, grid_kw: Floats, spot_prices: Floats
) -> Bill:
    """Bill rows of mean grid power. A NaN row is left out.

    `spot_prices` is one series, or two stacked: import, then export. A partly covered period pays
    its demand charges in full. Its fixed charges, minimum and tier allowances are prorated by the
    days covered.
    """
    known = ~np.isnan(grid_kw)
    times_s, grid_kw = times_s[known], grid_kw[known]
    days, cells = tariff.calendar.locate_all(times_s)
    spot_prices = np.atleast_2d(spot_prices)[:, known]
    flows_kwh = np.maximum([grid_kw, -grid_kw], 0) * row_s / 3600
    peaks = dict.fromkeys(tariff.charges, Peaks())
    bills = []
    for period, rows in split_periods(tariff, days):
        items, next_day = [], int(days[rows.stop]) if rows.stop < len(days) else period.end_day
        periods_ahead = tariff.calendar.periods_between(period.first_day, next_day)
        for charge, before in peaks.items():
            meter = Intervals.of(tariff, charge, times_s[rows], row_s)
            metered = Peaks(meter.peaks_kw(grid_kw[rows]), before.earlier_kw)
            if metered.buckets_kw:
                items.append(demand_item(charge, metered, period))
            peaks[charge] = charge.closed(metered, periods_ahead)
        kwh, covered = flows_kwh[:, rows], np.unique(days[rows]).tolist()
        cost, credit = energy_costs(tariff, days[rows], cells[rows], kwh, spot_prices[:, rows])
        bills.append(
            PeriodBill(
                start=to_date(period.first_day),
                end=to_date(period.end_day),
                import_kwh=float(kwh[0].sum()),
                export_kwh=float(kwh[1].sum()),
                import_cost=cost,
                export_credit=credit,
                fixed=tariff.fixed_cost(period, covered),
                charges=tuple(items),
                minimum=tariff.minimum_cost(period, covered),
            )
        )
    return Bill(tuple(bills))


def energy_costs(
    tariff: Tariff, days: Ints, cells: Ints, flows_kwh: Floats, spot_prices: Floats
) -> tuple[float, float]:
    """The cost of import and the credit for export, whose kWh are the two rows of `flows_kwh`."""
    import_price, export_price = tariff.prices(cells, *spot_prices)
    import_kwh, export_kwh = flows_kwh
    cost = float(import_kwh @ import_price)
    if tiers := tariff.tiers:
        counted_kwh = tiers.counted(import_kwh, export_kwh)
        cost += sum(edge.cost(counted_kwh) for edge in tiers.edges(days, cells))
    return cost, float(export_kwh @ export_price)


def demand_item(charge: Charge, peaks: Peaks, period: Period) -> DemandItem:
    demand_kw = charge.demand_kw(peaks)
    billed_kw = max(demand_kw, charge.floor_kw(peaks))
    return DemandItem(charge.name, demand_kw, billed_kw, float(charge.cost(billed_kw, period)))


def split_periods(tariff: Tariff, days: Ints) -> list[tuple[Period, slice]]:
    """Each billing period that a rising series of days touches, with its rows."""
    return split_days(days, tariff.calendar.period)


@dataclass(frozen=True)
class Intervals:
    """A sparse map from rows to demands: `share` of `row`'s import adds to `interval`."""

    row: Ints
    interval: Ints
    share: Floats
    bucket: Ints  # of each interval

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
        bucket = starts_s if charge.peaks_a_day > 1 else days[counted][first]
        return cls(row[counted], interval, share, bucket)

    def peaks_kw(self, grid_kw: Floats) -> dict[int, float]:
        demand_kw = np.bincount(self.interval, self.share * np.maximum(grid_kw[self.row], 0))
        buckets, first = np.unique(self.bucket, return_index=True)
        return dict(
            zip(buckets.tolist(), np.maximum.reduceat(demand_kw, first).tolist(), strict=True)
        )
