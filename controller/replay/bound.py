"""The perfect-foresight bound: the lowest bill possible with the whole recording known.

It is a linear program, with integer variables only where the tariff is not convex: steps, falling
tiers, export dearer than import, and negative prices. The final state of charge is unconstrained.
Wear is left out, since it is no part of the bill. Solar may be curtailed at will, and a flexible
load may run for any part of a row.
"""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Flags, Floats
from controller.config.flexible import Flexible
from controller.planning.battery_model import BatteryModel
from controller.planning.horizon import build_horizon
from controller.planning.limits import LimitSchedule
from controller.planning.linear_program import LinearProgram
from controller.planning.power_flows import PowerVariable, add_flows
from controller.replay.bound_bill import GridVariables, add_bill, most_rebate
from controller.replay.scenario import Scenario

TIME_LIMIT_S = 300.0
_LEAST_TIME_S, _TIME_A_ROW_S = 10.0, 0.035
_SHORT_PRICE = 1e6  # penalty per kWh that a session lacks, above any tariff's price


@dataclass(frozen=True)
class Bound:
    """The grid power, by row, that gives the lowest bill."""

    grid_kw: Floats
    gap: float  # how much lower the true bound may be, if the search ran out of time


def perfect_foresight(scenario: Scenario) -> Bound:
    program, known = LinearProgram(), scenario.known
    times_s = scenario.times_s[known]
    days, cells = scenario.tariff.calendar.locate_all(times_s)
    grid = _add_flows(program, scenario, most_rebate(scenario.tariff, days, cells))
    add_bill(program, scenario.tariff, times_s, scenario.row_s, grid)
    values, gap = program.minimise(min(_LEAST_TIME_S + _TIME_A_ROW_S * len(days), TIME_LIMIT_S))
    grid_kw = np.full(len(known), np.nan)
    grid_kw[known] = values[grid.bought] - values[grid.sold]
    return Bound(grid_kw, gap)


def _add_flows(program: LinearProgram, scenario: Scenario, rebate: Floats) -> GridVariables:
    """Add the power flows. Tiers may make an imported kWh up to `rebate` cheaper than its price."""
    config, rows = scenario.config, np.flatnonzero(scenario.known)
    battery = BatteryModel.configured(config.battery)._replace(wear_cost_per_kwh=0.0)
    horizon = build_horizon(
        scenario.tariff,
        LimitSchedule.configured(config),
        start_s=int(scenario.times_s[0]),
        step_s=scenario.row_s,
        spot_prices=scenario.spot_prices,
        as_billed=True,
    )
    import_price, export_price = horizon.import_price[rows], horizon.export_price[rows]
    flows = add_flows(
        program,
        battery,
        horizon,
        rows,
        hours=scenario.row_s / 3600,
        start_kwh=battery.capacity_kwh * config.simulation.initial_soc_percent / 100,
        net_kw=(scenario.load_kw - scenario.solar_kw)[rows],
        solar_kw=scenario.solar_kw[rows],
        export_price=export_price,
        loads=[_add_load(program, scenario, spec) for spec in config.flexible],
    )
    bought, sold = flows.bought, flows.sold
    _add_either(program, export_price > import_price - rebate, bought, sold)
    _add_either(program, import_price < rebate, flows.charge, flows.discharge)
    return GridVariables(bought.kw, sold.kw, bought.most_kw, sold.most_kw)


def _add_load(program: LinearProgram, scenario: Scenario, spec: Flexible) -> PowerVariable:
    """Each session gets its energy, unless the fuse or a gap in the data forbids that."""
    times_s, hours = scenario.times_s[scenario.known], scenario.row_s / 3600
    needs, most_kw = scenario.sessions[spec.name], np.zeros(len(times_s))
    spans = [slice(*np.searchsorted(times_s, [n.plugged_s, n.ready_by_s])) for n in needs]
    for rows in spans:
        most_kw[rows] = spec.max_kw
    drawn = program.variables(len(times_s), high=most_kw)
    for need, rows in zip(needs, spans, strict=True):
        later_kwh = spec.max_kw * max(need.ready_by_s - scenario.end_s, 0.0) / 3600
        least_kwh = min(need.energy_kwh - later_kwh, most_kw[rows].sum() * hours)
        short = program.variables(1, cost=_SHORT_PRICE)
        given = program.require((short, 1), low=least_kwh, high=need.energy_kwh)
        program.add(given, drawn[rows], hours)
    return PowerVariable(drawn, most_kw)


def _add_either(
    program: LinearProgram, tempting: Flags, one: PowerVariable, other: PowerVariable
) -> None:
    """Forbid two opposite flows in one row, where it would pay to run both."""
    rows = np.flatnonzero(tempting & (one.most_kw > 0) & (other.most_kw > 0))
    is_one = program.variables(len(rows), high=1, whole=True)
    program.require((one.kw[rows], 1), (is_one, -one.most_kw[rows]), high=0)
    program.require((other.kw[rows], 1), (is_one, other.most_kw[rows]), high=other.most_kw[rows])
