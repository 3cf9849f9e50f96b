"""The best move inside a step that has begun, when the rest of its load is not known. Compiled.

A move u lasts a short while. Then the load takes one of several futures k, and the rest of the
step is run at the power v that is best for it:

    J(u) = cost(u) + Σ chance(k) · min over v of  cost(k, v) + W(z, e)

W is the plan's value after the step, so a higher peak has the planner's own price. A future with
a spike beyond the battery's power forces some import, whatever v is. J therefore keeps part of
the interval's allowance back for as long as that risk outweighs the losses of doing so.
"""

from math import inf
from typing import NamedTuple

from controller.arrays import Floats, Ints
from controller.jit import compiled, compiled_inner
from controller.planning.kernel import (
    Plant,
    cost_per_hour,
    least_grid_kw,
    power_range_kw,
    storing_kw,
    terminal_kw,
)

# The columns of `Values.demands`.
PEAK_KW, METERED_KW, PER_KW, HOURS, WEIGHT, MISS_KW = range(6)
_UNEVEN = 0.01  # of the price, paid for a swing of the battery's whole power within the step
_PROBE = 1.25  # a charge is asked for so much faster than the battery was last seen to take it
_GRID = 4  # moves tried between the least and the most, before the best is refined


class Values(NamedTuple):
    """W for each lane, one under the other, and each lane's open interval."""

    table: Floats  # by z and e
    levels_kw: Floats
    starts: Ints  # each lane's first row, and the end
    demands: Floats
    tries_kw: Floats  # room to work in


class Moment(NamedTuple):
    stored_kwh: float
    net_kw: float
    solar_kw: float
    hours: float  # left in the step
    import_price: float
    export_price: float
    scale: float  # a usual price, for costs that only settle ties
    early_share: float
    most_in_kw: float  # that the battery really reaches at this charge
    most_out_kw: float
    miss_chance: float  # that load jumps too late in the interval for the battery to answer


@compiled
def choose(
    plant: Plant,
    values: Values,
    now: Moment,
    move_h: float,
    chance: Floats,
    net_kw: Floats,
    forced_kw: Floats,
) -> tuple[float, float]:
    """The best move, and the best steady power if the mean future were sure."""
    rest = 1 - move_h / now.hours
    mean_kw = now.net_kw + rest * ((chance * net_kw).sum() - now.net_kw)
    _, steady_kw = _finish(plant, values, now, 0.0, 0.0, mean_kw, 0.0)
    if rest < 1e-9:
        return steady_kw, steady_kw
    low_kw, high_kw = _range_kw(plant, now, now.stored_kwh, now.net_kw, move_h, True)
    spare_kw = least_grid_kw(plant, now.net_kw, now.solar_kw) - now.net_kw
    best, best_kw = inf, 0.0
    kinks_kw, step_kw = (-now.net_kw, 0.0, steady_kw, spare_kw), (high_kw - low_kw) / _GRID
    for i in range(len(kinks_kw) + _GRID + 1):
        kw = kinks_kw[i] if i < len(kinks_kw) else high_kw - (i - len(kinks_kw)) * step_kw
        if low_kw - 1e-9 <= kw <= high_kw:
            cost = expect(plant, values, now, move_h, chance, net_kw, forced_kw, kw)
            if cost < best - 1e-12:
                best, best_kw = cost, kw
    # Most often the best is a kink, and a look to either side shows it.
    for narrowing in (64, 2, 4, 8, 16, 32):
        from_kw = best_kw
        for kw in (from_kw - step_kw / narrowing, from_kw + step_kw / narrowing):
            if low_kw <= kw <= high_kw and best_kw == from_kw:
                cost = expect(plant, values, now, move_h, chance, net_kw, forced_kw, kw)
                if cost < best - 1e-12:
                    best, best_kw = cost, kw
        if narrowing == 64 and best_kw == from_kw:
            break
    return best_kw, steady_kw


@compiled_inner
def expect(
    plant: Plant,
    values: Values,
    now: Moment,
    move_h: float,
    chance: Floats,
    net_kw: Floats,
    forced_kw: Floats,
    move_kw: float,
) -> float:
    """J: the expected cost of a move, from now to the horizon."""
    cost = move_h * _cost_per_hour(plant, now, now.net_kw, move_kw)
    for k in range(len(chance)):
        cost += chance[k] * _finish(plant, values, now, move_h, move_kw, net_kw[k], forced_kw[k])[0]
    return cost


@compiled_inner
def _finish(
    plant: Plant,
    values: Values,
    now: Moment,
    move_h: float,
    move_kw: float,
    net_kw: float,
    forced_kw: float,
) -> tuple[float, float]:
    """The least cost of the rest of the step and all after it, and the power that gives it."""
    hours = max(now.hours - move_h, 1e-9)
    kept_kwh = now.stored_kwh * (1 - plant.self_discharge_per_hour) ** now.hours
    kept_kwh += storing_kw(plant, move_kw) * move_h
    low_kw, high_kw = _range_kw(plant, now, kept_kwh, net_kw, hours, move_h == 0)
    moved_kw = max(_grid_kw(plant, now, now.net_kw, move_kw), 0.0)
    level_kwh = (plant.capacity_kwh - plant.reserve_kwh) / (values.table.shape[1] - 1)
    uneven = _UNEVEN * now.scale * move_h * hours / now.hours / plant.max_discharge_kw

    # W is linear between its levels, so the best power is at a kink, or lands on a level.
    tries_kw, count = values.tries_kw, 0
    spare_kw = least_grid_kw(plant, net_kw, now.solar_kw) - net_kw
    for kw in (-net_kw, 0.0, low_kw, high_kw, spare_kw, forced_kw - net_kw, move_kw):
        tries_kw[count], count = kw, count + 1
    lowest = (kept_kwh + storing_kw(plant, low_kw) * hours - plant.reserve_kwh) / level_kwh
    highest = (kept_kwh + storing_kw(plant, high_kw) * hours - plant.reserve_kwh) / level_kwh
    for e in range(max(int(lowest), 0), min(int(highest) + 1, values.table.shape[1])):
        rate_kw = (plant.reserve_kwh + e * level_kwh - kept_kwh) / hours
        tries_kw[count], count = terminal_kw(plant, rate_kw), count + 1
    for lane, demand in enumerate(values.demands):
        share = min(move_h / min(demand[HOURS], now.hours), 1.0)
        for row in range(values.starts[lane], values.starts[lane + 1] if demand[PER_KW] else 0):
            for missed in range(2 if now.miss_chance else 1):
                cap_kw = max(values.levels_kw[row], demand[PEAK_KW]) - missed * demand[MISS_KW]
                import_kw = (cap_kw - demand[METERED_KW]) / demand[PER_KW] - share * moved_kw
                rest_kw = import_kw / (1 - share) if share < 1 else cap_kw / demand[WEIGHT]
                tries_kw[count], count = rest_kw - net_kw, count + 1
            if rest_kw - net_kw > high_kw:
                break

    best, best_kw = inf, 0.0
    for kw in tries_kw[:count]:
        if low_kw <= kw <= high_kw:
            place = (kept_kwh + storing_kw(plant, kw) * hours - plant.reserve_kwh) / level_kwh
            rest_kw = max(_grid_kw(plant, now, net_kw, kw), forced_kw)
            cost = hours * _cost_per_hour(plant, now, net_kw, kw) + uneven * (kw - move_kw) ** 2
            cost += _after(values, now, move_h, moved_kw, rest_kw, place)
            if cost < best - 1e-12:
                best, best_kw = cost, kw
    return best, best_kw


@compiled_inner
def _after(
    values: Values, now: Moment, move_h: float, moved_kw: float, rest_kw: float, place: float
) -> float:
    """The value after the step, given the import in the move and after it, and the place in e."""
    total = 0.0
    for lane, demand in enumerate(values.demands):
        share = min(move_h / min(demand[HOURS], now.hours), 1.0)
        demand_kw = demand[METERED_KW] + demand[PER_KW] * (share * moved_kw + (1 - share) * rest_kw)
        peak_kw = demand[PEAK_KW]
        if lane:  # the first lane values the energy; the others add only their own peak
            total -= _value(values, lane, peak_kw, place)
        if move_h > 0 and demand[HOURS] < now.hours - 1e-6:  # more intervals follow in this step
            peak_kw = max(peak_kw, demand[WEIGHT] * rest_kw)
        value = _value(values, lane, max(peak_kw, demand_kw), place)
        missed_kw = demand_kw + demand[MISS_KW]
        if now.miss_chance > 0 and missed_kw > peak_kw:
            value += now.miss_chance * (_value(values, lane, missed_kw, place) - value)
        total += value
    return total


@compiled_inner
def _range_kw(
    plant: Plant, now: Moment, stored_kwh: float, net_kw: float, hours: float, asking: bool
) -> tuple[float, float]:
    """The powers that can be had for so long. A command may ask for more, to find out."""
    low_kw, high_kw = power_range_kw(plant, net_kw, now.solar_kw)
    low_kw = max(low_kw, terminal_kw(plant, min(plant.reserve_kwh - stored_kwh, 0.0) / hours))
    high_kw = min(high_kw, terminal_kw(plant, max(plant.capacity_kwh - stored_kwh, 0.0) / hours))
    if asking:
        return low_kw, min(high_kw, max(_PROBE * now.most_in_kw, -net_kw))
    return max(low_kw, -now.most_out_kw), min(high_kw, now.most_in_kw)


@compiled_inner
def _grid_kw(plant: Plant, now: Moment, net_kw: float, battery_kw: float) -> float:
    return max(net_kw + battery_kw, least_grid_kw(plant, net_kw, now.solar_kw))


@compiled_inner
def _cost_per_hour(plant: Plant, now: Moment, net_kw: float, battery_kw: float) -> float:
    """A small reward for energy in hand settles ties for charging early and discharging late."""
    grid_kw = _grid_kw(plant, now, net_kw, battery_kw)
    cost = cost_per_hour(plant, grid_kw, battery_kw, now.import_price, now.export_price)
    return cost - now.early_share * now.scale * storing_kw(plant, battery_kw)


@compiled_inner
def _value(values: Values, lane: int, peak_kw: float, place: float) -> float:
    """W between its levels. It goes on straight below the reserve and above the highest peak."""
    table, levels_kw, last = values.table, values.levels_kw, values.starts[lane + 1] - 1
    z = values.starts[lane]
    while z < last - 1 and levels_kw[z + 1] <= peak_kw:
        z += 1
    above = min(z + 1, last)
    up = max(peak_kw - levels_kw[z], 0.0) / (levels_kw[above] - levels_kw[z]) if above > z else 0.0
    e = min(max(int(place), 0), table.shape[1] - 2)
    low = table[z, e] + (place - e) * (table[z, e + 1] - table[z, e])
    high = table[above, e] + (place - e) * (table[above, e + 1] - table[above, e])
    return low + up * (high - low)
