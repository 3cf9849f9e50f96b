"""The kernel in plain NumPy, for where the SIMD one does not compile. It also runs uncompiled."""

import numpy as np

from controller.arrays import Floats, Singles
from controller.jit import compiled_with_arrays
from controller.planning.battery_model import BatteryModel
from controller.planning.bellman.actions import (
    Action,
    action_at,
    action_set,
    add_shortfall,
    follow_mode,
)
from controller.planning.bellman.stages import INFEASIBLE, WIDTH, EnergyGrid, Stages, slot_of
from controller.planning.limits import AUTO, limits_in


@compiled_with_arrays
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
    """Fill `values`, by (slot, x, z, e), from the last stage's. Gives the constant taken out.

    `expected` and `best` are room for W and V at one x: by z, with e from the column WIDTH on.
    """
    _, chain, peaks, _ = values.shape
    removed, size = 0.0, grid.size
    for t in range(len(stages.net_kw) - 1, -1, -1):
        later, now = values[slot_of(t + 1, keep)], values[slot_of(t, keep)]
        limits = limits_in(stages.limit_table, t)
        constant = later[chain // 2, 0, 0]  # taken out so that float32 keeps differences
        removed += float(constant)
        for x in range(chain):
            total = grid.holding_cost - constant + stages.transitions[t, x, 0] * later[0]
            for y in range(1, chain):
                total += stages.transitions[t, x, y] * later[y]
            _copy(total, expected[:peaks, WIDTH:])
            best.fill(INFEASIBLE)
            if limits.mode == AUTO:
                actions = action_set(battery, grid, stages, limits, t, x, peaks)
                for index in range(actions.size):
                    _try(
                        action_at(battery, grid, caps_kw, actions, index),
                        size,
                        expected,
                        best,
                    )
                for z in range(peaks - 2 if stages.weight[t] > 0 else -1, -1, -1):
                    np.minimum(best[z], best[z + 1], best[z])
            else:
                follow_mode(battery, grid, stages, limits, t, x, caps_kw, expected, best)
            value, below = best[:peaks, WIDTH:], best[:peaks, WIDTH - 1 : -1]
            _copy(value + grid.self_discharge * (below - value), now[x])
            if stages.shortfall_price[t]:
                add_shortfall(battery, grid, stages, t, now[x])
    return removed


@compiled_with_arrays
def _try(action: Action, size: int, expected: Singles, best: Singles) -> None:
    """Lower `best` wherever an action is open, and does better."""
    whole, share, higher = action.whole, action.share, action.peak_share
    first = WIDTH + max(action.first_e, -whole)
    end = WIDTH + min(action.end_e, size - whole - (share > 0))
    if first >= end:
        return
    first_z = action.first_z - (higher > 0)
    rows, step = expected[first_z : action.end_z], int(share > 0)
    near, far = (
        rows[:, first + whole : end + whole],
        rows[:, first + whole + step : end + whole + step],
    )
    costs = action.cost + (1 - share) * near + share * far
    if higher:
        costs[0] += higher * (costs[1] - costs[0])
    lowered = best[first_z : action.end_z, first:end]
    np.minimum(lowered, costs, lowered)


@compiled_with_arrays
def _copy(source: Singles, target: Singles) -> None:
    np.positive(source, target)  # an assignment to a slice takes seconds to compile
