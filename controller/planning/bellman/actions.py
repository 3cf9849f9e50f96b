"""The battery powers that one stage may choose among, and the cost of each. Compiled.

They are of three kinds: onto a level of e, to a kink of the cost, and up to one z's cap.
"""

from math import ceil, floor, inf
from typing import NamedTuple

from controller.arrays import Floats, Singles
from controller.jit import compiled_inner
from controller.planning.battery_model import BatteryModel, cost_per_hour, storing_kw, terminal_kw
from controller.planning.bellman.stages import WIDTH, EnergyGrid, Stages
from controller.planning.limits import (
    Limits,
    forced_power_kw,
    least_grid_kw,
    power_range_kw,
)

_NEAR = 1e-6  # a shift this close to a whole number of levels is that number
_KINKS = 5


class StagePrices(NamedTuple):
    """One step's part of `Stages`, read once so that it stays in registers."""

    import_price: float
    export_price: float
    soft_cap_kw: float
    soft_price: float


class ActionSet(NamedTuple):
    """The paper's set U at one step and one level of net load."""

    prices: StagePrices
    net_kw: float
    floor_kw: float  # of the grid's power, below which sun is curtailed
    low_kw: float
    high_kw: float
    reserve_level: float
    weight: float  # of demand
    levels_per_kw: float  # by which e moves in the step
    most_down: int  # in whole levels of e
    whole_moves: int
    size: int


class Action(NamedTuple):
    """One power, as what it does to the state. It moves e up by `whole` + `share` levels."""

    cost: float
    whole: int
    share: float
    first_e: int  # it is open to the levels from here
    end_e: int
    first_z: int  # and keeps to the caps from here
    end_z: int
    # If not 0, its peak is this share of the way from the level before `first_z` to that one.
    peak_share: float


_NO_ACTION = Action(0.0, 0, 0.0, 0, 0, 0, 0, 0.0)


@compiled_inner
def action_set(
    battery: BatteryModel,
    grid: EnergyGrid,
    stages: Stages,
    limits: Limits,
    t: int,
    x: int,
    peaks: int,
) -> ActionSet:
    top, levels_per_kw, net_kw = grid.size - 1, grid.hours / grid.level_kwh, stages.net_kw[t, x]
    low_kw, high_kw = power_range_kw(limits, net_kw, stages.solar_kw[t, x])
    low_kw = max(low_kw, grid.power_limits_kw[0, top])
    high_kw = min(high_kw, grid.power_limits_kw[1, 0])
    down = min(floor(-storing_kw(battery, low_kw) * levels_per_kw + _NEAR), top)
    up = min(floor(storing_kw(battery, high_kw) * levels_per_kw + _NEAR), top)
    caps = peaks - 1 if stages.weight[t] > 0 else 0
    return ActionSet(
        prices=_prices_at(stages, t),
        net_kw=net_kw,
        floor_kw=least_grid_kw(limits, net_kw, stages.solar_kw[t, x]),
        low_kw=low_kw,
        high_kw=high_kw,
        reserve_level=(limits.reserve_kwh - battery.min_kwh) / grid.level_kwh,
        weight=stages.weight[t],
        levels_per_kw=levels_per_kw,
        most_down=down,
        whole_moves=down + up + 1,
        size=down + up + 1 + _KINKS + len(grid.partial_limits_kw) + caps,
    )


@compiled_inner
def action_at(
    battery: BatteryModel,
    grid: EnergyGrid,
    caps_kw: Floats,
    actions: ActionSet,
    index: int,
) -> Action:
    """One that is out of range, or repeats another, is open to no level of e."""
    net_kw, low_kw, high_kw = actions.net_kw, actions.low_kw, actions.high_kw
    peaks, weight, levels_per_kw = len(caps_kw), actions.weight, actions.levels_per_kw
    kink = index - actions.whole_moves
    capped = kink - _KINKS - len(grid.partial_limits_kw)
    if kink < 0:
        whole, share = index - actions.most_down, 0.0
        shift, battery_kw = float(whole), grid.moves_kw[WIDTH - 1 + whole]
    else:
        if capped >= 0:
            battery_kw = caps_kw[capped] / weight - net_kw
        elif kink >= _KINKS:
            battery_kw = grid.partial_limits_kw[kink - _KINKS]
        else:
            grids_kw = actions.floor_kw - net_kw, actions.prices.soft_cap_kw - net_kw
            battery_kw = (low_kw, high_kw, -net_kw, grids_kw[0], grids_kw[1])[kink]
        if not (low_kw < battery_kw < high_kw or kink < 2) or (capped < 0 and battery_kw == 0):
            return _NO_ACTION
        shift = storing_kw(battery, battery_kw) * levels_per_kw
        if abs(shift) > grid.size - 1 + _NEAR:
            return _NO_ACTION
        whole = floor(shift + _NEAR)
        share = shift - whole if shift - whole > _NEAR else 0.0

    first_e, end_e = 0, grid.size
    if actions.reserve_level > _NEAR and battery_kw < 0:
        first_e = min(ceil(actions.reserve_level - shift - _NEAR), end_e)
    if len(grid.partial_limits_kw):
        while first_e < end_e and grid.power_limits_kw[0, first_e] > battery_kw + _NEAR:
            first_e += 1
        while first_e < end_e and grid.power_limits_kw[1, end_e - 1] < battery_kw - _NEAR:
            end_e -= 1

    grid_kw = max(net_kw + battery_kw, actions.floor_kw)
    z, demand_kw, peak_share = max(capped, 0), weight * max(grid_kw, 0.0), 0.0
    while z < peaks - 1 and caps_kw[z] < demand_kw - _NEAR:
        z += 1
    # A peak that the battery has no power or no charge to lower is not rounded up to a level.
    if z and demand_kw < caps_kw[z] - _NEAR and (kink == 0 or battery_kw == 0):
        peak_share = (demand_kw - caps_kw[z - 1]) / (caps_kw[z] - caps_kw[z - 1])
    return Action(
        cost=_stage_cost(battery, grid, actions.prices, grid_kw, battery_kw),
        whole=whole,
        share=share,
        first_e=first_e,
        end_e=end_e,
        first_z=z,
        end_z=peaks if capped < 0 else capped + 1,
        peak_share=peak_share,
    )


@compiled_inner
def follow_mode(
    battery: BatteryModel,
    grid: EnergyGrid,
    stages: Stages,
    limits: Limits,
    t: int,
    x: int,
    caps_kw: Floats,
    expected: Singles,
    best: Singles,
) -> None:
    """Set `best` to V(x, ·, ·) under the owner's mode, as far as each state can follow it."""
    top, net_kw, weight = grid.size - 1, stages.net_kw[t, x], stages.weight[t]
    floor_kw = least_grid_kw(limits, net_kw, stages.solar_kw[t, x])
    low_kw, high_kw = power_range_kw(limits, net_kw, stages.solar_kw[t, x])
    for z in range(len(caps_kw)):
        asked_kw = forced_power_kw(limits, net_kw, caps_kw[z] / weight if weight > 0 else inf)
        for e in range(grid.size):
            above_kwh = max(battery.min_kwh + e * grid.level_kwh - limits.reserve_kwh, 0.0)
            out_kw = terminal_kw(battery, -above_kwh / grid.hours)
            in_kw = terminal_kw(battery, (top - e) * grid.level_kwh / grid.hours)
            kw = max(asked_kw, low_kw, out_kw, grid.power_limits_kw[0, e])
            kw = min(kw, high_kw, in_kw, grid.power_limits_kw[1, e])
            grid_kw = max(net_kw + kw, floor_kw)
            level = e + storing_kw(battery, kw) * grid.hours / grid.level_kwh
            after = _interpolated(expected, caps_kw, max(caps_kw[z], weight * grid_kw), level, top)
            best[z, WIDTH + e] = (
                _stage_cost(battery, grid, _prices_at(stages, t), grid_kw, kw) + after
            )


@compiled_inner
def _prices_at(stages: Stages, t: int) -> StagePrices:
    return StagePrices(
        stages.import_price[t], stages.export_price[t], stages.soft_cap_kw[t], stages.soft_price[t]
    )


@compiled_inner
def _stage_cost(
    battery: BatteryModel, grid: EnergyGrid, prices: StagePrices, grid_kw: float, kw: float
) -> float:
    rate = cost_per_hour(battery, grid_kw, kw, prices.import_price, prices.export_price)
    return grid.hours * (rate + prices.soft_price * max(grid_kw - prices.soft_cap_kw, 0.0))


@compiled_inner
def _interpolated(table: Singles, caps_kw: Floats, peak_kw: float, level: float, top: int) -> float:
    """One value, between the levels of both z and e."""
    z, e = 0, min(max(int(level), 0), top - 1)
    while z < len(caps_kw) - 1 and caps_kw[z + 1] <= peak_kw:
        z += 1
    above = min(z + 1, len(caps_kw) - 1)
    up = (peak_kw - caps_kw[z]) / (caps_kw[above] - caps_kw[z]) if above > z else 0.0
    at, share = WIDTH + e, level - e
    low = table[z, at] + share * (table[z, at + 1] - table[z, at])
    high = table[above, at] + share * (table[above, at + 1] - table[above, at])
    return low + up * (high - low)


@compiled_inner
def add_shortfall(
    battery: BatteryModel, grid: EnergyGrid, stages: Stages, t: int, value: Singles
) -> None:
    """Add to V(x, ·, ·) the price of each kWh by which e is under its target."""
    for e in range(grid.size):
        short_kwh = max(stages.target_kwh[t] - battery.min_kwh - e * grid.level_kwh, 0.0)
        for z in range(len(value)):
            value[z, e] += stages.shortfall_price[t] * short_kwh
