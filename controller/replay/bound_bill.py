"""The parts of a bill that are not a price on each row, as terms of the bound's program."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.arrays import Floats, Ints
from controller.planning.linear_program import LinearProgram
from controller.tariff.bill import Intervals, split_periods
from controller.tariff.calendar import Period
from controller.tariff.demand import Charge
from controller.tariff.tariff import Tariff
from controller.tariff.tiers import Edge

_TOP_UP = 1 - 1e-5  # just under its true cost, so that nothing is wasted up to the minimum


@dataclass(frozen=True)
class GridVariables:
    """The variables for each row's import and export, and the most that each can be."""

    bought: Ints
    sold: Ints
    buy_kw: Floats
    sell_kw: Floats


def add_bill(
    program: LinearProgram, tariff: Tariff, times_s: Ints, row_s: int, grid: GridVariables
) -> None:
    days, cells = tariff.calendar.locate_all(times_s)
    periods = split_periods(tariff, days)
    priced = {period: [grid.bought[rows], grid.sold[rows]] for period, rows in periods}
    for charge in tariff.charges:
        demands: dict[int, Ints] = {}  # by the period's place on the calendar
        most_kw = float(grid.buy_kw.max()) * charge.weight.max()
        for period, rows in periods:
            intervals = Intervals.of(tariff, charge, times_s[rows], row_s)
            place = tariff.calendar.periods_between(int(days[0]), period.first_day)
            demands[place] = _add_demand(program, charge, intervals, grid.bought[rows])
            if len(intervals.bucket):
                priced[period].append(_add_cost(program, charge, period, demands, most_kw))
    if tiers := tariff.tiers:
        for edge in tiers.edges(days, cells):
            beyond = _add_edge(program, edge, grid, row_s / 3600, tiers.net)
            priced[tariff.calendar.period(int(days[edge.rows.start]))].append(beyond)
    for period, rows in periods:
        covered = np.unique(days[rows]).tolist()
        if (minimum := tariff.minimum_cost(period, covered)) is not None:
            top_up, variables = program.variables(1, cost=_TOP_UP), np.concatenate(priced[period])
            reached = program.require((top_up, 1), low=minimum - tariff.fixed_cost(period, covered))
            program.add(reached, variables, program.costs(variables))


def most_rebate(tariff: Tariff, days: Ints, cells: Ints) -> Floats:
    """By row, the most by which falling tiers can lower the marginal price."""
    rebate = np.zeros(len(days))
    for edge in tariff.tiers.edges(days, cells) if tariff.tiers else ():
        # It also pushes a later kWh over the edge, whose own step in price then counts.
        rebate[edge.rows] -= np.minimum.accumulate(edge.step_price.clip(max=0)[::-1])[::-1]
    return rebate


def _add_edge(
    program: LinearProgram, edge: Edge, grid: GridVariables, hours: float, net: bool
) -> Ints:
    """Add variables for the kWh beyond a tier edge, at each row where its price step changes."""
    rows, ends = edge.rows, np.flatnonzero(edge.weights)
    counted = slice(rows.start, rows.start + ends[-1] + 1)
    most_kwh = grid.buy_kw[rows].cumsum()[ends] * hours - edge.kwh
    least_kwh = -grid.sell_kw[rows].cumsum()[ends] * hours * net - edge.kwh

    # The cumulative kWh minus the edge, at each of those rows.
    past = program.variables(len(ends), low=least_kwh, high=most_kwh)
    before = np.append(program.variables(1, low=-edge.kwh, high=-edge.kwh), past[:-1])
    carried = program.require((past, -1), (before, 1), low=0, high=0)
    by_row = carried[np.searchsorted(ends, np.arange(ends[-1] + 1))]
    program.add(by_row, grid.bought[counted], hours)
    if net:
        program.add(by_row, grid.sold[counted], -hours)

    beyond = program.variables(len(ends), cost=edge.weights[ends], high=most_kwh.clip(0))
    program.require((past, 1), (beyond, -1), high=0)
    # Where those kWh lower the cost, a binary must limit them to the true excess.
    paid = (edge.weights[ends] < 0) & (most_kwh > 0)
    passed = program.variables(int(paid.sum()), high=1, whole=True)
    program.require((beyond[paid], 1), (passed, -most_kwh[paid]), high=0)
    short_kwh = -least_kwh[paid]
    program.require((beyond[paid], 1), (past[paid], -1), (passed, short_kwh), high=short_kwh)
    if not net:
        program.require((passed[:-1], 1), (passed[1:], -1), high=0)
    return beyond


def _add_demand(program: LinearProgram, charge: Charge, intervals: Intervals, bought: Ints) -> Ints:
    """A variable that is at least the period's demand."""
    demand = program.variables(1)
    if not len(intervals.bucket):
        return demand
    buckets, bucket = np.unique(intervals.bucket, return_inverse=True)
    count = min(charge.top or len(buckets), len(buckets))
    peaks = np.repeat(demand, len(buckets)) if count == 1 else program.variables(len(buckets))
    under_peak = program.require((peaks[bucket], -1), high=0)
    program.add(under_peak[intervals.interval], bought[intervals.row], intervals.share)
    if count > 1:
        # The sum of the top N is the minimum over t of N·t + Σ max(peak − t, 0).
        threshold, excess = program.variables(1), program.variables(len(buckets))
        program.require((peaks, 1), (threshold, -1), (excess, -1), high=0)
        program.add(program.require((threshold, 1), (demand, -1), high=0), excess, 1 / count)
    return demand


def _add_cost(
    program: LinearProgram, charge: Charge, period: Period, demands: dict[int, Ints], most_kw: float
) -> Ints:
    """Add the charge for the last period in `demands`. The earlier ones feed its ratchet.

    Returns the variables that carry the cost.
    """
    rule, place = charge.rule, max(demands)
    billed = program.variables(1, low=rule.floor_kw)
    program.require((demands[place], 1), (billed, -1), high=0)
    if rule.ratchet:
        for earlier in range(place - rule.ratchet.periods, place):
            if earlier in demands:
                share = rule.ratchet.percent / 100
                program.require((demands[earlier], share), (billed, -1), high=0)
    tops_kw = np.array([*charge.edges_kw, max(most_kw, rule.floor_kw, *charge.edges_kw) + 1])
    costs, covered = charge.cost(tops_kw, period), program.require((billed, 1), high=0)
    if rule.steps:
        chosen = program.variables(len(tops_kw), cost=costs, high=1, whole=True)
        program.add(program.constraints(1, low=1, high=1), chosen, 1)
        program.add(covered, chosen, -tops_kw)
        return chosen
    widths_kw = np.diff(tops_kw, prepend=0.0)
    rates = np.diff(costs, prepend=0.0) / widths_kw
    filled = program.variables(len(rates), cost=rates, high=widths_kw)
    program.add(covered, filled, -1)
    if any(later < earlier for earlier, later in pairwise(rates)):
        is_full = program.variables(len(rates) - 1, high=1, whole=True)
        program.require((filled[:-1], 1), (is_full, -widths_kw[:-1]), low=0)
        program.require((filled[1:], 1), (is_full, -widths_kw[1:]), high=0)
    return filled
