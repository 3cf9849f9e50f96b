"""What the daemon shows and stores of its feeds."""

import json
from contextlib import closing
from datetime import UTC, datetime

import pytest

from controller.daemon.page.metrics import Metrics
from controller.daemon.page.view import View
from controller.daemon.publishing.mqtt_messages import state_message
from controller.daemon.publishing.status_text import describe
from controller.daemon.store import Store
from tests.daemon.feeds.home import SPOT
from tests.support import at, make_config, wait_for

NOON_S = at("2026-06-10T12:00")
FEEDS = {"mqtt_prices": {"topics": "prices", "unit": "per kWh"}, "mqtt_solar": {"topics": "sun"}}


def publish(daemon, prices, topic="prices"):
    """By quarter-hours from noon."""
    starts = (datetime.fromtimestamp(NOON_S + 900 * i, UTC).isoformat() for i in range(len(prices)))
    items = [{"time": start, "price": price} for start, price in zip(starts, prices, strict=True)]
    daemon.receive(topic, json.dumps(items).encode(), True)


def test_a_row_has_its_own_price_though_ticks_straddle_its_edges(running, tmp_path):
    with running("2026-06-10T12:00:30", feeds=FEEDS, tariff=SPOT) as (live, daemon):
        publish(daemon, [0.1, 1.6, -0.2, 0.4])
        wait_for(lambda: daemon._feeds.health(NOON_S)["price"].ahead_s, "the prices")
        live(46)
    with closing(Store(tmp_path / "state")) as store:
        assert store.history().column("spot_price").tolist() == pytest.approx([0.1, 1.6, -0.2])


def test_an_export_price_is_stored_and_paid(running, tmp_path):
    feeds = {"mqtt_prices": FEEDS["mqtt_prices"] | {"export_topics": "sold"}}
    with running("2026-06-10T12:00", feeds=feeds, tariff=SPOT) as (live, daemon):
        publish(daemon, [0.9, 0.9])
        publish(daemon, [0.1, 0.3], "sold")
        wait_for(lambda: daemon._feeds._tracks["export_spot"].ahead_s(NOON_S), "the prices")
        bill = live(31, grid=-1000).money.so_far
    assert bill.export_credit == pytest.approx(0.25 * (0.15 + 0.35))
    with closing(Store(tmp_path / "state")) as store:
        assert store.history().column("export_spot_price").tolist() == pytest.approx([0.1, 0.3])


def test_each_feeds_age_and_reach_are_in_the_state_the_status_the_page_and_the_metrics(running):
    with running("2026-06-10T12:00", feeds=FEEDS, tariff=SPOT) as (live, daemon):
        publish(daemon, [0.1] * 13 + [None, 0.2])
        wait_for(lambda: daemon._feeds.health(NOON_S)["price"].ahead_s, "the prices")
        now = live(5)
    state = json.loads(state_message(now))
    assert state["feeds"] == {
        "price": {"source": "mqtt_prices", "age_s": 300, "ahead_s": 13 * 900 - 300},
        "solar": {"source": "mqtt_solar", "age_s": None, "ahead_s": 0},
    }
    assert {
        "The price feed, mqtt_prices, reaches 3 h ahead, and last had news 5 min ago.",
        "The solar feed, mqtt_solar, has nothing for now.",
    } <= set(describe(state | {"running": True}))
    page = View(make_config()).render(now, True)
    assert all(words in page for words in ("3 h ahead", "5 min ago", "nothing for now"))
    samples = (sample for metric in Metrics(now, True).collect() for sample in metric.samples)
    assert {(s.name, s.labels["feed"], s.value) for s in samples if "feed" in s.labels} == {
        ("peakhold_feed_age_seconds", "price", 300),
        ("peakhold_feed_ahead_seconds", "price", 11400),
        ("peakhold_feed_ahead_seconds", "solar", 0),
    }
