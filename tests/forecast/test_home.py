from dataclasses import replace

import numpy as np
import pytest

from controller.forecast.chain import Marginals, make_chain
from controller.forecast.home import HomeModel
from controller.forecast.load_regimes import RegimeForecast
from controller.forecast.quantiles import SCORES, score_of, value_at
from controller.forecast.series import HUMIDITY, LOAD, SOLAR, TEMPERATURE, Series
from controller.forecast.spot import estimate_spot
from controller.forecast.tuning import ModelTuning
from tests.support import at, house, make_tariff

TARIFF = make_tariff()
CALENDAR = TARIFF.calendar
NOW_S = at("2025-07-07")  # a Monday


def fit(home, now_s=NOW_S, sun=None, **tuning):
    return HomeModel(home, now_s, 48 * 8, TARIFF, ModelTuning(**tuning), sun)


def changed(home, column, values):
    table = home.values.copy()
    table[:, column] = values
    return replace(home, values=table)


def median_kw(model, home, variable, start_s=NOW_S, steps=48):
    return model.forecast(home, start_s, steps)[variable].at(np.zeros(1))[:, 0]


def test_solar_is_never_negative_and_is_nothing_at_night():
    solar = fit(house()).forecast(house(), NOW_S, 48).solar
    solar_kw = solar.at(np.array([-4.0, 0.0, 4.0]))
    assert solar_kw.min() == 0
    assert solar_kw[:9].max() == 0
    assert 0 < solar_kw[24, 0] < solar_kw[24, 1] < solar_kw[24, 2] < 3.3


def test_a_heavy_afternoon_raises_the_evening_and_is_forgotten_in_a_week():
    home, evening_s = house(), NOW_S + 17 * 3600
    heavy = changed(home, LOAD, home.values[:, LOAD] * np.where(home.times_s >= NOW_S, 1.6, 1))
    model = fit(home)
    usual, raised = (median_kw(model, h, LOAD, evening_s, 48 * 7) for h in (home, heavy))
    assert raised[0] > 1.1 * usual[0]
    assert raised[-30] == pytest.approx(usual[-30], rel=0.05)


def test_days_off_have_their_own_habits():
    home = house()
    weekend = (home.times_s // 86400 + 3) % 7 > 4
    home = changed(home, LOAD, home.values[:, LOAD] + 3 * weekend)
    by_day = median_kw(fit(home), home, LOAD, steps=48 * 7).reshape(7, 48).mean(axis=1)
    assert by_day[5:].min() > by_day[2:5].max() + 1


def test_weather_joins_the_model_when_recorded_and_informs_the_forecast():
    random, home = np.random.default_rng(0), house(days=60, start="2025-05-11")
    warmth = np.convolve(random.normal(size=len(home.values) + 7), np.ones(8) / 8**0.5, "valid")
    home = changed(home, LOAD, 3 + 0.6 * np.roll(warmth, 1) + 0.4 * random.normal(size=len(warmth)))
    assert "temperature" not in fit(home).names
    home = changed(changed(home, TEMPERATURE, 20 + warmth), HUMIDITY, 50 - 3 * warmth)
    model = fit(home)
    assert {"solar", "temperature", "humidity"} <= set(model.names)
    hotter = changed(home, TEMPERATURE, home.values[:, TEMPERATURE] + 3 * (home.times_s >= NOW_S))
    usual, warmed = (median_kw(model, h, LOAD, NOW_S + 7200)[0] for h in (home, hotter))
    assert warmed > usual + 0.05


@pytest.mark.parametrize(
    "spoil",
    [
        lambda v: v * np.nan,
        lambda v: np.zeros_like(v),
        lambda v: np.ones_like(v),
        lambda v: v[:, [0, 0, 0, 0]],
        lambda v: np.where(np.random.default_rng(0).random(v.shape) < 0.7, np.nan, v),
        lambda v: np.where(np.arange(len(v))[:, None] < 48 * 36 - 3, np.nan, v),
        lambda v: v * 1.004 ** np.arange(len(v))[:, None],
        lambda v: v - 2,
    ],
    ids=["nothing", "zero", "constant", "collinear", "holes", "three steps", "growing", "negative"],
)
def test_any_history_gives_a_usable_chain(spoil):
    home = replace(house(), values=spoil(house().values))
    chain = fit(home).chain(home, NOW_S, 48 * 8)
    assert np.isfinite(chain.net_kw).all()
    for levels_kw in np.hsplit(chain.net_kw, [ModelTuning.levels]):
        assert (np.diff(levels_kw) > -1e-9).all()
    np.testing.assert_allclose(chain.transitions.sum(axis=-1), 1, atol=1e-6)


def test_the_prior_takes_the_homes_size_within_hours():
    def evening_kw(load_kw):
        home = Series(NOW_S - 6 * 3600, 1800, np.full((12, 4), [load_kw, 0, np.nan, np.nan]))
        model = fit(home)
        assert model.learning
        return median_kw(model, home, LOAD)[36:42].mean()

    assert evening_kw(0.2) < 0.5
    assert 2.5 < evening_kw(4) < 5


def test_the_chain_keeps_the_mean_the_spread_and_the_correlation():
    def normal(mean, deviation, correlation):
        table, ones = (mean + deviation * SCORES)[None], np.ones(2)
        return Marginals(table, np.zeros(2, np.int64), 0 * ones, ones, correlation * ones)

    never = RegimeForecast(np.zeros((2, 1)), np.ones((2, 1, 1)), np.ones((2, 1)), np.empty(0))
    chain = make_chain(normal(5, 0.8, 0.5), normal(2, 0.6, 0.9), never, ModelTuning(load_tail=0))
    offset, chances = chain.net_kw[0] - 3, chain.chances[0]
    assert chain.mean_solar_kw[0] == pytest.approx(2, abs=1e-3)
    assert (np.diff(chain.solar_kw[0]) < 0).all()
    assert chain.mean_kw[0] == pytest.approx(3, abs=1e-3)
    assert 0.9 < chances @ offset**2 <= 1  # a band's mean hides the spread within it
    assert chances @ chain.transitions[0] == pytest.approx(chances, abs=2e-3)
    kept = (chances * offset) @ chain.transitions[0] @ offset / (chances @ offset**2)
    assert kept == pytest.approx(0.64 * 0.5 + 0.36 * 0.9, abs=0.04)


def test_scores_and_values_are_inverses():
    table = np.exp(SCORES)[None]
    for score in np.random.default_rng(0).uniform(-3, 3, 50):
        assert score_of(table, 0, value_at(table, 0, score)) == pytest.approx(score)


@pytest.mark.parametrize(("forecast", "least", "most"), [("good", 0, 0.5), ("useless", 0.9, 1.1)])
def test_a_solar_forecast_counts_for_what_it_has_been_worth(forecast, least, most):
    home, other = house(days=50), house(days=50, seed=9)
    source = home if forecast == "good" else other
    sun = Series(home.start_s, 1800, 1.4 * source.values[:, SOLAR])  # its bias must not matter

    def error_kw(sun):
        days_s = range(NOW_S, NOW_S + 12 * 86400, 86400)
        real = [home.between(s, s + 86400).values[:, SOLAR] for s in days_s]
        medians = [median_kw(fit(home, s, sun), home, SOLAR, s) for s in days_s]
        return np.abs(np.subtract(medians, real)).mean()

    assert least < error_kw(sun) / error_kw(None) < most


def test_a_forecast_is_not_believed_after_a_day_of_dark_panels():
    home, tomorrow_s = house(), NOW_S + 86400
    sun = Series(home.start_s, 1800, home.values[:, SOLAR])
    snowy = (home.times_s >= NOW_S) & (home.times_s < tomorrow_s)
    dark = changed(home, SOLAR, home.values[:, SOLAR] * np.where(snowy, 0.01, 1))

    def expected_kwh(history, now_s):
        return median_kw(fit(history, now_s, sun), history, SOLAR, now_s).sum() / 2

    assert expected_kwh(dark, tomorrow_s) < 0.3 * expected_kwh(home, tomorrow_s)
    thawed_s = tomorrow_s + 86400
    assert expected_kwh(dark, thawed_s) > 0.8 * expected_kwh(home, thawed_s)


def test_unpublished_prices_follow_the_days_shape_from_the_last_known_level():
    prices = np.tile(np.where(np.arange(24) < 12, 0.1, 0.3), 21)
    prices[-24:] += 0.2
    published = Series(NOW_S - 20 * 86400, 3600, prices)
    estimate, estimated = estimate_spot(published, NOW_S, 24 * 20, CALENDAR, ModelTuning())
    assert estimated.tolist() == [False] * 24 + [True] * 24 * 19
    assert estimate[:24].tolist() == prices[-24:].tolist()
    assert estimate[24] == pytest.approx(0.3, abs=0.02)
    assert estimate[36] - estimate[35] == pytest.approx(0.2, abs=0.02)
    assert estimate[-24] < 0.18
