"""The kernel against slow solutions that share none of its code or its shortcuts."""

from itertools import product
from math import inf

import numpy as np
import pytest

from controller.planning.battery_model import BatteryModel
from controller.planning.bellman import KERNEL, EnergyGrid, Stages, plain_kernel, simd_kernel, sweep
from controller.planning.limits import AUTO, CHARGE, FILL, HOLD, SELF_CONSUME, Limits


@pytest.fixture(autouse=True, params=[simd_kernel, plain_kernel], ids=["simd", "plain"])
def kernel(request, monkeypatch):
    monkeypatch.setattr(KERNEL, "chosen", request.param.backward_pass)


def rated(charges):
    return np.outer([-6.0, 6.0], np.ones(charges))


def solve(battery, stages, hours, levels_kw, final, power_limits_kw=None):
    power_limits_kw = rated(final.shape[-1]) if power_limits_kw is None else power_limits_kw
    (value,), constant = sweep(
        battery, EnergyGrid.of(battery, power_limits_kw, hours), stages, levels_kw, final
    )
    return value + np.float64(constant)


def random_stages(random, net_kw, weights, limits, soft=False):
    steps, levels = net_kw.shape
    return Stages(
        net_kw=net_kw,
        solar_kw=np.maximum(-net_kw, 0) + random.integers(0, 3, net_kw.shape),
        transitions=random.dirichlet(np.ones(levels), (steps, levels)).astype(np.float32),
        import_price=random.uniform(-0.4, 0.6, steps),
        export_price=random.uniform(-0.4, 0.6, steps),
        limit_table=np.array(limits, float),
        target_kwh=random.integers(0, 5, steps).astype(float),
        shortfall_price=np.zeros(steps),
        weight=random.choice(weights, steps),
        soft_cap_kw=random.uniform(0, 3, steps) if soft else np.full(steps, inf),
        soft_price=random.uniform(0, 1, steps) * soft,
    )


def metered_kw(stages, t, x, kw):
    """Grid power, once the sun that neither the inverter nor the grid takes is curtailed."""
    limits, solar_kw = Limits(*stages.limit_table[t]), stages.solar_kw[t, x]
    load_kw = stages.net_kw[t, x] + solar_kw
    inverted_kw = np.minimum(solar_kw - kw, limits.ac_limit_kw)
    return np.maximum(load_kw - inverted_kw, -limits.export_limit_kw)


def demand_kw(stages, t, x, kw):
    return stages.weight[t] * np.maximum(metered_kw(stages, t, x, kw), 0)


def is_allowed(stages, t, x, kw, slack=1e-9):
    limits, grid_kw = Limits(*stages.limit_table[t]), stages.net_kw[t, x] + kw
    inverted_kw = np.where(kw > 0, 1, -1) * (kw - stages.solar_kw[t, x])
    from_grid = (kw <= limits.grid_charge_kw + slack) & (grid_kw <= limits.import_limit_kw + slack)
    may_charge = (kw <= limits.max_charge_kw + slack) & (from_grid | (grid_kw <= slack))
    may_discharge = (-kw <= limits.max_discharge_kw + slack) & (
        -grid_kw <= limits.battery_export_kw + slack
    )
    return (kw == 0) | np.where(kw > 0, may_charge, may_discharge) & (
        inverted_kw <= limits.ac_limit_kw + slack
    )


def cost_rate(battery, stages, t, x, kw):
    grid_kw = metered_kw(stages, t, x, kw)
    return (
        stages.import_price[t] * np.maximum(grid_kw, 0)
        - stages.export_price[t] * np.maximum(-grid_kw, 0)
        + battery.wear_cost_per_kwh * np.maximum(-kw, 0)
        + stages.soft_price[t] * np.maximum(grid_kw - stages.soft_cap_kw[t], 0)
    )


def whole_number_problem(seed):
    """Every quantity is a whole number, so the kernel's grids hold every reachable state.

    Each step has its own limits, reserve and mode.
    """
    random = np.random.default_rng(seed)
    battery = BatteryModel(1.0, 4.0, 3.0, wear_cost_per_kwh=random.choice([0, 0.1]))
    limits = [
        Limits(
            reserve_kwh=random.choice([1, 1, 2, 3]),
            max_charge_kw=random.integers(1, 4),
            max_discharge_kw=random.integers(1, 4),
            grid_charge_kw=random.choice([0, 1, inf]),
            battery_export_kw=export_kw * random.integers(2),
            import_limit_kw=random.choice([2, inf]),
            export_limit_kw=export_kw,
            ac_limit_kw=random.choice([2, inf]),
            mode=random.choice([AUTO] * 8 + [SELF_CONSUME, HOLD, CHARGE, FILL]),
        )
        for export_kw in random.choice([0, 1, 99], 3)
    ]
    net_kw = random.integers(-3, 4, (3, 2)).astype(float)
    stages = random_stages(random, net_kw, [0.0, 1.0, 1.0], limits)
    stages = stages._replace(shortfall_price=random.choice([0, 0.7], 3))
    fees = np.cumsum(random.choice([0, 0.2, 1.5], 8))  # any rising price, steps included
    return battery, stages, fees, random.uniform(-1, 1, 4)


def powers_kw(stages, t, x, peak_kw, stored_kwh):
    """Those that may be chosen. Under an owner's mode, it is the nearest to what that asks."""
    limits, net_kw = Limits(*stages.limit_table[t]), stages.net_kw[t, x]
    least_kw = min(int(limits.reserve_kwh) - stored_kwh, 0)
    able_kw = [kw for kw in range(least_kw, 5 - stored_kwh) if is_allowed(stages, t, x, kw)]
    free_kw = max(peak_kw - net_kw, 0) if stages.weight[t] else 99
    asked_kw = {SELF_CONSUME: -net_kw, HOLD: 0, CHARGE: free_kw, FILL: 99}.get(limits.mode)
    return able_kw if asked_kw is None else [min(able_kw, key=lambda kw: abs(kw - asked_kw))]


@pytest.mark.parametrize("seed", range(60))
def test_values_equal_an_enumeration_of_every_history(seed):
    battery, stages, fees, leftover = whole_number_problem(seed)

    def least_bill(t, x, demands_kw, stored_kwh):
        if t == len(stages.net_kw):
            return fees[int(max(demands_kw))] + leftover[stored_kwh - 1]
        short_kwh = max(stages.target_kwh[t] - stored_kwh, 0)
        # Under `charge` a higher peak lets the battery fill faster, and the kernel may pay for one
        # that no import has set.
        modes = Limits(*stages.limit_table.T).mode
        may_raise = stages.weight[t] and modes[t] == AUTO and CHARGE in modes[t:]
        return stages.shortfall_price[t] * short_kwh + min(
            cost_rate(battery, stages, t, x, kw)
            + sum(
                chance * least_bill(t + 1, y, [*demands_kw, peak_kw], stored_kwh + kw)
                for y, chance in enumerate(stages.transitions[t, x])
            )
            for kw in powers_kw(stages, t, x, max(demands_kw), stored_kwh)
            for peak_kw in range(int(demand_kw(stages, t, x, kw)), 8)[: 8 if may_raise else 1]
        )

    final = np.tile(fees[:, None] + leftover, (2, 1, 1))
    value = solve(battery, stages, 1.0, np.arange(8.0), final)
    for x, z, e in product(range(2), (0, 1, 3), range(4)):
        assert value[x, z, e] == pytest.approx(least_bill(0, x, [z], e + 1), abs=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_no_power_between_the_kinks_does_better(seed):
    """With losses and awkward sizes, try thousands of powers in every state."""
    random = np.random.default_rng(seed)
    battery = BatteryModel(
        min_kwh=random.uniform(0, 1),
        capacity_kwh=random.uniform(2, 6),
        rated_kw=5.0,
        charge_efficiency=random.uniform(0.7, 1),
        discharge_efficiency=random.uniform(0.7, 1),
        self_discharge_per_hour=random.choice([0, 0.01]),
        wear_cost_per_kwh=random.choice([0, 0.1]),
        holding_cost_per_kwh_h=random.choice([0, 0.02]),
    )
    export_kw = random.choice([0, 0.7, 99])
    limits = Limits(
        reserve_kwh=battery.min_kwh,
        max_charge_kw=random.uniform(0.5, 6),
        max_discharge_kw=random.uniform(0.5, 6),
        grid_charge_kw=random.choice([0, 1.3, inf]),
        battery_export_kw=export_kw * random.integers(2),
        import_limit_kw=random.choice([2.3, inf]),
        export_limit_kw=export_kw,
        ac_limit_kw=random.choice([2.6, inf]),
    )
    hours, charges = random.choice([0.25, 1.0]), min(random.integers(2, 40), 32)
    net_kw = random.uniform(-3, 4, (3, 2))
    stages = random_stages(random, net_kw, [0.0, 0.5, 1.0], [limits] * 3, soft=seed % 2)
    levels_kw = np.array([*np.sort(random.uniform(0, 4, 3)), 11.0])
    fees = np.cumsum(random.uniform(0, 1, 4))
    final = fees[:, None] + random.uniform(0, 0.1, (2, 1, charges)).cumsum(axis=-1) * random.choice(
        [-1, 1]
    )

    stored_kwh = np.linspace(battery.min_kwh, battery.capacity_kwh, charges)
    power_limits_kw = np.outer([-limits.max_discharge_kw, limits.max_charge_kw], np.ones(charges))
    if seed % 3:  # slower at one end or the other
        power_limits_kw[0, : charges // 3] *= random.uniform(0.2, 1)
        power_limits_kw[1, charges // 2 :] *= random.uniform(0.2, 1)
    kw = np.arange(-12000, 12001) / 2000
    gain = np.where(kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
    value = final
    for t in reversed(range(3)):
        holding = battery.holding_cost_per_kwh_h * hours * (stored_kwh - battery.min_kwh)
        expected = np.tensordot(stages.transitions[t], value, 1) + holding
        value = np.empty_like(final)
        for x in range(2):
            allowed = is_allowed(stages, t, x, kw)
            able = (power_limits_kw[0, :, None] <= kw[allowed]) & (
                kw[allowed] <= power_limits_kw[1, :, None]
            )
            costs = np.where(able, hours * cost_rate(battery, stages, t, x, kw[allowed]), inf)
            reached = np.searchsorted(levels_kw, demand_kw(stages, t, x, kw[allowed]))
            ends_kwh = stored_kwh[:, None] + (gain * kw)[allowed] * hours
            following = np.array(
                [np.interp(ends_kwh, stored_kwh, w, inf, inf) for w in expected[x]]
            )
            hardest_kw = min(kw[allowed & (kw >= power_limits_kw[0, -1])])
            for z in range(4):
                best = (costs + np.choose(np.maximum(reached, z), following)).min(axis=1)
                for spent_kw in (0.0, hardest_kw):  # the peak that these leave is not rounded up
                    i = np.searchsorted(kw[allowed], spent_kw)
                    peak_kw = max(demand_kw(stages, t, x, spent_kw), levels_kw[z])
                    between = [np.interp(peak_kw, levels_kw, w) for w in following[:, :, i].T]
                    best = np.fmin(best, costs[:, i] + between)
                kept_kwh = stored_kwh * (1 - battery.self_discharge_per_hour) ** hours
                value[x, z] = np.interp(kept_kwh, stored_kwh, best)

    gap = value - solve(battery, stages, hours, levels_kw, final, power_limits_kw)
    assert gap.min() > -1e-4  # no tried power beats the kernel
    assert gap.max() < 4e-3  # and it beats them by no more than their spacing allows


@pytest.mark.parametrize("keep", range(4))
def test_kept_values_are_those_of_shorter_problems(keep):
    battery, stages, fees, leftover = whole_number_problem(0)
    final = np.tile(fees[:, None] + leftover, (2, 1, 1)).astype(np.float32)
    levels = EnergyGrid.of(battery, rated(4), 1.0)
    before, _ = sweep(battery, levels, stages, np.arange(8.0), final, keep)
    assert len(before) == keep + 1
    for t, value in enumerate(before):
        rest = Stages(*(column[t:] for column in stages))
        assert np.ptp(value - solve(battery, rest, 1.0, np.arange(8.0), final)) < 1e-5


@pytest.mark.parametrize("charges", [1, 33])
def test_levels_that_no_vector_holds_are_refused(charges):
    battery, *_ = whole_number_problem(0)
    with pytest.raises(ValueError, match="2 to 32 levels"):
        EnergyGrid.of(battery, rated(charges), 1.0)
