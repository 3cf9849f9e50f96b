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

from controller.arrays import Floats, Ints, Singles
from controller.jit import compiled, compiled_inner
from controller.planning.plant import (
    Plant,
    cost_per_hour,
    least_grid_kw,
    power_range_kw,
    storing_kw,
    terminal_kw,
)

# The columns of `Values.demands`.
PEAK_KW, METERED_KW, PER_KW, HOURS, WEIGHT = range(5)
_CHANCE, _NET_KW, _FORCED_KW = range(3)  # and of a table of futures
_KW, _PLACE, _IMPORT_KW, _COST = range(4)  # the rows of `Values.tries`
_UNEVEN = 0.01  # of the price, paid for a swing of the battery's whole power within the step
_PROBE = 1.25  # a charge is asked for so much faster than the battery was last seen to take it
_NEAR = 256  # a move's neighbours are so small a part of the range away
_GRID = 4  # moves tried between the least and the most, before the best is refined


class Values(NamedTuple):
    """W for each lane, one under the other, and each lane's open interval."""

    table: Floats  # by z and e
    levels_kw: Floats
    starts: Ints  # each lane's first row, and the end
    demands: Floats
    tries: Floats  # room to work in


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
    miss_kwh: float
    caution: float  # a factor on the import that spikes force


@compiled
def mix(after: Singles, transitions: Singles, x: int, share: float, table: Floats) -> None:
    """Fill `table` with W, from a level of net load that is `share` of the way to the next."""
    peaks, charges = table.shape
    for y in range(len(after)):
        chance = (1 - share) * transitions[x, y] + share * transitions[x + (share > 0), y]
        for z in range(peaks):
            for e in range(charges):
                table[z, e] = chance * after[y, z, e] + (table[z, e] if y else 0.0)


@compiled
def choose(
    plant: Plant, values: Values, now: Moment, move_h: float, futures: Floats
) -> tuple[float, float]:
    """The best move, and the best steady power if the mean future were sure."""
    rest, later_kw = 1 - move_h / now.hours, 0.0
    for k in range(len(futures)):
        later_kw += futures[k, _CHANCE] * futures[k, _NET_KW]
    mean_kw = now.net_kw + rest * (later_kw - now.net_kw)
    _, steady_kw = _finish(plant, values, now, 0.0, 0.0, mean_kw, 0.0)
    if rest < 1e-9:
        return steady_kw, steady_kw
    low_kw, high_kw = _range_kw(plant, now, now.stored_kwh, now.net_kw, move_h, move_h > 0)
    spare_kw = least_grid_kw(plant, now.net_kw, now.solar_kw) - now.net_kw
    best, best_kw, near_kw = inf, 0.0, (high_kw - low_kw) / _NEAR
    kinks_kw, step_kw = (-now.net_kw, 0.0, steady_kw, spare_kw), (high_kw - low_kw) / _GRID
    for i in range(len(kinks_kw) + _GRID + 1):
        kw = kinks_kw[i] if i < len(kinks_kw) else high_kw - (i - len(kinks_kw)) * step_kw
        new = low_kw - 1e-9 <= kw <= high_kw
        for earlier in range(min(i, len(kinks_kw))):
            new &= abs(kw - kinks_kw[earlier]) > 1e-12
        cost = expect(plant, values, now, move_h, futures, kw) if new else inf
        if cost < best - 1e-12:
            best, best_kw = cost, kw
        # Most often the best is to follow the load or to rest, and a look to either side shows it.
        settled = i == 1
        for kw in (best_kw - near_kw, best_kw + near_kw):
            if settled and low_kw <= kw <= high_kw:
                settled = expect(plant, values, now, move_h, futures, kw) > best - 1e-12
        if settled:
            return best_kw, steady_kw
    for apart_kw in (near_kw, step_kw / 2, step_kw / 4, step_kw / 8, step_kw / 16, step_kw / 32):
        from_kw = best_kw
        for kw in (from_kw - apart_kw, from_kw + apart_kw):
            if low_kw <= kw <= high_kw and best_kw == from_kw:
                cost = expect(plant, values, now, move_h, futures, kw)
                if cost < best - 1e-12:
                    best, best_kw = cost, kw
        if apart_kw == near_kw and best_kw == from_kw:
            break
    return best_kw, steady_kw


@compiled
def expect(
    plant: Plant, values: Values, now: Moment, move_h: float, futures: Floats, move_kw: float
) -> float:
    """J: the expected cost of a move, from now to the horizon."""
    cost = move_h * _cost_per_hour(plant, now, now.net_kw, move_kw)
    for k in range(len(futures)):
        net_kw, forced_kw = futures[k, _NET_KW], now.caution * futures[k, _FORCED_KW]
        rest, _ = _finish(plant, values, now, move_h, move_kw, net_kw, forced_kw)
        cost += futures[k, _CHANCE] * rest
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
    tries, demands, charges = values.tries, values.demands, values.table.shape[1]
    hours = max(now.hours - move_h, 1e-9)
    kept_kwh = now.stored_kwh + storing_kw(plant, move_kw) * move_h
    if plant.self_discharge_per_hour:
        kept_kwh -= now.stored_kwh * (1 - (1 - plant.self_discharge_per_hour) ** now.hours)
    low_kw, high_kw = _range_kw(plant, now, kept_kwh, net_kw, hours, move_h == 0)
    moved_kw = max(_grid_kw(plant, now, now.net_kw, move_kw), 0.0)
    per_kwh = (charges - 1) / (plant.capacity_kwh - plant.reserve_kwh)
    place, per_kw = (kept_kwh - plant.reserve_kwh) * per_kwh, hours * per_kwh

    # W is linear between its levels, so the best power is at a kink, or lands on a level.
    count, spare_kw = 0, least_grid_kw(plant, net_kw, now.solar_kw) - net_kw
    for kw in (-net_kw, forced_kw - net_kw, low_kw, 0.0, high_kw, spare_kw, move_kw):
        tries[_KW, count] = kw
        count += low_kw <= kw <= high_kw and (count == 0 or kw != tries[_KW, count - 1])
    lowest = place + storing_kw(plant, low_kw) * per_kw
    highest = place + storing_kw(plant, high_kw) * per_kw
    for e in range(max(int(lowest), 0), min(int(highest) + 1, charges)):
        tries[_KW, count] = kw = terminal_kw(plant, (e - place) / per_kw)
        count += low_kw <= kw <= high_kw
    for lane in range(len(demands)):
        if not demands[lane, PER_KW]:
            continue
        base_kw, slope, miss_kw = _demand(values, lane, now, move_h, moved_kw)
        per_demand = 1 / (slope if slope else demands[lane, WEIGHT])
        for z in range(values.starts[lane], values.starts[lane + 1]):
            cap_kw = max(values.levels_kw[z], demands[lane, PEAK_KW])
            for missed in range(2 if now.miss_chance else 1):
                kw = (cap_kw - missed * miss_kw - (base_kw if slope else 0.0)) * per_demand - net_kw
                tries[_KW, count] = kw
                count += low_kw <= kw <= high_kw and (count == 0 or kw != tries[_KW, count - 1])
            if kw > high_kw:
                break

    uneven = _UNEVEN * now.scale * move_h * hours / (now.hours * plant.max_discharge_kw)
    for i in range(count):
        kw = tries[_KW, i]
        tries[_PLACE, i] = place + storing_kw(plant, kw) * per_kw
        tries[_IMPORT_KW, i] = max(_grid_kw(plant, now, net_kw, kw), forced_kw)
        swing_kw = kw - move_kw
        tries[_COST, i] = hours * _cost_per_hour(plant, now, net_kw, kw) + uneven * swing_kw**2
    for lane in range(len(demands)):
        _add_after(values, lane, now, move_h, moved_kw, count)
    best, best_kw = inf, 0.0
    for i in range(count):
        if tries[_COST, i] < best - 1e-12:
            best, best_kw = tries[_COST, i], tries[_KW, i]
    return best, best_kw


@compiled_inner
def _demand(
    values: Values, lane: int, now: Moment, move_h: float, moved_kw: float
) -> tuple[float, float, float]:
    """The interval's demand is the first, plus the second times the import after the move.

    A miss adds the third.
    """
    per_kw, hours = values.demands[lane, PER_KW], values.demands[lane, HOURS]
    share = min(move_h / min(hours, now.hours), 1.0)
    base_kw = values.demands[lane, METERED_KW] + per_kw * share * moved_kw
    return base_kw, per_kw * (1 - share), per_kw * now.miss_kwh / hours


@compiled_inner
def _add_after(
    values: Values, lane: int, now: Moment, move_h: float, moved_kw: float, count: int
) -> None:
    """Add one lane's value after the step to the cost of each try."""
    tries, so_far_kw = values.tries, values.demands[lane, PEAK_KW]
    base_kw, slope, miss_kw = _demand(values, lane, now, move_h, moved_kw)
    more_follow = move_h > 0 and values.demands[lane, HOURS] < now.hours - 1e-6  # in this step
    later_weight = values.demands[lane, WEIGHT] * more_follow
    for i in range(count):
        place, import_kw = tries[_PLACE, i], tries[_IMPORT_KW, i]
        demand_kw, peak_kw = base_kw + slope * import_kw, max(so_far_kw, later_weight * import_kw)
        value = _value(values, lane, max(peak_kw, demand_kw), place)
        if now.miss_chance > 0 and demand_kw + miss_kw > peak_kw:
            value += now.miss_chance * (_value(values, lane, demand_kw + miss_kw, place) - value)
        if lane:  # the first lane values the energy; the others add only their own peak
            value -= _value(values, lane, so_far_kw, place)
        tries[_COST, i] += value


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
