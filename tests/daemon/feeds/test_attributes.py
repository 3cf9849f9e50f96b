import json
import random
from math import inf, nan

import pytest

from controller.config.telemetry import MAX_NESTING
from controller.daemon.feeds.attributes import from_payload, read_prices
from controller.daemon.feeds.slots import MAX_BYTES, FeedError, from_starts, parse
from tests.daemon.feeds.home import HOUR_S, NOON_S, PRICE_TOPICS, TODAY_S, TOMORROW_S, ZONE
from tests.daemon.feeds.services import iso, nord_pool, price, solcast
from tests.support import at


def entsoe(start_s, end_s, step_s):
    return [{"time": iso(s, ZONE, " "), "price": price(s)} for s in range(start_s, end_s, step_s)]


def energi_data_service(start_s, end_s, step_s):
    return [{"hour": iso(s, ZONE), "price": price(s)} for s in range(start_s, end_s, step_s)]


@pytest.mark.parametrize("shape", [nord_pool, entsoe, energi_data_service])
@pytest.mark.parametrize("step_s", [900, 3600])
@pytest.mark.parametrize(
    ("day", "next_day", "quarters"),
    [("2026-03-29", "2026-03-30", 92), ("2026-10-25", "2026-10-26", 100)],
)
def test_each_price_lands_on_its_own_time_when_the_clocks_change(
    make_home, shape, step_s, day, next_day, quarters
):
    start_s, end_s = at(day, ZONE), at(next_day, ZONE)
    home = make_home({"mqtt_prices": PRICE_TOPICS}, now_s=start_s)
    assert home.publish("today", shape(start_s, end_s, step_s))
    expected = [price(s // step_s * step_s) for s in range(start_s, end_s, 900)]
    assert home.values("spot", start_s, quarters) == pytest.approx(expected)
    assert home.feeds.series.spot.end_s == end_s
    assert len(home.feeds.series.export_spot.values) == 0


@pytest.mark.parametrize(
    ("unit", "scale"), [("per kWh", 1), ("cents per kWh", 100), ("per MWh", 1000)]
)
def test_units(make_home, unit, scale):
    home = make_home({"mqtt_prices": PRICE_TOPICS | {"unit": unit}})
    home.publish("today", nord_pool(TODAY_S, TOMORROW_S, value=lambda _: 0.25 * scale))
    assert home.values("spot", NOON_S) == [0.25]


def test_an_object_of_attributes_gives_both_days(make_home):
    home = make_home({"mqtt_prices": PRICE_TOPICS})
    days = {
        "raw_today": nord_pool(TODAY_S, TOMORROW_S),
        "raw_tomorrow": nord_pool(TOMORROW_S, TOMORROW_S + HOUR_S),
    }
    home.publish("today", days | {"today": [9, 9], "unit": "kWh", "price_in_cents": False})
    assert home.values("spot", NOON_S) == pytest.approx([price(NOON_S)])
    assert home.feeds.series.spot.end_s == TOMORROW_S + HOUR_S


def test_topics_merge_by_time_and_an_unknown_value_erases_nothing(make_home):
    home = make_home({"mqtt_prices": PRICE_TOPICS})
    for topic, values in ("tomorrow", [1, 2, 3, None]), ("today", [0, None, inf, nan, "x", -1]):
        items = nord_pool(NOON_S, NOON_S + 900 * len(values))
        home.publish(topic, [item | {"value": v} for item, v in zip(items, values, strict=True)])
    assert home.values("spot", NOON_S, 6) == pytest.approx([0, 2, 3, nan, nan, -1], nan_ok=True)
    for nothing in ([], None, b"", b"unavailable", {"raw_tomorrow": None}):
        assert not home.publish("tomorrow", nothing)
        assert not home.fault


def test_exports_can_have_a_sensor_of_their_own(make_home):
    home = make_home({"mqtt_prices": PRICE_TOPICS | {"export_topics": "sold"}})
    assert home.feeds.topics == {"today", "tomorrow", "sold"}
    home.publish("today", nord_pool(TODAY_S, TOMORROW_S, value=lambda _: 0.25))
    home.publish("sold", nord_pool(TODAY_S, TOMORROW_S, value=lambda _: 0.125))
    assert not home.publish("home/load", b"2000")
    assert home.values("spot", NOON_S) + home.values("export_spot", NOON_S) == [0.25, 0.125]


def test_solcast_gives_mean_power_from_the_start_of_each_period(make_home):
    home = make_home({"mqtt_solar": {"topics": ["sun"]}}, planning={"step_minutes": 15})
    halves = solcast(NOON_S, NOON_S + 1800, 3) + solcast(NOON_S + 1800, NOON_S + HOUR_S, -0.1)
    hours = solcast(NOON_S, NOON_S + 2 * HOUR_S, 2, HOUR_S)
    home.publish("sun", {"detailedForecast": halves, "detailedHourly": hours})
    assert home.values("solar_forecast", NOON_S, 8) == [3, 3, 0, 0, 2, 2, 2, 2]


@pytest.mark.parametrize(
    ("minutes", "lengths"),
    [
        ([0, 15, 45, 60], [15, 15, 15, 15]),
        ([0, 30, 45, 75], [15, 15, 15, 15]),
        ([0, 60, 120, 135, 150], [60, 60, 15, 15, 15]),
        ([0, 15, 30, 90, 150], [15, 15, 60, 60, 60]),
        ([0, 60, 1440, 1500], [60, 60, 60, 60]),
        ([30, 0, 30], [30, 30]),
        ([0], [15]),
        ([], []),
    ],
)
def test_a_slot_with_no_end_takes_its_length_from_the_timestamps(minutes, lengths):
    slots = from_starts((60 * minute, 1.0) for minute in minutes)
    assert [(slot.end_s - slot.start_s) / 60 for slot in slots] == lengths


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"\xff{", "not JSON"),
        (b"0.25", "no list"),
        ([0.1, 0.2], "lack start and value, or start and price"),
        ({"state": 1}, "none of raw_today"),
        ({"raw_today": "soon"}, "no list at raw_today"),
        ([{"hour": "2026-06-10T12:00:00", "price": 1}], "no UTC offset in 'hour'"),
        ([{"hour": 12, "price": 1}], "no ISO time in 'hour'"),
        ({"raw_today": [], "use_cent": True}, "in 'cents per kWh', but unit is 'per kWh'"),
        ({"raw_today": [], "unit": "MWh"}, "in 'per MWh', but unit is 'per kWh'"),
        pytest.param(b"[" * 100_000, "nested more than 16 deep", id="deep"),
        pytest.param(b"[" + b" " * MAX_BYTES + b"]", "limit of 2 MiB", id="large"),
        pytest.param(b"null" + b" " * MAX_BYTES, "limit of 2 MiB", id="padded"),
    ],
)
def test_a_bad_payload_is_a_fault_that_loses_nothing(make_home, payload, cause):
    home = make_home({"mqtt_prices": PRICE_TOPICS})
    home.publish("today", nord_pool(TODAY_S, TOMORROW_S))
    assert not home.publish("tomorrow", payload)
    assert home.fault.startswith("feeds.mqtt_prices on tomorrow sent")
    assert cause in home.fault
    assert home.values("spot", NOON_S) == pytest.approx([price(NOON_S)])
    home.publish("tomorrow", [])
    assert not home.fault


def test_the_limit_on_nesting_is_exact():
    assert parse(b"[" * MAX_NESTING + b"1" + b"]" * MAX_NESTING)
    with pytest.raises(FeedError, match="nested"):
        parse(b"[" * MAX_NESTING + b"{}" + b"]" * MAX_NESTING)


def test_a_spoiled_payload_is_read_or_refused_in_plain_words():
    rng, refused = random.Random(1), 0
    junk = [None, True, [], {}, "", "0001-01-01T00:00+23:59", 10**400, -1e308, [[1]], {"end": 1}]
    for _ in range(500):
        items = rng.choice([nord_pool, entsoe])(NOON_S, NOON_S + HOUR_S, 900)
        item = rng.choice(items)
        item[rng.choice(list(item))] = rng.choice(junk)
        items.insert(rng.randrange(5), rng.choice([*junk, *items * 10]))
        try:
            slots = read_prices(from_payload(json.dumps(items).encode()), "per kWh")
        except FeedError:
            refused += 1
        else:
            assert not any(abs(slot.value) > 1 for slot in slots)
    assert 0 < refused < 500


@pytest.mark.parametrize("beside", [("unit_of_measurement", "Öre/kWh"), ("price_in_cents", True)])
def test_statestreams_unit_is_checked_on_the_topic_beside_the_list(make_home, beside):
    stem = "ha/sensor/nordpool"
    home = make_home({"mqtt_prices": {"topics": [f"{stem}/raw_today"], "unit": "per kWh"}})
    assert f"{stem}/{beside[0]}" in home.feeds.topics
    home.feeds.receive(
        f"{stem}/raw_today", json.dumps(nord_pool(TODAY_S, TOMORROW_S)).encode(), True
    )
    assert not home.publish(f"{stem}/{beside[0]}", beside[1])
    assert "sent prices in 'cents per kWh', but unit is 'per kWh'" in home.fault


def test_the_built_in_nord_pools_answer_is_read(make_home):
    home = make_home({"mqtt_prices": PRICE_TOPICS | {"unit": "per MWh"}})
    home.publish("today", {"NO1": [{"start": iso(TODAY_S), "end": iso(TOMORROW_S), "price": 250}]})
    assert home.values("spot", NOON_S) == [0.25]
