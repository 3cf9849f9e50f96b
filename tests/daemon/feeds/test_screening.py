"""A feed that lies is not believed, and a market or a tariff that is merely odd is."""

from itertools import pairwise
from math import cos, isnan, nan, pi
from random import Random

import pytest

from tests.adapters.rigs.hass import Hass
from tests.daemon.feeds import markets, services
from tests.daemon.feeds.home import DAY_S, HOUR_S, PRICE_TOPICS, TODAY_S, TOMORROW_S, ZONE, Home
from tests.daemon.feeds.services import nord_pool, solcast
from tests.support import needs_shared

MORNING_S, AFTERNOON_S, END_S = TODAY_S + 9 * HOUR_S, TODAY_S + 15 * HOUR_S, TOMORROW_S + DAY_S
LAST_S = END_S - 900


def hour(time_s):
    return (time_s - TODAY_S) % DAY_S / HOUR_S


def market(time_s):
    return round(0.13 + 0.06 * cos(pi * (hour(time_s) - 8) / 6) + time_s // 900 % 7 / 500, 4)


def go(time_s):
    return 0.085 if 0.5 <= hour(time_s) < 5.5 else 0.28


def days(value, first=1, count=1, step_s=900):
    start_s = TODAY_S + first * DAY_S
    return nord_pool(start_s, start_s + count * DAY_S, step_s, value)


def prices_home(make_home, now_s, currency="EUR", **source):
    site = {"timezone": ZONE} | ({"currency": currency} if currency else {"currency": "?"})
    return make_home({"mqtt_prices": PRICE_TOPICS | source}, now_s=now_s, site=site)


def is_unknown(home, time_s, name="spot"):
    (_, _, recorded), column = next(home.feeds.recorded(time_s, time_s + 1)), f"{name}_price"
    return isnan(home.values(name, time_s)[0]) and isnan(recorded[column])


LIES = {
    "zeros": lambda _: 0,
    "-1": lambda _: -1,
    "9999": lambda _: 9999,
    "99.99": lambda _: 99.99,
    "a likely constant": lambda _: 0.25,
    "zeros after the first hour": lambda s: market(s) * (hour(s) < 1),
    "zeros after noon": lambda s: market(s) * (hour(s) < 12),
    "zeros in the last hour": lambda s: market(s) * (hour(s) < 23),
    "-1 in the evening": lambda s: market(s) if hour(s) < 20 else -1,
    "one impossible price": lambda s: 500 if s == LAST_S else market(s),
    "cents": lambda s: 100 * market(s),
    "per MWh": lambda s: 1000 * market(s),
    "a hundredth": lambda s: market(s) / 100,
    "a thousandth": lambda s: market(s) / 1000,
}
EARLY_LIES = {"a copy": lambda s: market(s - DAY_S), "only the fees": go}


@pytest.mark.parametrize("currency", ["EUR", None])
@pytest.mark.parametrize(
    ("lie", "now_s"),
    [*((lie, MORNING_S) for lie in LIES | EARLY_LIES), *((lie, AFTERNOON_S) for lie in LIES)],
)
def test_a_lie_is_unknown_and_a_fault_until_the_truth_comes(make_home, lie, now_s, currency):
    home = prices_home(make_home, now_s, currency)
    home.publish("today", days(market, 0))
    home.publish("tomorrow", days((LIES | EARLY_LIES)[lie]))
    assert is_unknown(home, LAST_S)
    assert "to 2026-06-12 00:00 are not believed" in home.faults.active["price feed"]
    assert home.values("spot", now_s) == [market(now_s)]
    home.publish("tomorrow", days(market))
    assert (home.values("spot", LAST_S), home.fault) == ([market(LAST_S)], "")


@pytest.mark.parametrize("lie", LIES)
def test_a_lie_does_not_overwrite_good_prices(make_home, lie):
    home = prices_home(make_home, TOMORROW_S + HOUR_S)
    for value in (market, LIES[lie]):
        home.publish("today", days(value))
    assert home.values("spot", TOMORROW_S, 96) == [each["value"] for each in days(market)]
    assert "not believed" in home.fault


@pytest.mark.parametrize("lie", ["a likely constant", "a copy", "cents"])
def test_a_lie_that_came_before_todays_prices_is_withdrawn(make_home, lie):
    home = prices_home(make_home, MORNING_S, None)
    home.publish("tomorrow", days((LIES | EARLY_LIES)[lie]))
    home.publish("today", days(market, 0))
    assert is_unknown(home, LAST_S)
    home.restart()
    home.tick()
    assert is_unknown(home, LAST_S)


def test_a_copy_does_not_come_true_by_waiting_and_the_fault_ends_with_its_day(make_home):
    home = prices_home(make_home, MORNING_S)
    home.publish("today", days(market, 0))
    for passed_s in (0, 6 * HOUR_S, DAY_S):
        home.tick(passed_s)
        home.publish("tomorrow", days(EARLY_LIES["a copy"]))
        assert is_unknown(home, LAST_S)
    home.publish("today", days(market, 2))
    assert "a copy" in home.fault
    home.tick(END_S - home.time_s)
    assert not home.fault


@pytest.mark.parametrize("lie", ["zeros", "-1", "9999", "per MWh"])
def test_some_lies_need_no_earlier_prices_to_show(make_home, lie):
    home = prices_home(make_home, MORNING_S)
    home.publish("today", days(LIES[lie], 0))
    assert is_unknown(home, MORNING_S)


def test_a_changed_unit_stays_doubted_day_after_day(make_home):
    home = prices_home(make_home, AFTERNOON_S, None)
    home.publish("today", days(market, 0))
    for day in range(1, 12):
        home.publish("tomorrow", days(LIES["cents"], day))
        assert is_unknown(home, TODAY_S + day * DAY_S)
        home.tick(DAY_S)


def test_a_unit_that_was_wrong_from_the_start_can_be_put_right(make_home):
    home = prices_home(make_home, MORNING_S, None)
    for value in (LIES["cents"], market):
        home.publish("today", days(value, 0))
    assert (home.values("spot", MORNING_S), home.fault) == ([market(MORNING_S)], "")


def test_export_prices_are_screened_by_themselves(make_home):
    home = prices_home(make_home, MORNING_S, export_topics="sold")
    home.publish("today", days(market, 0, 2))
    home.publish("sold", days(lambda _: 0.15, 0) + days(lambda _: 0))
    assert is_unknown(home, LAST_S, "export_spot")
    assert home.values("spot", LAST_S) == [market(LAST_S)]
    assert "zeros for export" in home.fault


def test_an_export_rate_that_falls_to_nothing_for_good_is_believed_after_a_week(make_home):
    home = prices_home(make_home, MORNING_S, export_topics="sold")
    home.publish("sold", days(lambda _: 0.15, 0))
    home.tick(8 * DAY_S)
    home.publish("sold", days(lambda _: 0, 8))
    assert home.values("export_spot", home.time_s) == [0]


TRUTHS = {
    "hours of zero": lambda s: 0 if 9 <= hour(s) < 19 else market(s),
    "a night of zero": lambda s: 0 if hour(s) < 14 else market(s),
    "hours at the floor": lambda s: -0.5 if 12 <= hour(s) < 16 else market(s),
    "a negative day": lambda s: -market(s) / 10 if s >= TOMORROW_S else market(s),
    "a day around zero": lambda s: (market(s) - 0.12) / 100 if s >= TOMORROW_S else market(s),
    "a near-flat day": lambda s: 0.012 + 0.001 * (hour(s) > 8),
    "spikes": lambda s: {17: 19.25, 18: 19.25, 12: -1}.get(int(hour(s)), market(s)),
    "a crisis": lambda s: market(s) * (12 if s >= TOMORROW_S else 1),
    "Octopus Go": go,
    "a flat rate": lambda _: 0.15,
    "free nights": lambda s: 0.2 * (6 <= hour(s) < 21),
    "flat weekends": lambda s: go(s) if s < TOMORROW_S else 0.085,
    "a red day": lambda s: 0.76 if s >= TOMORROW_S and 6 <= hour(s) < 22 else go(s),
}


@pytest.mark.parametrize("currency", ["AUD", None])
@pytest.mark.parametrize("truth", TRUTHS)
def test_what_markets_and_tariffs_do_is_believed(make_home, truth, currency):
    home, value = prices_home(make_home, MORNING_S, currency), TRUTHS[truth]
    for day in range(3):
        home.publish("today", days(value, day))
        home.publish("tomorrow", days(value, day + 1))
        assert home.values("spot", TODAY_S + day * DAY_S, 192) == pytest.approx(
            [each["value"] for each in days(value, day, 2)]
        )
        assert not home.fault
        home.tick(DAY_S)


def test_an_export_rate_of_nothing_is_believed(make_home):
    home = prices_home(make_home, MORNING_S, export_topics="sold")
    home.publish("sold", days(lambda _: 0, 0, 2))
    assert (home.values("export_spot", LAST_S), home.fault) == ([0], "")


def test_a_tariff_with_a_price_for_each_hour_is_believed_once_it_has_repeated(make_home):
    home, faults = prices_home(make_home, MORNING_S), []
    for day in range(5):
        for topic, ahead in ("today", 0), ("tomorrow", 1):
            home.publish(topic, days(lambda s: 0.1 + hour(s) / 100, day + ahead, step_s=HOUR_S))
        faults.append(bool(home.fault))
        home.tick(DAY_S)
    assert faults == [True, True, False, False, False]


@pytest.mark.parametrize(("currency", "scale", "factor"), [("HUF", 400, 1), ("EUR", 1000, 0.001)])
def test_large_numbers_are_believed_where_the_currency_or_the_factor_says_so(
    make_home, currency, scale, factor
):
    site, tariff = {"timezone": ZONE, "currency": currency}, {"spot": {"import_factor": factor}}
    home = make_home({"mqtt_prices": PRICE_TOPICS}, site=site, tariff=tariff)
    home.publish("today", days(lambda s: scale * market(s), 0, 2))
    assert (home.values("spot", LAST_S), home.fault) == (
        [pytest.approx(scale * market(LAST_S))],
        "",
    )


def test_any_list_is_screened_without_an_error(make_home):
    random, home = Random(1), prices_home(make_home, TODAY_S + 130 * DAY_S, None)
    shapes = [market, lambda _: None, *LIES.values(), *TRUTHS.values()]
    for _ in range(150):  # past a change of the clocks, and over both ends of what is kept
        day = random.choice([-57, -56, -1, 0, 0, 1, 1, 15, 16])
        start_s = int(home.time_s) // 900 * 900 + day * DAY_S - 900 * random.randrange(96)
        edges_s = sorted(start_s + 900 * random.randrange(200) for _ in range(3))
        parts = [nord_pool(*span_s, value=random.choice(shapes)) for span_s in pairwise(edges_s)]
        home.publish(random.choice(["today", "tomorrow"]), [item for p in parts for item in p])
        assert "failed" not in home.fault
        home.tick(2 * HOUR_S)


def zeros_tomorrow(time_s):
    return market(time_s) * (time_s < TOMORROW_S)


def test_a_web_feed_is_screened_and_the_fault_ends_at_the_next_true_answer(make_home, server):
    home = make_home({"awattar": {"url": server.url}}, now_s=MORNING_S)
    for value in (zeros_tomorrow, market):
        server.answer = lambda _, value=value: services.awattar(TODAY_S - 56 * DAY_S, END_S, value)
        home.tick(2 * HOUR_S)
        assert is_unknown(home, LAST_S) == ("zeros" in home.fault) == (value is zeros_tomorrow)


def test_an_entity_is_screened(tmp_path):
    feeds = {"entity_prices": {"entities": "sensor.a"}}
    with Hass().serving() as hass, Home(tmp_path, feeds, home_assistant=vars(hass.login)) as home:
        lists = {"raw_today": days(market, 0), "raw_tomorrow": days(zeros_tomorrow)}
        hass.set("sensor.a", 1, "EUR/kWh", **lists)
        home.tick()
        assert is_unknown(home, LAST_S)
        assert home.fault.startswith("feeds.entity_prices sent a run of zeros before publication")


@pytest.mark.parametrize(("kw", "words"), [(3000, "over 100 kW"), (-1, "negative"), (0, "zeros")])
def test_an_impossible_solar_forecast_is_not_believed_or_recorded(make_home, kw, words):
    home = make_home({"mqtt_solar": {"topics": ["sun"]}})
    home.publish("sun", solcast(TODAY_S, TOMORROW_S, 3) + solcast(TOMORROW_S, END_S, kw))
    assert home.values("solar_forecast", TOMORROW_S - 900, 2) == pytest.approx(
        [3, nan], nan_ok=True
    )
    assert isnan(home.feeds.recorded_solar_kw(LAST_S))
    assert words in home.faults.active["solar feed"]
    home.publish("sun", solcast(TOMORROW_S, END_S, 0.01))
    assert (home.feeds.recorded_solar_kw(LAST_S), home.fault) == (0.01, "")


def test_the_polar_night_is_believed(make_home):
    home = make_home({"mqtt_solar": {"topics": ["sun"]}})
    home.publish("sun", solcast(TODAY_S, TOMORROW_S, 0.05) + solcast(TOMORROW_S, END_S, 0))
    assert (home.values("solar_forecast", LAST_S), home.fault) == ([0], "")


@needs_shared
@pytest.mark.parametrize("name", ["markets/negative-prices", "markets/spikes"])
def test_no_day_of_a_real_market_is_doubted_and_every_day_of_zeros_is(name):
    doubted, counts = markets.send_each_day(markets.read_prices(name), *markets.MARKETS[name], 30)
    assert doubted == []
    assert counts["zeros"] == counts["times 1000"] == counts["lies"] > 0
