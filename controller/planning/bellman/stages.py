"""The kernels' inputs, as tuples of arrays that compiled code can take."""

from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Singles
from controller.jit import compiled_inner
from controller.planning.battery_model import BatteryModel, terminal_kw

WIDTH = 32  # the most levels of stored energy, which is the length of a SIMD vector
INFEASIBLE = 1e30  # finite, so that zero times it is zero


class Stages(NamedTuple):
    """The chain and the horizon over the steps of one sweep. The first axis is time."""

    net_kw: Floats  # by level x
    solar_kw: Floats  # by level, the sun in that
    transitions: Singles  # from this step's level to the next step's
    import_price: Floats
    export_price: Floats
    limit_table: Floats
    target_kwh: Floats
    shortfall_price: Floats  # of each kWh by which e is under that
    weight: Floats  # demand is weight × import, so 0 outside the window
    soft_cap_kw: Floats  # import above this costs soft_price more per kWh
    soft_price: Floats


class EnergyGrid(NamedTuple):
    """The levels of stored energy e, for steps of one length. Arrays are by e."""

    size: int
    hours: float
    level_kwh: float
    holding_cost: Singles  # of keeping the energy through a step
    self_discharge: Singles  # the share of a level that is lost in a step
    power_limits_kw: Floats  # the least and the most battery power, as two rows that never rise
    partial_limits_kw: Floats  # those of them that hold at only some levels
    moves_kw: Floats  # the power that moves e by each whole number of levels, from 1 − WIDTH on
    mask: Singles  # 0 for WIDTH places between two infeasible vectors, to be loaded shifted

    @classmethod
    def of(cls, battery: BatteryModel, power_limits_kw: Floats, hours: float) -> "EnergyGrid":
        size = power_limits_kw.shape[1]
        if not 2 <= size <= WIDTH:
            raise ValueError(f"there can be 2 to {WIDTH} levels of charge, not {size}")
        level_kwh = battery.usable_kwh / (size - 1)
        above_kwh = level_kwh * np.arange(size)
        lost = 1 - (1 - battery.self_discharge_per_hour) ** hours
        holding, leak = np.full(WIDTH, INFEASIBLE, np.float32), np.zeros(WIDTH, np.float32)
        holding[:size] = battery.holding_cost_per_kwh_h * hours * above_kwh
        leak[1:size] = np.minimum((battery.min_kwh + above_kwh[1:]) * lost / level_kwh, 1)
        least_kw, most_kw = power_limits_kw
        partial_kw = np.union1d(least_kw[least_kw > least_kw[-1]], most_kw[most_kw < most_kw[0]])
        per_kw, shifts = hours / level_kwh, range(1 - WIDTH, WIDTH)
        return cls(
            size=size,
            hours=hours,
            level_kwh=level_kwh,
            holding_cost=holding,
            self_discharge=leak,
            power_limits_kw=power_limits_kw,
            partial_limits_kw=partial_kw,
            moves_kw=np.array([terminal_kw(battery, shift / per_kw) for shift in shifts]),
            mask=np.repeat(np.array([INFEASIBLE, 0, INFEASIBLE], np.float32), WIDTH),
        )


@compiled_inner
def slot_of(t: int, keep: int) -> int:
    """Where the value before stage t is. Those that are not kept take turns in two places."""
    return t if t <= keep else keep + 1 + (t - keep - 1) % 2
