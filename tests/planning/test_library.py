"""The tuned kernel and the general library solve the same battery problem alike."""

from math import inf

import numpy as np
import pytest

from controller import dp
from controller.planning.battery_model import BatteryModel
from controller.planning.bellman import EnergyGrid, Stages, sweep
from controller.planning.limits import Limits


@pytest.mark.parametrize("seed", range(5))
def test_the_kernel_agrees_with_the_library(seed):
    random, steps, levels, capacity = np.random.default_rng(seed), 8, 3, 4
    P = random.dirichlet(np.ones(levels), levels).astype(np.float32)
    net_kw = random.integers(-2, 5, (steps, levels)).astype(float)
    buy, sell = random.uniform(-0.2, 0.5, (2, steps))
    window, wear, price_per_kw = random.integers(0, 2, steps).astype(float), 0.03, 0.8

    def grid_kw(x, u, t):
        return net_kw[t, x[1].astype(int)] + u

    def energy(x, u, t):
        kw = grid_kw(x, u, t)
        return kw * np.where(kw > 0, buy[t], sell[t]) + wear * np.maximum(-u, 0)

    peak = dp.maximum(lambda x, u, t: window[t] * grid_kw(x, u, t), initial=0)
    problem = dp.Problem(
        dynamics=lambda x, u, t, v: (x[0] + u, v),
        objective=dp.total(energy) + price_per_kw * peak,
        x0=(0, 0),
        horizon=steps,
        inputs=range(-3, 3),
        states=dp.box((0, 0), (capacity, levels - 1)),
        allowed=lambda x, u, t: (u >= 0) | (grid_kw(x, u, t) >= 0),
        noise=dp.markov(P, component=1),
    )
    peaks_kw = np.arange(7.0)
    axes = [range(capacity + 1), range(levels), peaks_kw]
    general = dp.solve(problem, axes).cost_to_go(np.ix_(*axes), 0)

    battery = BatteryModel(0.0, float(capacity), 3.0, wear_cost_per_kwh=wear)
    limits = Limits(0.0, 2.0, 3.0, inf, 0.0, inf, inf)
    stages = Stages(
        net_kw=net_kw,
        solar_kw=np.zeros((steps, levels)),
        transitions=np.tile(P, (steps, 1, 1)),
        import_price=buy,
        export_price=sell,
        limit_table=np.tile(np.array(limits), (steps, 1)),
        target_kwh=np.zeros(steps),
        shortfall_price=np.zeros(steps),
        weight=window,
        soft_cap_kw=np.full(steps, inf),
        soft_price=np.zeros(steps),
    )
    final = np.tile(price_per_kw * peaks_kw[:, None], (levels, 1, capacity + 1)).astype(np.float32)
    grid = EnergyGrid.of(battery, np.outer([-3.0, 2.0], np.ones(capacity + 1)), 1.0)
    (value,), constant = sweep(battery, grid, stages, peaks_kw, final)
    np.testing.assert_allclose(value + constant, general.transpose(1, 2, 0), atol=1e-4)
