"""Bellman's recursion for a battery under a demand charge, compiled.

The state is the net-load level x, the peak so far z, and the stored energy e. For each step,
backwards in time:

    W(x, z, e) = Σ P(x, x') V'(x', z, e)                         expectation first
    G(x, z, e) = min over u of  cost(x, u) + W(x, z, e + Δ(u))   with demand capped at z
    V(x, z, e) = min over z' ≥ z of  G(x, z', e)                 raising the peak is a choice of cap

W is linear between the levels of e and the cost is piecewise linear in u, so the best u lands on
a level or at a kink of the cost. Nothing here assumes convexity. The highest z caps nothing.

A move shifts every e by the same amount. So the e of one (x, z) are one strip, a wall of endless
cost stands on either side of it, and a move is one shifted read and one minimum for each z.
"""

from math import floor
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Singles
from controller.jit import compiled, compiled_inner
from controller.planning.plant import (
    Plant,
    cost_per_hour,
    least_grid_kw,
    power_range_kw,
    storing_kw,
    terminal_kw,
)
from controller.planning.strips import WIDTH, Strip, aligned, least, load, spread, store

_WALL = 1e30  # finite, so that none of it is nothing
_NEAR = 1e-6  # a shift this close to a whole number of levels is that number
_ROW = 2 * WIDTH  # a wall and a strip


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


class Levels(NamedTuple):
    """The grid of stored energy, for steps of one length. Arrays are by e."""

    size: int
    hours: float
    per_kw: float  # levels gained in a step, for each kW that is stored
    holding: Singles  # the cost of keeping the energy through a step
    leak: Singles  # the share of a level that self-discharge takes in a step
    reach_kw: Floats  # the least and the most battery power, as two rows that never rise
    limits_kw: Floats  # those of them that hold at only some levels
    opening: Singles  # 0 for WIDTH places between two walls, to be read shifted as a mask

    @classmethod
    def of(cls, plant: Plant, reach_kw: Floats, hours: float) -> "Levels":
        count = reach_kw.shape[1]
        if not 2 <= count <= WIDTH:
            raise ValueError(f"there can be 2 to {WIDTH} levels of charge, not {count}")
        level_kwh = (plant.capacity_kwh - plant.reserve_kwh) / (count - 1)
        above_kwh = level_kwh * np.arange(count)
        lost = 1 - (1 - plant.self_discharge_per_hour) ** hours
        holding, leak = np.full(WIDTH, _WALL, np.float32), np.zeros(WIDTH, np.float32)
        holding[:count] = plant.holding_cost_per_kwh_h * hours * above_kwh
        leak[1:count] = np.minimum((plant.reserve_kwh + above_kwh[1:]) * lost / level_kwh, 1)
        least_kw, most_kw = reach_kw
        limits_kw = np.union1d(least_kw[least_kw > least_kw[-1]], most_kw[most_kw < most_kw[0]])
        opening = np.repeat(np.array([_WALL, 0, _WALL], np.float32), WIDTH)
        return cls(count, hours, hours / level_kwh, holding, leak, reach_kw, limits_kw, opening)


def sweep(
    plant: Plant, levels: Levels, stages: Stages, caps_kw: Floats, final: Singles, keep: int = 0
) -> tuple[Singles, float]:
    """Carry the value `final`, indexed (x, z, e), back through the stages. `caps_kw` are the z.

    Returns the value before each of the first `keep` + 1 stages, each less some constant, and the
    first one's constant. The value before a stage that follows the last is `final`.
    """
    steps, (chain, peaks, _) = len(stages.net_kw), final.shape
    values = aligned(min(keep + 2, steps) + 1, chain, peaks, WIDTH)
    last = values[_slot(steps, keep)]
    last[..., levels.size :], last[..., : levels.size] = _WALL, final
    work = aligned(2, peaks * _ROW + WIDTH)
    work.fill(_WALL)
    removed = _sweep(plant, levels, stages, caps_kw, values, keep, *work)
    return np.ascontiguousarray(values[: keep + 1, ..., : levels.size]), removed


@compiled_inner
def _slot(t: int, keep: int) -> int:
    """Where the value before stage t is. Those that are not kept take turns in two places."""
    return t if t <= keep else keep + 1 + (t - keep - 1) % 2


@compiled
def _sweep(
    plant: Plant,
    levels: Levels,
    stages: Stages,
    caps_kw: Floats,
    values: Singles,
    keep: int,
    expected: Singles,
    best: Singles,
) -> float:
    _, chain, peaks, _ = values.shape
    removed, block = 0.0, peaks * WIDTH
    for t in range(len(stages.net_kw) - 1, -1, -1):
        later, now = _slot(t + 1, keep), _slot(t, keep)
        constant = values[later, chain // 2, 0, 0]  # taken out so that float32 keeps differences
        removed += constant
        for x in range(chain):
            for z in range(peaks):
                total = load(levels.holding, 0) + spread(-constant)
                for y in range(chain):
                    value = load(values, (later * chain + y) * block + z * WIDTH)
                    total = total + spread(stages.transitions[t, x, y]) * value
                store(expected, _at(z), total)
                store(best, _at(z), spread(_WALL))
            _try_moves(plant, levels, stages, t, x, caps_kw, expected, best)
            if stages.weight[t] > 0:
                for z in range(peaks - 2, -1, -1):
                    _offer(best, z, load(best, _at(z + 1)))
            for z in range(peaks):
                value = load(best, _at(z))
                if plant.self_discharge_per_hour > 0:
                    fall = load(best, _at(z) - 1) + spread(-1.0) * value
                    value = value + load(levels.leak, 0) * fall
                store(values, (now * chain + x) * block + z * WIDTH, value)
    return removed


@compiled_inner
def _try_moves(
    plant: Plant,
    levels: Levels,
    stages: Stages,
    t: int,
    x: int,
    caps_kw: Floats,
    expected: Singles,
    best: Singles,
) -> None:
    """Lower `best` to G(x, ·, ·), given W(x, ·, ·) in `expected`."""
    peaks, top = len(caps_kw), levels.size - 1
    net_kw, forced_kw, weight = stages.net_kw[t, x], stages.forced_kw[t, x], stages.weight[t]
    import_price, export_price = stages.import_price[t], stages.export_price[t]
    soft_cap_kw, soft_price = stages.soft_cap_kw[t], stages.soft_price[t]
    floor_kw = least_grid_kw(plant, net_kw, stages.solar_kw[t, x])
    low_kw, high_kw = power_range_kw(plant, net_kw, stages.solar_kw[t, x])
    low_kw, high_kw = max(low_kw, levels.reach_kw[0, top]), min(high_kw, levels.reach_kw[1, 0])
    down = min(floor(-storing_kw(plant, low_kw) * levels.per_kw + _NEAR), top)
    up = min(floor(storing_kw(plant, high_kw) * levels.per_kw + _NEAR), top)
    kinks_kw = (low_kw, high_kw, -net_kw, floor_kw - net_kw, soft_cap_kw - net_kw)
    whole_moves, kinks = down + up + 1, len(kinks_kw) + len(levels.limits_kw)

    # Moves come in three kinds: onto a level of e, to a kink, and up to the cap of one z.
    for move in range(whole_moves + kinks + (peaks - 1 if weight > 0 else 0)):
        kink, capped = move - whole_moves, move - whole_moves - kinks
        if kink < 0:
            shift = float(move - down)
            battery_kw = terminal_kw(plant, shift / levels.per_kw)
        else:
            if capped >= 0:
                battery_kw = caps_kw[capped] / weight - net_kw
            else:
                battery_kw = kinks_kw[kink] if kink < len(kinks_kw) else levels.limits_kw[capped]
            if not (low_kw < battery_kw < high_kw or kink < 2) or (capped < 0 and battery_kw == 0):
                continue
            shift = storing_kw(plant, battery_kw) * levels.per_kw
            if abs(shift) > top + _NEAR:
                continue
        grid_kw = max(net_kw + battery_kw, floor_kw)
        rate = cost_per_hour(plant, grid_kw, battery_kw, import_price, export_price)
        rate += soft_price * max(grid_kw - soft_cap_kw, 0.0)
        cost = spread(levels.hours * rate)
        if len(levels.limits_kw):
            cost = cost + _unable(levels, battery_kw)
        whole = floor(shift + _NEAR)
        share = shift - whole if shift - whole > _NEAR else 0.0
        z, demand_kw = max(capped, 0), weight * max(grid_kw, forced_kw)
        while z < peaks - 1 and caps_kw[z] < demand_kw - _NEAR:
            z += 1
        # A peak that the battery has no power or no charge to lower is not rounded up to a level.
        if z and demand_kw < caps_kw[z] - _NEAR and (kink == 0 or battery_kw == 0):
            higher = (demand_kw - caps_kw[z - 1]) / (caps_kw[z] - caps_kw[z - 1])
            below, above = _read(expected, z - 1, whole, share), _read(expected, z, whole, share)
            _offer(best, z - 1, cost + spread(1 - higher) * below + spread(higher) * above)
        for allowing in range(z, peaks if capped < 0 else capped + 1):
            _offer(best, allowing, cost + _read(expected, allowing, whole, share))


@compiled_inner
def _unable(levels: Levels, battery_kw: float) -> Strip:
    """A wall at each e at which the battery does not reach a power."""
    first, end = 0, levels.size
    while first < end and levels.reach_kw[0, first] > battery_kw + _NEAR:
        first += 1
    while first < end and levels.reach_kw[1, end - 1] < battery_kw - _NEAR:
        end -= 1
    return load(levels.opening, WIDTH - first) + load(levels.opening, 2 * WIDTH - end)


@compiled_inner
def _read(table: Singles, z: int, whole: int, share: float) -> Strip:
    """The strip of one z, `whole` + `share` levels of e further up."""
    near = load(table, _at(z) + whole)
    if share == 0:
        return near
    return spread(1 - share) * near + spread(share) * load(table, _at(z) + whole + 1)


@compiled_inner
def _offer(best: Singles, z: int, offer: Strip) -> None:
    store(best, _at(z), least(offer, load(best, _at(z))))


@compiled_inner
def _at(z: int) -> int:
    return z * _ROW + WIDTH
