import random
from math import isnan, nan

import numpy as np
import pytest

from controller.control.metering.history import rows_of
from controller.daemon.feeds.cache import CachedSeries, on_cells
from controller.daemon.feeds.service import GRACE_S
from controller.daemon.feeds.slots import Slot
from controller.daemon.store import Feed, Store
from controller.forecast.series import Series
from tests.daemon.feeds.home import DAY_S, HOUR_S, NOON_S, PRICE_TOPICS, TODAY_S, TOMORROW_S, ZONE
from tests.daemon.feeds.services import nord_pool, price, solcast
from tests.support import at, wait_for

BOTH = {"mqtt_prices": PRICE_TOPICS, "mqtt_solar": {"topics": ["sun"]}}


def test_with_no_feed_nothing_happens(make_home):
    home = make_home({})
    assert not home.publish("today", nord_pool(TODAY_S, TOMORROW_S))
    assert not home.tick(DAY_S)
    assert (home.feeds.topics, home.fault) == (set(), "")
    assert isnan(home.feeds.recorded_solar_kw(NOON_S))


def test_a_series_is_replaced_only_when_its_own_values_change(make_home):
    home = make_home(BOTH)
    assert not home.tick()
    assert home.publish("today", nord_pool(TODAY_S, TOMORROW_S))
    spot, export_spot = home.feeds.series.spot, home.feeds.series.export_spot
    assert not home.tick(HOUR_S)
    assert not home.publish("tomorrow", nord_pool(NOON_S, TOMORROW_S))
    assert home.publish("sun", solcast(NOON_S, TOMORROW_S, 2))
    home.tick(DAY_S)
    assert home.feeds.series.spot is spot
    assert home.publish("today", nord_pool(NOON_S, NOON_S + 900, value=lambda _: 7))
    assert home.feeds.series.export_spot is export_spot
    assert spot.between(NOON_S, NOON_S + 900).values == pytest.approx([price(NOON_S)])


@pytest.mark.parametrize("minutes", [5, 6, 12, 20, 60])
def test_a_step_holds_the_mean_over_its_time_on_the_local_clock(make_home, minutes):
    zone = "Asia/Kathmandu"
    start_s = at("2026-06-10", zone)
    site = {"site": {"timezone": zone}, "planning": {"step_minutes": minutes}}
    home = make_home(BOTH, now_s=start_s + 7, **site)
    home.publish("today", nord_pool(start_s, start_s + DAY_S, 300))
    expected = price(np.arange(start_s, start_s + DAY_S, 60)).reshape(-1, minutes).mean(axis=1)
    assert home.values("spot", start_s, len(expected)) == pytest.approx(expected)


def test_the_past_comes_from_the_history(make_home):
    home = make_home(BOTH)
    old_s = NOON_S - 56 * DAY_S
    for start_s in (old_s, NOON_S - 900):
        recorded = Series(start_s, 900, np.array([[0.5, 4.0]]))
        home.store_manager.store.add_history(rows_of(recorded, ["spot_price", "solar_forecast_kw"]))
    home.publish("today", nord_pool(TODAY_S, TOMORROW_S, value=lambda _: 0.25))
    home.publish("sun", solcast(TODAY_S, TOMORROW_S, 2))
    assert home.values("spot", old_s) + home.values("spot", NOON_S - 900) == [0.5, 0.25]
    assert home.values("solar_forecast", old_s) == [4]
    assert home.values("solar_forecast", NOON_S - 1800, 3) == pytest.approx(
        [nan, 4, 2], nan_ok=True
    )


@pytest.mark.parametrize("day", ["2026-06-11", "2026-03-29", "2026-10-25"])
@pytest.mark.parametrize("restarting", [False, True])
def test_the_record_is_the_forecast_as_it_stood_when_the_day_began(make_home, day, restarting):
    midnight_s = at(day, ZONE)
    last_s, noon_s = at(f"{day}T23:59:59", ZONE), at(f"{day}T12:00", ZONE)
    home = make_home(BOTH, now_s=midnight_s - HOUR_S)
    for kw, time_s in enumerate([home.time_s, midnight_s - 1, midnight_s, noon_s], 1):
        home.tick(time_s - home.time_s)
        home.publish("sun", solcast(midnight_s - DAY_S, midnight_s + 2 * DAY_S, kw))
        if restarting:
            home.restart()
            home.tick()
    times_s = [midnight_s - 1, midnight_s, noon_s, last_s, last_s + 1]
    recorded = [home.feeds.recorded_solar_kw(time_s) for time_s in times_s]
    assert recorded == pytest.approx([nan, 2, 2, 2, 4], nan_ok=True)
    assert home.values("solar_forecast", noon_s - 900, 2) == [2, 4]
    assert home.tick(last_s + 1 - home.time_s)
    assert home.values("solar_forecast", last_s - 899, 2) == [2, 4]


def test_after_a_restart_everything_is_news_again(make_home):
    home = make_home(BOTH)
    home.publish("today", nord_pool(TODAY_S, TOMORROW_S))
    home.step_clock(-HOUR_S)
    assert home.tick()
    assert home.values("spot", NOON_S) == pytest.approx([price(NOON_S)])


@pytest.mark.parametrize("boot_s", [100, NOON_S - 400 * DAY_S])
def test_a_retained_payload_outlasts_a_wrong_clock_at_boot(make_home, boot_s):
    home = make_home(BOTH, now_s=boot_s, threaded=True)
    home.publish("today", nord_pool(TODAY_S, TOMORROW_S))
    if boot_s > 100:  # once this later message is refused, the first has been read too
        home.publish("tomorrow", b"?")
        wait_for(lambda: home.tick() or home.fault, "the payloads to be read")
    home.step_clock(NOON_S - boot_s)
    wait_for(home.tick, "the prices")
    assert home.values("spot", NOON_S) == pytest.approx([price(NOON_S)])


def test_silence_is_a_fault_that_ends_with_news_or_with_the_feed(make_home):
    home = make_home(BOTH)
    home.tick(GRACE_S)
    assert not home.fault
    home.tick(1)
    assert set(home.faults.active) == {"price feed", "solar feed"}
    home.publish("today", nord_pool(TODAY_S, TOMORROW_S))
    assert home.fault.startswith("feeds.mqtt_solar has sent nothing current")
    home.feeds.stop()
    assert not home.fault


def test_a_cache_in_another_unit_is_not_used(make_home):
    home = make_home(BOTH)
    home.publish("today", nord_pool(TODAY_S, TOMORROW_S))
    home.restart()
    assert home.tick()
    home.restart(feeds={"mqtt_prices": PRICE_TOPICS | {"unit": "per MWh"}})
    assert not home.tick()


def test_a_track_agrees_with_a_plain_dictionary_through_months_of_restarts(tmp_path):
    rng, store, truth, now_s = random.Random(2), Store(tmp_path), {}, NOON_S
    for _ in range(60):
        track = CachedSeries(store, "spot", "")
        track.load()
        for _ in range(2):
            now_s += rng.choice([300, HOUR_S, 3 * DAY_S])
            start_s, value = now_s + 300 * rng.randrange(-900, 900), rng.randrange(-9, 9) / 8
            end_s = start_s + 300 * rng.randrange(1, 400)
            track.write(on_cells([Slot(start_s, end_s, value)], now_s), now_s)
            truth |= dict.fromkeys(range(start_s, end_s, 300), value)
    times_s = range(now_s - 56 * DAY_S, now_s + 16 * DAY_S, 300)
    np.testing.assert_equal([track.at(s) for s in times_s], [truth.get(s, nan) for s in times_s])
    assert min(truth) < now_s - 60 * DAY_S
    assert isnan(track.at(min(truth)))


def test_news_leaves_the_older_weeks_unwritten(tmp_path):
    store = Store(tmp_path)
    track = CachedSeries(store, "spot", "")
    for passed_s, value in (0, 1.0), (300, 2.0), (600, 2.0):
        track.write(on_cells([Slot(NOON_S, TOMORROW_S, value)], NOON_S), NOON_S + passed_s)
    assert [store.feed(f"spot/{part}").fetched_s - NOON_S for part in ("older", "newer")] == [
        0,
        300,
    ]


@pytest.mark.parametrize(("version", "expected"), [(1, 0.25), (2, nan)])
def test_the_stored_format(tmp_path, version, expected):
    store = Store(tmp_path)
    text = f'{{"version":{version},"origin":"a","start_s":{NOON_S},"runs":[[2,null],[3,0.25]]}}'
    store.put_feed("spot/newer", Feed(text, NOON_S))
    track = CachedSeries(store, "spot", "a")
    track.load()
    np.testing.assert_equal([track.at(NOON_S + 599), track.at(NOON_S + 600)], [nan, expected])
