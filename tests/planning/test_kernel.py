"""The kernel against slow solutions that share none of its code or its shortcuts."""

from itertools import product
from math import inf

import numpy as np
import pytest

from controller.planning.kernel import Levels, Stages, sweep
from controller.planning.plant import Plant


def rated(plant, charges):
    return np.outer([-plant.max_discharge_kw, plant.max_charge_kw], np.ones(charges))


def solve(plant, stages, hours, levels_kw, final, reach_kw=None):
    reach_kw = rated(plant, final.shape[-1]) if reach_kw is None else reach_kw
    (value,), constant = sweep(plant, Levels.of(plant, reach_kw, hours), stages, levels_kw, final)
    return value + np.float64(constant)


def random_stages(random, net_kw, weights, soft=False):
    steps, levels = net_kw.shape
    return Stages(
        net_kw=net_kw,
        solar_kw=np.maximum(-net_kw, 0) + random.integers(0, 3, net_kw.shape),
        forced_kw=random.choice([0.0, 0.0, 1.0], net_kw.shape),
        transitions=random.dirichlet(np.ones(levels), (steps, levels)).astype(np.float32),
        import_price=random.uniform(-0.4, 0.6, steps),
        export_price=random.uniform(-0.4, 0.6, steps),
        weight=random.choice(weights, steps),
        soft_cap_kw=random.uniform(0, 3, steps) if soft else np.full(steps, inf),
        soft_price=random.uniform(0, 1, steps) * soft,
    )


def metered_kw(plant, stages, t, x, kw):
    """Grid power, once the sun that neither the inverter nor the grid takes is curtailed."""
    solar_kw = stages.solar_kw[t, x]
    load_kw = stages.net_kw[t, x] + solar_kw
    inverted_kw = np.minimum(solar_kw - kw, plant.ac_limit_kw)
    return np.maximum(load_kw - inverted_kw, -plant.export_limit_kw)


def demand_kw(plant, stages, t, x, kw):
    return stages.weight[t] * np.maximum(
        metered_kw(plant, stages, t, x, kw), stages.forced_kw[t, x]
    )


def is_allowed(plant, stages, t, x, kw, slack=1e-9):
    grid_kw = stages.net_kw[t, x] + kw
    inverted_kw = np.where(kw > 0, 1, -1) * (kw - stages.solar_kw[t, x])
    from_grid = (kw <= plant.grid_charge_kw + slack) & (grid_kw <= plant.import_limit_kw + slack)
    may_charge = (kw <= plant.max_charge_kw + slack) & (from_grid | (grid_kw <= slack))
    may_discharge = (-kw <= plant.max_discharge_kw + slack) & (
        -grid_kw <= (plant.export_limit_kw if plant.allow_export else 0) + slack
    )
    return (kw == 0) | np.where(kw > 0, may_charge, may_discharge) & (
        inverted_kw <= plant.ac_limit_kw + slack
    )


def cost_rate(plant, stages, t, x, kw):
    grid_kw = metered_kw(plant, stages, t, x, kw)
    return (
        stages.import_price[t] * np.maximum(grid_kw, 0)
        - stages.export_price[t] * np.maximum(-grid_kw, 0)
        + plant.wear_cost_per_kwh * np.maximum(-kw, 0)
        + stages.soft_price[t] * np.maximum(grid_kw - stages.soft_cap_kw[t], 0)
    )


def whole_number_problem(seed):
    """Every quantity is a whole number, so the kernel's grids hold every reachable state."""
    random = np.random.default_rng(seed)
    plant = Plant(
        1.0,
        4.0,
        *random.integers(1, 4, 2).astype(float),
        1.0,
        1.0,
        0.0,
        random.choice([0, 0.1]),
        random.choice([2, inf]),
        random.choice([0, 1, inf]),
        random.choice([0, 1, inf]),
        bool(random.integers(2)),
        random.choice([2, inf]),
    )
    stages = random_stages(random, random.integers(-3, 4, (3, 2)).astype(float), [0.0, 1.0, 1.0])
    fees = np.cumsum(random.choice([0, 0.2, 1.5], 8))  # any rising price, steps included
    return plant, stages, fees, random.uniform(-1, 1, 4)


@pytest.mark.parametrize("seed", range(30))
def test_values_equal_an_enumeration_of_every_history(seed):
    plant, stages, fees, leftover = whole_number_problem(seed)

    def least_bill(t, x, demands_kw, stored_kwh):
        if t == len(stages.net_kw):
            return fees[int(max(demands_kw))] + leftover[stored_kwh - 1]
        return min(
            cost_rate(plant, stages, t, x, kw)
            + sum(
                chance
                * least_bill(
                    t + 1, y, [*demands_kw, demand_kw(plant, stages, t, x, kw)], stored_kwh + kw
                )
                for y, chance in enumerate(stages.transitions[t, x])
            )
            for kw in range(1 - stored_kwh, 5 - stored_kwh)
            if is_allowed(plant, stages, t, x, kw)
        )

    value = solve(plant, stages, 1.0, np.arange(8.0), np.tile(fees[:, None] + leftover, (2, 1, 1)))
    for x, z, e in product(range(2), (0, 1, 3), range(4)):
        assert value[x, z, e] == pytest.approx(least_bill(0, x, [z], e + 1), abs=1e-4)


@pytest.mark.parametrize("seed", range(30))
def test_no_power_between_the_kinks_does_better(seed):
    """With losses and awkward sizes, try thousands of powers in every state."""
    random = np.random.default_rng(seed)
    plant = Plant(
        random.uniform(0, 1),
        random.uniform(2, 6),
        *random.uniform(0.5, 6, 2),
        *random.uniform(0.7, 1, 2),
        random.choice([0, 0.01]),
        random.choice([0, 0.1]),
        random.choice([2.3, inf]),
        random.choice([0, 0.7, inf]),
        random.choice([0, 1.3, inf]),
        bool(random.integers(2)),
        random.choice([2.6, inf]),
        random.choice([0, 0.02]),
    )
    hours, charges = random.choice([0.25, 1.0]), min(random.integers(2, 40), 32)
    stages = random_stages(random, random.uniform(-3, 4, (3, 2)), [0.0, 0.5, 1.0], soft=seed % 2)
    levels_kw = np.array([*np.sort(random.uniform(0, 4, 3)), 11.0])
    fees = np.cumsum(random.uniform(0, 1, 4))
    final = fees[:, None] + random.uniform(0, 0.1, (2, 1, charges)).cumsum(axis=-1) * random.choice(
        [-1, 1]
    )

    stored_kwh = np.linspace(plant.reserve_kwh, plant.capacity_kwh, charges)
    reach_kw = rated(plant, charges)
    if seed % 3:  # slower at one end or the other
        reach_kw[0, : charges // 3] *= random.uniform(0.2, 1)
        reach_kw[1, charges // 2 :] *= random.uniform(0.2, 1)
    kw = np.arange(-12000, 12001) / 2000
    gain = np.where(kw > 0, plant.charge_efficiency, 1 / plant.discharge_efficiency)
    value = final
    for t in reversed(range(3)):
        holding = plant.holding_cost_per_kwh_h * hours * (stored_kwh - plant.reserve_kwh)
        expected = np.tensordot(stages.transitions[t], value, 1) + holding
        value = np.empty_like(final)
        for x in range(2):
            allowed = is_allowed(plant, stages, t, x, kw)
            able = (reach_kw[0, :, None] <= kw[allowed]) & (kw[allowed] <= reach_kw[1, :, None])
            costs = np.where(able, hours * cost_rate(plant, stages, t, x, kw[allowed]), inf)
            reached = np.searchsorted(levels_kw, demand_kw(plant, stages, t, x, kw[allowed]))
            ends_kwh = stored_kwh[:, None] + (gain * kw)[allowed] * hours
            following = np.array(
                [np.interp(ends_kwh, stored_kwh, w, inf, inf) for w in expected[x]]
            )
            hardest_kw = min(kw[allowed & (kw >= reach_kw[0, -1])])
            for z in range(4):
                best = (costs + np.choose(np.maximum(reached, z), following)).min(axis=1)
                for spent_kw in (0.0, hardest_kw):  # the peak that these leave is not rounded up
                    i = np.searchsorted(kw[allowed], spent_kw)
                    peak_kw = max(demand_kw(plant, stages, t, x, spent_kw), levels_kw[z])
                    between = [np.interp(peak_kw, levels_kw, w) for w in following[:, :, i].T]
                    best = np.fmin(best, costs[:, i] + between)
                kept_kwh = stored_kwh * (1 - plant.self_discharge_per_hour) ** hours
                value[x, z] = np.interp(kept_kwh, stored_kwh, best)

    gap = value - solve(plant, stages, hours, levels_kw, final, reach_kw)
    assert gap.min() > -1e-4  # no tried power beats the kernel
    assert gap.max() < 4e-3  # and it beats them by no more than their spacing allows


@pytest.mark.parametrize("keep", range(4))
def test_kept_values_are_those_of_shorter_problems(keep):
    plant, stages, fees, leftover = whole_number_problem(0)
    final = np.tile(fees[:, None] + leftover, (2, 1, 1)).astype(np.float32)
    levels = Levels.of(plant, rated(plant, 4), 1.0)
    before, _ = sweep(plant, levels, stages, np.arange(8.0), final, keep)
    assert len(before) == keep + 1
    for t, value in enumerate(before):
        rest = Stages(*(column[t:] for column in stages))
        assert np.ptp(value - solve(plant, rest, 1.0, np.arange(8.0), final)) < 1e-5


@pytest.mark.parametrize("charges", [1, 33])
def test_levels_that_no_strip_holds_are_refused(charges):
    plant, *_ = whole_number_problem(0)
    with pytest.raises(ValueError, match="2 to 32 levels"):
        Levels.of(plant, rated(plant, charges), 1.0)
