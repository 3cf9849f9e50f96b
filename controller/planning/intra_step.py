"""The best battery power inside a step that has begun, whose remaining load is unknown. Compiled.

A move u lasts a short while. Then the load takes one of several scenarios k, and the rest of the
step is run at the power v that is best for it:

    J(u) = cost(u) + Σ chance(k) · min over v of  cost(k, v) + W(z, e)

W is the plan's cost to go after the step, so a higher peak has the planner's own price. A spike
beyond the battery's power makes some import unavoidable, whatever v is. J therefore keeps part of
the interval's allowance back for as long as that risk outweighs the losses of doing so.

The paper has no such stage: its demand is that of whole steps, whose load is known as each begins.
"""

from math import inf
from typing import NamedTuple

from controller.arrays import Floats, Ints, Singles
from controller.jit import compiled, compiled_inner
from controller.planning.battery_model import BatteryModel, cost_per_hour, storing_kw, terminal_kw
from controller.planning.limits import Limits, least_grid_kw, power_range_kw

# The columns of `ValueTables.demands`.
PEAK_KW, METERED_KW, PER_KW, HOURS, WEIGHT = range(5)
_CHANCE, _NET_KW, _UNAVOIDABLE_KW = range(3)  # and of a table of scenarios
_KW, _LEVEL, _IMPORT_KW, _COST = range(4)  # the rows of `ValueTables.candidates`
_UNEVEN = 0.01  # of the price, paid for a swing of the battery's whole power within the step
_PROBE = 1.25  # a charge is asked for so much faster than the battery was last seen to take it
_NEAR = 256  # a move's neighbours are so small a part of the range away
_GRID = 4  # moves tried between the least and the most, before the best is refined


class ValueTables(NamedTuple):
    """W for each demand charge, one under the other, and each one's open interval."""

    table: Floats  # by z and e
    levels_kw: Floats
    starts: Ints  # each charge's first row, and the end
    demands: Floats
    candidates: Floats  # room to work in


class IntraStepState(NamedTuple):
    """The numbers of a `StepState` that compiled code needs. Powers are in kW."""

    stored_kwh: float
    net_kw: float
    solar_kw: float
    hours: float  # left in the step
    import_price: float
    export_price: float
    usual_price: float  # a usual price, for costs that only settle ties
    early_share: float
    most_in_kw: float  # that the battery really reaches at this charge
    most_out_kw: float
    late_chance: float  # that load jumps too late in the interval for the battery to answer
    late_kwh: float
    spike_caution: float  # a factor on the import that spikes force


@compiled
def expected_values(
    cost_to_go: Singles, transitions: Singles, x: int, share: float, table: Floats
) -> None:
    """Fill `table` with W, from a level of net load that is `share` of the way to the next."""
    peaks, levels = table.shape
    for y in range(len(cost_to_go)):
        chance = (1 - share) * transitions[x, y] + share * transitions[x + (share > 0), y]
        for z in range(peaks):
            for e in range(levels):
                table[z, e] = chance * cost_to_go[y, z, e] + (table[z, e] if y else 0.0)


@compiled
def best_power_kw(
    battery: BatteryModel,
    limits: Limits,
    tables: ValueTables,
    now: IntraStepState,
    move_h: float,
    scenarios: Floats,
) -> tuple[float, float]:
    """The best move, and the best steady power if the mean scenario were sure."""
    rest, later_kw = 1 - move_h / now.hours, 0.0
    for k in range(len(scenarios)):
        later_kw += scenarios[k, _CHANCE] * scenarios[k, _NET_KW]
    mean_kw = now.net_kw + rest * (later_kw - now.net_kw)
    _, steady_kw = _rest_of_step(battery, limits, tables, now, 0.0, 0.0, mean_kw, 0.0)
    if rest < 1e-9:
        return steady_kw, steady_kw
    low_kw, high_kw = feasible_kw(
        battery, limits, now, now.stored_kwh, now.net_kw, move_h, move_h > 0
    )
    spare_kw = least_grid_kw(limits, now.net_kw, now.solar_kw) - now.net_kw
    best, best_kw, near_kw = inf, 0.0, (high_kw - low_kw) / _NEAR
    kinks_kw, step_kw = (-now.net_kw, 0.0, steady_kw, spare_kw), (high_kw - low_kw) / _GRID
    for i in range(len(kinks_kw) + _GRID + 1):
        kw = kinks_kw[i] if i < len(kinks_kw) else high_kw - (i - len(kinks_kw)) * step_kw
        new = low_kw - 1e-9 <= kw <= high_kw
        for earlier in range(min(i, len(kinks_kw))):
            new &= abs(kw - kinks_kw[earlier]) > 1e-12
        cost = expected_cost(battery, limits, tables, now, move_h, scenarios, kw) if new else inf
        if cost < best - 1e-12:
            best, best_kw = cost, kw
        # Most often the best is to follow the load or to rest, and a look to either side shows it.
        settled = i == 1
        for kw in (best_kw - near_kw, best_kw + near_kw):
            if settled and low_kw <= kw <= high_kw:
                settled = (
                    expected_cost(battery, limits, tables, now, move_h, scenarios, kw)
                    > best - 1e-12
                )
        if settled:
            return best_kw, steady_kw
    for apart_kw in (near_kw, step_kw / 2, step_kw / 4, step_kw / 8, step_kw / 16, step_kw / 32):
        from_kw = best_kw
        for kw in (from_kw - apart_kw, from_kw + apart_kw):
            if low_kw <= kw <= high_kw and best_kw == from_kw:
                cost = expected_cost(battery, limits, tables, now, move_h, scenarios, kw)
                if cost < best - 1e-12:
                    best, best_kw = cost, kw
        if apart_kw == near_kw and best_kw == from_kw:
            break
    return best_kw, steady_kw


@compiled
def expected_cost(
    battery: BatteryModel,
    limits: Limits,
    tables: ValueTables,
    now: IntraStepState,
    move_h: float,
    scenarios: Floats,
    move_kw: float,
) -> float:
    """J: the expected cost of a move, from now to the horizon."""
    cost = move_h * _cost_per_hour(battery, limits, now, now.net_kw, move_kw)
    for k in range(len(scenarios)):
        net_kw, unavoidable_kw = (
            scenarios[k, _NET_KW],
            now.spike_caution * scenarios[k, _UNAVOIDABLE_KW],
        )
        rest, _ = _rest_of_step(
            battery, limits, tables, now, move_h, move_kw, net_kw, unavoidable_kw
        )
        cost += scenarios[k, _CHANCE] * rest
    return cost


@compiled_inner
def _rest_of_step(
    battery: BatteryModel,
    limits: Limits,
    tables: ValueTables,
    now: IntraStepState,
    move_h: float,
    move_kw: float,
    net_kw: float,
    unavoidable_kw: float,
) -> tuple[float, float]:
    """The least cost of the rest of the step and all after it, and the power that gives it."""
    candidates, demands, levels = tables.candidates, tables.demands, tables.table.shape[1]
    hours = max(now.hours - move_h, 1e-9)
    kept_kwh = now.stored_kwh + storing_kw(battery, move_kw) * move_h
    if battery.self_discharge_per_hour:
        kept_kwh -= now.stored_kwh * (1 - (1 - battery.self_discharge_per_hour) ** now.hours)
    low_kw, high_kw = feasible_kw(battery, limits, now, kept_kwh, net_kw, hours, move_h == 0)
    moved_kw = max(_grid_kw(limits, now, now.net_kw, move_kw), 0.0)
    per_kwh = (levels - 1) / (battery.capacity_kwh - battery.min_kwh)
    level, per_kw = (kept_kwh - battery.min_kwh) * per_kwh, hours * per_kwh

    # W is linear between its levels, so the best power is at a kink, or lands on a level.
    count, spare_kw = 0, least_grid_kw(limits, net_kw, now.solar_kw) - net_kw
    for kw in (-net_kw, unavoidable_kw - net_kw, low_kw, 0.0, high_kw, spare_kw, move_kw):
        candidates[_KW, count] = kw
        count += low_kw <= kw <= high_kw and (count == 0 or kw != candidates[_KW, count - 1])
    lowest = level + storing_kw(battery, low_kw) * per_kw
    highest = level + storing_kw(battery, high_kw) * per_kw
    for e in range(max(int(lowest), 0), min(int(highest) + 1, levels)):
        candidates[_KW, count] = kw = terminal_kw(battery, (e - level) / per_kw)
        count += low_kw <= kw <= high_kw
    for charge in range(len(demands)):
        if not demands[charge, PER_KW]:
            continue
        base_kw, slope, late_kw = _demand(tables, charge, now, move_h, moved_kw)
        per_demand = 1 / (slope if slope else demands[charge, WEIGHT])
        for z in range(tables.starts[charge], tables.starts[charge + 1]):
            cap_kw = max(tables.levels_kw[z], demands[charge, PEAK_KW])
            for is_late in range(2 if now.late_chance else 1):
                kw = (
                    cap_kw - is_late * late_kw - (base_kw if slope else 0.0)
                ) * per_demand - net_kw
                candidates[_KW, count] = kw
                count += low_kw <= kw <= high_kw and (
                    count == 0 or kw != candidates[_KW, count - 1]
                )
            if kw > high_kw:
                break

    uneven = _UNEVEN * now.usual_price * move_h * hours / (now.hours * battery.rated_kw)
    for i in range(count):
        kw = candidates[_KW, i]
        candidates[_LEVEL, i] = level + storing_kw(battery, kw) * per_kw
        candidates[_IMPORT_KW, i] = max(_grid_kw(limits, now, net_kw, kw), unavoidable_kw)
        swing_kw = kw - move_kw
        candidates[_COST, i] = (
            hours * _cost_per_hour(battery, limits, now, net_kw, kw) + uneven * swing_kw**2
        )
    for charge in range(len(demands)):
        _add_cost_to_go(tables, charge, now, move_h, moved_kw, count)
    best, best_kw = inf, 0.0
    for i in range(count):
        if candidates[_COST, i] < best - 1e-12:
            best, best_kw = candidates[_COST, i], candidates[_KW, i]
    return best, best_kw


@compiled_inner
def _demand(
    tables: ValueTables, charge: int, now: IntraStepState, move_h: float, moved_kw: float
) -> tuple[float, float, float]:
    """The interval's demand is the first, plus the second times the import after the move.

    Late import adds the third.
    """
    per_kw, hours = tables.demands[charge, PER_KW], tables.demands[charge, HOURS]
    share = min(move_h / min(hours, now.hours), 1.0)
    base_kw = tables.demands[charge, METERED_KW] + per_kw * share * moved_kw
    return base_kw, per_kw * (1 - share), per_kw * now.late_kwh / hours


@compiled_inner
def _add_cost_to_go(
    tables: ValueTables,
    charge: int,
    now: IntraStepState,
    move_h: float,
    moved_kw: float,
    count: int,
) -> None:
    """Add one charge's cost to go to the cost of each candidate."""
    candidates, so_far_kw = tables.candidates, tables.demands[charge, PEAK_KW]
    base_kw, slope, late_kw = _demand(tables, charge, now, move_h, moved_kw)
    more_follow = move_h > 0 and tables.demands[charge, HOURS] < now.hours - 1e-6  # in this step
    later_weight = tables.demands[charge, WEIGHT] * more_follow
    for i in range(count):
        level, import_kw = candidates[_LEVEL, i], candidates[_IMPORT_KW, i]
        demand_kw, peak_kw = base_kw + slope * import_kw, max(so_far_kw, later_weight * import_kw)
        value = _value(tables, charge, max(peak_kw, demand_kw), level)
        if now.late_chance > 0 and demand_kw + late_kw > peak_kw:
            value += now.late_chance * (_value(tables, charge, demand_kw + late_kw, level) - value)
        if charge:  # the first values the energy; the others add only their own peak
            value -= _value(tables, charge, so_far_kw, level)
        candidates[_COST, i] += value


@compiled_inner
def feasible_kw(
    battery: BatteryModel,
    limits: Limits,
    now: IntraStepState,
    stored_kwh: float,
    net_kw: float,
    hours: float,
    asking: bool,
) -> tuple[float, float]:
    """The powers that can be had for so long. A command may ask for more, to find out."""
    low_kw, high_kw = power_range_kw(limits, net_kw, now.solar_kw)
    low_kw = max(low_kw, terminal_kw(battery, min(limits.reserve_kwh - stored_kwh, 0.0) / hours))
    high_kw = min(
        high_kw, terminal_kw(battery, max(battery.capacity_kwh - stored_kwh, 0.0) / hours)
    )
    if asking:
        return low_kw, min(high_kw, max(_PROBE * now.most_in_kw, -net_kw))
    return max(low_kw, -now.most_out_kw), min(high_kw, now.most_in_kw)


@compiled_inner
def _grid_kw(limits: Limits, now: IntraStepState, net_kw: float, battery_kw: float) -> float:
    return max(net_kw + battery_kw, least_grid_kw(limits, net_kw, now.solar_kw))


@compiled_inner
def _cost_per_hour(
    battery: BatteryModel, limits: Limits, now: IntraStepState, net_kw: float, battery_kw: float
) -> float:
    """A small reward for energy in hand settles ties for charging early and discharging late."""
    grid_kw = _grid_kw(limits, now, net_kw, battery_kw)
    cost = cost_per_hour(battery, grid_kw, battery_kw, now.import_price, now.export_price)
    return cost - now.early_share * now.usual_price * storing_kw(battery, battery_kw)


@compiled_inner
def _value(tables: ValueTables, charge: int, peak_kw: float, level: float) -> float:
    """W between its levels. It goes on straight below the reserve and above the highest peak."""
    table, levels_kw, last = tables.table, tables.levels_kw, tables.starts[charge + 1] - 1
    z = tables.starts[charge]
    while z < last - 1 and levels_kw[z + 1] <= peak_kw:
        z += 1
    above = min(z + 1, last)
    up = max(peak_kw - levels_kw[z], 0.0) / (levels_kw[above] - levels_kw[z]) if above > z else 0.0
    e = min(max(int(level), 0), table.shape[1] - 2)
    low = table[z, e] + (level - e) * (table[z, e + 1] - table[z, e])
    high = table[above, e] + (level - e) * (table[above, e + 1] - table[above, e])
    return low + up * (high - low)
