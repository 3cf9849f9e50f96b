"""The lowest bill that anyone could get who knew the whole recording in advance.

It is a linear program, with whole-number choices only where the tariff is not convex: steps,
tiers that get cheaper, export dearer than import, and negative prices. The final charge is free.
Wear is left out, since it is no part of the bill. Solar may be curtailed at will.
"""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats, Ints
from controller.planning.situation import make_plant
from controller.replay.bound_bill import Grid, add_bill, most_rebate
from controller.replay.program import Program
from controller.replay.scenario import Scenario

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
    grid = _add_flows(program, scenario, *prices, most_rebate(scenario.tariff, days, cells))
    add_bill(program, scenario.tariff, times_s, scenario.row_s, grid)
    values, gap = program.minimise(min(_LEAST_TIME_S + _TIME_A_ROW_S * len(days), TIME_LIMIT_S))
    grid_kw = np.full(len(known), np.nan)
    grid_kw[known] = values[grid.bought] - values[grid.sold]
    return Bound(grid_kw, gap)


def _add_flows(
    program: Program, scenario: Scenario, import_price: Floats, export_price: Floats, rebate: Floats
) -> Grid:
    """The battery and the grid. An imported kWh may cost up to `rebate` less than its price."""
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
    _add_either(program, export_price > import_price - rebate, (bought, buy_kw), (sold, sell_kw))
    _add_either(program, import_price < rebate, (charge, in_kw), (discharge, out_kw))
    return Grid(bought, sold, buy_kw, sell_kw)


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
