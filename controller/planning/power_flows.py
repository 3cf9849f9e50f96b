"""The battery, the grid and the flexible loads, as terms of a linear program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats, Ints
from controller.planning.battery_model import BatteryModel
from controller.planning.horizon import Horizon
from controller.planning.limits import AUTO, CHARGE, FILL, HOLD, Limits, LimitsByStep
from controller.planning.linear_program import LinearProgram


@dataclass(frozen=True)
class PowerVariable:
    """The variable for a power in each row, and the most that it can be."""

    kw: Ints
    most_kw: Floats


@dataclass(frozen=True)
class PowerFlows:
    """The variables of the grid's and the battery's powers, each of which is 0 or more."""

    bought: PowerVariable
    sold: PowerVariable
    charge: PowerVariable
    discharge: PowerVariable
    stored_kwh: Ints  # at each row's end


def add_flows(
    program: LinearProgram,
    battery: BatteryModel,
    horizon: Horizon,
    steps: Ints,
    *,
    hours: Floats | float,
    start_kwh: float,
    net_kw: Floats,
    solar_kw: Floats,
    export_price: Floats,
    loads: Sequence[PowerVariable] = (),
) -> PowerFlows:
    """One row for each of some `steps` of a horizon, under the paper's equations 30 and 31."""
    limits, import_price = _within_modes(horizon.limit_table[steps]), horizon.import_price[steps]
    rows, spare_kw = len(net_kw), (-net_kw).clip(0)
    loads_kw = sum((load.most_kw for load in loads), np.zeros(rows))
    may_grid_charge, may_export = limits.grid_charge_kw > 0, limits.battery_export_kw > 0
    in_kw = np.minimum(limits.max_charge_kw, np.where(may_grid_charge, np.inf, spare_kw))
    home_kw = (net_kw + loads_kw).clip(0)
    out_kw = np.minimum(limits.max_discharge_kw, np.where(may_export, np.inf, home_kw))
    # Discharge above a reserve that has yet to be reached would need whole numbers to express.
    out_kw *= limits.reserve_kwh <= max(start_kwh, battery.min_kwh)
    curtail_kw = solar_kw.clip(0)
    unaided_kw = net_kw + (solar_kw - limits.ac_limit_kw).clip(0)
    buy_kw = np.minimum(
        np.maximum(limits.import_limit_kw, unaided_kw), net_kw + curtail_kw + in_kw + loads_kw
    ).clip(0)
    sell_kw = np.minimum(
        np.maximum(limits.export_limit_kw, -net_kw - curtail_kw), out_kw - net_kw
    ).clip(0)

    # A battery may start under its reserve, or leak below it. It is given that energy free,
    # which can only lower the cost, and keeps the program linear.
    kept = (1 - battery.self_discharge_per_hour) ** hours
    start_kwh = max(start_kwh, battery.min_kwh)
    least_kwh = (start_kwh * np.cumprod(np.broadcast_to(kept, rows))).clip(battery.min_kwh)
    least_kwh = np.minimum(least_kwh, limits.reserve_kwh)
    stored = program.variables(rows, low=least_kwh, high=battery.capacity_kwh)
    before = np.concatenate([program.variables(1, low=start_kwh, high=start_kwh), stored[:-1]])
    charge = program.variables(rows, high=in_kw)
    discharge = program.variables(rows, cost=battery.wear_cost_per_kwh * hours, high=out_kw)
    curtailed = program.variables(rows, high=curtail_kw)
    bought = program.variables(rows, cost=import_price * hours, high=buy_kw)
    sold = program.variables(rows, cost=-export_price * hours, high=sell_kw)
    program.require(
        (stored, 1),
        (before, -kept),
        (charge, -battery.charge_efficiency * hours),
        (discharge, hours / battery.discharge_efficiency),
        low=0,
        high=(1 - kept) * battery.min_kwh,
    )
    if len(wanted := np.flatnonzero(horizon.shortfall_price[steps])):
        short = program.variables(len(wanted), cost=horizon.shortfall_price[steps][wanted])
        program.require((before[wanted], 1), (short, 1), low=horizon.target_kwh[steps][wanted])
    flows = (bought, 1), (sold, -1), (charge, -1), (discharge, 1), (curtailed, -1)
    program.require(*flows, *((load.kw, -1) for load in loads), low=net_kw, high=net_kw)
    if np.isfinite(limits.ac_limit_kw).any():
        bridge = (discharge, 1), (charge, -1), (curtailed, -1)
        limit_kw = limits.ac_limit_kw
        program.require(*bridge, low=-limit_kw - solar_kw, high=limit_kw - solar_kw)
    if loads:
        # The permissions depend on the loads. These are their convex hulls: what running the
        # loads for a part of the row would allow.
        sunny = np.minimum(spare_kw / np.maximum(loads_kw, 1e-9), 1.0)
        if not may_export.all():
            fed = ((load.kw, sunny - 1) for load in loads)
            program.require((discharge, 1), *fed, high=np.where(may_export, np.inf, net_kw.clip(0)))
        if not may_grid_charge.all():
            taken = ((load.kw, sunny) for load in loads)
            program.require((charge, 1), *taken, high=np.where(may_grid_charge, np.inf, spare_kw))
    return PowerFlows(
        bought=PowerVariable(bought, buy_kw),
        sold=PowerVariable(sold, sell_kw),
        charge=PowerVariable(charge, in_kw),
        discharge=PowerVariable(discharge, out_kw),
        stored_kwh=stored,
    )


def _within_modes(limit_table: Floats) -> LimitsByStep:
    """A linear program cannot follow the owner's mode, so it is kept from what that rules out."""
    limits: LimitsByStep = Limits(*limit_table.T)
    is_auto, charges = limits.mode == AUTO, np.isin(limits.mode, (CHARGE, FILL))
    return limits._replace(
        max_charge_kw=limits.max_charge_kw * (limits.mode != HOLD),
        max_discharge_kw=limits.max_discharge_kw * (~charges & (limits.mode != HOLD)),
        grid_charge_kw=np.where(is_auto | charges, limits.grid_charge_kw, 0.0),
        battery_export_kw=np.where(is_auto, limits.battery_export_kw, 0.0),
    )
