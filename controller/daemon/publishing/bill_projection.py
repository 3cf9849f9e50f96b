"""The energy cost of a whole billing period, of which only a part is on record."""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats, Ints
from controller.tariff.bill import energy_costs
from controller.tariff.calendar import DAY_S, Period, is_day_off, minute_of_day
from controller.tariff.tariff import Tariff


@dataclass(frozen=True)
class GridRows:
    """Rows of grid power, which may leave gaps."""

    times_s: Ints
    row_s: int
    grid_kw: Floats
    spot_prices: Floats  # a row for import and a row for export

    @property
    def both_ways_kw(self) -> Floats:
        return np.maximum([self.grid_kw, -self.grid_kw], 0)


def projected_energy(tariff: Tariff, period: Period, recorded: GridRows, usual: GridRows) -> float:
    """The period's net energy cost. Unrecorded rows take `usual`'s mean at that time of day.

    They are priced by their own day's rules.
    """
    calendar, row_s = tariff.calendar, recorded.row_s
    start_s, end_s = map(calendar.instant_s, (period.first_day, period.end_day))
    days, cells = calendar.locate_all(np.arange(start_s, end_s, row_s))
    _, usual_cells = calendar.locate_all(usual.times_s)
    flows_kw = np.array([_like(kw, usual_cells, cells, usual.row_s) for kw in usual.both_ways_kw])
    # Weighted, since a battery buys when the market is low and sells when it is high.
    paid = (usual.both_ways_kw * usual.spot_prices).sum(axis=1)
    spots = np.outer(paid / np.maximum(usual.both_ways_kw.sum(axis=1), 1e-9), np.ones(len(days)))
    rows = (recorded.times_s - start_s) // row_s
    flows_kw[:, rows], spots[:, rows] = recorded.both_ways_kw, recorded.spot_prices
    cost, credit = energy_costs(tariff, days, cells, flows_kw * row_s / 3600, spots)
    return cost - credit


def _like(values: Floats, cells: Ints, wanted_cells: Ints, step_s: int) -> Floats:
    """For each wanted cell, the mean of `values` at that time of day and type of day.

    It falls back to that time on any day, and then to the overall mean.
    """
    slots = DAY_S // step_s
    seen, wanted = (
        is_day_off(each) * slots + minute_of_day(each) * 60 // step_s
        for each in (cells, wanted_cells)
    )
    means = np.full(len(wanted), values.mean())
    for kinds in (slots, 2 * slots):
        total, count = (np.bincount(seen % kinds, w, kinds)[wanted % kinds] for w in (values, None))
        np.divide(total, count, out=means, where=count > 0)
    return means
