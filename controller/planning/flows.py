"""The battery, the grid and the flexible loads, as terms of a linear program."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.arrays import Floats, Ints
from controller.planning.plant import Plant
from controller.planning.program import Program


@dataclass(frozen=True)
class Flow:
    """The variable for a power in each row, and the most that it can be."""

    kw: Ints
    most_kw: Floats


@dataclass(frozen=True)
class Flows:
    bought: Flow
    sold: Flow
    charge: Flow
    discharge: Flow
    stored_kwh: Ints  # at each row's end


def add_flows(
    program: Program,
    plant: Plant,
    start_kwh: float,
    hours: Floats | float,
    home_kw: tuple[Floats, Floats],
    prices: tuple[Floats, Floats],
    loads: Sequence[Flow] = (),
) -> Flows:
    """`home_kw` is net load and solar, and `prices` are those of import and export."""
    (net_kw, solar_kw), (import_price, export_price) = home_kw, prices
    rows, spare_kw = len(net_kw), (-net_kw).clip(0)
    loads_kw = sum((load.most_kw for load in loads), np.zeros(rows))
    in_kw = np.minimum(plant.max_charge_kw, np.inf if plant.allow_grid_charge else spare_kw)
    out_kw = np.minimum(
        plant.max_discharge_kw, np.inf if plant.allow_export else (net_kw + loads_kw).clip(0)
    )
    curtail_kw = solar_kw.clip(0)
    unaided_kw = net_kw + (solar_kw - plant.ac_limit_kw).clip(0)
    buy_kw = np.minimum(
        np.maximum(plant.import_limit_kw, unaided_kw), net_kw + curtail_kw + in_kw + loads_kw
    ).clip(0)
    sell_kw = np.minimum(
        np.maximum(plant.export_limit_kw, -net_kw - curtail_kw), out_kw - net_kw
    ).clip(0)

    # A battery may start under its reserve, or leak below it. It is given that energy free,
    # which can only lower the cost, and keeps the program linear.
    kept = (1 - plant.self_discharge_per_hour) ** hours
    start_kwh = max(start_kwh, plant.reserve_kwh)
    stored = program.variables(rows, low=plant.reserve_kwh, high=plant.capacity_kwh)
    before = np.concatenate([program.variables(1, low=start_kwh, high=start_kwh), stored[:-1]])
    charge = program.variables(rows, high=in_kw)
    discharge = program.variables(rows, cost=plant.wear_cost_per_kwh * hours, high=out_kw)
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
    program.require(*flows, *((load.kw, -1) for load in loads), low=net_kw, high=net_kw)
    if plant.ac_limit_kw < np.inf:
        bridge = (discharge, 1), (charge, -1), (curtailed, -1)
        limit_kw = plant.ac_limit_kw
        program.require(*bridge, low=-limit_kw - solar_kw, high=limit_kw - solar_kw)
    if loads:
        # The permissions depend on the loads. These are their convex hulls: what running the
        # loads for a part of the row would allow.
        sunny = np.minimum(spare_kw / np.maximum(loads_kw, 1e-9), 1.0)
        if not plant.allow_export:
            fed = ((load.kw, sunny - 1) for load in loads)
            program.require((discharge, 1), *fed, high=net_kw.clip(0))
        if not plant.allow_grid_charge:
            program.require((charge, 1), *((load.kw, sunny) for load in loads), high=spare_kw)
    pairs = (bought, buy_kw), (sold, sell_kw), (charge, in_kw), (discharge, out_kw)
    bought_, sold_, charge_, discharge_ = (Flow(v, np.broadcast_to(kw, rows)) for v, kw in pairs)
    return Flows(bought_, sold_, charge_, discharge_, stored)
