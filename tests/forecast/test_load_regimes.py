"""A car on some nights, against what the chain expects of it."""

from dataclasses import replace

import numpy as np
import pytest

from controller.forecast.home import HomeModel
from controller.forecast.series import LOAD
from controller.forecast.tuning import ModelTuning
from tests.support import at, house, make_tariff

HOME = house("2025-03-01", days=130)
NOW_S = at("2025-07-07")
DAY, HOUR = (HOME.times_s - NOW_S) // 86400, HOME.times_s % 86400 / 3600


def with_car(days, from_h, to_h, kw=7.0):
    values = HOME.values.copy()
    values[:, LOAD] += kw * np.isin(DAY, days) * (from_h <= HOUR) * (to_h > HOUR)
    return replace(HOME, values=values)


def fit(home):
    return HomeModel(home, NOW_S, 96, make_tariff(), ModelTuning())


def chance_above(home, kw, from_h=0, steps=48):
    chain = fit(home).chain(home, NOW_S + int(3600 * from_h), steps)
    return (chain.chances * (chain.net_kw > kw)).sum(axis=1)


def test_a_car_that_has_started_is_expected_to_go_on_and_then_to_stop():
    chances = chance_above(with_car(range(-120, 1, 3), 1, 6), 6, from_h=1.5)
    assert chances[:5].min() > 0.75
    assert chances[14:30].max() < 0.15


def test_a_car_that_has_not_started_is_as_likely_as_it_has_been():
    assert chance_above(with_car(range(-120, 0, 3), 1, 6), 6)[7] == pytest.approx(1 / 3, abs=0.1)


def test_the_heavy_load_that_is_on_keeps_its_own_power():
    home = with_car(range(-120, 1, 3), 1, 6)
    home.values[:, LOAD] += 0.8 * (DAY == 0) * (HOUR >= 1)
    forecast = fit(home).forecast(home, NOW_S + 7200, 4)
    _, median_kw, _ = forecast.quantiles_kw(np.array([0.1, 0.5, 0.9]))[0][0]
    assert median_kw == pytest.approx(
        home.between(NOW_S + 5400, NOW_S + 7200).values[0, LOAD], abs=0.2
    )


def test_a_rare_heavy_load_is_remembered_for_months():
    rare = chance_above(with_car([-80], 10, 14, kw=12), 8)
    assert rare.max() > 1e-3
    assert chance_above(HOME, 8).max() < rare.max() / 5


def test_a_car_after_the_window_says_little_of_the_window():
    home, window = with_car(range(-120, 0, 2), 21, 24), slice(32, 42)
    with_it, without = (fit(h).chain(h, NOW_S, 48) for h in (home, HOME))
    assert with_it.mean_kw[window] == pytest.approx(without.mean_kw[window], abs=0.15)
    assert with_it.mean_kw[45] > without.mean_kw[45] + 1.5


def test_sampled_days_have_whole_runs_of_heavy_load():
    model, random = fit(with_car(range(-120, 0, 2), 1, 6)), np.random.default_rng(0)
    hours = np.array([(model.sample(48, random)[:, LOAD] > 6).sum() / 2 for _ in range(100)])
    assert 0.3 < (hours > 0).mean() < 0.7
    assert np.median(hours[hours > 0]) > 3
