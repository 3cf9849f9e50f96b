"""The fast kernel. It gives the same values as `plain_kernel`, which is the easier to read.

A power shifts every e by the same amount. So the e of one (x, z) are one SIMD vector, with an
infeasible cost on either side of it, and a power is one shifted load and one minimum for each z.
"""

from controller.arrays import Floats, Singles
from controller.jit import compiled, compiled_inner
from controller.planning.battery_model import BatteryModel
from controller.planning.bellman.actions import (
    Action,
    ActionSet,
    action_at,
    action_set,
    add_shortfall,
    follow_mode,
)
from controller.planning.bellman.simd import Vector, broadcast, load, minimum, store
from controller.planning.bellman.stages import INFEASIBLE, WIDTH, EnergyGrid, Stages, slot_of
from controller.planning.limits import AUTO, limits_in


@compiled
def backward_pass(
    battery: BatteryModel,
    grid: EnergyGrid,
    stages: Stages,
    caps_kw: Floats,
    values: Singles,
    keep: int,
    expected: Singles,
    best: Singles,
) -> float:
    """As `plain_kernel.backward_pass`."""
    _, chain, peaks, _ = values.shape
    removed, block = 0.0, peaks * WIDTH
    for t in range(len(stages.net_kw) - 1, -1, -1):
        later, now = slot_of(t + 1, keep), slot_of(t, keep)
        limits, constant = limits_in(stages.limit_table, t), values[later, chain // 2, 0, 0]
        removed += constant
        for x in range(chain):
            for z in range(peaks):
                total = load(grid.holding_cost, 0) + broadcast(-constant)
                for y in range(chain):
                    value = load(values, (later * chain + y) * block + z * WIDTH)
                    total = total + broadcast(stages.transitions[t, x, y]) * value
                store(expected, _at(z), total)
                store(best, _at(z), broadcast(INFEASIBLE))
            if limits.mode == AUTO:
                actions = action_set(battery, grid, stages, limits, t, x, peaks)
                _try_all(battery, grid, caps_kw, actions, expected, best)
                for z in range(peaks - 2 if stages.weight[t] > 0 else -1, -1, -1):
                    _lower(best, z, load(best, _at(z + 1)))
            else:
                follow_mode(battery, grid, stages, limits, t, x, caps_kw, expected, best)
            for z in range(peaks):
                value = load(best, _at(z))
                if battery.self_discharge_per_hour > 0:
                    fall = load(best, _at(z) - 1) + broadcast(-1.0) * value
                    value = value + load(grid.self_discharge, 0) * fall
                store(values, (now * chain + x) * block + z * WIDTH, value)
            if stages.shortfall_price[t]:
                add_shortfall(battery, grid, stages, t, values[now, x])
    return removed


@compiled_inner
def _try_all(
    battery: BatteryModel,
    grid: EnergyGrid,
    caps_kw: Floats,
    actions: ActionSet,
    expected: Singles,
    best: Singles,
) -> None:
    """Most actions are whole moves that every e allows. Their minimum is taken in registers.

    They rise in power, so those that keep to a cap are the first so many. The two spare rows of
    `best` hold each one's cost and its lowest cap.
    """
    peaks, allowed = len(caps_kw), 0
    for index in range(actions.size):
        action = action_at(battery, grid, caps_kw, actions, index)
        is_whole = index < actions.whole_moves
        is_usual = is_whole and action.end_e - action.first_e == grid.size and not action.peak_share
        if is_whole:
            best[peaks, index] = action.cost if is_usual else INFEASIBLE
            best[peaks + 1, index] = action.first_z
        if action.first_e < action.end_e and not is_usual:
            _try(grid, action, expected, best)
    for z in range(peaks):
        while allowed < actions.whole_moves and best[peaks + 1, allowed] <= z:
            allowed += 1
        least, at = load(best, _at(z)), _at(z) - actions.most_down
        for index in range(allowed):
            least = minimum(broadcast(best[peaks, index]) + load(expected, at + index), least)
        store(best, _at(z), least)


@compiled_inner
def _try(grid: EnergyGrid, action: Action, expected: Singles, best: Singles) -> None:
    cost, z, higher = broadcast(action.cost), action.first_z, action.peak_share
    if action.first_e > 0 or action.end_e < grid.size:
        cost = cost + load(grid.mask, WIDTH - action.first_e)
        cost = cost + load(grid.mask, 2 * WIDTH - action.end_e)
    if higher:
        below, above = _shifted(expected, z - 1, action), _shifted(expected, z, action)
        _lower(best, z - 1, cost + broadcast(1 - higher) * below + broadcast(higher) * above)
    for allowing in range(z, action.end_z):
        _lower(best, allowing, cost + _shifted(expected, allowing, action))


@compiled_inner
def _shifted(table: Singles, z: int, action: Action) -> Vector:
    """The values of one z, at the e to which an action leads."""
    at, share = _at(z) + action.whole, action.share
    if share == 0:
        return load(table, at)
    return broadcast(1 - share) * load(table, at) + broadcast(share) * load(table, at + 1)


@compiled_inner
def _lower(best: Singles, z: int, costs: Vector) -> None:
    store(best, _at(z), minimum(costs, load(best, _at(z))))


@compiled_inner
def _at(z: int) -> int:
    return (2 * z + 1) * WIDTH
