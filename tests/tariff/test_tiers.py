from itertools import groupby

import numpy as np
import pytest

from controller.tariff.bill import compute_bill
from tests.support import at, make_tariff, tiered
from tests.tariff.test_bill import bill

EVENING = {"hours": ["16:00-21:00"]}
# By the hour, so kW are kWh: 100 in all.
USE = {"2025-06-02T09:00": 50, "2025-06-02T17:00": 20, "2025-06-20T09:00": 30}


def energy(rules, rows=USE, *span, **keys):
    return bill(make_tariff(energy=rules, demand=[], **keys), rows, *span, row_s=3600).energy


@pytest.mark.parametrize(
    ("rules", "per", "cost"),
    [
        ([tiered(1, 100, 2)], "month", 100),
        ([tiered(1, 60, 2, 90, 5)], "month", 60 + 60 + 50),
        ([tiered(3, 60, 1)], "month", 180 + 40),
        ([tiered(1, 2, 2)], "mean day", 60 + 80),
        ([tiered(1, 40, 2)], "day", 40 + 60 + 30),
        ([tiered(3, 60, 7, **EVENING), tiered(1, 60, 2)], "month", 50 + 30 + 70 + 60),
        ([{"import_price": 3, **EVENING}, tiered(1, 80, 2)], "month", 50 + 60 + 10 + 40),
    ],
)
def test_each_kind_of_tier(rules, per, cost):
    assert energy(rules, tiers_per=per) == pytest.approx(cost)


@pytest.mark.parametrize(("net", "cost"), [(False, 60 + 80 - 25), (True, 60 + 30)])
def test_export_comes_off_the_count_only_if_it_is_net(net, cost):
    rules, rows = [tiered(1, 60, 2, export_price=1)], USE | {"2025-06-25T12:00": -25}
    assert energy(rules, rows, tiers_net=net) == pytest.approx(cost)


def test_the_count_starts_again_with_each_period_and_a_part_has_a_part_of_the_allowance():
    rows = USE | {"2025-07-02T09:00": 50}
    cost = energy([tiered(1, 62, 2)], rows, "2025-06-01", "2025-07-11")
    assert cost == pytest.approx(62 + 2 * 38 + 20 + 2 * 30)


def test_a_season_or_a_date_that_brings_other_tiers_cuts_the_period():
    change = [{"start": "2025-06-11", "energy": [tiered(3, 30, 4)]}]
    assert energy([tiered(1, 60, 2)], change=change) == pytest.approx(20 + 100 + 60 + 40)
    seasons = [tiered(1, 2, 2, months=[6]), tiered(1, 1, 2)]
    rows = {"2025-06-20T09:00": 30, "2025-07-02T09:00": 20}
    keys = {"billing_day": 15, "tiers_per": "mean day"}
    assert energy(seasons, rows, "2025-06-15", "2025-07-15", **keys) == pytest.approx(30 + 14 + 12)


@pytest.mark.parametrize("seed", range(8))
def test_the_bill_is_that_of_pricing_each_kwh_as_it_comes(seed):
    random, net = np.random.default_rng(seed), seed % 2 == 1
    prices, edges = random.uniform(0, 1, (2, 3)), random.integers(1, 5, (2, 2)).cumsum(axis=1)
    rules = [
        tiered(p[0], e[0], p[1], e[1], p[2]) for p, e in zip(prices, edges.tolist(), strict=True)
    ]
    rules[0] |= EVENING
    tariff = make_tariff(energy=rules, demand=[], tiers_per="day", tiers_net=net)
    hours, grid_kw, cost = np.arange(72), random.integers(-1, 3, 72), 0
    for _, day in groupby(hours, lambda hour: hour // 24):
        count = 0
        for hour in day:
            price, edge = (each[0 if 16 <= hour % 24 < 21 else 1] for each in (prices, edges))
            for _ in range(grid_kw[hour]):
                cost, count = cost + price[(count >= edge).sum()], count + 1
            if net and grid_kw[hour] < 0:
                count -= 1
                cost -= price[(count >= edge).sum()] - price[0]
    times_s = at("2025-06-02") + 3600 * hours
    assert compute_bill(tariff, times_s, 3600, grid_kw * 1.0, hours * 0.0).total == pytest.approx(
        cost
    )
