"""Runs with a price on each start, against every pattern that a small case allows."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from controller.planning.loads.commitment import RelaxedLoad, count_starts, propose_runs

LOSS, FAR = 0.02, np.full(10, np.inf)


def relaxed(prices, steps):
    """A heater of 1 kWh a step, in its cheapest steps."""
    drawn_kwh, ones = 1.0 * (prices.argsort().argsort() < steps), np.ones(len(prices))
    return RelaxedLoad(ones / 4, drawn_kwh, ones, ones, ones, prices, False, False)


@pytest.mark.parametrize("seed", range(50))
def test_the_runs_cost_no_more_than_any_others(seed):
    random = np.random.default_rng(seed)
    prices, start_price = random.uniform(0.1, 0.3, 10), random.uniform(0.01, 0.2)
    load = replace(relaxed(prices, 5), is_running=bool(seed % 2))

    def cost(runs):
        return prices @ runs + start_price * count_starts(runs, load.is_running)

    patterns = (np.array(each) for each in product([False, True], repeat=10) if sum(each) == 5)
    runs = propose_runs(load, start_price, LOSS, FAR, FAR)
    assert (runs.sum(), cost(runs)) == (5, pytest.approx(min(map(cost, patterns))))


def test_a_trickle_becomes_runs_that_the_battery_can_carry():
    ones = np.ones(48)
    load = RelaxedLoad(ones / 4, ones / 4, ones, 3 * ones, ones / 2, 0 * ones, False, False)
    assert load.starts == pytest.approx(1 + 47 * 3 * 0.25 * 0.75)
    starts = []
    for buffer_kwh in (np.inf, 2.0):
        runs = propose_runs(load, 0.05, LOSS, buffer_kwh * ones, buffer_kwh * ones)
        assert runs.sum() == 12
        assert abs(runs.cumsum() - load.drawn_kwh.cumsum()).max() <= buffer_kwh + 0.01
        starts.append(count_starts(runs, False))
    assert starts == [1, 3]


def test_a_car_that_may_be_slow_keeps_its_first_cheap_run():
    load = relaxed(np.array([0.3, 0.1, 0.3, 0.3, 0.3, 0.3, 0.11, 0.1, 0.1, 0.1]), 4)
    firsts = [
        propose_runs(replace(load, may_be_slow=slow), 0.05, LOSS, FAR, FAR).argmax()
        for slow in (False, True)
    ]
    assert firsts == [6, 1]


def test_a_run_is_not_put_off_until_it_has_no_time_in_hand():
    load = relaxed(np.array([0.1, 0.1, 0.1, 0.3, 0.11, 0.11, 0.11, 0.1, 0.1, 0.1]), 6)
    lags_kwh = FAR, load.most_lag_kwh
    assert [propose_runs(load, 0.1, LOSS, FAR, kwh).argmax() for kwh in lags_kwh] == [4, 0]
