"""Bellman's recursion for a battery under a demand charge, compiled.

The state is the net-load level x, the peak so far z, and the stored energy e. For each step,
backwards in time:

    W(x, z, e) = Σ P(x, x') V'(x', z, e)                         expectation first
    G(x, z, e) = min over u of  cost(x, u) + W(x, z, e + Δ(u))   with demand capped at z
    V(x, z, e) = min over z' ≥ z of  G(x, z', e)                 raising the peak is a choice of cap

W is linear between the levels of e and the cost is piecewise linear in u, so the best u lands on
a level or at a kink of the cost. Nothing here assumes convexity. The highest z caps nothing.

A move shifts every e by the same amount. All (z, e) of one x therefore lie in one flat float32
block, with a wall of infinities after each row, and a move is one vectorised shift-and-minimum.
"""

from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np
from numba import uint64

from controller.arrays import Floats, Singles
from controller.jit import compiled, compiled_inner

_LANES = 32  # loops run over whole multiples of this, which leaves no scalar remainder
_NEAR = 1e-6  # a shift this close to a whole number of levels is that number


class Plant(NamedTuple):
    """The battery and the grid connection. An absent limit is infinite."""

    reserve_kwh: float
    capacity_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    self_discharge_per_hour: float
    wear_cost_per_kwh: float
    import_limit_kw: float
    export_limit_kw: float
    grid_charge_kw: float  # the fastest charge that draws on the grid; 0 if that is forbidden
    allow_export: bool
    ac_limit_kw: float = inf  # of a hybrid inverter, which sun and battery share
    holding_cost_per_kwh_h: float = 0.0

    @property
    def allow_grid_charge(self) -> bool:
        return self.grid_charge_kw > 0


class Stages(NamedTuple):
    """What each step brings. The first axis is time."""

    net_kw: Floats  # by level x
    solar_kw: Floats  # by level, the sun in that
    forced_kw: Floats  # by level, the import that spikes force whatever the battery does
    transitions: Singles  # from this step's level to the next step's
    import_price: Floats
    export_price: Floats
    weight: Floats  # demand is weight × import, so 0 outside the window
    soft_cap_kw: Floats  # import above this costs soft_price more per kWh
    soft_price: Floats


@compiled_inner
def power_range_kw(plant: Plant, net_kw: float, solar_kw: float) -> tuple[float, float]:
    """The battery powers that ratings, permissions and grid limits allow. Idle is always one."""
    outlet_kw = net_kw + (plant.export_limit_kw if plant.allow_export else 0.0)
    outlet_kw = min(outlet_kw, plant.ac_limit_kw - solar_kw)
    source_kw = max(min(plant.grid_charge_kw, plant.import_limit_kw - net_kw), -net_kw)
    source_kw = min(source_kw, plant.ac_limit_kw + solar_kw)
    return (
        -min(plant.max_discharge_kw, max(outlet_kw, 0.0)),
        min(plant.max_charge_kw, max(source_kw, 0.0)),
    )


@compiled_inner
def least_grid_kw(plant: Plant, net_kw: float, solar_kw: float) -> float:
    """Sun that would take the grid below this is curtailed, unless the battery stores it."""
    return max(-plant.export_limit_kw, net_kw + solar_kw - plant.ac_limit_kw)


@compiled_inner
def storing_kw(plant: Plant, battery_kw: float) -> float:
    """The rate at which stored energy changes."""
    if battery_kw > 0:
        return battery_kw * plant.charge_efficiency
    return battery_kw / plant.discharge_efficiency


@compiled_inner
def terminal_kw(plant: Plant, rate_kw: float) -> float:
    """The inverse of `storing_kw`."""
    if rate_kw > 0:
        return rate_kw / plant.charge_efficiency
    return rate_kw * plant.discharge_efficiency


@compiled_inner
def cost_per_hour(
    plant: Plant, grid_kw: float, battery_kw: float, import_price: float, export_price: float
) -> float:
    """Energy and wear."""
    wear = plant.wear_cost_per_kwh * max(-battery_kw, 0.0)
    return grid_kw * (import_price if grid_kw > 0 else export_price) + wear


@compiled
def sweep(
    plant: Plant,
    reach_kw: Floats,
    stages: Stages,
    hours: float,
    levels_kw: Floats,
    final: Singles,
    after: Singles,
) -> tuple[Singles, float]:
    """Carry the value `final`, indexed (x, z, e), back through the stages.

    `reach_kw` is the least and the most battery power at each e, as two rows that never rise.
    Returns the value at the first stage, less a constant, and that constant. Fills `after[t]`,
    for as many t as it has room for, with the value that follows stage t, less some constant.
    """
    chain, peaks, charges = final.shape
    level_kwh = (plant.capacity_kwh - plant.reserve_kwh) / (charges - 1)
    fastest_kw = max(
        storing_kw(plant, plant.max_charge_kw), -storing_kw(plant, -plant.max_discharge_kw)
    )
    reach = min(ceil(fastest_kw * hours / level_kwh), charges)
    row = charges + reach + 1
    size = _whole(peaks * row)
    margin = _whole(row) + _LANES
    walls = np.full(size, np.inf, np.float32)
    value = np.zeros((chain, size + margin), np.float32)
    for z in range(peaks):
        for e in range(charges):
            walls[z * row + e] = plant.holding_cost_per_kwh_h * level_kwh * e * hours
        value[:, z * row : z * row + charges] = final[:, z]
    earlier = value.copy()
    expected = np.full(size + 2 * margin, np.inf, np.float32)
    leak = _leak(plant, hours, charges, row, size)
    limits_kw = _distinct(reach_kw)
    removed = 0.0

    for t in range(len(stages.net_kw) - 1, -1, -1):
        if t < len(after):
            _unpack(value, row, after[t])
        constant = value[chain // 2, 0]  # taken out so that float32 keeps the differences
        removed += constant
        for x in range(chain):
            _expect(stages.transitions, t, x, value, walls, constant, expected, margin)
            best = earlier[x]
            _step(
                plant,
                reach_kw,
                limits_kw,
                stages,
                t,
                x,
                hours,
                levels_kw,
                row,
                expected,
                margin,
                best,
            )
            if plant.self_discharge_per_hour > 0:
                _self_discharge(best, leak)
        value, earlier = earlier, value

    first = np.empty_like(final)
    _unpack(value, row, first)
    return first, removed


@compiled_inner
def _step(
    plant: Plant,
    reach_kw: Floats,
    limits_kw: Floats,
    stages: Stages,
    t: int,
    x: int,
    hours: float,
    levels_kw: Floats,
    row: int,
    expected: Singles,
    margin: int,
    best: Singles,
) -> None:
    """Fill `best` with V(x, ·, ·), given W(x, ·, ·) in `expected`."""
    peaks, charges = len(levels_kw), reach_kw.shape[1]
    net_kw, forced_kw, weight = stages.net_kw[t, x], stages.forced_kw[t, x], stages.weight[t]
    import_price, export_price = stages.import_price[t], stages.export_price[t]
    soft_cap_kw, soft_price = stages.soft_cap_kw[t], stages.soft_price[t]
    levels_per_kw = hours * (charges - 1) / (plant.capacity_kwh - plant.reserve_kwh)
    floor_kw = least_grid_kw(plant, net_kw, stages.solar_kw[t, x])
    low_kw, high_kw = power_range_kw(plant, net_kw, stages.solar_kw[t, x])
    low_kw, high_kw = max(low_kw, reach_kw[0, -1]), min(high_kw, reach_kw[1, 0])
    down = min(floor(-storing_kw(plant, low_kw) * levels_per_kw + _NEAR), charges - 1)
    up = min(floor(storing_kw(plant, high_kw) * levels_per_kw + _NEAR), charges - 1)
    kinks_kw = (low_kw, high_kw, -net_kw, floor_kw - net_kw, soft_cap_kw - net_kw)
    whole_moves, kinks = down + up + 1, len(kinks_kw) + len(limits_kw)
    for i in range(len(best)):
        best[i] = inf

    # Moves come in three kinds: onto a level of e, to a kink, and up to the cap of one z.
    for move in range(whole_moves + kinks + (peaks - 1 if weight > 0 else 0)):
        kink, capped = move - whole_moves, move - whole_moves - kinks
        if kink < 0:
            battery_kw = terminal_kw(plant, (move - down) / levels_per_kw)
        else:
            if capped >= 0:
                battery_kw = levels_kw[capped] / weight - net_kw
            else:
                battery_kw = kinks_kw[kink] if kink < len(kinks_kw) else limits_kw[capped]
            if not low_kw <= battery_kw <= high_kw or (capped < 0 and battery_kw == 0):
                continue
        shift = storing_kw(plant, battery_kw) * levels_per_kw
        if abs(shift) > charges - 1 + _NEAR:
            continue
        grid_kw = max(net_kw + battery_kw, floor_kw)
        cost = cost_per_hour(plant, grid_kw, battery_kw, import_price, export_price)
        cost = hours * (cost + soft_price * max(grid_kw - soft_cap_kw, 0.0))
        z, demand_kw = 0, weight * max(grid_kw, forced_kw)
        while z < peaks - 1 and levels_kw[z] < demand_kw - _NEAR:
            z += 1
        first, end = _able(reach_kw, battery_kw)
        # A peak that the battery has no power or no charge to lower is not rounded up to a level.
        if z and demand_kw < levels_kw[z] - _NEAR and (kink == 0 or battery_kw == 0):
            up_share = (demand_kw - levels_kw[z - 1]) / (levels_kw[z] - levels_kw[z - 1])
            start = (z - 1) * row + first
            for i in range(end - first):
                at = margin + start + i
                below, above = _read(expected, at, shift), _read(expected, at + row, shift)
                offer = cost + (1 - up_share) * below + up_share * above
                best[start + i] = min(best[start + i], offer)
        if capped < 0 and end - first == charges:
            _relax(
                best, z * row, _whole((peaks - z) * row), expected, margin + z * row, shift, cost
            )
        else:
            for start in range(z * row + first, (peaks if capped < 0 else capped + 1) * row, row):
                _relax(best, start, end - first, expected, margin + start, shift, cost)

    if weight > 0:
        for z in range(peaks - 2, -1, -1):
            _relax(best, z * row, charges, best, (z + 1) * row, 0.0, 0.0)


@compiled_inner
def _able(reach_kw: Floats, battery_kw: float) -> tuple[int, int]:
    """The span of e in which the battery reaches a power."""
    first, end = 0, reach_kw.shape[1]
    while first < end and reach_kw[0, first] > battery_kw + _NEAR:
        first += 1
    while first < end and reach_kw[1, end - 1] < battery_kw - _NEAR:
        end -= 1
    return first, end


@compiled
def _distinct(reach_kw: Floats) -> Floats:
    """The limits that hold at only some levels of e."""
    limits_kw, count = np.empty(reach_kw.size), 0
    for side in range(2):
        for e in range(1, reach_kw.shape[1]):
            if reach_kw[side, e] != reach_kw[side, e - 1]:
                limits_kw[count] = reach_kw[side, e - 1 + side]
                count += 1
    return limits_kw[:count]


@compiled_inner
def _read(source: Singles, origin: int, shift: float) -> float:
    whole = floor(shift + _NEAR)
    share, at = shift - whole, uint64(origin + whole)
    return (
        source[at] if share < _NEAR else (1 - share) * source[at] + share * source[at + uint64(1)]
    )


@compiled_inner
def _relax(
    best: Singles, start: int, count: int, source: Singles, origin: int, shift: float, cost: float
) -> None:
    """Lower `best` to `cost` plus `source`, read `shift` levels along, wherever that is less."""
    whole = floor(shift + _NEAR)
    share, extra = np.float32(shift - whole), np.float32(cost)
    # Unsigned indices spare numba the test for negative ones, which would stop vectorisation.
    to, at, one = uint64(start), uint64(origin + whole), uint64(1)
    if share < _NEAR:
        for i in range(uint64(count)):
            offer, held = source[at + i] + extra, best[to + i]
            best[to + i] = offer if offer < held else held
    else:
        rest = np.float32(1) - share
        for i in range(uint64(count)):
            offer = rest * source[at + i] + share * source[at + i + one] + extra
            held = best[to + i]
            best[to + i] = offer if offer < held else held


@compiled_inner
def _expect(
    transitions: Singles,
    t: int,
    x: int,
    value: Singles,
    walls: Singles,
    constant: np.float32,
    expected: Singles,
    margin: int,
) -> None:
    to, size = uint64(margin), uint64(len(walls))
    for i in range(size):
        expected[to + i] = walls[i] - constant
    for following in range(len(value)):
        chance = transitions[t, x, following]
        if chance > 0:
            for i in range(size):
                expected[to + i] += chance * value[following, i]


@compiled
def _leak(plant: Plant, hours: float, charges: int, row: int, size: int) -> Singles:
    """The share of a level of e that self-discharge takes in a step, for each place in a block."""
    stored_kwh = np.linspace(plant.reserve_kwh, plant.capacity_kwh, charges)
    lost_kwh = stored_kwh * (1 - (1 - plant.self_discharge_per_hour) ** hours)
    share = np.minimum(lost_kwh / (stored_kwh[1] - stored_kwh[0]), 1.0)
    leak = np.zeros(size, np.float32)
    for start in range(0, size - charges + 1, row):
        leak[start + 1 : start + charges] = share[1:]
    return leak


@compiled_inner
def _self_discharge(best: Singles, leak: Singles) -> None:
    below = best[0]
    for i in range(len(leak)):
        here = best[i]
        best[i] = here + leak[i] * (below - here) if leak[i] > 0 else here
        below = here


@compiled_inner
def _unpack(value: Singles, row: int, table: Singles) -> None:
    chain, peaks, charges = table.shape
    for x in range(chain):
        for z in range(peaks):
            start = uint64(z * row)
            for e in range(uint64(charges)):
                table[x, z, e] = value[x, start + e]


@compiled_inner
def _whole(count: int) -> int:
    return -(-count // _LANES) * _LANES
