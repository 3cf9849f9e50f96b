"""The lowest bill that anyone could get who knew the whole recording in advance.

It is a linear program, with whole-number choices only where the tariff is not convex: steps,
tiers that get cheaper, export dearer than import, and negative prices. The final charge is free.
Wear is left out, since it is no part of the bill. Solar may be curtailed at will, and a
flexible load may run for any part of a row.
"""

from dataclasses import dataclass

import numpy as np

from controller.arrays import Flags, Floats
from controller.config.flexible import Flexible
from controller.planning.flows import Flow, add_flows
from controller.planning.program import Program
from controller.planning.situation import make_plant
from controller.replay.bound_bill import Grid, add_bill, most_rebate
from controller.replay.scenario import Scenario

TIME_LIMIT_S = 300.0
_LEAST_TIME_S, _TIME_A_ROW_S = 10.0, 0.035
_SHORT_PRICE = 1e6  # of a kWh that a session does not get: more than any tariff asks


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
    """An imported kWh may cost up to `rebate` less than its price."""
    plant, known = make_plant(scenario.config)._replace(wear_cost_per_kwh=0.0), scenario.known
    solar_kw = scenario.solar_kw[known]
    flows = add_flows(
        program,
        plant,
        plant.capacity_kwh * scenario.config.simulation.initial_soc_percent / 100,
        scenario.row_s / 3600,
        (scenario.load_kw[known] - solar_kw, solar_kw),
        (import_price, export_price),
        [_add_load(program, scenario, spec) for spec in scenario.config.flexible],
    )
    bought, sold = flows.bought, flows.sold
    _add_either(program, export_price > import_price - rebate, bought, sold)
    _add_either(program, import_price < rebate, flows.charge, flows.discharge)
    return Grid(bought.kw, sold.kw, bought.most_kw, sold.most_kw)


def _add_load(program: Program, scenario: Scenario, spec: Flexible) -> Flow:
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
    return Flow(drawn, most_kw)


def _add_either(program: Program, tempting: Flags, one: Flow, other: Flow) -> None:
    """Forbid two opposite flows in one row, where it would pay to run both."""
    rows = np.flatnonzero(tempting & (one.most_kw > 0) & (other.most_kw > 0))
    is_one = program.variables(len(rows), high=1, whole=True)
    program.require((one.kw[rows], 1), (is_one, -one.most_kw[rows]), high=0)
    program.require((other.kw[rows], 1), (is_one, other.most_kw[rows]), high=other.most_kw[rows])
