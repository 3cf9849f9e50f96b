"""The lowest bill that anyone could get who knew the whole recording in advance.

It is a linear program, with whole-number choices only where the tariff is not convex: steps,
tiers that get cheaper, export dearer than import, and negative prices. The final charge is free.
Wear is left out, since it is no part of the bill. Solar may be curtailed at will.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.arrays import Floats, Ints
from controller.planning.situation import make_plant
from controller.replay.program import Program
from controller.replay.scenario import Scenario
from controller.tariff.bill import Intervals, split_periods
from controller.tariff.calendar import Period
from controller.tariff.demand import Charge

TIME_LIMIT_S = 300.0
_LEAST_TIME_S, _TIME_A_ROW_S = 10.0, 0.035


@dataclass(frozen=True)
class Bound:
    grid_kw: Floats
    gap: float  # how much lower the true bound may be, if the search ran out of time


def perfect_foresight(scenario: Scenario) -> Bound:
    program, known = Program(), scenario.known
    times_s = scenario.times_s[known]
    days, cells = scenario.tariff.calendar.locate_all(times_s)
    prices = scenario.tariff.prices(cells, *scenario.spot_prices[:, known])
    bought, sold, most_kw = _add_flows(program, scenario, *prices)
    for charge in scenario.tariff.charges:
        demands: list[Ints] = []
        for period, rows in split_periods(scenario.tariff, days):
            intervals = Intervals.of(scenario.tariff, charge, times_s[rows], scenario.row_s)
            demands.append(_add_demand(program, charge, intervals, bought[rows]))
            if len(intervals.slot):
                _add_cost(program, charge, period, demands, most_kw * charge.weight.max())
    values, gap = program.minimise(min(_LEAST_TIME_S + _TIME_A_ROW_S * len(days), TIME_LIMIT_S))
    grid_kw = np.full(len(known), np.nan)
    grid_kw[known] = values[bought] - values[sold]
    return Bound(grid_kw, gap)


def _add_flows(
    program: Program, scenario: Scenario, import_price: Floats, export_price: Floats
) -> tuple[Ints, Ints, float]:
    """The battery and the grid. Returns import, export, and the most that can be imported."""
    plant, hours, known = make_plant(scenario.config), scenario.row_s / 3600, scenario.known
    solar_kw = scenario.solar_kw[known]
    net_kw, rows = scenario.load_kw[known] - solar_kw, len(solar_kw)
    in_kw = np.minimum(
        plant.max_charge_kw, np.inf if plant.allow_grid_charge else (-net_kw).clip(0)
    )
    out_kw = np.minimum(plant.max_discharge_kw, np.inf if plant.allow_export else net_kw.clip(0))
    curtail_kw = solar_kw.clip(0)
    unaided_kw = net_kw + (solar_kw - plant.ac_limit_kw).clip(0)
    buy_kw = np.minimum(
        np.maximum(plant.import_limit_kw, unaided_kw), net_kw + curtail_kw + in_kw
    ).clip(0)
    sell_kw = np.minimum(
        np.maximum(plant.export_limit_kw, -net_kw - curtail_kw), out_kw - net_kw
    ).clip(0)

    # A battery may start under its reserve, or leak below it. It is given that energy free,
    # which can only lower the bound, and keeps the program linear.
    kept = (1 - plant.self_discharge_per_hour) ** hours
    start_kwh = plant.capacity_kwh * scenario.config.simulation.initial_soc_percent / 100
    start_kwh = max(start_kwh, plant.reserve_kwh)
    stored = program.variables(rows, low=plant.reserve_kwh, high=plant.capacity_kwh)
    before = np.concatenate([program.variables(1, low=start_kwh, high=start_kwh), stored[:-1]])
    charge, discharge = program.variables(rows, high=in_kw), program.variables(rows, high=out_kw)
    curtailed = program.variables(rows, high=curtail_kw)
    bought = program.variables(rows, cost=import_price * hours, high=buy_kw)
    sold = program.variables(rows, cost=-export_price * hours, high=sell_kw)
    program.require(
        (stored, 1),
        (before, -kept),
        (charge, -plant.charge_efficiency * hours),
        (discharge, hours / plant.discharge_efficiency),
        low=0,
        high=(1 - kept) * plant.reserve_kwh,
    )
    flows = (bought, 1), (sold, -1), (charge, -1), (discharge, 1), (curtailed, -1)
    program.require(*flows, low=net_kw, high=net_kw)
    if plant.ac_limit_kw < np.inf:
        bridge = (discharge, 1), (charge, -1), (curtailed, -1)
        limit_kw = plant.ac_limit_kw
        program.require(*bridge, low=-limit_kw - solar_kw, high=limit_kw - solar_kw)
    _add_either(program, export_price > import_price, (bought, buy_kw), (sold, sell_kw))
    _add_either(program, import_price < 0, (charge, in_kw), (discharge, out_kw))
    return bought, sold, float(buy_kw.max())


def _add_either(
    program: Program, tempting: np.ndarray, one: tuple[Ints, Floats], other: tuple[Ints, Floats]
) -> None:
    """Forbid two opposite flows in one row, where it would pay to run both."""
    (first, first_kw), (second, second_kw) = one, other
    first_kw, second_kw = (np.broadcast_to(kw, len(first)) for kw in (first_kw, second_kw))
    rows = np.flatnonzero(tempting & (first_kw > 0) & (second_kw > 0))
    is_first = program.variables(len(rows), high=1, whole=True)
    program.require((first[rows], 1), (is_first, -first_kw[rows]), high=0)
    program.require((second[rows], 1), (is_first, second_kw[rows]), high=second_kw[rows])


def _add_demand(program: Program, charge: Charge, intervals: Intervals, bought: Ints) -> Ints:
    """A variable that is at least the period's demand."""
    demand = program.variables(1)
    if not len(intervals.slot):
        return demand
    slots, slot = np.unique(intervals.slot, return_inverse=True)
    count = min(charge.top or len(slots), len(slots))
    peaks = np.repeat(demand, len(slots)) if count == 1 else program.variables(len(slots))
    under_peak = program.require((peaks[slot], -1), high=0)
    program.add(under_peak[intervals.interval], bought[intervals.row], intervals.share)
    if count > 1:
        # The sum of the top N is the least, over a threshold, of N thresholds plus the excesses.
        threshold, excess = program.variables(1), program.variables(len(slots))
        program.require((peaks, 1), (threshold, -1), (excess, -1), high=0)
        program.add(program.require((threshold, 1), (demand, -1), high=0), excess, 1 / count)
    return demand


def _add_cost(
    program: Program, charge: Charge, period: Period, demands: list[Ints], most_kw: float
) -> None:
    """The charge for the last of `demands`, the others being those of earlier periods."""
    rule = charge.rule
    billed = program.variables(1, low=rule.floor_kw)
    program.require((demands[-1], 1), (billed, -1), high=0)
    if rule.ratchet:
        for earlier in demands[-1 - rule.ratchet.periods : -1]:
            program.require((earlier, rule.ratchet.percent / 100), (billed, -1), high=0)
    tops_kw = np.array([*charge.edges_kw, max(most_kw, rule.floor_kw, *charge.edges_kw) + 1])
    costs, covered = charge.cost(tops_kw, period), program.require((billed, 1), high=0)
    if rule.steps:
        chosen = program.variables(len(tops_kw), cost=costs, high=1, whole=True)
        program.add(program.constraints(1, low=1, high=1), chosen, 1)
        program.add(covered, chosen, -tops_kw)
        return
    widths_kw = np.diff(tops_kw, prepend=0.0)
    rates = np.diff(costs, prepend=0.0) / widths_kw
    filled = program.variables(len(rates), cost=rates, high=widths_kw)
    program.add(covered, filled, -1)
    if any(later < earlier for earlier, later in pairwise(rates)):
        is_full = program.variables(len(rates) - 1, high=1, whole=True)
        program.require((filled[:-1], 1), (is_full, -widths_kw[:-1]), low=0)
        program.require((filled[1:], 1), (is_full, -widths_kw[1:]), high=0)
